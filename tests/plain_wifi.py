"""An 802.11a transmitter written bit by bit from the standard, sharing no code with the package."""

import zlib

import numpy as np

# Mb/s: (R1-R4, bits per subcarrier, puncturing pattern)
MODES = {
    6: ("1101", 1, [1, 1]),
    9: ("1111", 1, [1, 1, 1, 0, 0, 1]),
    12: ("0101", 2, [1, 1]),
    18: ("0111", 2, [1, 1, 1, 0, 0, 1]),
    24: ("1001", 4, [1, 1]),
    36: ("1011", 4, [1, 1, 1, 0, 0, 1]),
    48: ("0001", 6, [1, 1, 1, 0]),
    54: ("0011", 6, [1, 1, 1, 0, 0, 1]),
}
LEVELS = {
    1: {"0": -1, "1": 1},
    2: {"00": -3, "01": -1, "11": 1, "10": 3},
    3: {"000": -7, "001": -5, "011": -3, "010": -1, "110": 1, "111": 3, "101": 5, "100": 7},
}
DATA_SUBCARRIERS = [k for k in range(-26, 27) if k not in (-21, -7, 0, 7, 21)]
LONG_LOWER = "1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 1 1 -1 -1 1 1 -1 1 -1 1 1 1 1"
LONG_UPPER = "1 -1 -1 1 1 -1 1 -1 1 -1 -1 -1 -1 -1 1 1 -1 -1 1 -1 1 -1 1 1 1 1"
LONG = dict(zip(range(-26, 27), map(int, f"{LONG_LOWER} 0 {LONG_UPPER}".split()), strict=True))
SHORT = dict(zip(range(-24, 25, 4), [1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1], strict=True))


def scrambler(state, count):
    """`state` is x1..x7."""
    state, bits = list(state), []
    for _ in range(count):
        bits.append(state[3] ^ state[6])
        state = [bits[-1], *state[:-1]]
    return np.array(bits)


def convolve(bits):
    streams = (
        np.convolve(bits, list(map(int, f"{g:07b}")))[: len(bits)] % 2 for g in (0o133, 0o171)
    )
    return np.column_stack(list(streams)).ravel()


def interleave(bits, per_point):
    size, step = len(bits), max(per_point // 2, 1)
    result = np.empty(size, int)
    for k in range(size):
        i = size // 16 * (k % 16) + k // 16
        result[step * (i // step) + (i + size - 16 * i // size) % step] = bits[k]
    return result


def points(bits, mbps, per_symbol=48):
    """Symbols by points, from scrambled bits."""
    _, per_point, pattern = MODES[mbps]
    coded = convolve(bits)
    coded = coded[np.resize(pattern, len(coded)) == 1].reshape(-1, per_symbol * per_point)
    half = max(per_point // 2, 1)
    values = []
    for group in np.concatenate([interleave(row, per_point) for row in coded]).reshape(
        -1, per_point
    ):
        text = "".join(map(str, group))
        values.append(LEVELS[half][text[:half]] + 1j * LEVELS[half].get(text[half:], 0))
    return np.reshape(values, (-1, per_symbol)) / np.sqrt({1: 1, 2: 2, 4: 10, 6: 42}[per_point])


def wave(carriers, times):
    return sum(
        value * np.exp(2j * np.pi * k * np.array(times) / 64) for k, value in carriers.items()
    )


def symbol(values, index):
    sign = 1 - 2 * scrambler([1] * 7, 127)[index % 127]
    pilots = {-21: sign, -7: sign, 7: sign, 21: -sign}
    return wave(dict(zip(DATA_SUBCARRIERS, values, strict=True)) | pilots, range(-16, 64))


def signal_bits(mbps, length):
    bits = [*map(int, MODES[mbps][0]), 0, *(length >> n & 1 for n in range(12))]
    return [*bits, sum(bits) % 2, *[0] * 6]


def short_field(count):
    return wave(SHORT, range(count)) * (1 + 1j) * np.sqrt(13 / 6)


def front(mbps, length):
    signal = symbol(points(signal_bits(mbps, length), 6)[0], 0)
    return np.concatenate([short_field(160), wave(LONG, range(-32, 128)), signal])


def data_bits(psdu, per_symbol, state):
    bits = np.unpackbits(np.frombuffer(bytes(2) + psdu, np.uint8), bitorder="little")
    tail_at = len(bits)
    bits = np.pad(bits, (0, 6 + -(tail_at + 6) % per_symbol))
    bits = bits ^ scrambler(state, len(bits))
    bits[tail_at : tail_at + 6] = 0
    return bits


def packet(payload, mbps, state=(1, 0, 1, 1, 1, 0, 1)):
    """With unit mean power."""
    psdu = payload + zlib.crc32(payload).to_bytes(4, "little")
    rows = points(data_bits(psdu, 4 * mbps, state), mbps)
    symbols = [symbol(row, 1 + n) for n, row in enumerate(rows)]
    return np.concatenate([front(mbps, len(psdu)), *symbols]) / np.sqrt(52)


def high_throughput_packet(rng, data_symbols=20):
    """The shape of an 802.11n mixed-format packet, with random content."""
    signal = [symbol(1j * rng.choice([-1, 1], 48), n) for n in (1, 2)]
    training = [short_field(80), wave(LONG | {-28: 1, -27: 1, 27: -1, 28: -1}, range(-16, 64))]
    data = [symbol(1j ** (rng.integers(4, size=48) + 0.5), 3 + n) for n in range(data_symbols)]
    legacy = front(6, 3 * (4 + data_symbols) - 3)
    return np.concatenate([legacy, *signal, *training, *data]) / np.sqrt(52)


def high_efficiency_packet(rng, data_symbols=8):
    """The shape of an 802.11ax packet, with random content: SIGNAL comes twice."""
    legacy = front(6, 3 * (5 + 4 * data_symbols) - 5)
    signal = [symbol(rng.choice([-1, 1], 48), n) for n in (2, 3)]
    spectra = np.zeros((data_symbols, 256), complex)
    spectra[:, np.r_[-122:-1, 2:123]] = 1j ** (rng.integers(4, size=(data_symbols, 242)) + 0.5)
    data = np.fft.ifft(spectra)[:, np.r_[-64:256]] * 256 * np.sqrt(52 / 242)
    return np.concatenate([legacy, legacy[320:], *signal, short_field(80), *data]) / np.sqrt(52)


def dsss_chips(rng, preamble_symbols=192, cck_symbols=0):
    """802.11b at 11 Mchip/s, with random content: Barker-spread DBPSK, then CCK at 11 Mb/s."""
    barker = [1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1]
    a, b, c, d = 1j ** rng.integers(4, size=(4, cck_symbols))
    cck = np.array([b * c * d, c * d, b * d, -d, b * c, c, -b, b**0]) * a
    return np.concatenate([np.kron(rng.choice([-1, 1], preamble_symbols), barker), cck.T.ravel()])
