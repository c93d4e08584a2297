"""What each child process does."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace

from testbed.config import with_changes
from testbed.live.plan import Plan
from testbed.live.processes import Parent, Stop
from testbed.live.receive.loop import ReceiverLoop
from testbed.live.receive.reader import Reader
from testbed.live.receive.relief import relief_for
from testbed.live.transmit.loop import transmit
from testbed.live.wire.server import Server

log = logging.getLogger(__name__)


def reporting_to(plan: Plan, address: str) -> Plan:
    return replace(plan, settings=with_changes(plan.settings, {"live.address": address}))


def transmitter_job(plan: Plan, parent: Parent) -> None:
    transmit(plan, parent, parent.stop)


def receiver_job(plan: Plan, with_transmitter: bool, parent: Parent) -> None:
    import scipy.special  # noqa: F401  (the summary would import it with the radio running)

    with ExitStack() as stack:
        relief = relief_for(plan, stack)
        server = stack.enter_context(closing(Server(plan.settings.live)))
        with closing(Reader(plan.settings)) as reader:
            loop, state = ReceiverLoop(plan, parent, server, reader, relief), reader.state
            log.info(
                f"Receiving at {state.frequency_hz / 1e6:.10g} MHz with gain {state.gain_db:g} dB: "
                f"{state.uri}, {state.hardware}, {state.sample_rate_hz / 1e6:.9g} MS/s, "
                f"{state.mode}."
            )
            address = str(server.address.reachable())
            parent.tell("listening", address)
            both_ends = _transmitting(reporting_to(plan, address), parent)
            with both_ends if with_transmitter else nullcontext():
                try:
                    loop.run()
                finally:  # first, so that a transmitter that hangs cannot take the result with it
                    parent.tell("result", loop.result())
        if plan.screenshot is not None:
            loop.linger()


@contextmanager
def _transmitting(plan: Plan, parent: Parent) -> Iterator[None]:
    """The transmitter as a thread, for a device that only one process can open."""
    stop = Stop()

    def transmit_then_stop() -> None:
        try:
            transmit(plan, parent, stop)
        finally:
            if not stop:
                parent.stop.set("transmitter")

    with ThreadPoolExecutor(1) as pool:
        thread = pool.submit(transmit_then_stop)
        try:
            yield
        finally:
            stop.set("receiver")
    thread.result()
