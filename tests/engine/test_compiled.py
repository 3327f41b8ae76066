"""Each compiled kernel gives what its NumPy twin does, and the tiled basis what the whole one does."""

import numpy as np
import pytest

import vfcli
from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_basis, sort_poles
from vfcli.engine.least_squares.gram import CauchyProducts
from vfcli.engine.least_squares.products import Rows, TiledRows
from vfcli.support import kernels

pytestmark = pytest.mark.skipif(not kernels.compiled(), reason="vfit was installed without a C compiler")


@pytest.fixture
def both_ways(monkeypatch):
    def run(work):
        compiled = work()
        try:
            with monkeypatch.context() as patch:
                patch.setenv("VFIT_NO_KERNELS", "1")
                kernels.compiled.cache_clear()
                assert kernels.compiled() is None
                return zip(compiled, work())
        finally:
            kernels.compiled.cache_clear()

    return run


def random_poles(rng, pairs, real):
    centres = 10 ** rng.uniform(-6, 1, pairs)
    return sort_poles(np.append(centres * (1j - 10 ** rng.uniform(-7, 0, pairs)), -(10 ** rng.uniform(-6, 6, real))))


def close(one, other, axis=None):
    return (abs(one - other) <= 1e-13 * abs(other).max(axis=axis, keepdims=True)).all()


@pytest.mark.parametrize(("pairs", "real"), [(0, 3), (1, 0), (5, 2), (37, 1)])
def test_the_basis_its_products_and_a_models_response(both_ways, pairs, real):
    rng = np.random.default_rng(pairs)
    poles, omega = random_poles(rng, pairs, real), np.append(0, 10 ** rng.uniform(-7, 4, 101))
    moments, slopes = rng.normal(size=(2, 2 * pairs + real))
    residues = rng.normal(size=len(poles)) + 1j * rng.normal(size=len(poles)) * (poles.imag > 0)
    model = vfcli.Model(poles, residues[:, None, None], [[0.5]], [[1e-3]])

    def work():
        rows, products = build_basis(omega, poles, Terms(True, True)), CauchyProducts(poles)
        # The Gram matrix is written into a corner of a larger one.
        gram = np.zeros((len(moments) + 2,) * 2)
        products.gram(moments, out=gram[:-2, :-2])
        response = model(omega / (2 * np.pi))[:, 0]
        return rows, derivative_basis(rows, poles), gram, *products.with_derivatives(moments, slopes), response

    for compiled, plain in both_ways(work):
        assert close(compiled, plain, axis=1)


@pytest.mark.parametrize("side", [1, 2, 3, 8, kernels.MOST_SIDE])
@pytest.mark.parametrize("kind", ["complex", "real", "nearly lossless", "rank one", "zero", "huge"])
def test_hermitian_eigenproblems(side, kind):
    rng = np.random.default_rng(side)
    matrices = rng.normal(size=(13, side, side)) + 1j * rng.normal(size=(13, side, side))
    product = matrices @ matrices.conj().swapaxes(1, 2)
    matrices = {
        "complex": matrices + matrices.conj().swapaxes(1, 2),
        "real": product.real,
        "nearly lossless": np.eye(side) - 1e-11 * product,
        "rank one": matrices[:, :, :1] @ matrices[:, :, :1].conj().swapaxes(1, 2),
        "zero": 0 * product,
        "huge": product * 10.0 ** rng.uniform(-200, 200, (13, 1, 1)),
    }[kind]
    values, vectors = kernels.hermitian_eigen(matrices, vectors=True)
    assert close(values, np.linalg.eigvalsh(matrices), axis=1) and vectors.dtype == matrices.dtype
    assert np.array_equal(values, kernels.hermitian_values(matrices))
    assert close(vectors * values[:, None], matrices @ vectors, axis=(1, 2))
    assert np.allclose(vectors.conj().swapaxes(1, 2) @ vectors, np.eye(side), atol=1e-13)


def test_a_matrix_of_nan_is_left_to_lapack():
    with pytest.raises(np.linalg.LinAlgError):
        kernels.hermitian_eigen(np.full((8, 3, 3), np.nan), vectors=True)


@pytest.mark.parametrize(("real", "terms"), [(0, Terms(False)), (2, Terms(True, True))])
def test_tiles_give_the_products_of_the_whole_basis(real, terms):
    rng = np.random.default_rng(real)
    poles, omega = random_poles(rng, 150, real), np.sort(10 ** rng.uniform(-7, 2, 4000))
    signals = rng.normal(size=(3, len(omega))) + 1j * rng.normal(size=(3, len(omega)))
    whole, tiled = Rows(omega, poles, terms), TiledRows(omega, poles, terms)
    unknowns, sizes = rng.normal(size=(len(whole), 3)), abs(whole.whole).sum(axis=1, keepdims=True)
    assert (abs(tiled.products(signals) - whole.products(signals)) < 1e-13 * sizes).all()
    assert (abs(tiled.combine(unknowns) - whole.combine(unknowns)) < 1e-13 * abs(whole.whole).sum(axis=0)).all()
    sizes = abs(derivative_basis(whole.whole, poles)).sum(axis=1, keepdims=True)
    assert (abs(tiled.derivative_products(signals) - whole.derivative_products(signals)) < 1e-12 * sizes).all()
    assert "whole" not in vars(tiled)
