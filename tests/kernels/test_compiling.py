import os
import subprocess
import sys

from numba.core.registry import CPUDispatcher

from testbed.receiver import Receiver, ReceiverOptions, warm_up
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from tests import radio_flaws

TASKS = """
from testbed.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def half(x):
    return x / 2

def first():
    assert double(2) == 4

def second():
    assert half(2) == 1
"""
PROGRAM = """
import tasks
from testbed.kernels.compiling import prepare
prepare([tasks.first, tasks.second], print)
print(len(tasks.double.stats.cache_hits))
"""


def test_other_processes_compile_what_the_cache_lacks(tmp_path):
    (tmp_path / "tasks.py").write_text(TASKS)

    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert start().splitlines() == ["0 2", "1 2", "2 2", "1"]
    assert start().splitlines() == ["1"]


def test_no_burst_waits_for_the_compiler():
    warm_up()
    samples = radio_flaws.link(3, tx_image_db=-30, tones=((30.2, 0),))[4700:]
    options = ReceiverOptions(residual_cfo=0.1, estimators=BUILT_IN_ESTIMATORS, blind=True)
    receiver = Receiver(options)
    receiver.keep_detail = receiver.keep_arrays = True
    kernels = [
        value
        for name, module in sys.modules.items()
        if name.startswith("testbed.")
        for value in vars(module).values()
        if isinstance(value, CPUDispatcher)
    ]
    before = [len(x.signatures) for x in kernels]
    assert len(receiver.feed(samples) + receiver.flush()) == 5
    assert [x for x, count in zip(kernels, before, strict=True) if len(x.signatures) > count] == []
