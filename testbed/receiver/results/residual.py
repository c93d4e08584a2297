"""What the bursts of a run have in common in their residuals: how strong it is, and where.

These are the link's figures that need no name for a flaw. docs/link.md defines each.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.receiver.link.readings import NOISE_FLOOR
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.roles import REFERENCE, ROLES

_SUMMED = ("idle_noise", "payload_noise", "pilot_bias", "pilot_rad2", "reference_rad")
_SURVEYED = ("by_frequency", "by_time", "times", "training_time", "own_slopes", "slope_noise")
_FIGURES = (
    *("movement_db", "rounding_db", "idle_noise_db", "residual_db", "residual_peak_hz"),
    *("residual_peak_us", "level_change_db", "phase_change_rad", "change_until_us"),
    *("reference_error_rad", "pilot_excess_rad2", "pilot_excess_error_rad2"),
)
# The two training symbols leave at most half the noise variance in the channel estimate.
_MOST_TRAINING_ERROR = 0.5
# The residual has a place if it is this many times stronger there than in the median.
_STANDS_OUT = 2.0
# The chance of taking what is random for a finding. A live run is looked at many times.
_FALSE_ALARM = 1e-4
_LEAST_COURSE = 0.01


def residual_sums(readings: Array) -> dict[str, Any]:
    """Of bursts of one kind."""
    surveyed = readings[(readings["surveyed_samples"] > 0) & (readings["slope_noise"] > 0)]
    on_pilots = readings["pilot_bias"].astype(float) + readings["pilot_scatter"]
    sums = {name: readings[name].sum(dtype=float) for name in _SUMMED}
    sums |= {name: surveyed[name].sum(axis=0, dtype=float) for name in _SURVEYED}
    for name in ("levels", "phases"):
        courses = surveyed[name].astype(float)
        sums[name], sums[f"{name}_squares"] = courses.sum(axis=0), np.square(courses).sum()
    moved = (surveyed["own_slopes"] - surveyed["slope_noise"]) / surveyed["symbols"]
    return sums | {
        "examined": len(readings),
        "quiet_noise": readings["training_noise"].sum(dtype=float),
        "on_pilots": on_pilots.sum(),
        "on_pilots_squares": on_pilots @ on_pilots,
        "profiles": len(surveyed),
        "movement": moved.sum(dtype=float),
        # The least step is now and then overrated, which a harmonic mean does not mind.
        "inverse_rounding": np.sum(1 / (surveyed["rounding"].astype(float) + 1e-30)),
    }


class _Course(NamedTuple):
    """What the level or the phase does in every burst alike, after the training."""

    power: float = 0.0
    change: float | None = None
    until_samples: float = 0.0


class _Means:
    """Of one kind of burst. Powers are per bin, against the signal's."""

    def __init__(self, sums: Mapping[str, Any], kind: str) -> None:
        self._sums, self._kind = sums, kind
        self.bursts, self.profiles = sums[f"{kind}_examined"], sums[f"{kind}_profiles"]

    def __getitem__(self, name: str) -> Any:
        is_of_all = name in (*_SUMMED, "on_pilots", "on_pilots_squares", "quiet_noise")
        return self._sums[f"{self._kind}_{name}"] / (self.bursts if is_of_all else self.profiles)

    @property
    def noise(self) -> float:
        """The least of three views, as the samples before a burst need not be idle."""
        views = [self["idle_noise"], self["quiet_noise"]]
        if self.profiles:
            views.append(_STANDS_OUT * _median(self["by_frequency"]))
        return max(min(views), NOISE_FLOOR)

    def course(self, name: str) -> _Course:
        """Of `levels`, as amplitudes against the training's, or of `phases`, less a steady CFO."""
        if self.profiles < 3:
            return _Course()
        mean, times = self[name], self["times"]
        by_chance = (self[f"{name}_squares"] - mean @ mean) / (self.profiles - 1)
        if mean @ mean < by_chance * _student(self.profiles) ** 2:
            return _Course()
        if name == "levels":
            power, mean = np.mean(np.expm1(mean / 2) ** 2), mean / 2
        else:
            late = slice(len(mean) // 2, None)
            slope = np.polyfit(times[late], mean[late], 1)[0] if np.ptp(times[late]) else 0.0
            power, mean = np.mean(mean**2), mean - slope * times
        change = mean[np.argmax(abs(mean))]
        if abs(change) < _LEAST_COURSE:
            return _Course()
        until = times[np.argmax(mean / change > 0.9)] + self["training_time"]
        return _Course(float(power), float(change), float(until))

    def peak(self, name: str) -> int | None:
        """Where a profile stands out."""
        if not self.profiles:
            return None
        profile = self[name]
        return int(np.argmax(profile)) if profile.max() > _STANDS_OUT * _median(profile) else None


def _student(count: float) -> float:
    """How many of its standard errors a mean of so many values must be away from 0."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(min(max(count - 1, 1), 1e6), 1 - _FALSE_ALARM))


def _median(profile: Array) -> float:
    return float(np.median(profile[profile > 0])) if profile.any() else 0.0


def _db(power: float) -> float:
    return 10 * math.log10(max(power, NOISE_FLOOR))


def residual_figures(sums: Mapping[str, Any], sample_rate_hz: float) -> dict[str, Any]:
    """Most have a value for each of `uw` and `cp` that has been measured."""
    kinds = {kind: _Means(sums, kind) for kind in ROLES if sums[f"{kind}_examined"]}
    levels, phases = (
        {k: x.course(name) for k, x in kinds.items()} for name in ("levels", "phases")
    )
    to_us = 1e6 / sample_rate_hz if sample_rate_hz else 0.0
    figures: dict[str, Any] = {"movement_db": _movement_db(sums), "rounding_db": None}
    for kind, means in kinds.items():
        level, phase = levels[kind], phases[kind]
        frequency, time = means.peak("by_frequency"), means.peak("by_time")
        course = max(level, phase, key=lambda x: x.power)
        own = {
            "idle_noise_db": _db(means.noise),
            "residual_db": _db(means["payload_noise"] + level.power + phase.power),
            "residual_peak_hz": None
            if frequency is None
            else float(np.fft.fftfreq(DFT_SIZE)[frequency] * sample_rate_hz),
            "residual_peak_us": None
            if time is None
            else float(means["times"][time] + means["training_time"]) * to_us,
            "level_change_db": level.change and 20 / math.log(10) * level.change,
            "phase_change_rad": phase.change,
            "change_until_us": course.change and course.until_samples * to_us,
            "reference_error_rad": float(means["reference_rad"]),
        }
        for name, value in (own | _pilot_excess(means, list(kinds.values()))).items():
            figures.setdefault(name, {})[kind] = value
    if (cp := kinds.get(REFERENCE)) and cp.profiles:
        rounding = 1 / cp["inverse_rounding"]
        if rounding > max(cp["payload_noise"] / 4, NOISE_FLOOR):
            figures["rounding_db"] = _db(rounding)
    return {name: figures.get(name) for name in _FIGURES}


def _pilot_excess(means: _Means, both: list[_Means]) -> dict[str, float | None]:
    """What the pilots' mean square error has beyond the noise's share, and the standard error.

    How much of the training's noise stays in the channel estimate depends on the channel. It is the
    same for both waveforms, so the lesser of their mean errors is put down to that.
    """
    noise = min(x.noise for x in both)
    from_training = min(_MOST_TRAINING_ERROR * noise, *(x["pilot_bias"] for x in both))
    total, to_rad2 = means["on_pilots"], means["pilot_rad2"]
    variance = max(means["on_pilots_squares"] - total**2, 0) / max(means.bursts - 1, 1)
    # A variance from few bursts is itself unsure, so the error is widened as Student's t widens it.
    widening = _student(means.bursts) / _student(math.inf)
    return {
        "pilot_excess_rad2": float((max(total, NOISE_FLOOR) - noise - from_training) * to_rad2),
        "pilot_excess_error_rad2": math.sqrt(variance) * widening * float(to_rad2),
    }


def _movement_db(sums: Mapping[str, Any]) -> float | None:
    """Of 802.11a bursts, in which no steady line can pass for a slope, as every bin is keyed."""
    count, slopes, noise, moved = (
        sums[f"cp_{name}"] + sums[f"wifi_{name}"]
        for name in ("profiles", "own_slopes", "slope_noise", "movement")
    )
    if not count or slopes < (1.3 + 1 / math.sqrt(count)) * max(noise, count * NOISE_FLOOR):
        return None
    return 10 * math.log10(moved / count) if moved > 0 else None
