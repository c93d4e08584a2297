import io
import tarfile
import tracemalloc
from fractions import Fraction

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample

from testbed.errors import UserError
from testbed.recordings import ReadOptions, Samples, open_recording, receive
from testbed.recordings.conditioning import Resampler
from testbed.recordings.options import parse_time
from tests.recordings.forms import DATATYPES, FORMS, RATE, encode, pairs, wav_bytes, write_sigmf


def read(path, **options):
    blocks = open_recording(path, ReadOptions(**options)).blocks()
    return np.concatenate([block.samples for block in blocks])


def assert_packets(path, options, packets, scale=1):
    records = list(receive(open_recording(path, ReadOptions(**options))))
    assert [r.payload_crc32 for r in records if r.crc_ok] == [p["payload_crc32"] for p in packets]
    starts = [record.start for record in records if record.crc_ok]
    assert starts == pytest.approx([p["start"] * scale for p in packets], abs=3 * scale)


def noise(count, seed=1):
    return np.random.default_rng(seed).uniform(-0.9, 0.9, 2 * count).view(complex)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_packets(form, real, packets, tmp_path):
    path, options = FORMS[form](tmp_path, real)
    before = sorted(tmp_path.rglob("*"))
    assert_packets(path, options, packets)
    whole = read(path, **options)
    assert len(whole) == len(real)
    part = read(path, **options, start=Samples(1234), duration=100e-6)
    np.testing.assert_allclose(
        part / abs(part).max(), whole[1234:3234] / abs(whole[1234:3234]).max(), atol=1e-6
    )
    assert sorted(tmp_path.rglob("*")) == before
    assert not (tmp_path.parents[1] / "up").exists()


@pytest.mark.parametrize(
    ("rate", "shift"), [(40e6, 0), (25e6, 0), (61.44e6, -15e6), (50e6, 5e6), (20e6, 1.5e6)]
)
def test_another_rate_and_centre_with_dc(rate, shift, real, packets, tmp_path):
    padded = np.pad(real, (0, -len(real) % 125))
    x = resample(padded, round(len(padded) * rate / 20e6))
    x = x * np.exp(2j * np.pi * shift / rate * np.arange(len(x))) + 0.2
    np.save(tmp_path / "a.npy", x)
    options = {"sample_rate_hz": rate, "signal_rate_hz": 20e6, "shift_hz": shift}
    assert_packets(tmp_path / "a.npy", options, packets, rate / 20e6)
    later = options | {"start": Samples((packets[4]["start"] - 8) * rate / 20e6)}
    assert_packets(tmp_path / "a.npy", later, packets[4:], rate / 20e6)


