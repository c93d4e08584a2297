"""The link's figures, corrections and caveats, with flaws made apart from the simulator."""

import json
from functools import cache

import numpy as np
import pytest

from testbed.receiver import Receiver, ReceiverOptions, Summary, verdict
from testbed.waveform import FrameFormat, make_frame
from tests import radio_flaws
from tests.radio_flaws import SPACING_HZ
from tests.simulation import receive

FIGURES = ["tx_image_db", "rx_image_db", "image_db", "carrier_leakage_dbc", "phase_noise_deg"]
FIGURES += ["distortion_db", "delay_spread_ns", "flatness_db"]
BESIDE_PILOT, IN_GUARD_BAND = (7.2, -25), (30.3, 0)
MIX = {"tx_image_db": -28, "rx_image_db": -28, "leakage_dbc": -15}
MIX |= {"tones": (BESIDE_PILOT, IN_GUARD_BAND)}
FLAWS = {
    "tx image": {"tx_image_db": -28},
    "faint tx image": {"tx_image_db": -50},
    "rx image": {"rx_image_db": -28},
    "leakage": {"leakage_dbc": -15},
    "tone beside a pilot": {"tones": (BESIDE_PILOT,)},
    "tone in the guard band": {"tones": (IN_GUARD_BAND,)},
    "tone on a guard bin": {"tones": ((-30, 0),)},
    "mix": MIX,
}


def summarise(samples, **options):
    summary = Summary()
    summary.add(receive(samples, estimators=("compensated", "redundancy"), **options))
    return json.loads(json.dumps(summary.to_json(), allow_nan=False))


@cache
def measured(corrections="all", window_advance="auto", **link):
    return summarise(
        radio_flaws.link(**link), corrections=corrections, window_advance=window_advance
    )


def gains(summary):
    return [gain["db"] for gain in summary["cpe_gain"].values()]


def codes(summary):
    return [caveat["code"] for caveat in summary["verdict"]["caveats"]]


@pytest.mark.parametrize("spread_samples", [0, 2])
@pytest.mark.parametrize("cfo_hz", [0, 50e3])
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_gain_is_the_clean_links(flaw, cfo_hz, spread_samples):
    link = {"cfo_hz": cfo_hz, "spread_samples": spread_samples}
    flawed = measured(**link, **FLAWS[flaw])
    assert (flawed["uw"]["crc_ok"], flawed["cp"]["crc_ok"], codes(flawed)) == (40, 40, [])
    assert gains(flawed) == pytest.approx(gains(measured(**link)), abs=0.5)


@pytest.mark.parametrize("others", [{}, MIX], ids=["alone", "mix"])
def test_the_window_moves_for_steep_filters(others):
    clean, moved = measured(count=100), measured(count=100, filters=True, **others)
    assert gains(moved) == pytest.approx(gains(clean), abs=0.5)
    assert 6 < moved["link"]["window_advance"] < 9 and clean["link"]["window_advance"] < 3.2
    assert measured(count=100, filters=True, snr_db=50)["link"]["image_db"] is None


def test_a_long_channel_is_named_and_so_is_a_window_in_the_wrong_place():
    long, misplaced = measured(spread_samples=6, snr_db=30), measured("all", 0, filters=True)
    assert codes(long) == codes(misplaced) == ["long_channel"]
    assert ["auto" in x["verdict"]["caveats"][0]["text"] for x in (long, misplaced)] == [
        False,
        True,
    ]
    assert codes(measured(spread_samples=2, snr_db=30)) == []


@pytest.mark.parametrize("snr_db", [0, 10, 20, 30, 50])
@pytest.mark.parametrize("spread_samples", [0, 2])
def test_corrections_cost_a_clean_link_nothing(snr_db, spread_samples):
    link = {"snr_db": snr_db, "spread_samples": spread_samples, "cfo_hz": 24.5e3}
    on, off = measured(**link), measured("none", **link)
    for name in ("uw", "cp"):
        for estimator, error in on[name]["cpe_mae_rad"].items():
            assert 20 * np.log10(error / off[name]["cpe_mae_rad"][estimator]) < 0.1


@pytest.mark.parametrize("snr_db", [3, 20, 40, 200])
@pytest.mark.parametrize("cfo_hz", [0, 50e3])
def test_a_clean_link_shows_nothing(snr_db, cfo_hz):
    summary = measured(snr_db=snr_db, cfo_hz=cfo_hz)
    assert [name for name in FIGURES if summary["link"][name] is not None] == []
    assert summary["link"]["tones"] == codes(summary) == []


@pytest.mark.parametrize("corrections", ["all", "none"])
@pytest.mark.parametrize("snr_db", [20, 40])
def test_flaws_read_back(corrections, snr_db):
    flaws = {"tx_image_db": -30, "rx_image_db": -38, "leakage_dbc": -20, "cfo_hz": -70e3}
    link = measured(corrections, snr_db=snr_db, tones=(BESIDE_PILOT, (-12.5, -30)), **flaws)["link"]
    assert [link[name] for name in FIGURES[:4]] == pytest.approx([-30, -38, -29.4, -20], abs=0.5)
    assert [x["level_dbc"] for x in link["tones"]] == pytest.approx([-25, -30], abs=0.5)
    phases_deg = [link[f"{end}_image_phase_deg"] for end in ("tx", "rx")]
    assert phases_deg == pytest.approx(np.degrees([0.4, 2.0]), abs=3)
    found_hz = [tone["frequency_hz"] for tone in link["tones"]]
    assert found_hz == pytest.approx([7.2 * SPACING_HZ, -12.5 * SPACING_HZ], abs=200)


