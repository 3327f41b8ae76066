"""One response with a given number of zeros.

Far above its poles, H = d + Σ mₖ / s^(k+1) with mₖ = Σ r pᵏ. Each zero fewer makes one more of d, m₀, m₁, ... vanish,
which is linear in the residues. The poles are then moved to the least squares under those conditions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.basis import order_of, pair_count, to_complex, to_unknowns
from vfcli.support.arrays import Complex, Real

Design = Callable[[Complex], Real]
"""From poles to (equations, unknowns): the residues' in the order of a basis, then d, and then any others."""


class FewZeros(NamedTuple):
    """`slopes` are the fit's by the poles, with the other unknowns following."""

    poles: Complex
    residues: Complex
    d: float
    slopes: Real
    residual: Real


def fit_with_zeros(design: Design, wanted: Real, first: Complex, zeros: int) -> FewZeros:
    from scipy.optimize import least_squares

    order, count, pairs = order_of(first), len(first), pair_count(first)

    def poles_of(logs: Real) -> Complex:
        return to_complex(signs * np.exp(np.clip(logs, -60, 60)), first)

    def solve(poles: Complex) -> tuple[Real, Real]:
        columns = design(poles)
        sizes = np.linalg.norm(columns, axis=0) + 1e-150
        conditions = np.zeros((order - zeros, len(sizes)))
        conditions[:1, order] = 1
        for power, row in enumerate(conditions[1:]):
            row[:order] = to_unknowns(poles.conj() ** power, poles)
        free = np.linalg.qr((conditions / sizes).T, mode="complete")[0][:, len(conditions) :] / sizes[:, None]
        unknowns = free @ np.linalg.lstsq(columns @ free, wanted)[0]
        return unknowns, columns @ unknowns - wanted

    signs = np.append(np.where(first.real > 0, 1.0, -1.0), np.ones(pairs))
    start = np.log(abs(to_unknowns(first, first)) + 1e-20)
    found = least_squares(lambda logs: solve(poles_of(logs))[1], start, jac="3-point", gtol=None, max_nfev=100)
    unknowns = solve(poles := poles_of(found.x))[0]
    residues = to_complex(unknowns, poles) * np.where(np.arange(count) < pairs, 1, 2)
    return FewZeros(
        poles, residues, float(unknowns[order]) * (zeros == order), found.jac / to_unknowns(poles, poles), -found.fun
    )
