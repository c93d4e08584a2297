"""The link's figures over a run, from the readings of its bursts, in constant memory.

A figure is None where it cannot be told from noise. docs/link.md defines each.
"""

import cmath
import math
from collections import defaultdict
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.receiver.link.readings import CORRECTION_BITS, DISTORTION_TERMS, IMAGES, READING
from testbed.receiver.results.phase_noise import phase_noise, phase_sums
from testbed.receiver.results.residual import residual_figures, residual_sums
from testbed.receiver.results.tones import Tones
from testbed.waveform.numerology import PAPER
from testbed.waveform.roles import BURST_KEYS, REFERENCE, SUBJECT

_NOISES = ("training_noise", "edge_noise", "edge_drift", "pilot_residual", "raw_pilot_residual")
# Readings are reduced this many at a time, which costs far less than one by one.
_PENDING = 256
# Against the signal. Below this, single precision and the simulator's interpolation show.
_FLOOR = 1e-7
# A flaw must show in this share of the bursts.
_LEAST_SHARE = 0.25
# Of the residual: the least image that is believed although its phase is not steady.
_LEAST_UNSTEADY = 0.03
_ORDER = PAPER.active_bins[np.argsort(PAPER.subcarriers[PAPER.active_bins])]
_NEIGHBOURS = np.diff(PAPER.subcarriers[_ORDER]) == 1
_DRIFT_MARGIN, _AT_THE_EDGE = 2.0, 1.5
_COURSE_OVER_NOISE = 5.0
_SURVEYED_CELLS = 15 * len(_ORDER)

Sums = defaultdict[str, Any]


def _db(power: float | None) -> float | None:
    return 10 * math.log10(power) if power and power > _FLOOR else None


class LinkSummary:
    def __init__(self) -> None:
        self._pending: dict[str, list[bytes]] = {kind: [] for kind in BURST_KEYS}
        self._sums: Sums = defaultdict(float)
        self._tones, self._uw_tones = Tones(), Tones()

    def add(self, kind: str, reading: Any) -> None:
        pending = self._pending[kind]
        pending.append(reading.tobytes())
        if len(pending) == _PENDING:
            self._take(kind, pending)
            pending.clear()

    def merge(self, other: "LinkSummary") -> None:
        for name, value in other._sums.items():
            self._sums[name] = self._sums[name] + value
        self._tones.merge(other._tones)
        self._uw_tones.merge(other._uw_tones)
        for kind, pending in other._pending.items():
            self._take(kind, pending)

    def _take(self, kind: str, pending: list[bytes]) -> None:
        if not pending:
            return
        readings = np.frombuffer(b"".join(pending), READING)
        # A burst that does not match its payload says nothing of the flaws, but is in the gain.
        sums = {f"{kind}_{name}": value for name, value in residual_sums(readings).items()}
        if len(readings := readings[readings["symbols"] > 0]):
            sums |= _common_sums(kind, readings)
            sums |= _reference_sums(readings) if kind != SUBJECT else {}
            (self._uw_tones if kind == SUBJECT else self._tones).add(readings)
        for name, value in sums.items():
            self._sums[name] = self._sums[name] + value

    def to_json(self, clipped_share: float = 0.0) -> dict[str, Any]:
        """`clipped_share` is of the samples, as counted at the converter."""
        whole = LinkSummary()
        whole.merge(self)
        sums, count = whole._sums, whole._sums["bursts"]
        rate_hz = sums["sample_rate_hz"] / count if count else 0.0
        distortion = {kind: _distortion(sums, kind) for kind in BURST_KEYS}
        spread_samples, response_db = _delay_spread(sums), _response_db(sums)
        noise_deg, noise_spectrum = phase_noise(sums, rate_hz)
        residual = residual_figures(sums, rate_hz)
        # A phase that takes the same course in every burst is no noise, and hides what is.
        course_deg = math.degrees((residual["phase_change_rad"] or {}).get(REFERENCE) or 0)
        if noise_deg and abs(course_deg) > _COURSE_OVER_NOISE * noise_deg:
            noise_deg = noise_spectrum = None
        clipped_share = max(
            clipped_share, sums["clipped_samples"] / max(sums["surveyed_samples"], 1)
        )
        intersymbol = max(_intersymbol(sums, x, spread_samples, distortion[x]) for x in BURST_KEYS)
        removable = (sums["raw_pilot_residual"] - sums["pilot_residual"]) / max(count, 1)
        return {
            **{f"{name}_db": _db(_image(sums, name)) for name in IMAGES},
            "carrier_leakage_dbc": _db(_leakage(sums)),
            "tones": whole._tones.to_json(_LEAST_SHARE),
            "phase_noise_deg": noise_deg,
            "distortion_db": {kind: _db(power) for kind, power in distortion.items()}
            if any(map(_db, distortion.values()))
            else None,
            "delay_spread_ns": spread_samples and 1e9 * spread_samples / rate_hz,
            "flatness_db": _flatness_db(sums, response_db),
            "bursts": int(count),
            "corrections": [name for name in CORRECTION_BITS if count and sums[name] == count],
            "window_advance": sums["window_advance"] / count if count else None,
            "window_is_fixed": bool(sums["is_window_fixed"]),
            # Clipping makes a guard differ from its repetition too.
            "intersymbol_db": _db(intersymbol) if intersymbol > clipped_share else None,
            "pilot_interference_db": _db(removable),
            "tone_on_pilot_dbc": whole._tones.strongest_missed_dbc(whole._uw_tones, _LEAST_SHARE),
            **{f"{name}_phase_deg": _image_phase_deg(sums, name) for name in IMAGES},
            "clipped_share": clipped_share,
            "phase_noise_spectrum": noise_spectrum,
            "response": None
            if response_db is None
            else {
                "frequency_hz": (PAPER.subcarriers[_ORDER] * PAPER.spacing_hz(rate_hz)).tolist(),
                "level_db": response_db.tolist(),
            },
            "shaped_image_db": _db(_shaped_image(sums)),
            **residual,
        }


