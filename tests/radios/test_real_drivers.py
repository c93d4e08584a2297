"""The real command, through Debian's SoapyUHD, SoapyHackRF and SoapyRTLSDR, on emulated devices."""

import json
import os
import re
import signal
from contextlib import closing

import pytest

from testbed.config import shipped_configs
from tests.radios.emulators.bench import Cable
from tests.radios.helpers import assert_clean_link, wait_until
from tests.radios.stand_ins.iiod import Pluto
from tests.radios.test_runs import BENCHES as STAND_IN_BENCHES
from tests.radios.test_safety import ENDINGS

pytestmark = pytest.mark.radio

RUN = "run --headless --json"
BENCHES = {
    "b210-loopback": ["b210"],
    "usrp-pair": ["b210", "b210"],
    "pluto-to-usrp": ["pluto", "b210"],
    "hackrf-pair": ["hackrf", "hackrf"],
    "pluto-to-rtlsdr": ["pluto", "rtlsdr"],
}


@pytest.fixture
def set_up(bench):
    """Plugs in the radios of a shipped set-up. Gives them, and what a user would have to set."""
    with closing(Pluto(Cable(bench))) as pluto:

        def plug_in(name):
            radios = [pluto if make == "pluto" else bench.add(make) for make in BENCHES[name]]
            tx, rx = radios[0], radios[-1]
            changes = {} if name == "pluto-to-rtlsdr" else {"radio_sample_rate": "2M"}
            if tx is not rx:
                changes["tx_uri"] = tx.uri
            if name.endswith("pair"):
                changes["rx_uri"] = rx.uri
            return tx, rx, changes

        yield plug_in


def assert_only_announced_samples_left(run, radio):
    assert radio.pushes
    for entry in radio.entries("samples"):
        announced = f"{entry.frequency_hz / 1e6:.6g} MHz with gain {entry.value:g} dB"
        assert entry.value == 0 or announced in run.printed(entry.printed_bytes)


def assert_no_noise_from_drivers(run):
    assert not re.search(r"\[INFO\]|\b[OUL]{2,}|[Pp]ydantic|The driver of", run.messages)


def test_every_shipped_set_up_is_run_somewhere():
    on_radios = {name for name in shipped_configs() if not name.startswith("loopback")}
    assert on_radios == {*BENCHES, *STAND_IN_BENCHES}


@pytest.mark.parametrize("name", BENCHES)
def test_a_shipped_set_up_finds_its_gain_and_recovers_every_payload(name, set_up, start):
    tx, rx, changes = set_up(name)
    weaker_db = {"pluto-to-rtlsdr": -40, "hackrf-pair": 6}  # or the default RX gain would fit
    changes["tx_tx_gain_db"] = weaker_db.get(name)
    run = start(f"{RUN} --config {name} --auto-gain --frames 40", **changes)
    summary = run.summary()
    assert_clean_link(summary, 40, cfo_tolerance_hz=50)
    assert_no_noise_from_drivers(run)
    assert tx.silent and summary["clipped_samples"] == 0 and "Gain search" in run.messages
    state = summary["radios"]["rx"]
    in_force = rx.values("rx_start" if "usrp" in name or "b210" in name else "rx_gain")
    assert state["gain_db"] == in_force[-1] != in_force[0]
    if not isinstance(tx, Pluto):
        assert_only_announced_samples_left(run, tx)
    if name == "usrp-pair":
        assert (state["extra"]["reference_lock"], state["extra"]["usb"]) == ("locked", "3")
    if name == "hackrf-pair":
        assert in_force[0] == 36 and not any(rx.values("amplifier"))


def on_air(start, radio, command, **changes):
    run = start(command, **{"radio_uri": radio.uri, "radio_sample_rate": "2M"} | changes)
    run.wait_for(lambda: radio.pushes)
    return run


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_kind_of_exit_leaves_the_transmitter_silent(bench, start, ending):
    """Both makes at once, as most of the time goes by in waiting."""
    end, code = ENDINGS[ending]
    command = "tx --frames 20" if ending == "its frames are sent" else "tx"
    radios = bench.add("b210"), bench.add("hackrf")
    runs = [start(command, radio_uri=radio.uri, radio_sample_rate="2M") for radio in radios]
    for radio, run in zip(radios, runs, strict=True):
        if ending != "its frames are sent":
            run.wait_for(lambda radio=radio: radio.pushes)
        end(run)
    for radio, run in zip(radios, runs, strict=True):
        run.output(code)
        assert code < 0 or radio.silent
        wait_until(lambda run=run: not run.has_survivors())
        assert radio.silent
        assert_only_announced_samples_left(run, radio)