def test_without_a_cfo_only_the_sum_of_the_images_is_known():
    link = measured(tx_image_db=-35, rx_image_db=-38, leakage_dbc=-15)["link"]
    both = 10 ** (-35 / 20) * np.exp(0.4j) + 10 ** (-38 / 20) * np.exp(2j)
    assert link["image_db"] == pytest.approx(20 * np.log10(abs(both)), abs=0.5)
    assert [link[name] for name in ("tx_image_db", "rx_image_db", "carrier_leakage_dbc")] == [
        None
    ] * 3


@pytest.mark.parametrize("rms_deg", [0.5, 2.5])
def test_phase_noise_reads_back_with_its_spectrum(rms_deg):
    link = measured(count=100, jitter_deg=rms_deg)["link"]
    assert 20 * np.log10(link["phase_noise_deg"] / rms_deg) == pytest.approx(0, abs=1)
    offsets_hz, levels = map(np.array, link["phase_noise_spectrum"].values())
    lorentzian = np.radians(rms_deg) ** 2 / (np.pi * 20e3 * (1 + (offsets_hz / 20e3) ** 2))
    np.testing.assert_allclose(levels[2:], 10 * np.log10(lorentzian[2:]), atol=1.5)
    assert link["distortion_db"] is None and link["tones"] == []


@pytest.mark.parametrize("back_off_db", [6, 8, 12])
def test_distortion_reads_back_for_each_waveform(back_off_db):
    summary, sent = measured(back_off_db=back_off_db), radio_flaws.frames(40)
    error = radio_flaws.compression_error(sent.ravel(), back_off_db).reshape(sent.shape)
    active = np.r_[1:27, 38:64]
    for name, first, stride in (("uw", 320 + 976, 64), ("cp", 4816 + 416, 80)):
        windows = first + stride * np.arange(50)[:, None] + np.arange(64)
        clean, added = (np.fft.fft(x[:, windows])[..., active] for x in (sent, error))
        linear = clean * np.vdot(clean, clean + added) / np.vdot(clean, clean)
        true_db = 20 * np.log10(np.linalg.norm(clean + added - linear) / np.linalg.norm(linear))
        assert summary["link"]["distortion_db"][name] == pytest.approx(true_db, abs=1)
    assert codes(summary) == ["compression"] and summary["link"]["image_db"] is None


def test_delay_spread_and_flatness_read_back():
    taps, k = np.array([1, 0, 0, 0.5j]), np.r_[-26:0, 1:27]
    link = summarise(np.convolve(radio_flaws.link(), taps))["link"]
    response_db = 20 * np.log10(abs(np.fft.fft(taps, 64)[k]))
    assert link["flatness_db"] == pytest.approx(np.ptp(response_db), abs=0.1)
    assert np.ptp(link["response"]["level_db"] - response_db) < 0.1
    assert link["delay_spread_ns"] == pytest.approx(150 * np.sqrt(0.8 * 0.2), rel=0.1)
    assert measured(spread_samples=2)["link"]["delay_spread_ns"] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("code", "flaw"),
    [
        ("image", {"tx_image_db": -45}),
        ("leakage", {"leakage_dbc": -15, "cfo_hz": 50e3}),
        ("tones", {"tones": (BESIDE_PILOT,)}),
    ],
)
def test_each_correction_is_its_own_and_what_is_left_in_is_named(code, flaw):
    others = tuple({"image", "leakage", "tones"} - {code})
    raw, left_in, corrected = (measured(choice, **flaw) for choice in ("none", others, code))
    assert codes(raw) == codes(left_in) == [code] and codes(corrected) == []
    assert f"Add {code}" in raw["verdict"]["caveats"][0]["text"]
    errors = [x["uw"]["cpe_mae_rad"]["compensated"] for x in (raw, left_in, corrected)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05) and errors[0] > 1.2 * errors[2]


def test_a_flaw_that_is_small_against_the_experiment_gets_no_caveat():
    samples = radio_flaws.link(tx_image_db=-45)
    assert codes(summarise(samples, corrections="none", residual_cfo=0.1)) == []


def test_a_tone_squarely_on_a_pilot_is_named():
    assert codes(measured(tones=((7, -25),))) == ["tone_on_pilot"]


def test_a_tone_in_the_band_as_strong_as_the_signal_is_taken_out():
    summary = measured(tones=((9.17, 0),))
    assert summary["link"]["tones"][0]["level_dbc"] == pytest.approx(0, abs=1)
    assert gains(summary) == pytest.approx(gains(measured()), abs=0.5)


