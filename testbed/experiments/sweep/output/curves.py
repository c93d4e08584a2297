"""Sorting a sweep's points into curves: one varied key along x, a series for each of the rest."""

import json
from typing import Any, NamedTuple

from testbed.experiments.sweep.output.naming import REFERENCE_KEY
from testbed.experiments.sweep.plan import Json
from testbed.experiments.sweep.statistics.targets import snr_key
from testbed.experiments.words import setting_words
from testbed.waveform.roles import REFERENCE


class Series(NamedTuple):
    label: str
    points: list[Json]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


class Layout:
    """`key` is None if nothing that could go along x was swept.

    Swept references share a series, in which each has a curve of its own.
    """

    def __init__(self, summary: Json, needs_snr: bool) -> None:
        swept = {key: values for key, values in summary["vary"].items() if len(values) > 1}
        ranks = {k: (sum(map(_is_number, x)) > 1, k != REFERENCE_KEY) for k, x in swept.items()}
        self.key = max(ranks, key=ranks.__getitem__, default=None)
        if needs_snr:
            self.key = snr_key(swept)
        self.is_snr = self.key is not None and self.key == snr_key(swept)
        self.values: list[Any] = swept.get(self.key, [])
        self.is_numeric = needs_snr or all(map(_is_number, self.values))
        others = [key for key in swept if key not in (self.key, REFERENCE_KEY)]
        series: dict[str, Series] = {}
        for point in summary["points"]:
            values = [point["values"][key] for key in others]
            label = ", ".join(map(setting_words, others, values))
            series.setdefault(json.dumps(values), Series(label, [])).points.append(point)
        self.series = list(series.values())

    def curves(self, points: list[Json], role: str) -> list[list[Json]]:
        """A series' points by reference. The other roles have those beside the first one alone."""
        if role != REFERENCE and self.key == REFERENCE_KEY:
            return [points]
        by_reference: dict[str | None, list[Json]] = {}
        for point in points:
            by_reference.setdefault(point["values"].get(REFERENCE_KEY), []).append(point)
        return list(by_reference.values())[: None if role == REFERENCE else 1]

    def position(self, point: Json) -> float:
        value = point["values"][self.key]
        return value if self.is_numeric else self.values.index(value)
