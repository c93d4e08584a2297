import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.errors import SettingError
from testbed.waveform import Custom, FrameFormat, Pilots, make_frame
from testbed.waveform.coding import SCRAMBLER
from testbed.waveform.frame_format import packet_symbols, symbol_range
from testbed.waveform.generators import GENERATORS, spread_generator
from testbed.waveform.header import (
    MARKER,
    Loaded,
    UnusableHeader,
    header_is_intact,
    header_number,
    pack_header,
    pack_signal,
    read_header,
    unpack_signal,
    uw_signal_length,
)
from testbed.waveform.payload import frame_packet
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import cp_scheme, uw_scheme
from testbed.waveform.words import WORDS
from tests import plain_wifi

WORD, GENERATOR = Custom.of(np.arange(16) * 1j), Custom.of(spread_generator())


def header_format(header, *loaded):
    return read_header(header, Loaded(*loaded)).format


def scrambler_state(seed):
    """x1..x7 from which the scrambler's first seven bits are those of `seed`."""
    wanted = [seed >> n & 1 for n in range(7)]
    states = ([state >> n & 1 for n in range(7)] for state in range(128))
    return next(state for state in states if list(plain_wifi.scrambler(state, 7)) == wanted)


def test_plain_transmitter_matches_the_standards_example():
    """IEEE 802.11a-1999, annex G: 100 bytes at 36 Mb/s."""
    coded = plain_wifi.convolve(plain_wifi.signal_bits(36, 100))
    expected = "100101001101000000010100100000110010010010010100"
    assert "".join(map(str, plain_wifi.interleave(coded, 1))) == expected
    assert "".join(map(str, plain_wifi.scrambler([1] * 7, 16))) == "0000111011110010"


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: str(rate.mbps))
def test_reference_burst_is_an_802_11a_packet(rate):
    frame = make_frame(FrameFormat(rate.modulation, rate.code_rate, 19), 77, level_dbfs=0)
    data, seed = frame_packet(cp_scheme(rate, 19), 77)
    payload = data[2:-4].tobytes()
    expected = plain_wifi.packet(payload, rate.mbps, scrambler_state(seed))
    np.testing.assert_allclose(frame.samples[frame.cp], expected, atol=5e-6)
    assert payload[:2] == b"\x08\x00"
    assert [payload[first] & 3 for first in (4, 10, 16)] == [2, 2, 2]  # local and individual


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: str(rate.mbps))
@pytest.mark.parametrize("generator", GENERATORS)
def test_uw_symbols_follow_the_papers_equation(rate, generator):
    frame_format = FrameFormat(rate.modulation, rate.code_rate, 17, generator=generator)
    frame = make_frame(frame_format, 5, level_dbfs=0)
    data, seed = frame_packet(uw_scheme(frame_format), 5)
    bits = plain_wifi.data_bits(data[2:].tobytes(), rate.mbps * 8 // 3, scrambler_state(seed))
    design = frame_format.design
    symbols = np.fft.ifft(design.spectra(plain_wifi.points(bits, rate.mbps, 32)))
    expected = np.concatenate([design.word, symbols.ravel()]) * 64 / np.sqrt(52)
    np.testing.assert_allclose(frame.samples[frame.uw][960:], expected, atol=1e-5)


def test_layout_and_level():
    frames = [make_frame(FrameFormat(), number) for number in range(20)]
    assert (frames[0].uw, frames[0].cp) == (slice(320, 4496), slice(4816, 9216))
    assert not frames[0].samples[:320].any() and not frames[0].samples[4496:4816].any()
    power = np.mean([np.abs(frame.samples[frame.cp]) ** 2 for frame in frames])
    assert 10 * np.log10(power) == pytest.approx(-15, abs=0.05)
    assert max(np.abs(frame.samples.view(np.float32)).max() for frame in frames) < 1


def test_frame_format_1_stays_as_released():
    """Recordings depend on these bits. A change needs a new format."""
    assert pack_header(FrameFormat(), 1) == 0x16E878EC52FAA1694B73829FA73B249A7B87E1B2D
    packets = (frame_packet(s, 1) for s in (uw_scheme(FrameFormat()), cp_scheme(RATES[2], 50)))
    assert [f"{zlib.crc32(data[2:-4]):08x}" for data, _ in packets] == ["d0928a9c", "65b54f5a"]


def test_payload_is_a_shift_register_sequence_that_differs_by_frame():
    packets = (frame_packet(uw_scheme(FrameFormat(symbols=130)), number) for number in (0, 1))
    first, second = (np.unpackbits(data[2:-4], bitorder="little") for data, _ in packets)
    np.testing.assert_array_equal(first[31:], first[:-31] ^ first[3:-28])
    assert np.mean(first != second) == pytest.approx(0.5, abs=0.03)


def test_no_802_11a_packet_starts_with_the_marker():
    assert MARKER not in SCRAMBLER[:, 0] + 256 * (SCRAMBLER[:, 1] & 15).astype(int)


@pytest.mark.parametrize("symbols", [11, 50, 51, 1365])
def test_signal_field_covers_the_uw_burst(symbols):
    samples = uw_scheme(FrameFormat("bpsk", symbols=symbols)).burst_samples
    claimed = 400 + 80 * packet_symbols(RATES[0], uw_signal_length(samples))
    assert 0 <= claimed - samples < 80


@st.composite
def formats(draw):
    rate, alphabet = draw(st.sampled_from(RATES)), draw(st.integers(1, 63))
    return FrameFormat(
        rate.modulation,
        rate.code_rate,
        draw(st.sampled_from(symbol_range(rate))),
        draw(st.sampled_from([*WORDS, WORD])),
        draw(st.floats(0, 0.9)),
        draw(st.sampled_from([*GENERATORS, GENERATOR])),
        Pilots(alphabet, draw(st.tuples(*[st.integers(0, alphabet - 1)] * 4))),
    )


@given(formats(), st.integers(0, 2**32 - 1))
def test_header_round_trip(frame_format, number):
    header = pack_header(frame_format, number)
    assert header_is_intact(header) and header < 2**161
    assert (header_format(header, WORD, GENERATOR), header_number(header)) == (frame_format, number)


@given(formats(), st.sets(st.integers(0, 160), min_size=1, max_size=3))
def test_damaged_header_is_noticed(frame_format, flipped):
    assert not header_is_intact(pack_header(frame_format, 9) ^ sum(1 << bit for bit in flipped))


@given(st.integers(0, 2**161 - 1))
def test_any_header_gives_a_format_that_can_be_sent_or_a_reason(bits):
    try:
        frame_format = header_format(bits & ~0xF000 | 0x1000)
    except UnusableHeader as reason:
        assert "custom:" in str(reason) or "does not exist" in str(reason)
    else:
        assert frame_format.symbols in symbol_range(frame_format.rate)


def test_another_frame_version_is_named():
    with pytest.raises(UnusableHeader, match="frame format 4"):
        header_format(pack_header(FrameFormat(), 0) & ~0xF000 | 0x4000)


@given(st.sampled_from(RATES), st.integers(1, 4095), st.integers(0, 17))
def test_signal_round_trip_and_parity(rate, length, bit):
    field = pack_signal(rate, length)
    assert [field >> n & 1 for n in range(24)] == plain_wifi.signal_bits(rate.mbps, length)
    assert unpack_signal(field) == (rate, length)
    assert unpack_signal(field ^ 1 << bit) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("64qam", "1/2"), "2/3 or 3/4"),
        (("64qam", "3/4", 152), "2 to 151"),
        (("qpsk", None, 5), "6 to 683"),
        (("8psk",), "16qam"),
    ],
)
def test_impossible_formats_are_refused(arguments, message):
    with pytest.raises(SettingError, match=message):
        FrameFormat(*arguments)
