"""Worker processes that share the stream while the receiver's own process would fall behind."""

import sys
import time
from contextlib import ExitStack

import numpy as np

from testbed.live.plan import Plan
from testbed.live.receive.scope import KEPT_SAMPLES
from testbed.parallel.team import Steps, Team
from testbed.radios.protocol import Block
from testbed.receiver import Receiver

SHARED_SAMPLES = 2**22
# More would mostly wait for the one process that reads and counts.
_MAX_PROCESSES = 4
# A result is late by a segment or two, so at a low rate they must be short.
_SEGMENT_S, _MIN_SEGMENT_SAMPLES = 0.04, 2**16
HOLD_S = 1.0
"""How long the workers stay on after they were last needed."""
_NOTHING = np.zeros(0, np.complex64)


class Relief:
    """Make it before any radio or socket is opened, as the workers inherit what is open.

    One process is quicker to answer and does less work in all, so it is used while it suffices.
    """

    def __init__(self, receiver: Receiver, stack: ExitStack) -> None:
        self.receiver = receiver
        count = min(receiver.workers, _MAX_PROCESSES)
        self.team = Team[Block](receiver, count, SHARED_SAMPLES, stack)
        self.team.lasting_samples = KEPT_SAMPLES  # the scope holds on to those
        self._needed_until = 0.0

    def fit_to(self, sample_rate_hz: float) -> None:
        wanted = max(int(_SEGMENT_S * sample_rate_hz), _MIN_SEGMENT_SAMPLES)
        self.team.segment_samples = min(wanted, self.team.segment_samples)

    def add(self, block: Block, backlog_samples: int) -> Steps[Block]:
        """`backlog_samples` wait behind this block."""
        team, now = self.team, time.monotonic()
        if backlog_samples > team.segment_samples or team.segments_under_way > 1:
            self._needed_until = now + HOLD_S
        if now > self._needed_until:
            yield from team.drain()
            yield block, self.receiver
            return
        if block.gap is not None:
            position = team.position + block.gap.missing_samples
            yield from team.add(Block(_NOTHING, block.gap), position)
        yield from team.add(Block(block.samples))
        yield from team.finished()

    def due(self) -> Steps[Block]:
        """While no samples arrive."""
        is_needed = time.monotonic() < self._needed_until
        return self.team.finished() if is_needed else self.team.drain()


def relief_for(plan: Plan, stack: ExitStack) -> Relief | None:
    """None where nothing is ever shed, or no other process can help."""
    settings = plan.settings
    is_simulated = plan.transmit and settings.radio_for("rx").backend == "loopback"
    if sys.platform != "linux" or (is_simulated and settings.channel.lossless):
        return None
    receiver = Receiver(settings.receiver_options())
    return Relief(receiver, stack) if receiver.workers > 1 else None
