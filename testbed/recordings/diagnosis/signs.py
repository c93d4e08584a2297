"""What can be seen in samples without decoding them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.config.values import format_hertz

_CLIPPED_SHARE = 0.01
# In a complex signal, I and Q are uncorrelated.
_COPY_CORRELATION = 0.9
_MOST_BINS, _FEWEST_BINS, _FEWEST_ROWS = 512, 32, 16
_TONE_SAMPLES, _TONE_SHARE, _MAIN_LOBE_BINS = 2**12, 0.8, 3
_POWER_SAMPLES = 128
# Over that many samples, the power of noise stays well within this ratio to its lowest tenth.
_STEADY_RATIO = 2.5


class Band(NamedTuple):
    """In cycles per sample."""

    centre: float
    width: float
    height_db: float


def _finite(samples: Array) -> Array:
    return samples[np.isfinite(samples)].astype(complex)


def _rows(values: Array, length: int) -> Array:
    return values[: len(values) // length * length].reshape(-1, length)


def power_spectrum(samples: Array, bins: int) -> Array:
    """Mean power, from the lowest frequency up, without DC."""
    rows = _rows(samples, bins)
    spectra = np.fft.fft((rows - rows.mean()) * np.hanning(bins))
    return np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0))


def _usable_bins(count: int) -> int | None:
    bins = min(_MOST_BINS, 2 ** ((count // _FEWEST_ROWS).bit_length() - 1))
    return bins if bins >= _FEWEST_BINS else None


def occupied_band(samples: Array) -> Band | None:
    """What stands out from the noise."""
    from scipy.ndimage import median_filter

    samples = _finite(samples)
    if not (bins := _usable_bins(len(samples))):
        return None
    power = median_filter(power_spectrum(samples, bins), 7 if bins > 128 else 3, mode="wrap")
    floor, peak = np.percentile(power, 3), power.max()
    if not peak > 4 * floor:
        return None
    occupied = np.flatnonzero(power > max(np.sqrt(floor * peak), peak / 40))
    low, high = occupied[0] - 0.5, occupied[-1] + 0.5
    height_db = 10 * np.log10(peak / max(floor, peak * 1e-12))
    return Band((low + high) / 2 / bins - 0.5, (high - low) / bins, height_db)


def _tone(samples: Array) -> tuple[float, float] | None:
    """Its frequency in cycles per sample and its share of the power, if that is most."""
    bins = min(len(samples), _TONE_SAMPLES)
    power = power_spectrum(samples, bins)
    lobe = power.argmax() + np.arange(-_MAIN_LOBE_BINS, _MAIN_LOBE_BINS + 1)
    weights = power.take(lobe, mode="wrap")
    if not weights.sum() > _TONE_SHARE * power.sum():
        return None
    return (np.average(lobe, weights=weights) - bins // 2) / bins, weights.sum() / power.sum()


def _piled_up_share(parts: Array) -> float:
    """Of values at the peak, if there are more than just below it, as no unclipped signal has."""
    peak = parts.max()
    lower = parts[parts < 0.99 * peak]
    at_peak = len(parts) - len(lower)
    just_below = np.count_nonzero(lower >= min(0.95 * peak, lower.max(initial=0)))
    return at_peak / len(parts) if at_peak > 1.25 * just_below else 0.0


def copied_part(samples: Array) -> str | None:
    """A sentence, if Q only repeats I."""
    finite = _finite(samples)
    if len(finite) < 100 or np.ptp(finite.real) == 0 or np.ptp(finite.imag) == 0:
        return None
    correlation = np.corrcoef(finite.real, finite.imag)[0, 1]
    if not abs(correlation) > _COPY_CORRELATION:
        return None
    is_exact = np.ptp(finite.real - np.sign(correlation) * finite.imag) < 0.01 * np.ptp(finite.real)
    return (
        f"I and Q are {'' if is_exact else 'nearly '}the same"
        f"{' but for their sign' * bool(correlation < 0)} "
        f"(their correlation is {correlation:.3f}), so half of the signal is missing. Check the "
        "cables, the program that wrote the file, and --variable."
    )


def sample_faults(samples: Array) -> Iterator[str]:
    finite = _finite(samples)
    if len(finite) < 0.999 * len(samples):
        share = 1 - len(finite) / len(samples)
        yield f"{share:.1%} of the samples are not finite numbers. Check --format."
    if len(finite) < 100:
        return
    parts = np.abs(finite.view(float))
    if np.ptp(finite.real) == 0 or np.ptp(finite.imag) == 0:
        yield "I or Q never changes, so this is no complex signal. Check --format and --variable."
    elif _tone(finite):
        return
    elif len(levels := np.unique(parts)) < 5 and parts.max() < 0.05:
        yield f"The recording is nearly silent, with only {len(levels)} levels: raise the gain."
    elif (share := _piled_up_share(parts)) > _CLIPPED_SHARE:
        yield f"{share:.0%} of the values pile up at the peak, as in clipping. Check the gain."


def describe_signal(samples: Array, rate_hz: float) -> Iterator[str]:
    """For samples in which no burst was found."""

    def hertz(cycles: float) -> str:
        return format_hertz(float(f"{round(cycles * rate_hz, -2):.3g}") + 0.0) + "Hz"

    samples = _finite(samples)
    if not _usable_bins(len(samples)):
        return
    if tone := _tone(samples):
        yield (
            f"The signal is a tone, {hertz(tone[0])} from the centre, which has {tone[1]:.0%} of "
            "the power. Check what the transmitter sends."
        )
        return
    powers = _rows(samples, _POWER_SAMPLES).var(axis=1)
    if band := occupied_band(samples):
        yield (
            f"A signal {hertz(band.width)} wide, {hertz(band.centre)} from the centre, stands "
            f"{band.height_db:.0f} dB above the rest of the spectrum, but nothing in it decodes."
        )
    elif powers.max() > _STEADY_RATIO * np.percentile(powers, 10):
        yield "The power rises and falls over the whole band, but nothing in it decodes."
    else:
        yield (
            "The spectrum is flat and the power steady, as of noise. Check that the transmitter "
            "was on, and the frequency, gain and cables."
        )
