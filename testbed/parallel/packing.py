"""How values pass between our own forked processes."""

import pickle
from dataclasses import fields
from functools import lru_cache
from io import BytesIO
from itertools import starmap
from operator import attrgetter
from typing import Any

from testbed.receiver.results.sheets import Burst
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.numerology import Numerology

_values = attrgetter(*(entry.name for entry in fields(Burst)))


def pack(bursts: list[Burst]) -> list[tuple]:
    """Plain tuples travel several times faster than objects."""
    return list(map(_values, bursts))


def unpack(packed: list[tuple]) -> list[Burst]:
    return list(starmap(Burst, packed))


@lru_cache(64)
def _built(kind: type, *values: Any) -> Any:
    return kind(*values)


def _by_fields(value: Any) -> tuple:
    return _built, (type(value), *[getattr(value, entry.name) for entry in fields(value)])


class Pickler(pickle.Pickler):
    # These are built anew: what they cache is large, and rates are compared by identity.
    dispatch_table = dict.fromkeys((FrameFormat, Numerology), _by_fields)


def pickled(value: object) -> bytes:
    content = BytesIO()
    Pickler(content, pickle.HIGHEST_PROTOCOL).dump(value)
    return content.getvalue()
