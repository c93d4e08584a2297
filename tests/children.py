"""Processes that a test starts. They must not outlive it, however pytest ends."""

import subprocess
from pathlib import Path


def start(command, **keywords):
    """A `subprocess.Popen` that the kernel kills when the calling thread is gone."""
    return subprocess.Popen(["setpriv", "--pdeathsig", "KILL", "--", *command], **keywords)


def pids_of(parent):
    return list(map(int, Path(f"/proc/{parent}/task/{parent}/children").read_text().split()))
