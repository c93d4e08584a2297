"""Compile or load every kernel before the first burst needs it."""

from functools import cache

from testbed.receiver.options import BUILT_IN_ESTIMATORS, ReceiverOptions
from testbed.receiver.stream import Receiver
from testbed.waveform.frame import make_frame
from testbed.waveform.frame_format import FrameFormat


@cache
def warm_up() -> None:
    frame = make_frame(FrameFormat(), 0)
    receiver = Receiver(ReceiverOptions(estimators=BUILT_IN_ESTIMATORS))
    receiver.keep_detail = True
    # Alone, the reference burst takes the path of an unknown packet.
    for samples in (frame.samples[frame.cp], frame.samples):
        receiver.feed(samples)
        receiver.flush()
