"""What is peculiar to the LimeSDR, the HackRF, the RTL-SDR and the Pluto behind SoapySDR."""

import time

import numpy as np
import pytest

from testbed.config import with_changes
from testbed.radios.protocol import Gap, RadioError
from tests.radios.helpers import carrier, level_db, next_block, settings_for
from tests.radios.stand_ins.soapy import TX
from tests.radios.stand_ins.soapy_makes import HackRf, Lime, RtlSdr, SoapyPluto
from tests.radios.stand_ins.usrp import RemoteUsrp

pytestmark = pytest.mark.radio


@pytest.fixture
def lime(new_radio):
    return new_radio(Lime)


@pytest.mark.parametrize("kind", [Lime, RemoteUsrp])
@pytest.mark.parametrize("reads_before_loss", [0, 2])
def test_a_jump_of_the_time_stamps_is_a_gap_of_that_length(
    new_radio, open_end, kind, reads_before_loss
):
    radio = new_radio(kind)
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


def test_a_lime_is_calibrated_at_the_gain_that_it_sends_with(lime, open_end):
    settings = settings_for(lime.uri, tx_gain_db=30)
    sink = open_end("tx", settings)
    next_block(open_end("rx", settings))  # this would calibrate a TX stream that is already set up
    sink.send([carrier(1000)])
    assert lime.calibrated_at_db[TX] == 30


def test_an_lo_offset_that_the_driver_ignores_is_refused(lime, open_end):
    with pytest.raises(RadioError, match="refused lo_offset = 12 MHz: it reads back 0 Hz"):
        open_end("rx", settings_for(lime.uri, lo_offset=12e6))


def test_a_hackrf_holds_no_part_of_a_burst_back(new_radio, open_end):
    hackrf = new_radio(HackRf)
    sink = open_end("tx", settings_for(hackrf.uri, sample_rate=10e6))
    for pushes in (1, 2):
        sink.send([carrier(50_000)])
        assert (hackrf.pushes, np.count_nonzero(hackrf.last_push)) == (pushes, 50_000)
    assert sink.underflows == 0


@pytest.mark.parametrize("kind", [HackRf, RtlSdr])
def test_no_stale_sample_follows_a_change(new_radio, pluto, open_end, air, kind):
    radio = new_radio(kind)
    settings = settings_for(radio.uri, frequency=915e6, rx_gain_db=30)
    open_end("tx", settings_for(pluto.uri, frequency=915e6)).send([carrier(16)])
    air.repeat(pluto, carrier())
    source = open_end("rx", settings)
    before = next_block(source)
    source.adjust(with_changes(settings, {"radio.rx_gain_db": 20}))
    after = next_block(source)
    assert level_db(after.samples) - level_db(before.samples) == pytest.approx(-10, abs=0.1)
    assert (after.gap.reason, radio.activations, source.state.extra["converter_bits"]) == (
        "retune",
        2,
        8,
    )


@pytest.mark.parametrize(
    ("kind", "end", "keys", "message"),
    [
        (HackRf, "rx", {"sample_rate": 25e6}, "takes 1 MHz to 20 MHz"),
        (RtlSdr, "rx", {"sample_rate": 20e6}, "refused sample_rate = 20 MHz"),
        (RtlSdr, "rx", {}, r"takes 24 MHz to 1\.764 GHz"),
        (RtlSdr, "tx", {}, "no tx channel 0: it has none"),
    ],
)
def test_what_a_make_cannot_do_is_explained(new_radio, open_end, kind, end, keys, message):
    with pytest.raises(RadioError, match=message):
        open_end(end, settings_for(new_radio(kind).uri, **keys))


def test_a_plutos_bursts_are_whole_where_its_small_buffer_would_break_them(new_radio, open_end):
    pluto = new_radio(SoapyPluto)
    open_end("tx", settings_for(pluto.uri, sample_rate=3e6)).send([carrier(60_000)])
    assert pluto.last_push[:60_000].all()
