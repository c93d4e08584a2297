"""The link test of `doctor`, and its bundle."""

import json
import tarfile
import zipfile

import pytest

from testbed.config import load_settings
from testbed.doctor.bundle import check_bundle_path
from testbed.doctor.link import check_link
from testbed.errors import UserError
from testbed.live.wire.keys import make_keys
from testbed.radios import trace
from testbed.recordings import Analysis, open_recording
from tests.radios.helpers import next_block, settings_for
from tests.radios.stand_ins.usrp import Usrp

pytestmark = pytest.mark.radio


def test_a_working_link_is_reported_and_bundled_without_keys(pluto, start, tmp_path):
    make_keys(tmp_path / "keys")
    command = f"doctor --config pluto-loopback --duration 1 --bundle {tmp_path}/report.zip"
    doctor = start(command, radio_uri=pluto.uri, live_keys=tmp_path / "keys")
    report = " ".join(doctor.output().split())
    assert (
        f"ok tx {pluto.uri} (Emulated PlutoSDR, serial {pluto.serial}), 2.45 GHz, 20 MS/s" in report
    )
    assert "ok UW bursts" in report and "CFO 23" in report
    assert "2450 MHz" in doctor.messages and pluto.silent

    with zipfile.ZipFile(tmp_path / "report.zip") as archive:
        archive.extractall(folder := tmp_path / "opened")
        files = {name: archive.read(name) for name in archive.namelist()}
    listing = files.pop("contents.txt").decode()
    assert len(files) == 10 and all(name in listing and name in report for name in files)
    for path in (tmp_path / "keys").iterdir():
        for key in path.read_bytes().split(b'"')[1::2]:
            assert not any(key in content for content in files.values())
    assert load_settings(folder / "settings.toml").radio.uri == pluto.uri
    assert "numpy" in json.loads(files["versions.json"])["packages"]
    assert json.loads(files["radios.json"])["tx"]["gain_db"] == -30
    assert json.loads(files["summary.json"])["uw"]["crc_ok"] > 0
    calls = files["driver-calls.txt"].decode()
    assert "> ad9361-phy/out_voltage0_hardwaregain.write('-30')" in calls
    assert "< ad9361-phy/out_voltage0_hardwaregain.read = '-30.000000 dB'" in calls
    assert "powerdown.write('1')" in calls.rpartition("write('-30')")[2]
    assert len(files["recording.sigmf-data"]) == 8 * 2**18
    assert sum(burst.crc_ok for burst in Analysis(open_recording(folder / "recording"))) > 50


def test_a_radio_that_refuses_is_bundled_with_its_answer(bench, start, tmp_path):
    bench.add("b210")
    command = f"doctor --json --config b210-loopback --bundle {tmp_path}/report.tar.gz"
    report = start(command, radio_sample_rate="70M").summary(1)
    assert "summary.json" in report["bundle"]["listing"][-2]  # among those not made
    with tarfile.open(tmp_path / "report.tar.gz") as archive:
        calls, text = (
            archive.extractfile(name).read() for name in ("driver-calls.txt", "report.txt")
        )
    assert b"uhd.setSampleRate(1, 0, 70000000.0)" in calls
    assert b"uhd.setSampleRate raised 'ValueError: " in calls
    assert b"failed   link" in text


def test_the_log_of_calls_stays_short_but_keeps_a_late_fault(rack, open_end, tmp_path, monkeypatch):
    monkeypatch.setenv(trace.EVIDENCE_VARIABLE, str(tmp_path))
    monkeypatch.setattr(trace, "_logged", type(trace._logged)())
    usrp = rack.add(Usrp, "7")
    usrp.largest_read = 500
    source = open_end("rx", settings_for(usrp.uri))
    next_block(source)
    usrp.overflow()
    next_block(source)
    calls = (tmp_path / trace.CALLS_FILE).read_text()
    assert calls.count("> uhd.readStream") == 40 and "readStream = ret=-4" in calls


def test_a_bundle_overwrites_nothing_unasked(tmp_path):
    (path := tmp_path / "report.zip").touch()
    check_bundle_path(path, force=True)
    for name, words in (("report.zip", "--force"), ("report.rar", r"\.zip or \.tar\.gz")):
        with pytest.raises(UserError, match=words):
            check_bundle_path(tmp_path / name, force=False)


def test_the_link_test_reports_why_a_run_failed(pluto):
    (_, link), summary = check_link("loopback", [f"tx.uri={pluto.uri}"], duration_s=1)
    assert (link.status, summary) == ("failed", None)
    assert link.detail.startswith(f"{pluto.uri} cannot reach loopback")
