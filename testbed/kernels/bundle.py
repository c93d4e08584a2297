"""Named, read-only values that kernels take as one argument.

A tuple of twenty arrays would be taken apart at every call, which is slow to compile and to run.
A bundle is a single reference, and a kernel reads its fields by name.
"""

from typing import Any, TypeVar, cast

from numba import types
from numba.experimental import structref

from testbed.kernels.jit import kernel
from testbed.kernels.lanes import intrinsic

Fields = TypeVar("Fields", bound=tuple)


_new: Any = structref.new


@structref.register
class _BundleType(types.StructRef):
    pass


class _Bundle(structref.StructRefProxy):
    pass


structref.define_boxing(_BundleType, _Bundle)


def bundle(fields: Fields) -> Fields:
    """From a NamedTuple. Only kernels can read the result."""
    return cast(Fields, _bundle(fields))


@intrinsic
def _allocate(_: Any, fields: Any) -> Any:
    kind = _BundleType(list(zip(fields.fields, fields.types, strict=True)))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = context.compile_internal(builder, lambda _: _new(kind), signature, values)
        for index, (name, member) in enumerate(kind.field_dict.items()):
            assign = context.get_setattr(name, types.void(kind, member))
            assign(builder, (made, builder.extract_value(values[0], index)))
        return made

    return kind(fields), generate


@kernel
def _bundle(fields: tuple) -> Any:
    return _allocate(fields)
