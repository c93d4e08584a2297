import sys
from pathlib import Path

import numpy as np
import pytest

from testbed.radios import drivers
from testbed.radios.protocol import RadioError
from tests.radios.helpers import carrier, next_block, settings_for
from tests.radios.stand_ins.soapy import RX, STREAM_ERROR, TIME_ERROR, TX, Radio, SoapyPluto, Usrp

pytestmark = pytest.mark.radio


@pytest.fixture
def usrp(rack):
    return rack.add(Usrp, "31A")


def test_partial_writes_make_one_whole_timed_burst(usrp, open_end):
    sink = open_end("tx", settings_for(usrp.uri))
    frames = [np.linspace(0, 0.5, 30_000) * 1j, carrier(30_000)]  # complex128 too
    for _ in range(3):
        sink.send(frames)
        np.testing.assert_array_equal(usrp.last_push[:60_000], np.complex64(np.concatenate(frames)))
    assert (usrp.pushes, usrp.partial_writes, usrp.misuse) == (3, 9, [])
    assert len(usrp.start_times_ns) == 3 and np.diff(usrp.start_times_ns).min() > 30e6


@pytest.mark.parametrize(("kind", "timed"), [(Usrp, False), (SoapyPluto, True), (Radio, True)])
def test_bursts_are_untimed_without_a_clock_or_on_request(rack, open_end, kind, timed):
    radio = rack.add(kind, "7")
    sink = open_end("tx", settings_for(radio.uri, timed_bursts=timed))
    sink.send([carrier()])
    assert (radio.pushes, radio.start_times_ns, sink.state.extra["bursts"]) == (1, [], "untimed")


def test_a_late_burst_is_counted(usrp, open_end):
    sink = open_end("tx", settings_for(usrp.uri))
    usrp.events.append(TIME_ERROR)
    sink.send([carrier(1000)])
    assert sink.underflows == 1


def test_an_overflow_says_how_many_samples_are_missing(usrp, open_end):
    source = open_end("rx", settings_for(usrp.uri))
    next_block(source)
    usrp.overflow()
    assert next_block(source).gap.missing_samples == usrp.samples_skipped
    assert usrp.activations == 1


@pytest.mark.parametrize("fault", ["hang", "error"])
def test_a_stream_that_stops_is_restarted(usrp, open_end, fault):
    source = open_end("rx", settings_for(usrp.uri))
    next_block(source)
    usrp.hangs_after_overflow = True
    usrp.overflow() if fault == "hang" else usrp.read_codes.append(STREAM_ERROR)
    assert next_block(source).gap.reason == "overflow"
    assert (usrp.activations, usrp.openings) == (2, 1)


def test_clock_source_antenna_and_lo_offset_are_set_and_read_back(usrp, open_end):
    settings = settings_for(usrp.uri, clock_source="External", lo_offset="12 MHz")
    sink, source = open_end("tx", settings), open_end("rx", settings)
    assert source.state.extra == {
        "clock_source": "external",
        "antenna": "RX2",
        "bandwidth_hz": 2e6,
        "lo_offset_hz": 12e6,
    }
    assert (sink.state.extra["antenna"], usrp.openings) == ("TX/RX", 1)
    assert float(usrp.settings[RX]["offset"]) == 12e6
    assert source.state.hardware == "Emulated B210, serial 31A"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx_antenna": "LNAW"}, "Choose from: TX/RX, RX2"),
        ({"clock_source": "atomic"}, "Choose from: internal, external, gpsdo"),
        ({"clock_source": "gpsdo"}, "refused clock_source = gpsdo: .*no GPSDO"),
        ({"clock_source": "external", "stall_timeout_s": 0.1}, "does not lock"),
        ({"sample_rate": 15e6}, r"refused sample_rate = 15 MHz: it reads back 14\.28.* master"),
        ({"channel": 2}, "no rx channel 2"),
    ],
)
def test_refused_settings_are_explained(usrp, open_end, keys, message):
    usrp.master_clock_hz, usrp.settings[TX]["ref_locked"] = 100e6, "false"
    with pytest.raises(RadioError, match=message):
        open_end("rx", settings_for(usrp.uri, **keys))
    assert usrp.owner is None


def test_a_setter_that_the_driver_lacks_is_not_reported_as_in_force(rack, open_end, caplog):
    settings = settings_for(rack.add(Radio, "7").uri, clock_source="external", rx_antenna="RX2")
    assert open_end("rx", settings).state.extra == {"lo_offset_hz": 0}
    assert "cannot confirm clock_source" in caplog.text and "confirm rx_antenna" in caplog.text


def test_a_pluto_cannot_do_an_lo_offset(rack, open_end):
    with pytest.raises(RadioError, match="lo_offset"):
        open_end("rx", settings_for(rack.add(SoapyPluto, "7").uri, lo_offset=1e6))


def test_a_pluto_warns_of_a_rate_that_usb_cannot_carry(rack, open_end, caplog):
    open_end("tx", settings_for(rack.add(SoapyPluto, "7").uri, sample_rate=20e6))
    assert "no cyclic buffer" in caplog.text


def test_one_of_two_is_chosen_by_serial(rack, usrp, open_end):
    other = rack.add(Usrp, "42B")
    with pytest.raises(RadioError, match="Add one of: serial=31A, serial=42B"):
        open_end("rx", settings_for("driver=uhd"))
    open_end("rx", settings_for("soapy:driver=uhd, serial=42B"))
    assert (usrp.openings, other.openings) == (0, 1)


def test_a_busy_radio_is_named(usrp, open_end):
    usrp.owner = "another process"
    with pytest.raises(RadioError, match=f"{usrp.uri} .* busy"):
        open_end("rx", settings_for(usrp.uri))


def test_a_half_duplex_radio_receives_but_cannot_loop_to_itself(usrp, open_end):
    usrp.settings[RX]["full_duplex"] = usrp.settings[TX]["full_duplex"] = 0
    next_block(open_end("rx", settings_for(usrp.uri)))
    with pytest.raises(RadioError, match="at once"):
        open_end("tx", settings_for(usrp.uri))


def test_a_missing_driver_lists_those_installed(open_end):
    with pytest.raises(RadioError, match=r"no driver 'lime' \(installed: bare, plutosdr, uhd\)"):
        open_end("rx", settings_for("driver=lime"))


def test_the_binding_is_found_without_bringing_the_systems_numpy(soapy_module):
    folder = Path(drivers.load_soapy().__file__).parent
    assert folder == Path(np.__file__).parents[1] or str(folder) not in sys.path
    assert np.lib.NumpyVersion(np.__version__) >= "2.0.0"


def test_an_unusable_binding_gives_the_commands(tmp_path):
    with pytest.raises(RadioError, match="sudo apt install python3-soapysdr"):
        drivers._load_system_soapy([])
    (tmp_path / "_SoapySDR.cpython-39-x86_64-linux-gnu.so").touch()
    with pytest.raises(RadioError, match=r"not built for Python 3\..* /usr/bin/python3 -m venv"):
        drivers._load_system_soapy([tmp_path])
