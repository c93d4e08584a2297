import os
from pathlib import Path

import pytest

from tests import network

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# This hides the makers' SoapySDR modules. Only the tests that emulate their devices show them.
os.environ["SOAPY_SDR_ROOT"] = os.devnull
os.environ.pop("SOAPY_SDR_PLUGIN_PATH", None)
network.leave()

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with the real recordings and the paper's values, which are not distributed."""
    folder = Path(os.environ.get("UWOFDM_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        pytest.skip(f"{folder} is missing; set UWOFDM_SHARED to where the reference data is")
    return folder


def pytest_ignore_collect(collection_path, config):
    """Importing every other test file would add seconds to `pytest -m radio`."""
    if config.option.markexpr == "radio" and collection_path.match("test_*.py"):
        return "mark.radio" not in collection_path.read_text(encoding="utf-8") or None
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a missing driver or recording must not pass for success."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report


@pytest.fixture
def taken(monkeypatch):
    """Has an entry for each block whose records came from a worker."""
    from testbed.parallel import team

    blocks, received = [], team.Received
    monkeypatch.setattr(team, "Received", lambda *x: blocks.append(x) or received(*x))
    return blocks
