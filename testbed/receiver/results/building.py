"""From what the chain found to records."""

import math
from collections.abc import Iterator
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
from testbed.receiver.results.record import BurstRecord, Waveform
from testbed.receiver.sync.identify import Claim, Content
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.numerology import PAPER
from testbed.waveform.payload import SERVICE_BYTES, payload_span, read_own
from testbed.waveform.scheme import Scheme

# SNR is over the whole band for the CP burst's power. Every numerology has that power per hertz.
_ACTIVE_SHARE = len(PAPER.active_bins) / PAPER.dft_size


class Findings(NamedTuple):
    """Of bursts whose payload is known, with a row or an element for each."""

    starts: Array
    levels_db: Array
    """Mean power and PAPR."""
    links: Links
    epsilons: Array
    references: Array
    observed: Observation
    estimates: dict[str, Array]
    sent: Packets
    sent_points: Array
    detection: Detection
    decoded: Packets
    squared_errors: Array
    bit_errors: Array


def _snr_db(bin_snr: float) -> float:
    return 10 * math.log10(bin_snr * _ACTIVE_SHARE)


def _evm_db(squared_error: float, points: int) -> float | None:
    return None if math.isnan(squared_error) else 10 * math.log10(squared_error / points + 1e-30)


def plain_record(
    method: Method,
    waveform: Waveform,
    start: int,
    sample_count: int,
    cfo_rad_per_sample: float,
    bin_snr: float,
    levels_db: list[float],
) -> BurstRecord:
    cfo_hz = cfo_rad_per_sample / math.tau * method.options.sample_rate_hz
    record = BurstRecord(waveform, start, sample_count, cfo_hz, _snr_db(bin_snr))
    record.power_dbfs, record.papr_db = levels_db
    return record


class _Kind(NamedTuple):
    """The fields that follow from a claim."""

    waveform: Waveform
    rate_mbps: float | None
    length: int | None
    net_rate_mbps: float
    payload_rate_mbps: float
    bandwidth_hz: float
    has_own_payload: bool


@lru_cache(256)
def _kind(scheme: Scheme, length: int, content: Content, sample_rate_hz: float) -> _Kind:
    samples_per_us = sample_rate_hz / 1e6
    rate_mbps, is_cp = scheme.data_bits * samples_per_us / scheme.stride, scheme.waveform == "cp"
    return _Kind(
        "wifi" if content == "foreign" else scheme.waveform,
        (int(rate_mbps) if rate_mbps.is_integer() else rate_mbps) if is_cp else None,
        length if is_cp else None,
        8 * max(length - FCS_BYTES, 0) * samples_per_us / scheme.burst_samples,
        rate_mbps,
        scheme.numerology.bandwidth_hz(sample_rate_hz),
        content == "own",
    )


def unverified_record(
    method: Method,
    claim: Claim,
    base: int,
    row: int,
    front: Any,
    fit: Any,
    levels_db: Array,
    detection: Detection,
    packets: Packets,
) -> BurstRecord:
    """Of a packet whose content stays unknown: no reference phase, and EVM against decisions."""
    scheme, start = claim.scheme, base + int(front["start"])
    kind = _kind(scheme, claim.length, claim.content, method.options.sample_rate_hz)
    link = float(fit["cfo_rad_per_sample"]), float(front["level"] / front["noise"])
    record = plain_record(
        method, kind.waveform, start, scheme.burst_samples, *link, levels_db.tolist()
    )
    for name, value in kind._asdict().items():
        setattr(record, name, value)
    record.crc_ok, record.payload_crc32 = bool(packets.are_intact[row]), f"{packets.crcs[row]:08x}"
    if detection.points is not None:
        points = detection.points[row : row + 1]
        decided = empty_grids(*points.shape[:-1])
        decide(points, scheme.tables, decided)
        squared_error = compare(points, decided, scheme.tables)[0].item()
        record.evm_db = _evm_db(squared_error, scheme.symbols * scheme.points)
    return record


