"""Live advice: a cause only where it was checked, and a rate or gap from what was measured."""

import re
import time
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.live.plan import Plan
from testbed.live.receive import health, pace
from testbed.live.receive.levels import GainSearch
from testbed.live.receive.measurement import Measurement
from testbed.live.receive.pace import Flow, Pace, common_rates_hz, radio_advice
from testbed.live.receive.watch import Watch
from testbed.radios.loopback_link import radio_state
from testbed.radios.protocol import Block
from testbed.radios.usb import usb_2_warnings
from testbed.waveform import FrameFormat, make_frame

pytestmark = pytest.mark.radio

FRAME = make_frame(FrameFormat(), 0).samples


def bench(changes=None, **rx):
    """A receiver that has been told of its transmitter. `rx` makes it a radio's."""
    settings = with_changes(Settings(), changes or {})
    tx_state, rx_state = (radio_state(settings, end, True) for end in ("tx", "rx"))
    if rx:
        tx_state, rx_state = (
            replace(x, simulated=False) for x in (tx_state, replace(rx_state, **rx))
        )
    measurement = Measurement(Plan(settings), rx_state)
    measurement.radios["tx"], measurement.samples_at = tx_state, time.monotonic()
    report = SimpleNamespace(session="a", revision=0, frames=0, underflows=0, lost="")
    transmitter = SimpleNamespace(report=report, attached=True, problem="")
    return measurement, SimpleNamespace(transmitter=transmitter, refusal="")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channel.snr_db": -10}, "SNR is -10 dB"),
        ({"radio.tx_gain_db": -40}, "SNR is -10 dB with a TX gain of -40 dB"),
        ({"channel.cfo_hz": 6e6}, "carrier offset is 6 MHz"),
        ({"tx.frequency": 915e6}, "transmitter is at 915 MHz and the receiver at 2.45 GHz"),
        ({}, "no burst is found in them, and the input clips"),
    ],
)
def test_without_bursts_only_a_checked_cause_is_named(changes, words):
    measurement, control = bench(changes)
    measurement.meter.peak_dbfs, measurement.meter.clipping = 0, True
    advice = health.no_signal_advice(measurement, control)
    assert words in advice and "RX gain" not in advice
    blames_gain = "RX gain" in health.level_warnings(measurement)["clipping"]
    assert blames_gain == ("SNR" not in words)


def test_of_a_radio_it_says_what_was_seen():
    measurement, control = bench(gain_db=0)
    measurement.meter.peak_dbfs = -53
    assert "no burst is found in them; they peak at -53 dBFS" in health.no_signal_advice(
        measurement, control
    )


@pytest.mark.parametrize(
    ("radio", "peak_dbfs", "words"),
    [
        ({"gain_db": 0, "gain_range_db": (0, 70)}, 0, "at its least: lower the TX gain"),
        ({"gain_db": 70, "gain_range_db": (0, 70)}, -50, "The RX gain is at its most"),
        ({"extra": {"converter_bits": 8}}, -20, "too weak"),
        ({"gain_db": 50, "safe_gain_db": 50}, -50, "needs the input amplifier"),
    ],
)
def test_the_remedy_for_a_level_fits_the_radio(radio, peak_dbfs, words):
    measurement, _ = bench(**radio)
    measurement.meter.peak_dbfs, measurement.meter.clipping = peak_dbfs, peak_dbfs == 0
    (warning,) = health.level_warnings(measurement).values()
    assert words in warning


@pytest.mark.parametrize("change", [None, "receiver", "transmitter"])
def test_the_last_warnings_tell_of_clipping_in_this_epoch_only(change):
    measurement, control = bench()
    reader = SimpleNamespace(state=measurement.radios["rx"], can_wait=True, counts=Counter())
    reader.waited_s = reader.delivered_samples = reader.delivering_s = 0
    watch, loud = Watch(measurement, control, reader), np.ones(100, np.complex64)

    def receive(*pieces):
        for samples in pieces:
            watch.before_block(len(samples))
            measurement.process(Block(samples))

    receive(FRAME, loud)
    if change:
        measurement.epochs.start()
    if change == "transmitter":
        control.transmitter.report.revision = 1
        receive(loud)  # sent before the change, and still on its way
    receive(FRAME, FRAME)
    measurement.meter.restart()
    watch.finish(is_failure=False)
    assert ("clipping" in watch.warnings) == (change is None)
    assert change or f"100 of {3 * len(FRAME) + 100:,} samples" in watch.warnings["clipping"]


