"""A smaller netlist for many ports: each residue loses the ranks or the couplings that are not worth their elements.

The poles' terms cancel each other, so dropping a part of one residue costs little only if the others make up for it.
With the covariance L Lᵀ of the unknowns, a change δ in one residue costs |δ|² over its variance, and moves the others
by their regression on it. That residue is then fixed. Those that gain too little stay free for enforcement.
Source: B. Hassibi and D. Stork, "Second order derivatives for network pruning: optimal brain surgeon", 1993.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.engine.passivity.sweep import Sweep
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.lapack import qr_triangle

# A residue stays free unless it gains this share of its elements.
LEAST_GAIN = 0.1
# A state has this many elements beside its couplings.
OWN_ELEMENTS = 3


class _Cut(NamedTuple):
    """`gain` is the share of a residue's elements that go, less the error that this costs, in their price."""

    gain: float
    residue: Complex


def reduce_residues(space: ResidueSpace, unknowns: Real, sweep: Sweep, budget: float, worth: float) -> ResidueSpace:
    """The space that is left around the reduced unknowns. `sweep` is that of the passive model above the band.

    `budget` is a squared error that the objective does not notice, and all the elements are `worth` so many times that.
    """
    entries, poles, unknowns = space.data.entries, space.poles, unknowns.copy()
    inverse, root, price = space.inverse[0], _root_within_limit(space, sweep, budget), worth * budget / len(unknowns)
    rows = [[at, len(poles) + at] if pole.imag else [at] for at, pole in enumerate(poles)]

    def cut(own: list[int]) -> _Cut:
        residue = unknowns[own[0]] + 1j * unknowns[own[1]] if own[1:] else unknowns[own[0]]
        stiffness = np.trace(np.linalg.pinv(root[own] @ root[own].T)) / len(own) ** 2
        return _best_cut(entries.unpack(residue), entries, stiffness / price)

    # Fixing one residue stiffens the others, so a gain that is out of date is an upper bound.
    queue = sorted((-cut(own).gain, own) for own in rows)
    while queue:
        own = heapq.heappop(queue)[1]
        gain, residue = cut(own)
        if gain < LEAST_GAIN:
            continue
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, own))
            continue
        wanted = np.array([entries.pick(residue).real, entries.pick(residue).imag][: len(own)])
        unknowns += root @ np.linalg.pinv(root[own]) @ (wanted - unknowns[own])
        unknowns[own], root, inverse = wanted, _with_fixed(root, own), _with_fixed(inverse, own)
    return space.around(unknowns, inverse)


def without_empty_poles(model: Model) -> Model:
    kept = model.residues.any(axis=(1, 2))
    return replace(model, poles=model.poles[kept], residues=model.residues[kept])


def _root_within_limit(space: ResidueSpace, sweep: Sweep, budget: float) -> Real:
    """L, where a change above the band costs the more, the less room the gain has there."""
    rows = space.whiten(space.rows(sweep.f / space.data.samples.f[-1]))[0]
    curvature = np.mean(np.minimum(sweep.curves, -1e-9) ** -2.0, axis=1, keepdims=True)
    rows = rows * np.sqrt(budget / sweep.curves.size * curvature)
    upper = qr_triangle(np.vstack([np.eye(rows.shape[1]), rows.real, rows.imag]))
    return np.linalg.solve(upper.T, space.inverse[0].T).T


def _with_fixed(root: Real, own: list[int]) -> Real:
    fixed = root - root @ np.linalg.pinv(root[own]) @ root[own]
    fixed[own] = 0
    return fixed


def _best_cut(residue: Complex, entries: Entries, stiffness: float) -> _Cut:
    """At rank r, P ports take r (2P − r) couplings. `stiffness` is the cost of a squared change, in whole residues."""
    ports, (vectors, values, _) = len(residue), np.linalg.svd(residue)
    whole, ranks = ports * (ports + OWN_ELEMENTS), np.arange(ports + 1)
    dropped = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0)
    gains = 1 - ranks * (2 * ports - ranks + OWN_ELEMENTS) / whole - stiffness * dropped
    savings = np.maximum(1 / whole - stiffness * power(residue), 0)
    if savings.sum() > gains.max():
        return _Cut(savings.sum(), residue * (savings == 0))
    projector = vectors[:, : gains.argmax()] @ vectors[:, : gains.argmax()].conj().T
    return _Cut(gains.max(), projector @ residue @ projector.T if entries.symmetric else projector @ residue)
