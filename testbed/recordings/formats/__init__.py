"""A reader for each kind of IQ file, and the choice between them."""

from testbed.recordings.formats.recognition import RAW_FORMATS, find_recording, open_dataset

__all__ = ["RAW_FORMATS", "find_recording", "open_dataset"]
