"""What a data set holds."""

import json

import h5py
import numpy as np
import pytest

from testbed import __version__
from testbed.cli.analysis import analyze_file
from testbed.config import Settings, with_changes
from testbed.live.plan import Plan
from testbed.live.receive.measurement import Measurement
from testbed.radios.protocol import Block
from testbed.receiver import BurstArrays, Receiver
from testbed.recordings import ReadOptions, open_recording, receive
from testbed.recordings.export import ResultsWriter
from testbed.waveform import FrameFormat, make_frame
from tests.recordings.live_run import link, radios
from tests.simulation import SPACING_HZ, transmit

SHORT = with_changes(Settings(), {"waveform.symbols": 12})


def recording_of(samples, folder):
    np.save(folder / "a.npy", samples)
    return open_recording(folder / "a.npy", ReadOptions(sample_rate_hz=20e6))


def analyze(samples, path, **receiver):
    changes = {f"receiver.{key}": value for key, value in receiver.items()}
    recording = recording_of(samples, path.parent)
    analyze_file(recording, lambda x: with_changes(x, changes), "json", path, False)
    return h5py.File(path)


def misfit_db(group):
    """Of the documented equation, on the bins in use."""
    data = {name: x[:] for name, x in group.items()}
    sent = data["points"] @ data["data_generator"].T + data["known"]
    model = np.exp(1j * data["cpe_reference_rad"])[..., None] * data["channel"][:, None] * sent
    used = data["channel"][0] != 0
    error = (data["spectra"] - model)[..., used]
    return 10 * np.log10(np.mean(abs(error) ** 2) / np.mean(abs(model[..., used]) ** 2))


@pytest.mark.parametrize("numerology, size, points", [("paper", 64, 32), ("equal-rate", 80, 48)])
def test_layout_and_equation(numerology, size, points, tmp_path):
    frame_format = FrameFormat("16qam", numerology=numerology, generator="spread")
    impairments = {"cfo_hz": 1.3 * SPACING_HZ, "delay_spread_ns": 50, "phase_noise_deg": 0.1}
    samples = transmit(5, frame_format, first=7, snr_db=40, **impairments).samples
    with analyze(samples, tmp_path / "a.h5") as file:
        assert set(file) == {"uw", "cp"}
        assert (file.attrs["version"], file.attrs["uwofdm_version"]) == (1, __version__)
        assert set(json.loads(file.attrs["settings"])) == {"version", "waveform", "receiver"}
        assert json.loads(file["uw"].attrs["format"]) == frame_format.to_json()
        for group, n, n_d in (file["uw"], size, points), (file["cp"], 64, 48):
            shapes = {
                "spectra": (5, 50, n),
                "channel": (5, n),
                "noise_variance": (5,),
                "cpe_reference_rad": (5, 50),
                "points": (5, 50, n_d),
                "bits": (5, 50, n_d, 4),
                "estimates": (5, 50, n_d),
                "data_generator": (n, n_d),
                "known": (50, n),
            }
            assert {name: group[name].shape for name in shapes} == shapes
            assert list(group["frame"]) == [7, 8, 9, 10, 11]
            assert list(group["epoch"]) == [-1] * 5
            assert -42 < misfit_db(group) < -37
            assert 10 * np.log10(np.mean(group["noise_variance"])) == pytest.approx(-41, abs=2)
            assert np.median(abs(group["estimates"][:] - group["points"][:])) < 0.03
            levels = np.array([[-3, -1], [3, 1]]) / 10**0.5  # 802.11a's table for 16-QAM
            bits = np.moveaxis(group["bits"][:], -1, 0)
            mapped = levels[bits[0], bits[1]] + 1j * levels[bits[2], bits[3]]
            np.testing.assert_allclose(group["points"], mapped, atol=1e-6)


@pytest.mark.parametrize("numerology", ["paper", "equal-rate"])
@pytest.mark.parametrize("image", ["tx_image_db", "rx_image_db"])
def test_the_equation_holds_once_an_image_is_corrected(image, numerology, tmp_path):
    impairments = {"snr_db": 40, "cfo_hz": 0.4 * SPACING_HZ, "delay_spread_ns": 50, image: -22}
    samples = transmit(4, FrameFormat(numerology=numerology), **impairments).samples
    with (
        analyze(samples, tmp_path / "a.h5") as corrected,
        analyze(samples, tmp_path / "b.h5", corrections="none") as raw,
    ):
        for waveform in "uw", "cp":
            assert misfit_db(corrected[waveform]) < -36
            assert misfit_db(raw[waveform]) > -25


