"""Why a recording gave few bursts or none."""

from testbed.recordings.diagnosis.advice import diagnose, needs_diagnosis

__all__ = ["diagnose", "needs_diagnosis"]
