"""802.11a with each symbol's points put through a user's own unitary matrix."""

from typing import TYPE_CHECKING

from testbed.arrays import Array
from testbed.waveform.kinds.cp_ofdm import CpOfdm
from testbed.waveform.kinds.waveform import Precoding

if TYPE_CHECKING:
    from testbed.waveform.frame_format import FrameFormat


class Precoded(CpOfdm):
    name, title, short_title, header_code = "custom", "Precoded OFDM", "Precoded", 15

    def precoder(self, frame_format: "FrameFormat") -> Array:
        assert not isinstance(frame_format.reference, str)
        return frame_format.reference.values

    def precoding(self, frame_format: "FrameFormat") -> Precoding:
        return Precoding(None, f"has the precoder {frame_format.reference}")


WAVEFORM = Precoded()
