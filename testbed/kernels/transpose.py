"""Move samples between a stream and a grid, by 16 by 16 transposes in vector registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from testbed.kernels.lanes import FLOATS, LANES, holds, intrinsic, shuffle

TILE_ROWS = LANES // 2
"""Complex samples per lane that one call moves."""


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    # Each round swaps one bit of the vector's index with that bit of the element's index.
    for bit in (1, 2, 4, 8):
        low = [n if n & bit == 0 else LANES + n - bit for n in range(LANES)]
        high = [n + bit for n in low]
        vectors = [
            shuffle(builder, vectors[n & ~bit], vectors[n | bit], high if n & bit else low)
            for n in range(LANES)
        ]
    return vectors


def _tile_mover(into_grid: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        grid, samples, starts = (
            context.make_array(signature.args[n])(context, builder, values[n]).data
            for n in (0, 2, 3)
        )
        as_vector = FLOATS.as_pointer()
        tile = builder.gep(builder.bitcast(grid, as_vector), [builder.add(values[1], values[1])])
        rows = [cgutils.gep(builder, tile, n) for n in range(LANES)]
        samples = builder.gep(samples, [values[4]])
        runs = [
            builder.bitcast(builder.gep(samples, [builder.load(start)]), as_vector)
            for start in (builder.gep(starts, [ir.IntType(64)(n)]) for n in range(LANES))
        ]
        sources, targets = (runs, rows) if into_grid else (rows, runs)
        vectors = _transpose(builder, [builder.load(source, align=4) for source in sources])
        for n in reversed(range(LANES)):
            builder.store(vectors[n], targets[n], align=4)

    def declare(_: Any, grid: Any, row: Any, samples: Any, starts: Any, offset: Any) -> Any:
        arrays = ((grid, types.float32, 3), (samples, types.complex64, 1), (starts, types.int64, 1))
        if all(holds(*array) for array in arrays):
            return types.void(grid, types.int64, samples, starts, types.int64), generate
        return None

    return intrinsic(declare)


gather_tile = _tile_mover(into_grid=True)
scatter_tile = _tile_mover(into_grid=False)
"""(grid, row, samples, starts, offset): eight rows of the grid's first block, from `row` on, are
samples[starts[lane] + offset:] in each lane. Where lanes overlap in a scatter, the lowest wins.
"""
