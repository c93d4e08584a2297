"""The real command, through the real drivers, against emulated radios."""

import os
import signal
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from tests.radios.helpers import assert_clean_link, assert_nothing_left_unannounced
from tests.radios.stand_ins.ad9361 import ADC
from tests.radios.stand_ins.air import Air
from tests.radios.stand_ins.iiod import Pluto
from tests.radios.stand_ins.soapy import Radio
from tests.radios.stand_ins.soapy_makes import Lime, SoapyPluto
from tests.radios.stand_ins.usrp import Usrp

pytestmark = pytest.mark.radio


BENCHES = {
    "pluto-loopback": ([Pluto], "cyclic", "snapshot"),
    "pluto-pair": ([Pluto, Pluto], "cyclic", "snapshot"),
    "pluto-soapy": ([SoapyPluto], "streaming", "streaming"),
    "lime-loopback": ([Lime], "streaming", "streaming"),
}


@pytest.mark.parametrize("name", BENCHES)
def test_a_shipped_bench_recovers_the_offset_and_every_payload(name, start, new_radio):
    kinds, tx_mode, rx_mode = BENCHES[name]
    radios = list(map(new_radio, kinds))
    tx, rx = radios[0], radios[-1]
    uris = {"radio_uri": tx.uri} if tx is rx else {"tx_uri": tx.uri, "rx_uri": rx.uri}
    run = start(f"run --headless --json --frames 70 --config {name}", **uris)
    tx.journal.printed = lambda: run.messages
    summary = run.summary()

    assert_clean_link(summary, 70)
    assert "too weak" not in run.messages
    states = summary["radios"]
    assert (states["tx"]["mode"], states["rx"]["mode"]) == (tx_mode, rx_mode)
    assert_nothing_left_unannounced(tx)
    assert rx is tx or not rx.journal
    assert tx_mode in tx.journal[0].printed
    assert ("runs both ends" in run.messages) == (kinds in ([SoapyPluto], [Lime]))
    assert states["rx"]["gain_db"] == rx.rx_gain_db
    assert tx.silent and tx.loudest_db <= -30
    if rx_mode == "snapshot":
        assert summary["gaps"]["snapshot"] >= 2 and summary["overflows"] == 0
        assert summary["uw"]["lost_frames"] == 0
    if tx_mode == "cyclic":
        assert len(np.unique(tx.last_push.reshape(32, -1), axis=0)) == 32


def test_separate_commands_link_the_plainest_radios_of_two_makes(start, rack, new_pluto):
    tx, rx = rack.add(Radio, "1"), new_pluto(bare=True)
    bench = {"tx_uri": tx.uri, "rx_uri": rx.uri, "radio_sample_rate": "2M"}
    transmitter = start("tx", **bench)
    assert_clean_link(start("rx --headless --json --frames 20", **bench).summary(), 20)
    os.kill(transmitter.pid, signal.SIGTERM)
    transmitter.output()
    assert tx.silent


@pytest.fixture(params=["pluto", "usrp"])
def radio(request, rack, new_pluto):
    return new_pluto() if request.param == "pluto" else rack.add(Usrp, "31A")


def test_a_run_lives_through_every_fault_and_change_until_ctrl_c(radio, start, air):
    bench = {"radio_uri": radio.uri, "radio_sample_rate": "2M", "radio_stall_timeout_s": 1}
    run = start("run --headless --json", **bench)
    run.wait_for(lambda: radio.pushes)
    with run.client() as client:
        until, receiving = partial(run.until, client), partial(run.until_receiving, client)
        before = receiving().counters
        radio.overflow()
        radio.underflow()
        until(lambda seen: seen.counters.overflows > before.overflows)
        until(lambda seen: seen.counters.underflows > before.underflows)

        radio.unplug()
        until(lambda seen: seen.state == "radio lost")
        radio.plug_in()
        until(lambda seen: seen.counters.gaps["reconnect"] >= 1)
        totals = receiving().summary["uw"]
        assert totals["crc_ok"] == totals["bursts"]

        refused = client.request("change", changes={"radio.frequency": "7 GHz"})
        assert not refused.ok and "out of range" in refused.error
        changes = {"radio.frequency": "915 MHz", "radio.rx_gain_db": 70}
        assert client.request("change", changes=changes).ok
        assert (radio.tx_hz, radio.rx_hz, radio.rx_gain_db) == (915e6, 915e6, 70)
        until(lambda seen: any("clipping" in warning for warning in seen.warnings))
        assert client.request("change", changes={"radio.rx_gain_db": 0}).ok
        until(lambda seen: any("too weak" in warning for warning in seen.warnings))
        assert client.request("change", changes={"radio.rx_gain_db": 45}).ok
        until(lambda seen: seen.radios["rx"].gain_db == 45)
        receiving()

    os.killpg(run.pid, signal.SIGINT)
    summary = run.summary()
    assert_clean_link(summary, 5)
    assert summary["radios"]["tx"]["frequency_hz"] == 915e6
    assert radio.silent


