import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from testbed.radios.backends import backend_for
from tests.radios.launcher import Command, Launcher
from tests.radios.stand_ins.air import Air, SampleClock
from tests.radios.stand_ins.iiod import Pluto
from tests.radios.stand_ins.rack import Rack


@pytest.fixture(scope="session")
def launcher():
    with closing(Launcher()) as launcher:
        yield launcher


@pytest.fixture(scope="session")
def soapy_module(tmp_path_factory, launcher):
    """Builds the stand-in and hides the system's modules, which would search the network.

    The launcher loads meanwhile.
    """
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).parent / "stand_ins" / "module.cpp"
    command = ["c++", "-std=c++17", "-shared", "-fPIC", source, "-lSoapySDR", "-o"]
    subprocess.run([*command, folder / "libstand_in.so"], check=True)
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("SOAPY_SDR_ROOT", str(folder / "empty"))
        environment.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        from testbed.radios.drivers import load_soapy

        assert load_soapy().listModules() == (str(folder / "libstand_in.so"),)
        yield


@pytest.fixture
def air():
    return Air()


@pytest.fixture
def rack(soapy_module, air, monkeypatch):
    rack = Rack(air)
    monkeypatch.setenv("STAND_IN_PORT", str(rack.port))
    yield rack
    rack.close()


@pytest.fixture
def new_pluto(air):
    made = []

    def make(bare=False, kind=Pluto):
        made.append(kind(air, bare))
        return made[-1]

    yield make
    for pluto in made:
        pluto.close()


@pytest.fixture
def pluto(new_pluto):
    return new_pluto()


@pytest.fixture
def open_end(new_pluto, rack, monkeypatch):
    """Opens a sink or a source, and closes it before the stand-ins stop."""
    monkeypatch.setattr(SampleClock, "wait", lambda *_: None)  # the test takes each step itself
    opened = []

    def open_one(direction, settings):
        backend = backend_for(settings, direction)
        opened.append((backend.open_sink if direction == "tx" else backend.open_source)(settings))
        return opened[-1]

    yield open_one
    for end in opened:
        end.close()


@pytest.fixture
def new_radio(rack, new_pluto):
    """An emulated radio of any kind."""

    def make(kind):
        is_iiod = issubclass(kind, Pluto)
        return new_pluto(kind=kind) if is_iiod else rack.add(kind, f"a{len(rack.radios)}")

    return make


@pytest.fixture
def start(launcher, tmp_path_factory, rack, new_pluto):
    """Keywords are settings, with an underscore for the dot."""
    started = []

    def start_one(command, **changes):
        changes = {"live_address": "127.0.0.1:0"} | changes
        sets = [f"--set={key.replace('_', '.', 1)}={value}" for key, value in changes.items()]
        started.append(Command(launcher, tmp_path_factory.mktemp("run"), command.split() + sets))
        return started[-1]

    yield start_one
    for command in started:
        command.kill()
