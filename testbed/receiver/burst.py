"""One acquired burst, and the steps that turn it into a record."""

import math
from typing import NamedTuple

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.grid import DFT_SIZE, zero_grid
from testbed.receiver.chain import detect_data, measure_payload, phase_errors, refine
from testbed.receiver.decode import decode
from testbed.receiver.demap import compare, decide
from testbed.receiver.demodulate import burst_power
from testbed.receiver.detail import burst_detail
from testbed.receiver.estimators import find_estimator
from testbed.receiver.front import read_front
from testbed.receiver.observation import Observation
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.record import BurstRecord, Waveform
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.payload import SERVICE_BYTES, Packet, checksum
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
        locations = dict.fromkeys((*options.estimators, options.data_estimator))
        found = {location: find_estimator(location) for location in locations}
        by_name = {estimator.name: estimator for estimator in found.values()}
        self.names = [found[location].name for location in dict.fromkeys(options.estimators)]
        if len(by_name) < len(found):
            raise SettingError("Two estimators have the same name: rename one of the functions.")
        self.data_estimator = found[options.data_estimator]
        # The compiled chain runs the paper's two estimators, and detects data with the second.
        self.extra_estimators = [
            e for name, e in by_name.items() if name not in ("pilot", "compensated")
        ]
        self.detects_by_default = self.data_estimator.name == "compensated"


class Fit(NamedTuple):
    """The default chain's results, under the assumption that the burst carries `packet`."""

    scheme: Scheme
    packet: Packet
    sync: tuple
    """Refined over the whole burst."""
    match: float
    """Near 1 if the assumption holds, near 0 if not."""
    bin_snr: float
    """0 for a single symbol, which is too short to tell."""
    offsets: tuple[float, float, float, float, float]
    """ε, its estimates from the first symbol and from the steps, m and q."""
    true_cpe_rad: Array
    pilot: tuple[Array, tuple[float, float, float]]
    compensated: tuple[Array, tuple[float, float, float]]
    """The phases, and their `phase_errors`."""
    detection: tuple[float, int, int, int, bool]
    """`detect_data` with the compensated phases."""
    spectra: Array
    """With the residual CFO in."""
    sent_points: Array