def test_a_receiver_that_stays_stalled_ends_the_run_and_silences_the_other(start, new_pluto):
    tx, rx = new_pluto(), new_pluto()
    bench = {"tx_uri": tx.uri, "rx_uri": rx.uri, "rx_stall_timeout_s": 0.5}
    run = start("run --headless", **bench, live_reconnect_attempts=2)
    run.wait_for(lambda: tx.pushes and ADC in rx.buffers)
    rx.stalled = True
    run.wait_for(lambda: "Reconnecting" in run.messages)
    rx.unplug()
    run.output(code=1)
    assert f"{rx.uri} is lost, after 2 attempts" in run.messages
    assert tx.silent


def test_an_absent_or_busy_radio_gives_one_message(radio, start):
    radio.absent, radio.owner = not isinstance(radio, Usrp), "another process"
    run = start("run --headless --json", radio_uri=radio.uri)
    assert run.output(code=1) == ""
    assert run.messages.count(radio.uri) == 1 and "ERROR" not in run.messages
    assert radio.pushes == 0


def test_the_gain_search_ends_between_noise_and_clipping(start):
    with closing(Pluto(Air())) as deaf, closing(Pluto(Air())) as clipping:
        command = "run --headless --json --auto-gain --frames 20"
        runs = {
            pluto: start(command, radio_uri=pluto.uri, radio_rx_gain_db=gain_db)
            for pluto, gain_db in ((deaf, 0), (clipping, 71))
        }
        for pluto, run in runs.items():
            summary = run.summary()
            assert_clean_link(summary, 20)
            assert summary["clipped_samples"] == 0 and summary["uw"]["snr_db"] > 35
            assert summary["radios"]["rx"]["gain_db"] == pluto.rx_gain_db
            assert pluto.loudest_db == -30


def test_the_duration_counts_from_when_a_slow_transmitter_is_on_air(start, new_pluto):
    tx, rx = new_pluto(), new_pluto()
    tx.opening_s = 2.5
    run = start("run --headless --json --duration 0.5", tx_uri=tx.uri, rx_uri=rx.uri)
    summary = run.summary()
    assert tx.pushes and summary["ended_by"] == "duration"
    assert "No signal" not in run.messages and "too weak" not in run.messages


def test_a_lime_that_only_transmits_is_heard(start, rack):
    tx, rx = rack.add(Lime, "1"), rack.add(Usrp, "2")
    run = start(
        "run --headless --json --frames 5", tx_uri=tx.uri, rx_uri=rx.uri, radio_sample_rate="2M"
    )
    assert_clean_link(run.summary(), 5)


@pytest.mark.parametrize("receiver", [Pluto, Usrp])
def test_a_cyclic_transmitter_loads_fresh_frames_and_none_is_lost(start, new_radio, receiver):
    tx, rx = new_radio(Pluto), new_radio(receiver)
    run = start("run --headless --json", tx_uri=tx.uri, rx_uri=rx.uri, radio_sample_rate="5M")
    run.wait_for(lambda: tx.pushes)
    with run.client() as client:
        epochs = {}
        """By the number of the load in which they were seen."""

        def has_seen_three_loads():
            if (seen := client.poll(0.05)) is not None and "uw" in seen.records:
                epochs[seen.records["uw"].frame // 2**20] = seen.epoch
            return len(epochs) >= 3

        run.wait_for(has_seen_three_loads)
    os.kill(run.pid, signal.SIGINT)
    summary = run.summary()
    assert set(epochs.values()) == {0} and tx.silent
    assert summary["uw"]["lost_frames"] == summary["cp"]["lost_frames"] == 0
