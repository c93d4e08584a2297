"""One acquired burst, and the steps that turn it into a record."""

import math
from typing import NamedTuple

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.grid import DFT_SIZE, zero_grid
from testbed.receiver.chain import detect_data, phase_errors, refine, take_reference
from testbed.receiver.channel_estimate import estimate_channel
from testbed.receiver.decode import decode
from testbed.receiver.demap import compare, decide
from testbed.receiver.demodulate import Sync, burst_power, demodulate
from testbed.receiver.detail import burst_detail
from testbed.receiver.estimators import Estimator, find_estimator
from testbed.receiver.observation import Observation
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.record import BurstRecord, Waveform
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.payload import SERVICE_BYTES, Packet
from testbed.waveform.preamble import ACTIVE_BINS, PREAMBLE_SAMPLES
from testbed.waveform.scheme import Scheme, modulate

_ACTIVE_SHARE = len(ACTIVE_BINS) / DFT_SIZE
_TINY = 1e-30  # keeps every level in decibels finite


class Method:
    """Receiver options with their estimators looked up."""

    def __init__(self, options: ReceiverOptions) -> None:
        self.options = options
        self.keep_detail = False
        self.is_natural = options.residual_cfo == "natural"
        self.epsilon = 0.0 if self.is_natural else float(options.residual_cfo)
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
    sync: tuple
    """Refined over the whole burst."""
    match: float
    """Near 1 if the assumption holds, near 0 if not."""
    bin_snr: float
    """0 for a single symbol, which is too short to tell."""
    residual_cfo: float
    sent_points: Array
    true_cpe_rad: Array
    spectra: Array
    """With the residual CFO in."""


