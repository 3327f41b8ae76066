"""The weighted least-squares problem that stands for the objective near one model, in the form that each solver takes.

At each sample it is a quadratic form in the errors of all entries. A small model is solved in the whole form. A large
one gets one weight for each sample, and a model with delays one for each entry and sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.coupled_fit import CoupledProblem
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.objective.quantities import ModalLosses
from vfcli.engine.objective.readings import Readings, Term
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Index, Real, as_real, block_slices, power

# The readings raise a weight by this factor at most, which the Gram form can still resolve.
MOST_EMPHASIS = 3e3
# Weights by entry are worked out at this many samples, and interpolated.
DIAGONAL_SAMPLES = 1000


def squared_deviations(readings: Readings, delta: Complex) -> Iterator[Real]:
    """For an error δ in S: each term's x², as (samples, readings). A mode's includes what it shares with the others."""
    changes: dict[object, Complex] = {}
    for term in readings.terms:
        quantity = term.quantity
        if isinstance(quantity, ModalLosses):
            yield (power(quantity.shared_changes(delta)) @ (1 / term.tolerance)[:, :, None])[:, :, 0] / term.tolerance
            continue
        if quantity not in changes:
            changes[quantity] = quantity.changes(delta)
        yield power(term.part(changes[quantity]) * (1 / term.tolerance))


def _weighted_gradients(term: Term, weights: Real, at: Index) -> Complex:
    """(samples, rows, ports, ports): the real parts of these times δ have the term's weighted sum of squares."""
    gradients, tolerance = term.quantity.gradients(at), term.tolerance[at]
    if isinstance(term.quantity, ModalLosses):
        shared = (weights[:, :, None] + weights[:, None]) / (2 * tolerance[:, :, None] * tolerance[:, None])
        # The real and the imaginary part of a Hermitian matrix are orthogonal, so their sum has its norm.
        rows = (gradients * (1 - 1j) + gradients.swapaxes(1, 2) * (1 + 1j)) * np.sqrt(shared)[..., None, None]
        return rows.reshape(len(at), -1, *rows.shape[3:])
    rows = gradients * (np.sqrt(weights) / tolerance)[..., None, None]
    return rows if term.kind == "resistance" else np.concatenate([rows, 1j * rows], axis=1)


