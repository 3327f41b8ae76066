"""A least-squares fit whose metric couples the entries at each frequency.

The cost is Σ_k δ_kᵀ M_k δ_k, where δ_k holds the real and imaginary parts of every entry's error. M_k can weigh a
resistance apart from its reactance, or one mode apart from the rest, which weights by entry cannot. The price is one
system for the residues of all entries together, so this form is for N V up to about a thousand.

The basis is first made orthonormal under the size of M_k. The Gram matrix then has only the condition of the M_k, and
one step of refinement makes up for that. Vector Fitting and the polish both ask how much of N more signals the basis
cannot express: for the one, each basis function times the data; for the other, the derivative by each pole.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_basis, pair_count, to_complex
from vfcli.engine.least_squares.factor import GRAM_RIDGE, QR_RIDGE, cholesky
from vfcli.engine.least_squares.pole_fit import Linearised, PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.support.arrays import Complex, Index, Real, as_real
from vfcli.support.lapack import invert_upper, qr_triangle, solve_factored, solve_upper, thin_qr

# A pole's half-width is at least this share of the gaps that the choice of samples leaves.
UNSEEN = 0.3
# No direction is weighted less than this share of the entries that it is made of, so that M has a root.
SOFTEST = 1e-12
# A solution needs no refinement if every pivot keeps this share of its diagonal.
WELL_CONDITIONED = 1e-4
# With many entries for each pole, it is quicker to multiply out the basis than to weight it for each pair of entries.
FEW_ENTRIES = 12
# New poles are tried at about this many places, each as wide as they are far apart.
TRIALS_IN_THE_BAND = 5, 15, 50


@dataclass(frozen=True)
class CoupledProblem:
    """The first frequencies are these `samples` of the data. The rest hold the model where there are none.

    values  (frequencies, entries)
    metric  (frequencies, 2 entries, 2 entries), with real and imaginary parts in turn
    dc      if given, the entries' exact values at the first frequency, which is 0
    plain   limits where the poles may lie
    """

    omega: Real
    values: Complex
    metric: Real
    samples: Index
    dc: Real | None
    plain: Problem

    @property
    def sampled(self) -> int:
        return len(self.samples)

    @cached_property
    def roots(self) -> Real:
        """L, with M = LᵀL."""
        diagonal = np.diagonal(self.metric, axis1=1, axis2=2)
        least = SOFTEST * (diagonal + SOFTEST * diagonal.max(axis=1, keepdims=True)) + 1e-280
        lower = np.linalg.cholesky(self.metric + least[:, :, None] * np.eye(len(diagonal[0])))
        return np.ascontiguousarray(lower.swapaxes(1, 2))

    @cached_property
    def _unseen(self) -> tuple[Real, Real]:
        """The middles of the gaps, and how much wider each is than the data's own gap there."""
        omega, samples = np.unique(self.omega[: self.sampled + len(self.plain.outside)]), self.plain.omega
        middles = (omega[1:] + omega[:-1]) / 2
        own = np.diff(samples, prepend=samples[0], append=samples[-1])[np.searchsorted(samples, middles)]
        return np.append(0, middles), np.append(0, np.maximum(np.diff(omega) - own, 0))

    def least_damping(self, omega: Real) -> Real:
        """No pole may hide between the frequencies."""
        return np.maximum(self.plain.least_damping(omega), UNSEEN * np.interp(omega, *self._unseen))

    @cached_property
    def weight(self) -> Real:
        return np.sqrt((self.roots**2).sum(axis=(1, 2)))

    def _blocks(self) -> Real:
        count, entries = self.values.shape
        return (self.roots.swapaxes(1, 2) @ self.roots).reshape(count, entries, 2, entries, 2)

    @cached_property
    def by_entry(self) -> list[Real]:
        """For each entry, its two rows of M from its own column on: (frequencies, 2 × later entries, 2)."""
        blocks = self._blocks()
        return [blocks[:, own, :, own:].reshape(len(blocks), -1, 2) for own in range(blocks.shape[1])]

    @cached_property
    def by_pair(self) -> Real:
        """The blocks of M on and below its diagonal: (pairs of entries, 4 × frequencies)."""
        first, second = np.tril_indices(self.values.shape[1])
        return self._blocks()[:, first, :, second].reshape(len(first), -1)


