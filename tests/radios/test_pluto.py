import gc
import subprocess
import sys

import pytest

from testbed.config import with_changes
from testbed.radios.protocol import RadioError, RadioLost
from tests.radios.helpers import carrier, next_block, settings_for, wait_until
from tests.radios.stand_ins.iiod import DAC, RATE, RX, TX_LO

pytestmark = pytest.mark.radio


@pytest.mark.parametrize(
    ("keys", "modes"),
    [
        ({"sample_rate": 600e3}, ("streaming", "streaming")),
        ({"sample_rate": 4e6}, ("streaming", "streaming")),
        ({"sample_rate": 5e6}, ("cyclic", "snapshot")),
        ({"sample_rate": 61.44e6}, ("cyclic", "snapshot")),
        ({"sample_rate": 2e6, "mode": "snapshot"}, ("cyclic", "snapshot")),
        ({"sample_rate": 8e6, "mode": "streaming"}, ("streaming", "streaming")),
    ],
)
def test_the_mode_follows_the_rate_which_is_set_once(pluto, open_end, keys, modes):
    ends = [open_end(direction, settings_for(pluto.uri, **keys)) for direction in ("tx", "rx")]
    assert tuple(end.state.mode for end in ends) == modes
    assert (pluto.number(RATE), pluto.filter_loads) == (keys["sample_rate"], 1)


def test_the_state_holds_what_the_pluto_reads_back(pluto, open_end):
    settings = settings_for(pluto.uri, frequency=915_000_001, tx_gain_db=-20.3, rx_gain_db=20.4)
    settings = with_changes(settings, {"radio.xo_correction": 40_000_200, "rx.bandwidth": "3M"})
    sink, source = open_end("tx", settings), open_end("rx", settings)
    assert (sink.state.frequency_hz, sink.state.gain_db) == (915_000_000, -20.25)
    assert (source.state.gain_db, source.state.gain_range_db) == (20, (-3, 71))
    assert source.state.hardware == "Emulated PlutoSDR, serial 1044"
    assert source.state.extra == {
        "xo_correction_hz": 40_000_200,
        "bandwidth_hz": 3e6,
        "firmware": "v0.38",
    }
    assert pluto.attributes[f"{RX} gain_control_mode"] == "manual"


def test_a_cyclic_buffer_is_replaced_by_the_next(pluto, open_end):
    sink = open_end("tx", settings_for(pluto.uri, sample_rate=20e6))
    for frames in (3, 2):
        sink.send([carrier(1600)] * frames)
        assert (pluto.buffers[DAC].cyclic, pluto.buffers[DAC].samples) == (True, 1600 * frames)
    assert set(pluto.last_push[::2]) == {8192}


def test_a_pluto_that_vanishes_while_it_cycles_is_missed(pluto, open_end):
    sink = open_end("tx", settings_for(pluto.uri, sample_rate=20e6))
    sink.send([carrier(1600)])
    pluto.unplug()
    with pytest.raises(RadioLost, match=pluto.uri):
        wait_until(lambda: sink.underflows, timeout_s=10)


def test_streamed_frames_may_change_their_length(pluto, open_end):
    sink = open_end("tx", settings_for(pluto.uri))
    for length in (1600, 700, 3001):
        sink.send([carrier(length)])
        assert (pluto.last_push != 0).sum() == length


def test_a_buffer_that_is_too_large_names_the_setting(pluto, open_end):
    sink = open_end("tx", settings_for(pluto.uri, sample_rate=20e6))
    with pytest.raises(RadioError, match=r"waveform\.symbols"):
        sink.send([carrier(2**22 + 16)])


def test_a_pluto_that_was_shut_down_starts_again(pluto, open_end):
    open_end("tx", settings_for(pluto.uri)).close()
    open_end("rx", settings_for(pluto.uri, sample_rate=3e6)).close()
    assert pluto.silent
    open_end("tx", settings_for(pluto.uri)).send([carrier(1000)])
    assert (pluto.attributes[f"{TX_LO} powerdown"], pluto.tx_level_db) == ("0", -30)


def test_a_busy_pluto_is_named(pluto, open_end):
    pluto.busy = True
    with pytest.raises(RadioError, match=f"{pluto.uri} is busy"):
        open_end("rx", settings_for(pluto.uri)).receive()


def test_a_second_command_leaves_a_running_transmitter_alone(pluto, open_end):
    open_end("tx", settings_for(pluto.uri)).send([carrier(1000)])
    with pytest.raises(RadioError, match="busy"):
        open_end("tx", settings_for(pluto.uri))
    with pytest.raises(RadioError, match="running at 2 MHz"):
        open_end("rx", settings_for(pluto.uri, sample_rate=3e6))
    assert (pluto.number(RATE), pluto.tx_level_db) == (2e6, -30)


def test_both_ends_share_one_connection_and_free_it_at_once(pluto, open_end):
    gc.disable()
    try:
        sink, source = (open_end(end, settings_for(pluto.uri)) for end in ("tx", "rx"))
        assert len(pluto.connections) == 1
        sink.close()
        next_block(source)
        source.close()
        wait_until(lambda: not pluto.connections, timeout_s=10)
    finally:
        gc.enable()


def test_a_wrong_pylibiio_names_the_fix(tmp_path):
    (tmp_path / "iio.py").write_text("raise AttributeError('undefined symbol: iio_scan')")
    (tmp_path / "pylibiio-1.0.dist-info").mkdir()
    (tmp_path / "pylibiio-1.0.dist-info" / "METADATA").write_text("Name: pylibiio\nVersion: 1.0")
    code = "from testbed.radios.drivers import load_iio; load_iio()"
    failure = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "pip install 'pylibiio>=0.25,<1'" in failure.stderr.splitlines()[-1]
