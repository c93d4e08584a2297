"""CP-OFDM as 802.11a has it. Other references change only its precoder."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from testbed.arrays import Array
from testbed.waveform.kinds.waveform import Precoding, Waveform
from testbed.waveform.preamble import ACTIVE_BINS, CP_STRIDE, DFT_SIZE
from testbed.waveform.roles import REFERENCE

if TYPE_CHECKING:
    from testbed.waveform.frame_format import FrameFormat
    from testbed.waveform.scheme import Scheme


class CpOfdm(Waveform):
    name, title, short_title, role = "802.11a", "CP-OFDM", "CP", REFERENCE

    def precoder(self, frame_format: "FrameFormat") -> Array | None:
        """Unitary, with a row for each data subcarrier from the lowest frequency up."""
        return None

    def precoding(self, frame_format: "FrameFormat") -> Precoding:
        return Precoding(False, "has no precoding")

    def scheme(self, frame_format: "FrameFormat") -> "Scheme":
        return _scheme(self, frame_format)

    def head(self, frame_format: "FrameFormat", gain: float) -> Array:
        from testbed.waveform.symbols import preamble_and_signal

        scheme = self.scheme(frame_format)
        return preamble_and_signal(scheme.rate, scheme.packet_bytes, gain)

    def symbol_energy(self, frame_format: "FrameFormat") -> float:
        """Data, pilots and prefix."""
        return len(ACTIVE_BINS) * CP_STRIDE / DFT_SIZE


@lru_cache(64)
def _scheme(waveform: CpOfdm, frame_format: "FrameFormat") -> "Scheme":
    from testbed.waveform.scheme import cp_scheme

    plain, precoder = (
        cp_scheme(frame_format.rate, frame_format.symbols),
        waveform.precoder(frame_format),
    )
    return plain if precoder is None else replace(plain, generator=precoder)


WAVEFORM = CpOfdm()
