"""What holds for every back end."""

import time

import numpy as np
import pytest

from testbed.config import with_changes
from testbed.radios.backends import backend_for
from testbed.radios.protocol import Gap, RadioError, RadioLost
from tests.radios.helpers import carrier, level_db, next_block, settings_for, wait_until
from tests.radios.stand_ins.air import CFO_HZ
from tests.radios.stand_ins.iiod import FmComms, OldPluto, Pluto
from tests.radios.stand_ins.soapy import Radio
from tests.radios.stand_ins.soapy_makes import Lime, SoapyPluto
from tests.radios.stand_ins.usrp import RemoteUsrp, Usrp

pytestmark = pytest.mark.radio

KINDS = {
    "pluto": Pluto,
    "old pluto": OldPluto,
    "fmcomms": FmComms,
    "uhd": Usrp,
    "plutosdr": SoapyPluto,
    "lime": Lime,
    "remote": RemoteUsrp,
    "bare soapy": Radio,
}
WITH_RANGES = ["pluto", "bare pluto", "uhd", "plutosdr"]


@pytest.fixture(params=[*WITH_RANGES, "lime", "bare soapy"])
def device(request, new_pluto, new_radio):
    return (
        new_pluto(bare=True) if request.param == "bare pluto" else new_radio(KINDS[request.param])
    )


def test_a_carrier_arrives_with_its_level_and_offset(device, open_end, air):
    settings = settings_for(device.uri, rx_gain_db=40)
    source, sink = open_end("rx", settings), open_end("tx", settings)
    air.loss_db = 8 + getattr(device, "sensitivity_db", 0)
    air.start_listening = lambda: None  # keeps the burst for a receiver that starts late
    sink.send([carrier(140_000)])
    blocks = (next_block(source).samples for _ in range(12))
    samples = next(block for block in blocks if np.abs(block).min() > 0.01)
    assert samples.dtype == np.complex64
    expected_db = level_db(carrier()) + device.tx_level_db + 40 - 8
    assert level_db(samples) == pytest.approx(expected_db, abs=0.05)
    step_rad = np.angle(np.vdot(samples[:-1], samples[1:]))
    assert step_rad / (2 * np.pi) * 2e6 == pytest.approx(CFO_HZ, abs=20)


@pytest.mark.parametrize("device", [*KINDS, "bare pluto"], indirect=True)
def test_a_sink_is_quiet_before_its_first_send_and_after_closing(device, open_end):
    sink = open_end("tx", settings_for(device.uri))
    sink.adjust(settings_for(device.uri, frequency=915e6))
    assert device.tx_level_db <= -45 and device.pushes == 0 and not device.journal
    sink.send([carrier(1000)])
    assert device.pushes == 1 and device.loudest_db <= -30
    assert not device.silent
    sink.close()
    sink.close()
    assert device.silent and "tones" not in [event.kind for event in device.journal]


def test_samples_beyond_full_scale_clip_and_do_not_wrap(device, open_end):
    open_end("tx", settings_for(device.uri)).send([np.array([1.5 - 2j, 1 + 0.5j])])
    sent = device.last_push
    parts = sent / 32768 if sent.dtype == np.int16 else sent.view(np.float32)
    assert parts[:4] == pytest.approx([1, -1, 1, 0.5], abs=1e-3)


def test_frequency_and_gain_change_while_running(device, open_end):
    settings = settings_for(device.uri)
    sink, source = open_end("tx", settings), open_end("rx", settings)
    sink.send([carrier(1000)])
    tx_gain_db, level = sink.state.gain_db + 2, device.tx_level_db
    changes = {"radio.frequency": 915e6, "radio.tx_gain_db": tx_gain_db, "radio.rx_gain_db": 12}
    for end in (sink, source):
        end.adjust(with_changes(settings, changes))
        assert end.state.frequency_hz == 915e6
    assert (device.tx_hz, device.rx_hz) == (915e6, 915e6)
    assert (device.tx_level_db, device.rx_gain_db) == (level + 2, 12)
    assert (sink.state.gain_db, source.state.gain_db) == (tx_gain_db, 12)


def test_no_stale_sample_follows_a_change(device, open_end, air):
    settings = settings_for(device.uri, rx_gain_db=50)
    sink, source = open_end("tx", settings), open_end("rx", settings)
    sink.send([carrier(16)])
    air.repeat(device, carrier())
    before = next_block(source)
    source.adjust(settings)
    assert next_block(source).gap != Gap("retune")
    source.adjust(with_changes(settings, {"radio.rx_gain_db": 40}))
    after = next_block(source)
    assert after.gap.reason == "retune"
    assert level_db(after.samples) - level_db(before.samples) == pytest.approx(-10, abs=0.1)


