import re

import pytest

from testbed.config import Settings, load_settings, shipped_configs, with_changes
from testbed.config.radio import soapy_arguments
from testbed.errors import SettingError
from testbed.radios.backends import needs_one_process
from tests.radios.helpers import settings_for


@pytest.mark.parametrize(
    ("uri", "backend"),
    [
        ("Loopback", "loopback"),
        (" IP:192.168.2.1 ", "pluto"),
        ("usb:", "pluto"),
        ("usb:1.5.5", "pluto"),
        ("driver=uhd", "soapy"),
        ("driver=plutosdr,uri=usb:1.5.5", "soapy"),
        ("uri=ip:192.168.2.1, driver=plutosdr", "soapy"),
        ("soapy:driver=uhd", "soapy"),
    ],
)
def test_a_uri_chooses_its_back_end(uri, backend):
    assert settings_for(uri).radio.backend == backend


@pytest.mark.parametrize(
    "uri", ["driver=uhd,serial=3A", "Soapy://Driver = UHD, serial=3A,", "soapy:uhd,serial=3A"]
)
def test_soapy_arguments_as_people_write_them(uri):
    assert soapy_arguments(settings_for(uri).radio.uri) == {"driver": "uhd", "serial": "3A"}


@pytest.mark.parametrize("uri", ["", "192.168.2.1", "pluto", "type=b200", "soapy:", "ip:é"])
def test_a_bad_uri_shows_a_good_one(uri):
    with pytest.raises(SettingError, match=r"radio\.uri.*driver=uhd"):
        settings_for(uri)


@pytest.mark.parametrize(
    ("tx", "rx", "together"),
    [
        ("usb:1.5.5", "usb:1.5.5", True),
        ("usb:1.5.5", "usb:1.6.5", False),
        ("ip:192.168.2.1", "ip:192.168.2.1", False),
        ("driver=uhd", "soapy:driver=uhd", True),
        ("driver=uhd,serial=A", "driver=uhd", True),
        ("driver=uhd,serial=A", "driver=uhd,type=b200", True),
        ("driver=uhd,addr=192.168.10.2", "driver=uhd,type=b200", False),
        ("driver=uhd,serial=A,send_frame_size=8000", "serial=A,driver=uhd,type=b200", True),
        ("driver=uhd,serial=A", "driver=uhd,serial=B", False),
        ("driver=uhd,addr=192.168.10.2", "driver=uhd,addr=192.168.20.2", False),
        ("usb:", "driver=uhd", False),
        ("usb:", "usb:1.5.5", True),
        ("driver=hackrf,serial=0000A1", "driver=hackrf,serial=a1", True),
        ("driver=remote,remote=a,serial=1", "driver=remote,remote=b,serial=1", False),
        (
            "driver=remote,remote=a,serial=1",
            "driver=remote,remote=a,serial=1,remote:timeout=9",
            True,
        ),
    ],
)
def test_one_process_runs_a_device_that_cannot_be_shared(tx, rx, together):
    assert needs_one_process(with_changes(Settings(), {"tx.uri": tx, "rx.uri": rx})) == together


@pytest.mark.parametrize(
    "name", [name for name in shipped_configs() if not name.startswith("loopback")]
)
def test_a_shipped_bench_is_safe(name):
    settings = load_settings(name)
    low_hz, high_hz = (904e6, 926e6) if "rtlsdr" in name else (2.41e9, 2.47e9)
    assert low_hz <= settings.radio_for("tx").frequency <= high_hz
    assert settings.radio_for("tx").tx_gain_db is None
    assert settings.receiver.residual_cfo == 0
    text = shipped_configs()[name].read_text()
    attenuation_db = int(re.search(r"\[[a-z, ]*(\d+) dB[a-z ]*\]", text)[1])
    # A B2xx gives up to +20 dBm, and takes -15 dBm.
    assert attenuation_db >= (35 if "uhd" in settings.radio_for("rx").uri else 30)


@pytest.mark.parametrize(
    "given",
    [
        "remote:mtu=1500,skipCal=true",
        " remote:mtu = 1500, skipCal=true,",
        {"remote:mtu": 1500, "skipCal": True},
    ],
)
def test_stream_arguments_as_people_write_them(given):
    assert (
        settings_for("driver=lime", stream_args=given).radio.stream_args
        == "remote:mtu=1500,skipCal=true"
    )


@pytest.mark.parametrize("given", ["1500", "a=1 b=2", "a=", "a=é"])
def test_bad_stream_arguments_show_good_ones(given):
    with pytest.raises(SettingError, match=r"stream_args.*remote:mtu=1500"):
        settings_for("driver=lime", stream_args=given)
