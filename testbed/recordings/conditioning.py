"""From the samples of a file to those that the receiver expects: scaled, centred, resampled."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.config.values import format_hertz
from testbed.errors import UserError

MAX_DECIMATION = 1000
_MAX_DENOMINATOR = 4096
# The subcarriers fill 53/64 of the signal's rate; a slower recording has lost some.
_MAX_INTERPOLATION = 1.25
_HALF_TAPS, _KAISER_BETA = 16, 7.5
_USUAL_PEAK = (1e-9, 1e9)
_DC_PIECE = 128


def resampling_ratio(file_rate_hz: float, signal_rate_hz: float | None) -> Fraction:
    ratio = (signal_rate_hz or file_rate_hz) / file_rate_hz
    if not 1 / MAX_DECIMATION <= ratio <= _MAX_INTERPOLATION:
        low, high = file_rate_hz / MAX_DECIMATION, file_rate_hz * _MAX_INTERPOLATION
        raise UserError(
            f"A recording at {format_hertz(file_rate_hz)}S/s can hold a --signal-rate from "
            f"{format_hertz(low)} to {format_hertz(high)}. Check that option and --sample-rate."
        )
    return Fraction(ratio).limit_denominator(_MAX_DENOMINATOR)


def _is_mostly_usual(sizes: Array) -> bool:
    low, high = _USUAL_PEAK
    return bool(np.sum((low <= sizes) & (sizes <= high)) > np.sum(sizes > high))


class Leveller:
    """Brings an extreme amplitude within single precision. A usual one is left alone."""

    def __init__(self) -> None:
        self.gain = 1.0

    def __call__(self, samples: Array) -> Array:
        with np.errstate(all="ignore"):
            sizes = np.abs(samples[:: len(samples) // 2048 + 1])
            peak = float(sizes.max(initial=0, where=np.isfinite(sizes)))
            low, high = _USUAL_PEAK
            # A header that is read as floats gives a few huge values, which must not count.
            if low <= peak <= high or (peak > high and _is_mostly_usual(sizes)):
                self.gain = 1.0
            elif peak and not low <= peak * self.gain <= high:
                self.gain = 2.0 ** -max(math.frexp(peak)[1], -1000)
            scaled = samples if self.gain == 1 else samples.astype(complex) * self.gain
            return scaled.astype(np.complex64, copy=False)


def _dc_offset(samples: Array) -> complex:
    """The quietest stretches count most, so that the signal's own spectral lines are not taken."""
    pieces = samples[: len(samples) // _DC_PIECE * _DC_PIECE].reshape(-1, _DC_PIECE)
    with np.errstate(all="ignore"):
        means, weights = pieces.mean(axis=1), 1 / (pieces.var(axis=1).astype(float) + 1e-60)
    usable = np.isfinite(means) & (weights > 0)
    return complex(np.average(means[usable], weights=weights[usable])) if usable.any() else 0j


class Shifter:
    """Moves a frequency to zero. The radio's DC is removed first, or it would become a tone."""

    def __init__(self, cycles_per_sample: float) -> None:
        self._step, self._cycles = cycles_per_sample, 0.0
        self._ramp = np.zeros(0, np.complex64)
        self._dc = 0j

    def __call__(self, samples: Array) -> Array:
        count = len(samples)
        if count > len(self._ramp):
            self._ramp = np.exp(-2j * np.pi * self._step * np.arange(count)).astype(np.complex64)
        if count >= 32 * _DC_PIECE or not self._dc:
            self._dc = _dc_offset(samples)
        turn = complex(np.exp(-2j * np.pi * self._cycles))
        self._cycles = (self._cycles + count * self._step) % 1
        with np.errstate(all="ignore"):
            return (samples - self._dc) * self._ramp[:count] * turn


@lru_cache(maxsize=4)
def _low_pass(factor: int) -> Array:
    from scipy.signal import firwin  # slow to import, and seldom needed

    taps = firwin(2 * _HALF_TAPS * factor + 1, 1 / factor, window=("kaiser", _KAISER_BETA))
    return taps.astype(np.float32)


class Resampler:
    """`scipy.signal.resample_poly` on a stream. Output 0 is at the time of input 0."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        reach = _HALF_TAPS * max(self._up, self._down) / self._up
        self._margin = math.ceil(reach / self._down) * self._down
        self._held = np.zeros(self._margin, np.complex64)

    def __call__(self, samples: Array) -> Array:
        self._held = np.concatenate([self._held, samples])
        return self._take((len(self._held) - 2 * self._margin) // self._down * self._down)

    def flush(self) -> Array:
        return self._take(len(self._held) - self._margin)

    def _take(self, count: int) -> Array:
        from scipy.signal import resample_poly

        if count <= 0:
            return self._held[:0]
        taps = _low_pass(max(self._up, self._down))
        # As two real columns, which takes half the time of a complex filter.
        columns = self._held[: count + 2 * self._margin].view(np.float32).reshape(-1, 2)
        output = resample_poly(columns, self._up, self._down, window=taps)
        self._held = self._held[count:]
        first = self._margin * self._up // self._down
        wanted = output[first : first + math.ceil(count * self._up / self._down)]
        return np.ascontiguousarray(wanted, np.float32).view(np.complex64).ravel()
