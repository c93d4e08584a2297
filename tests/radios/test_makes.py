"""What is peculiar to the LimeSDR, and to a Pluto or a remote radio behind SoapySDR."""

import time

import numpy as np
import pytest

from testbed.radios.protocol import Gap, RadioError
from tests.radios.helpers import carrier, next_block, settings_for
from tests.radios.stand_ins.air import CFO_HZ
from tests.radios.stand_ins.soapy import TX
from tests.radios.stand_ins.soapy_makes import Lime, SoapyPluto
from tests.radios.stand_ins.usrp import RemoteUsrp

pytestmark = pytest.mark.radio


@pytest.fixture
def lime(new_radio):
    return new_radio(Lime)


@pytest.mark.parametrize("reads_before_loss", [0, 2])
def test_a_jump_of_the_time_stamps_is_a_gap_of_that_length(new_radio, open_end, reads_before_loss):
    radio = new_radio(RemoteUsrp)
    radio.largest_read = 20_000
    source = open_end("rx", settings_for(radio.uri))
    next_block(source)
    radio.reads_before_loss = reads_before_loss
    radio.overflow()
    blocks = [next_block(source) for _ in range(3)]
    gap = Gap("overflow", radio.samples_skipped)
    assert [block.gap for block in blocks] == (
        [None, gap, None] if reads_before_loss else [gap, None, None]
    )
    assert (len(blocks[0].samples) < 65_536) == bool(reads_before_loss)  # it ends at the jump


@pytest.mark.parametrize(
    ("receiver", "pace", "bursts"),
    [
        ("none", 1, "untimed"),
        ("stopped", 1, "untimed"),
        ("running", 1, "timed"),
        ("running", 100, "untimed"),
    ],
)
def test_bursts_are_timed_only_on_a_clock_that_runs_true(lime, open_end, receiver, pace, bursts):
    settings, lime.clock_pace = settings_for(lime.uri), pace
    source = open_end("rx", settings) if receiver != "none" else None
    if receiver == "running":
        next_block(source)
    sink = open_end("tx", settings)
    sink.send([carrier(1000)])
    assert (lime.pushes, sink.state.extra["bursts"]) == (1, bursts)


def test_bursts_go_untimed_when_the_clock_stops(lime, open_end):
    source = open_end("rx", settings_for(lime.uri))
    next_block(source)
    sink = open_end("tx", settings_for(lime.uri))
    sink.send([carrier(1000)])
    source.close()
    for _ in range(2):
        time.sleep(0.06)
        sink.send([carrier(1000)])
    assert lime.pushes >= 2 and sink.state.extra["bursts"] == "untimed"


@pytest.mark.parametrize("largest_read", [20_000, 65_536])
def test_no_block_of_a_lime_hides_a_loss_within_it(lime, open_end, air, largest_read):
    settings, lime.largest_read = settings_for(lime.uri, rx_gain_db=36), largest_read
    open_end("tx", settings).send([carrier(16)])
    air.repeat(lime, carrier())
    source = open_end("rx", settings)
    blocks = [next_block(source)]
    lime.overflow()
    blocks += [next_block(source) for _ in range(4)]
    assert [block.gap.reason for block in blocks if block.gap] == ["overflow"]
    # With the gap at its place and of its length, every sample is on one carrier.
    pieces = [(np.zeros(x.gap.missing_samples if x.gap else 0), x.samples) for x in blocks]
    stream = np.concatenate([part for piece in pieces for part in piece])
    steady = (stream * np.exp(-2j * np.pi * CFO_HZ / 2e6 * np.arange(len(stream))))[stream != 0]
    assert np.abs(np.angle(steady / steady.mean())).max() < 0.15


def test_opening_a_limes_transmitter_does_not_break_its_stream(lime, open_end):
    source = open_end("rx", settings_for(lime.uri))
    next_block(source)
    assert open_end("tx", settings_for(lime.uri)).state.sample_rate_hz == 2e6
    assert [next_block(source).gap for _ in range(3)] == [None] * 3


def test_a_lock_that_no_sensor_shows_is_said_to_be_unchecked(lime, open_end, caplog):
    state = open_end("rx", settings_for(lime.uri, clock_source="external")).state
    assert state.extra["reference_lock"] == "unchecked" and "lock is unchecked" in caplog.text


def test_a_lime_is_calibrated_at_the_gain_that_it_sends_with(lime, open_end):
    settings = settings_for(lime.uri, tx_gain_db=30)
    sink = open_end("tx", settings)
    next_block(open_end("rx", settings))  # this would calibrate a TX stream that is already set up
    sink.send([carrier(1000)])
    assert lime.calibrated_at_db[TX] == 30


def test_an_lo_offset_that_the_driver_ignores_is_refused(lime, open_end):
    with pytest.raises(RadioError, match="refused lo_offset = 12 MHz: it reads back 0 Hz"):
        open_end("rx", settings_for(lime.uri, lo_offset=12e6))


def test_a_plutos_bursts_are_whole_where_its_small_buffer_would_break_them(new_radio, open_end):
    pluto = new_radio(SoapyPluto)
    open_end("tx", settings_for(pluto.uri, sample_rate=3e6)).send([carrier(60_000)])
    assert pluto.last_push[:60_000].all()