@given(st.integers(1, 9), st.integers(8, 40), st.lists(st.integers(0, 3000), max_size=6))
def test_resampling_gives_the_tone_however_it_is_cut(up, down, cuts):
    ratio = Fraction(up, down)
    if ratio == 1:
        ratio = Fraction(125, 384)
    cycles = 0.41 * min(float(ratio), 1)
    tone = np.exp(2j * np.pi * cycles * np.arange(3000)).astype(np.complex64)
    resampler = Resampler(ratio)
    output = np.concatenate([*map(resampler, np.split(tone, sorted(cuts))), resampler.flush()])
    assert len(output) == -(-3000 * ratio // 1)
    expected = np.exp(2j * np.pi * cycles * np.arange(len(output)) / float(ratio))
    np.testing.assert_allclose(output[20:-20], expected[20:-20], atol=1e-3)


@given(
    st.sampled_from(DATATYPES),
    st.lists(st.tuples(st.integers(1, 50), st.integers(0, 9)), min_size=1, max_size=5),
    st.integers(1, 3),
    st.integers(0, 1000),
    st.integers(0, 9),
)
def test_any_sigmf_layout(tmp_path_factory, datatype, captures, channels, offset, trailing):
    x = noise(channels * sum(count for count, _ in captures)).reshape(-1, channels)
    content, entries, first = b"", [], 0
    for count, header in captures:
        entries.append({"core:sample_start": offset + first, "core:header_bytes": header})
        content += b"\xff" * header + encode(x[first : first + count].ravel(), datatype)
        first += count
    fields = {"offset": offset, "num_channels": channels, "trailing_bytes": trailing}
    stem = tmp_path_factory.mktemp("layout") / "a"
    meta = write_sigmf(stem, content + b"\xff" * trailing, datatype, entries, **fields)
    step = 1 / 128 if datatype.endswith("8") else 1 / 32768
    np.testing.assert_allclose(read(meta, channel=channels - 1), x[:, -1], atol=step)


@pytest.mark.parametrize(
    "form",
    ["sigmf headers", "archive", "archive.gz", "zip", "wav", "rf64", "npy", "npz", "mat"]
    + ["mat v7", "mat v4", "mat v7.3", "csv German", "MATLAB row"],
)
def test_a_damaged_file_is_read_or_refused_with_a_message(form, tmp_path):
    path, options = FORMS[form](tmp_path, noise(10_000 if form == "sigmf headers" else 40))
    whole, random, refused = path.read_bytes(), np.random.default_rng(7), 0
    for trial in range(60):
        content = bytearray(whole)
        if trial % 3:
            content[random.integers(min(len(whole), 1200 if trial % 2 else 200))] = random.integers(
                256
            )
        else:
            del content[random.integers(len(whole) if trial else 1) :]
        path.write_bytes(content)
        try:
            assert read(path, **options).dtype == np.complex64
        except UserError as error:
            refused += 1
            assert (
                str(tmp_path) in str(error) or "in.sigmf" in str(error) or "a.sigmf" in str(error)
            )
    assert refused


@pytest.mark.parametrize(
    ("first", "second", "is_gap"),
    [
        ({}, {}, False),
        ({"core:global_index": 50}, {"core:global_index": 1050}, False),
        ({"core:global_index": 0}, {"core:global_index": 5000}, True),
        ({}, {"core:global_index": 5000}, True),
        ({"core:frequency": 1e9}, {"core:frequency": 2e9}, True),
        (
            {"core:datetime": "2024-01-01T00:00:00Z"},
            {"core:datetime": "2024-01-01T00:00:09Z"},
            True,
        ),
        (
            {"core:datetime": "2024-01-01T00:00:00Z"},
            {"core:datetime": "2024-01-01T00:00:00.00005Z"},
            False,
        ),
    ],
)
def test_no_packet_is_pieced_together_across_a_gap(first, second, is_gap, real, packets, tmp_path):
    captures = [{"core:sample_start": 0} | first, {"core:sample_start": 1000} | second]
    meta = write_sigmf(tmp_path / "a", encode(real, "cf32_le"), captures=captures)
    assert packets[0]["start"] < 1000 < packets[1]["start"]
    assert_packets(meta, {}, packets[is_gap:])


def tar_with(path, info):
    with tarfile.open(path, "w:gz") as archive:
        archive.fileobj.write(info.tobuf(tarfile.GNU_FORMAT))


def tar_claiming(size, kind=tarfile.REGTYPE):
    info = tarfile.TarInfo("a.sigmf-data")
    info.size, info.type = size, kind
    return lambda path: tar_with(path, info)


def sparse(size):
    def write(path):
        with path.open("wb") as file:
            file.truncate(size)

    return write


def linked_data(path):
    with tarfile.open(path, "w") as archive:
        meta = write_sigmf(path.with_name("b"), bytes(80))
        archive.add(meta, "a.sigmf-meta")
        link = tarfile.TarInfo("a.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(meta.with_suffix(".sigmf-data"))
        archive.addfile(link, io.BytesIO())


def external_mat(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (9,), complex, external=[(str(path.with_name("b")), 0, 144)])


def content(data):
    return lambda path: path.write_bytes(data)


def meta(datatype="cf32_le", **fields):
    return lambda path: write_sigmf(path, bytes(800), datatype, **fields)


REFUSALS = [
    ("a.cs16", content(bytes(80)), {}, "--sample-rate"),
    ("a.bin", content(bytes(80)), {}, "--format.*--sample-rate"),
    ("a.sigmf-data", content(bytes(80)), RATE, "no .sigmf-meta.*--format"),
    ("a.cs16", content(b""), RATE, "empty"),
    ("a.cs16", content(bytes(80)), {"format": "cs61"}, "nearest is cs"),
    ("a.cs16", content(bytes(80)), RATE | {"start": 1}, "20 samples"),
    ("a.cs16", content(bytes(80)), RATE | {"shift_hz": 11e6}, "--shift"),
    ("a.cs16", content(bytes(80)), RATE | {"signal_rate_hz": 40e6}, "--signal-rate"),
    ("missing", lambda path: None, {}, "no file"),
    ("a", meta(num_channels=2), {}, "--channel"),
    ("a", meta(), {"channel": 1}, "--channel"),
    ("a", meta("rf32_le"), {}, "is real"),
    ("a", meta(trailing_bytes=-1), {}, "core:trailing_bytes"),
    ("a", meta(dataset="a.bin", sample_rate=None), {}, "--sample-rate"),
    ("a", meta(captures=[{"core:sample_start": n} for n in (0, 9, 5)]), {}, "sort"),
    ("a.sigmf-meta", content(b'{"global": {"core:dataset": "../b"}}'), {}, "same folder"),
    ("a.sigmf-meta", content(b'{"global": {}}'), {}, "only metadata"),
    ("a.sigmf-meta", content(b"[" * 100_000), {}, "not valid JSON"),
    ("a.sigmf-meta", sparse(2**27), {}, "limit"),
    ("a.sigmf.gz", tar_claiming(2**40), {}, "limit"),
    ("a.sigmf.gz", tar_claiming(2**29, tarfile.GNUTYPE_LONGNAME), {}, "a header of"),
    ("a.sigmf", linked_data, {}, "only metadata"),
    ("a.npz", lambda path: np.savez(path, a=noise(9), b=noise(9)), RATE, "'a'.*'b'.*--variable"),
    ("a.npy", lambda path: np.save(path, np.ones(99)), RATE, "does not hold I and Q"),
    ("a.npy", lambda path: np.save(path, [{}, {}]), RATE, "no numeric array"),
    ("a.npy", lambda path: np.save(path, noise(99).reshape(3, -1)), RATE, "--channel"),
    ("a.mat", external_mat, RATE, "no numeric array"),
    ("a.mat", content(b"# Created by Octave\n"), RATE, "-v7"),
    ("a.wav", content(wav_bytes(noise(9)).replace(b"\1\0\2\0", b"\1\0\1\0")), {}, "1 track"),
    ("a.csv", content(b"1,5,3\n4,2,6\n"), RATE, "3 columns.*--variable"),
    ("a.csv", content(b"mag,phase\n1,5\n4,2\n"), RATE, "--variable"),
    ("a.csv", content(b"1,5\n4,x\n3,3\n"), RATE, "line 2"),
    ("a.csv", content(b"I,Q\nn/a,5\n4,1\n3,3\n"), RATE, "line 2"),
    ("a.csv", content(b"1.234;-567\n-12;2.345\n"), RATE, "thousands"),
    ("a.csv", content(b"1,5\n" * 500 + b"4\n3,3\n"), RATE, "line 501"),
    ("a.csv", content(b"1,5\n4,2\n"), RATE | {"start": 1}, "select nothing"),
]


@pytest.mark.parametrize(("name", "write", "options", "message"), REFUSALS)
def test_a_file_that_cannot_be_read_for_sure_is_refused(name, write, options, message, tmp_path):
    write(tmp_path / name)
    with pytest.raises(UserError, match=message):
        read(tmp_path / name, **options)


def test_samples_are_reached_from_under_broken_metadata(tmp_path):
    meta = write_sigmf(tmp_path / "a", encode(noise(50), "cf32_le"))
    meta.write_text('{"global": ')
    samples = read(meta.with_suffix(".sigmf-data"), format="cf32", **RATE)
    np.testing.assert_allclose(samples, noise(50), atol=1e-6)


def test_a_cut_off_last_row_of_text_is_left_out(tmp_path):
    np.savetxt(tmp_path / "a.csv", pairs(noise(300)), delimiter=",")
    (tmp_path / "a.csv").write_text((tmp_path / "a.csv").read_text() + "0.12")
    assert len(read(tmp_path / "a.csv", **RATE)) == 300


@pytest.mark.parametrize("form", ["cs16", "archive", "wav", "npy rows", "mat", "mat v4"])
def test_a_long_file_is_read_in_blocks_without_loss(form, tmp_path):
    x = np.tile(noise(30_011), 100)
    path, options = FORMS[form](tmp_path, x)
    tracemalloc.start()
    done = 0
    for block in open_recording(path, ReadOptions(**options)).blocks():
        assert np.abs(block.samples - x[done : done + len(block.samples)]).max(initial=0) < 1e-4
        done += len(block.samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert done == len(x)
    assert peak < 8 * len(x) * 0.6


@pytest.mark.parametrize("delimiter", ["\n", ","])
def test_complex_text_that_starts_with_silence(delimiter, tmp_path):
    (tmp_path / "a.csv").write_text(delimiter.join(["0+0i"] * 9000 + ["1-2i"]) + "\n")
    assert read(tmp_path / "a.csv", **RATE).tolist() == [0] * 9000 + [1 - 2j]


def test_a_row_of_units_is_skipped(tmp_path):
    (tmp_path / "a.csv").write_text("Q,I\nV,V\n1,2\n3,4\n")
    assert read(tmp_path / "a.csv", **RATE).tolist() == [2 + 1j, 4 + 3j]


def test_times():
    assert [parse_time(text) for text in ("1.5", "20 MS", "3us")] == [1.5, 0.02, 3e-6]
    assert type(parse_time("4e3 samples")) is Samples
    with pytest.raises(UserError, match="not a time"):
        parse_time("soon")
