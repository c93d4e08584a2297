"""The real command, through the real drivers, against emulated radios."""

import os
import re
import signal
from contextlib import closing

import numpy as np
import pytest

from testbed.config import shipped_configs
from testbed.doctor.link import check_link
from testbed.live.client import LiveClient
from tests.radios.helpers import wait_until
from tests.radios.launcher import Command
from tests.radios.stand_ins.air import CFO_HZ, Air
from tests.radios.stand_ins.iiod import ADC, Pluto
from tests.radios.stand_ins.soapy import TX, Radio, SoapyPluto, Usrp

pytestmark = pytest.mark.radio


@pytest.fixture
def start(launcher, tmp_path_factory, rack, new_pluto):
    """Keywords are settings, with an underscore for the dot."""
    started = []

    def start_one(command, **changes):
        changes = {"live_address": "127.0.0.1:0"} | changes
        sets = [f"--set={key.replace('_', '.', 1)}={value}" for key, value in changes.items()]
        started.append(Command(launcher, tmp_path_factory.mktemp("run"), command.split() + sets))
        return started[-1]

    yield start_one
    for command in started:
        command.kill()


def assert_clean_link(summary, frames):
    for waveform in ("uw", "cp"):
        totals = summary[waveform]
        assert totals["crc_ok"] == totals["bursts"] >= frames
        assert totals["bit_errors"] == 0
        assert totals["cfo_hz"] == pytest.approx(CFO_HZ, abs=20)


BENCHES = {
    "pluto-loopback": (["pluto"], "cyclic", "snapshot"),
    "pluto-pair": (["pluto", "pluto"], "cyclic", "snapshot"),
    "pluto-soapy": ([SoapyPluto], "streaming", "streaming"),
    "b210-loopback": ([Usrp], "streaming", "streaming"),
    "usrp-pair": ([Usrp, Usrp], "streaming", "streaming"),
    "pluto-to-usrp": (["pluto", Usrp], "cyclic", "streaming"),
}


@pytest.mark.parametrize("name", sorted(set(shipped_configs()) - {"loopback"}))
def test_a_shipped_bench_recovers_the_offset_and_every_payload(name, start, rack, new_pluto):
    kinds, tx_mode, rx_mode = BENCHES[name]
    radios = [
        new_pluto() if kind == "pluto" else rack.add(kind, f"S{n}") for n, kind in enumerate(kinds)
    ]
    tx, rx = radios[0], radios[-1]
    uris = {"radio_uri": tx.uri} if tx is rx else {"tx_uri": tx.uri, "rx_uri": rx.uri}
    run = start(f"run --headless --json --frames 70 --config {name}", **uris)
    run.wait_for(lambda: tx.pushes)
    announced = run.messages
    summary = run.summary()

    assert_clean_link(summary, 70)
    assert "too weak" not in run.messages
    states = summary["radios"]
    assert (states["tx"]["mode"], states["rx"]["mode"]) == (tx_mode, rx_mode)
    assert (
        f"2450 MHz with gain {states['tx']['gain_db']:g} dB" in announced and tx_mode in announced
    )
    assert ("runs both ends" in announced) == (kinds in ([Usrp], [SoapyPluto]))
    assert states["rx"]["gain_db"] == rx.rx_gain_db
    assert tx.silent and tx.loudest_db <= -30
    if rx_mode == "snapshot":
        assert summary["gaps"]["snapshot"] >= 2 and summary["overflows"] == 0
        assert summary["uw"]["lost_frames"] == 0
    if tx_mode == "cyclic":
        assert len(np.unique(tx.last_push.reshape(32, -1), axis=0)) == 32
    if name == "usrp-pair":
        assert [radio.settings[TX]["clock_source"] for radio in radios] == ["external"] * 2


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
    with LiveClient(re.search(r"tcp://\S+", run.messages)[0]) as client:

        def until(condition):
            run.wait_for(lambda: (seen := client.poll(0.05)) is not None and condition(seen))
            return client.latest

        def receiving():
            enough = until(lambda seen: True).summary["uw"]["crc_ok"] + 5
            return until(lambda seen: seen.summary["uw"]["crc_ok"] >= enough)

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


@pytest.mark.parametrize("ending", ["SIGTERM", "transmitter killed", "supervisor killed"])
def test_the_transmitter_is_silent_after(ending, radio, start):
    run = start("run --headless", radio_uri=radio.uri)
    run.wait_for(lambda: radio.pushes)
    assert not radio.silent
    if ending == "SIGTERM":
        os.kill(run.pid, signal.SIGTERM)
        run.output()
    elif ending == "transmitter killed":
        os.kill(run.child("-rx" if isinstance(radio, Usrp) else "-tx"), signal.SIGKILL)
        run.output(code=1)
        assert f"Silenced {radio.uri}" in run.messages
    else:
        os.kill(run.pid, signal.SIGKILL)
        wait_until(lambda: radio.silent)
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


def test_doctor_reports_a_working_link(pluto, start):
    doctor = start("doctor --config pluto-loopback --duration 1", radio_uri=pluto.uri)
    report = " ".join(doctor.output().split())
    assert f"ok tx {pluto.uri} (Emulated PlutoSDR, serial 1044), 2.45 GHz, 20 MS/s" in report
    assert "ok UW bursts" in report and "CFO 23" in report
    assert "2450 MHz" in doctor.messages and pluto.silent


def test_the_link_test_reports_why_a_run_failed(pluto):
    (_, link), summary = check_link("loopback", [f"tx.uri={pluto.uri}"], duration_s=1)
    assert (link.status, summary) == ("failed", None)
    assert link.detail.startswith(f"{pluto.uri} cannot reach loopback")
