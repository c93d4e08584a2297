"""The envelope of a payload as sent: its peaks, and the back-off that they need in an amplifier."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.channel.oversampling import DELAY_SAMPLES, OVERSAMPLING, Interpolator
from testbed.channel.transmitter import compress
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.roles import Role

SYMBOLS = 20_000
"""Twenty of them lie beyond a probability of 10⁻³, which fixes that PAPR to about 0.2 dB."""
_BURST_SYMBOLS = 50
_AMPLITUDE_STEP = 1 / 512
_BACKOFF_RANGE_DB = (-30.0, 120.0)


class Drive(NamedTuple):
    """A back-off is the saturation power over the payload's own mean power."""

    input_backoff_db: float
    output_backoff_db: float
    distortion_db: float
    """The output that is no copy of the input, in and out of band, over the output that is."""


@dataclass(frozen=True, eq=False)
class Envelope:
    papr_db: Array
    """Each symbol's peak power, guard included, over the mean power of all symbols."""
    amplitudes: Array
    shares: Array
    """Of the samples, at each of `amplitudes`."""

    @classmethod
    def of(cls, bursts: Iterable[Array]) -> "Envelope":
        """Each burst is oversampled, with a row for each symbol."""
        peaks = []
        counts: Array = np.zeros(0)
        for symbols in bursts:
            amplitudes = np.abs(symbols)
            peaks.append(amplitudes.max(axis=1))
            steps = (amplitudes / _AMPLITUDE_STEP).astype(np.intp).ravel()
            found = np.bincount(steps, minlength=len(counts))
            counts = found + np.pad(counts, (0, len(found) - len(counts)))
        amplitudes, shares = (np.arange(len(counts)) + 0.5) * _AMPLITUDE_STEP, counts / counts.sum()
        ratios = np.concatenate(peaks) ** 2 / (shares @ amplitudes**2)
        return cls(10 * np.log10(ratios), amplitudes, shares)

    @property
    def power(self) -> float:
        return float(self.shares @ self.amplitudes**2)

    def ccdf(self, levels_db: Array) -> Array:
        """The share of symbols whose PAPR is above each level."""
        return np.mean(self.papr_db > levels_db[:, None], axis=1)

    def papr_db_at(self, probability: float) -> float:
        return float(np.quantile(self.papr_db, 1 - probability))

    def drive(self, input_backoff_db: float, smoothness: float) -> Drive:
        """Through the channel's amplifier. It has no memory, so only the amplitudes matter."""
        saturation = self.power * 10 ** (input_backoff_db / 10)
        out = compress(self.amplitudes.astype(np.complex64), saturation, smoothness).real
        gain = self.shares @ (out * self.amplitudes) / self.power  # Bussgang's
        distortion = self.shares @ (out - gain * self.amplitudes) ** 2 / (gain**2 * self.power)
        output_backoff_db = 10 * math.log10(saturation / (self.shares @ out**2))
        return Drive(input_backoff_db, output_backoff_db, 10 * math.log10(max(distortion, 1e-20)))

    def drive_for(self, distortion_db: float, smoothness: float) -> Drive | None:
        """None if even a saturated amplifier distorts this signal less."""
        low, high = _BACKOFF_RANGE_DB
        if self.drive(low, smoothness).distortion_db < distortion_db:
            return None
        while high - low > 1e-3:
            middle = self.drive((low + high) / 2, smoothness)
            if middle.distortion_db > distortion_db:
                low = middle.input_backoff_db
            else:
                high = middle.input_backoff_db
        return middle


@dataclass(frozen=True)
class _Payload:
    """Equal for all formats in which the role sends the same samples."""

    first_samples: bytes
    frame_format: FrameFormat = field(compare=False)
    role: Role = field(compare=False)


def payload_envelope(frame_format: FrameFormat, role: Role) -> Envelope:
    """Without the preamble, after the channel's interpolation filter, at a level of 0 dBFS.

    Formats that differ only in the other role's burst give the very same object.
    """
    frame_format = replace(frame_format, symbols=_BURST_SYMBOLS)
    return _envelope(_Payload(_symbols(frame_format, role, 0).tobytes(), frame_format, role))


@lru_cache(maxsize=128)
def _envelope(payload: _Payload) -> Envelope:
    numbers = range(SYMBOLS // _BURST_SYMBOLS)
    return Envelope.of(oversample(_symbols(payload.frame_format, payload.role, n)) for n in numbers)


def _symbols(frame_format: FrameFormat, role: Role, number: int) -> Array:
    stride = frame_format.waveform(role).scheme(frame_format).stride
    frame = make_frame(frame_format, number, gap_samples=0, level_dbfs=0)
    return frame.samples[frame.bursts[role]][-frame_format.symbols * stride :].reshape(-1, stride)


def oversample(symbols: Array) -> Array:
    """The rows run on into each other, as on air, and the last one into the first."""
    delay = DELAY_SAMPLES // 2
    stream = np.pad(symbols.ravel().astype(np.complex64), delay, "wrap")
    rows = Interpolator().apply(stream)[:, 2 * delay :]
    return rows.T.reshape(len(symbols), OVERSAMPLING * symbols.shape[1])
