"""Making a model passive at the least cost in error, with its poles fixed.

Each round finds the model's violations, and a solver finds the nearest model that is passive at all those so far. Once
the rest is cheap, it is removed by scaling S or adding loss to Y and Z. So the result is always passive. If the rounds
stall or time runs out, that is done to the round that it costs least.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Protocol

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.passivity import hamiltonian
from vfcli.engine.passivity.assess import Passivity, is_violated, search_between_crossings
from vfcli.engine.passivity.effort import Effort
from vfcli.engine.passivity.scaling import DC_SHIFT, Removal, scale_or_add_loss, scale_to_passivity, with_passive_slope
from vfcli.engine.passivity.sweep import Sweep, refine_peaks, sample_sweep, sweep_grid
from vfcli.models.rational import Model
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline

# Removing the rest outright may cost this share of the error.
LEFTOVER = 0.05
# The rounds have stalled if this many have not halved the price of that.
STALLED_ROUNDS = 8
MOST_ROUNDS = 30


class Solver(Protocol):
    """The nearest passive residues at a growing set of frequencies. It never changes an array in place."""

    data: WeightedData
    effort: Effort
    spare: float
    """Error that may be spent to save rounds."""
    free: Real
    unknowns: Real

    @property
    def error(self) -> float:
        """Of its present model, in the norm that it minimises."""

    @property
    def sensitivity(self) -> float:
        """About the most that a change of 1 in the whole response would add to that."""

    def model(self, unknowns: Real | None = None) -> Model: ...

    def price(self, removal: Removal) -> float:
        """What that would add to the error."""

    def estimate(self, deadline: Deadline) -> None:
        """Solve far enough that the model's error is about that of the passive one."""

    def solve(self, sweep: Sweep, deadline: Deadline) -> None:
        """Take in the violations of this sweep."""


class Enforced(NamedTuple):
    """`free` is the model before enforcement, if that changed it. The `solver` can go on from it."""

    model: Model
    free: Model | None = None
    verdict: Passivity | None = None
    solver: Solver | None = None


def enforce_passivity(
    solver: Solver, deadline: Deadline, status: Callable[[str], None] = lambda text: None
) -> Enforced:
    """The solver that is given is left as it is."""
    solver, data, effort = copy(solver), solver.data, solver.effort
    model = first = with_passive_slope(solver.model())
    grid, prices, rounds = sweep_grid(model, effort.grid_step), list[float](), list[tuple[float, Model, Sweep]]()
    while True:
        allowed = max(solver.spare, LEFTOVER * solver.error)
        negligible = allowed / solver.sensitivity if data.dc is None else DC_SHIFT / data.entry_weights.max()
        sweep = refine_peaks(model, sample_sweep(model, grid), effort, negligible)
        if cheap := _is_cheap(solver, removal := scale_or_add_loss(model, sweep, data), allowed):
            # Removing a violation is followed by the exact test, so a slow one need not come before it too.
            later = hamiltonian.is_slow(model) and is_violated(model, sweep)
            sweep = search_between_crossings(model, sweep, effort, exactly=not later)
            cheap = _is_cheap(solver, removal := scale_or_add_loss(model, sweep, data), allowed)
        if cheap:
            break
        prices.append(solver.price(removal))
        rounds = [min([*rounds, (solver.error + prices[-1], model, sweep)], key=lambda each: each[0])]
        stalled = min(prices[-STALLED_ROUNDS:]) > min(prices[:-STALLED_ROUNDS], default=np.inf) / 2
        if stalled or solver.error > rounds[0][0] or len(prices) > MOST_ROUNDS or deadline.passed():
            model = with_passive_slope(rounds[0][1])
            sweep = search_between_crossings(model, rounds[0][2].extend(model, grid), effort)
            break
        status(f"Making order {model.order} passive: round {len(prices)}, {sweep.excess.max():.1e} beyond the limit")
        solver.solve(sweep, deadline)
        model, grid = with_passive_slope(solver.model()), np.union1d(grid, sweep.f[sweep.peaks()])
    model, verdict = scale_to_passivity(model, effort, sweep, data)
    changed = model is not first or not np.array_equal(solver.unknowns, solver.free)
    return Enforced(model, solver.model(solver.free) if changed else None, verdict, solver)


def _is_cheap(solver: Solver, removal: Removal, allowed: float) -> bool:
    """A held DC value may lie on the limit, where rounding beside it can only be scaled away."""
    return removal.dc_shift <= DC_SHIFT and (solver.price(removal) <= allowed or 0 < removal.excess == removal.dc_shift)