def measured_records(method: Method, claim: Claim, found: Findings) -> list[BurstRecord]:
    scheme, rate_hz, track = claim.scheme, method.options.sample_rate_hz, found.observed.track
    kind, fits = _kind(scheme, claim.length, claim.content, rate_hz), found.links.fits
    found.links.readings["sample_rate_hz"] = rate_hz
    points, is_foreign = scheme.symbols * scheme.points, claim.content == "foreign"
    # Someone else's packet is named by its first decoding, which is how its payload is known.
    named = found.sent if is_foreign else found.decoded
    offsets = fits["cfo_rad_per_sample"] / math.tau * rate_hz
    records = [
        BurstRecord(kind.waveform, start, scheme.burst_samples, cfo_hz, _snr_db(bin_snr))
        for start, cfo_hz, bin_snr in _rows(found.starts, offsets, fits["bin_snr"])
    ]
    link = _rows(found.levels_db, fits["sampling_offset"], fits["advance"], found.epsilons)
    for record, (levels_db, sampling_offset, advance, epsilon) in zip(records, link, strict=True):
        record.power_dbfs, record.papr_db = levels_db
        record.sampling_offset_ppm, record.window_advance = sampling_offset * 1e6, advance
        record.residual_cfo = epsilon
        record.rate_mbps, record.length = kind.rate_mbps, kind.length
        record.net_rate_mbps, record.payload_rate_mbps = kind.net_rate_mbps, kind.payload_rate_mbps
        record.bandwidth_hz, record.has_own_payload = kind.bandwidth_hz, kind.has_own_payload
    pilots = _rows(track.slope_rad, track.intercept_rad, track.cfo_first_symbol, track.cfo_steps)
    for record, (slope, intercept, from_first, from_steps) in zip(records, pilots, strict=True):
        record.offset_slope_rad, record.offset_intercept_rad = slope, intercept
        record.residual_cfo_first_symbol, record.residual_cfo_steps = from_first, from_steps
    wrong = _payload_bit_errors(found.sent.data, found.decoded.data)
    data = _rows(named.crcs, named.are_intact, found.squared_errors, found.bit_errors, wrong)
    for record, (crc, is_intact, squared_error, before, after) in zip(records, data, strict=True):
        record.crc_ok, record.payload_crc32 = is_intact, f"{crc:08x}"
        record.evm_db = _evm_db(squared_error, points)
        record.bits, record.bit_errors = points * scheme.bits_per_point, before
        record.payload_bits, record.payload_bit_errors = 8 * claim.length, after
    for name, estimates in found.estimates.items():
        errors = phase_errors(estimates, found.references).tolist()
        for record, phases, (absolute, rms, mean) in zip(records, estimates, errors, strict=True):
            record.cpe_rad[name], record.cpe_mae_rad[name] = phases, absolute
            record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = rms, mean
    payloads = found.decoded.data[:, payload_span(scheme)]
    for n, record in enumerate(records):
        record.cpe_reference_rad, record.reading = found.references[n], found.links.readings[n]
        if record.crc_ok and not is_foreign:
            record.payload = payloads[n].tobytes()
            if kind.has_own_payload:
                record.payload, record.place = read_own(record.payload)
        if method.keep_detail or method.keep_arrays:
            _add_arrays(record, method, found, n)
    return records


def _rows(*columns: Array) -> Iterator[tuple]:
    return zip(*[column.tolist() for column in columns], strict=True)


def _payload_bit_errors(sent: Array, decoded: Array) -> Array:
    if sent.tobytes() == decoded.tobytes():
        return np.zeros(len(sent), int)
    return np.bitwise_count((sent ^ decoded)[:, SERVICE_BYTES:]).sum(axis=1)


def _add_arrays(record: BurstRecord, method: Method, found: Findings, n: int) -> None:
    observed, sent, is_foreign = found.observed, found.sent_points[n], record.waveform == "wifi"
    points = None if found.detection.points is None else found.detection.points[n]
    if method.keep_arrays:
        record.arrays = burst_arrays(observed, n, found.references[n], points, sent, is_foreign)
    if method.keep_detail:
        if points is None:  # the detector gave ratios only
            points = observed.equalize(observed.track.compensated(), remove_ici=False)[0][n]
        record.detail = burst_detail(observed.scheme, observed.channel[n], points, sent, is_foreign)
