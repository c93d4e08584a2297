import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from testbed.config import load_settings
from testbed.radios import drivers
from testbed.radios.protocol import RadioError
from testbed.radios.soapy.habits import module_advice
from testbed.radios.soapy.timing import FIRST_LEAD_NS, Stamps, Timetable
from tests.radios.helpers import carrier, next_block, settings_for
from tests.radios.stand_ins.soapy import RX, STREAM_ERROR, TX, Radio
from tests.radios.stand_ins.soapy_makes import SoapyPluto
from tests.radios.stand_ins.usrp import RemoteUsrp, Usrp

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


def test_bursts_stay_back_to_back_and_the_lead_decays_after_a_delay():
    timetable, burst_ns = Timetable(), 6_000_000
    for _ in range(9):
        timetable.note_late_burst()
    starts_ns = [timetable.book(0, burst_ns)]
    assert starts_ns == [80_000_000]
    for _ in range(1000):  # each write returns 26 ms before its burst ends, as with 256 USB frames
        starts_ns.append(timetable.book(starts_ns[-1] + burst_ns - 26_000_000, burst_ns))
    assert set(np.diff(starts_ns)) == {burst_ns + 50_000}
    assert timetable.lead_ns == pytest.approx(FIRST_LEAD_NS, rel=0.01)


def test_a_b2xx_gets_more_usb_frames_unless_its_uri_says_otherwise(rack, usrp, open_end):
    other, usrp.identity["type"] = rack.add(Usrp, "7"), "b200"
    open_end("rx", settings_for(f"{usrp.uri},num_send_frames=32"))
    open_end("rx", settings_for(other.uri))
    assert (usrp.arguments["num_recv_frames"], usrp.arguments["num_send_frames"]) == ("256", "32")
    assert "num_recv_frames" not in other.arguments


@pytest.mark.parametrize("name", ["b210-loopback", "pluto-to-usrp", None])
def test_a_usrp_on_the_network_is_not_even_looked_for_unless_named(rack, usrp, open_end, name):
    settings = load_settings(name) if name else settings_for("driver=uhd")
    with pytest.raises(RadioError, match="No radio found.* only if the URI has its address"):
        open_end("rx", settings)
    assert usrp.openings == 0
    assert {search.get("type") for search in rack.searches} <= {"b200", "b100", "usrp1"}


@pytest.mark.parametrize("uri", ["driver=uhd,type=usrp2", "driver=remote"])
def test_a_uri_that_would_take_any_radio_on_the_network_is_refused(rack, usrp, open_end, uri):
    rack.add(RemoteUsrp, "7")
    with pytest.raises(RadioError, match="somebody else's. Add its address"):
        open_end("tx", settings_for(uri))
    assert rack.searches == []


def test_a_pluto_is_taken_from_the_network_only_by_its_address(rack, open_end):
    pluto = rack.add(SoapyPluto, "7")
    pluto.identity["uri"] = "ip:pluto.local"
    with pytest.raises(RadioError, match="No radio found"):
        open_end("rx", settings_for("driver=plutosdr"))
    open_end("rx", settings_for("driver=plutosdr,uri=ip:pluto.local"))
    assert pluto.openings == 1


@pytest.mark.parametrize("clock_hz", [100e6, 184.32e6])
def test_a_usrp_takes_each_rate_that_advice_may_name(usrp, open_end, clock_hz):
    usrp.clock_hz = clock_hz
    with closing(open_end("rx", settings_for(usrp.uri, sample_rate=clock_hz / 8))) as source:
        rates_hz = source.state.usual_rates_hz
    assert len(rates_hz) >= 10
    for rate_hz in rates_hz:
        open_end("rx", settings_for(usrp.uri, sample_rate=f"{rate_hz / 1e6:g}M")).close()


def test_stream_arguments_reach_the_driver(rack, open_end):
    remote = rack.add(RemoteUsrp, "7")
    with pytest.raises(RadioError, match="refused a stream with stream_args = remote:mtu=big"):
        open_end("rx", settings_for(remote.uri, stream_args="remote:mtu=big"))
    settings = settings_for(remote.uri, stream_args="remote:mtu=9000")
    open_end("rx", settings)
    open_end("tx", settings).send([carrier(1000)])
    assert remote.stream_arguments == dict.fromkeys((TX, RX), {"remote:mtu": "9000"})


def test_radios_on_two_hosts_may_share_a_serial_number(rack, open_end):
    first, second = (rack.add(RemoteUsrp, "7", host=host) for host in ("first", "second"))
    open_end("rx", settings_for(first.uri))
    open_end("tx", settings_for(second.uri)).send([carrier(1000)])
    assert (first.pushes, second.pushes) == (0, 1)


