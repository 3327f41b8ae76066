"""All responses at one set of poles, each with its own delays, and the steps that move both.

With the delays fixed Vector Fitting relocates the poles as usual. A pole can make up for a small change
of delay, so the two are polished together, by Levenberg-Marquardt with each response's delays eliminated.
Source: A. Chinea, P. Triverio and S. Grivet-Talocia, "Delay-based macromodeling of long interconnects from
frequency-domain terminal responses", 2010.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.least_squares.pole_fit import Linearised, Relocatable
from vfcli.engine.poles.levenberg_marquardt import DampedStep, levenberg_marquardt, take_step
from vfcli.kinds.delays.entry import EntryFit, Layout, SharedBasis
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.deadline import Deadline
from vfcli.support.threads import parallel_map

# A simulator's step cannot be longer than a delay, so none shrinks below this many radians at the top frequency.
SHORTEST_DELAY = 1.0
# In a model's size, a delay counts as this many coefficients.
DELAY_PRICE = 8
# The firmer penalty has its full strength from this share of the band away.
FIRM_FROM = 0.2
# A step of a delay turns the phase at the top of the band by this much at most.
LONGEST_TURN = 2.0
# A band that starts above this share of its top is held from below as it is from above.
BAND_PASS = 0.1


@dataclass(frozen=True)
class DelayProblem:
    """A term as large as `gain`, the most that a sensible model reaches, is penalised like an error of `level`.

    If `tied`, all responses have the same delays, and keep them so. A pole may lie `reach` times beyond the band.
    Away from the band, the penalty is `firmness` times as strong.
    """

    data: WeightedData
    level: float
    gain: float
    constant: bool = True
    tied: bool = False
    reach: float = 10.0
    firmness: float = 1.0

    @property
    def is_band_pass(self) -> bool:
        return bool(self.data.omega[0] > BAND_PASS)

    @cached_property
    def held(self) -> tuple[Real, Real]:
        omega = self.data.omega
        held = np.concatenate(
            [np.linspace(0, 1, 10), np.geomspace(1.02, 3 * self.reach, 40), np.geomspace(omega[1] / 3, 0.1, 10)]
        )
        if self.is_band_pass:
            held = np.append(held, omega[0] * (1 - np.geomspace(0.02, 1, 30)))
        away = np.maximum(held - 1, omega[0] - held) / (1 - omega[0])
        return held, self.firmness ** np.clip(away / FIRM_FROM, 0, 1)

    def least_damping(self, centres: Real) -> Real:
        """No pole is sharper than the samples, or the penalty's frequencies, could show."""
        omega = self.data.omega
        spacing = np.interp(centres, (omega[1:] + omega[:-1]) / 2, np.diff(omega))
        return np.maximum(spacing / 2, 0.2 * np.maximum(centres - 1, omega[0] - centres))

    def confine(self, poles: Complex) -> Complex:
        poles = poles * (self.reach / np.maximum(abs(poles), self.reach))
        return -np.maximum(abs(poles.real), self.least_damping(poles.imag)) + 1j * poles.imag

    def fit_entry(self, basis: SharedBasis, index: int, layout: Layout) -> EntryFit:
        data = self.data
        weight, response = data.entry_weights[index % len(data.entry_weights)], data.responses[index]
        stiffness = len(weight) * (self.level * weight[weight > 0].min() / self.gain) ** 2
        if data.dc is not None:
            # Holding DC exactly afterwards then costs little.
            weight = np.append(np.sqrt(len(weight)) * weight[0], weight[1:])
            response = np.append(data.entries.pick(data.dc)[index] * np.sqrt(data.entries.copies[index]), response[1:])
        return EntryFit(basis, layout, response, weight, stiffness)


