"""Making a model passive at the least cost in error, with its poles fixed.

Each round adds the model's violations to a set of constrained frequencies and solves for the nearest model
that is passive at them all. What is left is removed outright, by scaling S or adding loss to Y and Z, so the
result is always passive. If the rounds run out first, that is done to the round that it costs least.
"""

from collections.abc import Callable

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.engine.passivity import hamiltonian
from vfcli.engine.passivity.assess import (
    Passivity,
    is_violated,
    make_verdict,
    search_between_crossings,
    violating_bands,
)
from vfcli.engine.passivity.constraints import Constraints
from vfcli.engine.passivity.effort import Effort
from vfcli.engine.passivity.scaling import Removal, mend_evenly, scale_or_add_loss, with_passive_slope
from vfcli.engine.passivity.sweep import Sweep, refine_peaks, sample_sweep, sweep_grid
from vfcli.models.rational import Model
from vfcli.support.deadline import Deadline

# Removing the rest outright may cost this share of the error, and move a held DC value by this much.
LEFTOVER = 0.05
LEFTOVER_WITH_DC = 1e-8
# A peak is known only to a tenth of its height, so that much more is removed.
SAFETY = 1.1
# Enforcement is given up once the error must be this many times the useful one.
HOPELESS = 1.5
# The rounds have stalled if the rest costs this many times the error, and so many rounds left this share of it.
STALLED_PRICE, STALLED_ROUNDS, STALLED_SHARE = 1000, 4, 0.7


class Enforcement:
    """The work on one set of poles.

    model       the latest, which is passive once there is a `verdict`
    violations  the bands in which the free fit was not passive
    """

    def __init__(self, space: ResidueSpace, error: float, effort: Effort, *, spare: float = 0.0) -> None:
        """`error` is the free fit's weighted RMS. `spare` is error in one entry that may be spent to save rounds."""
        self._data, self._effort, self._spare = space.data, effort, spare
        self.constraints = Constraints(space, error, effort, has_spare=spare > 4 * error)
        self.model = space.model(space.best)
        self.verdict: Passivity | None = None
        self.violations: tuple[tuple[float, float], ...] = ()
        self._grid = sweep_grid(self.model, effort.grid_step)
        # The price of removing the rest outright, before each round so far.
        self._removals: list[float] = []
        self._cheapest: tuple[float, Model, Sweep] | None = None

    def advance(self, useful: float, deadline: Deadline) -> None:
        """Go on until the model is passive, its RMS error has settled above `useful`, or time is up."""
        constraints = self.constraints

        def give_up(least_error: float) -> bool:
            return deadline.passed() or least_error > HOPELESS * useful

        while not self._conclude_if_ready(*(found := self._inspect())):
            settled = constraints.error > useful and found[1].error < 0.3 * constraints.cost
            if settled or deadline.passed():
                return
            self._solve(*found, give_up)
            if give_up(constraints.least_error):
                return

    def finish(self, deadline: Deadline, *, abrupt: bool = False) -> None:
        """Go on until the model is passive. Once time is up, the rest may cost as much again as the error so far.

        If `abrupt`, it may then cost anything.
        """
        while not self._conclude_if_ready(*(found := self._inspect()), late=deadline.passed()):
            if abrupt and deadline.passed():
                self._conclude(*found)
                break
            self._solve(*found, lambda least_error: abrupt and deadline.passed())

    def _conclude_if_ready(self, sweep: Sweep, removal: Removal, *, late: bool = False) -> bool:
        ready = _is_cheap(removal, self._leftover) or (late and removal.error <= self.constraints.error)
        last_round = len(self._removals) >= self._effort.rounds
        if ready or last_round or self._has_stalled(removal):
            self._conclude(sweep, removal)
        return self.verdict is not None

    def _has_stalled(self, removal: Removal) -> bool:
        earlier, recent = self._removals[: 1 - STALLED_ROUNDS], [*self._removals[1 - STALLED_ROUNDS :], removal.error]
        return min(recent) > max(STALLED_PRICE * self.constraints.error, STALLED_SHARE * min(earlier, default=np.inf))

    @property
    def _leftover(self) -> float:
        return max(self._spare, LEFTOVER * self.constraints.error)

    def _inspect(self) -> tuple[Sweep, Removal]:
        """The violations, and the price of removing them. A low price is checked by the full test."""
        model, data, effort = self.model, self._data, self._effort
        negligible = (self._leftover if data.dc is None else LEFTOVER_WITH_DC) / data.entry_weights.max()
        sweep = refine_peaks(model, sample_sweep(model, self._grid), effort, negligible)
        removal = scale_or_add_loss(model, sweep, data, SAFETY)
        if _is_cheap(removal, self._leftover):
            # Removing a violation is followed by the exact test, so a slow one need not come before it too.
            later = hamiltonian.is_slow(model) and is_violated(model, sweep)
            sweep = search_between_crossings(model, sweep, effort, exactly=not later)
            removal = scale_or_add_loss(model, sweep, data, SAFETY)
        if not self._removals:
            self.violations = violating_bands(model, sweep, halvings=0)
        return sweep, removal

    def _solve(self, sweep: Sweep, removal: Removal, give_up: Callable[[float], bool]) -> None:
        price = self.constraints.error + removal.error
        if self._cheapest is None or price < self._cheapest[0]:
            self._cheapest = price, self.model, sweep
        self._removals.append(removal.error)
        self.model = with_passive_slope(self.constraints.solve(sweep, removal.error, give_up))
        self._grid = np.union1d(self._grid, sweep.f[sweep.peaks()])

    def _conclude(self, sweep: Sweep, removal: Removal) -> None:
        """Remove the whole remaining excess, and whatever a closer look then still finds."""
        model, effort = self.model, self._effort
        if not _is_cheap(removal, self._leftover):
            if self._cheapest and self._cheapest[0] < self.constraints.error + removal.error:
                _, model, sweep = self._cheapest
            model = with_passive_slope(model)
            sweep = search_between_crossings(model, sweep.extend(model, self._grid), effort)
        self.model, self.verdict = remove_violations(model, sweep, self._data, effort)


def remove_violations(model: Model, sweep: Sweep, data: WeightedData, effort: Effort) -> tuple[Model, Passivity]:
    """By scaling or added loss. `sweep` is that of the full test."""
    for attempt in range(60):
        if not is_violated(model, sweep):
            break
        model, sweep, *_ = scale_or_add_loss(model, sweep, data, SAFETY * 1.5**attempt)
        sweep = search_between_crossings(model, sweep, effort)
    verdict = make_verdict(model, sweep, effort)
    # Only a pole too sharp for any sweep of frequencies can be left.
    return (model, verdict) if verdict.passive else mend_evenly(model, verdict)


def _is_cheap(removal: Removal, leftover: float) -> bool:
    return removal.error <= leftover and removal.dc_shift <= LEFTOVER_WITH_DC
