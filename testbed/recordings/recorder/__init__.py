"""Writing SigMF recordings."""

from testbed.recordings.recorder.live_run import Recorder
from testbed.recordings.recorder.sigmf_writer import check_recording_path

__all__ = ["Recorder", "check_recording_path"]
