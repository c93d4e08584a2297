"""The terms with which the flaws of a burst are fitted, and what they are fitted to."""

from typing import NamedTuple

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.receiver.link.demodulate import Sync
from testbed.receiver.link.flaws import FIRST_TONE, MAX_LINES

# The stack: the residual, both images, DC and leakage, then two terms for each tone.
RESIDUAL, TX_IMAGE, RX_IMAGE, FIRST_LINE = range(4)
MAX_TERMS = FIRST_LINE + 2 * MAX_LINES - FIRST_TONE


class Aligned(NamedTuple):
    """A burst as it stands with the flaws known so far undone."""

    sync: Sync
    spectra: Array
    phases: Array
    """Of each payload symbol."""
    level: float
    """The mean of |H|²."""


@kernel
def first_term(line: int) -> int:
    return FIRST_LINE + max(line, 2 * line - FIRST_TONE)
