"""From a link's figures to the simulator's settings.

Some figures are settings as they stand. The SNR, the distortion and the interference between
symbols each hold several flaws, so their settings are tried until the receiver reads the same.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.channel import Channel
from testbed.config.channel import MEASURABLE_KEYS, ChannelSettings
from testbed.config.responses import responses_text
from testbed.receiver import Receiver, ReceiverOptions, Summary
from testbed.recordings.imitation.measured import MeasuredLink
from testbed.recordings.imitation.taps import TapFit
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.preamble import CP_STRIDE, DFT_SIZE
from testbed.waveform.roles import OTHERS, REFERENCE

Json = Mapping[str, Any]

_TRIALS, _LEAST_FRAMES, _LEVEL_DBFS = 3, 48, -15.0
_MAX_SNR_DB, _MAX_IMAGE_DB = 100.0, -6.0
# However much the flaws seem to explain, this share of what the receiver reads stays noise.
_LEAST_NOISE_SHARE = 0.03
# An estimate averages about this many symbols, or is smoothed over as many subcarriers.
_ESTIMATE_GAIN = 10
_MAX_OVERHANG = 4.0
_BACKOFFS_DB = np.arange(30, -3.1, -0.25)
_CORNERS_HZ_AT_20M = np.geomspace(2e3, 200e3, 81)
_LEAST_SPECTRUM_POINTS = 6


def matching_keys(link: MeasuredLink) -> dict[str, Any]:
    figures = link.figures
    keys = ChannelSettings().model_dump(include=set(MEASURABLE_KEYS)) | _as_they_stand(link)
    noise = read_noise = _power(-min(link.snr_db, _MAX_SNR_DB))
    fit = TapFit(link.estimates, noise / _ESTIMATE_GAIN) if link.estimates else None
    intersymbol_db = figures.get("intersymbol_db")
    overhang = 0.0 if fit and fit.fits_guard and intersymbol_db is None else 1.0
    distortion_db = aim_db = _distortion_db(figures)
    for trial in range(_TRIALS + 1):
        keys["snr_db"] = round(-10 * math.log10(noise), 2)
        keys["amplifier_backoff_db"] = None if aim_db is None else _backoff_db(aim_db)
        keys["responses"] = fit and responses_text(fit.taps(overhang))
        if trial == _TRIALS:
            break
        read = _read(keys, link)
        if read[REFERENCE]["snr_db"] is not None:
            noise += read_noise - _power(-read[REFERENCE]["snr_db"])
            noise = min(max(noise, _LEAST_NOISE_SHARE * read_noise), 2 * read_noise)
        if aim_db and distortion_db and (read_db := _distortion_db(read["link"])):
            aim_db += distortion_db - read_db
        if fit and fit.fits_guard and intersymbol_db is not None:
            short_db = intersymbol_db - (read["link"]["intersymbol_db"] or intersymbol_db - 4)
            overhang = min(overhang * _power(short_db / 2), _MAX_OVERHANG)
    return keys


def _power(level_db: float) -> float:
    return 10 ** (level_db / 10)


def _as_they_stand(link: MeasuredLink) -> dict[str, Any]:
    figures = link.figures
    keys = {
        "cfo_hz": link.cfo_hz,
        "sampling_offset_ppm": link.sampling_offset_ppm,
        "carrier_leakage_dbc": figures.get("carrier_leakage_dbc"),
        "dc_dbc": figures.get("dc_dbc"),
        **_images(figures),
        **_phase_noise(figures, link.sample_rate_hz),
    }
    # Less than this is the estimate's own error, and a sampling offset is slow to simulate.
    if abs(link.sampling_offset_ppm) < 0.5:
        keys["sampling_offset_ppm"] = 0.0
    tones = [(round(x["frequency_hz"]), round(x["level_dbc"], 2)) for x in figures.get("tones", ())]
    return {key: x and round(x, 2) for key, x in keys.items()} | {"tones": tones}


def _images(figures: Json) -> dict[str, Any]:
    """Where the two cannot be told apart, one image in the transmitter stands for both."""
    sources = {"tx_image": "tx_image", "rx_image": "rx_image"}
    if all(figures.get(f"{name}_db") is None for name in sources):
        sources = {"tx_image": "image"}
    keys = {}
    for name, source in sources.items():
        if (level_db := figures.get(f"{source}_db")) is not None:
            keys[f"{name}_db"] = min(level_db, _MAX_IMAGE_DB)
            keys[f"{name}_phase_deg"] = figures.get(f"{source}_phase_deg") or 0.0
    return keys


def _phase_noise(figures: Json, sample_rate_hz: float) -> dict[str, float]:
    """The first-order PLL whose symbol phases come nearest to the measured spectrum."""
    spectrum = figures.get("phase_noise_spectrum") or {"offset_hz": [], "level_dbc_hz": []}
    offsets_hz, levels_db = (np.array(spectrum[x], float) for x in ("offset_hz", "level_dbc_hz"))
    usable = np.flatnonzero(np.isfinite(levels_db))[1:]  # the fitted CFO takes from the first
    if len(usable) < _LEAST_SPECTRUM_POINTS:
        return {"phase_noise_deg": min(figures.get("phase_noise_deg") or 0.0, 180.0)}
    corners_hz = _CORNERS_HZ_AT_20M * sample_rate_hz / 20e6
    densities = _symbol_phase_spectra(
        corners_hz[:, None] / sample_rate_hz, offsets_hz[usable] / sample_rate_hz
    )
    variances_db = levels_db[usable] - 10 * np.log10(densities / sample_rate_hz)
    best = np.argmin(variances_db.var(axis=1))
    return {
        "phase_noise_deg": min(math.degrees(_power(variances_db[best].mean() / 2)), 180.0),
        "phase_noise_bandwidth_hz": float(f"{corners_hz[best]:.3g}"),
    }


def _symbol_phase_spectra(corners: Array, offsets: Array) -> Array:
    """Of the means over each DFT window, for jitter of 1 rad. All is in cycles per sample."""
    decay, pole = math.tau * corners * DFT_SIZE, np.exp(-math.tau * corners * CP_STRIDE)
    variance = 2 * (decay - 1 + np.exp(-decay)) / decay**2
    shared = (np.sinh(decay / 2) / (decay / 2)) ** 2
    turned = pole * np.exp(1j * math.tau * offsets * CP_STRIDE)
    return CP_STRIDE * (variance + 2 * shared * (turned / (1 - turned)).real)


def _distortion_db(figures: Json) -> float | None:
    levels_db = figures.get("distortion_db") or {}
    return levels_db.get(REFERENCE) or levels_db.get(OTHERS)


def _backoff_db(distortion_db: float) -> float:
    """At which Rapp's amplifier distorts a Gaussian signal this much. Two thirds are in band."""
    levels = np.linspace(0.005, 20, 2000)
    weights = levels * np.exp(-levels) / np.sum(levels * np.exp(-levels))
    gains = (1 + np.outer(10 ** (-_BACKOFFS_DB / 10), levels) ** 2) ** -0.25
    linear = gains @ weights
    distortions = (gains - linear[:, None]) ** 2 @ weights / linear**2
    return round(float(np.interp(distortion_db, 10 * np.log10(distortions / 1.5), _BACKOFFS_DB)), 2)


def _read(keys: Json, link: MeasuredLink) -> Json:
    """The summary of the imitation, by a receiver that corrects what the measuring one did."""
    corrections = tuple(link.figures.get("corrections", ("all",)))
    receiver = Receiver(ReceiverOptions(link.sample_rate_hz, corrections=corrections))
    sizes = ChannelSettings.model_validate(keys).impairments()
    channel, summary = Channel(sizes, link.sample_rate_hz, _power(_LEVEL_DBFS)), Summary()
    for number in range(max(len(link.estimates), _LEAST_FRAMES)):
        frame = make_frame(FrameFormat(), number, level_dbfs=_LEVEL_DBFS)
        summary.add(receiver.feed(channel.apply(frame.samples)))
    return summary.to_json()
