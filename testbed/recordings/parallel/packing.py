"""Records as columns, which pass between our own processes far faster than one by one."""

import pickle
from dataclasses import fields
from functools import lru_cache
from io import BytesIO
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from testbed.receiver.link.readings import READING
from testbed.receiver.results.record import BurstRecord
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.numerology import Numerology

_FIELDS = tuple(entry.name for entry in fields(BurstRecord))
_values = attrgetter(*_FIELDS)


def pack(records: list[BurstRecord]) -> bytes:
    """Arrays travel end to end. Their own columns say only which of them each burst has."""
    plain: dict[str, Any] = dict.fromkeys(_FIELDS, ())
    plain.update(zip(_FIELDS, zip(*map(_values, records), strict=True), strict=False))
    phases = [x for x in plain["cpe_reference_rad"] if x is not None]
    phases += [x for estimates in plain["cpe_rad"] for x in estimates.values()]
    readings = b"".join([x.tobytes() for x in plain["reading"] if x is not None])
    plain["cpe_rad"] = list(map(tuple, plain["cpe_rad"]))
    for name in ("cpe_reference_rad", "reading"):
        plain[name] = [x is not None for x in plain[name]]
    joined = np.concatenate([np.empty(0), *phases], casting="no")
    return pickled((plain, joined, list(map(len, phases)), readings))


def unpack(packed: bytes) -> list[BurstRecord]:
    plain, joined, lengths, octets = pickle.loads(packed)
    phases = iter([joined[start:end] for start, end in pairwise([0, *accumulate(lengths)])])
    readings = iter(np.frombuffer(octets, READING))
    for name, arrays in (("cpe_reference_rad", phases), ("reading", readings)):
        plain[name] = [next(arrays) if exists else None for exists in plain[name]]
    plain["cpe_rad"] = [{name: next(phases) for name in names} for names in plain["cpe_rad"]]
    return list(map(BurstRecord, *plain.values()))


@lru_cache(64)
def _built(kind: type, *values: Any) -> Any:
    return kind(*values)


class Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """These are built anew: what they cache is large, and rates are compared by identity."""
        if isinstance(value, FrameFormat | Numerology):
            return _built, (type(value), *[getattr(value, entry.name) for entry in fields(value)])
        return NotImplemented


def pickled(value: object) -> bytes:
    content = BytesIO()
    Pickler(content, pickle.HIGHEST_PROTOCOL).dump(value)
    return content.getvalue()
