"""Find where the residual jumps within a burst.

Compression, phase noise and a long channel also leave some symbols worse than others, but each
symbol by its own chance. So a jump must stand out from how much this burst's symbols scatter.
"""

import math
from typing import NamedTuple

from testbed.kernels.jit import kernel
from testbed.kernels.phase import squared
from testbed.receiver.link.pairs import FIRST_IN_PAYLOAD, Pairs

# A stretch counts as loud or quiet if this many pairs in a row are.
_RUN = 5
# Each limit is a ratio to the quietest stretch, and the number of scatters that it must be as well.
_LOUD_RUN, _LOUD_RUN_SCATTERS = 2.0, 3.0
_SPIKE, _SPIKE_SCATTERS = 8.0, 5.0
_LARGE_SPIKE, _LARGE_SPIKE_SCATTERS = 2.5, 4.0
_IN_TRAINING = 3.5
# Against the signal: from here on a spike is large, whatever the noise.
_LARGE = 0.1
# A step is at least 0.5 dB or 3.4°, and this many times the others' rms.
_LEAST_STEP, _STEP_OVER_RMS = 0.06, 6.0
_LEAST_OTHER_STEPS = 8


class Jump(NamedTuple):
    first: int
    last: int
    """The pairs that it spans, or -1 if there is none."""
    size: float
    """Its power against the signal's."""
    is_step: bool
    """Whether it is only in the level or the phase."""


class Stretches(NamedTuple):
    """Variances per bin."""

    quiet: float
    """The worst pair of the quietest stretch."""
    loud: float
    """The best pair of the loudest."""
    peak: float


@kernel
def measure_stretches(pairs: Pairs) -> Stretches:
    noises, count = pairs.noises, len(pairs.noises)
    run, quiet, loud, peak = min(_RUN, max(count // 3, 1)), math.inf, 0.0, 0.0
    for first in range(count - run + 1):
        most = least = noises[first]
        for n in range(first + 1, first + run):
            most, least = max(most, noises[n]), min(least, noises[n])
        quiet, loud, peak = min(quiet, most), max(loud, least), max(peak, most)
    return Stretches(quiet, loud, peak)


@kernel
def find_jump(pairs: Pairs, stretches: Stretches, level: float, floor: float, lag: float) -> Jump:
    """The burst itself may leave up to `floor`. Pair 1 spans `lag` symbols."""
    noises, count = pairs.noises, len(pairs.noises)
    quiet, loud, peak = stretches
    if quiet > _LARGE * level and quiet > _LARGE_SPIKE * noises[0]:
        quiet = noises[0]  # only the training was spared
    quiet = max(quiet, floor)
    if peak > _LOUD_RUN * quiet:
        scatter = _scatter(pairs, count, floor)
        is_found = peak > quiet * max(_SPIKE, math.exp(_SPIKE_SCATTERS * scatter))
        if count >= 3 * _RUN:
            is_found |= loud > quiet * max(_LOUD_RUN, math.exp(_LOUD_RUN_SCATTERS * scatter))
            # All estimators lean on the training, so less will do there if all else is noise.
            is_found |= quiet > _IN_TRAINING * floor and noises[0] > quiet * max(
                _IN_TRAINING, math.exp(_SPIKE_SCATTERS * scatter)
            )
            is_found |= peak > max(
                _LARGE * level, quiet * max(_LARGE_SPIKE, math.exp(_LARGE_SPIKE_SCATTERS * scatter))
            )
        if is_found:
            first, last, halfway = count, 0, math.sqrt(peak * quiet)
            for n in range(count):
                if noises[n] > halfway:
                    first, last = min(first, n), n
            return Jump(first, last, peak / level, False)
    return _find_step(pairs, count, lag)


@kernel
def _scatter(pairs: Pairs, count: int, floor: float) -> float:
    """The mean log ratio of pairs that share no symbol. It is capped, so that jumps add little."""
    summed = 0.0
    for n in range(2, count):
        summed += min(abs(math.log((pairs.noises[n] + floor) / (pairs.noises[n - 2] + floor))), 1.0)
    return summed / (count - 2) if count > 2 else 1.0


@kernel
def _find_step(pairs: Pairs, count: int, lag: float) -> Jump:
    """A step within a symbol falls on two pairs, so each is taken with the next."""
    steps, at, most = pairs.steps, 0, 0.0
    for n in range(FIRST_IN_PAYLOAD - 1, count):
        size = squared(steps[n] + steps[n + 1] if n + 1 < count else steps[n])
        if size > most:
            at, most = n, size
    if most < _LEAST_STEP**2:
        return Jump(-1, -1, 0.0, False)
    others, summed = 0, 0.0
    for n in range(FIRST_IN_PAYLOAD, count - 1):
        if abs(n - at) > 2:
            others, summed = others + 1, summed + squared(steps[n] + steps[n + 1])
    # The training lies further before the payload, so a fade or phase noise goes further there.
    reach = max(lag / 2, 1.0) if at < FIRST_IN_PAYLOAD else 1.0
    if others < _LEAST_OTHER_STEPS or most * others < (_STEP_OVER_RMS * reach) ** 2 * summed:
        return Jump(-1, -1, 0.0, False)
    return Jump(at, min(at + 1, count - 1), most, True)
