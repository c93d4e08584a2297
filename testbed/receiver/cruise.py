"""Many bursts in one call, for as long as each is plainly the next of the testbed's own.

This only saves time. It runs the same kernels as the path for single bursts, on stricter
conditions, and hands back at the first surprise. So the records are the same to the last bit.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.receiver.acquire import acquire
from testbed.receiver.chain import measure_payload
from testbed.receiver.findings import Findings, measured_record
from testbed.receiver.front import HEADER_BYTES, front_fields
from testbed.receiver.identify import MIN_MATCH, Known
from testbed.receiver.method import Method
from testbed.receiver.record import BurstRecord
from testbed.waveform.header import pack_header, pack_signal
from testbed.waveform.payload import FRAME_NUMBERS, SERVICE_BYTES, fill_packet, scrambler_seed
from testbed.waveform.preamble import CP_STRIDE
from testbed.waveform.scheme import cp_scheme, uw_scheme

# Inside a burst, a preamble must stand above it. Payloads mimic a weaker one in 1 frame of 8000.
MIN_CUT_IN_SNR = 2.0


def cruise(
    samples: Array,
    base: int,
    candidates: Array,
    span: tuple[int, int],
    expected: Known,
    method: Method,
) -> tuple[int, list[BurstRecord]]:
    """How many candidates were dealt with, and the records of the bursts among them.

    The bursts lie within `span`. That and `candidates` are indices into `samples`.
    """
    frame_format, first_is_cp = expected.format, expected.scheme.waveform == "cp"
    uw, cp = uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols)
    numbers = [(expected.number + n) % FRAME_NUMBERS for n in range(len(candidates) // 2 + 1)]
    headers = b"".join(
        [pack_header(frame_format, n).to_bytes(HEADER_BYTES, "little") for n in numbers]
    )
    cpe_rad = np.empty((len(candidates), 3, frame_format.symbols))
    used, bursts = _measure_expected(
        samples,
        candidates,
        span,
        (expected.number, int(first_is_cp), pack_signal(cp.rate, cp.packet_bytes)),
        np.frombuffer(headers, np.uint8),
        (uw.tables, cp.tables),
        ((uw.burst_samples, uw.packet_bytes), (cp.burst_samples, cp.packet_bytes)),
        (method.options.window_advance, method.epsilon, method.is_natural),
        cpe_rad,
    )
    records = []
    for index, (start, findings) in enumerate(bursts):
        frame, is_cp = divmod(index + first_is_cp, 2)
        scheme = cp if is_cp else uw
        found = scheme, scheme.packet_bytes, cpe_rad[index], findings
        record = measured_record(method, scheme.waveform, base + start, *found, {})
        record.frame, record.header_ok = numbers[frame], True
        record.format = None if is_cp else frame_format
        records.append(record)
    return used, records


@kernel
def _measure_expected(
    samples: Array,
    candidates: Array,
    span: tuple[int, int],
    expected: tuple[int, int, int],
    headers: Array,
    tables: tuple,
    sizes: tuple,
    options: tuple[int, float, bool],
    cpe: Array,
) -> tuple[int, list]:
    """`tables` and `sizes` are pairs, UW first. `headers` holds those of the frames to come."""
    (free_from, end), (first_number, first_is_cp, cp_signal) = span, expected
    advance, epsilon, is_natural = options
    header, count = np.empty(HEADER_BYTES, np.uint8), 0
    bursts = []
    used = 0
    for candidate in candidates:
        frame, is_cp = divmod(count + first_is_cp, 2)
        sample_count, length = sizes[is_cp]
        start, offset, dc, gain = acquire(samples, candidate)
        if start < 0:
            used += 1
            continue
        if start < free_from or start + sample_count > end:
            break

        link = start - advance, dc, gain, offset, 0.0
        channel, noise, level, signal, _, is_rotated = front_fields(samples, link, advance, header)
        equal_bytes = 0
        for n in range(HEADER_BYTES):
            equal_bytes += header[n] == headers[frame * HEADER_BYTES + n]
        if is_cp:  # every header starts with the same byte
            is_announced = signal == cp_signal and header[0] != headers[0] and not is_rotated
        else:
            is_announced = equal_bytes == HEADER_BYTES
        if not is_announced or level / noise < MIN_CUT_IN_SNR:
            break

        number = (first_number + frame) % FRAME_NUMBERS
        data = np.zeros(SERVICE_BYTES + length, np.uint8)
        fill_packet(data, number, is_cp == 1)
        preamble, packet = (start, link, channel, noise, level), (data, scrambler_seed(number))
        findings = measure_payload(
            samples, preamble, tables[is_cp], packet, epsilon, is_natural, cpe[count]
        )
        found = Findings(*findings)
        (_, _, payload_errors), (_, crc_ok) = found.error_counts, found.checksum
        if found.match < MIN_MATCH or (crc_ok and payload_errors > 0):  # another packet
            break
        bursts.append((start, findings))
        used, count, free_from = used + 1, count + 1, start + sample_count - CP_STRIDE
    return used, bursts
