"""The reference waveforms and the order of the bursts, against a model written apart."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.errors import SettingError
from testbed.waveform import Custom, FrameFormat, kinds, make_frame
from testbed.waveform.header import pack_header
from tests.plain_wifi import DATA_SUBCARRIERS

DFT = np.exp(-2j * np.pi * np.outer(range(48), range(48)) / 48) / np.sqrt(48)
UNITARY = np.linalg.qr(np.random.default_rng(1).standard_normal((48, 96)).view(complex))[0]


def reference_burst(**options):
    frame = make_frame(FrameFormat("16qam", **options), 6)
    return frame.samples[frame.cp]


@pytest.mark.parametrize(
    ("reference", "matrix"), [("dft-spread", DFT), (Custom.of(UNITARY), UNITARY)]
)
def test_a_precoder_changes_only_the_data_subcarriers(reference, matrix):
    plain, precoded = reference_burst(), reference_burst(reference=reference)
    assert np.array_equal(plain[:400], precoded[:400])
    symbols = precoded[400:].reshape(50, 80)
    assert symbols[:, :16] == pytest.approx(symbols[:, -16:], abs=1e-6)
    expected = np.fft.fft(plain[400:].reshape(50, 80)[:, 16:])
    expected[:, DATA_SUBCARRIERS] = expected[:, DATA_SUBCARRIERS] @ matrix.T
    assert np.fft.fft(symbols[:, 16:]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (DFT * np.sqrt(48), "by up to 47, .* Divide it by 6.928"),
        (DFT + 0.01 * np.eye(48), "not unitary.* by up to 0.00.* orthonormal"),
        (np.zeros((48, 48)), "by up to 1,"),
        (DFT[:40], "is 40x48: it must be 48x48"),
        (DFT * np.nan, "finite"),
    ],
)
def test_a_matrix_that_is_not_unitary_is_refused(matrix, message):
    with pytest.raises(SettingError, match=message):
        FrameFormat(reference=Custom.of(matrix))


def test_odd_frames_start_with_the_reference_if_the_order_alternates():
    frames = [make_frame(FrameFormat(order="alternate"), n) for n in range(4)]
    assert ["".join(frame.bursts) for frame in frames] == ["uwcp", "cpuw"] * 2
    usual = make_frame(FrameFormat(), 1)
    assert np.array_equal(frames[1].samples[frames[1].cp], usual.samples[usual.cp])
    assert len(frames[1].samples) == len(usual.samples)


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"numerology": "equal-rate"}, 2),
        ({"reference": "dft-spread"}, 3),
        ({"order": "alternate"}, 3),
    ],
)
def test_a_frame_has_the_lowest_format_that_can_express_it(options, version):
    assert pack_header(FrameFormat(**options), 0) >> 12 & 0xF == version


def test_only_the_waveforms_know_their_names():
    """Other code takes a role from `roles.py`, or asks a waveform or a scheme for a property."""
    package = Path(testbed.__file__).parent
    own = [package / "waveform/kinds", package / "waveform/roles.py", package / "experiments/paper"]
    waveforms = [kinds.subject(), *kinds.references().values()]
    names = {text for x in waveforms for text in (x.name, x.title, x.short_title)} - {"custom"}
    found = []
    for path in package.rglob("*.py"):
        if any(path.is_relative_to(x) for x in own):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare | ast.MatchValue):
                texts = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                is_named = bool(texts & names)
            else:
                is_named = isinstance(node, ast.Constant) and node.value in ("uw", "cp")
            found += [f"{path.relative_to(package)}:{node.lineno}"] if is_named else []
    assert not found


NEW_KIND = """
import numpy as np
from testbed.waveform.kinds.cp_ofdm import CpOfdm

class Pairs(CpOfdm):
    name, title, short_title, header_code = "pairs", "Paired OFDM", "Paired", 9

    def precoder(self, frame_format):
        return np.kron([[1, 1], [1, -1]], np.eye(24)) / 2**0.5

WAVEFORM = Pairs()
"""
USE_OF_IT = """
import sys
from testbed.waveform import kinds
kinds.__path__.append(sys.argv[1])
from testbed.receiver import Summary
from testbed.waveform import FrameFormat
from tests.simulation import transmit
summary = Summary()
summary.add(transmit(5, FrameFormat(reference="pairs"), snr_db=20).receive(detector="turbo"))
print(summary.to_json()["cp"]["title"], summary.to_json()["cp"]["crc_ok"])
"""


def test_a_new_reference_is_one_file(tmp_path):
    (tmp_path / "pairs.py").write_text(NEW_KIND)
    command = [sys.executable, "-c", USE_OF_IT, str(tmp_path)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.stdout == "Paired OFDM 5\n", done.stderr
