"""Buffer sizes and timing that the hardware back ends have in common."""

import time

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.config.radio import RadioSettings

PLUTO_STREAMING_LIMIT_HZ = 4e6
KERNEL_BUFFERS = 4
"""What a Pluto queues in each direction."""

USUAL_RATES_HZ = tuple(1e6 * rate for rate in (50, 25, 20, 12.5, 10, 5, 4, 2.5, 2, 1, 0.5, 0.25))
"""Those that advice may name."""

MAX_BURST_SAMPLES = 2**17
BLOCK_S = 0.02
_MIN_SNAPSHOT_SAMPLES = 2**18
_MAX_BLOCK_SAMPLES = 2**22  # 16 MiB, the largest buffer that a Pluto allocates
_FRAMES_PER_SNAPSHOT = 4
_MAX_LEAD_S = 0.1
_CLOCK_MARGIN = 0.999  # a radio's clock may run a little faster than the host's


class RadioPart(Settings):
    """All that a radio needs of the settings. It names no file, and so travels as JSON."""

    frame_samples: int
    """At least as many as a frame has."""

    @classmethod
    def of(cls, settings: Settings) -> "RadioPart":
        if isinstance(settings, RadioPart):
            return settings
        waveform = settings.waveform
        size = waveform.frame_format().numerology.dft_size
        frame_samples = (size + 80) * (waveform.symbols + 3) + 2 * waveform.gap_samples + 1200
        ends = {end: settings.radio_for(end).model_dump() for end in ("tx", "rx")}
        return cls.model_validate({**ends, "frame_samples": frame_samples})


def uses_snapshots(radio: RadioSettings, is_pluto: bool) -> bool:
    if radio.mode == "auto":
        return is_pluto and radio.sample_rate > PLUTO_STREAMING_LIMIT_HZ
    return radio.mode == "snapshot"


def block_samples(settings: Settings, snapshots: bool) -> int:
    """A power of two: some 20 ms of a stream, or a snapshot that holds several whole frames."""
    wanted = max(int(settings.radio_for("rx").sample_rate * BLOCK_S), 1024)
    if snapshots:
        frame_samples = RadioPart.of(settings).frame_samples
        wanted = max(_MIN_SNAPSHOT_SAMPLES, _FRAMES_PER_SNAPSHOT * frame_samples)
    return min(1 << (wanted - 1).bit_length(), _MAX_BLOCK_SAMPLES)


def burst_samples(sample_rate_hz: float) -> int:
    """A power of two that holds what a transmitter is handed at a time."""
    return min(1 << int(sample_rate_hz * BLOCK_S).bit_length(), MAX_BURST_SAMPLES)


def joined(frames: list[Array], length: int, limit: float) -> Array:
    """The frames and then zeros, as complex64. I and Q are clipped, as a DAC would wrap them."""
    samples = np.zeros(length, np.complex64)
    np.concatenate(frames, out=samples[: sum(map(len, frames))])
    parts = samples.view(np.float32)
    np.clip(parts, -limit, limit, out=parts)
    return samples


class Pacer:
    """Keeps a transmitter from queueing far ahead of the air, which would delay every change."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._sample_s = _CLOCK_MARGIN / sample_rate_hz
        self._empty_at = 0.0

    def queued(self, samples: int) -> None:
        self._empty_at = max(self._empty_at, time.monotonic()) + samples * self._sample_s

    def wait(self, lead_s: float = _MAX_LEAD_S) -> None:
        time.sleep(max(self._empty_at - time.monotonic() - lead_s, 0))

    def drain(self) -> None:
        self.wait(lead_s=0)


class Backlog:
    """For receivers that overflow silently: whether the reader was away for too long."""

    def __init__(self, sample_rate_hz: float, samples_per_block: int) -> None:
        self._block_s = samples_per_block / sample_rate_hz
        self._behind_s = 0.0
        self._left_at: float | None = None

    def block_taken(self) -> None:
        self._behind_s = max(self._behind_s - self._block_s, 0)
        self._left_at = time.monotonic()

    def has_overflowed(self) -> bool:
        """Call once before each read."""
        if self._left_at is not None:
            self._behind_s += time.monotonic() - self._left_at
            self._left_at = None
        # The reader holds one of the buffers.
        return self._behind_s > (KERNEL_BUFFERS - 1) * self._block_s
