"""The inside of a driver's process: a thread for each direction makes the calls asked of it."""

import gc
import os
import resource
import signal
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from testbed.errors import UserError
from testbed.live.driver.line import Line, Message, read, write
from testbed.live.processes import (
    ENDING_SIGNALS,
    PR_SET_NAME,
    PR_SET_PDEATHSIG,
    Parent,
    ignore,
    prctl,
)
from testbed.radios.backends import backend_for
from testbed.radios.protocol import Direction, RadioLost
from testbed.radios.streams import RadioPart


def serve(lines: dict[Direction, Line], output: int, owner_pid: int, parent: Parent) -> None:
    """Until it is killed: by its owner after closing, or by the kernel when the owner dies."""
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != owner_pid:
        return
    prctl(PR_SET_NAME, b"uwofdm-driver")
    ignore(ENDING_SIGNALS)  # the owner acts on them, and needs the driver to silence the radio
    # Writing a core dump would keep a transmitter on air meanwhile.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    gc.freeze()  # the objects that the fork has copied are the owner's to finalise
    _let_go_of_files(keep={line.memory.fileno() for line in lines.values()})
    for standard_stream in (1, 2):
        os.dup2(output, standard_stream)
    threads = [threading.Thread(target=_End(*item).run) for item in lines.items()]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _let_go_of_files(keep: set[int]) -> None:
    """The owner's exports are open at a reconnection, and a copy would keep them locked."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for entry in list(Path("/proc/self/fd").iterdir()):
        if int(entry.name) not in keep and entry.is_file():
            os.dup2(nowhere, int(entry.name))
    os.close(nowhere)


class _End:
    def __init__(self, direction: Direction, line: Line) -> None:
        self._direction, self._line = direction, line
        self._radio: Any = None

    def run(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                write(self._line.drivers_end, self._answer(read(self._line.drivers_end)))

    def _answer(self, request: Message) -> Message:
        answer: Message
        try:
            answer = {"value": getattr(self, f"_{request['call']}")(*request["arguments"])}
        except UserError as error:
            answer = {"lost" if isinstance(error, RadioLost) else "refused": str(error)}
        except Exception as error:  # a driver's binding may raise anything
            answer = {"failed": f"{type(error).__name__}: {error}"}
        return answer | {"state": self._radio and asdict(self._radio.state)}

    def _open(self, sections: Message) -> None:
        settings = RadioPart.model_validate(sections)
        backend = backend_for(settings, self._direction)
        opener = backend.open_sink if self._direction == "tx" else backend.open_source
        self._radio = opener(settings)

    def _silence(self, sections: Message) -> None:
        settings = RadioPart.model_validate(sections)
        backend_for(settings, "tx").silence(settings)

    def _adjust(self, sections: Message) -> None:
        self._radio.adjust(RadioPart.model_validate(sections))

    def _send(self, count: int) -> None:
        self._radio.send([self._line.samples(count)])

    def _underflows(self) -> int:
        return int(self._radio.underflows)

    def _receive(self) -> Message | None:
        if (block := self._radio.receive()) is None:
            return None
        self._line.samples(len(block.samples))[:] = block.samples
        return {"count": len(block.samples), "gap": block.gap and asdict(block.gap)}

    def _close(self) -> None:
        radio, self._radio = self._radio, None
        radio.close()
