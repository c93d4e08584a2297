"""Compile or load every kernel before the first burst needs it."""

from functools import cache

from testbed.receiver.options import BUILT_IN_ESTIMATORS, ReceiverOptions
from testbed.receiver.stream import Receiver
from testbed.waveform.frame import make_frame
from testbed.waveform.frame_format import FrameFormat


@cache
def warm_up() -> None:
    frames = [make_frame(FrameFormat(), number) for number in range(3)]
    receiver = Receiver(ReceiverOptions(estimators=BUILT_IN_ESTIMATORS))
    receiver.keep_detail = True
    # Alone, the reference burst takes the path of an unknown packet.
    for samples in (frames[0].samples[frames[0].cp], frames[0].samples):
        receiver.feed(samples)
        receiver.flush()
