"""A log of the calls into the drivers and of their answers, for a bug report.

It is kept only while UWOFDM_EVIDENCE names a folder. A call is logged before it is made, so the
log also shows the one that hung or crashed.
"""

import os
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

EVIDENCE_VARIABLE = "UWOFDM_EVIDENCE"
CALLS_FILE = "driver-calls.txt"
_MOST_OF_A_KIND = 40
_LONGEST_TEXT = 400
_TIMEOUT_CODE = -1

_logged: Counter[str] = Counter()


def evidence_folder() -> Path | None:
    folder = os.environ.get(EVIDENCE_VARIABLE)
    return Path(folder) if folder else None


def _write(line: str) -> None:
    if folder := evidence_folder():
        now = time.time()
        stamp = f"{time.strftime('%H:%M:%S', time.gmtime(now))}.{int(now % 1 * 1e6):06d}"
        with suppress(OSError), (folder / CALLS_FILE).open("a", encoding="utf-8") as file:
            file.write(f"{stamp} {os.getpid()} {line}\n")


def _is_wanted(kind: str) -> bool:
    """Streaming repeats its calls without end, so only the first of each kind are kept."""
    _logged[kind] += 1
    if _logged[kind] == _MOST_OF_A_KIND + 1:
        _write(f"  {kind}: further ones are left out")
    return _logged[kind] <= _MOST_OF_A_KIND


def note(kind: str, text: str) -> None:
    """Log something other than a call."""
    if evidence_folder() and _is_wanted(kind):
        _write(f"  {kind}: {text[:_LONGEST_TEXT]}")


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<{len(value)} samples>"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_show, value))}]"[:_LONGEST_TEXT]
    if hasattr(value, "minimum"):
        return f"{value.minimum():.10g}..{value.maximum():.10g}"
    if hasattr(value, "timeNs"):
        return f"ret={value.ret} flags={value.flags} timeNs={value.timeNs}"
    if hasattr(value, "keys"):
        return repr(dict(value))[: 4 * _LONGEST_TEXT]
    is_plain = value is None or isinstance(value, str | int | float)
    return repr(value)[:_LONGEST_TEXT] if is_plain else f"<{type(value).__name__}>"


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a call and log it. Failures are kept even where successes no longer are."""
    if evidence_folder() is None:
        return function(*arguments)
    if wanted := _is_wanted(name):
        _write(f"> {name}({', '.join(map(_show, arguments))})")
    try:
        answer = function(*arguments)
    except Exception as error:
        if _is_wanted(f"{name} raising"):
            _write(f"< {name} raised {_show(str(error))}")
        raise
    code = getattr(answer, "ret", 0)
    if wanted or (code < _TIMEOUT_CODE and _is_wanted(f"{name} answering {code}")):
        _write(f"< {name} = {_show(answer)}")
    return answer


class _Traced:
    def __init__(self, target: Any, label: str) -> None:
        self._target, self._label = target, label

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._target, name)
        return lambda *arguments: call(f"{self._label}.{name}", method, *arguments)


def traced(target: Any, label: str) -> Any:
    """An object whose methods log their calls."""
    return target if evidence_folder() is None else _Traced(target, label)


def trace_iio(iio: ModuleType) -> None:
    """pyadi-iio makes calls of its own, so libiio's binding is wrapped beneath it."""
    if evidence_folder() is None or hasattr(iio.Buffer.push, "__wrapped__"):
        return

    def of_channel(attribute: Any) -> str:
        channel = attribute._channel
        device = iio._d_get_name(iio._channel_get_device(channel)).decode()
        way = "out" if iio._c_is_output(channel) else "in"
        return f"{device}/{way}_{iio._c_get_id(channel).decode()}_{attribute.name}"

    def of_device(attribute: Any) -> str:
        return f"{iio._d_get_name(attribute._device).decode()}/{attribute.name}"

    for kind, describe, names in (
        (iio.ChannelAttr, of_channel, ("_read", "_write")),
        (iio.DeviceAttr, of_device, ("_read", "_write")),
        (iio.DeviceDebugAttr, of_device, ("_read", "_write")),
        (iio.Device, lambda one: one.name, ("reg_read", "reg_write", "set_kernel_buffers_count")),
        (iio.Buffer, lambda _: "buffer", ("__init__", "refill", "push", "__del__")),
    ):
        for name in names:
            setattr(kind, name, _logging(getattr(kind, name), describe))


def _logging(method: Callable[..., Any], describe: Callable[[Any], str]) -> Callable[..., Any]:
    @wraps(method)
    def logged(self: Any, *arguments: Any, **keywords: Any) -> Any:
        name = f"{describe(self)}.{method.__name__.strip('_')}"
        return call(name, lambda *given: method(self, *given, **keywords), *arguments)

    return logged
