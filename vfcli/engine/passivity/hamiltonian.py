"""The frequencies at which a model touches its passivity limit, from an eigenvalue problem.

With H = C (sI − A)⁻¹ B + D, a singular value equals γ at s = jω exactly when

    s x = A x + B u,    s z = −Aᵀ z − Cᵀ v,    C x + D u = γ v,    Bᵀ z + Dᵀ v = γ u

has a solution. For Y and Z, v = u and the last two become C x + Bᵀ z + (D + Dᵀ + 2γ) u = 0. Eliminating u and v
gives the Hamiltonian matrix, but needs D off the limit, where lossless and enforced models put it. So the
pencil is shifted and inverted instead. This is the full-size test: it holds without reciprocity.
Source: S. Boyd, V. Balakrishnan and P. Kabamba, "A bisection method for computing the H∞ norm of a transfer
matrix and related problems", 1989.
"""

import numpy as np

from vfcli.models.protocol import Response
from vfcli.support.arrays import Real

# The largest 2 N P whose eigenvalues are worth their time, about a second.
AFFORDABLE_SIZE = 1000
# Rounding pushes imaginary eigenvalues off the axis. A false crossing costs only a sample.
NEARLY_IMAGINARY = 1e-3


def affordable(model: Response) -> bool:
    """With delays there is no such eigenvalue problem."""
    return not len(model.delays) and 2 * (model.order + 1) * model.shape[0] <= AFFORDABLE_SIZE


def is_slow(model: Response) -> bool:
    return 2 * (model.order + 1) * model.shape[0] > AFFORDABLE_SIZE / 3


def crossings(model: Response, excess: float) -> Real:
    """Frequencies in Hz that include all those where some excess equals `excess`."""
    a, b, c = model.realise().dense()
    if not len(a):
        return np.empty(0)
    unit = float(np.sqrt(abs(model.poles).min() * abs(model.poles).max()))
    size = 1.0 if model.parameter == "S" else float(abs(model(unit / (2 * np.pi))).max()) or 1.0
    a, b, c, d = a / unit, b / np.sqrt(unit * size), c / np.sqrt(unit * size), model.d / size
    zero, gap, identity = np.zeros_like(a), np.zeros_like(b), np.eye(len(d))
    if model.parameter == "S":
        level = (1 + excess) * identity
        pencil = np.block([[a, zero, b, gap], [zero, -a.T, gap, -c.T],
                           [c, gap.T, d, -level], [gap.T, b.T, -level, d.T]])  # fmt: skip
    else:
        pencil = np.block([[a, zero, b], [zero, -a.T, -c.T], [c, b.T, d + d.T + 2 * excess / size * identity]])
    states = 2 * len(a)
    # Any real shift that is not an eigenvalue will do; an odd one is unlikely to be.
    shift = 0.8137
    pencil[np.arange(states), np.arange(states)] -= shift
    inverses = np.linalg.eigvals(np.linalg.inv(pencil)[:states, :states])
    roots = shift + 1 / inverses[abs(inverses) > 1e-14]
    return np.unique(abs(roots[abs(roots.real) <= NEARLY_IMAGINARY * abs(roots)].imag)) * unit / (2 * np.pi)
