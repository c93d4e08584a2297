"""Where processes do not suit, keep the receiver's threads busy: long blocks, read ahead."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from testbed.errors import UserError
from testbed.recordings.recording import FileBlock

_JOINED_SAMPLES = 2**20


def read_ahead(blocks: Iterator[FileBlock]) -> Iterator[FileBlock]:
    joined = _joined(blocks)
    with ThreadPoolExecutor(1, "uwofdm-reader") as thread:
        coming = thread.submit(next, joined, None)
        while (block := coming.result()) is not None:
            coming = thread.submit(next, joined, None)
            yield block


def _joined(blocks: Iterator[FileBlock]) -> Iterator[FileBlock]:
    run: list[FileBlock] = []
    try:
        for block in blocks:
            is_event = block.gap or block.settings or block.epoch is not None
            if run and (is_event or block.is_rescaled != run[0].is_rescaled):
                yield _join(run)
            run.append(block)
            if sum(x.file_samples for x in run) >= _JOINED_SAMPLES:
                yield _join(run)
    except UserError:
        if run:  # what was read before a fault still counts
            yield _join(run)
        raise
    if run:
        yield _join(run)


def _join(run: list[FileBlock]) -> FileBlock:
    """Empties the list."""
    samples = np.concatenate([block.samples for block in run], dtype=np.complex64)
    joined = replace(run[0], samples=samples, file_samples=sum(x.file_samples for x in run))
    run.clear()
    return joined
