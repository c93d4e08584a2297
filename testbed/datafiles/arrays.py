"""The numeric arrays in a .npy, .npz or .mat file. Nothing is ever unpickled."""

import math
from pathlib import Path

from numpy.lib import format as npy

from testbed.datafiles.matlab import mat_arrays
from testbed.datafiles.members import ZIP_MAGIC, Member, list_members
from testbed.datafiles.stored import StoredArray, is_numeric, packed_vectors

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
ARRAY_MAGICS = (npy.MAGIC_PREFIX, b"MATLAB ", b"\x89HDF")
_MAX_HEADER_BYTES = 10_000


def stored_arrays(path: Path) -> list[StoredArray]:
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(npy.MAGIC_PREFIX):
        found = [_npy_array(Member.of_file(path), path.stem)]
    elif head.startswith(ZIP_MAGIC):
        members = [member for member in list_members(path) if member.name.endswith(".npy")]
        found = [_npy_array(member, member.name.removesuffix(".npy")) for member in members]
    elif path.suffix.lower() in (".npy", ".npz"):
        raise ValueError("no NumPy header")
    else:
        found = [*mat_arrays(path)]
    return [array for array in found if array and array.size]


def _npy_array(member: Member, name: str) -> StoredArray | None:
    with member.open() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        if not is_first_version:
            if int.from_bytes(file.read(4), "little") > _MAX_HEADER_BYTES:
                raise ValueError("the NumPy header is too long")
            file.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        try:
            shape, column_major, dtype = read_header(file)
        except TypeError as error:
            raise ValueError(error) from error
        offset = file.tell()
    if not is_numeric(dtype):
        return None
    if min(shape, default=0) < 0 or math.prod(shape) > 2**56:
        raise ValueError(f"the shape {shape}")
    vector = packed_vectors(member.open, offset, dtype, shape, column_major)
    return StoredArray(name, shape, dtype.kind in "cV", vector)
