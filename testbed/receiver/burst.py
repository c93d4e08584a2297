"""One acquired burst, and the steps that turn it into a record."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, zero_grid
from testbed.receiver.chain import (
    detect_data,
    measure_payload,
    phase_errors,
    refine,
    take_reference,
)
from testbed.receiver.decode import decode
from testbed.receiver.demap import compare, decide
from testbed.receiver.demodulate import Sync, burst_levels_db
from testbed.receiver.detail import burst_detail
from testbed.receiver.front import read_front
from testbed.receiver.method import Method
from testbed.receiver.observation import Observation
from testbed.receiver.record import BurstRecord, Waveform
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.payload import SERVICE_BYTES, Packet, checksum
from testbed.waveform.preamble import ACTIVE_BINS, PREAMBLE_SAMPLES
from testbed.waveform.scheme import Scheme, map_bytes, modulate

_ACTIVE_SHARE = len(ACTIVE_BINS) / DFT_SIZE
_TINY = 1e-30  # keeps every level in decibels finite


class Fit(NamedTuple):
    """The default chain's results, under the assumption that the burst carries `packet`."""

    scheme: Scheme
    packet: Packet
    cpe_rad: Array
    """Three rows: the true CPE, `pilot` and `compensated`."""
    match: float
    """Near 1 if the assumption holds, near 0 if not."""
    link: tuple[float, float, float]
    """The CFO in rad per sample, the sampling offset, and the SNR per bin (0 for one symbol)."""
    offsets: tuple[float, float, float, float, float]
    """ε, its estimates from the first symbol and from the steps, m and q."""
    pilot_errors: tuple[float, float, float]
    compensated_errors: tuple[float, float, float]
    detection: tuple[float, int, int, int, bool]
    """`detect_data` with the compensated phases."""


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
        cpe_rad = np.empty((3, scheme.symbols))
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
            cpe_rad,
        )
        return Fit(scheme, packet, cpe_rad, *found)

    def data_match(self, fit: Fit) -> float:
        """As `fit.match`, but without the word and the pilots, which all frames share."""
        _, model = self._sent(fit)
        return self._refine(fit.scheme, model - self._known_model(fit.scheme))[1]

    def _sent(self, fit: Fit) -> tuple[Array, Array]:
        """The grids of the points and of H·X."""
        tables, (data, seed) = fit.scheme.tables, fit.packet
        points = map_bytes(tables, data, seed, 8 * len(data))
        return points, modulate(tables, points, self.channel)

    def _known_model(self, scheme: Scheme) -> Array:
        return modulate(scheme.tables, zero_grid(len(scheme.signs), scheme.points), self.channel)

    def _refine(self, scheme: Scheme, model: Array) -> tuple[tuple, float, Array]:
        return refine(self.samples, self.sync, scheme.tables, model, self.channel, self.noise)

    def record(
        self, waveform: Waveform, sample_count: int = PREAMBLE_SAMPLES, note: str | None = None
    ) -> BurstRecord:
        """What the preamble alone tells."""
        record = self._record(waveform, sample_count, Sync(*self.sync).cfo_rad_per_sample)
        record.note = note
        return record

    def _record(self, waveform: Waveform, count: int, cfo: float, snr: float = 0) -> BurstRecord:
        """`cfo` is in rad per sample, and `snr` per bin; the LTF's unless given."""
        cfo_hz = cfo / math.tau * self.method.options.sample_rate_hz
        snr_db = 10 * math.log10((snr or self.signal / self.noise) * _ACTIVE_SHARE)
        record = BurstRecord(waveform, self.base + self.start, count, cfo_hz, snr_db)
        record.power_dbfs, record.papr_db = burst_levels_db(
            self.samples, self.start, count, self.dc
        )
        return record

    def decode_blind(self, scheme: Scheme, length: int) -> tuple[Packet, BurstRecord]:
        """Decode an 802.11a packet by its pilots alone. The record has no reference phase."""
        sync, _, spectra = self._refine(scheme, self._known_model(scheme))
        observed = Observation(spectra, scheme, self.channel, self.noise)
        points, variances = observed.equalize(observed.track.phases_rad, remove_ici=False)
        scrambled = decode(points, variances, scheme.tables, SERVICE_BYTES + length)
        seed = int(scrambled[0]) & 0x7F  # the SERVICE field starts with seven zeros
        data = scramble(scrambled, seed, len(scrambled))

        record = self._record("wifi", scheme.burst_samples, Sync(*sync).cfo_rad_per_sample)
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        squared_error, _ = compare(points, decided, scheme.bits_per_point, scheme.signs)
        record.evm_db = _db(squared_error / (scheme.symbols * scheme.points))
        self._describe(record, scheme, length, *checksum(data))
        return Packet(data, seed), record

    def measure(self, waveform: Waveform, fit: Fit) -> BurstRecord:
        """The record of a fit, with whatever the options ask for beyond the default chain."""
        scheme, packet, cpe_rad, _, link, offsets, pilot_errors, compensated_errors, detection = fit
        method, (cfo, sampling_offset, snr) = self.method, link
        record = self._record(waveform, scheme.burst_samples, cfo, snr)
        record.sampling_offset_ppm, record.cpe_reference_rad = sampling_offset * 1e6, cpe_rad[0]
        (
            record.residual_cfo,
            record.residual_cfo_first_symbol,
            record.residual_cfo_steps,
            record.offset_slope_rad,
            record.offset_intercept_rad,
        ) = offsets

        estimates = {
            "pilot": (cpe_rad[1], pilot_errors),
            "compensated": (cpe_rad[2], compensated_errors),
        }
        if method.extra_estimators or method.keep_detail or not method.detects_by_default:
            detection = self._go_further(record, fit, estimates)
        for name in method.names:
            record.cpe_rad[name], errors = estimates[name]
            record.cpe_mae_rad[name], record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = errors

        squared_error, record.bit_errors, record.payload_bit_errors, crc, crc_ok = detection
        points, length = scheme.symbols * scheme.points, len(packet.data) - SERVICE_BYTES
        record.evm_db = _db(squared_error / points)
        record.bits, record.payload_bits = points * scheme.bits_per_point, 8 * length
        if waveform == "wifi":  # named by its first decoding, which is how its payload is known
            crc, crc_ok = checksum(packet.data)
        self._describe(record, scheme, length, crc, crc_ok)
        return record

    def _go_further(self, record: BurstRecord, fit: Fit, estimates: dict) -> tuple:
        """Add to `estimates` and the record. Returns the detection by the chosen estimator."""
        method, scheme, channel = self.method, fit.scheme, self.channel
        # Built a second time: handing the grids to Python would slow the default chain.
        sent, model = self._sent(fit)
        known = self.samples, self.sync, scheme.tables, channel, self.noise, model
        *_, spectra = take_reference(*known, method.epsilon, method.is_natural)
        observed = Observation(spectra, scheme, channel, self.noise)
        for estimator in method.extra_estimators:
            phases = estimator.estimate(observed)
            estimates[estimator.name] = phases, phase_errors(phases, fit.cpe_rad[0])

        phases, _ = estimates[method.data_estimator.name]
        remove_ici = method.data_estimator.removes_ici
        if method.keep_detail:
            points, _ = observed.equalize(phases, remove_ici)
            record.detail = burst_detail(observed, points, sent, record.waveform == "wifi")
        if method.detects_by_default:
            return fit.detection
        spectra, noise = observed.detection_input(remove_ici)
        return detect_data(spectra, scheme.tables, channel, noise, phases, sent, *fit.packet)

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
