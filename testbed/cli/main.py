"""The entry point. It imports almost nothing, so that Ctrl-C is in hand from the first moment."""

import os
import signal
import sys

_INTERRUPTED = 128 + signal.SIGINT
_RETRY_S = 0.01


class _CtrlC:
    """Raises KeyboardInterrupt as usual, and remembers that it did.

    Libraries turn that exception into others, or lose it in a callback or a destructor.
    """

    def __init__(self) -> None:
        self.was_pressed = False
        self.exit_code: int | None = _INTERRUPTED
        """While there is nothing to clean up, Ctrl-C ends the process at once with this."""
        self._pid = os.getpid()
        self._report_unraisable = sys.unraisablehook
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not if it is ignored
            signal.signal(signal.SIGINT, self._handle)
            sys.unraisablehook = self._press_again

    def _handle(self, *_: object) -> None:
        if os.getpid() != self._pid:  # a fork that has yet to set a handler of its own
            os._exit(_INTERRUPTED)
        if self.exit_code is not None:
            os._exit(self.exit_code)
        self.was_pressed = True
        raise KeyboardInterrupt

    def _press_again(self, lost: "sys.UnraisableHookArgs") -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            import threading

            threading.Timer(_RETRY_S, os.kill, (self._pid, signal.SIGINT)).start()
        elif not self.was_pressed:  # Objects that were left half made may complain.
            self._report_unraisable(lost)


def _keep_stdout_for_json() -> None:
    """What a driver, a compiled library or a child process prints goes to standard error.

    Only forks inherit the new `sys.stdout`, and only on Linux is the receiver one.
    """
    if sys.platform == "linux" and sys.stderr:
        own = os.dup(1)
        os.dup2(2, 1)
        sys.stdout = os.fdopen(own, "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)


def main() -> None:
    ctrl_c = _CtrlC()
    # The matrices are small: BLAS threads would only spin. Child processes inherit this.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")  # after `>&-`
    if {"--json", "--jsonl"} & set(sys.argv):
        _keep_stdout_for_json()
    from testbed.cli.app import run

    code = 1
    try:
        try:
            ctrl_c.exit_code = None
            code = run(lambda: ctrl_c.was_pressed)
        finally:
            ctrl_c.exit_code = code = _INTERRUPTED if ctrl_c.was_pressed else code
    except BaseException:
        if not ctrl_c.was_pressed:
            raise
        ctrl_c.exit_code = code = _INTERRUPTED
    sys.exit(code)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from testbed.cli.app import app

    return app
