"""One acquired burst, and the steps that turn it into a record."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import zero_grid
from testbed.receiver.blind import decode_unknown
from testbed.receiver.chain import (
    detect_data,
    measure_payload,
    phase_errors,
    refine,
    take_reference,
)
from testbed.receiver.demap import compare, decide
from testbed.receiver.demodulate import Sync, burst_levels_db
from testbed.receiver.detail import burst_detail
from testbed.receiver.findings import (
    Errors,
    Findings,
    describe_packet,
    measured_record,
    plain_record,
)
from testbed.receiver.front import read_front
from testbed.receiver.method import Method
from testbed.receiver.observation import Observation
from testbed.receiver.record import BurstDetail, BurstRecord, Waveform
from testbed.waveform.payload import SERVICE_BYTES, Packet, checksum
from testbed.waveform.preamble import PREAMBLE_SAMPLES
from testbed.waveform.scheme import Scheme, map_bytes, modulate


class Fit(NamedTuple):
    """The default chain's results, under the assumption that the burst carries `packet`."""

    scheme: Scheme
    packet: Packet
    cpe_rad: Array
    findings: Findings


class Burst:
    """A confirmed preamble in `samples`, whose element 0 has stream index `base`."""

    def __init__(
        self, samples: Array, base: int, acquired: tuple[int, float, complex, float], method: Method
    ) -> None:
        self.samples, self.base, self.method = samples, base, method
        self.start, offset, dc, gain = acquired
        advance = method.options.window_advance
        self.sync = (self.start - advance, dc, gain, offset, 0.0)
        self.channel, self.noise, self.signal, self.front = read_front(samples, self.sync, advance)

    def fit(self, scheme: Scheme, packet: Packet) -> Fit:
        cpe_rad = np.empty((3, scheme.symbols))
        preamble = self.start, self.sync, self.channel, self.noise, self.signal
        dial = self.method.epsilon, self.method.is_natural
        found = measure_payload(
            self.samples, preamble, scheme.tables, tuple(packet), *dial, cpe_rad
        )
        return Fit(scheme, packet, cpe_rad, Findings(*found))

    def data_match(self, fit: Fit) -> float:
        """As `Findings.match`, but without the word and the pilots, which all frames share."""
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
        record = self._record(waveform, sample_count, Sync(*self.sync))
        record.note = note
        return record

    def _record(self, waveform: Waveform, count: int, sync: Sync) -> BurstRecord:
        levels_db = burst_levels_db(self.samples, self.start, count, sync.dc)
        link = sync.cfo_rad_per_sample, self.signal / self.noise, *levels_db
        return plain_record(self.method, waveform, self.base + self.start, count, link)

    def decode_blind(self, scheme: Scheme, length: int) -> tuple[Packet, BurstRecord]:
        """Decode an 802.11a packet of unknown content. The record has no reference phase."""
        sync, _, spectra = self._refine(scheme, self._known_model(scheme))
        packet, points = decode_unknown(spectra, scheme, self.channel, self.noise, length)
        record = self._record("wifi", scheme.burst_samples, Sync(*sync))
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        squared_error, _ = compare(points, decided, scheme.bits_per_point, scheme.signs)
        describe_packet(record, self.method, scheme, length, squared_error, checksum(packet.data))
        return packet, record

    def measure(self, waveform: Waveform, fit: Fit) -> BurstRecord:
        """The record of a fit, with whatever the options ask for beyond the default chain."""
        scheme, packet, cpe_rad, findings = fit
        estimates: dict[str, tuple[Array, Errors]] = {}
        detail = None
        if not self.method.is_default:
            findings, detail = self._go_further(fit, estimates, is_foreign=waveform == "wifi")
        if waveform == "wifi":  # named by its first decoding, which is how its payload is known
            findings = findings._replace(checksum=checksum(packet.data))
        found = scheme, len(packet.data) - SERVICE_BYTES, cpe_rad, findings, estimates
        record = measured_record(self.method, waveform, self.base + self.start, *found)
        record.detail = detail
        return record

    def _go_further(
        self, fit: Fit, estimates: dict[str, tuple[Array, Errors]], is_foreign: bool
    ) -> tuple[Findings, BurstDetail | None]:
        """Add the other estimators to `estimates`, and detect the data with the chosen one."""
        method, channel, (scheme, packet, cpe_rad, findings) = self.method, self.channel, fit
        # Built a second time: handing the grids to Python would slow the default chain.
        sent, model = self._sent(fit)
        known = self.samples, self.sync, scheme.tables, channel, self.noise, model
        *_, spectra = take_reference(*known, method.epsilon, method.is_natural)
        observed = Observation(spectra, scheme, channel, self.noise)
        for estimator in method.extra_estimators:
            phases = estimator.estimate(observed)
            estimates[estimator.name] = phases, phase_errors(phases, cpe_rad[0])

        chosen = method.data_estimator
        phases = (
            estimates[chosen.name][0] if chosen.name in estimates else chosen.estimate(observed)
        )
        if not method.detects_by_default:
            spectra, noise = observed.detection_input(chosen.removes_ici)
            counts, crc = detect_data(spectra, scheme.tables, channel, noise, phases, sent, *packet)
            findings = findings._replace(error_counts=counts, checksum=crc)
        if not method.keep_detail:
            return findings, None
        points, _ = observed.equalize(phases, chosen.removes_ici)
        return findings, burst_detail(observed, points, sent, is_foreign)
