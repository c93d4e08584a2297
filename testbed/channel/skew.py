"""A delay between the I and the Q branch of a radio."""

import numpy as np

from testbed.arrays import Array
from testbed.channel.oversampling import Fir

DELAY_SAMPLES = 16
"""Of both branches, as a delay by part of a sample needs samples from either side."""
_KAISER_BETA = 8.0


class IqSkew:
    """I(t) + j·Q(t - τ) on a stream, for τ within ±1 sample, by a windowed sinc.

    A tone at f cycles per sample gets an image of tan(π·f·τ) times its amplitude.
    `taps` is the response without that image: the mean of the two branches.
    """

    def __init__(self, skew_samples: float) -> None:
        distance = np.arange(-DELAY_SAMPLES, DELAY_SAMPLES + 1) - skew_samples
        inside = np.maximum(1 - (distance / DELAY_SAMPLES) ** 2, 0)
        late = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA)
        prompt = np.eye(len(late))[DELAY_SAMPLES]
        self._i, self._q = Fir(prompt), Fir(late)
        self.taps: Array = (prompt + late) / 2

    def apply(self, samples: Array) -> Array:
        out = self._i.apply(samples)
        out.imag = self._q.apply(samples).imag
        return out