def test_a_b210_is_silenced_when_the_process_of_both_ends_is_killed(bench, start):
    run = on_air(start, b210 := bench.add("b210"), RUN)
    os.kill(run.child("-rx"), signal.SIGKILL)
    run.output(code=1)
    assert b210.silent and "Silenced" in run.messages


@pytest.mark.parametrize("name", ["b210-loopback", "hackrf-pair", "pluto-to-rtlsdr"])
def test_a_run_keeps_its_results_through_unplugging_and_retunes(
    name, bench, set_up, start, tmp_path
):
    tx, rx, changes = set_up(name)
    outputs = f"--record {tmp_path}/air --export {tmp_path}/bursts.jsonl"
    run = start(f"{RUN} --config {name} {outputs}", **changes, radio_stall_timeout_s=1.5)
    with run.client() as client:
        run.until_receiving(client)
        assert client.request("change", changes={"radio.frequency": "868 MHz"}).ok
        run.until(client, lambda seen: seen.radios["rx"].frequency_hz < 870e6)
        before = run.until_receiving(client)
        bench.set("unplugged")
        run.until(client, lambda seen: seen.state == "radio lost")
        bench.clear("unplugged")
        run.until(client, lambda seen: seen.counters.gaps["reconnect"] >= 1)
        run.until_receiving(client)
    os.killpg(run.pid, signal.SIGINT)
    summary = run.summary()
    assert summary["epoch"] == before.epoch and tx.silent
    assert summary["uw"]["crc_ok"] >= before.summary["uw"]["crc_ok"] + 5
    assert summary["radios"]["tx"]["frequency_hz"] == pytest.approx(868e6, abs=10)
    assert len((tmp_path / "bursts.jsonl").read_text().splitlines()) >= 2 * summary["uw"]["bursts"]
    metadata = json.loads((tmp_path / "air.sigmf-meta").read_text())
    assert metadata["global"]["uwofdm:status"]["state"] == "complete"
    assert "reconnect" in [capture.get("uwofdm:gap") for capture in metadata["captures"]]


def test_a_b210_counts_a_late_burst_and_an_overflow_and_prints_no_letters(bench, start):
    run = on_air(start, bench.add("b210"), RUN, radio_lo_offset="1.5M")
    with run.client() as client:
        before = run.until_receiving(client).counters
        bench.set("late")
        bench.set("overflow")
        run.until(client, lambda seen: seen.counters.underflows > before.underflows)
        run.until(client, lambda seen: seen.counters.overflows > before.overflows)
        run.until_receiving(client)
    os.kill(run.pid, signal.SIGTERM)
    summary = run.summary()
    assert_clean_link(summary, 10, cfo_tolerance_hz=50)
    assert_no_noise_from_drivers(run)
    assert summary["radios"]["rx"]["extra"]["lo_offset_hz"] == pytest.approx(1.5e6, abs=10)


def test_a_b210_on_usb_2_at_its_shipped_rate_with_an_lo_offset(bench, start):
    bench.set("usb2")
    bench.add("b210")
    run = start("rx --headless --json --config b210-loopback --duration 0.1", rx_lo_offset="12M")
    summary = run.summary()
    state = summary["radios"]["rx"]
    assert (state["sample_rate_hz"], state["extra"]["usb"]) == (pytest.approx(20e6), "2")
    # The clock must hold the rate and twice the offset, and cannot go to 80 MHz.
    assert state["extra"]["master_clock_hz"] == pytest.approx(60e6)
    assert any("is on USB 2" in warning for warning in summary["warnings"])


