"""The end of a run's stream, saved as a short recording for a bug report."""

import logging
from collections import deque
from pathlib import Path

from testbed.config import Settings
from testbed.errors import UserError
from testbed.radios.protocol import Block, RadioState
from testbed.radios.streams import block_samples
from testbed.recordings.recorder import Recorder

log = logging.getLogger(__name__)

RECORDING_NAME = "recording"


class Excerpt:
    """It keeps references only, and writes when the run is over, so the run is not disturbed."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._path = folder / RECORDING_NAME
        self._wanted = block_samples(settings, snapshots=True)
        self._blocks: deque[Block] = deque()
        self._samples = 0

    def add(self, block: Block) -> None:
        self._blocks.append(block)
        self._samples += len(block.samples)
        while self._samples - len(self._blocks[0].samples) >= self._wanted:
            self._samples -= len(self._blocks.popleft().samples)

    def save(self, settings: Settings, radios: dict[str, RadioState]) -> None:
        if not self._blocks:
            return
        first = self._blocks.popleft().samples[max(self._samples - self._wanted, 0) :]
        try:
            recorder = Recorder(self._path, settings, radios, force=True)
        except UserError as error:
            log.warning("%s", error)
            return
        for block in (Block(first), *self._blocks):
            if block.gap is not None:
                recorder.gap(block.gap, [])
            recorder.write(block.samples, [], 0)
        recorder.close()
