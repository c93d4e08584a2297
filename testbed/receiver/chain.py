"""The one route from a burst's samples to its record: link, phase, data, results.

Bursts of one kind take it together, as each step from Python into a kernel has a cost. No burst's
result depends on which others it travels with.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids, zero_records
from testbed.receiver.data.decode import Packets
from testbed.receiver.data.detection import Detection, count_errors, decode_detection, soft_bits_of
from testbed.receiver.data.foreign import decode_foreign, take_padding_as_received
from testbed.receiver.data.information import gmi_bits
from testbed.receiver.data.rebuild import (
    counted_packets,
    known_spectra,
    rebuild_points,
    rebuild_spectra,
)
from testbed.receiver.data.tracking import detect_tracking
from testbed.receiver.link.channel import channel_priors
from testbed.receiver.link.demodulate import RAD_PER_SPACING
from testbed.receiver.link.disturbance import name_jump
from testbed.receiver.link.fit import Links, empty_links, fit_links
from testbed.receiver.link.flaws import FLAWS
from testbed.receiver.link.jumps import Jump
from testbed.receiver.link.offsets import MIN_MATCH
from testbed.receiver.link.pairs import hold_payload
from testbed.receiver.link.residual import RESIDUAL, examine_residuals
from testbed.receiver.link.survey import burst_levels_db, survey_links
from testbed.receiver.method import Method
from testbed.receiver.observation import Observation
from testbed.receiver.phase.dial import dial_in
from testbed.receiver.results.building import Findings, measured_sheet, unverified_record
from testbed.receiver.results.neighbours import Symptoms
from testbed.receiver.results.sheets import Burst, Sheet
from testbed.receiver.sync.buffer import Stretch
from testbed.receiver.sync.identify import Claim, could_be_ours
from testbed.waveform.payload import Label, read_label


class Decoded(NamedTuple):
    detection: Detection
    packets: Packets
    soft: Array
    """The soft bits before decoding."""


class Sent(NamedTuple):
    """What was sent, as far as is known, and the link fitted to it."""

    packets: Packets
    points: Array
    spectra: Array
    links: Links
    unknown_bits: int
    """Of another station's packet: the coded bits that are in `points` only as decisions."""