class Burst:
    """A confirmed preamble in `samples`, whose element 0 has stream index `base`."""

    def __init__(
        self, samples: Array, base: int, acquired: tuple[int, float, complex, float], method: Method
    ) -> None:
        self.samples, self.base, self.method = samples, base, method
        self.start, offset, dc, gain = acquired
        advance = method.options.window_advance
        self.sync = (self.start - advance, dc, gain, offset, 0.0)
        self.channel, self.noise, self.signal = estimate_channel(samples, self.sync, advance)

    def fit(self, scheme: Scheme, packet: Packet) -> Fit:
        found = take_reference(
            self.samples,
            self.sync,
            scheme.tables,
            self.channel,
            self.noise,
            packet.data,
            packet.seed,
            self.method.epsilon,
            self.method.is_natural,
        )
        return Fit(scheme, packet, *found)

    def data_match(self, fit: Fit) -> float:
        """As `fit.match`, but without the word and the pilots, which all frames share."""
        model = modulate(fit.scheme.tables, fit.sent_points, self.channel)
        return self._refine(fit.scheme, model - self._known_model(fit.scheme))[1]

    def _known_model(self, scheme: Scheme) -> Array:
        return modulate(scheme.tables, zero_grid(len(scheme.signs), scheme.points), self.channel)

    def _refine(self, scheme: Scheme, model: Array) -> tuple[tuple, float]:
        return refine(self.samples, self.sync, scheme.tables, model, self.channel, self.noise)

    def record(
        self, waveform: Waveform, sample_count: int = PREAMBLE_SAMPLES, note: str | None = None
    ) -> BurstRecord:
        """What the preamble alone tells."""
        record = self._record(waveform, sample_count, Sync(*self.sync))
        record.note = note
        return record

    def _record(self, waveform: Waveform, count: int, sync: Sync, snr: float = 0) -> BurstRecord:
        cfo_hz = sync.cfo_rad_per_sample / math.tau * self.method.options.sample_rate_hz
        snr_db = _db((snr or self.signal / self.noise) * _ACTIVE_SHARE)
        record = BurstRecord(waveform, self.base + self.start, count, cfo_hz, snr_db)
        mean, peak = burst_power(self.samples, self.start, count, sync.dc)
        record.power_dbfs = _db(mean)
        record.papr_db = _db(peak) - record.power_dbfs
        return record

    def decode_blind(self, scheme: Scheme, length: int) -> tuple[Packet, BurstRecord]:
        """Decode an 802.11a packet by its pilots alone. The record has no reference phase."""
        sync, _ = self._refine(scheme, self._known_model(scheme))
        spectra = demodulate(self.samples, sync, scheme.window, scheme.stride, scheme.symbols, 0.0)
        observed = Observation(spectra, scheme, self.channel, self.noise)
        points, variances = observed.equalize(observed.track.phases_rad, remove_ici=False)
        scrambled = decode(points, variances, scheme.tables, SERVICE_BYTES + length)
        seed = int(scrambled[0]) & 0x7F  # the SERVICE field starts with seven zeros
        packet = Packet(scramble(scrambled, seed, len(scrambled)), seed)

        record = self._record("wifi", scheme.burst_samples, Sync(*sync))
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        squared_error, _ = compare(points, decided, scheme.bits_per_point, scheme.signs)
        record.evm_db = _db(squared_error / (scheme.symbols * scheme.points))
        self._describe(record, scheme, packet)
        return packet, record

    def measure(self, waveform: Waveform, fit: Fit) -> BurstRecord:
        """Run the estimators and data detection, and judge them against the fit."""
        sync = Sync(*fit.sync)
        record = self._record(waveform, fit.scheme.burst_samples, sync, fit.bin_snr)
        record.sampling_offset_ppm = sync.sampling_offset * 1e6
        record.residual_cfo, record.cpe_reference_rad = fit.residual_cfo, fit.true_cpe_rad

        observed = Observation(fit.spectra, fit.scheme, self.channel, self.noise)
        track = observed.track
        record.offset_slope_rad, record.offset_intercept_rad = track.slope_rad, track.intercept_rad
        record.residual_cfo_first_symbol = track.cfo_first_symbol
        record.residual_cfo_steps = track.cfo_steps
        for name, estimator in self.method.estimators.items():
            phases = record.cpe_rad[name] = estimator.estimate(observed)
            errors = phase_errors(phases, fit.true_cpe_rad)
            record.cpe_mae_rad[name], record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = errors
        self._detect(record, observed, fit)
        return record

    def _detect(self, record: BurstRecord, observed: Observation, fit: Fit) -> None:
        scheme, sent, estimator = fit.scheme, fit.packet, self.method.data_estimator
        phases = record.cpe_rad.get(estimator.name)
        if phases is None:
            phases = estimator.estimate(observed)
        spectra, noise = observed.detection_input(estimator.removes_ici)
        data, squared_error, record.bit_errors, payload_errors = detect_data(
            spectra, scheme.tables, self.channel, noise, phases, fit.sent_points, *sent
        )
        count = scheme.symbols * scheme.points
        record.bits, record.evm_db = count * scheme.bits_per_point, _db(squared_error / count)
        record.payload_bits = 8 * (len(data) - SERVICE_BYTES)
        record.payload_bit_errors = payload_errors
        # Someone else's packet is named by its first decoding, which is how its payload is known.
        is_foreign = record.waveform == "wifi"
        self._describe(record, scheme, sent if is_foreign else Packet(data, sent.seed))
        if self.method.keep_detail:
            points, _ = observed.equalize(phases, estimator.removes_ici)
            record.detail = burst_detail(observed, points, fit.sent_points, is_foreign)

    def _describe(self, record: BurstRecord, scheme: Scheme, packet: Packet) -> None:
        crc, record.crc_ok = packet.checksum()
        record.payload_crc32 = f"{crc:08x}"
        length = len(packet.data) - SERVICE_BYTES
        if scheme.waveform == "cp":
            record.rate_mbps, record.length = scheme.rate.mbps, length
        duration_us = 1e6 * record.sample_count / self.method.options.sample_rate_hz
        record.net_rate_mbps = 8 * max(length - FCS_BYTES, 0) / duration_us


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio + _TINY)
