"""A least-squares fit to frequency samples at fixed poles.

The residues enter linearly, so they are solved for and the cost depends on the poles alone. Its Jacobian is the
derivative basis projected off the basis, times each response's residues.
Source: variable projection (G. Golub and V. Pereyra, 1973), with L. Kaufman's simplified Jacobian (1975).

Where new poles go: at the humps of the error.

Source: S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting for equivalent circuit
extraction from noisy frequency responses", 2006.
"""

from functools import cached_property
from typing import Self

import numpy as np

from vfcli.data.floor import is_delayed_signal
from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.basis import (
    Terms,
    build_basis,
    order_of,
    pair_count,
    real_form,
    to_complex,
    to_unknowns,
)
from vfcli.engine.least_squares.factor import Factor, GramFactor, QRFactor, WeightedBlock, stacked_root
from vfcli.engine.least_squares.pole_fit import Linearised, PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.products import Rows, combine_rows, rows_at
from vfcli.support.arrays import Complex, Index, Real, as_real, block_slices, power
from vfcli.support.lapack import invert_upper

# New poles avoid a stretch of this many samples on each side that already has a pair for every fourth.
CROWD_REACH = 10


class FrequencyFit(PoleFit):
    def __init__(self, problem: Problem, poles: Complex) -> None:
        self.problem = problem
        self.poles = problem.confine(poles)
        self._rows = rows_at(problem.frequencies, self.poles, problem.terms)
        self._factors = self._factorise(self._rows, problem.targets)
        self.unknowns = [factor.unknowns for factor in self._factors]
        self._residuals: list[Complex] = []
        self.cost = 0.0
        for unknowns, target in zip(self.unknowns, problem.targets):
            residual = self._rows.combine(unknowns)
            np.subtract(target.values, residual, out=residual)
            residual *= target.weight
            self._residuals.append(residual)
            self.cost += float(np.vdot(residual, residual).real)

    def _factorise(self, rows: Rows, targets: list[WeightedBlock]) -> list[Factor]:
        kind = QRFactor if self.problem.precise else GramFactor
        return [kind(rows, target) for target in targets]

    def at(self, poles: Complex) -> Self:
        return type(self)(self.problem, poles)

    def rescale(self, poles: Complex | None = None) -> Self:
        problem = self.problem.for_error(self.error("rms"))
        if problem is self.problem and poles is None:
            return self
        return type(self)(problem, self.poles if poles is None else poles)

    @cached_property
    def _misfits(self) -> list[Complex]:
        return [residual[:, : len(self.problem.omega)] for residual in self._residuals]

    @cached_property
    def _entry_energies(self) -> Real:
        energies = []
        for group, misfit in zip(self.problem.groups, self._misfits):
            mix, real = group.responses.mix, as_real(misfit)
            energies.append(abs(((mix @ (real @ real.T)) * mix).sum(axis=1)) + group.responses.tail)
        return np.concatenate(energies)

    def error(self, metric: Metric) -> float:
        problem, count = self.problem, len(self.problem.omega)
        if metric == "rms":
            return float(np.sqrt(self._entry_energies.sum() / (count * problem.entries)))
        if metric == "worst":
            copies = np.concatenate([group.copies for group in problem.groups])
            return float(np.sqrt((self._entry_energies / copies).max() / count))
        peaks = (
            power((group.responses.mix[part] @ as_real(misfit)).view(complex)).max(axis=1) / group.copies[part]
            for group, misfit in zip(problem.groups, self._misfits)
            for part in block_slices(len(group.copies), count)
        )
        return float(np.sqrt(max(peak.max() for peak in peaks)))

    def freedom(self) -> float:
        responses = sum(len(misfit) for misfit in self._misfits)
        return 1 - (len(self._rows) + self.order / responses) / (2 * len(self.problem.omega))

    def linearise(self) -> Linearised:
        problem, rows, factors = self.problem, self._rows, self._factors
        if not problem.terms.constant:
            rows = rows_at(problem.frequencies, self.poles, Terms(True, problem.terms.proportional))
            factors = self._factorise(
                rows, [WeightedBlock(t.weight, t.values, rows.terms.rows(rows.omega)) for t in problem.targets]
            )
        sampled = rows.whole[: self.order + 1, : len(problem.omega)]
        return Linearised(
            stacked_root([factor.relocation_root() for factor in factors]),
            sampled.real.mean(axis=1),
            lambda sigma: float(abs(sigma @ sampled - 1).max()),
            problem.stable,
        )

    def gauss_newton(self) -> tuple[Real, Real]:
        """Moving p by δ adds the derivative basis with the coefficient x δ to each response."""
        count, pairs = len(self.poles), pair_count(self.poles)
        curvature, slope = np.zeros((self.order, self.order)), np.zeros(self.order)
        for factor, unknowns, residual in zip(self._factors, self.unknowns, self._residuals):
            gram, products = factor.derivative_terms(residual)
            x = to_complex(unknowns, self.poles)
            slope += to_unknowns((x.conj() * to_complex(products, self.poles)).sum(axis=1), self.poles)
            of_real, of_imaginary = to_complex(gram[:, :count], self.poles), np.zeros((count, count), complex)
            of_imaginary[:, :pairs] = 1j * to_complex(gram[:, count:], self.poles)
            plus = (of_real - of_imaginary) * (0.5 * x.conj() @ x.T)
            minus = (of_real + of_imaginary) * (0.5 * x.conj() @ x.conj().T)
            curvature += real_form(plus, minus, pairs)
        return curvature, slope

    def has_echoes(self) -> bool:
        return is_delayed_signal(np.vstack(self._misfits))

    def least_damping(self) -> Real:
        return self.problem.least_damping(self.poles.imag)

    def covariance_roots(self) -> list[tuple[Real, Real]]:
        return [(invert_upper(factor.upper), unknowns) for factor, unknowns in zip(self._factors, self.unknowns)]

    def left_to(self, poles: Index, taken: Index) -> list[Complex]:
        """Each group's responses at some of the frequencies, less the terms of all but these poles."""
        own = np.concatenate([poles, len(self.poles) + poles[self.poles[poles].imag > 0]])
        rows = build_basis(self.problem.frequencies[taken], self.poles[poles], Terms(False))
        return [
            residual[:, taken] / np.maximum(target.weight[taken], 1e-300) + combine_rows(unknowns[own], rows)
            for target, residual, unknowns in zip(self.problem.targets, self._residuals, self.unknowns)
        ]

    def entry_unknowns(self) -> Real:
        """(unknowns, entries), but for what compression dropped."""
        return self._by_entry(self.unknowns)

    def entries_at(self, samples: Index) -> Complex:
        """The same model's response, as (samples, entries)."""
        return self._by_entry([each[:, samples].T for each in self._responses])

    @cached_property
    def _responses(self) -> list[Complex]:
        return [self._rows.combine(unknowns) for unknowns in self.unknowns]

    def _by_entry(self, combinations: list[Complex]) -> Complex:
        groups = self.problem.groups
        entries = np.empty((len(combinations[0]), sum(len(group.copies) for group in groups)), combinations[0].dtype)
        for group, own in zip(groups, combinations):
            entries[:, group.members] = own @ group.responses.mix.T / group.scale
        return entries

    def errors_by_sample(self) -> Real:
        return np.sqrt(np.sum([power(misfit).sum(axis=0) for misfit in self._misfits], axis=0))

    def new_poles(self, pairs: int) -> Complex:
        return poles_at_peaks(self.problem.omega, self.errors_by_sample() ** 2, pairs, self.poles)


