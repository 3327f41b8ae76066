"""Least squares under linear bounds.

`solve_nonnegative` is an active-set method that frees and fixes many unknowns at a time, for as long as that lowers the
objective. SciPy's `nnls` takes no start, and its package takes longer to load than a small fit takes.
Source: C. L. Lawson and R. J. Hanson, "Solving Least Squares Problems", chapter 23.
"""

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.support.arrays import Index, Real
from vfcli.support.lapack import solve_factored

# On Q's unit diagonal. It decides between columns that are nearly equal.
RIDGE = 1e-13
# A slope under this share of the first one is taken as zero.
FLAT = 1e-3


def solve_nonnegative(gram: Real, right: Real, start: Real) -> Real:
    """The least ½ xᵀ Q x − bᵀ x over x ≥ 0. Q has a unit diagonal. Only the nonzero places of `start` matter."""

    def solve_on(free: Index) -> Real:
        x = np.zeros(len(right))
        if len(at := np.flatnonzero(free)):
            x[at] = solve_factored(cholesky(gram[at[:, None], at], np.ones(len(at)), RIDGE), right[at])
        return x

    x, flat, most = solve_on(start > 0), None, len(right)
    while (x < 0).any():
        x = solve_on(x > 0)
    for _ in range(3 * len(right)):
        slope = np.where(x > 0, 0.0, right - gram @ x)
        flat = flat or FLAT * min(slope.max(), np.sqrt(abs(right @ x)) or np.inf)
        wanted = np.flatnonzero(slope > max(flat, 0))
        if not len(wanted):
            break
        free = x > 0
        free[wanted[np.argsort(-slope[wanted], kind="stable")[:most]]] = True
        trial = first = solve_on(free)
        while (trial < 0).any():
            trial = solve_on(trial > 0)
        # At an optimum over the free unknowns, the objective is −½ bᵀ x.
        if right @ trial <= right @ x:
            trial, near = first, x
            while (blocked := trial < 0).any():
                shares = np.where(blocked, near / np.where(blocked, near - trial, 1), np.inf)
                near = near + shares.min() * (trial - near)
                free &= shares > shares.min()
                trial = solve_on(free)
        if right @ trial > right @ x:
            x = trial
        elif most == 1:
            break
        else:
            most = 1
    return x


def shortest_within(columns: Real, least: Real) -> tuple[Real, Index] | None:
    """The shortest y with columnsᵀ y ≥ least, and which bounds it lies on. None if there is none."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(columns, axis=0) + 1e-300
    far = max(float((least / lengths).max()), 1e-300)
    matrix = np.vstack([columns, least / far]) / lengths
    # Bounds that hold by far would only spoil the scaling.
    matrix[-1] = np.maximum(matrix[-1], -1e6)
    span = np.linalg.qr(matrix[:-1], mode="r") if len(columns) > len(least) else matrix[:-1]
    try:
        pulls = nnls(np.vstack([span, matrix[-1]]), np.append(np.zeros(len(span)), 1.0), maxiter=30 * len(least))[0]
    except (RuntimeError, ValueError):
        return None
    rest = matrix @ pulls
    return (far * rest[:-1] / (1 - rest[-1]), pulls > 0) if rest[-1] < 1 - 1e-14 else None