@pytest.mark.parametrize("device", WITH_RANGES, indirect=True)
@pytest.mark.parametrize(
    ("direction", "key", "value"),
    [
        ("tx", "frequency", 7e9),
        ("rx", "frequency", 10e6),
        ("tx", "tx_gain_db", 95),
        ("rx", "rx_gain_db", 80),
        ("rx", "sample_rate", 100e6),
        ("tx", "bandwidth", 90e6),
    ],
)
def test_a_value_out_of_range_names_the_range_and_frees_the_radio(
    device, open_end, direction, key, value
):
    message = rf"{key} = .* out of range: {device.uri} takes .* to "
    with pytest.raises(RadioError, match=message):
        open_end(direction, settings_for(device.uri, **{key: value}))
    assert device.pushes == 0 and (direction == "rx" or device.silent)
    assert open_end(direction, settings_for(device.uri)).state.sample_rate_hz == 2e6


@pytest.mark.parametrize("device", WITH_RANGES, indirect=True)
def test_a_refused_change_leaves_the_radio_as_it_was(device, open_end):
    settings = settings_for(device.uri)
    sink = open_end("tx", settings)
    sink.send([carrier(1000)])
    before = sink.state, device.tx_hz, device.tx_level_db
    for changes in ({"radio.frequency": 915e6, "radio.tx_gain_db": 99}, {"radio.sample_rate": 1e6}):
        with pytest.raises(RadioError, match=device.uri) as caught:
            sink.adjust(with_changes(settings, changes))
        assert not isinstance(caught.value, RadioLost)
        assert (sink.state, device.tx_hz, device.tx_level_db) == before


@pytest.mark.parametrize("device", ["pluto", "bare pluto", "plutosdr"], indirect=True)
def test_a_frequency_that_only_a_modified_pluto_reaches_is_refused(device, open_end):
    with pytest.raises(RadioError, match=r"frequency = 5\.8 GHz"):
        open_end("rx", settings_for(device.uri, frequency=5.8e9))


def test_one_device_cannot_have_two_sample_rates(device, open_end):
    with pytest.raises(RadioError, match="same sample_rate"):
        open_end("rx", with_changes(settings_for(device.uri), {"tx.sample_rate": 1e6}))


def test_an_absent_radio_is_named(device, open_end):
    device.unplug()
    with pytest.raises(RadioError, match=f"No .* at {device.uri}"):
        open_end("rx", settings_for(device.uri))


def test_a_vanished_radio_is_lost_for_both_ends_and_opens_again(device, open_end):
    settings = settings_for(device.uri)
    sink, source = open_end("tx", settings), open_end("rx", settings)
    next_block(source)
    device.unplug()
    with pytest.raises(RadioLost, match=device.uri):
        next_block(source)
    with pytest.raises(RadioLost, match=device.uri):
        sink.send([carrier(1000)])
    sink.close()
    source.close()
    wait_until(lambda: not getattr(device, "owner", None) and not getattr(device, "buffers", None))
    device.plug_in()
    assert len(next_block(open_end("rx", settings)).samples) > 0


@pytest.mark.parametrize("device", ["pluto", "uhd", "plutosdr"], indirect=True)
@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_a_stalled_radio_is_lost(device, open_end, direction):
    end = open_end(direction, settings_for(device.uri, stall_timeout_s=0.3))
    work = end.receive if direction == "rx" else lambda: end.send([carrier(1000)])
    work()
    device.stalled = True
    with pytest.raises(RadioLost, match=device.uri):
        for _ in range(1000):
            work()
    device.unplug()


@pytest.mark.parametrize("device", ["pluto", "uhd", "lime", "remote", "bare soapy"], indirect=True)
def test_samples_join_up_except_at_a_reported_overflow(device, open_end, air):
    settings = settings_for(device.uri, rx_gain_db=50)
    sink, source = open_end("tx", settings), open_end("rx", settings)
    sink.send([carrier(16)])
    air.repeat(device, carrier())
    blocks = [next_block(source) for _ in range(2)]
    device.overflow()
    blocks += [next_block(source) for _ in range(6)]
    (broken,) = [n for n, block in enumerate(blocks) if block.gap]
    assert blocks[broken].gap.reason == "overflow"
    for run in (blocks[:broken], blocks[broken:]):
        samples = np.concatenate([block.samples for block in run])
        assert np.abs(np.angle(samples[1:] * samples[:-1].conj())).max() < 0.15


