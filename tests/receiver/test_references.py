"""The receiver with a precoded reference, and with either burst first."""

import numpy as np
import pytest

from testbed.receiver import Receiver, ReceiverOptions, Summary
from testbed.waveform import Custom, FrameFormat, make_frame
from tests.simulation import complex_noise, cpe_errors, only, receive, transmit
from tests.waveform.test_references import UNITARY

SPREAD = FrameFormat(reference="dft-spread")
ALTERNATE = FrameFormat(order="alternate")
ESTIMATORS = ("pilot", "compensated", "redundancy", "decision")


def summarised(records):
    summary = Summary()
    summary.add(records)
    return summary.to_json()


@pytest.mark.parametrize("order", ["uw-first", "alternate"])
@pytest.mark.parametrize("detector", ["lmmse", "sic", "turbo"])
@pytest.mark.parametrize("first", [0, 1])
def test_the_reference_is_learnt_from_the_air(order, detector, first):
    sent = FrameFormat("16qam", reference="dft-spread", order=order)
    summary = summarised(transmit(12, sent, first, snr_db=25).receive(detector=detector))
    assert (summary["cp"]["title"], summary["cp"]["short_title"]) == ("DFT-s-OFDM", "DFT-s")
    assert summary["uw"]["crc_ok"] == summary["cp"]["crc_ok"] == 12
    assert summary["cpe_gain"]["compensated"]["frames"] == 12
    assert summary["wifi"]["bursts"] == summary["unknown"]["bursts"] == 0


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_follows_the_phase_of_a_spread_reference(estimator):
    records = transmit(4, SPREAD, snr_db=50).receive(estimators=ESTIMATORS, residual_cfo=0.02)
    assert abs(cpe_errors(records, "cp", estimator, 0.02)).max() < 0.04


def test_turbo_cancels_what_the_channel_mixes_in_a_spread_reference():
    frames = [make_frame(FrameFormat("qpsk", "3/4", reference="dft-spread"), n) for n in range(20)]
    clean = np.convolve(np.concatenate([x.samples for x in frames]), [0.6, 0.57j, -0.55])
    samples = (np.pad(clean, (0, 400)) + 0.066 * complex_noise(len(clean) + 400)).astype("c8")
    linear, turbo = (summarised(receive(samples, detector=x))["cp"] for x in ("lmmse", "turbo"))
    assert linear["crc_ok"] <= 2 and turbo["crc_ok"] >= 15


def test_a_users_precoder_is_needed_and_then_used():
    precoder = Custom.of(UNITARY)
    link = transmit(4, FrameFormat(reference=precoder), snr_db=20)
    summary = summarised(link.receive(custom_reference=precoder))
    assert (summary["cp"]["crc_ok"], summary["cp"]["title"]) == (4, "Precoded OFDM")
    assert str(precoder) in summary["verdict"]["differences"][-1]["text"]
    records = link.receive()
    assert not summarised(records)["cpe_gain"] and str(precoder) in only(records, "uw")[0].note


@pytest.mark.parametrize("size", [997, 8192])
def test_alternating_frames_give_the_same_records_however_the_stream_is_cut(size):
    link = transmit(9, FrameFormat(reference="dft-spread", order="alternate"), 1, snr_db=15)
    receiver, samples = Receiver(ReceiverOptions()), link.samples
    cut = [x for at in range(0, len(samples), size) for x in receiver.feed(samples[at : at + size])]
    assert [x.to_json() for x in cut + receiver.flush()] == [x.to_json() for x in link.receive()]


def with_weak_first_burst(frames, loss_db):
    sent = [make_frame(ALTERNATE, n) for n in range(frames)]
    for frame in sent:
        frame.samples[next(iter(frame.bursts.values()))] *= 10 ** (-loss_db / 20)
    clean = np.concatenate([*(x.samples for x in sent), np.zeros(400)])
    return summarised(receive((clean + 0.01 * complex_noise(len(clean))).astype("c8")))


def test_the_verdict_warns_when_the_gain_depends_on_the_order():
    fair, unfair = with_weak_first_burst(120, 0), with_weak_first_burst(120, 1.5)
    assert not fair["verdict"]["caveats"]
    assert "order" in [caveat["code"] for caveat in unfair["verdict"]["caveats"]]
    gain = unfair["cpe_gain"]["compensated"]
    assert gain["frames"] == 120 and gain["by_first"]["uw"]["frames"] == 60
    assert gain["by_first"]["cp"]["db"] - gain["by_first"]["uw"]["db"] == pytest.approx(3, abs=0.6)
    assert gain["db"] == pytest.approx(fair["cpe_gain"]["compensated"]["db"], abs=0.3)


def test_a_cycle_of_one_frame_is_not_paired_across_its_ends():
    frame = make_frame(FrameFormat(), 0)
    samples = np.tile(frame.samples, 6)[frame.uw.stop :]
    records = receive(np.pad(samples, (0, 400)) + 1e-3 * complex_noise(len(samples) + 400))
    summary = summarised(records)
    assert summary["cpe_gain"]["compensated"]["frames"] == 5
    assert summary["verdict"]["frame_errors"] is None


def test_a_run_that_changes_its_reference_names_both():
    spread = FrameFormat(generator="spread", reference="dft-spread")
    parts = transmit(3, snr_db=20), transmit(3, spread, 3, snr_db=20)
    summary = summarised(receive(np.concatenate([x.samples for x in parts])))
    assert summary["cp"]["title"] == "CP-OFDM and DFT-s-OFDM"
    assert "take turns" in summary["verdict"]["differences"][-1]["text"]
