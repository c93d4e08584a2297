"""DFT-spread OFDM, as in cellular uplinks: 802.11a with each symbol's points put through a DFT."""

from typing import TYPE_CHECKING

import numpy as np

from testbed.arrays import Array
from testbed.waveform.kinds.cp_ofdm import CpOfdm
from testbed.waveform.kinds.waveform import Precoding
from testbed.waveform.preamble import CP_DATA_BINS

if TYPE_CHECKING:
    from testbed.waveform.frame_format import FrameFormat


class DftSpread(CpOfdm):
    name, title, short_title, header_code = "dft-spread", "DFT-s-OFDM", "DFT-s", 1

    def precoder(self, frame_format: "FrameFormat") -> Array:
        return np.fft.fft(np.eye(len(CP_DATA_BINS)), norm="ortho")

    def precoding(self, frame_format: "FrameFormat") -> Precoding:
        return Precoding(True, "spreads each point over the band")


WAVEFORM = DftSpread()
