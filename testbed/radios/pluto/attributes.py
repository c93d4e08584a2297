"""The attributes of one IIO channel or device, with a refusal told from a lost connection."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from testbed.radios.checks import Span
from testbed.radios.protocol import RadioError
from testbed.radios.sharing import one_line

_REFUSALS = (
    *(errno.EINVAL, errno.ERANGE, errno.EDOM, errno.EFAULT, errno.EBUSY, errno.ENOENT),
    *(errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES, errno.EPERM),
)


def is_refusal(error: OSError) -> bool:
    """The device answered no, as opposed to not answering."""
    return error.errno in _REFUSALS


@contextmanager
def refusable(uri: str, key: str, value: object, hint: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_refusal(error):
            raise
        raise RadioError(f"{uri} refused {key} = {value} ({one_line(error)}).{hint}") from None


class Attributes:
    def __init__(self, uri: str, label: str, attributes: Mapping[str, Any]) -> None:
        self._uri, self._label, self._attributes = uri, label, attributes

    def __contains__(self, name: str) -> bool:
        return name in self._attributes

    def text(self, name: str) -> str:
        """Empty where the attribute is missing or cannot be read."""
        try:
            return str(self._attributes[name].value).strip() if name in self else ""
        except OSError as error:
            if not is_refusal(error):
                raise
            return ""

    def numbers(self, name: str) -> list[float]:
        """None where the attribute is missing or cannot be read."""
        return list(map(float, re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", self.text(name))))

    def read(self, name: str) -> float:
        if not (numbers := self.numbers(name)):
            raise OSError(errno.EPROTO, f"{name} is not a number")
        return numbers[0]

    def published_span(self, name: str) -> Span | None:
        """From `[low step high]`."""
        numbers = self.numbers(f"{name}_available")
        return (numbers[0], numbers[2]) if len(numbers) == 3 else None

    def write(self, name: str, value: object) -> None:
        with refusable(self._uri, f"{self._label} {name}", value):
            self._attributes[name].value = str(value)

    def change(self, name: str, value: int) -> bool:
        """Write only a new value, as some start a calibration. True if it was new."""
        differs = self.numbers(name)[:1] not in ([], [value])
        if differs:
            self.write(name, value)
        return differs
