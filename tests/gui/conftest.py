from pathlib import Path

import pytest
from PyQt5.QtCore import QSettings

from testbed.config.choosing import choose_settings
from testbed.gui.sources.simulation import Simulation
from testbed.gui.theme import apply_theme
from testbed.gui.window import Window
from testbed.recordings import ReadOptions
from tests.gui.helpers import browse
from tests.live.conftest import start as start


@pytest.fixture(scope="session", autouse=True)
def themed(qapp):
    apply_theme(qapp)


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test may read or write the user's layout."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture(scope="session")
def recorded():
    """A snapshot of the example recording, with every estimator."""
    path = Path(__file__).parents[2] / "captures" / "simulated-example"
    adjust = choose_settings(None, {"receiver.estimators": "all"})
    return browse(path, ReadOptions(), adjust).snapshot()


@pytest.fixture
def no_simulation(monkeypatch):
    """Its process would cost seconds in each test."""
    monkeypatch.setattr(Simulation, "follow", lambda *_: None)


@pytest.fixture
def store(tmp_path):
    return QSettings(str(tmp_path / "layout.ini"), QSettings.IniFormat)


@pytest.fixture
def open_window(qtbot):
    windows = []

    def open_one(source, store=None):
        windows.append(Window(source, store))
        windows[-1].show()
        return windows[-1]

    yield open_one
    for window in windows:
        window.close()
        assert window.unusable_snapshots == 0