@pytest.mark.parametrize("bursts_s", [0.6e-3, 2e-3, 10e-3])
def test_the_rate_and_the_gap_that_are_named_would_fit(bursts_s, monkeypatch):
    idle_s = 5e-9
    monkeypatch.setattr(pace, "_idle_sample_s", lambda _: idle_s)
    frames = 2 / (bursts_s + len(FRAME) * idle_s)
    flow = Flow(2, 2, 40e6, frames * len(FRAME), frames, shed_buffers=9)
    advice = Pace().receiver_advice(flow, Settings())
    rate_hz = 1e6 * float(re.search(r"sample_rate=([\d.]+)M", advice)[1])
    length = len(
        make_frame(FrameFormat(), 0, int(re.search(r"gap_samples=(\d+)", advice)[1])).samples
    )
    assert 0.3 < (bursts_s + len(FRAME) * idle_s) / (len(FRAME) / rate_hz) <= 0.7
    assert 0.6 < (bursts_s + length * idle_s) / (length / 20e6) <= 0.7


def test_no_gap_is_named_where_idle_samples_alone_are_too_many(monkeypatch):
    monkeypatch.setattr(pace, "_idle_sample_s", lambda _: 1e-7)
    advice = Pace().receiver_advice(Flow(2, 2, 40e6, 16e6, 1800), Settings())
    assert "8 MS/s of 20 MS/s" in advice and "sample_rate=5M" in advice and "gap" not in advice


def test_a_pause_is_not_blamed_on_the_rate():
    assert Pace().receiver_advice(Flow(3, 1, 60e6, 60e6, 6000), Settings()) == ""
    advice = Pace().receiver_advice(Flow(3, 1, 60e6, 50e6, 5000, shed_buffers=20), Settings())
    assert "held up" in advice and "--set" not in advice


@pytest.mark.parametrize(
    ("flow", "pattern"),
    [
        (Flow(2, 1, 40e6, overflows=1), "^$"),
        (Flow(2, 1, 16e6, overflows=50), "8 MS/s of 20 MS/s .* 50 overflows .*sample_rate=5M"),
        (Flow(2, 1, 39.9e6, overflows=9), "9 overflows .*sample_rate=12.5M"),
        (Flow(2, 1, 9e6), "4.5 MS/s of 20 MS/s .* reports no loss.*sample_rate=2.5M"),
    ],
)
def test_losses_on_the_way_from_the_radio_name_a_rate(flow, pattern):
    assert re.search(pattern, radio_advice(replace(flow, delivering_s=2), 20e6))


@pytest.mark.parametrize(("usb", "ends", "warnings"), [("2", 2, 1), ("2", 1, 0), ("3", 2, 0)])
def test_usb_2_is_too_slow_by_the_sum_of_both_directions(usb, ends, warnings):
    state = bench(extra={"usb": usb}, sample_rate_hz=5e6)[0].radios["rx"]
    assert len(usb_2_warnings([state] * ends)) == warnings


def test_an_outage_is_not_taken_for_a_slow_link():
    assert radio_advice(Flow(4.5, 1, 4e6, delivering_s=2), 2e6) == ""


def test_only_a_rate_that_both_radios_take_is_named():
    state, flow = bench()[0].radios["rx"], Flow(2, 1, 8e6, overflows=50, delivering_s=2)
    tx, rx = (replace(state, usual_rates_hz=x) for x in ((5e6, 2.5e6, 1e6), (5e6, 2e6, 1e6)))
    assert "sample_rate=2.5M" in radio_advice(flow, 20e6, common_rates_hz([tx, state]))
    assert "sample_rate=1M" in radio_advice(flow, 20e6, common_rates_hz([tx, rx]))
    assert "--set" not in radio_advice(flow, 20e6, [5e6])


@pytest.mark.parametrize(("gain_db", "next_db"), [(36, 50), (50, None), (60, None)])
def test_the_gain_search_never_goes_up_into_a_fragile_amplifier(gain_db, next_db):
    state = bench(gain_db=gain_db, gain_range_db=(0, 116), safe_gain_db=50)[0].radios["rx"]
    assert GainSearch().next_gain_db(-60, False, state) == next_db


def test_a_transmitter_that_runs_dry_names_a_rate():
    flow = Flow(2, sent_frames=16e6 / len(FRAME), underflows=40)
    assert re.search(
        "sent 8 MS/s of 20 MS/s.*sample_rate=5M", Pace().transmitter_advice(flow, Settings())
    )


def test_a_pluto_that_streams_faster_than_its_usb_says_so(pluto, start):
    run = start(
        "run --headless", radio_uri=pluto.uri, radio_sample_rate="8M", radio_mode="streaming"
    )
    run.wait_for(lambda: "cannot keep up" in run.messages)
    assert re.search(r"cannot keep up: .* of 8 MS/s .* overflows", run.messages)
