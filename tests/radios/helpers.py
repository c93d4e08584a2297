import time

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from tests.radios.stand_ins.air import CFO_HZ


def settings_for(uri, **radio):
    keys = {"uri": uri, "sample_rate": 2e6} | radio
    return with_changes(Settings(), {f"radio.{key}": value for key, value in keys.items()})


def wait_until(condition, timeout_s=60.0):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def next_block(source):
    return wait_until(source.receive, timeout_s=10)


def carrier(samples=40_000, amplitude=0.25):
    return np.full(samples, amplitude, np.complex64)


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def assert_clean_link(summary, frames, cfo_tolerance_hz=20):
    for waveform in ("uw", "cp"):
        totals = summary[waveform]
        assert totals["crc_ok"] == totals["bursts"] >= frames
        assert totals["bit_errors"] == 0
        assert totals["cfo_hz"] == pytest.approx(CFO_HZ, abs=cfo_tolerance_hz)


def assert_nothing_left_unannounced(radio):
    """All that it did above its least gain came after that frequency and gain were printed."""
    assert "samples" in [event.kind for event in radio.journal]
    for event in radio.journal:
        assert event.kind != "tones", event
        announced = f"{event.frequency_hz / 1e6:.10g} MHz with gain {event.gain_db:g} dB"
        assert announced in event.printed, event
