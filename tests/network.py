"""Keeps the tests off the network, which the makers' drivers would search for radios."""

import ctypes
import fcntl
import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 0x1
_NAMESPACE = Path("/proc/thread-self/ns/net")
_ENTERED_VARIABLE = "UWOFDM_TEST_NAMESPACE"


def _is_ours():
    return _NAMESPACE.exists() and os.environ.get(_ENTERED_VARIABLE) == str(_NAMESPACE.readlink())


def has_only_loopback():
    """A new namespace may also list tunnels, which are down."""
    return _is_ours() or [name for _, name in socket.if_nameindex()] == ["lo"]


def leave():
    """Move to a network namespace with loopback only, if this user may make one.

    Call it before any thread starts. Processes that are started afterwards inherit it.
    """
    if not _NAMESPACE.exists() or _is_ours():
        return
    unshare, user, group = ctypes.CDLL(None).unshare, os.getuid(), os.getgid()

    def enter():
        if unshare(_CLONE_NEWNET) != 0:
            if unshare(_CLONE_NEWUSER | _CLONE_NEWNET) != 0:
                raise PermissionError
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
            Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))

    if _works_in_a_fork(enter):
        with suppress(PermissionError):  # a process with threads cannot make a user namespace
            enter()
            os.environ[_ENTERED_VARIABLE] = str(_NAMESPACE.readlink())


def _works_in_a_fork(action):
    """There is no way back, and Ubuntu lets a user make a namespace but not switch loopback on."""
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] == 0
    try:
        action()
        os._exit(0)
    finally:
        os._exit(1)
