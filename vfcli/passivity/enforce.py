"""Making a model passive at the least cost in error, with its poles fixed.

Each round adds the model's violations to a set of constrained frequencies and solves for the nearest model
that is passive at them all. Whatever is left at the end is removed outright, by scaling S or adding loss to
Y and Z, so the result is always passive.
"""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.fitting.least_squares.problem import Anchors
from vfcli.fitting.least_squares.residues import ResidueSpace
from vfcli.models.rational import Model
from vfcli.passivity.assess import (
    Passivity,
    excess_at_infinity,
    is_violated,
    make_verdict,
    search_between_crossings,
    violating_bands,
)
from vfcli.passivity.constraints import Constraints
from vfcli.passivity.effort import Effort
from vfcli.passivity.loss import Removal, scale_or_add_loss
from vfcli.passivity.measure import nearest_passive
from vfcli.passivity.sweep import Sweep, refine_peaks, sample_sweep
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline

ROUNDS = 30
# The first rounds remove nearly all of a violation, so they run even when time is up or hope is gone.
FIRST_ROUNDS = 5
# Removing the rest outright may cost this share of the error, and move a held DC value by this much.
LEFTOVER = 0.05
LEFTOVER_WITH_DC = 1e-8
# A peak is known only to a tenth of its height, so that much more is removed.
SAFETY = 1.1


@dataclass(frozen=True)
class Enforced:
    """violations  the bands in which the model was not passive before
    anchors     the active constraints, for moving the poles
    cut_short   the rounds ended early because the error could not come out useful
    """

    model: Model
    verdict: Passivity
    violations: tuple[tuple[float, float], ...]
    anchors: Anchors | None
    cut_short: bool = False


def enforce(
    space: ResidueSpace, error: float, effort: Effort, deadline: Deadline, *, useful: float = np.inf, spare: float = 0.0
) -> Enforced:
    """`error` is the free fit's weighted RMS error, `useful` the most it may become, and `spare` an error in
    one entry that may be spent to save rounds."""
    constraints, model = Constraints(space, error, effort, has_spare=spare > 4 * error), space.model(space.best)
    grid, violations, cut_short, data = model.resolving_grid(effort.grid_step), None, False, space.data
    watched = grid
    for remaining in reversed(range(ROUNDS)):
        leftover = max(spare, LEFTOVER * constraints.error)
        negligible = (leftover if data.dc is None else LEFTOVER_WITH_DC) / data.entry_weights.max()
        sweep = refine_peaks(model, sample_sweep(model, watched), effort, negligible)
        removal = scale_or_add_loss(model, sweep, data, SAFETY)
        if _is_cheap(removal, leftover):
            sweep = search_between_crossings(model, sweep.extend(model, grid), effort)
            removal = scale_or_add_loss(model, sweep, data, SAFETY)
        if violations is None:
            violations = violating_bands(model, sweep, halvings=0)
        if not is_violated(model, sweep):
            return Enforced(model, make_verdict(model, sweep, effort), violations, constraints.anchors())
        tried = ROUNDS - remaining > FIRST_ROUNDS
        if _is_cheap(removal, leftover) or not remaining or (tried and deadline.passed()):
            break
        if cut_short := constraints.error > useful and (tried or removal.error < 0.3 * constraints.cost):
            break
        model, grid = _with_passive_slope(constraints.solve(sweep)), np.union1d(grid, sweep.f[sweep.peaks()])
        watched = _around_violations(grid, sweep) if effort.hurried else grid
    assert violations is not None
    return Enforced(
        *_remove_excess(_with_passive_slope(model), sweep.extend(model, grid), data, effort),
        violations,
        constraints.anchors(),
        cut_short,
    )


def _around_violations(grid: Real, sweep: Sweep) -> Real:
    """The stretch of the grid around the violations. Where samples are dear, the rest waits for the last round."""
    if not sweep.violating.any():
        return grid
    first, last = np.searchsorted(grid, sweep.f[sweep.violating][[0, -1]])
    return grid[max(first - 3, 0) : last + 4]


def _is_cheap(removal: Removal, leftover: float) -> bool:
    return removal.error <= leftover and removal.dc_shift <= LEFTOVER_WITH_DC


def _remove_excess(model: Model, sweep: Sweep, data: WeightedData, effort: Effort) -> tuple[Model, Passivity]:
    """Remove the whole remaining excess, and whatever a closer look then still finds."""
    for attempt in range(60):
        model, sweep, *_ = scale_or_add_loss(model, sweep, data, SAFETY * 1.5**attempt)
        sweep = search_between_crossings(model, sweep, effort)
        if not is_violated(model, sweep):
            break
    return model, make_verdict(model, sweep, effort)


def _with_passive_slope(model: Model) -> Model:
    if model.e is None or np.isfinite(excess_at_infinity(model)[0]):
        return model
    slope = nearest_passive((model.e + model.e.T)[None] / 2, "Z")[0]
    return replace(model, e=(slope + slope.T) / 2)
