"""Disturbed bursts, unnamed flaws and moving channels, all made apart from the simulator."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

from testbed.receiver import Receiver, ReceiverOptions, Summary, register_estimator, verdict
from testbed.waveform import FrameFormat, make_frame
from tests import air, plain_wifi, radio_flaws
from tests.simulation import receive

FRAMES = 150


def measure(samples, **options):
    records, summary = receive(samples, **options), Summary()
    summary.add(records)
    return records, summary.to_json()


def gain(summary):
    return summary["cpe_gain"]["compensated"]["db"]


def caveats(summary, estimator=None):
    return {x["code"]: x["text"] for x in verdict(summary, estimator)["caveats"]}


def kinds(records):
    return Counter(record.disturbance for record in records if record.disturbance)


@cache
def quiet(spread_samples=0):
    samples = radio_flaws.link(FRAMES, spread_samples=spread_samples, cfo_hz=24e3)
    return samples, measure(samples)[1]


def frames_hit(spans, least_samples):
    """Those with so many samples of a training or a payload inside one of the spans."""
    parts = [(512, 640), (1296, 4496), (5008, 9216)]
    return {
        frame
        for start, end in spans
        for frame in range(start // air.FRAME, end // air.FRAME + 1)
        for first, last in frame * air.FRAME + np.array(parts)
        if min(end, last) - max(start, first) >= least_samples
    }


@pytest.mark.parametrize("spread_samples", [0, 2])
@pytest.mark.parametrize(
    ("kind", "disturb", "sizes"),
    [
        ("collision", air.collide, (-10, 0.03, 2000)),
        ("collision", air.collide, (-10, 0.002, 100)),
        ("collision", air.collide, (0, 0.08, 5000)),
        ("collision", air.collide, (-20, 0.08, 40_000)),
        ("collision", air.collide, (-33, 0.08, 10_000)),
        ("collision", air.hop, (-20, 0.08)),
        *(("slip", air.slip, (count, 0.1)) for count in (1, 3, 64, 1000, -6, -150)),
        *(("level", air.step_level, (step_db, 0.1)) for step_db in (1, -6)),
    ],
)
def test_disturbed_frames_leave_the_gain_alone(kind, disturb, sizes, spread_samples):
    samples, undisturbed = quiet(spread_samples)
    samples, spans = disturb(samples, *sizes)
    records, summary = measure(samples)
    assert gain(summary) == pytest.approx(gain(undisturbed), abs=0.5)
    assert summary["cpe_gain"]["compensated"]["ci95_db"] < 0.5
    found = {record.frame for record in records if record.disturbance}
    measured = Counter(record.frame for record in records if record.cpe_rad)
    in_gain = {frame for frame, bursts in measured.items() if bursts == 2} - found
    assert not in_gain & frames_hit(spans, 64 if kind == "collision" else 1)
    touched = {n for start, end in spans for n in range(start // air.FRAME, end // air.FRAME + 1)}
    assert found <= touched and summary["disturbed"]["left_out"] == len(found)
    assert kinds(records)[kind] >= 0.8 * kinds(records).total()


@pytest.mark.parametrize(
    "link",
    [
        {"snr_db": 2},
        {"snr_db": 10, "spread_samples": 2},
        {"snr_db": 60, "spread_samples": 2, "filters": True},
        {"snr_db": 60, "back_off_db": 8, "spread_samples": 2},
        {"snr_db": 60, "clip_dbfs": -6, "spread_samples": 2},
        {"snr_db": 60, "jitter_deg": 5},
        {"snr_db": 30, "frame_format": FrameFormat("64qam", symbols=4)},
    ],
    ids=str,
)
def test_what_a_quiet_link_does_to_every_burst_disturbs_none(link):
    assert measure(radio_flaws.link(200, **link))[1]["disturbed"]["frames"] <= 2


def test_many_disturbed_frames_are_a_caveat_and_so_is_keeping_them():
    few, many = (air.collide(quiet()[0], -10, share, 2000)[0] for share in (0.02, 0.08))
    assert caveats(measure(few)[1]) == {}
    assert "mostly by collisions" in caveats(measure(many)[1])["disturbed"]
    kept = measure(few, keep_disturbed=True)[1]
    assert kept["cpe_gain"]["compensated"]["frames"] == FRAMES and "disturbed" in caveats(kept)
    assert kept["cpe_gain"]["compensated"]["ci95_db"] > 1


def test_stale_samples_at_the_edge_of_each_buffer_are_named_with_their_period():
    summary = measure(air.stale(radio_flaws.link(30, snr_db=30), 6, 8192))[1]
    assert summary["disturbed"]["period_samples"] == pytest.approx(8192, abs=10)
    assert "lost or repeated samples that recur every 8," in caveats(summary)["disturbed"]


def test_disturbances_do_not_depend_on_how_the_stream_is_cut():
    samples = air.collide(air.slip(quiet(2)[0][: 40 * air.FRAME], 3, 0.1)[0], -20, 0.1, 20_000)[0]
    whole, receiver = [x.to_json() for x in receive(samples)], Receiver(ReceiverOptions(workers=2))
    cut = [x for piece in np.array_split(samples, 97) for x in receiver.feed(piece)]
    assert [x.to_json() for x in cut + receiver.flush()] == whole
    assert {x["disturbance"] for x in whole} == {None, "collision", "slip"}


def test_more_gain_is_no_collision():
    samples = quiet()[0][: 40 * air.FRAME].copy()
    samples[20 * air.FRAME :] *= 4
    assert not kinds(receive(samples))


def power(samples):
    return abs(samples) ** 2 / radio_flaws.POWER


def time(samples):
    return air.burst_time(len(samples))


def wave(samples, hertz):
    return np.cos(2 * np.pi * hertz / 20e6 * np.arange(len(samples)))


UNNAMED = {
    "far echo": lambda x: air.echo(x, 100, -40),
    "amplifier with memory": lambda x: x * (1 - 0.008 * np.roll(power(x), 3)),
    "second-order distortion": lambda x: x + 0.005 * power(x),
    "third harmonic": lambda x: x + 0.1 * x.conj() ** 3,
    "spur of the oscillator": lambda x: x * np.exp(0.007j * wave(x, 4.375e6)),
    "weaker reference": lambda x: x * np.where(np.arange(len(x)) % air.FRAME > 4700, 0.89, 1),
}


@pytest.mark.parametrize("flaw", UNNAMED)
def test_an_unnamed_flaw_that_moves_the_gain_is_a_caveat(flaw):
    summary = measure(air.received(UNNAMED[flaw](air.sent(FRAMES)), cfo_hz=24e3))[1]
    assert abs(gain(summary) - gain(quiet()[1])) > 0.5
    assert list(caveats(summary)) == ["unexplained"]
    assert "dB above the idle noise" in caveats(summary)["unexplained"]


def test_the_residual_is_placed_in_time_and_frequency():
    sent = air.sent(40)
    buzz = np.convolve(air.noise(len(sent), -18, 1), np.hanning(64) / 32, "same")
    narrow = sent + (sent != 0) * buzz * np.exp(2j * np.pi * 12 / 64 * np.arange(len(sent))) * 3
    assert "strongest near +3.75 MHz" in caveats(measure(air.received(narrow))[1])["unexplained"]
    late = sent + air.noise(len(sent), -28, 1) * (abs(time(sent) - 3000) < 200)
    link = measure(air.received(late))[1]["link"]
    assert link["residual_peak_us"]["cp"] == pytest.approx(150, abs=15)


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        (lambda t: 1 - np.exp(-t / 200), "the level rises by 3.0 dB"),
        (lambda t: np.exp(2.5j * (1 - np.exp(-t / 400))), "the phase turns by +1.3"),
    ],
)
def test_what_settles_in_every_burst_is_described_and_is_no_long_channel(flaw, words):
    """At the middle of the training, 256 samples in, the level lacks 2.8 dB and the phase 1.3."""
    sent = air.sent(30)
    summary = measure(air.received(sent * flaw(time(sent)), snr_db=30))[1]
    assert list(caveats(summary)) == ["unexplained"] and words in caveats(summary)["unexplained"]
    assert summary["disturbed"]["frames"] <= 2 and summary["link"]["phase_noise_deg"] is None


def test_rounding_without_noise_is_named():
    summary = measure(np.rint(air.sent(40) * 128) / 128)[1]
    expected_db = -10 * np.log10(6 * 128**2 * radio_flaws.POWER * 64 / 52)
    assert summary["link"]["rounding_db"] == pytest.approx(expected_db, abs=0.2)
    assert "Rounding the samples" in caveats(summary)["unexplained"]
    assert caveats(measure(np.rint(radio_flaws.link(snr_db=25) * 128) / 128)[1]) == {}


@pytest.mark.parametrize("spread_samples", [0, 2])
@pytest.mark.parametrize("end", ["tx", "rx"])
@pytest.mark.parametrize("response", [air.late(0.02), lambda f: 1 + 0.03 * air.late(1)(f)])
def test_an_image_that_depends_on_frequency_is_taken_out(response, end, spread_samples):
    def link(at_tx, at_rx):
        sent = at_tx(air.sent(60))[:-64].reshape(60, -1)
        faded = radio_flaws.fade(sent, 2, np.random.default_rng(1)) if spread_samples else sent
        return at_rx(air.received(np.pad(faded.ravel(), (0, 64)), cfo_hz=50e3))

    ends = {"at_tx": np.copy, "at_rx": np.copy}
    flawed = link(**ends | {f"at_{end}": lambda x: air.filter_q(x, response)})
    summary = measure(flawed)[1]
    assert gain(summary) == pytest.approx(gain(measure(link(**ends))[1]), abs=0.5)
    assert caveats(summary) == {} and list(caveats(measure(flawed, corrections="none")[1])) == [
        "image"
    ]
    ratio = response(np.r_[-26:0, 1:27] / 64)
    shaped_db = 10 * np.log10(np.var((1 - ratio) / (1 + ratio)))
    assert summary["link"]["shaped_image_db"] == pytest.approx(shaped_db, abs=1)


def test_a_tone_above_the_signal_is_taken_out_and_brings_no_false_ones():
    summary = measure(radio_flaws.link(tones=((9.17, 5),)))[1]
    assert [round(tone["level_dbc"]) for tone in summary["link"]["tones"]] == [5]
    assert gain(summary) == pytest.approx(gain(measure(radio_flaws.link())[1]), abs=0.5)


def test_an_estimator_is_refused_by_its_error_and_not_by_its_name():
    @register_estimator
    def by_decisions(burst):
        model = burst.decided_spectra(burst.track.compensated())
        return np.angle(np.sum(burst.spectra_without_ici * model.conj(), axis=1))

    estimators = ("by_decisions", "decision", "redundancy")
    summary = measure(radio_flaws.link(snr_db=25), estimators=estimators, residual_cfo=0.05)[1]
    assert summary["verdict"]["estimator"] == "redundancy" and summary["verdict"]["winner"] == "uw"
    for name in estimators[:2]:
        assert list(caveats(summary, name)) == ["at_reference"]
        assert verdict(summary, name)["winner"] is None
    noise_per_bin = 10**-2.5 * 52 / 64
    own_rad = summary["link"]["reference_error_rad"]["cp"]
    assert own_rad == pytest.approx((noise_per_bin / (2 * 52)) ** 0.5, rel=0.03)
    assert caveats(measure(radio_flaws.link(snr_db=1), estimators=("decision",))[1]) == {}


@cache
def at_speed():
    return air.received(air.moving(air.sent(FRAMES), 1000), snr_db=25, cfo_hz=24e3)


@pytest.mark.parametrize(
    "options", [{}, {"blind": True}, {"detector": "zf"}, {"residual_cfo": 0.05}], ids=str
)
def test_a_moving_channel_is_tracked(options):
    records, summary = measure(at_speed(), **options)
    intact = Counter(record.frame for record in records if record.crc_ok)
    assert sum(count == 2 for count in intact.values()) >= 0.95 * FRAMES
    assert "moving_channel" in caveats(summary) and summary["disturbed"]["frames"] <= 1
    assert summary["cp"]["snr_db"] == pytest.approx(25, abs=1)


def test_tracking_is_what_saves_those_frames_and_leaves_the_estimators_alone():
    (tracked, _), (fixed, summary) = (measure(at_speed(), track_channel=x) for x in (True, False))
    assert max(summary[name]["crc_ok"] for name in ("uw", "cp")) < 0.7 * FRAMES
    errors = [
        {(x.waveform, x.frame): x.cpe_mae_rad for x in y if x.cpe_rad} for y in (tracked, fixed)
    ]
    assert errors[1].items() <= errors[0].items()


@pytest.mark.parametrize("snr_db", [5, 30])
def test_a_static_channel_loses_nothing_to_tracking(snr_db):
    samples = radio_flaws.link(snr_db=snr_db, spread_samples=2)
    on, off = ([x.to_json() for x in receive(samples, track_channel=y)] for y in (True, False))
    assert on == off


def test_long_bursts_at_walking_pace_decode():
    """16-QAM for 12 ms at 2 MS/s, with the 12 Hz of 1.5 m/s at 2.45 GHz."""
    frames = [make_frame(FrameFormat("16qam", symbols=300), n).samples for n in range(10)]
    sent = np.pad(np.concatenate(frames), (0, 64))
    samples = air.received(air.moving(sent, 12, 3, 2e6, len(frames[0])), snr_db=30)
    tracked, fixed = (receive(samples, sample_rate_hz=2e6, track_channel=x) for x in (True, False))
    assert sum(x.crc_ok for x in tracked) >= 19 and sum(x.crc_ok for x in fixed) <= 10


def test_other_peoples_packets_are_tracked_too():
    """802.11p at 10 MS/s, over two paths at ±400 Hz."""
    packet = np.pad(plain_wifi.packet(np.random.default_rng(0).bytes(800), 6), 400)
    sent = np.tile(packet, 4) * radio_flaws.POWER**0.5
    turns = np.exp(2j * np.pi * 400 / 10e6 * np.arange(len(sent)))
    samples = air.received((sent * turns + 0.8 * np.roll(sent, 3) / turns) / 1.28, snr_db=25)
    records = receive(samples, sample_rate_hz=10e6)
    assert [(x.waveform, x.crc_ok) for x in records] == [("wifi", True)] * 4
    assert [x.snr_db for x in records] == pytest.approx([24] * 4, abs=2)  # some is ICI
    assert not any(x.crc_ok for x in receive(samples, sample_rate_hz=10e6, track_channel=False))


@pytest.mark.parametrize("mbps", [6, 18, 24, 54])
def test_only_what_the_fcs_covers_is_known(mbps, monkeypatch):
    standard, rng = plain_wifi.data_bits, np.random.default_rng(mbps)

    def padded_otherwise(psdu, per_symbol, state):
        bits = standard(psdu, per_symbol, state)
        padding = bits[8 * (2 + len(psdu)) + 6 :]
        padding ^= np.resize([1, 0, 0], len(padding)).astype(bits.dtype)
        return bits

    payload = rng.bytes(48)
    plain = plain_wifi.packet(payload, mbps)
    monkeypatch.setattr(plain_wifi, "data_bits", padded_otherwise)
    packets = np.concatenate([np.pad(x, 400) for x in (plain, plain_wifi.packet(payload, mbps))])
    usual, other = receive(air.received(packets * radio_flaws.POWER**0.5, snr_db=30))
    assert other.crc_ok and other.bit_errors == 0 and other.bits < usual.bits
    assert other.snr_db == pytest.approx(30, abs=1.5)


def test_the_shared_recordings_of_a_busy_host_and_a_moving_channel(shared):
    def analysed(name, **options):
        counts = np.fromfile(shared / "air_files" / f"{name}.cs16", "<i2")
        return measure(counts.astype(float).view(complex), **options)

    control, (records, dropped) = analysed("control")[1], analysed("dropped")
    assert caveats(control) == {} and control["disturbed"]["frames"] == 0
    assert kinds(records) == {
        "slip": 13
    }  # the file lacks samples at 14 places, one of them harmless
    assert gain(dropped) == pytest.approx(gain(control), abs=0.5)
    assert analysed("repeated")[1]["disturbed"]["period_samples"] == pytest.approx(8192, abs=10)
    for name, words in (("gain_settles", "the level rises"), ("lo_settles", "the phase turns")):
        found = caveats(analysed(name)[1])
        assert list(found) == ["unexplained"] and words in found["unexplained"]
    padded = analysed("pad_bits")[1]["wifi"]
    assert (padded["crc_ok"], padded["ber"], round(padded["snr_db"])) == (12, 0, 30)
    assert analysed("moving_11p", sample_rate_hz=10e6)[1]["wifi"]["crc_ok"] == 10
