"""A driver that crashes or hangs is a lost radio, whichever back end it belongs to."""

import fcntl
import json
import os
import signal
from contextlib import closing

import numpy as np
import pytest

from testbed.live.driver import isolated_backend
from testbed.live.driver.output import DriverOutput
from testbed.live.processes import Stop
from testbed.radios.pluto.ends import PlutoSource
from testbed.radios.protocol import RadioLost
from tests.radios.helpers import carrier, next_block, settings_for, wait_until
from tests.radios.stand_ins.iiod import Pluto
from tests.radios.stand_ins.usrp import Usrp

pytestmark = pytest.mark.radio

CRASH, HANG = signal.SIGSEGV, signal.SIGSTOP
QUICK = {"radio_sample_rate": "2M", "radio_stall_timeout_s": 0.5}


@pytest.mark.parametrize(
    ("kind", "owner", "fault"),
    [(Pluto, "-rx", CRASH), (Pluto, "-tx", CRASH), (Usrp, "-rx", HANG)],
)
def test_a_run_goes_on_with_its_results(start, new_radio, tmp_path, kind, owner, fault):
    radio = new_radio(kind)
    run = start(f"run --headless --json --record {tmp_path}/air", radio_uri=radio.uri, **QUICK)
    with run.client() as client:
        before = run.until_receiving(client)
        os.kill(run.driver(owner), fault)
        run.until(client, lambda seen: seen.counters.reconnects > before.counters.reconnects)
        run.until_receiving(client)
    os.killpg(run.pid, signal.SIGINT)
    summary = run.summary()
    assert ("died of signal 11" if fault == CRASH else "did not answer") in run.messages
    assert summary["epoch"] == before.epoch and radio.silent
    wait_until(lambda: not run.has_survivors())
    assert summary["uw"]["crc_ok"] >= before.summary["uw"]["crc_ok"] + 5
    captures = json.loads((tmp_path / "air.sigmf-meta").read_text())["captures"]
    assert owner == "-tx" or "reconnect" in [capture.get("uwofdm:gap") for capture in captures]


@pytest.mark.parametrize(("kind", "fault"), [(Pluto, HANG), (Usrp, CRASH)])
def test_a_transmitter_is_silenced_before_it_is_opened_again(start, new_radio, kind, fault):
    radio = new_radio(kind)
    changes = QUICK | {"radio_sample_rate": "20M"} if kind is Pluto else QUICK
    run = start("tx", radio_uri=radio.uri, live_reconnect_attempts=0, **changes)
    run.wait_for(lambda: radio.pushes)
    os.kill(run.pid, signal.SIGSTOP)  # so that it is not the supervisor that silences it
    os.kill(run.driver("-tx"), fault)
    wait_until(lambda: radio.silent)
    os.kill(run.pid, signal.SIGCONT)
    run.output(code=1)


def test_a_hung_driver_neither_delays_ctrl_c_nor_survives_it(start, pluto):
    run = start("rx --headless --json", radio_uri=pluto.uri, radio_stall_timeout_s=600)
    run.wait_for(lambda: pluto.buffers)
    os.kill(run.driver("-rx"), HANG)
    os.kill(run.pid, signal.SIGINT)
    assert run.summary()["ended_by"] == "stopped"
    wait_until(lambda: not run.has_survivors())


def test_a_hung_driver_dies_with_its_owner_and_the_radio_is_silenced(start, new_radio):
    usrp = new_radio(Usrp)
    run = start("tx", radio_uri=usrp.uri, radio_sample_rate="2M")
    run.wait_for(lambda: usrp.pushes)
    os.kill(run.driver("-tx"), HANG)
    os.kill(run.child("-tx"), signal.SIGKILL)
    run.output(code=1)
    assert usrp.silent
    wait_until(lambda: not run.has_survivors())


def test_samples_cross_to_the_driver_unchanged_whatever_their_number(new_radio):
    usrp = new_radio(Usrp)
    settings = settings_for(usrp.uri)
    with closing(isolated_backend(settings, "tx").open_sink(settings)) as sink:
        for count in (100, 50_000, 7):
            frames = [np.linspace(0, 0.5, count) * 1j, carrier(count)]
            sink.send(frames)
            expected = np.complex64(np.concatenate(frames))
            np.testing.assert_array_equal(usrp.last_push[: 2 * count], expected)
    assert usrp.silent and usrp.owner is None


def test_a_driver_keeps_none_of_its_owners_files_locked(pluto, tmp_path):
    settings = settings_for(pluto.uri)
    with (tmp_path / "export").open("w") as export:
        fcntl.flock(export, fcntl.LOCK_EX)
        source = isolated_backend(settings, "rx").open_source(settings)
    with closing(source), (tmp_path / "export").open() as export:
        fcntl.flock(export, fcntl.LOCK_EX | fcntl.LOCK_NB)  # raises if it is still locked
        assert len(next_block(source).samples) == 2**16


def test_an_exception_that_no_back_end_expects_is_a_lost_radio(pluto, monkeypatch):
    monkeypatch.setattr(PlutoSource, "_capture", lambda self: {}["voltage0"])
    settings = settings_for(pluto.uri)
    source = isolated_backend(settings, "rx", Stop()).open_source(settings)
    with closing(source), pytest.raises(RadioLost, match="raised KeyError: 'voltage0'"):
        next_block(source)


def test_a_drivers_words_are_shown_once_and_its_letters_never(caplog):
    output = DriverOutput("driver=uhd")
    output.add(b"LLLLO" * 1000)
    output.add(b"U\x1b[1;33m[WARNING] [B200] \x1b[0mOdd decimation\nOO\nUSB is slow")
    output.add(b"\n[WARNING] [b200.cpp:1] [B200] Odd decimation\n")
    assert caplog.messages == [
        f"The driver of driver=uhd says: {text}" for text in ("Odd decimation", "USB is slow")
    ]
