import numpy as np
import pytest

from testbed.errors import UserError
from testbed.experiments.sweep.plan import RecordingSource
from testbed.recordings import Analysis, ReadOptions, Samples, open_recording, receive
from tests.recordings import lab_forms as lab
from tests.recordings.forms import RATE, encode, pairs
from tests.recordings.lab_forms import CENTRE_HZ, LAB_FORMS, gr_header

X = np.random.default_rng(2).integers(-30_000, 30_000, 2 * 2500).astype(float).view(complex) / 2**15


def opened(path, **options):
    return open_recording(path, ReadOptions(**options))


def read(path, **options):
    return np.concatenate([block.samples for block in opened(path, **options).blocks()])


@pytest.mark.parametrize("form", LAB_FORMS)
def test_samples_rate_and_frequency_come_from_the_file(form, tmp_path):
    path, options = LAB_FORMS[form](tmp_path, X)
    recording = opened(path, **options)
    assert recording.file_rate_hz == 20e6
    assert recording.frequency_hz == (None if form.startswith("wv") else CENTRE_HZ)
    assert ["never closed" in note for note in recording.notes] == [True] * ("killed" in form)
    assert not any(block.gap for block in recording.blocks())
    np.testing.assert_allclose(read(path, **options), X, atol=1e-6)
    part = read(path, **options, start=Samples(1234), duration=Samples(900))
    np.testing.assert_allclose(part, X[1234:2134], atol=1e-6)


@pytest.mark.parametrize(
    "form", ["gr", "bb double", "wv segments", "iq.tar unpacked", "sdriq 24", "vsa csv", "vsa mat"]
)
def test_a_damaged_file_is_read_or_refused_with_a_message(form, tmp_path):
    path, options = LAB_FORMS[form](tmp_path, X[:1010] if form == "gr" else X[:30])
    whole, random, refused = path.read_bytes(), np.random.default_rng(7), 0
    for trial in range(120):
        content = bytearray(whole)
        place = random.integers(-400, 200) % len(whole)
        content[place : None if trial % 4 == 0 else place + 1] = random.bytes(1)
        path.write_bytes(content)
        try:
            assert read(path, **options).dtype == np.complex64
        except UserError as error:
            refused += 1
            assert str(tmp_path) in str(error)
    assert refused


def gr_file(path, *segments):
    content = encode(X[:100], "cf32_le")
    path.write_bytes(b"".join(gr_header(800, **fields) + content for fields in segments))
    return path


@pytest.mark.parametrize(
    ("later", "gaps"),
    [
        ([{"seconds": 5e-6}, {"seconds": 1e-5}], []),
        ([{"seconds": 0.0}, {"seconds": 5e-6}], []),  # A tag leaves the time as it was.
        ([{"seconds": 0.0}, {"seconds": 1e-5}], []),
        ([{"seconds": 6e-6}, {"seconds": 1.1e-5}], [("overflow", 20)]),
        ([{"seconds": 5e-6, "extras": {"rx_freq": 2e9}}], [("retune", 0)]),
    ],
)
def test_gnuradio_gaps(later, gaps, tmp_path):
    blocks = opened(gr_file(tmp_path / "a", {}, *later)).blocks()
    assert [(x.gap.reason, x.gap.missing_samples) for x in blocks if x.gap] == gaps


def test_one_rate_is_read_at_a_time(tmp_path):
    path = gr_file(tmp_path / "a", {}, {"rate": 10e6}, {"rate": 20e6 + 0.01})
    first, other = opened(path), opened(path, sample_rate_hz=10e6)
    assert (first.file_rate_hz, first.samples, other.samples) == (20e6, 200, 100)
    assert "200 at 20MS/s, 100 at 10MS/s" in first.notes[0]
    assert [block.index for block in first.blocks() if block.gap] == [200]
    assert next(other.blocks()).index == 100


@pytest.mark.parametrize("form", ["gr", "gr detached", "bb int16", "wv"])
def test_a_file_cut_short_is_read_and_says_so(form, tmp_path):
    path, _ = LAB_FORMS[form](tmp_path, X)
    path.write_bytes(path.read_bytes()[:-1001])
    samples = read(path)
    assert "cut short" in opened(path).notes[0] and 2240 < len(samples) < 2380
    np.testing.assert_allclose(samples, X[: len(samples)], atol=1e-6)


def test_a_step_of_seven_digits_gives_the_round_rate(tmp_path):
    lab.vsa_text(XDelta="1.627604e-08")(tmp_path / "a.txt", X[:3])
    assert opened(tmp_path / "a.txt").file_rate_hz == 61.44e6
    np.testing.assert_allclose(read(tmp_path / "a.txt"), X[:3], atol=1e-6)


