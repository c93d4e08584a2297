import re
from types import FunctionType

import numpy as np
import pytest

from testbed.kernels import jit
from testbed.kernels.dft import FORWARD, INVERSE, plan_dft, transform
from testbed.kernels.grid import adjoint_product, empty_grid, from_grid, row_totals, to_grid
from testbed.kernels.phase import angle, phasor
from testbed.receiver.sync.detect import window_correlations
from tests.simulation import complex_noise


@pytest.mark.parametrize(("order", "plain"), [(FORWARD, np.fft.fft), (INVERSE, np.fft.ifft)])
@pytest.mark.parametrize("size", [32, 45, 64, 80, 97, 128, 250, 256])
def test_transform_is_the_dft(order, plain, size):
    columns = complex_noise(16 * size).reshape(16, size)
    result = empty_grid(1, size)
    transform(plan_dft(size), to_grid(columns), result, 0, order)
    expected = plain(columns, norm="ortho") * size**0.5
    np.testing.assert_allclose(from_grid(result, 16), expected, atol=2e-5)


@pytest.mark.parametrize("real_sides", [0, 1, 2])
def test_adjoint_product(real_sides):
    left, right = complex_noise(48 * 32).reshape(48, 32), complex_noise(48 * 21, 1).reshape(48, 21)
    left, right = left.real if real_sides else left, right.real if real_sides == 2 else right
    product = from_grid(adjoint_product(to_grid(left.T), to_grid(right.T), real_sides), 21)
    np.testing.assert_allclose(product.T, left.conj().T @ right, atol=2e-5)


@pytest.mark.parametrize("count", [1, 16, 37])
def test_row_totals(count):
    columns, totals = complex_noise(16 * 48).reshape(16, 48), np.empty(48, np.complex64)
    row_totals(to_grid(columns), count, totals)
    np.testing.assert_allclose(totals[:count], columns.sum(axis=0)[:count], atol=1e-5)


def test_polynomial_phasor_and_angle():
    phases = np.concatenate([np.linspace(-4, 4, 2001), [1e5, -1e5]])
    turns = np.exp(1j * phases)
    np.testing.assert_allclose([phasor(phase) for phase in phases], turns, atol=1e-7, rtol=0)
    np.testing.assert_allclose(
        [angle(3 * turn) for turn in turns], np.angle(turns), atol=1e-7, rtol=0
    )
    assert angle(0j) == 0


def test_cache_key_follows_what_a_module_imports(tmp_path, monkeypatch):
    def digest(package, inner, unrelated):
        package.mkdir()
        (package / "outer.py").write_text("from testbed.middle import A\n")
        (package / "middle.py").write_text("from testbed.inner import A\n")
        (package / "inner.py").write_text(inner)
        (package / "unrelated.py").write_text(unrelated)
        monkeypatch.setattr(jit, "_PACKAGE", package)
        return jit.source_digest(package / "outer.py")

    original = digest(tmp_path / "a", "A = 1", "")
    assert digest(tmp_path / "b", "A = 1", "B = 2") == original
    assert digest(tmp_path / "c", "A = 2", "") != original


def test_cache_moves_on_from_an_install_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("in the way, even of root")
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert jit.cache_folder.__wrapped__() == tmp_path / "cache" / "uwofdm"


def test_kernels_are_vector_code_that_rounds_alike_in_every_caller():
    """Given leave to fuse or reorder, LLVM does so differently in fresh and in cached code."""
    source = window_correlations.py_func
    uncached = FunctionType(source.__code__.replace(co_filename="<none>"), source.__globals__)
    compiled = jit.kernel(uncached)
    compiled(complex_noise(400), 0, 4)
    lines = compiled.inspect_llvm(compiled.signatures[0]).splitlines()
    assert any("fmul" in line and "<16 x float>" in line for line in lines)
    loose = [line for line in lines if re.search(r" (fast|contract|reassoc) ", line)]
    assert [line for line in loose if not re.search(r"vector\.reduce|%bin\.rdx", line)] == []
