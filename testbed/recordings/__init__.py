"""SigMF and other IQ files: reading, analysing, recording, and exporting results."""

from testbed.recordings.analysis import Analysis, receive
from testbed.recordings.options import ReadOptions, Samples
from testbed.recordings.recording import Recording, open_recording

__all__ = ["Analysis", "ReadOptions", "Recording", "Samples", "open_recording", "receive"]
