"""The window's helping processes."""

import os
import signal

from testbed.gui.sources.worker import Worker
from tests.gui.helpers import until


def _greet(connection):
    connection.send("hello")
    connection.recv()


def test_ctrl_c_does_not_reach_a_worker_that_is_starting(qapp):
    worker = Worker(_greet)

    def interrupt():
        os.kill(worker._process.pid, signal.SIGINT)
        return worker.has_died or worker.messages()

    try:
        assert until(interrupt) == ["hello"]
    finally:
        worker.close()
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())
