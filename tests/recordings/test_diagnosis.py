import numpy as np
import pytest
from scipy.signal import resample_poly

from testbed.recordings import Analysis, ReadOptions, open_recording, receive
from testbed.recordings.diagnosis import diagnose, needs_diagnosis
from tests.recordings.forms import encode, pairs


def diagnosis(path, content, rate=20e6):
    path.write_bytes(content)
    analysis = Analysis(open_recording(path, ReadOptions(rate)))
    list(analysis)
    assert needs_diagnosis(analysis.to_json())
    return diagnose(analysis.recording, analysis.to_json())


def moved(x, cycles):
    return x * np.exp(2j * np.pi * cycles * np.arange(len(x)))


@pytest.mark.parametrize(
    ("spoil", "datatype", "rate", "advice"),
    [
        (lambda x: x, "ci16_le", 20e6, "--format cs16,"),
        (lambda x: x, "cf32_be", 20e6, "--format cf32_be,"),
        (lambda x: 1j * x.conj(), "cf32_le", 20e6, "with --swap-iq,"),
        (lambda x: resample_poly(x, 2, 1), "cf32_le", 40e6, "with --signal-rate 20M,"),
        (lambda x: resample_poly(x, 5, 4), "cf32_le", 20e6, "--signal-rate"),
        (lambda x: moved(resample_poly(x, 2, 1), 0.2), "cf32_le", 40e6, "20M --shift 7.96"),
        (lambda x: 0 * x + 0.1, "cf32_le", 20e6, "silent"),
        (
            lambda x: np.random.default_rng(1).normal(size=99_000).view(complex),
            "cf32_le",
            20e6,
            "noise",
        ),
        (lambda x: np.clip(pairs(x) * 300, -1, 1) @ [1, 1j], "cf32_le", 20e6, "clipping"),
    ],
)
def test_the_likely_cause_is_named(spoil, datatype, rate, advice, real, tmp_path):
    said = diagnosis(tmp_path / "a.cf32", encode(spoil(real), datatype), rate)
    assert advice in " ".join(said)
    assert said[-1].startswith("uwofdm analyze") == ("--" in advice)


def test_signed_samples_read_as_unsigned_are_noticed_although_they_decode(shared, tmp_path):
    bpsk = np.fromfile(shared / "recordings/wifi_6mbps.cs16", "<i2")
    (bpsk // 256).astype("i1").tofile(tmp_path / "a.cu8")
    analysis = Analysis(open_recording(tmp_path / "a.cu8", ReadOptions(20e6)))
    assert sum(burst.crc_ok for burst in analysis) >= 10
    assert needs_diagnosis(analysis.to_json())
    assert "--format cs8," in diagnose(analysis.recording, analysis.to_json())[0]


@pytest.mark.parametrize(
    ("name", "datatype", "header", "advice"),
    [
        ("a.cs16", "ci16_le", 61, "with --skip-bytes 1,"),
        ("a.cs16", "ci16_le", 30, "with --skip-bytes 2,"),
        ("a.cf32", "cf32_le", 44, "with --skip-bytes 4,"),
        ("a.cf32", "ci16_le", 7, "with --format cs16 --skip-bytes 3,"),
    ],
)
def test_an_unknown_header_is_found(name, datatype, header, advice, real, tmp_path):
    assert advice in diagnosis(tmp_path / name, b"h" * header + encode(real, datatype))[0]


def test_a_header_of_whole_samples_does_no_harm(real, packets, tmp_path):
    (tmp_path / "a.cf32").write_bytes(b"some text" * 64 + encode(real, "cf32_le"))
    bursts = receive(open_recording(tmp_path / "a.cf32", ReadOptions(20e6)))
    assert sum(burst.crc_ok for burst in bursts) >= len(packets) - 1


def test_interleaved_channels_are_found(real, tmp_path):
    both = np.c_[gaussian(len(real)) / 50, real].ravel()
    said = diagnosis(tmp_path / "a.cs16", encode(both, "ci16_le"))
    assert "with --channels 2 --channel 1," in said[0]


def gaussian(count):
    return np.random.default_rng(3).normal(size=2 * count).view(complex)


@pytest.fixture
def packet(real, packets):
    return np.pad(real[packets[0]["start"] : packets[1]["start"] - 4], 300)


def with_wrong_fcs(packet):
    """Two data symbols change places, so each is still clean. Their pilots have one polarity."""
    spoilt, first = packet.copy(), 300 + 400 + 7 * 80
    spoilt[first : first + 160] = np.roll(packet[first : first + 160], 80)
    return spoilt


SEEN = {
    "FCS is wrong. Signal generators": lambda x, cfo: with_wrong_fcs(moved(x, -cfo)),
    "with --swap-iq, 1 burst(s) of an excerpt decode cleanly": (
        lambda x, cfo: 1j * with_wrong_fcs(moved(x, -cfo)).conj()
    ),
    "ends inside a packet": lambda x, _: x[:1100],
    "those have an SNR of": lambda x, _: x + gaussian(len(x)) * abs(x).max() / 6,
    "a tone, 1MHz from": lambda *_: moved(np.full(4000, 0.5), 0.05),
    "a tone, -5MHz from": lambda *_: moved(np.full(4000, 0.5), -0.25),
    "wide": lambda *_: resample_poly(gaussian(5000), 4, 1) / 9,
    "rises and falls": lambda *_: gaussian(20_000) * np.repeat([0.01, 0.1] * 5, 2000),
}


@pytest.mark.parametrize("seen", SEEN)
def test_only_what_was_seen_is_said(seen, packet, packets, tmp_path):
    samples = SEEN[seen](packet, packets[0]["cfo_hz"] / 20e6)
    said = " ".join(diagnosis(tmp_path / "a.cf32", encode(samples, "cf32_le")))
    assert seen in said
    assert not any(word in said for word in ("clipping", "flat", "weak"))
    assert ("cut off" in said) == ("ends" in seen)
    assert ("FCS is wrong" in said) == ("FCS" in seen or "cleanly" in seen)


@pytest.mark.parametrize(
    "samples",
    [0.5 * np.exp(1e-4j * np.arange(9000) ** 2), np.round(gaussian(9000) * 1.2) / 128],
    ids=["chirp", "coarse noise"],
)
def test_many_values_near_the_peak_are_not_yet_clipping(samples, tmp_path):
    assert "clipping" not in " ".join(diagnosis(tmp_path / "a.cf32", encode(samples, "cf32_le")))
