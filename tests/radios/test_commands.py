"""`devices`, `off` and the installation checks of `doctor`."""

import json

import pytest
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.doctor import installation
from testbed.errors import UserError
from testbed.radios import discovery
from tests.radios.stand_ins.soapy import Radio
from tests.radios.stand_ins.soapy_makes import Lime, SoapyPluto
from tests.radios.stand_ins.usrp import Usrp

pytestmark = pytest.mark.radio


def uwofdm(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_devices_lists_usb_radios_and_leaves_the_network_alone(rack):
    rack.add(Usrp, "31A").identity["type"] = "b200"
    listed = json.loads(uwofdm("devices", "--json").stdout)["devices"]
    assert {
        "uri": "driver=uhd,serial=31A",
        "backend": "soapy",
        "hardware": "Emulated [31A]",
    } in listed
    assert "driver=uhd,serial=31A  Emulated [31A]" in uwofdm("devices").stdout
    searched = {(search["driver"], search.get("type")) for search in rack.searches}
    assert searched == {(driver, None) for driver in ("bare", "lime")} | {
        ("uhd", model) for model in ("b200", "b100", "usrp1")
    }


def test_devices_identifies_named_radios_without_changing_them(rack, pluto):
    before, soapy = dict(pluto.attributes), rack.add(SoapyPluto, "7")
    lines = uwofdm("devices", pluto.uri, soapy.uri).stdout.splitlines()
    assert [line.split(maxsplit=1) for line in lines] == [
        [pluto.uri, f"Emulated PlutoSDR, serial {pluto.serial}"],
        [soapy.uri, f"Emulated ADALM-PLUTO, serial {soapy.hw_serial}"],
    ]
    assert pluto.attributes == before


def test_off_silences_the_transmitter_of_a_bench(rack, pluto):
    result = uwofdm("off", "--config", "pluto-pair", "--set", f"tx.uri={pluto.uri}", "--json")
    assert json.loads(result.stdout)["silenced"] == [pluto.uri] and pluto.silent


def test_both_plutos_of_a_bench_are_handed_back_muted(new_pluto):
    plutos = new_pluto(), new_pluto()
    uwofdm("off", *(pluto.uri for pluto in plutos))
    uris = [f"--set={end}.uri={pluto.uri}" for end, pluto in zip(("tx", "rx"), plutos, strict=True)]
    result = uwofdm("off", "--hand-back", "--config", "pluto-pair", *uris)
    assert result.stdout.count("at its least gain, with its LO running") == 2
    assert [pluto.tx_level_db for pluto in plutos] == [-89.75, -89.75]


def test_off_goes_on_past_an_absent_radio(rack, pluto):
    with pytest.raises(UserError, match="serial=gone"):
        uwofdm("off", "driver=uhd,serial=gone", pluto.uri)
    assert pluto.silent


def test_off_alone_silences_all_that_is_attached(rack, monkeypatch):
    monkeypatch.setattr(discovery, "_find_plutos", lambda network: [])  # spare a real one
    radios = rack.add(Lime, "1"), rack.add(Radio, "2")
    assert uwofdm("off").stdout.count("is off") == 2
    assert all(radio.silent for radio in radios)


def test_doctor_names_versions_and_drivers(rack):
    report = json.loads(uwofdm("doctor", "--json").stdout)
    checks = {check["name"]: check for check in report["checks"]}
    assert report["ok"] and report["link"] is None
    assert "pylibiio 0." in checks["packages"]["detail"]
    assert "drivers: bare, lime, plutosdr, remote, uhd" in checks["SoapySDR"]["detail"]
    assert checks["libiio"]["status"] == checks["Qt"]["status"] == "ok"


def test_a_version_mismatch_comes_with_its_fix():
    _, old, absent = installation.check_packages(["numpy<2", "not-there", "x; extra == 'test'"])
    assert (old.status, absent.status) == ("failed", "failed")
    assert old.fix.endswith("-m pip install 'numpy<2'")


def test_a_broken_qt_comes_with_its_fix(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonsense")
    check = installation.check_qt()
    assert check.status == "warning" and "unset QT_QPA_PLATFORM" in check.fix
