"""Impulse responses as one short text, so that settings can carry some hundreds of them."""

import base64

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError

_MAX_TAPS, _MAX_CHARACTERS = 64, 2**17
_PART = np.dtype("<f2")


def responses_text(rows: Array) -> str:
    """`TAPS:BASE64`, of I and Q of each tap in half precision, one response after the other."""
    parts = np.ascontiguousarray(rows, np.complex64).view(np.float32).astype(_PART)
    return f"{rows.shape[1]}:{base64.b64encode(parts.tobytes()).decode()}"


def read_responses(text: str) -> Array:
    """A row of taps for each."""
    taps, _, data = text.partition(":")
    try:
        if len(text) <= _MAX_CHARACTERS and 1 <= int(taps) <= _MAX_TAPS:
            parts = np.frombuffer(base64.b64decode(data, validate=True), _PART)
            if len(parts) and np.isfinite(parts).all():
                return parts.astype(float).view(complex).reshape(-1, int(taps))
    except ValueError:
        pass
    raise SettingError("these are not responses as channel.like writes them: remove the key.")
