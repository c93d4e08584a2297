"""From a candidate to a confirmed preamble: its start, carrier offset, DC and level.

Offsets are in radians per sample here.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, INVERSE, Dft, transform
from testbed.kernels.grid import get, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import largest_real, parts_max, power, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, phasor, squared, wrap
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.sync.detect import LTF_SEARCH, MAX_CUT, PERIOD, is_cut
from testbed.receiver.sync.repetition import lag_correlation, sample_mean
from testbed.waveform.preamble import (
    DFT_SIZE,
    FIRST_LTF_SYMBOL,
    LTF_SPECTRUM,
    STF_SAMPLES,
    STF_SPECTRUM,
)

# The STF shows the offset only up to a multiple of four spacings. One lane tries each multiple.
_SHIFTS = np.arange(-12, 13, 4)
_SHIFTED_LTFS = to_grid(np.array([np.roll(LTF_SPECTRUM, shift) for shift in _SHIFTS]))
_STF_TONES = np.flatnonzero(STF_SPECTRUM) // 4

# A burst starts within this many samples of its candidate window.
MAX_LEAD = DFT_SIZE
# A true LTF at 0 dB has 70 % of its energy within ten taps. Noise has 16 %, and reaches half in
# about one candidate of 100,000.
_CLUSTER_TAPS = 10
_MIN_CLUSTER_SHARE = 0.5
# A long channel passes instead with this share in 25 taps, which noise reaches more rarely still.
_MIN_WIDE_SHARE = 0.82
# The first path must stand clear of the strongest one's sidelobes (-13 dB) and of the noise.
_MIN_PATH_SHARE = 0.1
_MIN_PATH_OVER_NOISE = 6.0
# Samples at the head of a field that multipath and timing error may have spoiled.
_SETTLING = 16
# 1 - ρ between two periods of a whole STF is about that of the LTF. Where it is above this, plus so
# many times the LTF's, one of the two is missing or at another level.
_MIN_MISMATCH, _MISMATCH_OVER_NOISE = 0.15, 3


class Preamble(NamedTuple):
    start: int
    """-1 if there is none."""
    cfo_rad_per_sample: float
    dc: complex
    gain: float
    """What brings the subcarriers to about unit power."""


@kernel
def _refine(offset: float, correlation: complex) -> float:
    return offset + wrap(angle(correlation) - DFT_SIZE * offset) / DFT_SIZE


@kernel
def _delay_profiles(
    samples: Array, first: int, offset: float, gain: float, dft: Dft, result: Array
) -> None:
    """The LTF's impulse response in 128 samples, as a grid with one lane per shift."""
    scratch, levels = scratch_grid(1, DFT_SIZE), scratch_array(DFT_SIZE, np.float64)
    dc = sample_mean(samples, first - 128, 256)
    turn, step, second = gain + 0j, phasor(-offset), phasor(-offset * DFT_SIZE)
    for n in range(DFT_SIZE):
        folded = samples[first + n] - dc + (samples[first + DFT_SIZE + n] - dc) * second
        store(scratch, 0, n, folded * turn)
        turn *= step
    transform(dft, scratch, result, 0, FORWARD)

    # Cap the bins, so that a tone cannot outweigh the LTF.
    cap = math.inf
    for k in range(DFT_SIZE):
        levels[k] = squared(get(result, k, 0))
    for _ in range(2):
        energy = 0.0
        for k in range(DFT_SIZE):
            energy += min(levels[k], cap)
        cap = 5 * energy / DFT_SIZE
    for k in range(DFT_SIZE):
        weight = math.sqrt(cap / levels[k]) if levels[k] > cap else 1.0
        store(scratch, 0, k, load(result, 0, k) * load(_SHIFTED_LTFS, 0, k) * weight)
    transform(dft, scratch, result, 0, INVERSE)
    for n in range(DFT_SIZE):
        store(result, 0, n, power(load(result, 0, n)))


