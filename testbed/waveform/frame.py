"""Whole frames: a sequence of bursts, each with a role and a gap before it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.header import (
    HEADER_BITS,
    SIGNAL_BITS,
    pack_header,
    pack_signal,
    uw_signal_length,
)
from testbed.waveform.numerology import PAPER
from testbed.waveform.payload import FRAME_NUMBERS, Place, frame_packet
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.rates import RATES
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT, Role
from testbed.waveform.scheme import (
    SIGNAL_AND_HEADER,
    Scheme,
)
from testbed.waveform.symbols import write_front, write_symbols


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    samples: Array
    """complex64."""
    uw: slice
    cp: slice
    """Where the subject and the reference are in `samples`."""

    @property
    def bursts(self) -> dict[Role, slice]:
        """By role, in the order in which they are sent."""
        spans = zip(ROLES, (self.uw, self.cp), strict=True)
        return dict(sorted(spans, key=lambda item: item[1].start))


def make_frame(
    frame_format: FrameFormat,
    number: int,
    gap_samples: int = 320,
    level_dbfs: float = -15.0,
    payload: bytes | None = None,
    place: Place | None = None,
) -> Frame:
    """`level_dbfs` is the mean power of the CP burst; the UW burst has the same power per hertz.

    `payload` is sent in place of the bytes that follow from the frame number, and may have up to
    `payload_capacity` bytes. `place` says where they belong in a longer file.
    """
    if payload is not None:
        payload = memoryview(payload).tobytes()
    if gap_samples < 0:
        raise SettingError(f"The gap is {gap_samples} samples: it must be 0 or more.")
    number = int(number) % FRAME_NUMBERS
    parts = _fixed_parts(frame_format, float(level_dbfs))
    samples = np.zeros(
        sum(gap_samples + x.scheme.burst_samples for x in parts.values()), np.complex64
    )
    spans, end = {}, 0
    for role in frame_format.roles(number):
        scheme, head, gain, front_gain, signal = parts[role]
        spans[role] = slice(end + gap_samples, end + gap_samples + scheme.burst_samples)
        burst, end = samples[spans[role]], spans[role].stop
        burst[: len(head)] = head
        if role == SUBJECT:
            front = signal | pack_header(frame_format, number, payload is not None) << SIGNAL_BITS
            write_front(burst, SIGNAL_AND_HEADER, front, SIGNAL_BITS + HEADER_BITS, front_gain)
        data, seed = frame_packet(scheme, number, payload, place)
        write_symbols(burst, scheme.tables, data, seed, 8 * len(data), gain)
        if scheme.has_word:  # the first symbol needs a word before it too
            word = burst[len(head) + scheme.stride : scheme.window + scheme.stride]
            burst[len(head) : scheme.window] = word
    return Frame(number, samples, spans[SUBJECT], spans[REFERENCE])


def warm_up_frames() -> None:
    make_frame(FrameFormat(), 0, payload=b"")


class _Fixed(NamedTuple):
    """What one role's bursts share in all frames of one format and level."""

    scheme: Scheme
    head: Array
    gain: float
    """Of the payload, which has the preamble's power per hertz."""
    front_gain: float
    covering_signal: int
    """A SIGNAL field at 6 Mb/s that lasts as long as the burst."""


@lru_cache(8)
def _fixed_parts(frame_format: FrameFormat, level_dbfs: float) -> dict[Role, _Fixed]:
    front_gain, parts = (10 ** (level_dbfs / 10) / len(PAPER.active_bins)) ** 0.5, {}
    for role in ROLES:
        waveform = frame_format.waveform(role)
        scheme, head = waveform.scheme(frame_format), waveform.head(frame_format, front_gain)
        gain = front_gain * (DFT_SIZE / scheme.numerology.dft_size) ** 0.5
        signal = pack_signal(RATES[0], uw_signal_length(scheme.burst_samples))
        parts[role] = _Fixed(scheme, head, gain, front_gain, signal)
    return parts
