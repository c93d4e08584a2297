"""What a transmitter does to its samples, and the filters between it and the receiver's samples."""

import numpy as np

from testbed.arrays import Array
from testbed.channel.front_end import add_image, dc_offset
from testbed.channel.impairments import Impairments
from testbed.channel.oversampling import Decimator, Fir, Interpolator, link_taps
from testbed.channel.skew import IqSkew
from testbed.channel.streams import random_stream
from testbed.kernels.jit import kernel


def compress(samples: Array, saturation_power: float, smoothness: float) -> Array:
    """Rapp's amplifier x / (1 + (|x|² / P_sat)^p)^(1/2p), which leaves the phase alone."""
    if smoothness == 2:
        values = _compress_by_roots(samples.view(np.float32), np.float32(saturation_power))
        return values.view(np.complex64)
    load = np.square(np.abs(samples)) * np.float32(1 / saturation_power)
    # ln(1 + load^p), in a form that neither overflows nor takes the logarithm of 0.
    exponent = np.float32(smoothness) * np.log(load + np.float32(1e-12))
    exponent = np.maximum(exponent, 0) + np.log(1 + np.exp(-np.minimum(np.abs(exponent), 30)))
    return samples * np.exp(exponent * np.float32(-0.5 / smoothness))


@kernel
def _compress_by_roots(interleaved: Array, saturation_power: np.float32) -> Array:
    """The usual p = 2 needs no logarithm, which is what lets the live link keep time."""
    out = np.empty_like(interleaved)
    for n in range(len(out) // 2):
        real, imag = interleaved[2 * n], interleaved[2 * n + 1]
        load = (real * real + imag * imag) / saturation_power
        gain = np.float32(1) / np.sqrt(np.sqrt(np.float32(1) + load * load))
        out[2 * n], out[2 * n + 1] = real * gain, imag * gain
    return out


class Transmitter:
    """Mixer, gain and amplifier on a stream, as seen through the receiver's decimation filter.

    `taps` is the response to a small signal. With the filters or the amplifier on, it is centred
    32 samples late, and an IQ skew adds 16.
    """

    def __init__(self, sizes: Impairments, signal_power: float, gain_db: float = 0.0) -> None:
        self._sizes, self._gain = sizes, float(10 ** (gain_db / 20))
        self._leakage = 0j
        if sizes.carrier_leakage_dbc is not None:
            power = signal_power * 10 ** (sizes.carrier_leakage_dbc / 10)
            self._leakage = dc_offset(power, random_stream(sizes.seed, "leakage"))
        self._saturation_power: float | None = None
        if sizes.amplifier_backoff_db is not None:
            self._saturation_power = signal_power * 10 ** (sizes.amplifier_backoff_db / 10)
        self._is_filtered = sizes.filter_delay_samples is not None or bool(self._saturation_power)
        filters = link_taps(sizes.filter_delay_samples) if self._is_filtered else np.ones(1)
        self._skew = IqSkew(sizes.tx_iq_skew_samples) if sizes.tx_iq_skew_samples else None
        self.taps: Array = np.convolve(filters, self._skew.taps) if self._skew else filters
        self._linear = Fir(filters)
        self._interpolator = Interpolator()
        self._decimator = Decimator(sizes.filter_delay_samples or 0.0)

    @property
    def keeps_gaps_silent(self) -> bool:
        return len(self.taps) == 1 and not self._leakage

    def apply(self, samples: Array) -> Array:
        samples = self._modulate(samples)
        if not self._is_filtered:
            return samples
        # Filtering the distortion apart lets the amplifier be studied without the filters.
        out = self._linear.apply(samples)
        if self._saturation_power:
            rows = self._interpolator.apply(samples)
            out += self._decimator.apply([self._amplify(row) - row for row in rows])
        return out

    def on_air(self, samples: Array) -> Array:
        """In place of `apply`: what leaves the amplifier, at four times the sample rate."""
        rows = self._interpolator.apply(self._modulate(samples))
        return self._amplify(np.transpose(rows).ravel())

    def _modulate(self, samples: Array) -> Array:
        if self._skew:
            samples = self._skew.apply(samples)
        if self._sizes.tx_image_db is not None:
            samples = add_image(samples, self._sizes.tx_image_db, self._sizes.tx_image_phase_deg)
        if self._leakage:
            samples = samples + self._leakage
        return samples if self._gain == 1 else samples * self._gain

    def _amplify(self, fine: Array) -> Array:
        if not self._saturation_power:
            return fine
        return compress(fine, self._saturation_power, self._sizes.amplifier_smoothness)
