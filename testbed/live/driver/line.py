"""What joins one end of a radio to its driver's process: messages in JSON, and shared samples."""

import json
import mmap
import os
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from testbed.arrays import Array

Message = dict[str, Any]
_SAMPLE_TYPE = np.dtype(np.complex64)


class Line:
    """Make it before the fork. Requests and answers take turns, so one buffer serves both."""

    def __init__(self) -> None:
        self.owners_end, self.drivers_end = Pipe()
        self.memory = os.fdopen(os.memfd_create("uwofdm-samples"), "r+b", buffering=0)
        self._samples = np.zeros(0, _SAMPLE_TYPE)

    def samples(self, count: int) -> Array:
        """The start of the shared buffer, which grows to the longest block."""
        if count > len(self._samples):
            size, descriptor = count * _SAMPLE_TYPE.itemsize, self.memory.fileno()
            if os.fstat(descriptor).st_size < size:
                os.ftruncate(descriptor, size)
            self._samples = np.frombuffer(mmap.mmap(descriptor, size), _SAMPLE_TYPE)
        return self._samples[:count]

    def close(self) -> None:
        self.owners_end.close()
        self.memory.close()
        self._samples = np.zeros(0, _SAMPLE_TYPE)


def write(connection: Connection, message: Message) -> None:
    connection.send_bytes(json.dumps(message).encode())


def read(connection: Connection) -> Message:
    return dict(json.loads(connection.recv_bytes()))