def raw(path, x):
    path.write_bytes(encode(x, "ci16_le"))


def real_baseband(path, x):
    lab.baseband("ci16_le", 1)(path, x)


ENTITIES = '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]>'


@pytest.mark.parametrize(
    ("name", "write", "options", "message"),
    [
        ("a", lab.iq_tar(prolog=ENTITIES), {}, "never expanded"),
        ("a", lab.iq_tar(form="real"), {}, "'real'"),
        ("a", lab.iq_tar("uint16"), {}, "'uint16'"),
        ("a", lab.iq_tar(channels=2), {}, "2 channels.*--channel"),
        ("a", lab.waveform(name="WWAVEFORM"), {}, "encrypted"),
        ("a", lab.waveform(name="DATA LIST"), {}, "no WAVEFORM"),
        ("a", lab.waveform(""), {}, "--sample-rate"),
        ("a", lab.waveform("{A:}" * 20_000), {}, "limit"),
        ("a", lab.gnuradio(size=4, cplx=False), {}, "real values.*--format cf32"),
        ("a", lab.gnuradio(size=16), {}, "--channels 2"),
        ("a", lab.gnuradio(rate=1.0), {}, "--sample-rate"),
        ("a", lab.baseband("ci16_le", 9), {}, "type 9.*--format"),
        ("a", real_baseband, {}, "real single"),
        ("a", lab.vsa_text(XDomain=1), {}, "spectrum"),
        ("a", lab.vsa_text(channels=2), {}, "2 channels"),
        ("a", lab.sdriq(16), {"channels": 2, "channel": 0}, "leave out --channels"),
        ("a.sdriq", raw, {}, "CRC.*--skip-bytes 32"),
        ("a.cs16", raw, RATE | {"channels": 2}, "--channel, from 0 to 1"),
        ("a.cs16", raw, RATE | {"skip_bytes": 400}, "leaves nothing"),
        ("a.cs16", raw, RATE | {"skip_bytes": -1}, "0 or more"),
        ("a.cs16", raw, RATE | {"channels": 0}, "1 to 1024"),
        ("a.bin", raw, RATE | {"skip_bytes": 4}, "--format"),
        ("a.short", raw, RATE, "--format"),
    ],
)
def test_refusals(name, write, options, message, tmp_path):
    write(tmp_path / name, X[:100])
    with pytest.raises(UserError, match=message):
        read(tmp_path / name, **options)


def test_skip_bytes_overrides_what_the_content_says(tmp_path):
    lab.baseband("ci16_le", 4, 2)(tmp_path / "a", X)
    how = {"format": "short", "skip_bytes": 61, "channels": 2, "channel": 1}
    np.testing.assert_allclose(read(tmp_path / "a", **RATE, **how), X, atol=1e-6)


def test_options_that_are_not_given_leave_a_saved_sweep_its_identity():
    assert list(RecordingSource("a", ReadOptions()).to_json())[-1] == "duration"
    assert RecordingSource("a", ReadOptions(channels=2)).to_json()["channels"] == 2


@pytest.mark.parametrize(
    ("name", "write", "is_known"),
    [
        ("a.cf32", lambda path, x: x.astype("c8").tofile(path), True),
        ("a.sdriq", lab.sdriq(24), True),
        ("a.cf32", lambda path, x: (x * 2048).astype("c8").tofile(path), False),
        ("a.npy", lambda path, x: np.save(path, x * 1e-20), False),
        ("a.csv", lambda path, x: np.savetxt(path, pairs(x) * 2048, "%d", ", "), False),
        ("a.mat", lab.vsa_mat("Y"), False),
        ("a.iq.tar", lab.iq_tar("int16"), False),
    ],
)
def test_no_dbfs_without_a_full_scale(name, write, is_known, real, tmp_path):
    write(tmp_path / name, real[:5120])
    analysis = Analysis(opened(tmp_path / name, **RATE))
    bursts = [burst for burst in analysis if burst.crc_ok]
    raw(tmp_path / "b.cs16", real[:5120])
    true_dbfs = [x.power_dbfs for x in receive(opened(tmp_path / "b.cs16", **RATE))]
    assert len(bursts) == 4
    assert [x.power_dbfs for x in bursts] == (true_dbfs if is_known else [None] * 4)
    assert (analysis.to_json()["wifi"]["power_dbfs"] is not None) == is_known
