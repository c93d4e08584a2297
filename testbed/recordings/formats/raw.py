"""Files of nothing but samples, perhaps after a header that the user says how to skip."""

import re
from pathlib import Path

from testbed.datafiles.members import Member
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.packed import Packed
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import ReadOptions

GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,13})_(\d{1,12})_fc", re.IGNORECASE)


def open_raw(path: Path, kind: SampleType, options: ReadOptions) -> Dataset:
    data, skipped = Member.of_file(path), options.skip_bytes or 0
    if skipped >= data.size:
        raise UserError(f"--skip-bytes {skipped} leaves nothing: {path} has {data.size:,} bytes.")
    dataset = Packed.of(data, kind, options.channels or 1, options).stretch("", skipped)
    dataset.is_raw = dataset.is_headerless = True
    if gqrx := GQRX_NAME.search(path.name):
        dataset.frequency_hz, dataset.sample_rate_hz = float(gqrx[1]), float(gqrx[2])
    return dataset