@dataclass(frozen=True)
class Linearisation:
    """plain    the weight on each squared, weighted error of `data`
    weights  on each term's x², at the samples that are read
    squares  the model's own x² there, as the mean of its block
    losses   the objective's loss at each of those samples
    """

    data: WeightedData
    plain: float
    readings: Readings | None = None
    weights: tuple[Real, ...] = ()
    squares: tuple[Real, ...] = ()
    losses: Real | None = None
    unit: float = 1.0

    def coupled(self, model: Model, problem: Problem, outside: tuple[Complex, Real], most: int) -> CoupledProblem:
        """The whole form, on about `most` samples that stand for the rest. `outside` is from `OutOfBand.coupled`."""
        data, readings = self.data, self.readings
        assert readings and self.losses is not None
        places = _choose_samples(data.omega[readings.taken], model.poles / data.top, self.losses, most)
        at = np.union1d(readings.taken[places], np.arange(max(data.inferred, int(data.omega[0] == 0))))
        weights = data.entry_weights[:, at].T ** 2 * _cell_sizes(at, len(data.omega))[:, None] * data.entries.copies
        metric = np.repeat(self.plain * weights, 2, axis=1)[:, :, None] * np.eye(2 * weights.shape[1])
        rows = self._rows(places)
        metric[-len(places) :] += rows.swapaxes(1, 2) @ rows * _cell_sizes(places, len(readings.taken))[:, None, None]
        return CoupledProblem(
            omega=np.concatenate([data.omega[at], problem.outside]),
            values=np.vstack([self._averaged(model, at), outside[0]]),
            metric=np.concatenate([metric, outside[1]]),
            samples=at,
            dc=None if data.dc is None else data.entries.pick(data.dc),
            plain=problem,
        )

    def roots(self) -> Real:
        """The whole form at every sample, as a square root: it weights the errors of the entries."""
        data = self.data
        weights = np.broadcast_to(data.entry_weights.T**2 * data.entries.copies, data.responses.T.shape)
        roots = np.repeat(np.sqrt(self.plain * weights), 2, axis=1)[:, :, None] * np.eye(2 * weights.shape[1])
        if readings := self.readings:
            for part in block_slices(len(readings.taken), data.samples.values[0].size ** 2, 1 << 17):
                at, rows = readings.taken[part], self._rows(np.arange(len(readings.taken))[part])
                roots[at] = np.linalg.qr(np.concatenate([roots[at], rows], axis=1), mode="r")
        return roots

    def by_sample(self, energy: Real) -> WeightedData:
        """With each sample's weights raised by as much as the model's errors there cost in the readings.

        `energy` is its mean squared, weighted error at each sample. All entries get the same factor, so that their
        errors cancel in a reading as the data's own terms do.
        """
        data, readings = self.data, self.readings
        if not readings:
            return data
        count, taken = len(data.omega), readings.taken
        reach = max(4, count // 250)
        window = np.ones(min(2 * reach + 1, count))
        smooth = np.convolve(energy, window, "same") / np.convolve(np.ones(count), window, "same")
        plain = self.plain * data.samples.values.size * (smooth if len(taken) == count else energy)[taken] / len(taken)
        ratio = sum((weights * squares).sum(axis=1) for weights, squares in zip(self.weights, self.squares))
        logs = np.interp(np.arange(count), taken, np.log1p(ratio / (plain + 1e-300)))
        logs = np.minimum(logs - logs.min(), 2 * np.log(MOST_EMPHASIS))
        logs[1 : data.inferred] = 0
        # This keeps the size of the weighted error, by which the penalty outside the band and enforcement are scaled.
        logs -= np.log(np.average(np.exp(logs), weights=energy + 1e-300))
        return data.reweighted(data.entry_weights * np.exp(logs / 2))

    @property
    def cost(self) -> float:
        """Of the readings, for the model that this was made at."""
        return float(sum(np.vdot(weights, squares) for weights, squares in zip(self.weights, self.squares)))

    def by_entry(self) -> WeightedData:
        """Under the diagonal of the form. No weight falls."""
        data, readings = self.data, self.readings
        if not readings:
            return data
        count, read = len(data.omega), len(readings.taken)
        places = np.unique(np.linspace(0, read - 1, DIAGONAL_SAMPLES).round().astype(int))
        parts = block_slices(len(places), data.samples.values[0].size ** 2, 1 << 17)
        both = np.concatenate([(self._rows(places[part]) ** 2).sum(axis=1) for part in parts])
        plain = self.plain * data.entry_weights[:, readings.taken[places]].T ** 2 * data.entries.copies
        ratio = np.minimum((both[:, ::2] + both[:, 1::2]) / 2 * (read / count) / plain, MOST_EMPHASIS**2)
        logs = np.array([np.interp(np.arange(count), readings.taken[places], own) for own in np.log1p(ratio).T])
        logs[:, 1 : data.inferred] = 0
        return data.reweighted(data.entry_weights * np.exp(logs / 2))

    def _rows(self, places: Index) -> Real:
        """(samples, rows, 2 × entries), on the real and imaginary part of each entry's error in turn."""
        readings = self.readings
        assert readings
        pairs = zip(readings.terms, self.weights)
        rows = np.concatenate([_weighted_gradients(term, weights[places], places) for term, weights in pairs], axis=1)
        if readings.waves.parameter != "S":
            before, after = (each.swapaxes(1, 2)[:, None] for each in readings.waves.sensitivities(readings.s[places]))
            rows = before @ rows @ after
        return as_real(self.data.entries.fold(rows).conj()) * self.unit

    @cached_property
    def _values(self) -> Complex:
        return self.data.responses.T / np.sqrt(self.data.entries.copies)

    def _averaged(self, model: Model, at: Index) -> Complex:
        """The model less its mean error around each sample, as far as that is white. Choosing samples adds no noise."""
        if len(at) == len(self.data.omega):
            return self._values
        errors = self.data.entries.pick(model(self.data.samples.f)) - self._values
        gaps = np.diff(at, prepend=at[0], append=at[-1])
        reach, sums = np.minimum(gaps[1:], gaps[:-1]) // 2, np.cumsum(np.vstack([0 * errors[:1], errors]), axis=0)
        white = power(np.diff(errors, 2, axis=0)).sum(axis=0) / 6 / (power(errors).sum(axis=0) + 1e-300)
        scatter = errors[at] - (sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1)[:, None]
        return self._values[at] + scatter * np.minimum(2 * white, 1)


def _choose_samples(omega: Real, poles: Complex, losses: Real, most: int) -> Index:
    """Positions that are close where the poles are, where the loss is, and at the low end of the band."""
    if len(omega) <= 1.3 * most:
        return np.arange(len(omega))
    turned = np.arctan2(omega[:, None] - poles.imag, abs(poles.real)).sum(axis=1)
    parts = np.ones(len(omega)), np.gradient(turned), np.gradient(np.log(omega)) ** 0.5, losses
    density = np.sum([part / (part.sum() or 1) for part in parts], axis=0)
    for _ in range(2):
        density = np.minimum(density * (most / density.sum()), 1)
    running = np.cumsum(density)
    return np.union1d(np.searchsorted(running, np.arange(0.4, running[-1] - 0.1)), [0, len(omega) - 1])


def _cell_sizes(at: Index, count: int) -> Real:
    """How many samples each of these stands for."""
    return np.diff(np.concatenate([[-0.5], (at[1:] + at[:-1]) / 2, [count - 0.5]]))
