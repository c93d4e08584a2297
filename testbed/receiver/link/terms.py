"""The terms with which the flaws of a burst are fitted, and what they are fitted to."""

from typing import NamedTuple

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.receiver.link.demodulate import Sync
from testbed.receiver.link.flaws import FIRST_TONE, MAX_LINES, Flaws
from testbed.receiver.link.image_shapes import SHAPES

# The stack: the residual and both images; if they depend on frequency, the shapes of the
# transmitter's and the receiver's in turn; DC and leakage; then two terms for each tone.
RESIDUAL, TX_IMAGE, RX_IMAGE, FIRST_SHAPE = range(4)
MAX_TERMS = FIRST_SHAPE + 2 * SHAPES + 2 * MAX_LINES - FIRST_TONE


class Aligned(NamedTuple):
    """A burst as it stands with the flaws known so far undone."""

    sync: Sync
    spectra: Array
    phases: Array
    """Of each payload symbol."""
    level: float
    """The mean of |H|²."""


@kernel
def first_term(flaws: Flaws, line: int) -> int:
    return FIRST_SHAPE + 2 * SHAPES * flaws.is_shaped + max(line, 2 * line - FIRST_TONE)
