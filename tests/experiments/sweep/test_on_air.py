"""Sweeps through the real Pluto driver, against an emulated device."""

import multiprocessing
import os
import signal
from pathlib import Path

import adi  # noqa: F401  (once here, and not again in each child)
import numpy as np
import pytest

from testbed.config import save_settings
from testbed.errors import UserError
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.sources import bench
from tests import children
from tests.experiments.sweep.helpers import SWEEP
from tests.radios.helpers import settings_for, wait_until
from tests.radios.stand_ins.air import CFO_HZ, Air
from tests.radios.stand_ins.iiod import Pluto

pytestmark = pytest.mark.radio

# The second point waits until its gain is printed, which happens after the first is handled.
TWO_GAINS = ["tx_gain=-40,-41"]


@pytest.fixture
def pluto(monkeypatch):
    monkeypatch.setattr(bench, "PATIENCE_S", 60)
    pluto = Pluto(Air())
    yield pluto
    pluto.close()


def sweep(pluto, folder, vary, sample_rate=20e6, **options):
    plan = plan_sweep(settings_for(pluto.uri, sample_rate=sample_rate), vary, frames=10)
    return run_sweep(plan, folder, with_report=False, **options)["points"]


@pytest.mark.parametrize(("sample_rate", "mode"), [(20e6, "cyclic"), (2e6, "streaming")])
def test_each_point_holds_only_its_own_bursts(pluto, tmp_path, caplog, sample_rate, mode):
    points = sweep(pluto, tmp_path, ["tx_gain=-40,-50", "modulation=bpsk,qpsk"], sample_rate)
    assert pluto.silent
    assert "Transmitting at 2450 MHz with gain -50 dB" in caplog.text
    for point, bits in zip(points, (1, 2, 1, 2), strict=True):
        radio, uw = point["radios"]["tx"], point["uw"]
        assert (radio["gain_db"], radio["mode"]) == (point["values"]["radio.tx_gain_db"], mode)
        assert (uw["sent"], uw["crc_ok"], uw["bits"]) == (10, 10, 10 * 50 * 32 * bits)
        assert uw["cfo_hz"] == pytest.approx(CFO_HZ, abs=30)
    snr_db = [point["cp"]["snr_db"] for point in points]
    assert np.diff(snr_db) == pytest.approx([0, -10, 0], abs=1)


@pytest.mark.parametrize("sample_rate", [20e6, 2e6])
def test_a_precoded_reference_may_go_first(pluto, tmp_path, sample_rate):
    vary = ["reference=dft-spread", "order=uw-first,alternate"]
    for point in sweep(pluto, tmp_path, vary, sample_rate):
        assert [(point[x]["sent"], point[x]["crc_ok"]) for x in ("uw", "cp")] == [(10, 10)] * 2
        assert point["cp"]["title"] == "DFT-s-OFDM"
    assert set(point["cpe_gain"]["compensated"]["by_first"]) == {"uw", "cp"}


def test_a_point_cut_by_a_lost_link_is_measured_again(pluto, tmp_path, caplog):
    def cut(result, resumed):
        if result["index"] == 0:
            pluto.cut_connections()

    points = sweep(pluto, tmp_path, TWO_GAINS, on_point=cut)
    assert "is back" in caplog.text and pluto.silent
    assert [point["cp"]["crc_ok"] for point in points] == [10, 10]


@pytest.mark.parametrize(("end", "fault"), [(0, signal.SIGSTOP), (1, signal.SIGKILL)])
def test_a_driver_that_hangs_or_crashes_costs_no_point(pluto, tmp_path, caplog, end, fault):
    def hit(result, resumed):
        if result["index"] == 0:
            holder = next(x for x in multiprocessing.active_children() if drivers_of(x.pid))
            os.kill(drivers_of(holder.pid)[end], fault)

    def drivers_of(pid):
        """The receiver's, which is opened first, and the transmitter's."""
        threads = sorted(Path(f"/proc/{pid}/task").iterdir(), key=lambda path: int(path.name))
        return [int(x) for thread in threads for x in (thread / "children").read_text().split()]

    plan = plan_sweep(settings_for(pluto.uri, stall_timeout_s=0.5), TWO_GAINS, frames=10)
    points = run_sweep(plan, tmp_path, with_report=False, on_point=hit)["points"]
    assert "The driver of" in caplog.text and pluto.silent
    assert [point["cp"]["crc_ok"] for point in points] == [10, 10]


def test_a_refused_gain_ends_the_sweep_before_anything_is_sent(pluto, tmp_path):
    with pytest.raises(UserError, match="out of range"):
        sweep(pluto, tmp_path, ["tx_gain=-40,20"])
    assert pluto.silent and not pluto.pushes


@pytest.mark.parametrize("ending", [KeyboardInterrupt, UserError])
def test_an_interruption_or_a_killed_child_leaves_the_transmitter_silent(pluto, tmp_path, ending):
    def end(result, resumed):
        assert not pluto.silent
        if ending is KeyboardInterrupt:
            raise ending
        for child in set(multiprocessing.active_children()) - others:
            child.kill()

    others = set(multiprocessing.active_children())
    with pytest.raises(ending):
        sweep(pluto, tmp_path, TWO_GAINS, on_point=end)
    assert pluto.silent
    assert (tmp_path / "points/00000.json").exists()


def test_the_transmitter_is_silenced_when_both_processes_are_killed_at_once(pluto, tmp_path):
    save_settings(settings_for(pluto.uri, sample_rate=20e6), tmp_path / "bench.toml")
    options = ["--config", "bench.toml", "--vary", "tx_gain=-40", "--frames", "1000000"]
    with children.start([*SWEEP, *options], cwd=tmp_path, start_new_session=True) as process:
        try:
            wait_until(lambda: (pluto.pushes and not pluto.silent) or process.poll(), 300)
            assert not pluto.silent
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    wait_until(lambda: pluto.silent, 30)


def test_a_cyclic_transmitter_gets_fresh_frames_and_none_is_missed(pluto, tmp_path):
    plan = plan_sweep(settings_for(pluto.uri, sample_rate=20e6), [], frames=300)
    (point,) = run_sweep(plan, tmp_path, with_report=False)["points"]
    assert pluto.pushes >= 2 and pluto.silent
    for name in ("uw", "cp"):
        assert (point[name]["sent"], point[name]["crc_ok"]) == (300, 300)
        # Without errors, the limit is that of as many trials as there were different frames.
        assert 1 - 0.025 ** (1 / 97) < point[name]["fer_ci95"][1] < 1 - 0.025 ** (1 / 63)
