"""Which poles matter least.

Dropping a pole and refitting the residues raises the squared error by exactly Σ cᵀ S⁻¹ c over the responses,
where c is the pole's unknowns and S their block of (ΦᵀΦ)⁻¹. A block elimination then gives S and c of the
smaller model, so poles that stand in for each other are never both dropped.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from vfcli.engine.least_squares.basis import order_of, pair_count
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.kernels import hermitian_eigen

# A sharp pole is proven if losing it would cost this many times one sample's error.
PROOF = 30.0


class _Elimination:
    def __init__(self, root: Real, unknowns: Real, columns: Index) -> None:
        scale = 1 / (np.linalg.norm(root, axis=1) + 1e-300)
        inverse = root * scale[:, None]
        size, spare = len(root), columns.shape[1]
        # A real pole has no second unknown; spare, uncoupled ones keep all the blocks the same size.
        self.columns = np.where(columns < 0, size + np.arange(spare), columns)
        self.covariance = np.eye(size + spare)
        self.covariance[:size, :size] = inverse @ inverse.T
        self.unknowns = np.vstack([unknowns * scale[:, None], np.zeros((spare, unknowns.shape[1]))])
        self.blocks = self.covariance[self.columns[:, :, None], self.columns[:, None, :]]
        self.removed = np.empty((size + spare, 0))
        self.size = size

    def costs(self, poles: Index) -> Real:
        c = self.unknowns[self.columns[poles]]
        # Rounding can leave a block singular once the poles that stand in for this one have gone.
        values, vectors = hermitian_eigen(self.blocks[poles], vectors=True)
        least = 1e-15 * self.covariance.diagonal()[self.columns[poles]].max(axis=1, keepdims=True)
        return (((vectors.swapaxes(1, 2) @ c) ** 2).sum(axis=2) / np.maximum(values, least)).sum(axis=1)

    def drop(self, pole: int) -> None:
        own = self.columns[pole][self.columns[pole] < self.size]
        coupling = self.covariance[:, own] - self.removed @ self.removed[own].T
        values, vectors = np.linalg.eigh(coupling[own])
        whiten = vectors / np.sqrt(np.maximum(values, 1e-15 * self.covariance[own, own].max()))
        update = coupling @ whiten
        self.unknowns -= update @ (whiten.T @ self.unknowns[own])
        self.blocks -= update[self.columns] @ update[self.columns].swapaxes(1, 2)
        self.removed = np.hstack([self.removed, update])


def _eliminations(fit: PoleFit) -> list[_Elimination]:
    count, pairs = len(fit.poles), pair_count(fit.poles)
    index = np.arange(count)
    columns = np.hstack([
        np.column_stack([first + index, np.where(index < pairs, first + count + index, -1)])
        for first in fit.order * np.arange(fit.inputs)
    ])  # fmt: skip
    return [_Elimination(root, unknowns, columns) for root, unknowns in fit.covariance_roots()]


def drop_costs(fit: PoleFit) -> Real:
    """The rise in cost if each pole alone were dropped."""
    return np.sum([problem.costs(np.arange(len(fit.poles))) for problem in _eliminations(fit)], axis=0)


def cheapest_first(fit: PoleFit) -> Iterator[tuple[int, float]]:
    """Poles in the order to drop them, each with the cost after it and all before it have gone."""
    index, pairs = np.flatnonzero(~fit.pinned()), pair_count(fit.poles)
    problems, cost = _eliminations(fit), fit.cost
    while len(index) > 1:
        rises = np.sum([problem.costs(index) for problem in problems], axis=0)
        choice = int(np.argmin(rises / np.where(index < pairs, 2, 1)))
        cost += rises[choice]
        yield int(index[choice]), cost
        for problem in problems:
            problem.drop(index[choice])
        index = np.delete(index, choice)


def skim(fit: PoleFit, most: int, price: float) -> Complex:
    """The poles, less up to `most` that together add less than `price` to the cost for each order."""
    dropped = list[int]()
    for pole, cost in islice(cheapest_first(fit), most):
        if cost > fit.cost + price * order_of(fit.poles[[*dropped, pole]]):
            break
        dropped.append(pole)
    return np.delete(fit.poles, dropped)


def find_sharp_poles(fit: FrequencyFit) -> tuple[Index, Index]:
    """Masks of the poles within the band that are narrower than the sampling: those that are proven, and the others.

    Such a pole can match one stray sample with a tall spike beside it. A real resonance moves its neighbours too.
    """
    omega, poles = fit.problem.omega, fit.poles
    gaps = np.diff(omega)[np.clip(np.searchsorted(omega, poles.imag) - 1, 0, len(omega) - 2)]
    sharp = (poles.imag > omega[0]) & (poles.imag < omega[-1]) & (abs(poles.real) < np.minimum(gaps, poles.imag) / 4)
    if not sharp.any():
        return sharp, sharp
    sample_error = fit.error("rms") / max(fit.freedom(), 0.02) * np.sqrt(fit.problem.entries)
    proven = drop_costs(fit) > (PROOF * sample_error) ** 2
    return sharp & proven, sharp & ~proven
