"""The DFT of sixteen columns at once, of any size: in-place passes of radix 8, 4 or a prime."""

from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.bundle import bundle
from testbed.kernels.grid import empty_grid
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import Lanes, add_product
from testbed.kernels.memory import load, store

FORWARD, INVERSE = 0, 1
_HALF_ROOT = 0.5**0.5


class Dft(NamedTuple):
    size: int
    radices: Array
    twiddles: Array
    """exp(-j2πn/size)."""
    order: Array
    """The bin that each row holds after the last pass, for FORWARD and for INVERSE."""


@cache
def plan_dft(size: int) -> Dft:
    radices, rest = [], size
    for radix in (8, 4, *range(2, size + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    bins = np.arange(size).reshape(radices[::-1]).T.ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return bundle(Dft(size, np.array(radices), twiddles, np.array([bins, -bins % size])))


@kernel
def transform(dft: Dft, scratch: Array, result: Array, block: int, direction: int) -> None:
    """The DFT of the first block of `scratch`, which it overwrites, into `result[block]`.

    Neither direction is normalised.
    """
    size, twiddles, order = dft.size, dft.twiddles, dft.order[direction]
    length = size
    for radix in dft.radices:
        span, step = length // radix, size // length
        if radix == 8 and span == 1:
            for first in range(0, size, 8):
                eight = _dft8(scratch, first, 1)
                for k in range(8):
                    store(result, block, order[first + k], eight[k])
            return
        terms = scratch if radix in (4, 8) else empty_grid(1, radix)
        for first in range(0, size, length):
            for n in range(span):
                row = first + n
                if radix == 8:
                    eight = _dft8(scratch, row, span)
                    store(scratch, 0, row, eight[0])
                    for k in range(1, 8):
                        store(scratch, 0, row + span * k, eight[k] * twiddles[step * n * k])
                elif radix == 4:
                    four = _dft4(scratch, row, span)
                    for k in range(4):
                        store(scratch, 0, row + span * k, four[k] * twiddles[step * n * k])
                else:
                    for k in range(radix):
                        store(terms, 0, k, load(scratch, 0, row + span * k))
                    for k in range(radix):
                        value = _dft_bin(terms, twiddles, step * span * k)
                        store(scratch, 0, row + span * k, value * twiddles[step * n * k])
        length = span
    for row in range(size):
        store(result, block, order[row], load(scratch, 0, row))


@inlined
def _dft_bin(terms: Array, twiddles: Array, step: int) -> Lanes:
    value, index = load(terms, 0, 0), 0
    for n in range(1, terms.shape[1]):
        index += step if index + step < len(twiddles) else step - len(twiddles)
        value = add_product(value, load(terms, 0, n), twiddles[index])
    return value


@inlined
def _dft4(grid: Array, row: int, span: int) -> tuple:
    a, b = load(grid, 0, row), load(grid, 0, row + span)
    c, d = load(grid, 0, row + 2 * span), load(grid, 0, row + 3 * span)
    turned = (b - d) * 1j
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@inlined
def _dft8(grid: Array, row: int, span: int) -> tuple:
    a, b, c, d = _dft4(grid, row, 2 * span)
    e, f, g, h = _dft4(grid, row + span, 2 * span)
    f, g, h = (f - f * 1j) * _HALF_ROOT, g * -1j, (h + h * 1j) * -_HALF_ROOT
    return a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h
