"""Move samples between a stream and a grid, by 16 by 16 transposes in vector registers."""

from typing import Any

from numba import types
from numba.core import cgutils

from testbed.kernels.lanes import FLOATS, LANES, LANES_TYPE, intrinsic, join_parts, shuffle
from testbed.kernels.memory import holds, row_pointer
from testbed.kernels.structs import field

TILE_ROWS = LANES // 2
"""Complex samples per lane that one call moves."""


def _orders(bit: int) -> tuple[list[int], list[int]]:
    """Of the elements of two vectors: those with this bit of their index clear, and set."""
    low = [n if n & bit == 0 else LANES + n - bit for n in range(LANES)]
    return low, [n + bit for n in low]


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    # Each round swaps one bit of the vector's index with that bit of the element's index.
    for bit in (1, 2, 4, 8):
        low, high = _orders(bit)
        vectors = [
            shuffle(builder, vectors[n & ~bit], vectors[n | bit], high if n & bit else low)
            for n in range(LANES)
        ]
    return vectors


def _totals(builder: Any, vectors: list[Any]) -> Any:
    for bit in (8, 4, 2, 1):
        vectors = [
            builder.fadd(*(shuffle(builder, vectors[n], vectors[n + bit], x) for x in _orders(bit)))
            for n in range(bit)
        ]
    return vectors[0]


@intrinsic
def sixteen_totals(_: Any, grid: Any, block: Any, row: Any) -> Any:
    """In lane n, the total of row + n. That is three times faster than `total` on each."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = row_pointer(context, builder, signature, values, FLOATS)
        parts = [builder.load(cgutils.gep(builder, first, n), align=4) for n in range(2 * LANES)]
        return join_parts(builder, (_totals(builder, parts[::2]), _totals(builder, parts[1::2])))

    return (LANES_TYPE(grid, block, row), generate) if holds(grid, types.float32, 3) else None


def _runs(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Vector pointers to samples[starts[lane] + offset], from an intrinsic's first arguments."""
    samples, starts = (
        field(context, builder, signature.args[n], values[n], "data") for n in (0, 1)
    )
    samples = builder.gep(samples, [values[2]])
    firsts = (builder.load(cgutils.gep(builder, starts, lane)) for lane in range(LANES))
    return [builder.bitcast(builder.gep(samples, [first]), FLOATS.as_pointer()) for first in firsts]


def _is_stream(samples: Any, starts: Any) -> bool:
    return holds(samples, types.complex64, 1) and holds(starts, types.int64, 1)


@intrinsic
def gather_tile(_: Any, samples: Any, starts: Any, offset: Any) -> Any:
    """Eight Lanes: in the nth, each lane holds samples[starts[lane] + offset + n]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        runs = _runs(context, builder, signature, values)
        parts = _transpose(builder, [builder.load(run, align=4) for run in runs])
        rows = [join_parts(builder, pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        return context.make_tuple(builder, signature.return_type, rows)

    if _is_stream(samples, starts):
        return types.UniTuple(LANES_TYPE, TILE_ROWS)(samples, starts, types.int64), generate
    return None


@intrinsic
def scatter_tile(_: Any, samples: Any, starts: Any, offset: Any, grid: Any, row: Any) -> Any:
    """The reverse, from a grid's first block. Where lanes overlap, the lowest wins."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = field(context, builder, signature.args[3], values[3], "data")
        first = builder.add(values[4], values[4])
        tile = builder.gep(builder.bitcast(data, FLOATS.as_pointer()), [first])
        parts = [builder.load(cgutils.gep(builder, tile, n), align=4) for n in range(LANES)]
        runs = _runs(context, builder, signature, values)
        for vector, run in zip(_transpose(builder, parts)[::-1], runs[::-1], strict=True):
            builder.store(vector, run, align=4)

    if _is_stream(samples, starts) and holds(grid, types.float32, 3):
        return types.void(samples, starts, types.int64, grid, types.int64), generate
    return None
