import re
from pathlib import Path

import numpy as np
import pytest

from testbed.errors import UserError
from testbed.receiver import register_estimator
from testbed.receiver.phase.estimators import compensated
from tests.simulation import transmit

MANUAL = Path(__file__).parents[2] / "docs" / "receiver.md"


@pytest.fixture(scope="module")
def link():
    return transmit(20, snr_db=30, delay_spread_ns=100)


def test_the_manuals_example_runs_from_a_file_and_detects_data(link, tmp_path):
    source = re.search(r"```python\n(# smooth\.py.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    (tmp_path / "smooth.py").write_text(source)
    name = f"{tmp_path / 'smooth.py'}:smooth"
    records = link.receive(residual_cfo=0.1, estimators=("compensated", name), data_estimator=name)
    plain, own = (
        np.mean([r.cpe_mae_rad[key] for r in records]) for key in ("compensated", "smooth")
    )
    assert own < plain / 2
    assert len(records) == 40 and all(record.crc_ok for record in records)


def test_the_observation_holds_the_model_that_it_documents(link):
    residuals = []

    @register_estimator
    def rebuild(burst):
        data = np.linalg.pinv(burst.channel[:, None] * burst.data_generator)
        phases = burst.track.phases_rad - burst.track.intercept_rad
        decided = burst.decided_spectra(phases)
        spanned = (decided - burst.channel * burst.known) @ data.T
        np.testing.assert_allclose(abs(spanned), 1, atol=1e-3)
        phases = np.angle(np.sum(burst.spectra * decided.conj(), axis=1))
        error = (burst.spectra * np.exp(-1j * phases)[:, None] - decided)[:, burst.channel != 0]
        residuals.append(np.mean(abs(error) ** 2) / burst.noise_variance)
        burst.channel[:] = 0  # must not reach the receiver
        return phases

    assert all(record.crc_ok for record in link.receive(estimators=("rebuild",)))
    assert 1 < np.median(residuals) < 1.5


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def mine(burst): return 1 / 0", "mine failed: ZeroDivisionError"),
        ("def mine(burst): return [0.0]", "50 finite real phases"),
        ("def mine(burst): return burst.spectra[:, 7]", "50 finite real phases"),
        ("def other(burst): pass", "no function 'mine'"),
        ("def mine(", "Cannot load .*SyntaxError"),
    ],
)
def test_a_faulty_estimator_is_named(link, tmp_path, source, message):
    (tmp_path / "own.py").write_text(source)
    with pytest.raises(UserError, match=message):
        link.receive(estimators=(f"{tmp_path / 'own.py'}:mine",))


def test_an_unknown_name_gets_the_nearest(link):
    with pytest.raises(UserError, match="Did you mean redundancy"):
        link.receive(estimators=("redundant",))


def test_the_compiled_chain_gives_what_the_estimator_functions_give(link):
    @register_estimator
    def in_python(burst):
        return compensated(burst)

    for ours, theirs in zip(
        link.receive(residual_cfo=0.1),
        link.receive(residual_cfo=0.1, estimators=("in_python",), data_estimator="in_python"),
        strict=True,
    ):
        np.testing.assert_allclose(
            theirs.cpe_rad["in_python"], ours.cpe_rad["compensated"], atol=1e-12
        )
        assert (theirs.bit_errors, theirs.evm_db) == (ours.bit_errors, pytest.approx(ours.evm_db))


def test_uncompensated_pilots_spoil_only_the_uw_data(link):
    plain, spoiled = (link.receive(data_estimator=name) for name in ("compensated", "pilot"))
    losses_db = [after.evm_db - before.evm_db for before, after in zip(plain, spoiled, strict=True)]
    assert np.mean(losses_db[::2]) > 2 and not any(losses_db[1::2])
