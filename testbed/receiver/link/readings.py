"""What one burst says about the link. `results/link.py` makes the figures of a run from these."""

from typing import Any, TypeAlias

import numpy as np

from testbed.waveform.preamble import DFT_SIZE

IMAGES = ("tx_image", "rx_image", "image")
"""In the order of a reading's `image_factors`."""
CORRECTION_BITS = {"image": 1, "leakage": 2, "tones": 4}
PHASE_LAGS = 24
DISTORTION_TERMS = 6
MAX_TONES = 6

_MEASURED = [("power", "f4"), ("variance", "f4")]
READING = np.dtype(
    [
        # Powers are against the signal's. A variance of 0 says that there is no reading.
        ("tx_image", _MEASURED),
        ("rx_image", _MEASURED),
        ("image", _MEASURED),
        ("leakage", _MEASURED),
        # β of the three images above. Both together are given as one in the transmitter.
        ("image_factors", "c8", 3),
        ("shaped_image", "f4"),  # the power of what depends on frequency, at both ends
        ("tone_powers", "f4", MAX_TONES),
        ("tone_frequencies", "f4", MAX_TONES),  # in cycles per sample
        # Variances per bin, against the mean of |H|².
        ("training_noise", "f4"),
        ("edge_noise", "f4"),
        ("residual_left", "f4"),  # with the flaws undone that the settings ask for
        ("pilot_residual", "f4"),  # on the pilots, with every flaw undone
        ("raw_pilot_residual", "f4"),  # and with none
        ("window_advance", "i4"),
        ("is_window_fixed", "i4"),
        ("corrections", "i4"),
        ("symbols", "i4"),
        ("sample_rate_hz", "f8"),
        # The rest is of 802.11a bursts only.
        ("response", "c8", DFT_SIZE),  # fitted to the whole burst, with unit mean power
        ("phase_steps", "f4", PHASE_LAGS),  # mean squared change of the phase, by lag from 1
        # And this is of the bursts that are surveyed.
        ("surveyed_samples", "i4"),
        ("clipped_samples", "i4"),
        ("distortion_signal", "f4"),
        ("distortion_gram", "c8", (DISTORTION_TERMS + 1, DISTORTION_TERMS + 1)),
    ]
)
Reading: TypeAlias = Any
"""One element of an array of READING."""
