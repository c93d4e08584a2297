"""One acquired burst, and the steps that measure it."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.grid import DFT_SIZE, wrap, zero_grid
from testbed.kernels.jit import kernel
from testbed.receiver.channel_estimate import estimate_channel
from testbed.receiver.decode import decode_packet
from testbed.receiver.demap import compare, decide
from testbed.receiver.demodulate import WINDOW_CENTRE, Sync, burst_power, demodulate
from testbed.receiver.detail import burst_detail
from testbed.receiver.estimators import Estimator, find_estimator
from testbed.receiver.observation import Observation
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.record import BurstRecord, Waveform
from testbed.receiver.reference import bin_snr, fit_offsets, reference_phases
from testbed.waveform.frame import burst_samples, first_window
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.payload import SERVICE_BYTES, Packet
from testbed.waveform.preamble import ACTIVE_BINS, GUARD, PREAMBLE_SAMPLES
from testbed.waveform.scheme import Scheme

_ACTIVE_SHARE = len(ACTIVE_BINS) / DFT_SIZE


class Method:
    """Receiver options with their estimators looked up."""

    def __init__(self, options: ReceiverOptions) -> None:
        self.options = options
        self.keep_detail = False
        found = list(map(find_estimator, dict.fromkeys(options.estimators)))
        self.estimators: dict[str, Estimator] = {estimator.name: estimator for estimator in found}
        if len(self.estimators) < len(found):
            raise SettingError("Two estimators have the same name: rename one of the functions.")
        name = options.data_estimator
        self.data_estimator = self.estimators.get(name) or find_estimator(name)


class Fit(NamedTuple):
    """A burst under the assumption that it carries `packet`."""

    scheme: Scheme
    packet: Packet
    points: Array
    spectra: Array
    sync: Sync
    """Refined over the whole burst."""
    match: float
    """Near 1 if the assumption holds, near 0 if not."""


class Burst:
    """A confirmed preamble at `start` in `samples`, whose element 0 has stream index `base`."""

    def __init__(
        self, samples: Array, base: int, acquired: tuple[int, float, complex, float], method: Method
    ) -> None:
        self.samples, self.base, self.method = samples, base, method
        self.start, offset, dc, gain = acquired
        advance = method.options.window_advance
        self.sync = Sync(self.start - advance, dc, gain, offset, 0.0)
        self.channel, self.noise, self.signal = estimate_channel(samples, self.sync, advance)

    def _demodulate(self, scheme: Scheme, sync: Sync, residual_cfo: float = 0.0) -> Array:
        window = first_window(scheme)
        return demodulate(self.samples, sync, window, scheme.stride, scheme.symbols, residual_cfo)

    def _refine(self, scheme: Scheme, sent: Array) -> tuple[Sync, float]:
        start, dc, gain, offset, _ = self.sync
        remaining, sampling_offset, match = fit_offsets(
            self._demodulate(scheme, self.sync),
            sent,
            self.channel,
            self.noise,
            first_window(scheme),
            scheme.stride,
            scheme.symbols,
        )
        return Sync(start, dc, gain, offset + remaining, sampling_offset), match

    def fit(self, scheme: Scheme, packet: Packet) -> Fit:
        points = packet.points(scheme)
        spectra = scheme.spectra(points)
        return Fit(scheme, packet, points, spectra, *self._refine(scheme, spectra))

    def data_match(self, fit: Fit) -> float:
        """As `fit.match`, but without the word and the pilots, which all frames share."""
        return self._refine(fit.scheme, fit.spectra - _known_spectra(fit.scheme))[1]

    def record(self, waveform: Waveform, sample_count: int = PREAMBLE_SAMPLES) -> BurstRecord:
        """What the preamble alone tells."""
        return self._record(waveform, sample_count, self.sync, self.signal / self.noise)

    def _record(self, waveform: Waveform, count: int, sync: Sync, snr: float) -> BurstRecord:
        cfo_hz = sync.cfo_rad_per_sample / (2 * math.pi) * self.method.options.sample_rate_hz
        record = BurstRecord(
            waveform, self.base + self.start, count, cfo_hz, _db(snr * _ACTIVE_SHARE)
        )
        mean, peak = burst_power(self.samples, self.start, count, sync.dc)
        record.power_dbfs = _db(mean)
        record.papr_db = _db(peak) - record.power_dbfs
        return record

    def decode_blind(self, scheme: Scheme, length: int) -> tuple[Packet, BurstRecord]:
        """An 802.11a packet, tracked by its pilots alone, and what that tells without a reference."""
        sync, _ = self._refine(scheme, _known_spectra(scheme))
        observed = Observation(self._demodulate(scheme, sync), scheme, self.channel, self.noise)
        points, variances = observed.equalize(observed.track.phases_rad, remove_ici=False)
        packet = decode_packet(points, variances, scheme, SERVICE_BYTES + length)

        record = self._record("wifi", burst_samples(scheme), sync, self.signal / self.noise)
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        squared_error, _ = compare(points, decided, scheme.bits_per_point, scheme.signs)
        record.evm_db = _db(squared_error / (scheme.symbols * scheme.points))
        self._describe(record, scheme, packet)
        return packet, record

    def measure(self, waveform: Waveform, fit: Fit) -> BurstRecord:
        """Take the reference phase, leave the residual CFO in, and judge estimators and data."""
        scheme, sync, method = fit.scheme, fit.sync, self.method
        spectra = self._demodulate(scheme, sync)
        phases = reference_phases(spectra, fit.spectra, self.channel, scheme.symbols)
        snr = self.signal / self.noise
        if scheme.symbols > 1:
            snr = bin_snr(spectra, fit.spectra, self.channel, phases)
        record = self._record(waveform, burst_samples(scheme), sync, snr)
        record.sampling_offset_ppm = sync.sampling_offset * 1e6

        epsilon = method.options.residual_cfo
        if epsilon == "natural":
            epsilon = sync.cfo_rad_per_sample * DFT_SIZE / (2 * math.pi)
        record.residual_cfo = float(epsilon)
        if epsilon:
            spectra = self._demodulate(scheme, sync, record.residual_cfo)
        record.cpe_reference_rad = _add_ramp(phases, record.residual_cfo, scheme.stride)

        observed = Observation(spectra, scheme, self.channel, self.noise)
        self._estimate(record, observed)
        self._detect(record, observed, fit)
        return record

    def _estimate(self, record: BurstRecord, observed: Observation) -> None:
        track = observed.track
        record.offset_slope_rad, record.offset_intercept_rad = track.slope_rad, track.intercept_rad
        record.residual_cfo_first_symbol = track.cfo_first_symbol
        record.residual_cfo_steps = track.cfo_steps
        for name, estimator in self.method.estimators.items():
            phases = record.cpe_rad[name] = estimator.estimate(observed)
            errors = phase_errors(phases, record.cpe_reference_rad)
            record.cpe_mae_rad[name], record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = errors

    def _detect(self, record: BurstRecord, observed: Observation, fit: Fit) -> None:
        scheme, sent, estimator = fit.scheme, fit.packet, self.method.data_estimator
        phases = record.cpe_rad.get(estimator.name)
        if phases is None:
            phases = estimator.estimate(observed)
        points, variances = observed.equalize(phases, estimator.removes_ici)
        count = scheme.symbols * scheme.points
        squared_error, record.bit_errors = compare(
            points, fit.points, scheme.bits_per_point, scheme.signs
        )
        record.bits, record.evm_db = count * scheme.bits_per_point, _db(squared_error / count)

        if record.waveform == "wifi":  # decoded already: that is how its payload is known
            self._describe(record, scheme, sent)
        else:
            decoded = decode_packet(points, variances, scheme, len(sent.data), sent.seed)
            self._describe(record, scheme, decoded)
            record.payload_bits = 8 * (len(sent.data) - SERVICE_BYTES)
            record.payload_bit_errors = _differing_bits(decoded.data, sent.data, SERVICE_BYTES)
        if self.method.keep_detail:
            record.detail = burst_detail(observed, points, fit.points, record.waveform == "wifi")

    def _describe(self, record: BurstRecord, scheme: Scheme, packet: Packet) -> None:
        crc, record.crc_ok = packet.checksum()
        record.payload_crc32 = f"{crc:08x}"
        length = len(packet.data) - SERVICE_BYTES
        if scheme.waveform == "cp":
            record.rate_mbps, record.length = scheme.rate.mbps, length
        duration_us = 1e6 * record.sample_count / self.method.options.sample_rate_hz
        record.net_rate_mbps = 8 * max(length - FCS_BYTES, 0) / duration_us


def _known_spectra(scheme: Scheme) -> Array:
    return scheme.spectra(zero_grid(len(scheme.signs), scheme.points))


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio) if 1e-30 < ratio < 1e30 else 300.0 if ratio >= 1 else -300.0


@kernel
def _add_ramp(phases: Array, epsilon: float, stride: int) -> Array:
    """The true CPE: the reference phase plus 2πε(S·l + 16 + 31.5)/64."""
    for symbol in range(len(phases)):
        phases[symbol] += 2 * np.pi * epsilon * (stride * symbol + GUARD + WINDOW_CENTRE) / DFT_SIZE
    return phases


@kernel
def phase_errors(estimates: Array, truth: Array) -> tuple[float, float, float]:
    """Mean absolute, root mean square and mean of the wrapped differences."""
    absolute = square = signed = 0.0
    for n in range(len(truth)):
        error = wrap(estimates[n] - truth[n])
        absolute += abs(error)
        square += error * error
        signed += error
    return absolute / len(truth), math.sqrt(square / len(truth)), signed / len(truth)


@kernel
def _differing_bits(first: Array, second: Array, start: int) -> int:
    count = 0
    for n in range(start, len(first)):
        different = np.int64(first[n] ^ second[n])
        while different:
            different &= different - 1
            count += 1
    return count
