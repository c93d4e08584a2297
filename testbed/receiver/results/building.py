"""From what the chain found to sheets, or to a record where the payload stays unknown."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids
from testbed.receiver.data.decode import Packets
from testbed.receiver.data.demap import compare, decide
from testbed.receiver.data.detection import Detection
from testbed.receiver.link.fit import Links
from testbed.receiver.method import Method
from testbed.receiver.observation import Observation
from testbed.receiver.phase.estimators import phase_errors
from testbed.receiver.results.detail import burst_arrays, burst_detail
from testbed.receiver.results.neighbours import Symptoms
from testbed.receiver.results.record import BurstArrays, BurstDetail, BurstRecord, Waveform
from testbed.receiver.results.sheets import ROW, Kind, Sheet
from testbed.receiver.results.tabulate import evm_db, snr_db, tabulate_data, tabulate_link
from testbed.receiver.sync.identify import Claim, Content
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.payload import payload_span
from testbed.waveform.scheme import Scheme


class Findings(NamedTuple):
    """Of bursts whose payload is known, with a row or an element for each."""

    levels_db: Array
    """Mean power and PAPR."""
    links: Links
    epsilons: Array
    references: Array
    observed: Observation
    estimates: dict[str, Array]
    sent: Packets
    sent_points: Array
    unknown_bits: int
    detection: Detection
    decoded: Packets
    squared_errors: Array
    bit_errors: Array
    gmi_bits: Array
    symptoms: list[Symptoms] | list[None]


def plain_record(
    method: Method,
    waveform: Waveform,
    sample_count: int,
    cfo_rad_per_sample: float,
    bin_snr: float,
    levels_db: list[float],
) -> BurstRecord:
    cfo_hz = cfo_rad_per_sample / math.tau * method.options.sample_rate_hz
    record = BurstRecord(waveform, 0, sample_count, cfo_hz, snr_db(bin_snr))
    record.power_dbfs, record.papr_db = levels_db
    return record


@lru_cache(256)
def _kind(scheme: Scheme, length: int, content: Content, sample_rate_hz: float) -> Kind:
    samples_per_us = sample_rate_hz / 1e6
    rate_mbps = scheme.data_bits * samples_per_us / scheme.stride
    return Kind(
        "wifi" if content == "foreign" else scheme.waveform,
        scheme.burst_samples,
        (int(rate_mbps) if rate_mbps.is_integer() else rate_mbps) if scheme.is_packet else None,
        length if scheme.is_packet else None,
        8 * max(length - FCS_BYTES, 0) * samples_per_us / scheme.burst_samples,
        rate_mbps,
        scheme.numerology.bandwidth_hz(sample_rate_hz),
        content == "own",
    )


def unverified_record(
    method: Method,
    claim: Claim,
    row: int,
    front: Any,
    fit: Any,
    levels_db: Array,
    detection: Detection,
    packets: Packets,
) -> BurstRecord:
    """Of a packet whose content stays unknown: no reference phase, and EVM against decisions."""
    scheme = claim.scheme
    kind = _kind(scheme, claim.length, claim.content, method.options.sample_rate_hz)
    link = float(fit["cfo_rad_per_sample"]), float(front["snr"])
    record = plain_record(method, kind.waveform, scheme.burst_samples, *link, levels_db.tolist())
    for name, value in kind._asdict().items():
        setattr(record, name, value)
    record.crc_ok, record.payload_crc32 = bool(packets.are_intact[row]), f"{packets.crcs[row]:08x}"
    if detection.points is not None:
        points = detection.points[row : row + 1]
        decided = empty_grids(*points.shape[:-1])
        decide(points, scheme.tables, decided)
        squared_error = compare(points, decided, scheme.tables)[0].item()
        record.evm_db = evm_db(squared_error, scheme.symbols * scheme.points)
    return record


def measured_sheet(method: Method, claim: Claim, found: Findings) -> Sheet:
    scheme, rate_hz, links = claim.scheme, method.options.sample_rate_hz, found.links
    count, is_foreign = len(found.references), claim.content == "foreign"
    rows, errors = np.empty(count, ROW), np.empty((len(found.estimates), count, 3))
    link = links.fits, found.levels_db, found.epsilons
    track = found.observed.track
    pilots = track.slope_rad, track.intercept_rad, track.cfo_first_symbol, track.cfo_steps
    tabulate_link(*link, *pilots, float(rate_hz), links.readings, rows)
    # Someone else's packet is named by its first decoding, which is how its payload is known.
    named, points = found.sent if is_foreign else found.decoded, scheme.symbols * scheme.points
    counted = found.squared_errors, found.bit_errors, found.gmi_bits, points
    tabulate_data(found.sent.data, found.decoded.data, named.crcs, named.are_intact, *counted, rows)
    for n, phases in enumerate(found.estimates.values()):
        phase_errors(phases, found.references, errors[n])
    return Sheet(
        kind=_kind(scheme, claim.length, claim.content, rate_hz),
        bits=points * scheme.bits_per_point - found.unknown_bits,
        payload_bits=8 * claim.length,
        rows=rows,
        readings=links.readings,
        references=found.references,
        estimates=found.estimates,
        errors=errors,
        payloads=None if is_foreign else found.decoded.data[:, payload_span(scheme)],
        details=_details(found, is_foreign) if method.keep_detail else None,
        arrays=_arrays(found, is_foreign) if method.keep_arrays else None,
        symptoms=found.symptoms,
        keep_disturbed=method.options.keep_disturbed,
    )


def _details(found: Findings, is_foreign: bool) -> list[BurstDetail]:
    observed, points = found.observed, found.detection.points
    if points is None:  # the detector gave ratios only
        points = observed.equalize(observed.track.compensated(), remove_ici=False)[0]
    return [
        burst_detail(observed.scheme, observed.channel[n], points[n], sent, is_foreign)
        for n, sent in enumerate(found.sent_points)
    ]


def _arrays(found: Findings, is_foreign: bool) -> list[BurstArrays]:
    observed, points = found.observed, found.detection.points
    return [
        burst_arrays(
            observed,
            n,
            found.references[n],
            None if points is None else points[n],
            sent,
            is_foreign,
        )
        for n, sent in enumerate(found.sent_points)
    ]
