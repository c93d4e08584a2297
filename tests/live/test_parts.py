"""The parts of the live loops, each alone."""

import io
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

from testbed.cli.live_table import final_table
from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.live.changes import adopted, transmitter_values, vetted
from testbed.live.plan import Plan
from testbed.live.receive import reader as reader_module
from testbed.live.receive.epochs import Epochs
from testbed.live.receive.levels import LevelMeter
from testbed.live.receive.reader import Reader
from testbed.live.supervision.preflight import preflight
from testbed.live.supervision.window_process import has_display
from testbed.live.telemetry import Counters
from testbed.radios.protocol import Block, Gap, RadioError, RadioLost, RadioState
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.summary import Summary
from testbed.waveform.frame_format import FrameFormat


def burst(frame, **more):
    return BurstRecord("uw", 0, 1, 0.0, 0.0, frame=frame, header_ok=frame is not None, **more)


def test_bursts_in_flight_are_left_out_even_where_frame_numbers_wrap():
    epochs = Epochs()
    epochs.hold()
    epochs.add([burst(5)])
    epochs.release()
    epochs.await_frame(2**32 + 1)
    epochs.add([burst(2**32 - 1), burst(0), burst(None), burst(2), burst(None)])
    assert epochs.summary.waveforms["uw"].bursts == 2


def test_another_format_starts_an_epoch():
    epochs = Epochs()
    formats = [FrameFormat(), FrameFormat(), FrameFormat(unique_word="zero")]
    epochs.add(burst(number, format=one) for number, one in enumerate(formats))
    assert (epochs.number, epochs.summary.waveforms["uw"].bursts) == (1, 1)


def test_a_file_passes_only_if_the_process_began_with_it(tmp_path):
    np.save(word := tmp_path / "word.npy", np.ones(16, complex))
    own = with_changes(Settings(), {"waveform.unique_word": str(word)})
    values = {"waveform.unique_word": own.waveform.unique_word}
    assert vetted(values, Settings(), own) == values
    assert "waveform.unique_word" not in transmitter_values(own)
    with pytest.raises(UserError, match="command line"):
        adopted(values, Settings(), Settings())


def test_retuning_keeps_a_deliberate_offset():
    detuned = with_changes(Settings(), {"tx.frequency": 2.45e9 + 500})
    changes = vetted({"radio.frequency": "915M"}, detuned, detuned)
    assert changes == {"rx.frequency": 915e6, "tx.frequency": 915e6 + 500}


def test_a_sample_clipped_on_i_and_q_counts_once():
    meter = LevelMeter()
    meter.add(np.array([1 + 1j, -1, 2047j / 2048, 0.9 + 0.9j], np.complex64))
    assert meter.clipped_samples == 3


@pytest.mark.parametrize(
    ("changes", "choices", "words"),
    [
        ({"tx.sample_rate": 10e6}, {}, "same radio.sample_rate"),
        ({"tx.uri": "loopback:other"}, {}, "cannot reach"),
        ({"live.address": "0.0.0.0"}, {}, "needs keys"),
        ({}, {"duration_s": float("nan")}, "--duration"),
        ({}, {"record_bursts": True}, "--record PATH"),
        ({}, {"export": Path("results.xls")}, ".csv"),
        ({}, {"screenshot": Path("no such folder/a.png")}, "folder"),
        ({}, {"screenshot": Path("a.jpg")}, ".svg or .pdf"),
        ({}, {"payload_out": Path("a")}, "add --payload FILE"),
    ],
)
def test_mistakes_are_found_before_anything_starts(changes, choices, words):
    with pytest.raises(UserError, match=words):
        preflight(Plan(with_changes(Settings(), changes), **choices))


def test_no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert not has_display()
    monkeypatch.setenv("DISPLAY", "not a display")
    assert not has_display()


def test_text_from_a_device_stays_text():
    radio = {"simulated": False, "hardware": "[red]B\x1b[2J", "mode": "snapshot"}
    radio |= {"frequency_hz": 1e9, "sample_rate_hz": 1e6}
    result = Summary().to_json() | Counters().model_dump() | {"radios": {"rx": radio}}
    result |= {"elapsed_s": 1, "epoch": 0, "recorder": None, "warnings": []}
    Console(file=(text := io.StringIO())).print(final_table(result))
    assert "[red]B [2J (snapshot)" in text.getvalue()


class ScriptedSource:
    """A real-time radio of 1000 samples a second."""

    state = RadioState("ip:bench", "", False, "streaming", 1000, 1e9, 0, (0, 0))

    def __init__(self, script):
        self.script, self.spent = iter(script), threading.Event()

    def receive(self):
        step = next(self.script, None)
        if step is None:
            self.spent.wait(0.01)
            self.spent.set()
        if isinstance(step, Exception):
            raise step
        return step

    def close(self):
        pass


def reading(monkeypatch, *sources, attempts=2):
    def open_source(_):
        if isinstance(source := next(remaining), Exception):
            raise source
        return source

    remaining = iter(sources)
    backend = SimpleNamespace(open_source=open_source)
    monkeypatch.setattr(reader_module, "isolated_backend", lambda *_: backend)
    reader = Reader(with_changes(Settings(), {"live.reconnect_attempts": attempts}))
    reader.start()
    return closing(reader)


def test_shedding_keeps_the_newest_and_accounts_for_every_sample(monkeypatch):
    gaps = {2: Gap("overflow", 7)}
    source = ScriptedSource(Block(np.full(100, n), gaps.get(n)) for n in range(14))
    with reading(monkeypatch, source) as reader:
        assert source.spent.wait(60)
        assert (reader.backlog_samples, reader.backlog_share) == (200, 0.4)
        blocks = list(iter(lambda: reader.get(0), None))
    (joined,) = blocks
    assert (joined.samples.tolist(), joined.gap) == ([12] * 100 + [13] * 100, Gap("overflow", 1207))
    assert reader.counts == {"shed_buffers": 12, "shed": 2, "overflow": 1, "missing_samples": 1207}


def test_a_lost_radio_is_reopened_with_a_gap_but_not_for_ever(monkeypatch):
    block, lost = Block(np.ones(9)), RadioLost("Gone.")
    sources = ScriptedSource([block, lost]), RadioError("Absent."), ScriptedSource([block, lost])
    with reading(monkeypatch, *sources) as reader:
        assert [reader.get(60).gap, reader.get(60).gap] == [None, Gap("reconnect")]
        with pytest.raises(RadioLost, match="ip:bench is lost, after 2 attempts"):
            while True:
                reader.get(0.01)
    assert reader.reconnector.reconnects == 1
    assert reader.delivering_s == 0  # the time between the two blocks was an outage
