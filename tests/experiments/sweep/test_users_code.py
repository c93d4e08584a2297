"""A sweep runs the code that is on disk, afresh for each block."""

import sys
from pathlib import Path

import numpy as np
import pytest

from testbed.config import load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep

AT_LOAD = "import helper\ndef mine(burst):\n    return burst.track.phases_rad + helper.BIAS\n"
AT_CALL = "def mine(burst):\n    import helper\n    return burst.track.phases_rad + helper.BIAS\n"
FROM_WEIGHTS = "import numpy\nBIAS = numpy.load('weights.npy')\n"
WITH_STATE = """
calls = []
open("log.txt", "a").write("loaded")
open("log.txt").read()

def mine(burst):
    calls.append(0)
    return burst.track.phases_rad + 0.01 * len(calls)
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def biases(vary, estimator=None, workers=1, force=False):
    settings = with_changes(load_settings("loopback"), {"receiver.estimators": "pilot"})
    if estimator:
        settings = with_changes(settings, {"receiver.estimators": ["pilot", estimator]})
    plan = plan_sweep(settings, [vary], frames=5)
    points = run_sweep(plan, Path("out"), workers, force=force, with_report=False)["points"]
    found = [point["cp"]["cpe_bias_rad"] for point in points]
    return [round(x["mine"] - x.get("pilot", 0), 1 + ("pilot" in x)) for x in found]


@pytest.mark.parametrize("code", [AT_LOAD, AT_CALL])
def test_each_folder_has_its_own_helper(code):
    for folder, bias in (("a", 0.2), ("b", 0.4)):
        Path(folder).mkdir()
        Path(folder, "m.py").write_text(code)
        Path(folder, "helper.py").write_text(f"BIAS = {bias}")
    assert biases("estimators=a/m.py:mine,b/m.py:mine") == [0.2, 0.4]
    assert "helper" not in sys.modules


@pytest.mark.parametrize("estimator", ["m.py:mine", "m:mine", "m.PY:mine"])
@pytest.mark.parametrize("changed", ["code", "helper", "weights"])
def test_an_edit_stops_a_resume_and_is_then_used(estimator, changed):
    code = Path("m.PY" if "PY" in estimator else "m.py")
    code.write_text(AT_LOAD)
    Path("helper.py").write_text(FROM_WEIGHTS)
    np.save("weights.npy", 0.2)
    assert biases("snr=30", estimator) == biases("snr=30", estimator) == [0.2]
    if changed == "code":
        code.write_text(AT_LOAD.replace("+ helper.BIAS", "- helper.BIAS"))
    elif changed == "helper":
        Path("helper.py").write_text(FROM_WEIGHTS.replace("= n", "=-n"))
    else:
        np.save("weights.npy", -0.2)
    with pytest.raises(UserError, match="--force"):
        biases("snr=30", estimator)
    assert biases("snr=30", estimator, force=True) == [-0.2]


@pytest.mark.parametrize("workers", [1, 2])
def test_state_does_not_carry_from_point_to_point(workers):
    Path("m.py").write_text(WITH_STATE)
    first, *others = biases("snr=30,31,32", "m.py:mine", workers)
    assert first > 0 and others == [first, first]
