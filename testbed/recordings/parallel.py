"""A long recording on several cores, with the records that one receiver would give."""

from collections.abc import Iterator
from contextlib import ExitStack

from testbed.errors import UserError
from testbed.parallel.team import Received, Team
from testbed.parallel.workers import can_fork
from testbed.receiver.stream import Receiver
from testbed.recordings.recording import FileBlock, Recording

__all__ = ["Steps", "receive_ahead", "suits_processes"]

# Of all segments under way. A shorter recording is not worth the processes.
SHARED_SAMPLES = 2**23
# More would pass 400 MB, and mostly wait for the one process that reads and counts.
_MAX_PROCESSES = 6

Steps = Iterator[tuple[FileBlock, Receiver | Received]]


def suits_processes(recording: Recording, receiver: Receiver) -> bool:
    """The arrays for plots and data sets would take longer to hand over than to make."""
    is_long = (recording.estimated_samples or SHARED_SAMPLES) >= SHARED_SAMPLES
    has_arrays = receiver.keep_arrays or receiver.keep_detail
    return receiver.workers > 1 and is_long and not has_arrays and can_fork()


def receive_ahead(recording: Recording, receiver: Receiver) -> Steps:
    """Each block, and what to give it to before asking for the next."""
    count = min(receiver.workers, _MAX_PROCESSES)
    with ExitStack() as stack:
        team = Team[FileBlock](receiver, count, SHARED_SAMPLES, stack)
        blocks, is_first = recording.blocks(), True
        while True:
            try:
                block = next(blocks, None)
            except UserError:
                yield from team.drain()  # what was read before a fault still counts
                raise
            if block is None:
                break
            if is_first or block.settings:  # the options for what follows are not known before
                yield from team.drain()
                yield block, receiver
            else:
                yield from team.add(block, round(block.index * recording.ratio))
            is_first = False
        yield from team.drain()
