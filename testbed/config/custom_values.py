"""A user's own word, generator or precoder: in a file, or written out as `[1, 1j; -1, 1]`."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.datafiles.arrays import ARRAY_SUFFIXES, stored_arrays
from testbed.datafiles.cells import parse_number, split_cells
from testbed.datafiles.limits import reading
from testbed.datafiles.stored import join_iq
from testbed.datafiles.table import open_table
from testbed.datafiles.text import excerpt, plain
from testbed.errors import SettingError, UserError
from testbed.waveform.design import design_uw
from testbed.waveform.frame_format import CP_POINTS, Custom, check_precoder
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.pilots import Pilots


def _max_text_mib(numerology: Numerology) -> int:
    return math.ceil((numerology.dft_size / 128) ** 2)


def is_inline(choice: str) -> bool:
    return choice.startswith("[") and choice.endswith("]")


def inline_text(values: Array) -> str:
    """Text from which `load_custom` gets the same values to the last bit."""
    rows = np.atleast_2d(values).tolist()
    return "[" + "; ".join(", ".join(str(x).strip("()") for x in row) for row in rows) + "]"


def load_custom(choice: str, is_word: bool, numerology: Numerology = PAPER) -> Custom:
    """A file is read again only when it has changed."""
    return _load_current(choice, "word" if is_word else "generator matrix", numerology)


def load_precoder(choice: str) -> Custom:
    return _load_current(choice, "precoder", PAPER)


def _load_current(choice: str, what: str, numerology: Numerology) -> Custom:
    try:
        if is_inline(choice):
            return _load(choice, what, numerology, None)
        with reading(Path(choice)):
            status = Path(choice).stat()
            return _load(choice, what, numerology, (status.st_mtime_ns, status.st_size))
    except UserError as error:
        raise SettingError(str(error)) from error


@lru_cache(maxsize=16)
def _load(choice: str, what: str, numerology: Numerology, file_stamp: object) -> Custom:
    is_word = what == "word"
    if is_inline(choice):
        values = _read_inline(choice, numerology)
    elif Path(choice).suffix.lower() in ARRAY_SUFFIXES:
        values = _read_array(Path(choice), what, numerology)
    else:
        values = _read_text(Path(choice), is_word, numerology)
    try:
        if what == "precoder":
            check_precoder(values := _as_matrix(values, CP_POINTS))
        else:
            columns = len(numerology.data_bins)
            values = _as_word(values, numerology) if is_word else _as_matrix(values, columns)
            word, generator = (values, "systematic") if is_word else ("zero", values)
            pilots = Pilots(1, (0,) * len(numerology.pilot_bins))
            design_uw(word, generator, 0.1, pilots, numerology)
    except SettingError as error:
        raise SettingError(f"{error}" if is_inline(choice) else f"{choice}: {error}") from error
    return Custom.of(values)


def _read_inline(text: str, numerology: Numerology) -> Array:
    delimiter = "," if "," in text else " "
    try:
        if len(text) > 2**20 * _max_text_mib(numerology):
            raise ValueError
        rows = [split_cells(row, delimiter) for row in plain(text).replace('"', "").split(";")]
        return np.array([[parse_number(cell) for cell in row] for row in rows]).squeeze()
    except ValueError:
        raise SettingError(
            f"{excerpt(text)} is not a list of numbers: write [1, 0.5-1j, ...], with ; after rows."
        ) from None


def _read_array(path: Path, what: str, numerology: Numerology) -> Array:
    is_word = what == "word"
    arrays = [array for array in stored_arrays(path) if array.size > 1]
    fitting = [a for a in arrays if (a.size <= 2 * numerology.word_length) == is_word]
    chosen = fitting or arrays
    if len(chosen) != 1 or chosen[0].axes > 2:
        found = ", ".join(map(str, arrays[:8])) or "no numeric array"
        wanted = f"word of {numerology.word_length} values" if is_word else what
        raise SettingError(f"{path} holds {found}: save only the {wanted} in it.")
    if what == "precoder" and chosen[0].size > 2 * CP_POINTS**2:
        raise SettingError(f"{path} holds {chosen[0]}: a precoder is {CP_POINTS}x{CP_POINTS}.")
    if chosen[0].size > 2 * numerology.dft_size**2:
        raise SettingError(
            f"{path} holds {chosen[0]}, which is too large for {numerology.dft_size} points: set "
            "waveform.numerology to the design that it belongs to."
        )
    return chosen[0].load()


def _read_text(path: Path, is_word: bool, numerology: Numerology) -> Array:
    most_mib = _max_text_mib(numerology)
    if not path.is_file() or path.stat().st_size > 2**20 * most_mib:
        raise SettingError(f"{path} is not a text file within the limit of {most_mib} MiB.")
    table = open_table(path)
    rows = np.concatenate(list(table.rows(must_be_finite=True)))
    if is_word and len(rows) > 2 and (columns := table.iq_columns()):
        parts = [rows[:, column] for column in columns]
        return join_iq(*parts) if len(parts) == 2 else parts[0]
    if is_word and table.is_polar:
        raise SettingError(f"{path} has magnitudes and phases: save real and imaginary parts.")
    return rows[:, int(table.has_index) :].squeeze()


def _as_word(values: Array, numerology: Numerology) -> Array:
    """Two real rows or columns are I and Q."""
    if values.ndim == 2 and 2 in values.shape and not values.imag.any():
        return join_iq(*(values.T if values.shape[1] == 2 else values))
    if values.ndim > 1:
        rows, columns = values.shape
        raise SettingError(
            f"The unique word is {rows}x{columns}: give {numerology.word_length} complex values, "
            "or two columns of I and Q."
        )
    return np.atleast_1d(values)


def _as_matrix(values: Array, columns: int) -> Array:
    """Twice as many real columns are pairs of a real and an imaginary part."""
    values = np.atleast_2d(values)
    if values.shape[1] == 2 * columns and not values.imag.any():
        return values.real[:, ::2] + 1j * values.real[:, 1::2]
    return values
