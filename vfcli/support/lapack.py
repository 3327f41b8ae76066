"""The few LAPACK routines that NumPy does not offer.

`import scipy.linalg` takes longer than a small fit. So SciPy's compiled wrappers are loaded alone, on first use. If
a SciPy release moves them, the public modules are imported instead.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from typing import Any

import numpy as np

from vfcli.support.arrays import Complex, Real


@cache
def wrappers(library: str) -> Any:
    """`scipy.linalg.blas` or `scipy.linalg.lapack`, or the compiled module behind it."""
    import scipy

    spec = PathFinder.find_spec(f"scipy.linalg._f{library}", [f"{folder}/linalg" for folder in scipy.__path__])
    if spec and spec.loader and "scipy.linalg" not in sys.modules:
        try:
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            return module
        except ImportError:
            pass
    return import_module(f"scipy.linalg.{library}")


def try_cholesky(matrix: Real) -> Real | None:
    """The upper factor of a symmetric matrix, written over it; or None if it is not positive definite."""
    upper, failed = wrappers("lapack").dpotrf(matrix.T, overwrite_a=True)
    return None if failed else upper


def solve_upper(upper: Real, right: Real, *, transposed: bool = False) -> Real:
    """R⁻¹ right, or R⁻ᵀ right."""
    columns = right.reshape(len(right), -1)
    solved = wrappers("blas").dtrsm(1.0, upper, columns.T, side=1, trans_a=not transposed).T
    return solved.reshape(right.shape)


def solve_factored(upper: Real, right: Real) -> Real:
    """(RᵀR)⁻¹ right."""
    return wrappers("lapack").dpotrs(upper, right)[0]


def invert_upper(upper: Real) -> Real:
    return wrappers("lapack").dtrtri(upper)[0]


def thin_qr(tall: Real) -> tuple[Real, Real]:
    """Q and R of a matrix with no fewer rows than columns. The matrix is lost."""
    lapack, columns = wrappers("lapack"), tall.shape[1]
    packed, scales, *_ = lapack.dgeqrf(tall, lwork=64 * columns, overwrite_a=True)
    upper = np.asfortranarray(np.triu(packed[:columns]))
    return lapack.dorgqr(packed, scales, lwork=64 * columns, overwrite_a=True)[0], upper


def qr_triangle(matrix: Real) -> Real:
    """The square R of a QR decomposition."""
    upper = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.vstack([upper, np.zeros((matrix.shape[1] - len(upper), matrix.shape[1]))])


def single_eigh(matrices: Complex) -> tuple[Real, Complex]:
    """NumPy would work in double precision whatever it is given."""
    values, vectors, _ = zip(*map(wrappers("lapack").cheevd, matrices))
    return np.array(values), np.array(vectors)
