"""Symbol designs for any numerology, and their export."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.linalg

from testbed.config import Settings, with_changes
from testbed.config.numerology_file import DESIGN_VERSION
from testbed.datafiles.output import replacing
from testbed.errors import SettingError
from testbed.experiments.files import make_folder, refuse_existing, write_json
from testbed.waveform import descent
from testbed.waveform.design import UwDesign, design_uw
from testbed.waveform.generators import GENERATORS, MAX_CONDITION, tail_matrix
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.pilots import search_pilots

MAX_DFT_SIZE = 2048
MAX_DESCENT_DFT_SIZE = 256
_STARTS = {"descent": descent.permutation_start, "descent-random": descent.random_start}
_MATRICES = ("data_generator", "pilot_generator", "pilots", "word")


def parse_bins(text: str, dft_size: int) -> tuple[int, ...]:
    """`0,27:37` lists 0 and 27 to 37. Negative numbers are subcarriers below the centre."""
    bins: list[int] = []
    for part in text.strip("[]{} ").replace(",", " ").split():
        match = re.fullmatch(r"(-?\d{1,9})(?:(?::|-|\.\.)(-?\d{1,9}))?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise SettingError(f"{part!r} is no bin or rising range: write as in 0,27:37.")
        first, last = int(match[1]), int(match[2] or match[1])
        if first < -dft_size // 2 or last >= dft_size:
            raise SettingError(f"{part} is outside the DFT: use 0 to {dft_size - 1}.")
        bins += [k % dft_size for k in range(first, last + 1)]
    return tuple(bins)


def plan_numerology(
    dft_size: int = PAPER.dft_size,
    zero_bins: str | None = None,
    pilot_bins: str | None = None,
    redundant_bins: str | None = None,
    word_length: int | None = None,
) -> Numerology:
    """What is not given is scaled from the paper's table; redundant bins are then chosen anew."""
    if not 8 <= dft_size <= MAX_DFT_SIZE:
        raise SettingError(f"The DFT size must be from 8 to {MAX_DFT_SIZE}.")
    scale = dft_size / PAPER.dft_size
    edge = round(26 * scale)
    zero = (0, *range(edge + 1, dft_size - edge))
    pilots = tuple(round(k * scale) % dft_size for k in (7, 21, -21, -7))
    zero = zero if zero_bins is None else parse_bins(zero_bins, dft_size)
    pilots = pilots if pilot_bins is None else parse_bins(pilot_bins, dft_size)
    if redundant_bins is not None:
        redundant = parse_bins(redundant_bins, dft_size)
        if word_length not in (None, len(redundant)):
            raise SettingError(f"A word of {word_length} samples needs as many redundant bins.")
        return Numerology(dft_size, zero, pilots, redundant)
    length = dft_size // 4 if word_length is None else word_length
    given = (dft_size, set(zero), set(pilots), length)
    if given == (PAPER.dft_size, {*PAPER.zero_bins}, {*PAPER.pilot_bins}, PAPER.word_length):
        return PAPER
    return Numerology(dft_size, zero, pilots, _choose_redundant(dft_size, zero + pilots, length))


def _choose_redundant(dft_size: int, taken: tuple[int, ...], length: int) -> tuple[int, ...]:
    """Pivoting picks bins that reach the word's samples independently, so with little energy."""
    free = np.setdiff1d(np.arange(dft_size), taken)
    if not 0 < length < len(free):
        raise SettingError(f"The word length must be above 0 and below the {len(free)} free bins.")
    columns = np.exp(2j * np.pi * np.outer(np.arange(length), free) / dft_size)
    columns *= 1 + 1e-6 * free / dft_size  # settles ties, which rounding would settle by host
    order = scipy.linalg.qr(columns, mode="r", pivoting=True)[1]
    if np.linalg.cond(columns[:, order[:length]]) > MAX_CONDITION:
        raise SettingError(
            f"With this many zero bins, no {length} others can clear {length} samples reliably: "
            "give a shorter --word-length or fewer --zero-bins."
        )
    return tuple(free[order[:length]].tolist())


