"""liquid-dsp's ofdmflexframesync, through ctypes. Needs Debian's libliquid-dev."""

import ctypes
import ctypes.util
import sys
from ctypes import c_char_p, c_uint, c_ulong, c_void_p

import numpy as np
from common import BURSTS, PAYLOAD_BYTES, contest, report, stream_of

NULL_CARRIER, PILOT, DATA = 0, 1, 2


class Counts(ctypes.Structure):
    _fields_ = (("detected", c_uint), ("headers", c_uint), ("payloads", c_uint), ("size", c_ulong))


def address(array: np.ndarray) -> c_void_p:
    return c_void_p(array.ctypes.data)


def main() -> None:
    liquid = ctypes.CDLL(ctypes.util.find_library("liquid") or sys.exit("install libliquid-dev"))
    liquid.ofdmflexframegen_create.restype = liquid.ofdmflexframesync_create.restype = c_void_p
    liquid.ofdmflexframesync_get_framedatastats.restype = Counts
    liquid.liquid_libversion.restype = c_char_p

    distance = np.abs(np.fft.fftfreq(64, 1 / 64))
    carriers = np.where(np.isin(distance, (7, 21)), PILOT, DATA).astype(np.uint8)
    carriers[(distance == 0) | (distance > 26)] = NULL_CARRIER
    no_code = liquid.liquid_getopt_str2fec(b"none")
    properties = (c_uint * 4)(
        liquid.liquid_getopt_str2crc(b"crc32"),
        no_code,
        no_code,
        liquid.liquid_getopt_str2mod(b"qpsk"),
    )
    generator = c_void_p(liquid.ofdmflexframegen_create(64, 16, 0, address(carriers), properties))
    rng, bursts = np.random.default_rng(1), []
    for _ in range(BURSTS):
        burst = np.zeros(8000, np.complex64)
        payload = rng.bytes(PAYLOAD_BYTES)
        liquid.ofdmflexframegen_assemble(generator, bytes(8), payload, PAYLOAD_BYTES)
        liquid.ofdmflexframegen_write(generator, address(burst), len(burst))
        liquid.ofdmflexframegen_reset(generator)
        bursts.append(np.trim_zeros(burst))

    def receive(samples: np.ndarray) -> int:
        sync = c_void_p(liquid.ofdmflexframesync_create(64, 16, 0, address(carriers), None, None))
        liquid.ofdmflexframesync_execute(sync, address(samples), len(samples))
        decoded = liquid.ofdmflexframesync_get_framedatastats(sync).payloads
        liquid.ofdmflexframesync_destroy(sync)
        return decoded

    name = f"liquid-dsp {liquid.liquid_libversion().decode()} ofdmflexframesync"
    report(contest(name, receive, stream_of(bursts), BURSTS))


if __name__ == "__main__":
    main()