class DelayedFit(Relocatable):
    """`kept` is an earlier fit at these poles, whose responses are solved again only where their layout is new."""

    def __init__(
        self, problem: DelayProblem, poles: Complex, layouts: Sequence[Layout], kept: "DelayedFit | None" = None
    ) -> None:
        self.problem, self.layouts, self.poles = problem, layouts, problem.confine(poles)
        self.basis: SharedBasis = (
            kept.basis if kept else SharedBasis(problem.data.omega, problem.held, self.poles, constant=problem.constant)
        )

        def solve(index: int) -> EntryFit:
            if kept and kept.layouts[index] is layouts[index]:
                return kept.entries[index]
            return problem.fit_entry(self.basis, index, layouts[index])

        self.entries: list[EntryFit] = parallel_map(solve, range(len(layouts)))
        self.cost = sum(entry.cost for entry in self.entries)

    def at(self, poles: Complex) -> Self:
        """Every term then uses all the poles."""
        full = [replace(each, used=np.tile(each.used.any(axis=1, keepdims=True), len(poles))) for each in self.layouts]
        return type(self)(self.problem, poles, full)

    def with_layouts(self, layouts: Sequence[Layout]) -> "DelayedFit":
        return DelayedFit(self.problem, self.poles, layouts, self)

    @cached_property
    def coefficients(self) -> int:
        return int(self.problem.data.entries.copies @ [entry.mask[:, :-1].sum() for entry in self.entries])

    @property
    def size(self) -> float:
        return max(float(self.coefficients + DELAY_PRICE * self.delay_count), 1.0)

    @property
    def delay_count(self) -> int:
        return int(self.problem.data.entries.copies @ [len(layout.delays) - 1 for layout in self.layouts])

    @property
    def terms(self) -> int:
        return sum(int(layout.used.any(axis=1).sum()) for layout in self.layouts)

    def entry_errors(self, metric: Metric) -> Real:
        data = self.problem.data
        if metric == "peak":
            return np.sqrt([power(entry.residual).max() for entry in self.entries] / data.entries.copies)
        energies = data.asymmetry + [entry.energy for entry in self.entries]
        return np.sqrt(energies / (data.entries.copies * len(data.omega)))

    def error(self, metric: Metric) -> float:
        errors, copies = self.entry_errors(metric), self.problem.data.entries.copies
        return float(np.sqrt(errors**2 @ copies / copies.sum()) if metric == "rms" else errors.max())

    def linearise(self) -> Linearised:
        rows = self.basis.rows
        parts = parallel_map(lambda each: each.unexplained_products(rows * (each.response * each.weight)), self.entries)
        total = np.sum(parts, axis=0)
        root = cholesky(total, total.diagonal(), 1e-14)
        return Linearised(root, rows.real.mean(axis=1), lambda sigma: float(abs(sigma @ rows - 1).max()))


def polish_together(fit: DelayedFit, steps: int, deadline: Deadline) -> DelayedFit:
    def linearise(fit: DelayedFit) -> DampedStep[DelayedFit]:
        systems = parallel_map(EntryFit.gauss_newton, fit.entries)
        if fit.problem.tied:
            systems = [(sum(each for each, _ in systems), sum(each for _, each in systems))]  # type: ignore[list-item]
        return lambda damping: (_step(fit, systems, damping), 0.0)

    return levenberg_marquardt(fit, linearise, steps, deadline, gain=0.02)


def _step(fit: DelayedFit, systems: list[tuple[Real, Real]], damping: float) -> DelayedFit:
    order, width = fit.order, -fit.poles.real
    unit, pull = width[fit.basis.owners], np.sum([slope[:order] for _, slope in systems], axis=0)
    # A pole that is as sharp as allowed keeps its damping, if the step would lower it.
    unit[: len(width)] *= (width > 1.001 * fit.problem.least_damping(fit.poles.imag)) | (pull[: len(width)] < 0)
    curvature, slope, eliminated = np.zeros((order, order)), pull * unit, []
    for (whole, own_slope), entry in zip(systems, fit.entries):
        own, mixed = whole[order:, order:], whole[order:, :order] * unit
        ridge = damping * (0.1 * abs(own.diagonal()) + 0.1 * entry.cost / len(whole)) + 1e-300
        eliminated.append(np.linalg.solve(own + np.diag(ridge), np.column_stack([own_slope[order:], mixed])))
        curvature += whole[:order, :order] * unit * unit[:, None] - mixed.T @ eliminated[-1][:, 1:]
        slope -= mixed.T @ eliminated[-1][:, 0]
    ridge = damping * (0.1 * abs(curvature.diagonal()) + 10 * fit.cost / order) + 1e-300
    step = np.linalg.solve(curvature + np.diag(ridge), slope)
    layouts = []
    for layout, solved in zip(fit.layouts, eliminated):
        turns = np.clip(solved[:, 0] - solved[:, 1:] @ step, -LONGEST_TURN, LONGEST_TURN)
        later = layout.delays[1:]
        least = np.maximum(later / 2, np.minimum(later, 0 if fit.problem.tied else SHORTEST_DELAY))
        layouts.append(replace(layout, delays=np.append(0, np.maximum(later + turns, least))))
    poles = take_step(fit.poles, step)
    return DelayedFit(
        fit.problem, np.where(fit.poles.imag, poles + 1e-30j, poles), layouts * (len(fit.layouts) // len(layouts))
    )
