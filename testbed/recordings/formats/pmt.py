"""GNU Radio's serialised values, after gnuradio-runtime/lib/pmt/pmt_serialize.cc."""

import struct
from typing import IO, Any

_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_CONSTANTS = {_TRUE: True, _FALSE: False, _NULL: None}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def _unpack(file: IO[bytes], layout: str) -> Any:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))[0]


def read_value(file: IO[bytes]) -> Any:
    """Lists, pairs, tuples and dictionaries become lists. Uniform vectors are passed over."""
    chain = []
    # A list is a chain of pairs. Later releases give those of a dictionary a tag of their own.
    while (tag := _unpack(file, "B")) in (_PAIR, _DICT):
        chain.append(read_value(file))
    last = _read_atom(file, tag)
    return last if not chain else chain if tag == _NULL else [*chain, last]


def _read_atom(file: IO[bytes], tag: int) -> Any:
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        return _unpack(file, _NUMBERS[tag])
    if tag == _SYMBOL:
        return file.read(_unpack(file, ">H")).decode(errors="replace")
    if tag in (_VECTOR, _TUPLE):
        return [read_value(file) for _ in range(_unpack(file, ">I"))]
    if tag == _UNIFORM and (kind := _unpack(file, "B") & 0x7F) < len(_UNIFORM_ITEM_BYTES):
        size = _unpack(file, ">I") * _UNIFORM_ITEM_BYTES[kind]
        file.seek(_unpack(file, "B") + size, 1)
        return None
    raise ValueError(f"a GNU Radio value of unknown type {tag}")


def read_dictionary(file: IO[bytes]) -> dict[str, Any]:
    """The entries that have a name and one value."""
    entries = read_value(file)
    pairs = (x for x in entries if isinstance(x, list)) if isinstance(entries, list) else ()
    return {x[0]: x[1] for x in pairs if len(x) == 2 and isinstance(x[0], str)}
