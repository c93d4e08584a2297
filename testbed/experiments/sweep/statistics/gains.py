"""How many dB? The E_b/N_0 at which each waveform reaches an error rate, and the difference."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from testbed.arrays import Array
from testbed.experiments.sweep.plan import Json
from testbed.experiments.sweep.statistics.targets import MEASURES, Target, snr_key
from testbed.receiver.results.wording import titles
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT

_RESAMPLES = 2000
_MIN_GROUPS = 10
_MAX_FALL = 30


class _Crossing(NamedTuple):
    ebn0_db: float | None
    notes: list[str]
    resampled_db: Array | None = None
    widening: float = 1.0
    """For bursts that are alike: the larger of the two points between which the curve crosses."""


def find_gains(summary: Json, targets: Sequence[Target]) -> list[Json]:
    """One result for each target and each combination of the keys that do not set the SNR."""
    along = snr_key(summary["vary"])
    curves: dict[str, list[Json]] = {}
    for point in summary["points"] if along else ():
        others = {key: value for key, value in point["values"].items() if key != along}
        curves.setdefault(json.dumps(others), []).append(point)
    return [
        {"values": json.loads(others)} | find_gain(points, target)
        for target in targets
        for others, points in curves.items()
    ]


def find_gain(points: Sequence[Json], target: Target) -> Json:
    """The intervals are a bootstrap's, over groups of frames.

    Both waveforms and all points meet the same channels, so each resample takes the same groups
    for all of them. That pairing keeps the luck of the draws out of the difference.
    """
    weights = _resampling_weights(points)
    subject, reference = (_crossing(points, name, target, weights) for name in ROLES)
    names = titles(points[0] if points else {}, "short_title")
    notes = [note for note in subject.notes if note in reference.notes]
    for name, own, other in (
        (names[SUBJECT], subject, reference),
        (names[REFERENCE], reference, subject),
    ):
        notes += [f"{name}: {note}" for note in own.notes if note not in other.notes]
    result: Json = {"measure": target.measure, "target": target.rate}
    for name, found in ((SUBJECT, subject), (REFERENCE, reference)):
        ci95 = _widened(_interval(found.resampled_db, weights), found.ebn0_db, found.widening)
        result[name] = {"ebn0_db": found.ebn0_db, "ebn0_db_ci95": ci95}
    gain_db = ci95 = None
    if subject.ebn0_db is not None and reference.ebn0_db is not None:
        gain_db = reference.ebn0_db - subject.ebn0_db
        if subject.resampled_db is None or reference.resampled_db is None:
            notes.append("No interval: too few frames, or points saved without their groups.")
        else:
            with np.errstate(invalid="ignore"):
                ci95 = _interval(reference.resampled_db - subject.resampled_db, weights)
            ci95 = _widened(ci95, gain_db, max(subject.widening, reference.widening))
            if ci95 is None:
                notes.append("No interval: a crossing is too near an end. Widen the sweep.")
    return result | {"gain_db": gain_db, "gain_db_ci95": ci95, "notes": notes}


def _resampling_weights(points: Sequence[Json]) -> Array | None:
    """Resamples by groups: how often each is drawn. A short point fills only the first groups."""
    if not all("groups" in point for point in points):
        return None
    used = max(np.count_nonzero(x["sent"]) for point in points for x in point["groups"].values())
    if used < _MIN_GROUPS:
        return None
    return np.random.default_rng(0).multinomial(used, np.full(used, 1 / used), _RESAMPLES) * 1.0


def _interval(resampled: Array | None, weights: Array | None) -> list[float] | None:
    """Percentiles, widened as Student's t widens a normal interval. None if an end is open."""
    if resampled is None or weights is None:
        return None
    groups = weights.shape[1]
    tail = ndtr(math.sqrt(groups / (groups - 1)) * stdtrit(groups - 1, 0.025))
    rank = int(tail * len(resampled))
    low = np.sort(np.where(np.isnan(resampled), -np.inf, resampled))[rank]
    high = np.sort(np.where(np.isnan(resampled), np.inf, resampled))[-1 - rank]
    return [float(low), float(high)] if np.isfinite([low, high]).all() else None


def _widened(ci95: list[float] | None, value: float | None, factor: float) -> list[float] | None:
    if ci95 is None or value is None or factor == 1:
        return ci95
    return [value + factor * (end - value) for end in ci95]


