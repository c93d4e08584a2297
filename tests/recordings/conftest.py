import json
import resource
from contextlib import contextmanager

import numpy as np
import pytest

NAME = "wifi_18mbps.cs16"


@pytest.fixture(scope="session")
def real(shared):
    """A real recording with full scale 1."""
    return np.fromfile(shared / "recordings" / NAME, "<i2").astype(float).view(complex) / 32768


@pytest.fixture(scope="session")
def packets(shared):
    return json.loads((shared / "recordings/expected.json").read_text())[NAME]


@contextmanager
def _room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def room_for():
    """`with room_for(size)`, the disk is full when a file has that size."""
    return _room_for
