"""Intervals for frames that are alike, on made-up errors whose true means are known."""

import numpy as np
import pytest
from scipy import signal, stats

from testbed.receiver import Summary
from testbed.receiver.results.dependence import GroupSums
from tests.receiver.test_summary import burst, summarise

FRAMES = np.arange(640)
NUMBERS = {
    "fresh": FRAMES,
    "repeated": FRAMES % 32,
    "snapshots": (FRAMES + 11 * (FRAMES // 5) ** 2) % 32,
    "reloaded": FRAMES % 32 + FRAMES // 128 * (2**20 + 32),
}


def slow(rng, frames, count=640):
    """A first-order process of unit variance, which forgets in that many frames."""
    pole = np.exp(-1 / frames)
    start = [pole * rng.standard_normal()]
    return signal.lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.standard_normal(count), zi=start)[
        0
    ]


def made_up(rng, numbers, memory_frames=None):
    """Errors of UW and CP with the means 1 and 2, from the payload, noise and the channel."""
    _, payloads = np.unique(numbers, return_inverse=True)
    errors = 1 + 0.05 * rng.standard_normal((len(numbers), 2))[payloads]
    errors += 0.03 * rng.standard_normal(errors.shape)
    if memory_frames:
        errors += 0.1 * slow(rng, memory_frames)[:, None]
        errors[:, 1] += 0.03 * slow(rng, memory_frames)
    return errors * [1, 2]


def records_of(numbers, errors):
    rows = zip(numbers.tolist(), errors.tolist(), strict=True)
    return [burst(w, n, x) for n, pair in rows for w, x in zip(("uw", "cp"), pair, strict=True)]


@pytest.mark.parametrize(
    ("numbers", "memory_frames"),
    [
        *((name, None) for name in ("repeated", "snapshots", "reloaded")),
        *(("fresh", 5), ("fresh", 100), ("repeated", 30)),
    ],
)
def test_intervals_cover_where_frames_are_alike(numbers, memory_frames):
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        errors = made_up(rng, NUMBERS[numbers], memory_frames)
        summary = summarise(records_of(NUMBERS[numbers], errors))
        gain, uw = summary["cpe_gain"]["pilot"], summary["uw"]
        misses = abs(gain["db"] - 20 * np.log10(2)), abs(uw["cpe_mae_rad"]["pilot"] - 1)
        covered.append(np.less(misses, (gain["ci95_db"], uw["cpe_mae_ci95_rad"]["pilot"])))
    assert np.mean(covered, axis=0).min() >= 0.9


def test_repeats_have_the_interval_of_their_32_means():
    numbers = NUMBERS["repeated"]
    errors = made_up(np.random.default_rng(1), numbers)
    summary = summarise(records_of(numbers, errors))
    half_width = stats.t.ppf(0.975, 31) * stats.sem(errors[:, 0].reshape(-1, 32).mean(axis=0))
    assert summary["uw"]["cpe_mae_ci95_rad"]["pilot"] == pytest.approx(half_width)
    assert 30 <= summary["cpe_gain"]["pilot"]["independent_frames"] <= 50


def test_400_independent_frames_nearly_always_keep_students_interval():
    rng = np.random.default_rng(2)
    runs = [records_of(FRAMES[:400], rng.gamma(2, size=(400, 2))) for _ in range(60)]
    counts = [summarise(x)["cpe_gain"]["pilot"]["independent_frames"] for x in runs]
    assert counts.count(400) >= 57


def test_one_frame_repeated_has_no_interval():
    summary = summarise(records_of(0 * FRAMES, made_up(np.random.default_rng(3), 0 * FRAMES)))
    gain = summary["cpe_gain"]["pilot"]
    assert (gain["ci95_db"], gain["frames"], gain["independent_frames"]) == (None, 640, 1)
    assert summary["uw"]["cpe_mae_ci95_rad"] == {"pilot": None}


def test_a_run_that_is_one_slope_has_an_interval_as_wide_as_the_slope():
    errors = made_up(np.random.default_rng(4), FRAMES) + np.linspace(0, 1, 640)[:, None]
    assert summarise(records_of(FRAMES, errors))["uw"]["cpe_mae_ci95_rad"]["pilot"] > 0.25


@pytest.mark.parametrize("numbers", NUMBERS)
def test_merged_summaries_have_the_interval_of_the_whole(numbers):
    records = records_of(NUMBERS[numbers], made_up(np.random.default_rng(5), NUMBERS[numbers], 20))
    merged = Summary()
    for first in range(0, len(records), 300):
        part = Summary()
        part.add(records[first : first + 300])
        merged.merge(part)
    found, whole = (x["cpe_gain"]["pilot"] for x in (merged.to_json(), summarise(records)))
    assert found == pytest.approx(whole, rel=0.1)


def test_the_sums_stay_small_and_count_the_frames_that_differ():
    sums = GroupSums()
    for load in range(100):
        sums.add(np.arange(5000) % 32 + load * (2**20 + 32), np.ones(5000))
    assert (sums.count, sums.distinct) == (500_000, 3200)
    assert sum(np.size(x) for x in vars(sums).values()) < 400
