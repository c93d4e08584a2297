"""`uwofdm paper` and `uwofdm design`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import Force, Json

if TYPE_CHECKING:
    from testbed.experiments.paper.comparison import Row

log = logging.getLogger(__name__)


def paper(
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", help="The folder for figures and values.")
    ] = Path("results/paper"),
    channels: Annotated[
        int, typer.Option(min=1, max=1_000_000, help="Channel draws for the CPE error.")
    ] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="Of the channels, data and random start.")] = 1,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Recompute the paper's tables and figures. The published values are drawn beside them.

    For another numerology, see `uwofdm design`.
    """
    from testbed.experiments.paper.output import prepare_folder, save_results
    from testbed.experiments.paper.values import compute_values

    prepare_folder(output, force)
    log.info("Computing the paper's values over %d channels.", channels)
    values = compute_values(channels, seed)
    rows = save_results(values, output)
    if as_json:
        print(json.dumps(values, allow_nan=False))
    else:
        _print_comparison(rows)
    log.info("Figures and values are in %s", output)


def _print_comparison(rows: list["Row"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(
        "At ε = 0.1",
        *(Column(name, justify="right") for name in ("Ours", "Published")),
        box=box.SIMPLE,
        caption="The paper gives neither its non-zero words nor their energy, so those rows "
        "differ. Its UW CPE error and UW pilot ICI are not reproduced: see docs/paper.md.",
    )
    for row in rows:
        published = "" if row.published is None else f"{row.published:.5g}"
        table.add_row(row.item, f"{row.ours:.5g}", published)
    Console().print(table)


def design(
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", help="For G_d: .npz, .npy, .mat or .csv.")
    ] = Path("results/design.npz"),
    dft_size: Annotated[int, typer.Option(help="N. Bins are counted from 0 to N-1.")] = 64,
    zero_bins: Annotated[
        str | None, typer.Option(help="As in 0,27:37. Default: the paper's, scaled to N.")
    ] = None,
    pilot_bins: Annotated[
        str | None, typer.Option(help="Default: the paper's four, scaled to N.")
    ] = None,
    redundant_bins: Annotated[
        str | None, typer.Option(help="One per word sample. Default: chosen for low energy.")
    ] = None,
    word_length: Annotated[int | None, typer.Option(help="In samples. Default: N/4.")] = None,
    generator: Annotated[
        str, typer.Option(help="localized, spread, systematic, descent or descent-random.")
    ] = "localized",
    word: Annotated[
        str, typer.Option(help="zero, cazac, bandlimited, barker or ieee802.16.")
    ] = "cazac",
    word_energy: Annotated[
        float, typer.Option(help="The word's fraction of the symbol energy.", show_default="4/52")
    ] = 4 / 52,
    pilot_alphabet: Annotated[int, typer.Option(help="Phases searched for each pilot.")] = 20,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Export generator matrices, pilots and word for any numerology."""
    from testbed.experiments import designs

    designs.design_paths(output, force)
    numerology = designs.plan_numerology(
        dft_size, zero_bins, pilot_bins, redundant_bins, word_length
    )
    choices = generator.lower(), word.lower(), word_energy, pilot_alphabet
    result = designs.compute_design(numerology, *choices)
    paths = designs.export_design(result, output, force)
    description = designs.describe_design(result)
    if as_json:
        print(json.dumps(description, allow_nan=False))
    else:
        for name, value in description.items():
            if name not in ("version", "active_bins"):
                print(f"{name:18} {f'{value:.6g}' if isinstance(value, float) else value}")
    log.info("Wrote %s", ", ".join(map(str, paths)))
    log.info("%s", designs.sending_advice(paths, *choices))
