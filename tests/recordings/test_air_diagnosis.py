"""What the air, a radio or a host does to a recording, and what `analyze` then says."""

import json
import re
import shlex
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly
from typer.testing import CliRunner

from testbed.cli.main import app
from tests import plain_wifi
from tests.recordings.forms import encode
from tests.simulation import complex_noise, transmit

USELESS = ("nothing in it decodes", "Nothing decoded", "--shift", "--signal-rate")


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def follow(command):
    return run(*shlex.split(command)[1:])


def commands(summary):
    return [line for line in summary["diagnosis"] if line.startswith("uwofdm analyze")]


@pytest.fixture
def analyze(tmp_path):
    def analyze(samples, *options, rate=20e6, snr_db=30, name="a.cs16"):
        samples = samples + 10 ** (-snr_db / 20) * complex_noise(len(samples))
        datatype = {"cs16": "ci16_le", "cf32": "cf32_le", "cs8": "ci8"}[name.split(".")[1]]
        (tmp_path / name).write_bytes(encode(samples / 12, datatype))
        return run("analyze", tmp_path / name, "--sample-rate", rate, "--json", *options)

    return analyze


def moved(x, cycles):
    return x * np.exp(2j * np.pi * cycles * np.arange(len(x)))


def over_the_air(x):
    return moved(np.convolve(x, [0.85, 0.4j, 0, -0.25])[: len(x)], 60e3 / 20e6)


def resampled(x, rate, from_rate=20e6):
    return resample_poly(x, *Fraction(int(rate), int(from_rate)).as_integer_ratio())


@cache
def packets(count=6, mbps=12, seed=0):
    rng = np.random.default_rng(seed)
    sent = [np.pad(plain_wifi.packet(rng.bytes(100), mbps), 300) for _ in range(count)]
    return over_the_air(np.concatenate(sent))


def skewed(x, q_delay):
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(len(x)) * q_delay)
    return x.real + 1j * np.fft.ifft(np.fft.fft(x.imag) * ramp).real


@pytest.mark.parametrize(
    ("parts", "options"),
    [("+-", ()), ("-+", ()), ("+-+", ()), ("+-", ("--swap-iq",)), ("+++-", ("--start", "20us"))],
)
def test_an_inversion_is_placed_and_its_command_reads_the_rest(parts, options, analyze):
    x = packets()
    summary = analyze(np.concatenate([x if s == "+" else x.conj() for s in parts]), *options)
    sentence, command = summary["diagnosis"]
    spans = re.findall(r"between samples (\d+) and (\d+)", sentence.replace(",", ""))
    changes = [n * len(x) for n in range(1, len(parts)) if parts[n] != parts[n - 1]]
    expected = [(at - 300, at + 300) for at in changes]
    np.testing.assert_allclose(np.array(spans, int), expected, atol=3)
    assert "inverts" in sentence and "--swap-iq" in sentence
    rest = follow(command)
    assert (rest["wifi"]["crc_ok"], rest["diagnosis"]) == (6, [])


def test_an_inversion_late_in_a_long_file_after_a_pause(analyze):
    samples = np.zeros(5_000_000 + 2**21, np.complex64)
    samples[: len(packets())], samples[-len(packets()) :] = packets(), packets().conj()
    (command,) = commands(analyze(samples, name="a.cs8"))
    assert follow(command)["wifi"]["crc_ok"] == 6


def test_of_many_inversions_four_are_named(analyze):
    assert len(commands(analyze(np.tile(np.r_[packets(), packets().conj()], 8)))) == 4


def test_the_command_for_the_rest_does_not_overwrite_the_export(analyze, tmp_path):
    summary = analyze(np.r_[packets(), packets().conj()], "--export", tmp_path / "a.csv")
    assert "--export" not in commands(summary)[0]


@pytest.mark.parametrize("snr_db", [8, 15, 40])
def test_a_transmitter_that_stops_or_pauses_gets_no_diagnosis(snr_db, analyze):
    own, pause = transmit(3).samples * 10**0.75, np.zeros(50_000)
    summary = analyze(np.r_[pause, packets(mbps=6), pause, own, pause], snr_db=snr_db)
    assert len(summary["coverage"]["undecoded"]) == 3 and summary["diagnosis"] == []


@pytest.mark.parametrize(
    ("q_delay", "mbps", "rate", "said"),
    [
        (1, 54, 20e6, "Q is 1 sample behind I"),
        (-1, 6, 20e6, "I is 1 sample behind Q"),
        (0.5, 36, 20e6, "Q is 0.5 samples behind I"),
        (-0.4, 12, 20e6, "I is 0.4 samples behind Q"),
        (7, 24, 20e6, "Q is 7 samples behind I"),
        (-3, 24, 40e6, "I is 3 samples behind Q"),
    ],
)
def test_a_skew_is_named_with_its_size(q_delay, mbps, rate, said, analyze):
    samples = skewed(resampled(packets(mbps=mbps), rate), q_delay)
    (sentence,) = analyze(samples, "--signal-rate", "20M", rate=rate)["diagnosis"]
    assert said in sentence


@pytest.mark.parametrize(("q_delay", "said"), [(0.05, []), (0.5, ["0.5"]), (2, ["2"])])
def test_a_skew_is_named_although_frames_decode_as_they_are_or_swapped(q_delay, said, analyze):
    samples = skewed(over_the_air(transmit(2).samples * 10**0.75), q_delay)
    diagnosis = " ".join(analyze(samples)["diagnosis"])
    assert re.findall(r"Q is (\S+) samples behind", diagnosis) == said and "--" not in diagnosis


