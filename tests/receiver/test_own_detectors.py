import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from testbed.errors import UserError
from testbed.receiver import register_detector
from testbed.waveform import FrameFormat
from tests.simulation import only, transmit

ROOT = Path(__file__).parents[2]
EXAMPLE = re.search(
    r"(?s)```python\n(# mine\.py.*?)```", (ROOT / "docs/detectors.md").read_text("utf-8")
)[1]
# 802.11a's table of levels, by the bits of one axis read as a binary number.
LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture(scope="module")
def link():
    return transmit(10, FrameFormat("16qam"), snr_db=13, delay_spread_ns=100)


def assert_like_lmmse(link, detector):
    for ours, theirs in zip(link.receive(), link.receive(detector=detector), strict=True):
        assert theirs.evm_db == pytest.approx(ours.evm_db, abs=0.01)
        assert abs(theirs.bit_errors - ours.bit_errors) <= 1 and ours.bit_errors
        assert theirs.crc_ok == ours.crc_ok


def test_the_manuals_example_from_a_file_is_lmmse(link, tmp_path):
    (tmp_path / "mine.py").write_text(EXAMPLE)
    assert_like_lmmse(link, f"{tmp_path / 'mine.py'}:plain")


def test_files_as_windows_saves_them(link, tmp_path):
    (tmp_path / "MINE.PY").write_text(EXAMPLE, "utf-8-sig", newline="\r\n")
    assert_like_lmmse(link, f"{tmp_path / 'MINE.PY'}:plain")
    (tmp_path / "wide.py").write_text(EXAMPLE, "utf-16")
    with pytest.raises(UserError, match="save the file as UTF-8"):
        link.receive(detector=f"{tmp_path / 'wide.py'}:plain")


def test_a_file_may_import_its_neighbour(link, tmp_path):
    (tmp_path / "my_neighbour.py").write_text(EXAMPLE)
    (tmp_path / "mine.py").write_text("from my_neighbour import plain")
    assert_like_lmmse(link, f"{tmp_path / 'mine.py'}:plain")


