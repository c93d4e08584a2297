"""The tones that bursts have in common."""

from dataclasses import dataclass
from math import log10
from typing import Any

import numpy as np

from testbed.arrays import Array

# In cycles per sample: a twentieth of a subcarrier spacing.
_SAME_TONE = 1 / 1280
_MAX_KEPT = 32
# Shorter bursts find only strong tones, so they do not count against a weak one.
_LEAST_SYMBOLS = 12


@dataclass
class _Tone:
    """Sums over the bursts that found it."""

    bursts: int
    cycles_per_sample: float
    hertz: float
    power: float

    @property
    def level_dbc(self) -> float:
        return 10 * log10(self.power / self.bursts)

    def is_same(self, other: "_Tone") -> bool:
        apart = self.cycles_per_sample / self.bursts - other.cycles_per_sample / other.bursts
        return abs(apart) < _SAME_TONE


class Tones:
    def __init__(self) -> None:
        self._tones: list[_Tone] = []
        self._bursts = self._long_bursts = 0

    def add(self, readings: Array) -> None:
        self._bursts += len(readings)
        self._long_bursts += int(np.count_nonzero(readings["symbols"] >= _LEAST_SYMBOLS))
        rows, columns = np.nonzero(readings["tone_powers"])
        cycles = readings["tone_frequencies"][rows, columns].astype(float)
        cycles[cycles < _SAME_TONE - 0.5] += 1  # half the sample rate is one frequency
        order = np.argsort(cycles)
        values = np.array(
            [
                cycles,
                cycles * readings["sample_rate_hz"][rows],
                readings["tone_powers"][rows, columns],
            ]
        )[:, order]
        for group in np.split(values, 1 + np.flatnonzero(np.diff(values[0]) > _SAME_TONE), axis=1):
            if group.size:
                self._join(_Tone(group.shape[1], *group.sum(axis=1).tolist()))

    def merge(self, other: "Tones") -> None:
        self._bursts += other._bursts
        self._long_bursts += other._long_bursts
        for tone in other._tones:
            self._join(_Tone(**vars(tone)))

    def _join(self, new: _Tone) -> None:
        for tone in self._tones:
            if tone.is_same(new):
                for name, value in vars(new).items():
                    setattr(tone, name, getattr(tone, name) + value)
                return
        if len(self._tones) == _MAX_KEPT:
            self._tones.remove(min(self._tones, key=lambda tone: tone.bursts))
        self._tones.append(new)

    def _steady(self, least_share: float) -> list[_Tone]:
        """Those that more than this share of the bursts found."""
        least = max(least_share * (self._long_bursts or self._bursts), self._bursts > 1)
        return [tone for tone in self._tones if tone.bursts > least]

    def strongest_missed_dbc(self, other: "Tones", least_share: float) -> float | None:
        """Of the tones that most of these bursts found, and hardly any of the other's."""
        theirs = other._steady(least_share / 2)
        missed = [x for x in self._steady(1 - least_share) if not any(map(x.is_same, theirs))]
        return max((x.level_dbc for x in missed if other._bursts), default=None)

    def to_json(self, least_share: float) -> list[dict[str, Any]]:
        """The strongest first."""
        found = [
            {"frequency_hz": tone.hertz / tone.bursts, "level_dbc": tone.level_dbc}
            for tone in self._steady(least_share)
        ]
        return sorted(found, key=lambda tone: -tone["level_dbc"])
