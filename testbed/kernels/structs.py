"""Numba's arrays as LLVM values. Its own helpers go through memory, which is slow to compile."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

WORD = ir.IntType(64)


def field(context: Any, builder: Any, kind: Any, array: Any, name: str, *index: int) -> Any:
    place = context.data_model_manager[kind].get_field_position(name)
    return builder.extract_value(array, [place, *index])


def without_owner(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    model = context.data_model_manager[kind]
    return model.set(
        builder, array, context.get_value_type(model.get_type("meminfo"))(None), "meminfo"
    )


def array_at(
    context: Any, builder: Any, kind: Any, address: Any, shape: list[Any], owner: Any = None
) -> Any:
    """C-contiguous. Without an owner, nothing counts the references to it."""
    model, item_bytes = context.data_model_manager[kind], item_size(context, kind)
    strides, count = [item_bytes], shape[-1]
    for length in reversed(shape[:-1]):
        strides.insert(0, builder.mul(item_bytes, count))
        count = builder.mul(count, length)
    fields = {
        "nitems": count,
        "itemsize": item_bytes,
        "data": builder.bitcast(address, context.get_value_type(model.get_type("data"))),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)
    for name, value in (fields if owner is None else fields | {"meminfo": owner}).items():
        array = model.set(builder, array, value, name)
    return array


def item_size(context: Any, kind: Any) -> Any:
    return WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