class CoupledFit(PoleFit):
    """Signals are real arrays of shape (frequencies, 2 entries, signals)."""

    def __init__(self, problem: CoupledProblem, poles: Complex) -> None:
        self.problem, self.poles = problem, problem.plain.confine(poles, problem.least_damping)
        self.terms, self.inputs = problem.plain.terms, problem.values.shape[1]
        self._rows = build_basis(problem.omega, self.poles, self.terms)
        self._orthonormalise()
        self.upper = self._factorise()
        self._passes = 1 if (self.upper.diagonal() ** 2 > WELL_CONDITIONED * self.gram.diagonal()).all() else 2
        data = as_real(problem.values)[:, :, None].copy()
        if problem.dc is not None:
            data[0, ::2, 0] = problem.dc
        coordinates, left = self._project(data, self._passes)
        self._residual = left[:, :, 0]
        self.unknowns = self._mix @ coordinates[:, :, 0].T
        """(unknowns, entries)."""
        self.cost = float(np.vdot(self._residual, self._residual))

    def _orthonormalise(self) -> None:
        """The unknowns are `_mix` times the coordinates. With DC held, only the first coordinate moves it."""
        weight = self.problem.weight
        weighted = as_real(self._rows * weight)
        ridge = np.diag(QR_RIDGE * np.linalg.norm(weighted, axis=1))
        q, upper = thin_qr(np.hstack([weighted, ridge]).T)
        q, self._mix, self._held = q[: weighted.shape[1]], invert_upper(upper), int(self.problem.dc is not None)
        if self._held:
            turn = np.linalg.qr(q[0][:, None], mode="complete")[0]
            q, self._mix = q @ turn, self._mix @ turn
        self.free_mix = self._mix[:, self._held :]
        self._basis = np.ascontiguousarray(q).reshape(len(weight), 2, -1) / weight[:, None, None]

    def _factorise(self) -> Real:
        basis, entries = np.ascontiguousarray(self._basis[:, :, self._held :]), self.inputs
        size = basis.shape[2]
        gram = np.zeros((entries * size, entries * size))
        if entries**2 > FEW_ENTRIES * size:
            first, second = np.tril_indices(entries)
            products = (basis[:, :, None, :, None] * basis[:, None, :, None, :]).reshape(-1, size**2)
            gram.reshape(entries, size, entries, size)[first, :, second] = (self.problem.by_pair @ products).reshape(
                -1, size, size
            )
        else:
            flat = basis.reshape(-1, size).T
            for own, blocks in enumerate(self.problem.by_entry):
                gram[own * size :, own * size : (own + 1) * size] = (
                    flat @ (blocks @ basis).reshape(flat.shape[1], -1)
                ).T
        self.gram = gram
        return cholesky(gram, gram.diagonal(), GRAM_RIDGE)

    def _project(self, signals: Real, passes: int) -> tuple[Real, Real]:
        """The coordinates nearest to each signal, as (entries, basis, signals), and L times what is left of it."""
        roots, (count, _, size), entries = self.problem.roots, self._basis.shape, self.inputs
        flat, held = self._basis.reshape(-1, size), self._held
        coordinates = np.zeros((size, entries, signals.shape[2]))

        def left_over() -> Real:
            fitted = (flat @ coordinates.reshape(size, -1)).reshape(count, 2, entries, -1)
            return roots @ (signals.reshape(count, entries, 2, -1) - fitted.swapaxes(1, 2)).reshape(signals.shape)

        if held:
            coordinates[0] = signals[0, ::2] / flat[0, 0]
        left = left_over() if held else roots @ signals
        for _ in range(passes):
            pull = (roots.swapaxes(1, 2) @ left).reshape(count, entries, 2, -1).swapaxes(1, 2).reshape(2 * count, -1)
            right = (flat[:, held:].T @ pull).reshape(size - held, entries, -1).swapaxes(0, 1)
            step = solve_factored(self.upper, right.reshape(len(self.upper), -1))
            coordinates[held:] += step.reshape(entries, size - held, -1).swapaxes(0, 1)
            left = left_over()
        return coordinates.swapaxes(0, 1), left

    def _unexplained(self, signals: Complex, passes: int) -> Real:
        """For complex signals of shape (frequencies, entries, signals). It has a column for each."""
        real = np.stack([signals.real, signals.imag], axis=2).reshape(len(signals), -1, signals.shape[2])
        return self._project(real, passes)[1].reshape(-1, signals.shape[2])

    def entry_unknowns(self) -> Real:
        return self.unknowns

    def at(self, poles: Complex) -> Self:
        return type(self)(self.problem, poles)

    def error(self, metric: Metric) -> float:
        """It knows only its cost."""
        return self.cost**0.5

    def freedom(self) -> float:
        return 1 - (len(self._rows) + self.order / self.inputs) / (2 * len(self.problem.plain.omega))

    def linearise(self) -> Linearised:
        problem = self.problem
        sigma = self._rows[: self.order + 1]
        if not self.terms.constant:
            sigma = build_basis(problem.omega, self.poles, Terms())
        left = self._unexplained(problem.values[:, :, None] * sigma.T[:, None, :], self._passes)
        sampled = sigma[:, : problem.sampled]
        return Linearised(
            qr_triangle(left), sampled.real.mean(axis=1), lambda c: float(abs(c @ sampled - 1).max()), True
        )

    def gauss_newton(self) -> tuple[Real, Real]:
        """Moving p by δ adds the derivative basis with the coefficient x δ to each entry."""
        count, pairs = len(self.poles), pair_count(self.poles)
        x, slopes = to_complex(self.unknowns, self.poles).T, derivative_basis(self._rows, self.poles).T[:, None, :]
        of_real, of_imaginary = slopes[:, :, :count], slopes[:, :, count:]
        signals = np.empty((len(slopes), self.inputs, self.order), complex)
        signals[:, :, :count] = of_real * x.real
        signals[:, :, :pairs] += of_imaginary * x.imag[:, :pairs]
        signals[:, :, count:] = of_imaginary * x.real[:, :pairs] - of_real[:, :, :pairs] * x.imag[:, :pairs]
        jacobian = self._unexplained(signals, 1)
        return jacobian.T @ jacobian, jacobian.T @ self._residual.ravel()

    def least_damping(self) -> Real:
        return self.problem.least_damping(self.poles.imag)

    def covariance_roots(self) -> list[tuple[Real, Real]]:
        free = self._mix[: self.order, self._held :]
        root = free @ invert_upper(self.upper).reshape(self.inputs, free.shape[1], -1)
        return [(root.reshape(-1, len(self.upper)), self.unknowns[: self.order].T.reshape(-1, 1))]

    def new_poles(self, pairs: int) -> Complex:
        """The trial poles that would lower the cost most, with each entry taken by itself.

        Much of the error may be what no pole can mend, so its humps are no guide.
        """
        problem, sampled = self.problem, self.problem.sampled
        omega = problem.omega[:sampled]
        trials = []
        for reach in sorted({max(1, sampled // count) for count in TRIALS_IN_THE_BAND}):
            at = np.arange(int(omega[0] == 0), sampled, reach)
            width = (omega[np.minimum(at + reach, sampled - 1)] - omega[np.maximum(at - reach, 0)]) / 2
            trials.append(-np.maximum(width, problem.least_damping(omega[at])) + 1j * omega[at])
        poles = np.concatenate(trials)
        flat, weight = self._basis.reshape(-1, self._basis.shape[2]), np.repeat(problem.weight, 2)
        rows = as_real(build_basis(problem.omega, poles, Terms(False)))
        rows -= (rows * weight**2) @ flat @ flat.T
        forces = (problem.roots.swapaxes(1, 2) @ self._residual[:, :, None]).reshape(-1, self.inputs, 2)
        pull = forces.swapaxes(1, 2).reshape(len(flat), -1)
        stiffness = (problem.roots**2).sum(axis=1).reshape(-1, self.inputs, 2).swapaxes(1, 2).reshape(len(flat), -1)
        gains = ((rows @ pull) ** 2 / (rows**2 @ stiffness + 1e-300)).sum(axis=1).reshape(2, -1).sum(axis=0)
        chosen: list[complex] = []
        while len(chosen) < pairs and gains.max() >= 0:
            chosen.append(pole := poles[np.argmax(gains)])
            gains[abs(poles.imag - pole.imag) < -(poles.real + pole.real)] = -1
        return np.array(chosen)

    def whiten(self, gradients: Real) -> Real:
        """From (functions, entries, unknowns) of linear functions, their gradients by y. The cost rises by |y|²."""
        mixed = (gradients @ self.free_mix).reshape(len(gradients), len(self.upper))
        return solve_upper(self.upper, mixed.T, transposed=True).T

    @property
    def is_expensive(self) -> bool:
        return True