@dataclass(slots=True)
class Batch:
    """Bursts that are alike in `is_cleared`, and in their claims but for the frame number."""

    stretch: Stretch
    fronts: Array
    """Of FRONT."""
    claims: list[Claim]
    method: Method

    def measure(self) -> list[Burst | None]:
        """None where a guess is wrong."""
        claim, count = self.claims[0], len(self.claims)
        unaided, labels, numbers = None, [], np.array([x.number for x in self.claims])
        if claim.content == "counted":
            sent = self._fit_to(counted_packets(claim.scheme, numbers))
            are_known = self._are_found(sent) if claim.is_guess else [True] * count
        else:
            unaided, sent = self._decode_unaided(is_foreign=claim.content == "foreign")
            labels = self._labels(unaided.packets)
            # A packet that turns out to be one of ours is measured anew, as such.
            is_ours = claim.content == "foreign" and labels[0] is not None
            are_known = [False] if is_ours else unaided.packets.are_intact.tolist()

        levels_db = burst_levels_db(self.stretch.samples, self.fronts, claim.scheme.burst_samples)
        bursts: list[Burst | None] = [None] * count
        if any(are_known):
            measured = self._measure_known(sent, unaided, numbers, levels_db).bursts()
            bursts = [
                x if is_known else None for x, is_known in zip(measured, are_known, strict=True)
            ]
        for n, label in enumerate(labels):
            assert unaided is not None
            found = self.fronts[n], sent.links.fits[n], levels_db[n], *unaided[:2]
            burst = bursts[n] or Burst.of(unverified_record(self.method, claim, n, *found))
            bursts[n], burst.label = burst, label
        return bursts

    def _labels(self, packets: Packets) -> list[Label | None]:
        scheme, length = self.claims[0].scheme, self.claims[0].length
        may_have_one = scheme.is_packet and could_be_ours(scheme, length)
        return [read_label(data) if may_have_one else None for data in packets.data]

    def _measure_known(
        self, sent: Sent, unaided: Decoded | None, numbers: Array, levels_db: Array
    ) -> Sheet:
        claim, method, links = self.claims[0], self.method, sent.links
        survey_links(
            self.stretch.samples, self.fronts, claim.scheme.tables, sent.spectra, links, numbers
        )
        residuals = self._examine(sent)
        epsilons = self._epsilons(links)
        observed, references = self._observe(self.stretch.samples, links, epsilons)

        # From here on, nothing that was sent reaches an estimate.
        estimates = {stage.name: stage.estimate(observed) for stage in method.estimators}
        are_moving = residuals["is_moving"] & method.tracks_channel
        if claim.content == "own" and unaided and not are_moving.any():
            decoded = unaided
        elif claim.content == "own" or method.options.blind:
            decoded = self._decode_unaided(is_foreign=False, are_moving=are_moving)[0]
        else:
            bursts = self._for_detector(observed, estimates.get(method.data_estimator.name))
            decoded = self._detect(bursts, sent.packets.seeds)
            self._track(bursts, decoded, links, sent.packets.seeds, are_moving, are_moving)

        squared_errors, bit_errors = count_errors(decoded.detection, sent.points, claim.scheme)
        findings = Findings(
            levels_db=levels_db,
            links=links,
            epsilons=epsilons,
            references=references,
            observed=observed,
            estimates=estimates,
            sent=sent.packets,
            sent_points=sent.points,
            unknown_bits=sent.unknown_bits,
            detection=decoded.detection,
            decoded=decoded.packets,
            squared_errors=squared_errors,
            bit_errors=bit_errors,
            gmi_bits=gmi_bits(decoded.soft, sent.points, bit_errors, claim.scheme.tables),
            symptoms=self._symptoms(sent, residuals),
        )
        return measured_sheet(method, claim, findings)

    def _examine(self, sent: Sent) -> Array:
        residuals, tables = zero_records(len(self.fronts), RESIDUAL), self.claims[0].scheme.tables
        samples = self.stretch.samples
        examine_residuals(samples, self.fronts, tables, sent.spectra, sent.links, residuals)
        return residuals

    def _symptoms(self, sent: Sent, residuals: Array) -> list[Symptoms] | list[None]:
        """Other people's packets are not judged, as their neighbours come from other stations."""
        scheme = self.claims[0].scheme
        symptoms: list[Symptoms] = []
        if self.claims[0].content == "foreign":
            return [None] * len(residuals)
        for noise, signal, is_own, first, last, size, is_step, _ in residuals.tolist():
            finding = None
            if first >= 0:
                n, jump = len(symptoms), Jump(first, last, size, is_step)
                finding = name_jump(sent.links.spectra[n], sent.spectra[n], jump, scheme)
            symptoms.append((noise, signal, is_own, finding))
        return symptoms

    def _fit(self, samples: Array, known: Array, flaws: Array | None = None) -> Links:
        """With `flaws`, those are undone and no others are looked for."""
        scheme, method = self.claims[0].scheme, self.method
        links = empty_links(len(self.fronts), scheme, flaws)
        choices = method.finding_flaws if flaws is None else method.given_flaws
        priors = channel_priors(scheme.numerology)
        cleared = self.stretch.cleared
        fit_links(samples, cleared, self.fronts, scheme.tables, priors, known, choices, links)
        return links

    def _fit_to(self, packets: Packets, received_points: Array | None = None) -> Sent:
        claim, unknown_bits = self.claims[0], 0
        points = rebuild_points(packets, claim.scheme)
        if claim.content == "foreign" and received_points is not None:
            grids = points[0], received_points[0]
            unknown_bits = take_padding_as_received(*grids, claim.scheme, claim.length)
        spectra = rebuild_spectra(points, claim.scheme)
        return Sent(
            packets, points, spectra, self._fit(self.stretch.samples, spectra), unknown_bits
        )

    def _are_found(self, sent: Sent) -> list[bool]:
        """Whether each burst holds its packet. UW's known part is left out: all frames share it."""
        scheme, links, data = self.claims[0].scheme, sent.links, sent.spectra
        if scheme.has_word:
            data = sent.spectra - known_spectra(scheme)
            links = self._fit(self.stretch.samples, data, links.flaws)
        matches = [match >= MIN_MATCH for match in links.fits["match"].tolist()]
        if all(matches):
            return matches
        return (hold_payload(links.spectra, data, scheme.tables) | matches).tolist()

    def _epsilons(self, links: Links) -> Array:
        residual_cfo = self.method.options.residual_cfo
        if residual_cfo == "natural":
            return links.fits["cfo_rad_per_sample"] / RAD_PER_SPACING
        return np.array([float(residual_cfo)] * len(self.fronts))

    def _observe(self, samples: Array, links: Links, epsilons: Array) -> tuple[Observation, Array]:
        """What estimators get, and the true CPE that they are judged against."""
        scheme = self.claims[0].scheme
        grids = empty_grids(len(self.fronts), scheme.blocks, scheme.numerology.dft_size)
        references, noises = np.empty(links.phases.shape), links.fits["training_noise"].copy()
        dial_in(samples, self.fronts, scheme.tables, links, epsilons, grids, references)
        return Observation(grids, scheme, links.channels, noises), references

    def _for_detector(self, observed: Observation, phases: Array | None = None) -> Observation:
        estimator = self.method.data_estimator
        phases = estimator.estimate(observed) if phases is None else phases
        return observed.for_detector(phases, estimator.removes_ici, self.claims[0].length)

    def _detect(self, bursts: Observation, seeds: Array) -> Decoded:
        claim, detection = self.claims[0], self.method.detector.detect(bursts)
        soft = soft_bits_of(detection, claim.scheme)
        packets = decode_detection(detection, claim.scheme, claim.length, seeds, soft)
        return Decoded(detection, packets, soft)

    def _track(
        self,
        bursts: Observation,
        decoded: Decoded,
        links: Links,
        seeds: Array,
        are_tried: Array,
        are_moving: Array,
    ) -> None:
        """Detect some bursts again, with the channel tracked. That never loses an intact packet."""
        if not np.count_nonzero(are_tried):
            return
        rows, is_zero_forcing = np.flatnonzero(are_tried), self.method.detector.name == "zf"
        advances = links.fits["advance"]
        points, soft, packets = detect_tracking(bursts, rows, advances, seeds, is_zero_forcing)
        is_better = packets.are_intact | (are_moving & ~decoded.packets.are_intact)[rows]
        for old, new in zip(
            (decoded.detection.points, decoded.soft, *decoded.packets),
            (points, soft, *packets),
            strict=True,
        ):
            assert old is not None
            old[rows[is_better]] = new[is_better]

    def _decode_unaided(
        self, is_foreign: bool, are_moving: Array | None = None
    ) -> tuple[Decoded, Sent]:
        """As a modem must: with offsets from the pilots, and flaws fitted to its own decisions."""
        claim, count = self.claims[0], len(self.fronts)
        known, seeds = known_spectra(claim.scheme), np.full(count, -1)
        moving = np.zeros(count, bool) if are_moving is None else are_moving
        may_track = self.method.options.track_channel if is_foreign else self.method.tracks_channel

        def attempt(samples: Array, flaws: Array) -> Decoded:
            links = self._fit(samples, known, flaws)
            if is_foreign:  # the payload is wanted here, and no experiment
                observed, _ = self._observe(samples, links, np.zeros(count))
                bursts = observed.for_detector(observed.track.phases_rad, False, claim.length)
                found, packets = decode_foreign(observed, claim.length)
                decoded = Decoded(found, packets, soft_bits_of(found, claim.scheme))
            else:
                bursts = self._for_detector(self._observe(samples, links, self._epsilons(links))[0])
                decoded = self._detect(bursts, seeds)
            # Without the payload, a wrong CRC is the only sign that the channel may have moved.
            are_tried = (moving | ~decoded.packets.are_intact) & may_track
            self._track(bursts, decoded, links, seeds, are_tried, moving)
            return decoded

        is_cleared = self.fronts["is_cleared"][0]
        first = attempt(
            self.stretch.cleared if is_cleared else self.stretch.samples, np.zeros(count, FLAWS)
        )
        sent = self._fit_to(first.packets, first.detection.points)
        is_plain = not (sent.links.fits["is_flawed"].any() or is_cleared)
        if is_plain or (is_foreign and first.packets.are_intact[0]):
            return first, sent
        second = attempt(self.stretch.samples, sent.links.flaws)
        is_same = np.array_equal(second.packets.data, first.packets.data) and np.array_equal(
            second.packets.seeds, first.packets.seeds
        )
        return second, sent if is_same else self._fit_to(second.packets, second.detection.points)
