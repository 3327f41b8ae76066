"""The few LAPACK routines that NumPy does not offer.

SciPy's usual wrappers hold the interpreter's lock, so long calls go through `fortran`, which lets other threads run.
"""

import numpy as np

from vfcli.support.arrays import Complex, Index, Real, block_slices
from vfcli.support.fortran import call, can_call, wrappers
from vfcli.support.threads import parallel_map

# From about this many operations, a call is long enough for another thread to use the time.
LONG_CALL = 1e6
# A triangular solve is shared out in blocks of this many columns.
SOLVED_AT_ONCE = 192


def try_cholesky(matrix: Real) -> Real | None:
    """The upper factor from a symmetric matrix's lower half, or None if it is not positive definite. It may be lost."""
    size = len(matrix)
    if size**3 / 3 < LONG_CALL or not can_call():
        upper, failed = wrappers("lapack").dpotrf(matrix.T, overwrite_a=True)
        return None if failed else upper
    lower, status = np.require(matrix, float, ["C", "W"]), np.zeros(1, np.intc)
    call("lapack", "dpotrf", b"U", size, lower, size, status)
    # The other half still holds the matrix.
    call("lapack", "dlaset", b"L", size - 1, size - 1, np.zeros(1), np.zeros(1), lower[:, 1:], size)
    return None if status[0] else lower.T


def solve_upper(upper: Real, right: Real, *, transposed: bool = False) -> Real:
    """R⁻¹ right, or R⁻ᵀ right."""
    columns = right.reshape(len(right), -1)
    size, count = columns.shape
    if size * columns.size < LONG_CALL or not can_call():
        return wrappers("blas").dtrsm(1.0, upper, columns.T, side=1, trans_a=not transposed).T.reshape(right.shape)
    factor, solved = np.asfortranarray(upper, float), np.array(columns, float, order="C")

    def solve(part: slice) -> None:
        # To Fortran the solution's rows are columns, so it solves from the right.
        flags = b"R", b"U", b"N" if transposed else b"T", b"N"
        call("blas", "dtrsm", *flags, part.stop - part.start, size, np.ones(1), factor, size, solved[:, part], count)

    parallel_map(solve, block_slices(count, 1, -(-count // max(1, round(count / SOLVED_AT_ONCE)))))
    return solved.reshape(right.shape)


def solve_factored(upper: Real, right: Real) -> Real:
    """(RᵀR)⁻¹ right."""
    return wrappers("lapack").dpotrs(upper, right)[0]


def invert_upper(upper: Real) -> Real:
    if len(upper) ** 3 / 3 < LONG_CALL or not can_call():
        return wrappers("lapack").dtrtri(upper)[0]
    inverse = np.array(upper, float, order="F")
    call("lapack", "dtrtri", b"U", b"N", len(upper), inverse, len(upper), np.zeros(1, np.intc))
    return inverse


def thin_qr(tall: Real) -> tuple[Real, Real]:
    """Q and R of a matrix with no fewer rows than columns. The matrix is lost."""
    lapack, columns = wrappers("lapack"), tall.shape[1]
    packed, scales, *_ = lapack.dgeqrf(tall, lwork=64 * columns, overwrite_a=True)
    upper = np.asfortranarray(np.triu(packed[:columns]))
    return lapack.dorgqr(packed, scales, lwork=64 * columns, overwrite_a=True)[0], upper


def independent_columns(wide: Complex) -> Index:
    """As many as there are rows, well conditioned, by QR with pivoting."""
    return np.sort(wrappers("lapack").zgeqp3(wide)[1][: len(wide)] - 1)


def qr_triangle(matrix: Real) -> Real:
    """The square R of a QR decomposition."""
    upper = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.vstack([upper, np.zeros((matrix.shape[1] - len(upper), matrix.shape[1]))])


def squared_gains(matrices: Complex, *, vectors: bool) -> tuple[Real, Complex]:
    """The eigenvalues of each SᴴS, rising, and if asked its eigenvectors. The precision is that of the matrices.

    NumPy would work in double precision whatever it is given, form both halves of the product, and hold the lock.
    """
    if not can_call():
        squares, directions = np.linalg.eigh(matrices.conj().swapaxes(1, 2) @ matrices)
        return squares, directions if vectors else directions[:0]
    matrices, size = np.ascontiguousarray(matrices), matrices.shape[-1]
    kind, real = {"F": ("c", np.float32), "D": ("z", np.float64)}[matrices.dtype.char]
    values, products = np.empty(matrices.shape[:2], real), np.zeros_like(matrices)
    room = 2 * size * (size + 40) + 1
    work = (
        np.empty(room, matrices.dtype),
        room,
        np.empty(room, real),
        room,
        np.empty(5 * size + 3, np.intc),
        5 * size + 3,
    )
    one, zero, status = np.ones(1, real), np.zeros(1, real), np.zeros(1, np.intc)
    for matrix, product, own in zip(matrices, products, values):
        # Fortran sees Sᵀ, so it finds the conjugates of the product and its vectors, and writes those as rows.
        call("blas", f"{kind}herk", b"L", b"N", size, size, one, matrix, size, zero, product, size)
        call("lapack", f"{kind}heevd", b"V" if vectors else b"N", b"L", size, product, size, own, *work, status)
        if status[0]:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, products.conj().swapaxes(1, 2) if vectors else products[:0]
