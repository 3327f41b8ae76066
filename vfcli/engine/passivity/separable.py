"""The solver for a fit whose entries are weighted apart: cutting planes while there are few violations, then ADMM."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from vfcli.engine.least_squares.problem import ExtraSamples
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.engine.passivity.admm import GAP, PENALTY_STEP, AdmmState, solve_by_admm
from vfcli.engine.passivity.assess import is_violated
from vfcli.engine.passivity.cuts import MOST_CUTS, ROUGHLY_PASSIVE, CuttingPlanes
from vfcli.engine.passivity.effort import BRISK, Effort
from vfcli.engine.passivity.measure import SUM_ROUNDING
from vfcli.engine.passivity.nearest import NearestPoint
from vfcli.engine.passivity.reduction import reduce_residues
from vfcli.engine.passivity.scaling import Removal
from vfcli.engine.passivity.sweep import Sweep, sample_sweep, sweep_grid
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, power, rms
from vfcli.support.deadline import Deadline

# Cutting planes get this many sets of as many rounds, for S of up to ten ports.
CUT_ROUNDS = 6
# A pull's squared weight, beside the fit's own stiffness at its frequency.
PULL = 10.0
# Single precision serves for errors above this.
SINGLE = 1e-6
# A round adds constraints with this many entries in all, within these counts. Delays can have thousands of peaks.
NEW_ENTRIES, FEWEST_NEW, MOST_NEW = 400_000, 16, 600


class SeparableSolver(CuttingPlanes):
    """Arrays are (constraints, entries). Infinity is a constraint on d; one on e, if fitted, comes last."""

    def __init__(self, space: ResidueSpace, error: float, effort: Effort, *, spare: float = 0.0) -> None:
        """`error` is the free fit's weighted RMS, and `spare` is error that may be spent to save rounds."""
        self._values = space.data.samples.values.size
        super().__init__(space.data, space.best, error**2 * self._values)
        self._space, self._entries, self.effort = space, space.data.entries, effort
        self.spare, self._single = spare, effort.single and max(error, spare) > SINGLE
        self._cut_rounds = CUT_ROUNDS if self._parameter == "S" and self._entries.shape[0] <= 10 else 0
        self._omega = np.array([np.inf] if space.terms.constant else [])
        fixed = sum(space.terms)
        multipliers = np.zeros((fixed, space.best.shape[1]), np.complex64)
        self._state = AdmmState(0 * space.best, multipliers, np.full((fixed, 1), PENALTY_STEP))

    @property
    def error(self) -> float:
        return float(np.sqrt((self._base + self.added) / self._values))

    def model(self, unknowns: Real | None = None) -> Model:
        return self._space.model(self.unknowns if unknowns is None else unknowns)

    def price(self, removal: Removal) -> float:
        return removal.excess * self.sensitivity if self._parameter == "S" else removal.error

    @cached_property
    def sensitivity(self) -> float:
        data = self.data
        if self._parameter != "S" or self.effort.hurried:
            # No entry of S is above 1, which spares many ports a pass over the data.
            return rms(data.entry_weights) if self._parameter == "S" else float(data.entry_weights.max())
        return float(np.sqrt((power(data.responses * data.entry_weights).mean(axis=1) / data.entries.copies).max()))

    def estimate(self, deadline: Deadline) -> None:
        model = self.model()
        if is_violated(model, sweep := sample_sweep(model, sweep_grid(model, self.effort.grid_step))):
            self.solve(sweep, deadline)

    def solve(self, sweep: Sweep, deadline: Deadline) -> None:
        self._add(sweep)
        violations = np.count_nonzero(sweep.curves > sweep.allowed[:, None])
        if self._cut_rounds and violations <= MOST_CUTS and not self._has_many_cuts:
            self._cut_rounds, omega = self._cut_rounds - 1, np.sort(self._omega)
            self._cut(omega, self._space.rows(omega), CUT_ROUNDS, deadline)
        else:
            self._cut_rounds, self._cuts = 0, None
            self._solve_by_admm(deadline)

    @property
    def _spare_energy(self) -> float:
        """Loss changes one entry of each row most."""
        return self.spare**2 * self._values / self._entries.shape[0]

    def reduced(self, worths: Iterable[float]) -> Iterator["SeparableSolver"]:
        """From this passive model with ever fewer parts of its residues dropped, and held so."""
        model, budget = self.model(), GAP * (self._base + self.added) + self._spare_energy
        grid, top = sweep_grid(model, BRISK.grid_step), model.band_hz[1]
        sweep = sample_sweep(model, np.append(top, grid[grid > top]))
        for worth in worths if self._space.is_shared else ():
            space = reduce_residues(self._space, self.unknowns, sweep, budget, worth)
            yield SeparableSolver(space, self.error, self.effort, spare=self.spare)

    def pulls(self) -> ExtraSamples | None:
        """The augmented Lagrangian of the cuts: samples that pull as the limit does, so that poles move to ease it."""
        space, cuts, copies = self._space, self._cuts, self._entries.copies
        if not (cuts and space.is_shared and cuts.multiplier.any()):
            return None
        omega, place = np.unique(cuts.omega, return_inverse=True)
        forces = ((place == np.arange(len(omega))[:, None]) * cuts.multiplier @ cuts.pull).conj() / copies
        rows = space.rows(omega := np.minimum(omega, 1e6))
        held, free = (np.linalg.norm(space.whiten(rows, free=own)[0], axis=1) for own in (False, True))
        # Beside a held DC value the model can hardly move, whatever its poles.
        kept = forces.any(axis=1) & (held > free / 2)
        weight = np.sqrt(PULL) / held[kept]
        values = rows[kept] @ self.unknowns - forces[kept] / weight[:, None] ** 2
        return ExtraSamples(omega[kept], weight, (values * np.sqrt(copies)).T)

    def _respond(self, rows: Complex, unknowns: Real) -> Complex:
        return self._space.respond(rows, unknowns)

    def _normals(self, rows: Complex, directions: Complex) -> Real:
        whitened, scaled = (
            self._space.whiten(rows).swapaxes(0, 1),
            (directions / np.sqrt(self._entries.copies))[..., None],
        )
        return (scaled.real * whitened.real - scaled.imag * whitened.imag).reshape(len(directions), -1)

    def _move(self, y: Real) -> None:
        change = y.reshape(len(self._entries.copies), -1).T / np.sqrt(self._entries.copies)
        self._state, self.unknowns = self._state._replace(change=change), self._space.changed(change)

    def _solve_by_admm(self, deadline: Deadline) -> None:
        space, rows, scattering = self._space, self._rows(), self._parameter == "S"
        whitened = space.whiten(rows)
        scale = 1 / self._unit(np.linalg.norm(whitened, axis=2).T + 1e-300)
        # With many ports, the solver's arrays take more memory than the data. A huge scale would overflow its squares.
        single = self._single and scattering and scale.max() < 1e8
        kind = np.complex64 if single else np.complex128
        problem = NearestPoint(
            rows=whitened * scale.T[:, :, None],
            responses=np.multiply(space.respond(rows, space.best), scale, dtype=kind),
            entries=self._entries,
            parameter=self._parameter,
            unit=scale if scattering else np.ones((len(scale), 1)),
            rounding=np.full(len(scale), self._slack)
            if scattering
            else SUM_ROUNDING / 200 * (space.respond(abs(rows), abs(space.best)) * scale).max(axis=1),
            has_slope=space.terms.proportional,
            single=single,
        )
        start = self._state._replace(multipliers=np.divide(self._state.multipliers, scale, dtype=kind))
        change, multipliers, penalty = solve_by_admm(problem, start, self._base, self._spare_energy, deadline)
        self._state = AdmmState(change, np.multiply(multipliers, scale, dtype=kind), penalty)
        self.unknowns, self.added = space.changed(change), float((change**2 @ self._entries.copies).sum())

    def _add(self, sweep: Sweep) -> None:
        """Constrain the peaks, and enough of each wide violation to hold all of it down.

        Above the band no sample holds the model, so pressing it down in one place raises it in any other.
        """
        above = (sweep.f > self.data.samples.f[-1]) & (sweep.excess > -ROUGHLY_PASSIVE)
        wide = sweep.violating | (above & (sweep.violating & above).any() & (len(self._omega) <= 1))
        chosen = np.union1d(sweep.peaks(), np.flatnonzero(wide)[1 :: 1 if self.effort.hurried else 2])
        if len(chosen) > (most := np.clip(NEW_ENTRIES // self._entries.shape[0] ** 2, FEWEST_NEW, MOST_NEW)):
            peaks = sweep.peaks()
            highest = peaks[np.argsort(-sweep.excess[peaks])[: most // 2]]
            chosen = np.union1d(highest, chosen[np.linspace(0, len(chosen) - 1, most - len(highest)).astype(int)])
        omega = sweep.f[chosen] / self._space.data.samples.f[-1]
        omega = np.setdiff1d(omega, [*self._omega, *([0.0] if self._space.data.dc is not None else [])])
        self._omega = np.concatenate([omega, self._omega])
        change, multipliers, penalty = self._state
        room = (len(omega), 0), (0, 0)
        self._state = AdmmState(change, np.pad(multipliers, room), np.pad(penalty, room, constant_values=PENALTY_STEP))

    def _rows(self) -> Complex:
        rows = self._space.rows(self._omega)
        if self._space.terms.proportional:
            # A symmetric e adds nothing to the Hermitian part.
            rows[:, -1] = 0
            rows = np.vstack([rows, np.eye(rows.shape[1])[-1]])
        # For a symmetric Y or Z the Hermitian part is the real part.
        return rows.real if self._parameter != "S" and self._entries.symmetric else rows

    def _unit(self, leverage: Real) -> Real:
        """A size for each constrained entry, such that dividing by it keeps the constraint's form."""
        if leverage.shape[1] == 1 or self._parameter == "S":
            # An entry with no terms cannot move, and must not set the scale of those that can.
            movable = (leverage > 1e-200) | (leverage.max(axis=1, keepdims=True) <= 1e-200)
            return np.maximum(np.exp(np.log(leverage).mean(axis=1, keepdims=True, where=movable)), 1e-100)
        root = np.sqrt(np.diagonal(self._entries.unpack(leverage), axis1=1, axis2=2))
        return np.maximum(self._entries.pick(root[:, :, None] * root[:, None, :]), 1e-100)
