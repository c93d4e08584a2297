import json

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
