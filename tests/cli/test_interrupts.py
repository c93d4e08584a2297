"""Ctrl-C at chosen moments, rather than after a time that depends on the machine."""

import subprocess
import sys

import pytest

PROGRAM = """
import atexit, os, signal, sys, time

def press():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(60)

def press_and_disguise():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("as a C extension would") from None

class PressInDestructor:
    def __del__(self):
        press()

def press_and_lose():
    PressInDestructor()
    time.sleep(60)

def on_import(name, action):
    sys.addaudithook(lambda event, about: event == "import" and about[0] == name and action())

signal.signal(signal.SIGINT, signal.default_int_handler)
{plan}
from testbed.cli.main import main
main()
"""


def run(plan, *arguments, **keywords):
    command = [sys.executable, "-c", PROGRAM.format(plan=plan), *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, timeout=50, **keywords)


@pytest.mark.parametrize(
    "plan",
    [
        "on_import('typer', press)",
        "on_import('testbed.cli.analysis', press)",
        "on_import('testbed.cli.analysis', press_and_disguise)",
        "on_import('testbed.cli.analysis', press_and_lose)",
    ],
)
def test_during_imports(plan):
    result = run(plan, "analyze", "missing")
    assert (result.returncode, result.stderr.strip()) == (130, "")


def test_at_the_exit_of_a_command_that_has_finished():
    result = run("atexit.register(press)", "--version", stdout=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (0, "") and result.stdout


def test_a_full_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        result = run("", "--version", stdout=full)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
