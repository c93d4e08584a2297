"""The window and its receiver come and go independently."""

import os
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import zmq
from PyQt5.QtGui import QImage
from PyQt5.QtTest import QTest

from testbed.config import Settings, settings_to_json
from testbed.gui.sources.live_source import LiveSource
from testbed.live.wire.keys import make_keys
from testbed.live.wire.messages import encode
from testbed.receiver.results.summary import Summary
from tests.gui.helpers import StillSource, pick_file, plotted, status, until
from tests.live.helpers import own_link

SLOW = "--set=radio.sample_rate=2M"


def count_pixels(path, colour, box):
    image = QImage(str(path)).copy(*box).convertToFormat(QImage.Format_RGB32)
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8).reshape(-1, 4)
    return np.count_nonzero(np.abs(pixels[:, 2::-1].astype(int) - colour).sum(axis=1) < 110)


def test_it_waits_and_follows_a_receiver_that_restarts_with_keys(start, open_window, tmp_path):
    make_keys(tmp_path / "keys")
    link = (own_link(), SLOW, f"--keys={tmp_path / 'keys'}")
    first = start("rx", "--listen=127.0.0.1:0", *link)
    window = open_window(LiveSource(first.address, tmp_path / "keys"))
    until(lambda: "uwofdm tx" in status(window))
    fields = window.controls.fields
    assert fields["radio.rx_gain_db"].isEnabled() and not fields["radio.tx_gain_db"].isEnabled()

    first.process.send_signal(signal.SIGINT)
    until(lambda: "has stopped" in status(window))
    first.finish()
    assert not fields["radio.rx_gain_db"].isEnabled()
    start("run", "--headless", f"--listen={first.address}", "--residual-cfo=0.02", *link)
    until(lambda: "uw reference" in plotted(window, "cpe"))
    assert fields["receiver.residual_cfo"].text() == "0.02 spacings"
    assert fields["radio.tx_gain_db"].isEnabled()


def test_run_pictures_its_end_and_the_window_changes_no_result(start, tmp_path):
    arguments = ("run", "--listen=127.0.0.1:0", "--frames=300", "--json", SLOW)
    alone = start(*arguments, own_link(), "--headless")
    run = start(*arguments, own_link(), "--screenshot=window.png")
    watched, expected = run.summary(), alone.summary()
    assert all(watched[key] == expected[key] for key in ("uw", "cp", "cpe_gain"))
    assert not (tmp_path / "config" / "uwofdm").exists()
    picture = tmp_path / "window.png"
    assert (
        count_pixels(picture, (0, 114, 178), (0, 0, 1200, 120)) > 10_000
    )  # the headline's letters
    for colour in ((0, 114, 178), (213, 94, 0)):  # the curves, to the right of the live point
        assert count_pixels(picture, colour, (3100, 550, 300, 550)) > 400


def test_a_recordings_window_outlives_the_one_that_opened_it(open_window, tmp_path):
    np.zeros(100, np.complex64).tofile(tmp_path / "-a b.cf32")
    window = open_window(StillSource())
    pick_file(window, window.bar.open, tmp_path / "-a b.cf32")
    (process,) = window.recordings.processes
    try:
        window.close()
        until(lambda: process.poll() is not None or "libQt5" in memory_map(process))
        assert process.poll() is None
        assert os.getsid(process.pid) == process.pid  # out of reach of Ctrl-C and a hang-up
    finally:
        process.kill()
        process.wait()


def memory_map(process):
    return Path(f"/proc/{process.pid}/maps").read_text()


def test_a_recordings_window_that_fails_is_reported(open_window, tmp_path, monkeypatch):
    (tmp_path / "a.cf32").write_bytes(bytes(800))
    window = open_window(StillSource())
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    window.open_recording(tmp_path / "a.cf32")
    until(lambda: status(window).startswith("Not opened: Its window failed."))


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        yield socket, f"127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"


def message(**changes):
    radio = {"uri": "ip:<b>pluto</b>", "hardware": "<h1>P</h1>", "simulated": False}
    radio |= {"mode": "snapshot", "sample_rate_hz": 20e6, "frequency_hz": 1e9, "gain_db": 3.0}
    content = {
        **{"session": "a", "epoch": 0, "elapsed_s": 1.0, "state": "starting", "advice": ""},
        **{"warnings": [], "finished": False, "source": "radio", "counters": {}, "records": {}},
        **{"peak_dbfs": None, "gain_search": False, "recorder": None, "sweep": None, "marks": []},
        "settings": settings_to_json(Settings()),
        "radios": {"rx": radio | {"gain_range_db": (0, 70)}},
        "transmitter_attached": False,
        "summary": Summary().to_json(),
        "samples": np.zeros(0, np.complex64),
        "samples_start": 0,
    }
    return encode(content | changes)


def test_states_are_shown_and_senseless_messages_counted(publisher, open_window):
    socket, address = publisher
    window = open_window(LiveSource(address))
    assert status(window).startswith(f"Waiting: No receiver at tcp://{address}. Start one")

    def publish_until(data, condition):
        until(lambda: socket.send(data) or condition())

    publish_until(message(), lambda: "<h1>P</h1> (ip:<b>pluto</b>)" in status(window))
    assert window.status.source.text() == "RADIO"
    assert window.controls.groups["Simulated channel"].isHidden()
    assert window.controls.fields["radio.rx_gain_db"].toolTip() == "0 to 70 dB"

    def is_counted(broken, before):
        for data in (broken, message()):
            socket.send(data)
            QTest.qWait(30)
        return window.latest.counters["dropped_messages"] > before

    for broken in (b"\xff", message(radios={}), message(version=2)):
        until(partial(is_counted, broken, window.latest.counters["dropped_messages"]))
    publish_until(
        message(settings={"waveform": {}, "receiver": 1}), lambda: window.unusable_snapshots
    )
    lost = message(state="radio lost", advice="Check its cable.")
    publish_until(lost, lambda: status(window) == "Radio lost: Check its cable.")
    assert "dropped messages" in window.status.facts.text()
    window.unusable_snapshots = 0


@pytest.mark.parametrize(
    ("arguments", "environment", "words"),
    [
        ([], {}, "no usable display"),
        ([], {"QT_QPA_PLATFORM": "nonesuch"}, "unset QT_QPA_PLATFORM"),
        (["missing.cf32"], {}, "no file"),
        (["--screenshot=a.jpg", "--connect=127.0.0.1:1"], {}, ".png, .svg or .pdf"),
        (["--sample-rate=20M"], {}, "are for a FILE"),
    ],
)
def test_the_command_explains_and_never_aborts(start, arguments, environment, words):
    connect = [] if arguments else ["--connect=127.0.0.1:1"]
    assert words in start("gui", *arguments, *connect, **environment).finish(1).err
