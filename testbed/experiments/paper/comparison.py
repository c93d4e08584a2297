"""The table of our values beside the published ones."""

from dataclasses import dataclass

import numpy as np

from testbed.experiments.paper.values import PAPER_GENERATORS, WORDS, Values


@dataclass(frozen=True)
class Row:
    item: str
    ours: float
    published: float | None


def compare(ours: Values, published: Values) -> list[Row]:
    """Curves are compared at their last point, ε = 0.1."""

    def last(item: str, *keys: str) -> Row:
        pair = [ours, published]
        for key in keys:
            pair = [values[key] for values in pair]
        return Row(item, *(float(np.ravel(np.array(values))[-1]) for values in pair))

    rows = [last(f"Pilot energy, alphabet {n}", "pilot_energy", n) for n in ours["pilot_energy"]]
    diagonals = (max(values["ici_row"]["magnitude"]) for values in (ours, published))
    rows.append(Row("ICI row, diagonal", *diagonals))
    rows += [last(f"Phase offset (rad), {word}", "phase_offset_rad", word) for word in WORDS]
    for word in WORDS[1:]:
        worst = (max(values["approximation_error_db"][word]) for values in (ours, published))
        rows.append(Row(f"Largest approximation error (dB), {word}", *worst))
    for key in ("data_cp", "data_uw", "pilot_cp", "pilot_uw"):
        source, waveform = key.split("_")
        rows.append(last(f"ICI power from {source}, {waveform.upper()}", "ici_power", key))
    rows.append(last("CPE error (rad), CP", "cpe_error", "cp"))
    rows += [
        last(f"CPE error (rad), {generator}, {word}", "cpe_error", generator, word)
        for generator in PAPER_GENERATORS
        for word in WORDS
    ]
    unit = ours["cpe_error"]["unit_scaling"]["localized"]["zero"][-1]
    theirs = published["cpe_error"]["localized"]["zero"][-1]
    rows.append(Row("CPE error (rad), localized, zero, unit scaling", unit, theirs))
    runs = ours["descent"]
    rows.append(Row("Cost J, closed form", runs["closed_form_cost"]["localized"], None))
    for start in ("permutation", "random"):
        rows.append(Row(f"Cost J, descent from the {start} start", runs[start]["cost"], None))
    return rows
