"""The window's helping processes."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from testbed.gui.sources import steady_link
from testbed.gui.sources.simulation import Simulation
from testbed.gui.sources.worker import Worker
from tests.gui.helpers import browse, simulated, until


def _greet(connection):
    connection.send("hello")
    connection.recv()


def test_ctrl_c_does_not_reach_a_worker_that_is_starting(qapp):
    worker = Worker(_greet)

    def interrupt():
        os.kill(worker._process.pid, signal.SIGINT)
        return worker.has_died or worker.messages()

    try:
        assert until(interrupt) == ["hello"]
    finally:
        worker.close()
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_recordings_lines_are_of_its_own_link(qapp, tmp_path):
    """Phase noise makes up most of this error, and no setting tells the window of it."""
    samples = simulated(60, channel_snr_db=45, channel_phase_noise_deg=4)
    (samples + 0.6 * np.roll(samples, 3)).tofile(tmp_path / "a.cf32")
    snapshot, simulation = browse(tmp_path / "a.cf32").snapshot(), Simulation()
    try:
        curves = until(lambda: simulation.follow(snapshot, (0, 0.1)) or simulation.curves)
    finally:
        simulation.close()
    assert "for the measured link" in curves.caption
    for name in ("uw", "cp"):
        measured_rad = snapshot.summary[name]["cpe_mae_rad"]["compensated"]
        assert curves.errors_rad[name]["compensated"][0] == pytest.approx(measured_rad, rel=0.15)


def test_the_measured_link_is_renewed_only_when_it_has_changed(recorded, monkeypatch):
    monkeypatch.setattr(steady_link, "_HOLD_S", -1)

    def read(snr_change_db=0.0, may_renew=True, **figures):
        cp = recorded.summary["cp"]
        changes = {"cp": cp | {"snr_db": cp["snr_db"] + snr_change_db}}
        summary = recorded.summary | changes | {"link": recorded.link | figures}
        return steady.follow(replace(recorded, summary=summary), may_renew)

    steady = steady_link.SteadyLink()
    first = read(may_renew=False)
    assert first is read(-9, may_renew=False)
    assert first is read(0.8) is read(-0.8, image_db=-69)
    assert read(image_db=-25).figures["image_db"] == -25
    assert read(-3, image_db=-25).snr_db == first.snr_db - 3