def compute_design(
    numerology: Numerology, generator: str, word: str, word_energy: float, pilot_alphabet: int
) -> UwDesign:
    if generator not in (names := [*GENERATORS, *_STARTS]):
        raise SettingError(f"There is no generator {generator!r}: use {', '.join(names)}.")
    pilots = search_pilots(pilot_alphabet, numerology)
    if generator in GENERATORS:
        return design_uw(word, generator, word_energy, pilots, numerology)
    if numerology.dft_size > MAX_DESCENT_DFT_SIZE:
        raise SettingError(
            f"The descent is limited to {MAX_DESCENT_DFT_SIZE} points: use the localized or spread "
            "generator, which have the least cost too."
        )
    design_uw(word, "systematic", word_energy, pilots, numerology)  # refuses before the long part
    start = _STARTS[generator](numerology)
    run = descent.descend(start, numerology, tolerance=1e-6, max_steps=2_000)
    return design_uw(word, run.generator, word_energy, pilots, numerology)


def describe_design(design: UwDesign) -> dict[str, Any]:
    numerology = design.numerology
    both = np.hstack([design.data_generator, design.pilot_generator])
    return {
        "version": DESIGN_VERSION,
        "dft_size": numerology.dft_size,
        "data_symbols": len(numerology.data_bins),
        "word_length": numerology.word_length,
        "zero_bins": list(numerology.zero_bins),
        "pilot_bins": list(numerology.pilot_bins),
        "redundant_bins": list(numerology.redundant_bins),
        "active_bins": numerology.active_bins.tolist(),
        "cost": descent.lmmse_cost(design.data_generator),
        "minimum_cost": descent.minimum_cost(numerology),
        "pilot_energy": float(np.linalg.norm(design.pilot_generator @ design.pilots) ** 2),
        "zero_word_residue": float(np.abs(tail_matrix(numerology) @ both).max()),
    }


def design_paths(path: Path, force: bool = False) -> list[Path]:
    """The files that an export makes, once it is clear that it can and may."""
    if path.suffix.lower() not in _WRITERS:
        raise SettingError(f"The name {path} must end in {', '.join(_WRITERS)}.")
    beside = [path.with_stem(f"{path.stem}.{name}") for name in _MATRICES[1:]]
    paths = [path, *beside, path.with_suffix(".json")]
    if not force:
        refuse_existing(paths)
    return paths


def export_design(design: UwDesign, path: Path, force: bool = False) -> list[Path]:
    """G_d goes to `path` and the rest beside it: a file with one matrix can serve as a setting."""
    paths = design_paths(path, force)
    make_folder(path.parent)
    for name, target in zip(_MATRICES, paths[:-1], strict=True):
        with replacing(target) as file:
            _WRITERS[path.suffix.lower()](file, name, getattr(design, name))
    write_json(paths[-1], describe_design(design))
    return paths


def sending_advice(
    paths: list[Path], generator: str, word: str, word_energy: float, pilot_alphabet: int
) -> str:
    """The command that sends an exported design, once its settings have been tried."""
    chosen = {
        "numerology": str(paths[-1]),
        "generator": generator if generator in GENERATORS else str(paths[0]),
        "unique_word": word,
        "word_energy": word_energy,
        "pilot_alphabet": pilot_alphabet,
    }
    defaults = Settings()
    changes = {
        f"waveform.{key}": value
        for key, value in chosen.items()
        if value != getattr(defaults.waveform, key)
    }
    try:
        with_changes(defaults, changes)
    except SettingError as error:
        return f"This design cannot be sent as it is. {error}"
    options = shlex.join(x for key, value in changes.items() for x in ("--set", f"{key}={value}"))
    return (
        f"To send it:\n  uwofdm run {options}\n"
        "`generate`, `tx` and `rx` take the same options. A recording keeps the design."
    )


def _write_text(file: IO[bytes], _: str, matrix: Any) -> None:
    rows = matrix.reshape(len(matrix), -1)
    np.savetxt(file, rows, ["%.17g%+.17gj"] * rows.shape[1], delimiter=",")


_WRITERS: dict[str, Callable[[IO[bytes], str, Any], None]] = {
    ".npz": lambda file, name, matrix: np.savez(file, **{name: matrix}),
    ".npy": lambda file, _, matrix: np.save(file, matrix),
    ".mat": lambda file, name, matrix: scipy.io.savemat(file, {name: matrix}, oned_as="column"),
    ".csv": _write_text,
}
