"""Any IQ file as a stream of blocks, in constant memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.config.values import format_hertz
from testbed.datafiles.limits import reading
from testbed.errors import UserError
from testbed.radios.protocol import Block, Gap
from testbed.recordings.conditioning import Leveller, Resampler, Shifter, resampling_ratio
from testbed.recordings.formats import find_recording, open_dataset
from testbed.recordings.formats.dataset import Dataset, Run
from testbed.recordings.options import ReadOptions, Samples

_NOTHING = np.zeros(0, np.complex64)


@dataclass(frozen=True)
class FileBlock(Block):
    """A gap comes first, then the new settings, then the samples, of which there may be none."""

    index: int = 0
    """On the first block and after a gap, where the samples begin in the file's own count."""
    file_samples: int = 0
    """How many samples of the file were read for this block."""
    is_idle_gap: bool = False
    settings: Settings | None = None
    """The recorded settings, where they change."""
    epoch: int | None = None
    """The epoch of the recorded run, where it changes."""
    is_rescaled: bool = False
    """The amplitude was too extreme to be kept."""


class Recording:
    """Made by `open_recording`. It holds no open file, and `blocks` can be called again."""

    def __init__(self, path: Path, dataset: Dataset, options: ReadOptions) -> None:
        self.path, self.options, self._dataset = path, options, dataset
        self.format, self.frequency_hz = dataset.format, dataset.frequency_hz
        self.simulated, self.is_live = dataset.simulated, dataset.is_live
        self.is_raw, self.lost_samples = dataset.is_raw, dataset.lost_samples
        self.is_headerless = dataset.is_headerless
        self.first_epoch, self.epoch_marks = dataset.first_epoch, dataset.epoch_marks
        self.predates_epochs, self.full_scale = dataset.predates_epochs, dataset.full_scale
        self.settings = dataset.settings
        """[waveform] and [receiver] at the start of one of our recordings."""
        self.notes = list(dataset.notes)
        """What the user should be told: losses, repairs, overridden metadata."""
        self.file_rate_hz = self._file_rate()
        self.ratio = resampling_ratio(self.file_rate_hz, options.signal_rate_hz)
        self.sample_rate_hz = float(
            self.file_rate_hz * self.ratio.numerator / self.ratio.denominator
        )
        """Of the blocks."""
        if not abs(options.shift_hz) <= self.file_rate_hz / 2:
            edge = format_hertz(self.file_rate_hz / 2)
            raise UserError(f"--shift is outside the recording: give -{edge} to {edge}.")
        self._first, self._end = self._window()
        self.samples = self._count(dataset.samples)
        """How many of the file's samples will be read, if that is known."""
        self.estimated_samples = self.samples or self._count(dataset.estimated_samples)
        if self.samples == 0:
            raise self._nothing_to_read()

    @property
    def window(self) -> tuple[int, float]:
        """The first index that is read, and the one before which reading stops."""
        return self._first, self._end

    def read_with(self, options: ReadOptions) -> "Recording":
        """The same samples, without opening the file again: another part, rate, shift or swap."""
        return Recording(self.path, self._dataset, options)

    def _file_rate(self) -> float:
        given, stated = self.options.sample_rate_hz, self._dataset.sample_rate_hz
        if given and stated and given != stated:
            self.notes.append(f"--sample-rate overrides the file's {format_hertz(stated)}S/s.")
        if rate := given or stated:
            return rate
        raise UserError(
            f"{self.path} does not state its sample rate: give it, as in --sample-rate 20M."
        )

    def _window(self) -> tuple[int, float]:
        def in_samples(time: float) -> int:
            return int(time) if isinstance(time, Samples) else round(time * self.file_rate_hz)

        start, duration = self.options.start or 0, self.options.duration
        origin = next(self._dataset.runs()).index
        first = max(start, origin) if isinstance(start, Samples) else origin + in_samples(start)
        return int(first), math.inf if duration is None else first + in_samples(duration)

    def _count(self, whole_file: int | None) -> int | None:
        if whole_file is None or not (self.options.start or self.options.duration):
            return whole_file
        spans = (
            (run.index, whole_file if run.count is None else run.count) for run in self._runs()
        )
        return int(
            sum(max(min(index + n, self._end) - max(index, self._first), 0) for index, n in spans)
        )

    def _runs(self) -> Iterator[Run]:
        for run in self._dataset.runs():
            if run.index > self._end:
                return
            yield run

    def _nothing_to_read(self) -> UserError:
        if not (self.options.start or self.options.duration) or self._dataset.samples == 0:
            return UserError(f"{self.path} holds no samples.")
        count = self._dataset.samples
        length = f" ({count:,} samples, {count / self.file_rate_hz:.6g} s)" if count else ""
        return UserError(
            f"--start and --duration select nothing of {self.path}{length}. Give seconds, or "
            "write 20ms or 4000samples."
        )

    def file_blocks(self) -> Iterator[FileBlock]:
        """The chosen samples at the file's rate, unshifted, and with I and Q as they are stored."""
        level, settings, epoch, started = Leveller(), None, None, False
        with reading(self.path):
            for run in self._runs():
                settings = run.settings or settings
                epoch = epoch if run.epoch is None else run.epoch
                skip = max(self._first - run.index, 0)
                if skip and run.count is not None and skip >= run.count:
                    continue
                index, gap = run.index + skip, run.gap if started else None
                if gap or settings or epoch is not None or not started:
                    yield FileBlock(_NOTHING, gap, index, 0, run.is_idle_gap, settings, epoch)
                settings = epoch = None
                for samples in run.read(skip):
                    samples = samples[: int(min(len(samples), self._end - index))]
                    samples = level(samples)
                    yield FileBlock(samples, file_samples=len(samples), is_rescaled=level.gain != 1)
                    index += len(samples)
                    if index >= self._end:
                        return
                if run.count is None and index == run.index + skip:
                    raise self._nothing_to_read()
                started = True

    def blocks(self) -> Iterator[FileBlock]:
        """complex64 at `sample_rate_hz`, with full scale 1 where the format has one."""
        shift = Shifter(self.options.shift_hz / self.file_rate_hz)
        resampler = Resampler(self.ratio) if self.ratio != 1 else None
        for block in self.file_blocks():
            samples = block.samples
            if self.options.swap_iq:
                samples = _swapped(samples)
            if self.options.shift_hz:
                samples = shift(samples)
            if resampler and block.gap:
                yield FileBlock(resampler.flush())
                resampler = Resampler(self.ratio)
                missing = round(block.gap.missing_samples * self.ratio)
                block = replace(block, gap=Gap(block.gap.reason, missing))
            yield replace(block, samples=resampler(samples) if resampler else samples)
        if resampler:
            yield FileBlock(resampler.flush())


def _swapped(samples: Array) -> Array:
    swapped = np.empty_like(samples)
    swapped.real, swapped.imag = samples.imag, samples.real
    return swapped


def open_recording(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """Raises UserError, naming the option that is missing if the file is ambiguous."""
    options = options or ReadOptions()
    with reading(Path(path)):
        found = find_recording(path)
        return Recording(found, open_dataset(found, options), options)
