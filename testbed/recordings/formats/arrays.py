"""Samples in NumPy and MAT arrays."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from testbed.arrays import Array
from testbed.datafiles.arrays import stored_arrays
from testbed.datafiles.stored import MAX_VECTORS, StoredArray, join_iq
from testbed.datafiles.text import excerpt
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset, choose_channel, single_run
from testbed.recordings.formats.sample_types import to_full_scale
from testbed.recordings.formats.vsa import VSA_SAMPLES_NAME, apply_header
from testbed.recordings.options import ReadOptions

_RATE_NAMES = ("fs", "samplerate", "samprate", "sampleratehz", "samplingrate", "fshz")
_IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"))


def _listing(arrays: list[StoredArray]) -> str:
    return ", ".join(map(str, islice(arrays, 12))) or "no numeric array"


def _named(path: Path, arrays: list[StoredArray], name: str) -> StoredArray:
    found = [array for array in arrays if array.name == name]
    found = found or [array for array in arrays if array.name.lower() == name.lower()]
    if len(found) != 1:
        raise UserError(f"--variable {excerpt(name)}: {path} holds {_listing(arrays)}.")
    return found[0]


def _choose_arrays(path: Path, arrays: list[StoredArray], names: str | None) -> list[StoredArray]:
    """One array with I and Q in it, or one for each."""
    if names:
        return [_named(path, arrays, name.strip()) for name in names.split(",", 1)]
    arrays = [array for array in arrays if array.size > 1]
    complex_arrays = [array for array in arrays if array.is_complex]
    if len(complex_arrays or arrays) == 1:
        return complex_arrays or arrays
    by_name = {array.name.lower(): array for array in arrays}
    for pair in _IQ_NAMES:
        if not complex_arrays and all(name in by_name for name in pair):
            return [by_name[name] for name in pair]
    advice = "choose with --variable NAME, or --variable I,Q for two real arrays"
    if not arrays:
        advice = "save the samples as a plain array, outside any struct, cell or object"
    raise UserError(f"{path} holds {_listing(arrays)}: {advice}.")


def _vectors(
    path: Path, chosen: list[StoredArray], options: ReadOptions
) -> list[tuple[StoredArray, int]]:
    first = chosen[0]
    if not first.is_flat:
        raise UserError(f"{path}: {first} is not a vector or up to {MAX_VECTORS} rows or columns.")
    if len(chosen) == 2 and (first.shape != chosen[1].shape or any(a.is_complex for a in chosen)):
        raise UserError(f"{path}: I and Q must be real and alike, unlike {_listing(chosen)}.")
    if len(chosen) == 2 or first.is_complex:
        index = choose_channel(path, first.vectors, options)
        return [(array, index) for array in chosen]
    if first.vectors != 2:
        raise UserError(
            f"{path}: {first} does not hold I and Q. Save a complex array or two columns, or "
            "name two real arrays with --variable I,Q."
        )
    choose_channel(path, 1, options)
    return [(first, 0), (first, 1)]


def open_arrays(path: Path, options: ReadOptions) -> Dataset:
    arrays = stored_arrays(path)
    if not any(array.name.startswith("XDelta") and array.size == 1 for array in arrays):
        return _open_chosen(path, arrays, options)
    header = {x.name.lower(): float(x.load().real) for x in arrays if x.size == 1}
    matches = (VSA_SAMPLES_NAME.fullmatch(array.name) for array in arrays if array.size > 1)
    names = [match[0] for match in sorted(filter(None, matches), key=lambda x: int(x[1] or 0))]
    channel = options.channel
    if options.variable in names:
        channel = names.index(options.variable)
    elif len(names) > 1 and not options.variable:
        name = names[choose_channel(path, len(names), options)]
        options = replace(options, variable=name, channel=None, channels=None)
    elif names:
        options = replace(options, variable=options.variable or names[0])
    return apply_header(path, _open_chosen(path, arrays, options), header, channel)


def _open_chosen(path: Path, arrays: list[StoredArray], options: ReadOptions) -> Dataset:
    chosen = _choose_arrays(path, arrays, options.variable)
    vectors, count = _vectors(path, chosen, options), chosen[0].length

    def read(skip: int) -> Iterator[Array]:
        parts = [map(to_full_scale, array.vector(index, skip)) for array, index in vectors]
        done = skip
        for block in map(join_iq, *parts) if len(parts) == 2 else parts[0]:
            done += len(block)
            yield block
        if done < count - 1:
            raise EOFError(f"{done} of {count} samples are there")

    dataset = Dataset(f"array {_listing(chosen)}", single_run(count, read), count)
    for array in arrays:
        if array.size == 1 and array.name.lower().replace("_", "") in _RATE_NAMES:
            rate = float(array.load().real)
            dataset.sample_rate_hz = rate if 1e3 <= rate <= 1e12 else None
    return dataset