@pytest.mark.parametrize("device", ["bare pluto", "plutosdr"], indirect=True)
def test_a_long_absence_is_an_overflow_where_the_driver_reports_none(device, open_end):
    source = open_end("rx", settings_for(device.uri))
    block_s = len(next_block(source).samples) / 2e6
    time.sleep(4 * block_s)
    assert next_block(source).gap.reason == "overflow"


@pytest.mark.parametrize("device", ["pluto", "uhd"], indirect=True)
def test_underflows_are_counted(device, open_end):
    sink = open_end("tx", settings_for(device.uri))
    counts = []
    for starved in (False, False, True, False):
        if starved:
            device.underflow()
        sink.send([carrier(1000)])
        counts.append(sink.underflows)
    assert counts == [0, 0, 1, 1]


@pytest.mark.parametrize("device", ["pluto", "bare pluto", "plutosdr"], indirect=True)
def test_a_fast_pluto_takes_snapshots_that_each_join_up(device, open_end, air):
    settings = settings_for(device.uri, sample_rate=20e6, rx_gain_db=45)
    sink, source = open_end("tx", settings), open_end("rx", settings)
    sink.send([carrier(16)])
    air.repeat(device, carrier())
    blocks = [next_block(source) for _ in range(3)]
    assert source.state.mode == "snapshot"
    assert [block.gap and block.gap.reason for block in blocks] == [None, "snapshot", "snapshot"]
    if device.uri.startswith("ip:") and not device.bare:
        assert device.kernel_buffers == 1
    for block in blocks:
        assert np.abs(np.angle(block.samples[1:] * block.samples[:-1].conj())).max() < 0.15


@pytest.mark.parametrize("device", ["pluto", "plutosdr"], indirect=True)
def test_snapshots_grow_with_the_frames(device, open_end):
    settings = settings_for(device.uri, sample_rate=20e6)
    source = open_end("rx", settings)
    next_block(source)
    source.adjust(with_changes(settings, {"waveform.symbols": 600}))
    assert len(next_block(source).samples) > 4 * 600 * (64 + 80)


@pytest.mark.parametrize("device", [*KINDS, "bare pluto"], indirect=True)
def test_silence_stops_a_transmitter_that_was_left_on(device, open_end):
    assert not device.silent
    settings = settings_for(device.uri)
    backend_for(settings, "tx").silence(settings)
    assert device.silent and device.pushes == 0 and not device.journal


@pytest.mark.parametrize(
    "device", ["pluto", "old pluto", "fmcomms", "bare pluto", "plutosdr"], indirect=True
)
def test_a_receiver_mutes_a_fresh_pluto_before_its_calibration_radiates(device, open_end):
    open_end("rx", settings_for(device.uri))
    assert not device.journal and device.silent
    assert not getattr(device, "tx_lo_is_on", False)


@pytest.mark.parametrize("device", ["pluto", "bare pluto", "plutosdr"], indirect=True)
def test_a_receiver_leaves_our_transmitter_running(device, open_end):
    open_end("tx", settings_for(device.uri)).send([carrier(1000)])
    open_end("rx", settings_for(device.uri)).close()
    assert device.tx_level_db == -30 and not device.silent


@pytest.mark.parametrize("device", ["pluto", "plutosdr"], indirect=True)
def test_a_pluto_that_was_shut_down_starts_again(device, open_end):
    open_end("tx", settings_for(device.uri)).close()
    source = open_end("rx", settings_for(device.uri, sample_rate=3e6))
    source.close()
    assert device.silent and source.state.sample_rate_hz == 3e6
    open_end("tx", settings_for(device.uri)).send([carrier(1000)])
    assert device.tx_level_db == -30


@pytest.mark.parametrize("device", ["pluto", "plutosdr"], indirect=True)
def test_a_clamped_bandwidth_is_a_warning(device, open_end, caplog):
    source = open_end("rx", settings_for(device.uri, sample_rate=20e6))
    assert source.state.extra["bandwidth_hz"] == 20e6 and "bandwidth" not in caplog.text
    source.close()
    source = open_end("rx", settings_for(device.uri, sample_rate=40e6))
    assert source.state.extra["bandwidth_hz"] == 20e6
    assert "asked for a bandwidth of 40 MHz and has set 20 MHz" in caplog.text