@kernel
def _first_path(profiles: Array) -> tuple[int, int]:
    """The lane with the most compact response and the tap of its first path, or -1 for none."""
    clusters, running, most = scratch_grid(1, DFT_SIZE + 1), splat(0.0), splat(0.0)
    for tap in range(_CLUSTER_TAPS):
        running += load(profiles, 0, tap)
    for tap in range(DFT_SIZE):
        store(clusters, 0, tap, running)
        most = parts_max(most, running)
        running += load(profiles, 0, (tap + _CLUSTER_TAPS) & 63) - load(profiles, 0, tap)
    store(clusters, 0, DFT_SIZE, most)
    lane, cluster_at, cluster = 0, 0, largest_real(most)
    while lane < len(_SHIFTS) - 1 and clusters[0, DFT_SIZE, lane] < cluster:
        lane += 1
    while cluster_at < DFT_SIZE - 1 and clusters[0, cluster_at, lane] < cluster:
        cluster_at += 1

    energy, wide, peak = 0.0, 0.0, cluster_at
    for tap in range(-_CLUSTER_TAPS // 2, DFT_SIZE - _CLUSTER_TAPS // 2):
        energy += profiles[0, (cluster_at + tap) & 63, lane]
        wide = energy if tap < 2 * _CLUSTER_TAPS else wide
    if not (cluster > _MIN_CLUSTER_SHARE * energy or wide > _MIN_WIDE_SHARE * energy):
        return -1, 0
    for tap in range(cluster_at, cluster_at + _CLUSTER_TAPS):
        if profiles[0, tap & 63, lane] > profiles[0, peak & 63, lane]:
            peak = tap
    noise = (energy - cluster) / (DFT_SIZE - _CLUSTER_TAPS)
    floor = max(_MIN_PATH_SHARE * profiles[0, peak & 63, lane], _MIN_PATH_OVER_NOISE * noise)
    for tap in range(peak - _CLUSTER_TAPS, peak):
        if profiles[0, tap & 63, lane] > floor:
            return lane, tap
    return lane, peak


@kernel
def estimate_dc(samples: Array, start: int, offset: float) -> complex:
    """From a whole STF."""
    return _dc_from(samples, start, _SETTLING, offset)


@kernel
def _dc_from(samples: Array, start: int, skipped: int, offset: float) -> complex:
    """Least squares on the STF less its first `skipped` samples, with its twelve tones free.

    A plain mean would be off by whatever the carrier offset moves onto 0 Hz. Where it moves a
    whole tone there, the samples before the burst have to serve.
    """
    count = STF_SAMPLES - skipped - _SETTLING
    first = start + skipped + _SETTLING // 2
    # Without the offset the STF has period 16, and DC becomes the tone `unit`.
    folded = scratch_array(2 * PERIOD, np.complex128)
    folded.fill(0)
    unit, step = 1 + 0j, phasor(-offset)
    for n in range(count):
        folded[n & 15] += samples[first + n] * unit
        folded[PERIOD + (n & 15)] += unit
        unit *= step
    match, weight = sample_mean(samples, first, count) * count, float(count)
    for tone in _STF_TONES:
        signal = tone_of_dc = 0j
        for n in range(PERIOD):
            turn = _PERIOD_TURNS[(tone * n) & 15]
            signal += folded[n] * turn
            tone_of_dc += folded[PERIOD + n] * turn
        match -= signal * tone_of_dc.conjugate() * (1 / count)
        weight -= squared(tone_of_dc) / count
    if weight < count / 4:
        return sample_mean(samples, start - _SETTLING - 128, 128)
    return match * (1 / weight)


_PERIOD_TURNS = np.exp(-2j * np.pi * np.arange(PERIOD) / PERIOD)


@kernel
def _ltf_repetition(samples: Array, start: int) -> tuple[complex, float, float]:
    """Where the LTF should be: the correlation at lag 64, |that at lag 16|², and the power."""
    first = start + STF_SAMPLES + 12
    long, level = lag_correlation(samples, first, 80, DFT_SIZE)
    return long, squared(lag_correlation(samples, first, 128, PERIOD)[0]), level


@kernel
def _cut_samples(samples: Array, start: int, long: complex) -> int:
    """How much of the STF's head is unlike its last period: a multiple of 16, and 0 if it is whole.

    `long` is the LTF's correlation, which shows the noise.
    """
    least = 1 - _MIN_MISMATCH - _MISMATCH_OVER_NOISE * (1 - math.sqrt(squared(long)))
    first, cut = start + _SETTLING // 2, 0
    for head in range(_SETTLING, MAX_CUT, PERIOD):
        alike = lag_correlation(samples, first + head, PERIOD, STF_SAMPLES - 2 * PERIOD - head)[0]
        if math.sqrt(squared(alike)) > least:
            break
        cut = head + PERIOD
    return cut


@kernel
def _stf_repetition(samples: Array, candidate: int, repeated: complex) -> tuple[complex, float]:
    """The correlation at lag 16 and the power. `repeated` is the LTF's correlation at lag 64."""
    whole = lag_correlation(samples, candidate, 128, PERIOD)
    if not is_cut(math.sqrt(squared(whole[0])), math.sqrt(squared(repeated))):
        return whole
    # What stands in place of the head would spoil the offset.
    end = lag_correlation(samples, candidate + MAX_CUT - PERIOD // 2, 2 * PERIOD, PERIOD)
    return end if squared(end[0]) > squared(whole[0]) else whole


@kernel
def acquire(samples: Array, candidate: int, dft: Dft) -> Preamble:
    first = candidate + LTF_SEARCH
    repeated = lag_correlation(samples, first, 64, DFT_SIZE)[0]
    short, level = _stf_repetition(samples, candidate, repeated)
    offset = _refine(angle(short) / PERIOD, repeated)
    profiles = scratch_grid(1, DFT_SIZE)
    _delay_profiles(samples, first, offset, 1 / math.sqrt(level), dft, profiles)
    lane, tap = _first_path(profiles)
    if lane < 0:
        return Preamble(-1, 0.0, 0j, 0.0)
    # The LTF gives the start only up to 64 samples: take the nearby one that leaves the better LTF.
    # From here on only `start` picks the samples, so the candidate's place has no effect.
    start = candidate - MAX_LEAD + (LTF_SEARCH + tap - FIRST_LTF_SYMBOL) % DFT_SIZE
    early, late = _ltf_repetition(samples, start), _ltf_repetition(samples, start + DFT_SIZE)
    if squared(late[0]) - late[1] > squared(early[0]) - early[1]:
        start += DFT_SIZE
        early = late
    long, tonal, level = early
    # An LTF repeats after 64 samples, unlike the training fields inside an 802.11n packet, and not
    # after 16, unlike a keyed tone.
    if squared(long) < max(squared(short) / 4, 1.5 * tonal):
        return Preamble(-1, 0.0, 0j, 0.0)
    offset += 2 * np.pi * _SHIFTS[lane] / DFT_SIZE
    cycles = np.rint((DFT_SIZE * offset - angle(long)) / (2 * np.pi))
    offset = (angle(long) + 2 * np.pi * cycles) / DFT_SIZE
    gain = math.sqrt(52 / level) / DFT_SIZE
    cut = _cut_samples(samples, start, long)
    if cut > 0:
        # The first period that passed may still lack a few samples.
        dc = _dc_from(samples, start, min(cut + PERIOD, MAX_CUT), offset)
        return Preamble(start, offset, dc, gain)
    return Preamble(start, offset, estimate_dc(samples, start, offset), gain)