def _total(values: Array) -> Any:
    summed = values.sum(axis=0, dtype=np.result_type(values.dtype, float))
    return summed if summed.ndim else summed.item()


def _common_sums(kind: str, readings: Array) -> dict[str, Any]:
    names = (
        "sample_rate_hz",
        "window_advance",
        "is_window_fixed",
        "surveyed_samples",
        "clipped_samples",
        *_NOISES,
    )
    sums = {name: _total(readings[name]) for name in names} | {"bursts": len(readings)}
    sums |= {
        name: _total(readings["corrections"] & bit > 0) for name, bit in CORRECTION_BITS.items()
    }
    of_kind = {name: sums[name] for name in ("bursts", *_NOISES)}
    of_kind |= {name: _total(readings[name]) for name in ("distortion_gram", "distortion_signal")}
    of_kind["surveyed"] = _total(readings["surveyed_samples"] > 0)
    return sums | {f"{kind}_{name}": value for name, value in of_kind.items()}


def _reference_sums(readings: Array) -> dict[str, Any]:
    """Of 802.11a bursts, which are alike for every numerology.

    They leave the carrier's bin empty, and an amplifier makes nothing of them that looks like an
    image, as it does of UW's known part.
    """
    leakage, symbols = readings["leakage"], readings["symbols"]
    # A burst that is short or noisy may miss what is there, so only those that find it count.
    weights = symbols * (leakage["variance"] > 0) * (leakage["power"] > 9 * leakage["variance"])
    responses = readings["response"][:, _ORDER].astype(complex)
    levels, tap_noises = abs(responses) ** 2, readings["residual_left"] / readings["symbols"]
    # One minus the correlation of neighbouring subcarriers is half of (2π·spread/64)².
    together = abs(np.sum((responses[:, 1:] * responses[:, :-1].conj())[:, _NEIGHBOURS], axis=1))
    alone = np.sum((levels[:, 1:] + levels[:, :-1])[:, _NEIGHBOURS], axis=1) / 2
    sums: dict[str, Any] = phase_sums(readings)
    for name, factors in zip(IMAGES, readings["image_factors"].T, strict=True):
        is_read = readings[name]["variance"] > 0
        precisions = 1 / readings[name]["variance"][is_read].astype(float)
        sums[f"{name}_bursts"], sums[f"{name}_weight"] = len(precisions), _total(precisions)
        sums[f"{name}_score"] = _total(precisions * readings[name]["power"][is_read])
        sums[f"{name}_factor"] = _total(precisions * factors[is_read])
    return sums | {
        "references": len(readings),
        "residual": _total(readings["residual_left"]),
        "shaped_bursts": _total(readings["shaped_image"] > 0),
        "shaped_image": _total(readings["shaped_image"]),
        "reference_symbols": _total(symbols),
        "leakage_symbols": _total(weights),
        "leakage_power": _total(weights * leakage["power"]),
        "levels": _total(levels),
        "tap_noise": _total(tap_noises),
        "decorrelation": _total(1 - together / np.maximum(alone, 1e-30)),
    }