def test_python_gives_the_same_arrays(tmp_path):
    samples = transmit(3, snr_db=20, delay_spread_ns=100).samples
    settings = with_changes(Settings(), {"receiver.residual_cfo": 0.1})
    records = list(receive(recording_of(samples, tmp_path), settings, keep_arrays=True))
    assert len(records) == 6
    with analyze(samples, tmp_path / "a.h5", residual_cfo=0.1) as file:
        for record in records:
            group = file[record.waveform]
            assert group["residual_cfo"][record.frame] == 0.1
            for name in BurstArrays.__slots__:
                is_shared = name in ("data_generator", "known")
                stored = group[name] if is_shared else group[name][record.frame]
                np.testing.assert_array_equal(stored, getattr(record.arrays, name), name)


def test_each_change_of_format_starts_new_groups(tmp_path):
    formats = [
        FrameFormat(symbols=12),
        FrameFormat(symbols=12, unique_word="zero"),  # only `known` differs
        FrameFormat(symbols=12, unique_word="zero", generator="spread"),
        FrameFormat(symbols=12, unique_word="zero", generator="spread", code_rate="3/4"),
        FrameFormat("16qam", symbols=14, numerology="equal-rate"),
        FrameFormat(symbols=12),
    ]
    frames = [make_frame(formats[n // 2], n) for n in range(12)]
    frames[8].samples[frames[8].uw] = 0  # so this change first shows in a CP burst
    samples = np.concatenate([*(frame.samples for frame in frames), np.zeros(999, np.complex64)])
    with analyze(samples, tmp_path / "a.h5") as file:
        assert len(file) == 12
        for n, frame_format in enumerate(formats):
            uw, cp = (file[name + f"_{n + 1}" * (n > 0)] for name in ("uw", "cp"))
            assert json.loads(uw.attrs["format"]) == frame_format.to_json()
            assert list(cp["frame"]) == [2 * n, 2 * n + 1]
            assert list(uw["frame"]) == [x for x in cp["frame"] if x != 8]
            assert max(misfit_db(uw), misfit_db(cp)) < -60


def test_a_live_run_stores_its_epochs_with_their_settings(tmp_path):
    measurement = Measurement(Plan(SHORT, export=tmp_path / "a.h5"), radios()["rx"])
    for frames, epsilon in ([0, 1], 0), ([2], 0.1):
        if epsilon:
            measurement.change(with_changes(SHORT, {"receiver.residual_cfo": epsilon}))
            measurement.epochs.start()
        measurement.process(Block(np.pad(link(SHORT, frames), (0, 20_000))))
    measurement.close()
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["simulated"] and file.attrs["sample_rate_hz"] == 20e6
        assert set(file) == {"uw", "cp"}
        for group in file.values():
            assert list(group["epoch"]) == [0, 0, 1]
            assert list(group["residual_cfo"]) == [0, 0, 0.1]
            epochs = map(json.loads, group["epoch_settings"])
            stated = {x["epoch"]: x["settings"]["receiver"]["residual_cfo"] for x in epochs}
            assert stated == {0: 0, 1: 0.1}


def test_of_other_peoples_packets_only_the_link_is_stored(real, tmp_path):
    records = list(receive(recording_of(real, tmp_path), keep_arrays=True))
    decoded = [record for record in records if record.crc_ok]
    assert decoded and {record.waveform for record in decoded} == {"wifi"}
    for arrays in (record.arrays for record in decoded):
        assert all(
            x is None for x in (arrays.spectra, arrays.points, arrays.bits, arrays.estimates)
        )
    with analyze(real, tmp_path / "a.h5") as file:
        assert list(file) == ["wifi"]
        link_only = "channel noise_variance start epoch epoch_settings snr_db cfo_hz"
        assert set(file["wifi"]) == set(link_only.split())
        np.testing.assert_array_equal(file["wifi/channel"], [x.arrays.channel for x in decoded])


def test_a_users_bytes_are_in_it_unless_they_were_lost(tmp_path):
    frames = [make_frame(FrameFormat(), n, payload=b"mine" * 20) for n in range(2)]
    frames[1].samples[frames[1].uw][1500:2500] = 0
    samples = np.concatenate([*(frame.samples for frame in frames), np.zeros(999, np.complex64)])
    with analyze(samples, tmp_path / "a.h5") as file:
        assert (list(file["uw/frame"]), list(file["cp/frame"])) == ([0], [0, 1])
        assert misfit_db(file["uw"]) < -60


def test_without_bursts_it_has_no_groups(tmp_path):
    with ResultsWriter(tmp_path / "a.h5") as writer:
        writer.write(Receiver().feed(np.zeros(9999, np.complex64)))
    with h5py.File(tmp_path / "a.h5") as file:
        assert (list(file), file.attrs["version"]) == ([], 1)
