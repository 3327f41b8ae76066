"""One cost for a model: its plain error, its readings, and what it does where there are no samples.

    cost = log(1 + plain error² / aim²) + the readings' part + the part outside the band

The user's weights and the outliers are in the plain error's weights. `rate` gives a model's standing, and with it the
quadratic form that touches the cost there. The next fit minimises that form: in full, or by its diagonal alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.data.metrics import Errors, Metric
from vfcli.data.weighted import WeightedData
from vfcli.engine import tuning
from vfcli.engine.least_squares.coupled_fit import CoupledProblem
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.objective.readings import AllReadings, Marks, Misses, Readings
from vfcli.support.arrays import Complex, Index, Real, power

# An estimate of the plain error looks at this many values at most.
ESTIMATED_FROM = 1_000_000
# The plain error's worth rises by these at most: in one round, and in all.
WORTH_STEP, MOST_WORTH = 4, 100


class Rating(NamedTuple):
    errors: Errors
    marks: Marks | None
    misses: Misses


class Aim(NamedTuple):
    """`worth` is that of the plain error, beside 1 for each kind of reading. `reachable`: the survey met it."""

    error: float
    worth: float = 1.0
    reachable: bool = False

    def with_more_worth(self, error: float) -> "Aim":
        """The plain aim is a requirement, so while this error misses it, the readings give way."""
        step = min(1.5 * (error / self.error) ** 4, WORTH_STEP) if error > self.error else 1
        return self._replace(worth=min(self.worth * step, MOST_WORTH))


@dataclass(frozen=True)
class Cost:
    data: WeightedData
    metric: Metric
    readings: Readings | None = None

    def values(self, at: Index | slice) -> Complex:
        """(samples, entries)."""
        return self.data.responses[:, at].T / self._roots

    @cached_property
    def _roots(self) -> Real:
        return np.sqrt(self.data.entries.copies)

    def estimate_errors(self, misses: Misses) -> Errors:
        data = self.data
        at = np.arange(0, len(data.omega), 1 + data.responses.size // ESTIMATED_FROM)
        energy = power(misses(at)) * data.entry_weights[:, at].T ** 2
        by_entry = energy.mean(axis=0) + data.asymmetry / (data.entries.copies * len(data.omega))
        mean = by_entry @ data.entries.copies / data.entries.copies.sum()
        return Errors(float(mean**0.5), float(by_entry.max() ** 0.5), float(energy.max() ** 0.5))

    def rate(self, misses: Misses, errors: Errors | None = None) -> Rating:
        return Rating(
            errors or self.estimate_errors(misses), self.readings.mark(misses) if self.readings else None, misses
        )

    def _plain_weight(self, rating: Rating, aim: Aim) -> float:
        """On each squared, weighted error."""
        errors = rating.errors
        allowed = aim.error * errors.rms / (errors[self.metric] or 1.0)
        level = np.hypot(tuning.PLAIN_SHARE * allowed, min(errors.rms, allowed) if aim.reachable else errors.rms)
        return float(aim.worth / ((level or aim.error) ** 2 * self.data.samples.values.size))

    def separate(self, rating: Rating, aim: Aim) -> WeightedData:
        """The data with each sample's weights raised by as much as its errors cost in the readings.

        All entries get the same factor. Their errors then cancel in a reading as the data's own terms do.
        """
        data, readings = self.data, self.readings
        if not (readings and rating.marks):
            return data
        taken, count = readings.taken, len(data.omega)
        plain = power(rating.misses(taken) * data.entry_weights[:, taken].T) @ data.entries.copies
        ratio = readings.emphasis(rating.marks, plain * (self._plain_weight(rating, aim) * count / len(taken)))
        most = tuning.MOST_EMPHASIS if isinstance(readings, AllReadings) else tuning.MANY_PORT_EMPHASIS
        logs = np.interp(np.arange(count), taken, np.log1p(np.minimum(ratio, most**2)))
        # This keeps the size of the weighted error, by which the hold outside the band and enforcement are scaled.
        logs -= np.log(np.average(np.exp(logs[taken]), weights=plain + 1e-300))
        return data.reweighted(data.entry_weights * np.exp(logs / 2))

    def by_entry(self, rating: Rating, aim: Aim) -> WeightedData:
        """The data under the diagonal of the whole form. No weight falls."""
        data, readings = self.data, self.readings
        if not (isinstance(readings, AllReadings) and rating.marks):
            return self.separate(rating, aim)
        taken, count = readings.taken, len(data.omega)
        plain = data.entry_weights[:, taken].T ** 2 * data.entries.copies * self._plain_weight(rating, aim)
        ratio = np.minimum(readings.diagonal(rating.marks) * (len(taken) / count) / plain, tuning.ENTRY_EMPHASIS**2)
        logs = np.array([np.interp(np.arange(count), taken, own) for own in np.log1p(ratio).T])
        return data.reweighted(data.entry_weights * np.exp(logs / 2))

    def couple(
        self, rating: Rating, aim: Aim, plain: Problem, outside: tuple[Complex, Real], poles: Complex, most: int
    ) -> CoupledProblem:
        """The whole form on about `most` samples that stand for the rest. `outside` is from `Outside.hold`."""
        data, copies = self.data, self.data.entries.copies
        at, shares = _choose_samples(data.omega, poles, self._spread(rating), most)
        weights = data.entry_weights[:, at].T ** 2 * shares[:, None] * copies * self._plain_weight(rating, aim)
        metric = np.repeat(weights, 2, axis=1)[:, :, None] * np.eye(2 * len(copies))
        if isinstance(self.readings, AllReadings) and rating.marks:
            taken = self.readings.taken
            place = np.minimum(np.searchsorted(taken, at), len(taken) - 1)
            if (read := np.flatnonzero(taken[place] == at)).size:
                counts = _cell_sizes(place[read], len(taken))
                metric[read] += self.readings.metric(rating.marks, place[read]) * counts[:, None, None]
        return CoupledProblem(
            omega=np.concatenate([data.omega[at], plain.outside]),
            values=np.vstack([self._averaged(rating, at), outside[0]]),
            metric=np.concatenate([metric, outside[1]]),
            samples=at,
            dc=None if data.dc is None else data.entries.pick(data.dc),
            plain=plain,
        )

    def _averaged(self, rating: Rating, at: Index) -> Complex:
        """The model plus its mean error around each sample, so that choosing samples adds no noise."""
        if len(at) == len(self.data.omega):
            return self.values(at)
        misses, gaps = rating.misses(np.arange(len(self.data.omega))), np.diff(at, prepend=at[0], append=at[-1])
        reach = np.minimum(gaps[1:], gaps[:-1]) // 2
        sums = np.cumsum(np.vstack([0 * misses[:1], misses]), axis=0)
        white = power(np.diff(misses, 2, axis=0)).sum(axis=0) / 6 / (power(misses).sum(axis=0) + 1e-300)
        scatter = misses[at] - (sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1)[:, None]
        return self.values(at) + scatter * np.minimum(white * tuning.AVERAGING, 1)

    def _spread(self, rating: Rating) -> tuple[Index, Real | None]:
        """The samples to choose from, and the cost at each."""
        if not (self.readings and rating.marks):
            return np.flatnonzero(self.data.entry_weights.any(axis=0)), None
        return self.readings.taken, rating.marks.by_sample


def _choose_samples(omega: Real, poles: Complex, among: tuple[Index, Real | None], most: int) -> tuple[Index, Real]:
    """Positions, and how many samples each stands for. They are close where the poles are, and where the cost is."""
    at, cost = among
    if len(at) > 1.3 * most:
        own = np.maximum(omega[at], omega[at[1]] / 2)
        turned = np.arctan2(own[:, None] - poles.imag, abs(poles.real)).sum(axis=1)
        parts = [
            np.ones(len(at)),
            np.gradient(turned),
            np.gradient(np.log(own)) ** 0.5,
            *([] if cost is None else [cost]),
        ]
        density = np.sum([part / (part.sum() or 1) for part in parts], axis=0)
        for _ in range(2):
            density = np.minimum(density * (most / density.sum()), 1)
        running = np.cumsum(density)
        at = at[np.union1d(np.searchsorted(running, np.arange(0.5, running[-1])), [0, len(at) - 1])]
    at = np.union1d(at, [0])
    return at, _cell_sizes(at, len(omega))


def _cell_sizes(at: Index, count: int) -> Real:
    return np.diff(np.concatenate([[-0.5], (at[1:] + at[:-1]) / 2, [count - 0.5]]))