def _interpolate(ebn0_db: Array, errors: Array, trials: Array, rate: float) -> Array:
    """Where each row first falls to `rate`, on a logarithmic scale. NaN if it does not cross."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Half an error stands in for none, which only a resample can bring here.
        excess = np.log(np.maximum(errors, 0.5) / trials / rate)
        after = np.argmax(excess <= 0, axis=1)
        high, low = (excess[np.arange(len(excess)), after + step] for step in (-1, 0))
        found = ebn0_db[after - 1] + (ebn0_db[after] - ebn0_db[after - 1]) * high / (high - low)
    return np.where(after > 0, found, np.nan)


def _crossing(
    points: Sequence[Json], waveform: str, target: Target, weights: Array | None
) -> _Crossing:
    measure = MEASURES[target.measure]
    usable = [p for p in points if p[waveform][measure.ebn0] is not None]
    usable = [p for p in usable if p[waveform][measure.trials]]
    points = sorted(usable, key=lambda point: point[waveform][measure.ebn0])
    ebn0_db, errors, trials = (
        np.array([point[waveform][name] for point in points], float)
        for name in (measure.ebn0, measure.errors, measure.trials)
    )
    rates = errors / trials
    if problem := _why_not_crossed(ebn0_db, rates, target.rate):
        return _Crossing(None, [problem])
    after = int(np.argmax(rates <= target.rate))
    found = float(_interpolate(ebn0_db, errors[None], trials[None], target.rate)[0])
    notes = _doubts(points[after - 1 : after + 1], waveform, target)
    if (rates[after:] > target.rate).any():
        notes.append("The curve rises above the target again. This is its first crossing.")
    if weights is None:
        return _Crossing(found, notes)

    def resampled(name: str) -> Array:
        counts = np.array([point["groups"][waveform][name] for point in points], float)
        return weights @ counts[:, : weights.shape[1]].T

    counts = resampled(measure.errors), resampled(measure.trials)
    widening = max(
        point["group_widening"][waveform][target.measure] if "group_widening" in point else 1
        for point in points[after - 1 : after + 1]
    )
    return _Crossing(found, notes, _interpolate(ebn0_db, *counts, target.rate), widening)


def _why_not_crossed(ebn0_db: Array, rates: Array, rate: float) -> str | None:
    if len(rates) < 2:
        return "The curve has fewer than two points."
    after = int(np.argmax(rates <= rate))
    if rates[after] > rate:
        return (
            f"The curve does not cross: it is still at {rates[-1]:.2g} at an Eb/N0 of "
            f"{ebn0_db[-1]:.1f} dB. Sweep to a higher SNR."
        )
    if after == 0:
        return (
            f"The curve does not cross: it is already at {rates[0]:.2g} at an Eb/N0 of "
            f"{ebn0_db[0]:.1f} dB. Sweep from a lower SNR."
        )
    if rates[after] == 0:
        return (
            f"The curve falls to no errors between an Eb/N0 of {ebn0_db[after - 1]:.1f} and "
            f"{ebn0_db[after]:.1f} dB. Use more --frames, --errors or smaller steps."
        )
    return None


def _doubts(around: Sequence[Json], waveform: str, target: Target) -> list[str]:
    """What the interval does not cover, at the two points between which the curve crosses."""
    before, after = (point[waveform] for point in around)
    notes = list(dict.fromkeys(x for point in around for x in point.get("notes", ())))
    caveats = (x for point in around for x in point.get("verdict", {}).get("caveats", ()))
    notes += {caveat["code"]: caveat["text"] for caveat in caveats}.values()
    if before[target.measure] > _MAX_FALL * after[target.measure]:
        notes.append(f"The rate falls over {_MAX_FALL}-fold within one step. Use smaller steps.")
    groups = around[1].get("groups", {}).get(waveform)
    if groups and np.count_nonzero(groups[MEASURES[target.measure].errors]) < _MIN_GROUPS:
        notes.append("Few bursts had errors just below the target. Use more --frames or --errors.")
    if target.measure != "fer" and before["missed"] > target.rate * before["sent"]:
        notes.append("Bursts were missed near the crossing, and the BER leaves them out.")
    return notes