def test_an_image_without_a_delay_is_no_skew(analyze):
    x = packets(mbps=54)
    (sentence,) = analyze(x + 0.35 * x.conj())["diagnosis"]
    assert "fail their CRC" in sentence


@pytest.mark.parametrize(("factor", "said"), [(1 + 1j, "same (their"), (1 - 1j, "their sign")])
def test_q_that_copies_i_is_named(factor, said, analyze):
    (sentence,) = analyze(packets().real * factor, snr_db=200)["diagnosis"]
    assert sentence.startswith("I and Q are the same") and said in sentence


def dsss(rate, **shape):
    rng = np.random.default_rng(1)
    chips = np.concatenate([np.pad(plain_wifi.dsss_chips(rng, **shape), 900) for _ in range(3)])
    return over_the_air(resampled(np.repeat(chips, 4), rate, 44e6))


@pytest.mark.parametrize(
    ("rate", "offset_hz", "snr_db", "shape"),
    [
        (20e6, 0, 3, {}),
        (25e6, 0, 30, {"preamble_symbols": 96, "cck_symbols": 1500}),
        (61.44e6, -15e6, 15, {"cck_symbols": 300}),
    ],
)
def test_802_11b_is_named(rate, offset_hz, snr_db, shape, analyze):
    samples = moved(dsss(rate, **shape), offset_hz / rate)
    (sentence,) = analyze(samples, rate=rate, snr_db=snr_db)["diagnosis"]
    assert "holds 802.11b" in sentence and not any(word in sentence for word in USELESS)


@pytest.mark.parametrize(
    "code",
    [[1] * 11, [1] + [0] * 10, [1, 1, -1, 1, -1, -1, 1, -1, 1, 1, 1], [1, 1, 1, -1, -1, 1, -1]],
)
def test_other_spreading_codes_are_not_802_11b(code, analyze):
    chips = np.kron(np.random.default_rng(2).choice([-1, 1], 800), code)
    samples = over_the_air(resampled(np.repeat(chips, 4), 20e6, 44e6))
    assert "802.11b" not in " ".join(analyze(samples)["diagnosis"])


@pytest.mark.parametrize(
    ("rate", "levels", "is_swapped"),
    [
        (20e6, {"5M": 1}, False),
        (20e6, {"-5M": 1}, True),
        (20e6, {"10M": 1}, False),
        (40e6, {"-10M": 1, "10M": 1}, False),
        (61.44e6, {"-20M": 1, "0": 0.2, "20M": 0.5}, False),
        (80e6, {"-25M": 0.05, "12.5M": 1}, False),
    ],
)
def test_each_channel_gets_a_command_that_works(rate, levels, is_swapped, analyze):
    samples = sum(
        level * moved(resampled(packets(seed=n), rate), float(shift.strip("M")) * 1e6 / rate)
        for n, (shift, level) in enumerate(levels.items())
    )
    advised = commands(analyze(samples.conj() if is_swapped else samples, rate=rate, snr_db=45))
    for command, shift in zip(advised, levels, strict=True):
        assert (f"--shift {shift} " in command) == (shift != "0")
        cured = follow(command)
        assert (cured["wifi"]["crc_ok"], cured["diagnosis"]) == (6, [])


def test_channels_that_are_busy_at_different_times(analyze):
    x = resampled(packets(), 50e6)
    samples = np.r_[moved(x, -0.25), np.zeros(700_000), 0.3 * moved(x, 0.25)]
    assert len(commands(analyze(samples, rate=50e6))) == 2


@pytest.mark.parametrize("ordinary", [0, 2])
@pytest.mark.parametrize(
    "later", [plain_wifi.high_throughput_packet, plain_wifi.high_efficiency_packet]
)
def test_later_packets_are_counted_and_get_no_advice(later, ordinary, analyze):
    rng = np.random.default_rng(0)
    samples = over_the_air(np.concatenate([np.pad(later(rng), 200) for _ in range(7)]))
    (sentence,) = analyze(np.r_[samples, packets(ordinary) if ordinary else []])["diagnosis"]
    assert sentence.startswith("7 packet(s) are 802.11n or later")
    assert ("2 802.11a/g packet(s), of which 2 pass" in sentence) == bool(ordinary)


def test_good_packets_among_bare_preambles_get_no_advice(analyze):
    bare = np.tile(np.pad(packets()[300:620], 300), 9)
    said = " ".join(analyze(np.r_[bare, packets(2)])["diagnosis"])
    assert "have no whole, readable packet" in said and not any(word in said for word in USELESS)


@pytest.mark.parametrize(
    ("name", "said", "intact"),
    [
        ("control", None, []),
        ("inverts_half_way", "inverts between samples 119,808 and 120,128", [26]),
        ("iq_skew", "Q is 1 sample behind I", []),
        ("i_equals_q", "I and Q are the same", []),
        ("wifi6_like", "5 packet(s) are 802.11n or later", []),
        ("dsss_only", "holds 802.11b", []),
        ("next_channel", "with --shift 5M,", [10]),
        ("two_channels_61M44", "holds 2 channels", [10, 10]),
    ],
)
def test_the_shared_files(name, said, intact, shared):
    rate = "61.44M" if "61M44" in name else "20M"
    summary = run("analyze", shared / f"air_files/{name}.cs16", "--sample-rate", rate, "--json")
    assert said in summary["diagnosis"][0] if said else summary["diagnosis"] == []
    cured = map(follow, commands(summary))
    assert [sum(x[kind]["crc_ok"] for kind in ("uw", "cp", "wifi")) for x in cured] == intact