def test_a_hackrf_has_the_gains_that_are_reported(set_up, start):
    tx, rx, changes = set_up("hackrf-pair")
    run = start(f"{RUN} --config hackrf-pair", **changes)
    with run.client() as client:
        run.until_receiving(client)
        for asked_db, expected_db, tx_db in (
            (33, 32, 23),
            (45, 44, 24),
            (60, 60, 40),
            (58, 58, 23),
        ):
            gains = {"radio.rx_gain_db": asked_db, "radio.tx_gain_db": tx_db}
            assert client.request("change", changes=gains).ok
            buffers = len(rx.values("rx_gain")) + 2, tx.pushes + 1
            run.wait_for(lambda n=buffers: len(rx.values("rx_gain")) > n[0] and tx.pushes > n[1])
            seen = run.until(client, lambda seen, db=expected_db: seen.radios["rx"].gain_db == db)
            assert (rx.values("rx_gain")[-1], tx.values("samples")[-1]) == (expected_db, tx_db)
    assert max(tx.values("tx_gain")) == 40
    assert seen.radios["rx"].usual_rates_hz == (20e6, 10e6, 5e6, 4e6, 2e6, 1e6)


def test_an_rtl_sdr_delivers_at_its_lowest_rate(bench, start):
    dongle = bench.add("rtlsdr")
    run = start("rx --headless --json --config pluto-to-rtlsdr", radio_sample_rate="250k")
    with run.client() as client:
        run.until(client, lambda seen: seen.summary["samples"] > 2**17)
    os.kill(run.pid, signal.SIGTERM)
    summary = run.summary()
    assert (summary["overflows"], len(dongle.entries("rx_start"))) == (0, 1)
    assert summary["radios"]["rx"]["usual_rates_hz"] == [2.5e6, 2e6, 1e6, 0.25e6]


@pytest.mark.parametrize(
    ("make", "command", "changes", "words"),
    [
        ("b210", "rx", {"radio_clock_source": "external"}, "does not lock to its external"),
        ("hackrf", "rx", {"radio_sample_rate": "25M"}, "takes 1 MHz to 20 MHz"),
        ("hackrf", "rx", {"radio_lo_offset": "250k"}, "cannot do an lo_offset"),
        ("hackrf", "run", {}, "cannot transmit and receive at once"),
        ("rtlsdr", "rx", {"radio_lo_offset": "250k"}, "cannot do an lo_offset"),
        ("rtlsdr", "rx", {"radio_sample_rate": "500k"}, "refused sample_rate = 500 kHz"),
        ("rtlsdr", "rx", {"radio_frequency": "2.45G"}, "is out of range"),
        ("rtlsdr", "tx", {}, "no tx channel 0: it has none"),
    ],
)
def test_what_a_radio_cannot_do_is_explained(bench, start, make, command, changes, words):
    bench.set("no-reference")
    radio = bench.add(make)
    usual = {"radio_uri": radio.uri, "radio_sample_rate": "2M", "radio_frequency": "915M"}
    command += " --duration 1" if command == "tx" else " --duration 1 --headless"
    run = start(command, **usual | changes)
    run.output(code=1)
    assert words in run.messages
    assert not radio.pushes and not radio.entries("correction")


def test_a_radio_that_the_user_may_not_open_is_named_with_the_fix(bench, start):
    bench.set("forbidden")
    packages = {"b210": "uhd-host", "hackrf": "libhackrf0", "rtlsdr": "librtlsdr0"}
    runs = {make: start("rx --headless", radio_uri=bench.add(make).uri) for make in packages}
    devices = start("devices", live_address=None)
    devices.output()
    for make, run in runs.items():
        run.output(code=1)
        advice = f"this user cannot open it. Run: sudo apt install {packages[make]}"
        assert advice in run.messages and "absent" not in run.messages
        assert advice in devices.messages


def test_devices_and_off_find_each_make(bench, start):
    radios = [bench.add(make) for make in ("b210", "hackrf", "rtlsdr")]
    devices = start("devices --json", live_address=None)
    assert {radio.uri for radio in radios} == {x["uri"] for x in devices.summary()["devices"]}
    assert_no_noise_from_drivers(devices)
    silenced = start("off --json", live_address=None).summary()["silenced"]
    assert set(silenced) == {radio.uri for radio in radios[:2]}
    assert radios[0].silent and radios[1].silent


def test_doctor_tests_the_link_of_a_b210(bench, start):
    b210 = bench.add("b210")
    report = start(
        "doctor --json --config b210-loopback --duration 1", radio_sample_rate="2M"
    ).summary()
    checks = {check["name"]: check for check in report["checks"]}
    assert all(name in checks["SoapySDR"]["detail"] for name in ("hackrf", "rtlsdr", "uhd"))
    assert checks["UW bursts"]["status"] == checks["CP bursts"]["status"] == "ok"
    assert f"B210, serial {b210.serial}" in checks["rx"]["detail"] and b210.silent