def test_time_stamps_that_do_not_count_samples_are_given_up():
    stamps = Stamps(1e6)
    assert [stamps.jump(n * 1_000_000, 1000) for n in (0, 1, 3, 0, 1)] == [0, 0, 1000, -4000, 0]
    jumps = [stamps.jump(1_000_000, 1000) for _ in range(5)]
    assert jumps == [-1000, -1000, -1000, 0, 0] and not stamps.are_trusted


def test_a_loss_is_seen_across_a_read_without_a_time_stamp():
    stamps = Stamps(1e6)
    reads = [(0, 300), (None, 700), (1_000_000, 300), (None, 700), (3_000_000, 1000)]
    assert [stamps.jump(*read) for read in reads] == [0, 0, 0, 0, 1000]


def test_a_radio_that_ignores_its_gain_is_not_put_on_air(usrp, open_end):
    write = usrp.set
    usrp.set = lambda name, way, value: None if name == "gain" else write(name, way, value)
    with pytest.raises(RadioError, match="cannot be muted: .* reads back 10 dB"):
        open_end("tx", settings_for(usrp.uri))


def test_a_gain_that_comes_out_too_high_sends_nothing(usrp, open_end):
    sink, write = open_end("tx", settings_for(usrp.uri, tx_gain_db=20)), usrp.set
    usrp.set = lambda name, way, value: write(name, way, 2 * float(value))
    with pytest.raises(RadioError, match="refused tx_gain_db = 20 dB: it reads back 40 dB"):
        sink.send([carrier(1000)])
    assert usrp.pushes == 0 and usrp.silent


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
        "reference_lock": "locked",
        "antenna": "RX2",
        "bandwidth_hz": 26e6,
        "master_clock_hz": 100e6,
        "lo_offset_hz": 12e6,
    }
    assert (sink.state.extra["antenna"], usrp.openings) == ("TX/RX", 1)
    assert float(usrp.settings[RX]["offset"]) == 12e6
    assert source.state.hardware == "Emulated N210, serial 31A"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx_antenna": "LNAW"}, "Choose from: TX/RX, RX2"),
        ({"clock_source": "atomic"}, "Choose from: internal, external, gpsdo"),
        ({"clock_source": "gpsdo"}, "refused clock_source = gpsdo: .*no GPSDO"),
        ({"clock_source": "external", "stall_timeout_s": 0.1}, "does not lock"),
        ({"sample_rate": 15e6}, r"refused sample_rate = 15 MHz: it reads back 14\.28.* master"),
        ({"lo_offset": 50e6}, "needs a master clock of at least 102 MHz .* stays at 100 MHz"),
        ({"channel": 2}, "no rx channel 2"),
    ],
)
def test_refused_settings_are_explained(rack, open_end, keys, message):
    usrp = rack.add(Usrp, "7")
    usrp.settings[TX]["ref_locked"] = "false"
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
    usrp.identity["type"] = other.identity["type"] = "b200"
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
    with pytest.raises(RadioError, match=r"\(installed: bare, .*, uhd\).* soapysdr-module-airspy$"):
        open_end("rx", settings_for("driver=airspy"))
    assert "apt install soapysdr-module-lms7" in module_advice("lime")
    assert "apt install soapysdr-module-rtlsdr" in module_advice("rtlsdr")
    assert "apt" not in module_advice("nonsense")


def test_the_binding_is_found_without_bringing_the_systems_numpy(soapy_module):
    folder = Path(drivers.load_soapy().__file__).parent
    assert folder == Path(np.__file__).parents[1] or str(folder) not in sys.path
    assert np.lib.NumpyVersion(np.__version__) >= "2.0.0"


def test_an_unusable_binding_gives_the_commands(tmp_path):
    with pytest.raises(RadioError, match="sudo apt install python3-soapysdr"):
        drivers._load_system_soapy([])
    other = 10 if sys.version_info.minor != 10 else 12
    advice = {9: "needs 3.10 or newer", other: f"make radios PYTHON=/usr/bin/python3.{other} VENV="}
    for minor, words in advice.items():
        (tmp_path / f"_SoapySDR.cpython-3{minor}-x86_64-linux-gnu.so").touch()
        with pytest.raises(RadioError, match=f"not built for Python 3.* {words}") as caught:
            drivers._load_system_soapy([tmp_path])
        assert "--clear" not in str(caught.value)
