"""The objective: one number for how good a model is, with its linearisation and its report.

    value = max(plain error / its tolerance, 1) × √(1 + (exp L − 1) / L₀),        L = mean of ½ log(1 + (x² / 2)²)

Here x² is the mean square of a reading's error over its tolerance, on a short block of samples. The mean is over the
readings that the data resolves, with the same weight for each kind. So the value is 1 where everything is well within
its tolerance, and far from that it scales as an error does.

Beyond the tolerance this is the Cauchy loss, the likelihood of noise of unknown local size. A reading that the data
cannot give fades by itself, and a flaw in S11 does not stop the fit of S21. It is minimised by iteratively reweighted
least squares. The weights are the Cauchy loss's within the tolerance too, so a reading that holds goes on holding.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.data.metrics import Errors, Metric
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine.objective.linearisation import Linearisation, squared_deviations
from vfcli.engine.objective.readings import Deviations, Readings, missed_share
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Index, Real

# The weight of each kind of reading, beside 1 for the plain error.
WEIGHTS = {"loaded": 4.0, "impedance": 1.0, "resistance": 1.0, "loss": 1.0, "entry": 1.0, "written": 1.0}
# L₀: about the loss when one reading in a hundred of one kind is far off.
LOSS_SCALE = 0.006
# The plain error stops pulling at this share of its tolerance.
PLAIN_SCALE = 0.5
# A block has this many samples, or more if a reading would have over 125 blocks.
BLOCK = 8


class Score(NamedTuple):
    """value    the number that must fall
    missed   the share of the readings that are missed, in the kind that is worst
    excess   the largest ratio of a reading's error to what is allowed
    squares  for each term of the readings: x², as (blocks, readings)
    misfit   the plain error by entry and by sample
    """

    value: float
    errors: Errors
    missed: float = 0.0
    excess: float = 0.0
    squares: tuple[Real, ...] = ()
    misfit: Misfit | None = None

    @classmethod
    def of_errors(cls, errors: Errors, metric: Metric, tolerance: float) -> "Score":
        """With no readings. The worst entry by itself would hide the progress of the others."""
        return cls(float(np.sqrt(errors.rms * errors[metric])) / tolerance, errors)


@dataclass(frozen=True)
class Objective:
    """`tolerance` bounds the plain error of `data`, in `metric`. The values of `data` are the true ones over `unit`."""

    data: WeightedData
    metric: Metric
    tolerance: float
    readings: Readings | None = None
    unit: float = 1.0

    def score(self, model: Model | Samples) -> Score:
        """Of a model, or of its values at the samples."""
        errors = (misfit := Misfit(model, self.data.samples, self.data.weights)).errors
        if not (readings := self.readings):
            return Score.of_errors(errors, self.metric, self.tolerance)._replace(misfit=misfit)
        report = readings.report(values := self._values(model, readings))
        deviations = list(squared_deviations(readings, readings.error_in_s(values)))
        loss = sum(
            weight * np.log1p((self._by_block(own * (term.allowed < np.inf)) / 2) ** 2).mean(axis=0).sum() / 2
            for weight, own, term in zip(self._weights, deviations, readings.terms)
        ) / sum(WEIGHTS[kind] for kind in WEIGHTS.keys() & {term.kind for term in readings.terms})
        return Score(
            value=max(errors[self.metric] / self.tolerance, 1)
            * float(1 + np.expm1(min(loss, 700)) / LOSS_SCALE) ** 0.5,
            errors=errors,
            missed=missed_share(report),
            excess=max(float((each.error / each.allowed).max()) for each in report),
            squares=tuple(map(self._by_block, deviations)),
            misfit=misfit,
        )

    def report(self, model: Model | Samples) -> list[Deviations]:
        return self.readings.report(self._values(model, self.readings)) if self.readings else []

    def linearise(self, score: Score, multiplier: float = 1.0) -> Linearisation:
        """The least-squares problem of one step from the model with this score. `multiplier` is on the plain error."""
        plain = Score.of_errors(score.errors, self.metric, self.tolerance).value + 1e-100
        slope = multiplier * (plain / (score.errors.rms + 1e-100 * self.tolerance)) ** 2 / (PLAIN_SCALE**2 + plain**2)
        linearisation = Linearisation(self.data, slope / self.data.samples.values.size)
        if not self.readings:
            return linearisation
        # Graduated non-convexity: the loss of a kind that is far off starts wide, so that no block is pinned early.
        kinds = [term.kind for term in self.readings.terms]
        logs = [np.log(np.maximum(own / 2, 1)).mean() for own in score.squares]
        scales = {kind: np.exp(np.mean([own for of, own in zip(kinds, logs) if of == kind])) for kind in kinds}
        terms, blocks = list(zip(kinds, self._weights, score.squares)), self._blocks
        return replace(
            linearisation,
            readings=self.readings,
            weights=tuple((weight / (scales[kind] + own) / len(blocks))[blocks] for kind, weight, own in terms),
            squares=tuple(own[blocks] for own in score.squares),
            losses=np.sum([weight * np.log1p(own).sum(axis=1) for _, weight, own in terms], axis=0)[blocks],
            unit=self.unit,
        )

    def _values(self, model: Model | Samples, readings: Readings) -> Complex:
        taken = readings.taken
        return self.unit * (model.values[taken] if isinstance(model, Samples) else model(self.data.samples.f[taken]))

    @cached_property
    def _blocks(self) -> Index:
        """The block of each sample that is read."""
        assert self.readings
        count, read = len(self.data.omega), len(self.readings.taken)
        length = min(max(BLOCK, count // 125) * read // count, read // 5)
        return np.arange(read) * (read // max(length, 1)) // read

    def _by_block(self, values: Real) -> Real:
        lengths = np.bincount(self._blocks)
        return np.add.reduceat(values, np.cumsum(lengths) - lengths) / lengths[:, None]

    @cached_property
    def _weights(self) -> list[float]:
        """Of one reading of each term. A kind's weight is shared among its resolved readings, or a tenth of all."""
        assert self.readings
        terms, counts = self.readings.terms, dict.fromkeys(WEIGHTS, 0.0)
        for term in terms:
            counts[term.kind] += term.allowed.shape[1] * max(float(np.mean(term.allowed < np.inf)), 0.1)
        return [WEIGHTS[term.kind] / counts[term.kind] for term in terms]