def test_a_module_may_be_in_the_working_folder(link, tmp_path, monkeypatch):
    (tmp_path / "my_lab").mkdir()
    (tmp_path / "my_lab" / "receivers.py").write_text(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    sys.path[:] = [folder for folder in sys.path if folder]
    assert_like_lmmse(link, "my_lab.receivers:plain")


def test_zf_is_the_pseudo_inverse(link):
    @register_detector
    def inverse(burst):
        weights = np.linalg.pinv(burst.channel[:, None] * burst.data_generator)
        y = burst.spectra * np.exp(-1j * burst.phases_rad)[:, None] - burst.channel * burst.known
        return y @ weights.T, burst.noise_variance * np.sum(abs(weights) ** 2, axis=1)

    plain, ours, lmmse = (link.receive(detector=name) for name in ("inverse", "zf", "lmmse"))
    assert [r.evm_db for r in ours] == pytest.approx([r.evm_db for r in plain], abs=0.02)
    assert [r.crc_ok for r in ours] == [r.crc_ok for r in plain]
    assert all(
        a.evm_db > b.evm_db for a, b in zip(only(ours, "uw"), only(lmmse, "uw"), strict=True)
    )


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("16qam", 13), ("64qam", 21)]
)
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_ratios_of_any_scale_decode_as_the_points_do(modulation, snr_db, scale):
    @register_detector
    def ratios(burst):
        points, variances = burst.lmmse_estimates()
        bits, axes = max(burst.bits_per_point // 2, 1), min(burst.bits_per_point, 2)
        levels = LEVELS[bits] / np.sqrt(axes * np.mean(np.square(LEVELS[bits])))
        llrs = []
        for part in (points.real, points.imag)[:axes]:
            distances = (part[..., None] - levels) ** 2 / variances[:, None]
            for bit in reversed(range(bits)):
                is_one = np.arange(len(levels)) >> bit & 1 == 1
                llrs.append(distances[..., is_one].min(-1) - distances[..., ~is_one].min(-1))
        return scale * np.stack(llrs, axis=-1)

    link = transmit(4, FrameFormat(modulation), snr_db=snr_db + 3, delay_spread_ns=100)
    ours, theirs = link.receive(), link.receive(detector="ratios")
    assert [r.bit_errors for r in theirs] == [r.bit_errors for r in ours]
    assert sum(r.bit_errors for r in theirs) > 100
    assert all(r.crc_ok and r.evm_db is None for r in theirs)


@pytest.mark.parametrize("variance", [1e6, np.inf])
def test_a_variance_for_each_point_reaches_the_decoder(variance):
    def spoiled(burst):
        points, variances = burst.lmmse_estimates()
        is_hit = np.add.outer(*map(np.arange, points.shape)) % 8 == 0
        return np.where(is_hit, -3 * points, points), variances, is_hit

    @register_detector
    def silent(burst):
        return spoiled(burst)[0], 1.0

    @register_detector
    def frank(burst):
        points, variances, is_hit = spoiled(burst)
        return points, np.where(is_hit, variance, variances)

    link = transmit(2, snr_db=20)
    assert [r.crc_ok for r in link.receive(detector="silent")] == [False] * 4
    assert [r.crc_ok for r in link.receive(detector="frank")] == [True] * 4


def test_it_gets_the_bursts_in_order_and_cannot_spoil_the_receivers_own(link):
    seen = []

    @register_detector
    def vandal(burst):
        result = burst.lmmse_estimates()
        seen.append((burst.waveform, burst.phases_rad.copy()))
        burst.channel[:] = burst.phases_rad[:] = burst.spectra[:] = 0
        return result

    records = link.receive(detector="vandal", workers=4)
    for (waveform, phases), record, plain in zip(seen, records, link.receive(), strict=True):
        assert waveform == record.waveform and record.bit_errors == plain.bit_errors
        np.testing.assert_array_equal(phases, record.cpe_rad["compensated"])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return None", r"returned NoneType: .* shape \(50, 32\) .* shape \(50, 32, 4\)"),
        ("return points", r"returned complex64 of shape \(50, 32\):"),
        ("return points.T, variances", r"complex64 of shape \(32, 50\)"),
        ("return points, variances[1:]", r"float64 of shape \(31,\)"),
        ("return points, -variances", "variances of 0 or more"),
        ("return points * np.nan, 1", "with NaN or infinity"),
        ("return np.full((50, 32, 4), np.nan)", "with NaN or infinity"),
        ("return np.ones((50, 32, 4), bool)", "returned bool"),
        ("return [[1], [1, 2], []]", "returned list"),
        ("raise SystemExit(3)", "mine failed: SystemExit: 3"),
        ("return (", "Cannot load the detector .*SyntaxError"),
    ],
)
def test_a_faulty_detector_is_named(link, tmp_path, body, message):
    head = "import numpy as np\ndef mine(burst):\n  points, variances = burst.lmmse_estimates()\n  "
    (tmp_path / "own.py").write_text(head + body)
    with pytest.raises(UserError, match=message):
        link.receive(detector=f"{tmp_path / 'own.py'}:mine")


def test_names_are_checked(link):
    for missing in ("absent.py:mine", "absent.module:mine"):
        with pytest.raises(UserError, match=r"Cannot load .*NotFoundError.*'absent.*\Z"):
            link.receive(detector=missing)
    with pytest.raises(UserError, match="Did you mean turbo"):
        link.receive(detector="trubo")
    with pytest.raises(UserError, match="'sic' is a built-in detector"):

        @register_detector
        def sic(burst):
            return burst.lmmse_estimates()


@pytest.mark.parametrize("stage", ["detector", "data_estimator"])
@pytest.mark.parametrize("last_line", ["", "mine(None)"])
def test_the_traceback_has_the_users_lines_alone(link, tmp_path, stage, last_line):
    path = tmp_path / "own.py"
    path.write_text(
        f"def inner():\n  return 1 / 0\ndef mine(burst):\n  return inner()\n{last_line}"
    )
    with pytest.raises(UserError, match="ZeroDivisionError") as caught:
        link.receive(**{stage: f"{path}:mine"})
    places = re.findall(r'File "(.*)", line (\d+)', str(caught.value))
    assert places == [(str(path), line) for line in "5" * bool(last_line) + "42"]
    assert "return 1 / 0" in str(caught.value)


def test_what_users_code_prints_stays_out_of_the_json(tmp_path):
    path = tmp_path / "loud.py"
    path.write_text(
        "print('loading')\n"
        "def points(burst):\n  print('detecting')\n  return burst.lmmse_estimates()\n"
        "def phases(burst):\n  print('estimating')\n  return burst.track.compensated()\n"
    )
    command = [sys.executable, "-m", "testbed", "analyze", "captures/simulated-example", "--json"]
    command += ["--set", f"receiver.detector={path}:points", "--estimators", f"{path}:phases"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout)
    assert done.stderr.count("detecting") == summary["uw"]["crc_ok"] + summary["cp"]["crc_ok"] > 0
    assert "loading" in done.stderr and "estimating" in done.stderr
