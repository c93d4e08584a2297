import fcntl
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from testbed.radios.backends import backend_for
from tests import network
from tests.radios.emulators.bench import Bench
from tests.radios.launcher import EMULATORS_VARIABLE, Command, Launcher
from tests.radios.stand_ins.air import Air, SampleClock
from tests.radios.stand_ins.iiod import Pluto
from tests.radios.stand_ins.rack import Rack


@pytest.fixture(scope="session")
def launcher():
    with closing(Launcher()) as launcher:
        yield launcher


@pytest.fixture(scope="session")
def compiled(tmp_path_factory, request):
    """Builds a library in a folder of its own, once for all of pytest's workers."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if hasattr(request.config, "workerinput") else root

    def build(source, *options):
        library = root / f"lib{Path(source).stem}" / "library.so"
        library.parent.mkdir(exist_ok=True)
        with (library.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not library.exists():
                command = ["c++", "-std=c++17", "-shared", "-fPIC", Path(__file__).parent / source]
                subprocess.run([*command, *options, "-o", library], check=True)
        return library

    return build


@pytest.fixture(scope="session")
def soapy_module(compiled, launcher):
    """Builds the stand-in, which is then SoapySDR's only module. The launcher loads meanwhile."""
    library = compiled("stand_ins/module.cpp", "-lSoapySDR")
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("SOAPY_SDR_PLUGIN_PATH", str(library.parent))
        from testbed.radios.drivers import load_soapy

        assert load_soapy().listModules() == (str(library),)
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
def bench(compiled, rack, tmp_path_factory, monkeypatch):
    """Emulated radios. Commands that are started from now on have the makers' own modules."""
    if not network.has_only_loopback():
        pytest.skip("UHD searches the network, and this user cannot make a network namespace")
    library = compiled("emulators/emulators.cpp", "-O1", "-fcx-limited-range")
    folder = tmp_path_factory.mktemp("bench")
    for image in ("usrp_b200_fw.hex", "usrp_b210_fpga.bin"):
        (folder / image).write_bytes(bytes(1000))
    monkeypatch.setenv("UHD_IMAGES_DIR", str(folder))
    monkeypatch.setenv("EMULATED_BENCH", str(folder))
    monkeypatch.setenv(EMULATORS_VARIABLE, str(library))
    for name in ("SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH"):
        monkeypatch.delenv(name)
    return Bench(folder)


@pytest.fixture
def start(launcher, tmp_path_factory, rack, new_pluto):
    """Keywords are settings, with an underscore for the dot. None leaves one out."""
    started = []

    def start_one(command, **changes):
        changes = {"live_address": "127.0.0.1:0"} | changes
        changes = {key: value for key, value in changes.items() if value is not None}
        sets = [f"--set={key.replace('_', '.', 1)}={value}" for key, value in changes.items()]
        started.append(Command(launcher, tmp_path_factory.mktemp("run"), command.split() + sets))
        return started[-1]

    yield start_one
    for command in started:
        command.kill()
