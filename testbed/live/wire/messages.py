"""The wire format of telemetry and control: a JSON object, then the bytes of its arrays."""

import json
import math
from typing import Any, NoReturn

import numpy as np

MESSAGE_VERSION = 1
MAX_COMMAND_BYTES = 2**16
MAX_TELEMETRY_BYTES = 2**23
_ARRAY_TYPES = ("<c8", "<f8", "<i8")


class MalformedMessage(ValueError):
    pass


def encode(message: dict[str, Any]) -> bytes:
    """An array becomes {"$array": [type, shape, offset]}, and its bytes follow a zero byte."""
    arrays: list[bytes] = []

    def place(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a message cannot hold a {type(value).__name__}")
        dtype = {"c": "<c8", "f": "<f8"}.get(value.dtype.kind, "<i8")
        offset = sum(map(len, arrays))
        arrays.append(np.asarray(value, dtype).tobytes())
        return {"$array": [dtype, value.shape, offset]}

    text = json.dumps({"version": MESSAGE_VERSION} | message, default=place, allow_nan=False)
    return b"".join([text.encode(), b"\0", *arrays]) if arrays else text.encode()


def decode(data: bytes, limit_bytes: int) -> dict[str, Any]:
    """Arrays are read-only views of `data`."""
    if len(data) > limit_bytes:
        raise MalformedMessage(f"the message has more than {limit_bytes} bytes")
    text, _, binary = data.partition(b"\0")

    def restore(entry: dict[str, Any]) -> Any:
        if "$array" not in entry:
            return entry
        dtype, shape, offset = entry["$array"]
        if dtype not in _ARRAY_TYPES or len(shape) > 2 or not all(map(_is_count, shape)):
            raise ValueError("no such array")
        return np.frombuffer(binary, dtype, math.prod(shape), offset).reshape(shape)

    try:
        message = json.loads(text.decode(), object_hook=restore, parse_constant=_refuse)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise MalformedMessage(str(error)) from None
    version = message.pop("version", None) if isinstance(message, dict) else None
    if type(version) is not int or version != MESSAGE_VERSION:
        raise MalformedMessage(f"the message is not of version {MESSAGE_VERSION}")
    return message


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not JSON")
