"""Per-burst results as CSV, JSON Lines or MAT, and HDF5 data sets, in constant memory."""

from testbed.recordings.export.origin import Origin
from testbed.recordings.export.rows import flat_row, json_line, json_lines
from testbed.recordings.export.writer import ResultsWriter, check_export_path

__all__ = ["Origin", "ResultsWriter", "check_export_path", "flat_row", "json_line", "json_lines"]
