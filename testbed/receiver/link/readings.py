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
PARTS = 16
"""A payload's course in time is given in so many parts."""
NOISE_FLOOR = 1e-6
"""Against the signal. No link is this clean, and a file that is has only its rounding."""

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
        ("idle_noise", "f4"),  # before the burst
        ("payload_noise", "f4"),  # between neighbouring symbols, so without what moves slowly
        ("edge_drift", "f4"),  # what a change of phase or level adds to `edge_noise`
        # The noise that would give the pilots' phase its mean error, and its scatter about that.
        ("pilot_bias", "f4"),
        ("pilot_scatter", "f4"),
        ("pilot_rad2", "f4"),  # the mean square error of that phase for a noise of 1
        ("reference_rad", "f4"),  # the rms error of the reference phase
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
        ("rounding", "f4"),  # the noise that rounding to the samples' least step would give
        ("by_frequency", "f4", DFT_SIZE),  # the residual, on 802.11a's bins
        ("by_time", "f4", PARTS),
        ("levels", "f4", PARTS),  # the natural logarithm of the power against the training's
        ("phases", "f4", PARTS),
        ("times", "f4", PARTS),  # in samples from the middle of the training
        ("training_time", "f4"),  # of that middle, from the start of the burst
        # What a straight line in time explains in a bin; the same without the line that all bins
        # share; and what noise would give either.
        ("slopes", "f4"),
        ("own_slopes", "f4"),
        ("slope_noise", "f4"),
    ]
)
Reading: TypeAlias = Any
"""One element of an array of READING."""