def _image(sums: Sums, name: str) -> float | None:
    """The mean power, each burst weighted by its precision, less what noise adds to it."""
    count, score = sums[f"{name}_bursts"], sums[f"{name}_score"]
    # Noise alone scores 1 a burst, or up to twice that where it is not white.
    if count <= _LEAST_SHARE * sums["references"] or score < 3 * count + 8 * math.sqrt(count):
        return None
    power = (score - count) / sums[f"{name}_weight"]
    # Distortion and interference pass for a faint image too, with another phase in each burst.
    is_strong = power > _LEAST_UNSTEADY * sums["residual"] / sums["references"]
    is_a_sum = name == "image" and any(_image(sums, part) for part in ("tx_image", "rx_image"))
    return power if is_strong or is_a_sum or _steady_factor(sums, name, power) else None


def _steady_factor(sums: Sums, name: str, power: float) -> complex:
    """The mean β, or 0 if most of the power is in what changes from burst to burst."""
    mean = sums[f"{name}_factor"] / sums[f"{name}_weight"]
    return mean if abs(mean) ** 2 > power / 2 else 0j


def _image_phase_deg(sums: Sums, name: str) -> float | None:
    power = _image(sums, name)
    factor = power and _db(power) and _steady_factor(sums, name, power)
    return math.degrees(cmath.phase(factor)) if factor else None


def _shaped_image(sums: Sums) -> float | None:
    if sums["shaped_bursts"] <= _LEAST_SHARE * sums["references"]:
        return None
    return sums["shaped_image"] / sums["shaped_bursts"]


def _leakage(sums: Sums) -> float | None:
    if sums["leakage_symbols"] <= _LEAST_SHARE * sums["reference_symbols"]:
        return None
    return sums["leakage_power"] / sums["leakage_symbols"]


def _distortion(sums: Sums, kind: str) -> float:
    """Against the signal: the power that the amplifier's terms explain, or 0."""
    count, gram = sums[f"{kind}_surveyed"], sums[f"{kind}_distortion_gram"]
    if not count or not np.isfinite(gram).all():
        return 0.0
    matches, residual = gram[1:, 0], gram[0, 0].real
    explained = np.vdot(matches, np.linalg.pinv(gram[1:, 1:], 1e-5, hermitian=True) @ matches).real
    noise = max(residual - explained, 0) / (count * _SURVEYED_CELLS)
    # Interference between symbols has a few per cent in common with these terms.
    if explained < max(60 * noise, 0.05 * residual):
        return 0.0
    return float((explained - DISTORTION_TERMS * noise) / sums[f"{kind}_distortion_signal"])


def _delay_spread(sums: Sums) -> float | None:
    """Rms, in samples."""
    count, noise = sums["references"], sums["tap_noise"]
    excess = sums["decorrelation"] - noise
    if not count or excess < max(noise, _FLOOR * count):
        return None
    return math.sqrt(2 * excess / count) * PAPER.dft_size / math.tau


def _response_db(sums: Sums) -> Array | None:
    count = sums["references"]
    return 10 * np.log10(sums["levels"] / count + 1e-12) if count else None


def _flatness_db(sums: Sums, response_db: Array | None) -> float | None:
    if response_db is None:
        return None
    deviation_db = 10 / math.log(10) * math.sqrt(2 * sums["tap_noise"]) / sums["references"]
    ripple_db = float(np.ptp(response_db))
    return ripple_db if ripple_db > max(8 * deviation_db, 0.05) else None


def _intersymbol(sums: Sums, kind: str, spread_samples: float | None, distortion: float) -> float:
    """The lesser of two views: what the window's edge shows, and what the pilots have in excess."""
    count, noise, edge = (sums[f"{kind}_{x}"] for x in ("bursts", "training_noise", "edge_noise"))
    # A phase or a level that moves also makes the guard differ from its repetition.
    edge -= _DRIFT_MARGIN * sums[f"{kind}_edge_drift"]
    if not count or edge < (1.5 + 1 / math.sqrt(count)) * noise:
        return 0.0
    # So does any noise that the training lacks, but that is no stronger there than elsewhere.
    payload = sums[f"{kind}_payload_noise"] * count / sums[f"{kind}_examined"]
    if edge - noise < _AT_THE_EDGE * (payload - noise - distortion * count):
        return 0.0
    # The interference dies away into the window about as fast as the response does.
    at_edge = 2 * (edge - noise) * max(spread_samples or 0, 2) / PAPER.dft_size
    return min(at_edge, sums[f"{kind}_pilot_residual"] - noise - distortion * count) / count
