"""The folder that `uwofdm paper` fills."""

import json
from dataclasses import asdict
from pathlib import Path

from testbed.experiments.files import (
    figure_files,
    make_folder,
    refuse_existing,
    write_csv,
    write_json,
)
from testbed.experiments.paper.comparison import Row, compare
from testbed.experiments.paper.figures import FIGURES, save_figures
from testbed.experiments.paper.values import SOURCE, Values, published_values

_VALUES, _TABLE = "values.json", "comparison.csv"


def prepare_folder(folder: Path, force: bool) -> None:
    """An earlier run's files are replaced, as they take seconds to make. No one else's are."""
    make_folder(folder)
    try:
        earlier_run = json.loads((folder / _VALUES).read_bytes())["source"] == SOURCE
    except (OSError, ValueError, LookupError, TypeError):
        earlier_run = False
    if not (earlier_run or force):
        refuse_existing(folder / name for name in (_VALUES, _TABLE, *figure_files(FIGURES)))


def save_results(values: Values, folder: Path) -> list[Row]:
    published = published_values()
    rows = compare(values, published)
    write_json(folder / _VALUES, values)
    write_csv(folder / _TABLE, map(asdict, rows))
    save_figures(values, published, folder)
    return rows