class Burst:
    """A confirmed preamble in `samples`, whose element 0 has stream index `base`."""

    def __init__(
        self, samples: Array, base: int, acquired: tuple[int, float, complex, float], method: Method
    ) -> None:
        self.samples, self.base, self.method = samples, base, method
        self.start, offset, self.dc, gain = acquired
        advance = method.options.window_advance
        self.sync = (self.start - advance, self.dc, gain, offset, 0.0)
        self.channel, self.noise, self.signal, self.front = read_front(samples, self.sync, advance)

    def fit(self, scheme: Scheme, packet: Packet) -> Fit:
        found = measure_payload(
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

    def _refine(self, scheme: Scheme, model: Array) -> tuple[tuple, float, Array]:
        return refine(self.samples, self.sync, scheme.tables, model, self.channel, self.noise)

    def record(
        self, waveform: Waveform, sample_count: int = PREAMBLE_SAMPLES, note: str | None = None
    ) -> BurstRecord:
        """What the preamble alone tells."""
        record = self._record(waveform, sample_count, self.sync)
        record.note = note
        return record

    def _record(self, waveform: Waveform, count: int, sync: tuple, snr: float = 0) -> BurstRecord:
        *_, cfo_rad_per_sample, _ = sync
        cfo_hz = cfo_rad_per_sample / math.tau * self.method.options.sample_rate_hz
        snr_db = _db((snr or self.signal / self.noise) * _ACTIVE_SHARE)
        record = BurstRecord(waveform, self.base + self.start, count, cfo_hz, snr_db)
        mean, peak = burst_power(self.samples, self.start, count, self.dc)
        record.power_dbfs = _db(mean)
        record.papr_db = _db(peak) - record.power_dbfs
        return record

    def decode_blind(self, scheme: Scheme, length: int) -> tuple[Packet, BurstRecord]:
        """Decode an 802.11a packet by its pilots alone. The record has no reference phase."""
        sync, _, spectra = self._refine(scheme, self._known_model(scheme))
        observed = Observation(spectra, scheme, self.channel, self.noise)
        points, variances = observed.equalize(observed.track.phases_rad, remove_ici=False)
        scrambled = decode(points, variances, scheme.tables, SERVICE_BYTES + length)
        seed = int(scrambled[0]) & 0x7F  # the SERVICE field starts with seven zeros
        data = scramble(scrambled, seed, len(scrambled))

        record = self._record("wifi", scheme.burst_samples, sync)
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        squared_error, _ = compare(points, decided, scheme.bits_per_point, scheme.signs)
        record.evm_db = _db(squared_error / (scheme.symbols * scheme.points))
        self._describe(record, scheme, length, *checksum(data))
        return Packet(data, seed), record

    def measure(self, waveform: Waveform, fit: Fit) -> BurstRecord:
        """The record of a fit, with whatever the options ask for beyond the default chain."""
        scheme, method = fit.scheme, self.method
        record = self._record(waveform, scheme.burst_samples, fit.sync, fit.bin_snr)
        record.sampling_offset_ppm, record.cpe_reference_rad = fit.sync[-1] * 1e6, fit.true_cpe_rad
        (
            record.residual_cfo,
            record.residual_cfo_first_symbol,
            record.residual_cfo_steps,
            record.offset_slope_rad,
            record.offset_intercept_rad,
        ) = fit.offsets

        estimates, detection = {"pilot": fit.pilot, "compensated": fit.compensated}, fit.detection
        if method.extra_estimators or method.keep_detail or not method.detects_by_default:
            detection = self._go_further(record, fit, estimates)
        for name in method.names:
            record.cpe_rad[name], errors = estimates[name]
            record.cpe_mae_rad[name], record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = errors

        squared_error, record.bit_errors, record.payload_bit_errors, crc, crc_ok = detection
        points, length = scheme.symbols * scheme.points, len(fit.packet.data) - SERVICE_BYTES
        record.evm_db = _db(squared_error / points)
        record.bits, record.payload_bits = points * scheme.bits_per_point, 8 * length
        if waveform == "wifi":  # named by its first decoding, which is how its payload is known
            crc, crc_ok = checksum(fit.packet.data)
        self._describe(record, scheme, length, crc, crc_ok)
        return record

    def _go_further(self, record: BurstRecord, fit: Fit, estimates: dict) -> tuple:
        """Add to `estimates` and the record. Returns the detection by the chosen estimator."""
        method, scheme = self.method, fit.scheme
        observed = Observation(fit.spectra, scheme, self.channel, self.noise)
        for estimator in method.extra_estimators:
            phases = estimator.estimate(observed)
            estimates[estimator.name] = phases, phase_errors(phases, fit.true_cpe_rad)

        phases, remove_ici = (
            estimates[method.data_estimator.name][0],
            method.data_estimator.removes_ici,
        )
        if method.keep_detail:
            points, _ = observed.equalize(phases, remove_ici)
            record.detail = burst_detail(
                observed, points, fit.sent_points, record.waveform == "wifi"
            )
        if method.detects_by_default:
            return fit.detection
        spectra, noise = observed.detection_input(remove_ici)
        return detect_data(
            spectra, scheme.tables, self.channel, noise, phases, fit.sent_points, *fit.packet
        )

    def _describe(
        self, record: BurstRecord, scheme: Scheme, length: int, crc: int, crc_ok: bool
    ) -> None:
        record.payload_crc32, record.crc_ok = f"{crc:08x}", crc_ok
        if scheme.waveform == "cp":
            record.rate_mbps, record.length = scheme.rate.mbps, length
        duration_us = 1e6 * record.sample_count / self.method.options.sample_rate_hz
        record.net_rate_mbps = 8 * max(length - FCS_BYTES, 0) / duration_us


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio + _TINY)
