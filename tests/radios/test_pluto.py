import gc
import subprocess
import sys

import numpy as np
import pytest

from testbed.config import with_changes
from testbed.doctor.installation import check_iio
from testbed.radios import usb as any_usb
from testbed.radios.drivers import load_iio
from testbed.radios.pluto import hand_back, usb
from testbed.radios.pluto.device import _unavailable
from testbed.radios.protocol import RadioError, RadioLost
from tests.radios.helpers import carrier, next_block, settings_for, wait_until
from tests.radios.stand_ins.ad9361 import ADC, DAC, FIR, RATE, RX, TRACKING, TX, TX_LO
from tests.radios.stand_ins.iiod import FmComms, OldPluto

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
    assert source.state.hardware == f"Emulated PlutoSDR, serial {pluto.serial}"
    assert source.state.extra == {
        "ensm_mode": "fdd",
        "calib_mode": "auto",
        "rf_port_select": "A_BALANCED",
        "xo_correction_hz": 40_000_200,
        "bandwidth_hz": 3e6,
        "firmware": "v0.38",
        "fir": "on",
        "fpga_filter": "off",
        "loopback": "off",
        "quadrature_tracking": "on",
        "rf_dc_offset_tracking": "on",
        "bb_dc_offset_tracking": "on",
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


def test_old_firmware_has_the_same_gains_whatever_it_publishes(new_pluto, open_end):
    pluto = new_pluto(kind=OldPluto)
    sink = open_end("tx", settings_for(pluto.uri, tx_gain_db=-30))
    assert (pluto.tx_level_db, sink.state.gain_range_db) == (-89.75, (-89.75, 0))
    sink.send([carrier(1000)])
    assert pluto.tx_level_db == -30


def test_replacing_a_cyclic_buffer_plays_no_test_tone(new_pluto, open_end):
    board = new_pluto(kind=FmComms)
    sink = open_end("tx", settings_for(board.uri, sample_rate=20e6))
    for _ in range(2):
        sink.send([carrier(1600)])
    sink.close()
    assert {(event.kind, event.gain_db) for event in board.journal} == {
        ("gain", -30),
        ("samples", -30),
    }


def test_what_another_program_left_is_reset(pluto, open_end, caplog):
    caplog.set_level("INFO")
    pluto.decimation = {ADC: 8, DAC: 8}
    pluto.attributes |= {RATE: "2000000", "DEBUG loopback": "1", "DEBUG bist_tone": "1"}
    pluto.attributes |= dict.fromkeys(TRACKING, "0")
    for end in ("rx", "tx"):
        open_end(end, settings_for(pluto.uri))
    assert pluto.decimation == {ADC: 1, DAC: 1}
    assert [pluto.number(name) for name in ("DEBUG loopback", "DEBUG bist_tone")] == [0, 0]
    assert [pluto.number(name) for name in (FIR, *TRACKING)] == [1, 1, 1, 1]
    assert "was found with loopback on" in caplog.text


def test_the_transceivers_modes_and_ports_are_reset_and_recorded(pluto, open_end):
    pluto.attributes |= {"ensm_mode": "alert", "calib_mode": "manual"}
    pluto.attributes |= {f"{RX} rf_port_select": "TX_MONITOR1", f"{TX} rf_port_select": "B"}
    for end, port in (("rx", "A_BALANCED"), ("tx", "A")):
        state = open_end(end, settings_for(pluto.uri)).state
        usual = {"ensm_mode": "fdd", "calib_mode": "auto", "rf_port_select": port}
        assert usual.items() <= state.extra.items()
    written = [name for name, _ in pluto.writes]
    assert written.index("ensm_mode") < written.index(RATE)
    assert [pluto.attributes[f"{path} rf_port_select"] for path in (RX, TX)] == ["A_BALANCED", "A"]


@pytest.mark.parametrize("has_both", [True, False])
def test_libiio_1_is_passed_over_or_named(compiled, has_both):
    newer = compiled("stand_ins/libiio1.cpp")
    code = (
        f"import ctypes.util; ctypes.util.find_library = lambda _: '{newer}'\n"
        "from testbed.radios import drivers\n"
        + ("" if has_both else "drivers._LIBIIO_0 = 'libabsent.so'\n")
        + "print(drivers.load_iio().version[0])"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "0\n" if has_both else "libiio 1.x is installed" in run.stderr


def test_the_stand_in_filters_with_the_loaded_taps_half_a_sample_late(pluto, open_end):
    open_end("rx", settings_for(pluto.uri, sample_rate=20e6))
    response = np.convolve(pluto.filter(0).taps, pluto.filter(1).taps)
    spectrum = np.fft.fft(response, 256)
    assert -np.angle(spectrum[1]) * 256 / (2 * np.pi) == pytest.approx(31.5, abs=0.01)
    assert abs(spectrum[: 26 * 4 + 1]) == pytest.approx(1, abs=0.1)
    assert abs(spectrum[128]) < 0.5


def test_the_next_program_gets_its_kernel_buffers_and_on_request_its_lo(pluto, open_end):
    settings = settings_for(pluto.uri, sample_rate=20e6)
    source = open_end("rx", settings)
    next_block(source)
    source.close()
    assert pluto.kernel_buffers == 4 and not pluto.is_on(TX_LO)
    pluto.kernel_buffers = 1  # as a killed run leaves it
    hand_back(settings)
    assert (pluto.kernel_buffers, pluto.tx_level_db, pluto.journal) == (4, -89.75, [])


def test_a_run_under_another_name_for_the_same_pluto_touches_nothing(pluto, open_end):
    open_end("tx", settings_for(pluto.uri))
    next_block(open_end("rx", settings_for(pluto.uri)))
    pluto.writes.clear()
    for end in ("tx", "rx"):
        with pytest.raises(RadioError, match="busy"):
            open_end(end, settings_for(f"ip:localhost:{pluto.port}"))
    assert pluto.writes == []


@pytest.fixture(params=[False, True], ids=["streamed", "cyclic"])
def foreign_transmission(pluto, request):
    iio = load_iio()
    context = iio.Context(pluto.uri)
    core = context.find_device("cf-ad9361-dds-core-lpc")
    for channel in ("voltage0", "voltage1"):
        core.find_channel(channel, True).enabled = True
    buffer = iio.Buffer(core, 1024, request.param)
    yield
    del buffer  # before its context, or Python crashes


def test_a_transmission_from_another_host_is_left_alone(pluto, foreign_transmission, open_end):
    with pytest.raises(RadioError, match="another program is transmitting"):
        open_end("tx", settings_for(pluto.uri, sample_rate=30.72e6))
    with pytest.raises(RadioError, match=r"running at 30\.72 MHz"):
        open_end("rx", settings_for(pluto.uri))
    assert pluto.writes == []
    open_end("rx", settings_for(pluto.uri, sample_rate=30.72e6)).close()
    assert (pluto.tx_level_db, pluto.filter_loads) == (-10, 0)


def test_two_boards_with_one_serial_number_make_a_pair(new_pluto, open_end):
    first, second = new_pluto(), new_pluto()
    second.serial = first.serial
    open_end("rx", settings_for(first.uri))
    assert open_end("tx", settings_for(second.uri)).state.sample_rate_hz == 2e6


def test_a_pluto_that_this_user_cannot_open_is_spotted_in_sysfs(tmp_path, monkeypatch):
    (entry := tmp_path / "1-2").mkdir()
    for name, text in {
        "idVendor": "0456",
        "idProduct": "b673",
        "busnum": "1",
        "devnum": "7",
    }.items():
        (entry / name).write_text(f"{text}\n")
    monkeypatch.setattr(any_usb, "SYSFS_DEVICES", tmp_path)
    monkeypatch.setattr(any_usb, "DEVICE_NODES", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "sudo apt install libiio-utils" in usb.permission_advice()
    assert check_iio().fix == usb.permission_advice()
    assert "libiio-utils" in str(_unavailable("usb:", OSError(19, "No such device")))
    (tmp_path / "iio_info").touch(0o755)
    assert "Plug it in again" in usb.permission_advice()
    (tmp_path / "001").mkdir()
    (tmp_path / "001" / "007").touch()
    assert usb.permission_advice() == ""


def test_a_pluto_that_refuses_its_least_gain_still_loses_its_lo(pluto, open_end, caplog):
    sink, store = open_end("tx", settings_for(pluto.uri)), pluto.store
    sink.send([carrier(1000)])
    pluto.store = lambda *write: -22 if "hardwaregain" in write[1] else store(*write)
    sink.close()
    assert not pluto.is_on(TX_LO) and "could not be silenced" in caplog.text
