"""A tally's inner state as JSON, so that a point can go on where it was interrupted.

Unlike a pickle, reading it imports nothing and runs no constructor: it only fills in the fields of
the project's own classes for waveforms, results and statistics.
"""

import sys
from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_OWN_MODULES = ("testbed.waveform.", "testbed.receiver.", "testbed.experiments.sweep.statistics.")
_SEQUENCES: dict[str, Any] = {x.__name__: x for x in (list, tuple, set, frozenset)}
_MAPPINGS: dict[str, Any] = {x.__name__: x for x in (dict, Counter)}
_FACTORIES = {x.__name__: x for x in (int, float, complex, list, dict)}


def to_state(value: Any) -> Any:
    """Plain values stay as they are. All else becomes a list that starts with its kind."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is complex:
        return ["complex", value.real, value.imag]
    if isinstance(value, np.ndarray | np.generic):
        name = "array" if isinstance(value, np.ndarray) else "scalar"
        dtype = to_state(dtype_to_descr(value.dtype))
        return [name, dtype, list(value.shape), value.tobytes().hex()]
    if kind is bytes:
        return ["bytes", value.hex()]
    if kind in _SEQUENCES.values():
        return [kind.__name__, *map(to_state, value)]
    if kind in _MAPPINGS.values():
        return [kind.__name__, to_state(list(value.items()))]
    if kind is defaultdict:
        return ["defaultdict", _name_of(value.default_factory), to_state(dict(value))]
    if kind is deque:
        return ["deque", value.maxlen, to_state(list(value))]
    if isinstance(value, tuple):
        return ["named", _name_of(kind), to_state(tuple(value))]
    slots = [name for base in kind.__mro__ for name in getattr(base, "__slots__", ())]
    fields = {name: getattr(value, name) for name in slots if hasattr(value, name)}
    return ["object", _name_of(kind), to_state(fields | getattr(value, "__dict__", {}))]


def from_state(state: Any) -> Any:
    """Raises ValueError, TypeError, LookupError or AttributeError if it is not such a state."""
    match state:
        case None | bool() | int() | float() | str():
            return state
        case ["complex", real, imag]:
            return complex(real, imag)
        case ["array" | "scalar" as kind, dtype, shape, digits]:
            array = np.frombuffer(bytearray.fromhex(digits), descr_to_dtype(from_state(dtype)))
            return array.reshape(shape) if kind == "array" else array[0]
        case ["bytes", digits]:
            return bytes.fromhex(digits)
        case [kind, *items] if kind in _SEQUENCES:
            return _SEQUENCES[kind](map(from_state, items))
        case [kind, items] if kind in _MAPPINGS:
            return _MAPPINGS[kind](dict(from_state(items)))
        case ["defaultdict", factory, items]:
            return defaultdict(_find(factory), from_state(items))
        case ["deque", most, items]:
            return deque(from_state(items), most)
        case ["named", name, items]:
            return tuple.__new__(_find(name), from_state(items))
        case ["object", name, fields]:
            value = object.__new__(_find(name))
            for field, content in from_state(fields).items():
                object.__setattr__(value, field, content)
            return value
    raise ValueError("This is not a tally's state.")


def _name_of(kind: Any) -> str:
    name = f"{kind.__module__}:{kind.__name__}".removeprefix("builtins:")
    _find(name)  # so that nothing is saved that could not be read
    return name


def _find(name: str) -> Any:
    if name in _FACTORIES:
        return _FACTORIES[name]
    module, _, member = name.partition(":")
    found = vars(sys.modules[module])[member] if module.startswith(_OWN_MODULES) else None
    if getattr(found, "__module__", None) != module:
        raise TypeError(f"A tally cannot hold {name}.")
    return found
