"""Fill a sheet's rows, in the units of a record."""

import math

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.waveform.numerology import PAPER
from testbed.waveform.payload import SERVICE_BYTES

# SNR is over the whole band for the CP burst's power. Every numerology has that power per hertz.
_ACTIVE_SHARE = len(PAPER.active_bins) / PAPER.dft_size


@kernel
def snr_db(bin_snr: float) -> float:
    return 10 * math.log10(bin_snr * _ACTIVE_SHARE)


@kernel
def evm_db(squared_error: float, points: int) -> float:
    return 10 * math.log10(squared_error / points + 1e-30)


@kernel
def tabulate_link(
    fits: Array,
    levels_db: Array,
    epsilons: Array,
    slopes_rad: Array,
    intercepts_rad: Array,
    from_first_symbol: Array,
    from_steps: Array,
    sample_rate_hz: float,
    readings: Array,
    rows: Array,
) -> None:
    for n in range(len(rows)):
        row, fit = rows[n], fits[n]
        readings[n].sample_rate_hz = sample_rate_hz
        row.cfo_hz = fit.cfo_rad_per_sample / math.tau * sample_rate_hz
        row.snr_db = snr_db(fit.bin_snr)
        row.power_dbfs, row.papr_db = levels_db[n, 0], levels_db[n, 1]
        row.sampling_offset_ppm, row.window_advance = fit.sampling_offset * 1e6, fit.advance
        row.residual_cfo = epsilons[n]
        row.residual_cfo_first_symbol, row.residual_cfo_steps = from_first_symbol[n], from_steps[n]
        row.offset_slope_rad, row.offset_intercept_rad = slopes_rad[n], intercepts_rad[n]


@kernel
def tabulate_data(
    sent: Array,
    decoded: Array,
    crcs: Array,
    are_intact: Array,
    squared_errors: Array,
    bit_errors: Array,
    gmi_bits: Array,
    points: int,
    rows: Array,
) -> None:
    for n in range(len(rows)):
        row = rows[n]
        row.payload_crc32, row.crc_ok = crcs[n], are_intact[n]
        row.evm_db, row.bit_errors = evm_db(squared_errors[n], points), bit_errors[n]
        row.gmi_bits = gmi_bits[n]
        row.payload_bit_errors = _differing_bits(
            sent[n, SERVICE_BYTES:], decoded[n, SERVICE_BYTES:]
        )


@kernel
def _differing_bits(first: Array, second: Array) -> int:
    count = 0
    for n in range(len(first)):
        bits = first[n] ^ second[n]
        pairs = (bits & 0x55) + (bits >> 1 & 0x55)
        nibbles = (pairs & 0x33) + (pairs >> 2 & 0x33)
        count += (nibbles & 0x0F) + (nibbles >> 4)
    return count
