"""Processes that a test starts. They must not outlive it, however pytest ends."""

import subprocess


def start(command, **keywords):
    """A `subprocess.Popen` that the kernel kills when the calling thread is gone."""
    return subprocess.Popen(["setpriv", "--pdeathsig", "KILL", "--", *command], **keywords)
