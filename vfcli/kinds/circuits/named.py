"""Finding the values of a circuit that is given.

From many starts, the logarithms of some impedances and admittances are fitted first. They are positive real, so their
phase never wraps, and a value that is a hundred times off still pulls. The best is then taken to the minimum of the
objective that every fit has, by iteratively reweighted least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.floor import local_noise
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine.objective.objective import Objective
from vfcli.engine.objective.readings import find_readings
from vfcli.engine.passivity.measure import nearest_passive
from vfcli.kinds.circuits.optimise import Linearised, Point, covariance, minimise
from vfcli.kinds.circuits.starts import starting_points
from vfcli.kinds.circuits.target import LOG_SHARE
from vfcli.kinds.circuits.template import Template
from vfcli.models.nodal import Nodal, Ports, response_of
from vfcli.options import DEFAULT_TOL
from vfcli.support.arrays import Complex, Index, Real, as_real, power, rms
from vfcli.support.deadline import Deadline

SEARCHED_SAMPLES, FINAL_VALUES = 48, 5000
# Starts are tried so many at a time, for a few steps, and the best of them goes on.
BATCH, TRIAL_STEPS, STEPS = 6, 14, 60
# The search solves this many unknowns in all, at most, and ends once so many batches have found the same minimum.
EFFORT, AGREEING, SAME = 16_000, 8, 1.05
# Many starts end at a circuit that ignores a resonance. So only a minimum with an RMS error under this counts.
NEAR = 0.05
# No better minimum is looked for under the first RMS error, or within the second factor of the noise.
EXACT, NOISE = 1e-6, 2.5
# Loss is added to data and circuit alike, at this many times the noise, so that noise does not pass for an impedance.
NOISE_LOSS, MOST_LOSS = 5.0, 0.02
# An element may end this far from where it started, in the logarithm. The pull is too weak to move one that is seen.
FREE_RANGE = 30.0
REWEIGHTINGS = 3


class Fitted(NamedTuple):
    free: Real
    covariance: Real
    objective: float


@dataclass(frozen=True)
class Wired:
    """A template, with its ports at those of the data."""

    template: Template
    ports: Ports

    @cached_property
    def nodal(self) -> Nodal:
        return Nodal(tuple(each.lump for each in self.template.slots), self.ports)

    def scattering(self, free: Real, samples: Samples) -> Complex:
        """At the frequencies and references of these samples."""
        return response_of(Nodal(self.template.lumps(free), self.ports), samples.f, "S", np.asarray(samples.z0))

    def respond(self, free: Real, f: Real, z0: Real) -> tuple[Complex, Complex] | None:
        """S and (frequencies, upper entries, variables) of its slopes. None if the values are not physical."""
        both, chain = self.template.values(free)
        values, exponents = np.split(both, 2)
        if not (np.isfinite(both).all() and (values[self.nodal.kinds != "K"] > 0).all()):
            return None
        if np.linalg.eigvalsh(self.nodal.couplings(values)).min(initial=1) < -1e-12:
            return None
        try:
            s, slopes = self.nodal.slopes(f, values, exponents, z0)
        except np.linalg.LinAlgError:
            return None
        used = chain.any(axis=1)
        return s, slopes[:, :, used] @ (chain[used] + 0j)


class _Logarithms:
    """Of vᵀ Z v and vᵀ Y v, where v is each port, and the sum and the difference of each two."""

    def __init__(self, samples: Samples) -> None:
        ports, count = samples.shape[0], len(samples.f)
        (rows, columns), one = np.triu_indices(ports), np.eye(ports)
        apart = rows != columns
        self._probes = np.vstack([one, *(one[rows[apart]] + sign * one[columns[apart]] for sign in (1, -1))]).T
        self._entries, self.z0 = Entries(samples.shape, True), np.asarray(samples.z0)
        s = (samples.values + samples.values.swapaxes(1, 2)) / 2
        self._whole = replace(samples, values=s)
        noise = local_noise(s.reshape(count, -1).T).max(axis=0)
        shrunk = 1 - np.clip(NOISE_LOSS * noise, 1e-9, MOST_LOSS)
        self._factors = np.array([shrunk, -shrunk])[: 1 + (ports > 1), :, None, None]
        values = self._probed(nearest_passive(s, "S"))[0]
        # Samples are spread by how far the response moves, so that a sharp resonance has its share.
        moves = np.sqrt(power(np.diff(np.log(values), axis=1)).mean(axis=(0, 2)))
        spans = np.diff(np.log(samples.f))
        length = np.append(0, np.cumsum(moves / (moves.sum() + 1e-300) + spans / spans.sum()))
        at = np.unique(np.searchsorted(length, np.linspace(0, length[-1], SEARCHED_SAMPLES)).clip(0, count - 1))
        self.f, self._factors, self._data = samples.f[at], self._factors[:, at], values[:, at]
        self.count = self._data.size
        self.ohms = abs(np.hstack([*self._data[:1], *(1 / self._data[1:])])) * np.exp(np.log(self.z0).mean())

    def is_noise(self, wired: Wired, free: Real) -> bool:
        """Whether that is all that it leaves, at every sample. The few that are searched may miss a resonance."""
        errors = (wired.scattering(free, self._whole) - self._whole.values).T
        return rms(errors) < NOISE * rms(local_noise(errors))

    def _probed(self, s: Complex) -> tuple[Complex, Complex]:
        solved = np.linalg.solve(np.eye(s.shape[1]) - self._factors * s, self._probes[None, None] + 0j)
        return (self._probes * (2 * solved - self._probes)).sum(axis=2), solved

    def of(self, wired: Wired) -> Linearised:
        rows, columns = self._entries.positions

        def linearised(free: Real) -> tuple[Real, Real]:
            if not (found := wired.respond(free, self.f, self.z0)):
                return np.full(1, np.nan), np.zeros((len(free), 1))
            values, solved = self._probed(found[0])
            solved = solved.swapaxes(2, 3)
            chain = (
                solved[..., rows]
                * solved[..., columns]
                * (2 * self._factors * self._entries.copies / values[..., None])
            )
            return np.log(values / self._data).ravel().view(float), as_real((chain @ found[1]).reshape(-1, len(free)).T)

        return linearised


def _rescaled(template: Template, linearised: Linearised, free: Real) -> Real:
    """The same proportions, with all values of each kind scaled together to suit the data."""
    kinds = np.array([kind for kind, _ in template.roles])
    members = 1.0 * (kinds == np.array(list("RLC"))[:, None])

    def by_kind(scales: Real) -> tuple[Real, Real]:
        errors, slopes = linearised(free + scales @ members)
        return errors, members @ slopes

    return free + minimise(by_kind, np.zeros(len(members)), TRIAL_STEPS).free @ members


def _search(wired: Wired, logs: _Logarithms, resonances: Callable[[], Complex], deadline: Deadline) -> Real:
    linearised, solves = logs.of(wired), [0]

    def counted(free: Real) -> tuple[Real, Real]:
        solves[0] += max(len(wired.nodal.incidences[0]), 4) * len(logs.z0) ** 0.5
        return linearised(free)

    first = next(starting_points(wired.template, logs.f, logs.ohms, np.empty(0, complex)))
    found, starts, random = [minimise(counted, first, STEPS)], None, np.random.default_rng(0)
    found.append(minimise(counted, _rescaled(wired.template, counted, first), STEPS, 2e-3))
    while solves[0] < EFFORT and not deadline.passed():
        best = min(found, key=lambda each: each.cost)
        agreeing = sum(each.cost < SAME * best.cost for each in found)
        settled = best.cost < NEAR**2 * logs.count and (
            agreeing >= AGREEING or (solves[0] > EFFORT / 8 and logs.is_noise(wired, best.free))
        )
        if settled or best.cost < EXACT**2 * logs.count:
            break
        starts = starts or islice(starting_points(wired.template, logs.f, logs.ohms, resonances()), 1, None)
        # Every other start keeps a part of the best so far, which often has only one section wrong.
        kept = (random.random((BATCH, len(first))) < 0.6) & (np.arange(BATCH) % 2 == 1)[:, None]
        fresh = np.where(kept, best.free, list(islice(starts, BATCH)))
        tried = [minimise(counted, each, TRIAL_STEPS, 0.03) for each in fresh]
        found.append(minimise(counted, min(tried, key=lambda each: each.cost).free, STEPS, 2e-3))
    # Of minima that are as good, the first is nearest to what the user gave.
    return next(each.free for each in found if not each.cost > SAME * min(own.cost for own in found))


def fit_values(
    wired: Wired, samples: Samples, tol: float, resonances: Callable[[], Complex], deadline: Deadline
) -> Fitted | None:
    """`samples` are S. `resonances` gives the sharpest poles of a rational fit. None if no values can be solved for."""
    free, entries, z0 = np.empty(0), Entries(samples.shape, True), np.asarray(samples.z0)
    if wired.template.starts:
        free = _search(wired, _Logarithms(samples), resonances, deadline)
    kept: Index = np.arange(0, len(samples.f), 1 + len(samples.f) * len(entries.copies) // FINAL_VALUES)
    samples = replace(samples, f=samples.f[kept], values=(samples.values + samples.values.swapaxes(1, 2))[kept] / 2)
    if not (first := wired.respond(free, samples.f, z0)) or not np.isfinite(first[0]).all():
        return None
    # Weights that follow a sample's own noise would bias the values. So they are those of data with its neighbour's.
    swapped = np.minimum(np.arange(len(kept)) ^ 1, len(kept) - 1)
    alike = replace(samples, values=first[0] + (samples.values - first[0])[swapped])
    readings = find_readings(alike, entries, tol, passive=True, fewest=len(kept), inductances=True)
    objective = Objective(WeightedData(alike, entries), "worst", DEFAULT_TOL, readings)
    # The few low samples of a linear grid stand for whole decades.
    spans = np.gradient(np.log(samples.f))
    shares = np.sqrt(1 - LOG_SHARE + LOG_SHARE * spans / spans.mean())

    def scored(free: Real) -> tuple[float, Real] | None:
        """The objective, and the weights of the least squares that stand for it there."""
        if not (found := wired.respond(free, samples.f, z0)) or not np.isfinite(found[0]).all():
            return None
        score = objective.score(replace(samples, values=found[0] - samples.values + alike.values))
        return score.value, objective.linearise(score).roots() * shares[:, None, None]

    def weighted(roots: Real, anchor: Real, pull: float) -> Linearised:
        def linearised(free: Real) -> tuple[Real, Real]:
            if not (found := wired.respond(free, samples.f, z0)):
                return np.full(1, np.nan), np.zeros((len(free), 1))
            errors = roots @ as_real(entries.pick(found[0] - samples.values))[:, :, None]
            slopes = as_real(found[1].swapaxes(1, 2)) @ roots.swapaxes(1, 2)
            slopes = np.hstack([slopes.swapaxes(0, 1).reshape(len(free), -1), pull * np.eye(len(free))])
            return np.append(errors, pull * (free - anchor)), slopes

        return linearised

    if not (latest := scored(free)) or not len(free):
        return latest and Fitted(free, np.empty((0, 0)), latest[0])
    anchor, point = free, minimise(weighted(latest[1], free, 0.0), free, 0)
    for _ in range(REWEIGHTINGS):
        pull = np.sqrt(point.cost / len(point.errors)) / FREE_RANGE
        point = minimise(weighted(latest[1], anchor, pull), point.free, STEPS // 2, 1e-4)
        before, latest = latest[0], scored(point.free) or latest
        if abs(latest[0] - before) < 0.01 * before:
            break
    return Fitted(point.free, _covariance(point, len(kept)), latest[0])


def _covariance(point: Point, count: int) -> Real:
    size = len(point.free)
    return covariance(point.errors[:-size].reshape(count, -1), point.slopes[:, :-size].T.reshape(count, -1, size))
