"""The simulated channel that imitates a measured link."""

from testbed.recordings.imitation.like import imitated, imitating
from testbed.recordings.imitation.measured import ChannelEstimate, MeasuredLink

__all__ = ["ChannelEstimate", "MeasuredLink", "imitated", "imitating"]
