"""Named, read-only values that kernels take as one argument.

A tuple of twenty arrays would be taken apart at every call, which is slow to compile and to run,
and threads would fight over its reference counts. A bundle is one address: that of a table with
the values of its integers, and the addresses and shapes of its arrays.
"""

from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from testbed.kernels.structs import WORD, array_at

Fields = TypeVar("Fields", bound=tuple)


class _BundleType(types.Type):
    def __init__(self, title: str, members: tuple[tuple[str, Any, int], ...]) -> None:
        self.members = members
        """Each with its name, its type and its place in the table."""
        super().__init__(title)

    @property
    def key(self) -> Any:
        return self.name, self.members


_bundle_type = cache(_BundleType)  # numba holds its types only weakly


class _Bundle:
    __slots__ = ("_kept", "_numba_type_", "address")
    address: int

    def __init__(self, fields: Any) -> None:
        words: list[int] = []
        members = []
        for name, value in fields._asdict().items():
            kind = numba.typeof(value)
            members.append((name, kind, len(words)))
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous, name
                words += [value.ctypes.data, *value.shape]
            else:
                words.append(value.address if isinstance(value, _Bundle) else int(value))
        table = np.array(words, np.int64)
        self._kept, self.address = (fields, table), table.ctypes.data
        self._numba_type_ = _bundle_type(type(fields).__name__, tuple(members))


def bundle(fields: Fields) -> Fields:
    """From a NamedTuple of integers, arrays and bundles. Only kernels can read the result."""
    return cast(Fields, _Bundle(fields))


@register_model(_BundleType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, WORD.as_pointer())


@unbox(_BundleType)
def _unbox(_: Any, value: Any, context: Any) -> Any:
    number = context.pyapi.object_getattr_string(value, "address")
    address = context.pyapi.long_as_longlong(number)
    context.pyapi.decref(number)
    return NativeValue(context.builder.inttoptr(address, WORD.as_pointer()))


@infer_getattr
class _Members(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: Any, wanted: str) -> Any:  # type: ignore[override]
        return next((member for name, member, _ in kind.members if name == wanted), None)


@lower_getattr_generic(_BundleType)
def _read(context: Any, builder: Any, kind: Any, table: Any, wanted: str) -> Any:
    member, place = next((x, place) for name, x, place in kind.members if name == wanted)

    def word(index: int) -> Any:
        value = builder.load(cgutils.gep(builder, table, place + index))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(member, _BundleType):
        return builder.inttoptr(word(0), WORD.as_pointer())
    if not isinstance(member, types.Array):
        return context.cast(builder, word(0), types.int64, member)
    shape = [word(1 + axis) for axis in range(member.ndim)]
    return array_at(context, builder, member, builder.inttoptr(word(0), cgutils.voidptr_t), shape)