def test_our_intact_bursts_are_ours_beside_a_tone_stronger_than_they():
    records = receive(radio_flaws.link(20, tones=((9.17, 5),)))
    assert {x.waveform for x in records if x.crc_ok} >= {"cp"}
    assert not any(x.waveform == "wifi" and x.crc_ok for x in records)


def test_bursts_that_a_tone_has_spoilt_do_not_count_for_the_link():
    link = measured(tones=((9.17, 5),))["link"]
    assert link["tones"][0]["level_dbc"] == pytest.approx(5, abs=1)
    assert (link["phase_noise_deg"] or 0) < 1 and (link["flatness_db"] or 0) < 1


def test_the_rounding_of_a_noiseless_16_bit_file_is_not_fitted_as_tones():
    samples = np.concatenate([make_frame(FrameFormat(), n).samples for n in range(3)])
    records = receive((samples * 2**14).round())
    assert [x.reading["tone_powers"].any() for x in records] == [False] * 6


def test_clipping_is_found_without_knowing_the_full_scale():
    strong_word = FrameFormat(word_energy=0.9)
    link = {"frame_format": strong_word, "spread_samples": 2, "cfo_hz": 24.5e3, "snr_db": 30}
    clipped, whole = measured(clip_dbfs=0, **link), measured(**link)
    assert "clipping" in codes(clipped) and "long_channel" not in codes(clipped)
    assert whole["link"]["clipped_share"] == 0 and "clipping" not in codes(whole)


def test_there_is_no_winner_when_tracking_has_failed():
    summary = summarise(radio_flaws.link(cfo_hz=200e3), residual_cfo="natural")
    assert (summary["verdict"]["winner"], codes(summary)) == (None, ["tracking_failed"])
    assert verdict(summary, "redundancy")["winner"] is None
    assert measured(snr_db=0, spread_samples=0, cfo_hz=24.5e3)["verdict"]["winner"] == "uw"


def test_an_image_added_to_a_real_recording_reads_back(shared):
    samples = (
        np.fromfile(shared / "recordings" / "wifi_6mbps.cs16", "<i2").astype(float).view(complex)
    )
    own, raw = summarise(samples), summarise(samples, corrections="none")
    assert own["link"]["tx_image_db"] == pytest.approx(-46, abs=2)
    assert own["link"]["flatness_db"] == pytest.approx(11, abs=1)
    assert own["wifi"]["evm_db"] < raw["wifi"]["evm_db"] - 2
    # The recording has an image of its own, which adds to one phase and takes from the opposite.
    both = [summarise(radio_flaws.image(samples, -28, phase)) for phase in (1, 1 + np.pi)]
    power = np.mean([10 ** (x["link"]["rx_image_db"] / 10) for x in both])
    added_db = 10 * np.log10(power - 10 ** (own["link"]["rx_image_db"] / 10))
    assert added_db == pytest.approx(-28, abs=0.3)
    assert both[0]["wifi"]["evm_db"] == pytest.approx(own["wifi"]["evm_db"], abs=0.3)


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "64qam"])
@pytest.mark.parametrize("corrections", ["all", "none"])
def test_noise_free_integers_decode(bits, modulation, corrections):
    steps = 2 ** (bits - 1)
    rounded = np.rint(radio_flaws.frames(12, FrameFormat(modulation)).ravel() * steps) / steps
    records = receive(rounded, corrections=corrections)
    assert [(r.header_ok, r.crc_ok) for r in records] == [(True, True)] * 24
    snr_db = 10 * np.log10(radio_flaws.POWER * 6 * steps**2)
    assert np.mean([r.snr_db for r in records]) == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize(
    "flaw", [{"tx_image_db": -30}, {"back_off_db": 6}, {"clip_dbfs": -12}, {"filters": True}]
)
def test_noise_free_distortion_decodes(flaw):
    records = receive(radio_flaws.link(8, snr_db=400, **flaw), corrections="none")
    assert [(r.header_ok, r.crc_ok) for r in records] == [(True, True)] * 16


def test_a_tone_that_starts_and_stops_leaves_the_records_the_same_however_the_stream_is_cut():
    samples = radio_flaws.link(30, rx_image_db=-30)
    samples[30_000:90_000] += radio_flaws.tone(60_000, *IN_GUARD_BAND)
    whole = [record.to_json() for record in receive(samples)]
    receiver = Receiver(ReceiverOptions(workers=2))
    cut = [x for piece in np.array_split(samples, 173) for x in receiver.feed(piece)]
    assert [record.to_json() for record in cut + receiver.flush()] == whole
    assert sum(record["crc_ok"] for record in whole) >= 59


def test_summaries_merge():
    records = receive(radio_flaws.link(150, cfo_hz=5e4, jitter_deg=1, **MIX))
    whole, first, second = Summary(), Summary(), Summary()
    for summary, part in ((whole, records), (first, records[:20]), (second, records[20:])):
        summary.add(part)
    first.merge(second)

    def numbers(value):
        items = value.values() if isinstance(value, dict) else value
        return (
            [x for item in items for x in numbers(item)]
            if isinstance(value, dict | list)
            else [value]
        )

    assert numbers(first.to_json()) == pytest.approx(numbers(whole.to_json()))
