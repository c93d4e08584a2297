"""From what the compiled chain found to a record."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from testbed.arrays import Array
from testbed.receiver.method import Method
from testbed.receiver.record import BurstRecord, Waveform
from testbed.waveform.frame_format import FCS_BYTES
from testbed.waveform.numerology import PAPER
from testbed.waveform.scheme import Scheme

Errors = tuple[float, float, float]
"""Mean absolute, rms and mean."""

_ACTIVE_SHARE = len(PAPER.active_bins) / PAPER.dft_size


class Findings(NamedTuple):
    """Of the default chain, under the assumption that a burst carries a given packet."""

    match: float
    """Near 1 if the assumption holds, near 0 if not."""
    link: tuple[float, float, float, float]
    """The CFO in rad per sample, the SNR per bin, the power in dBFS and the PAPR in dB."""
    sampling_offset: float
    offsets: tuple[float, float, float, float, float]
    """ε, its estimates from the first symbol and from the steps, m and q."""
    pilot_errors: Errors
    compensated_errors: Errors
    error_counts: tuple[float, int, int]
    """The summed squared error of the points, and the bit errors before and after decoding."""
    checksum: tuple[int, bool]


def plain_record(
    method: Method, waveform: Waveform, start: int, count: int, link: tuple[float, ...]
) -> BurstRecord:
    cfo_rad_per_sample, bin_snr, power_dbfs, papr_db = link
    cfo_hz = cfo_rad_per_sample / math.tau * method.options.sample_rate_hz
    record = BurstRecord(waveform, start, count, cfo_hz, 10 * math.log10(bin_snr * _ACTIVE_SHARE))
    record.power_dbfs, record.papr_db = power_dbfs, papr_db
    return record


def describe_packet(
    record: BurstRecord,
    method: Method,
    scheme: Scheme,
    length: int,
    squared_error: float,
    checksum: tuple[int, bool],
) -> None:
    crc, record.crc_ok = checksum
    record.payload_crc32 = f"{crc:08x}"
    record.evm_db = 10 * math.log10(squared_error / (scheme.symbols * scheme.points) + 1e-30)
    if scheme.waveform == "cp":
        record.rate_mbps, record.length = scheme.rate.mbps, length
    duration_us = 1e6 * record.sample_count / method.options.sample_rate_hz
    record.net_rate_mbps = 8 * max(length - FCS_BYTES, 0) / duration_us


def measured_record(
    method: Method,
    waveform: Waveform,
    start: int,
    scheme: Scheme,
    length: int,
    cpe_rad: Array,
    findings: tuple,
    more_estimates: Mapping[str, tuple[Array, Errors]],
) -> BurstRecord:
    """`cpe_rad` has three rows: the true CPE, `pilot` and `compensated`."""
    _, link, sampling_offset, offsets, pilot_errors, compensated_errors, counts, checksum = findings
    record = plain_record(method, waveform, start, scheme.burst_samples, link)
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
        **more_estimates,
    }
    for name in method.names:
        record.cpe_rad[name], errors = estimates[name]
        record.cpe_mae_rad[name], record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = errors

    squared_error, record.bit_errors, record.payload_bit_errors = counts
    record.bits = scheme.symbols * scheme.points * scheme.bits_per_point
    record.payload_bits = 8 * length
    describe_packet(record, method, scheme, length, squared_error, checksum)
    return record
