"""A long recording on several cores, with the records that one receiver would give."""

from testbed.recordings.parallel.segments import Steps, receive_ahead, suits_processes

__all__ = ["Steps", "receive_ahead", "suits_processes"]
