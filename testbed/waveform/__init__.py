"""Waveform design and frame generation. No I/O, so it works from a notebook."""

from typing import TYPE_CHECKING

from testbed.lazy import lazy_exports

if TYPE_CHECKING:
    from testbed.waveform.design import UwDesign as UwDesign
    from testbed.waveform.design import design_uw as design_uw
    from testbed.waveform.frame import Frame as Frame
    from testbed.waveform.frame import make_frame as make_frame
    from testbed.waveform.frame_format import Custom as Custom
    from testbed.waveform.frame_format import FrameFormat as FrameFormat
    from testbed.waveform.numerology import EQUAL_RATE as EQUAL_RATE
    from testbed.waveform.numerology import PAPER as PAPER
    from testbed.waveform.numerology import Numerology as Numerology
    from testbed.waveform.payload import Place as Place
    from testbed.waveform.payload import payload_capacity as payload_capacity
    from testbed.waveform.pilots import Pilots as Pilots
    from testbed.waveform.pilots import search_pilots as search_pilots

__all__, __getattr__ = lazy_exports(
    __name__,
    design=("UwDesign", "design_uw"),
    frame=("Frame", "make_frame"),
    frame_format=("Custom", "FrameFormat"),
    numerology=("EQUAL_RATE", "PAPER", "Numerology"),
    payload=("Place", "payload_capacity"),
    pilots=("Pilots", "search_pilots"),
)
