"""UW-OFDM: a known word ends each DFT window, in place of a prefix before it."""

from typing import TYPE_CHECKING

import numpy as np

from testbed.arrays import Array
from testbed.waveform.kinds.waveform import Precoding, Waveform
from testbed.waveform.preamble import DFT_SIZE, PREAMBLE, PREAMBLE_SAMPLES, training_spectrum
from testbed.waveform.roles import SUBJECT

if TYPE_CHECKING:
    from testbed.waveform.frame_format import FrameFormat
    from testbed.waveform.scheme import Scheme

_PRECODINGS = {
    "localized": Precoding(False, "spreads each point over a few subcarriers"),
    "spread": Precoding(True, "spreads each point over the band"),
    "systematic": Precoding(False, "adds redundant subcarriers"),
}


class UwOfdm(Waveform):
    name, title, short_title, role = "uw-ofdm", "UW-OFDM", "UW", SUBJECT

    def scheme(self, frame_format: "FrameFormat") -> "Scheme":
        from testbed.waveform.scheme import uw_scheme

        return uw_scheme(frame_format)

    def head(self, frame_format: "FrameFormat", gain: float) -> Array:
        """With room for SIGNAL and the header. Other numerologies than the paper's add training."""
        from testbed.waveform.scheme import UW_FRONT_SAMPLES

        scheme, numerology = self.scheme(frame_format), frame_format.numerology
        head = np.zeros(scheme.window - numerology.word_length, np.complex64)
        head[:PREAMBLE_SAMPLES] = PREAMBLE * gain
        own_gain = gain * (DFT_SIZE / numerology.dft_size) ** 0.5
        symbol = own_gain * np.fft.ifft(training_spectrum(numerology), norm="forward")
        times = np.arange(UW_FRONT_SAMPLES, len(head))
        head[UW_FRONT_SAMPLES:] = symbol[(times - scheme.training_at) % len(symbol)]
        return head

    def precoding(self, frame_format: "FrameFormat") -> Precoding:
        generator = str(frame_format.generator)
        return _PRECODINGS.get(generator, Precoding(None, f"has the generator {generator}"))

    def symbol_energy(self, frame_format: "FrameFormat") -> float:
        """Data, pilots, redundancy and word, also the word that leads the burst."""
        design = frame_format.design
        parts = design.data_generator, design.pilot_generator @ design.pilots, design.word_spectrum
        data, pilots, word = (float(np.linalg.norm(part)) ** 2 for part in parts)
        return data + pilots + word * (1 + 1 / frame_format.symbols)


WAVEFORM = UwOfdm()