def poles_at_peaks(omega: Real, energy: Real, pairs: int, present: Complex) -> Complex:
    """Pairs at the highest humps of the error, each as wide as its hump."""
    count = len(omega)
    reach = max(1, count // (2 * (order_of(present) + 2 * pairs)))
    running = np.concatenate([[0], np.cumsum(energy)])
    index = np.arange(count)
    humps = running[np.minimum(index + reach + 1, count)] - running[np.maximum(index - reach, 0)]
    # Where there is already a pair for every few samples, more would only swing between them.
    centres = np.sort(present.imag[present.imag > 0])
    low, high = (
        omega[np.maximum(index - CROWD_REACH, 0)],
        omega[np.minimum(index + CROWD_REACH, count - 1)],
    )
    neighbours = np.searchsorted(centres, high, side="right") - np.searchsorted(centres, low)
    humps[neighbours > 0.5 * CROWD_REACH] *= 1e-3
    poles = []
    for _ in range(pairs):
        middle = int(np.argmax(humps))
        if humps[middle] < 0:
            break
        first, last = max(middle - reach, 0), min(middle + reach, count - 1)
        near = energy[first : last + 1]
        strong = first + np.flatnonzero(near >= 0.25 * near.max())
        damping = (omega[min(strong[-1] + 1, count - 1)] - omega[max(strong[0] - 1, 0)]) / 3
        poles.append(complex(-damping, max(omega[first + np.argmax(near)], damping / 2)))
        humps[max(middle - 2 * reach, 0) : middle + 2 * reach + 1] = -1
    return np.array(poles)
