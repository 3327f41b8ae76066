"""H ≈ N/D, with both in one basis of partial fractions times polynomials ξ of the parameters.

The Sanathanan-Koerner iteration minimises |N − H D| / |D₋|, for the last denominator D₋. Each file gives small Gram
matrices of the basis alone; times ξ ξᵀ and summed, they are those of the whole problem. N is eliminated, which leaves
a quadratic form in D, least under the condition that D / D₋ is 1 on average.

That iteration is biased, and N and D can be multiplied by any function that has the right values at the files. So it
ends with Gauss-Newton steps, in which the last model stands in for H and its error goes to the right-hand side. Those
leave such a factor to a weak pull on D: towards 1, which keeps its zeros near the basis' stable poles, and harder on
higher degrees, which keeps it smooth between the files.
Source: P. Triverio, S. Grivet-Talocia and M. Nakhla, "A parameterized macromodeling strategy with uniform stability
test", 2009; S. Grivet-Talocia and R. Trinchero, "Behavioral, parameterized, and broadband modeling of wired
interconnects with internal discontinuities", 2018.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.basis import Terms, build_basis, to_unknowns
from vfcli.fitting.least_squares.factor import cholesky
from vfcli.support.arrays import Complex, Index, Real, as_real, power
from vfcli.support.lapack import solve_upper

RIDGE = 1e-14
ITERATIONS = 8


class Run(NamedTuple):
    """One file: `responses` is (responses, frequencies), and `weight` has one value for each frequency."""

    omega: Real
    responses: Complex
    weight: Real


class Ratio(NamedTuple):
    """The unknowns of N, as (responses, terms, basis), and of D, as (terms, basis)."""

    numerator: Real
    denominator: Real


class Linearisation(NamedTuple):
    """For each file: the basis' Gram matrix, that with each response and that with their power; the right-hand sides
    of N and of D; and D's condition. `pull` is the penalty on each unknown of D."""

    plain: Real
    mixed: Real
    squared: Real
    above: Real
    below: Real
    mean: Real
    pull: Real


class RatioProblem:
    """`values` is (files, terms) of the polynomials, and `pulls` the strength of the pull on each term of D.

    A response of `gain` where there are no samples is penalised like the error.
    """

    def __init__(self, runs: Sequence[Run], poles: Complex, values: Real, pulls: Real, gain: float) -> None:
        self.runs, self.poles, self.values, self._gain = runs, poles, values, gain
        self._rows = [build_basis(np.append(run.omega, _unsampled(run.omega)), poles, Terms()) for run in runs]
        # Each partial fraction peaks at one over its damping.
        peaks = np.append(1 / to_unknowns(-poles.real * (1 + 1j), poles), 1.0)
        self._pull = np.outer(pulls, peaks) ** 2
        self._pull[0, -1] = 0
        self._pull *= sum(len(run.omega) for run in runs)

    def _respond(self, ratio: Ratio, at: int) -> Complex:
        rows, values = self._rows[at], self.values[at]
        return ((values @ ratio.numerator) @ as_real(rows)).view(complex) / (values @ ratio.denominator @ rows)

    def errors(self, ratio: Ratio, files: Index) -> Real:
        """For each file, the weighted RMS of all its responses' errors together."""
        runs = [(self._respond(ratio, at)[:, : len(self.runs[at].omega)], self.runs[at]) for at in files]
        return np.sqrt([power((fitted - run.responses) * run.weight).sum(axis=0).mean() for fitted, run in runs])

    def linearise(self, last: Ratio | None, level: float, *, newton: bool = False) -> Linearisation:
        """`level` is the error that the penalties are in proportion to."""
        parts = []
        for at, (run, rows) in enumerate(zip(self.runs, self._rows)):
            count, spare = len(run.omega), rows.shape[1] - len(run.omega)
            rows = rows if last is None else rows / (self.values[at] @ last.denominator @ rows)
            held = tuning.FAMILY_PENALTY * level / self._gain * np.sqrt(count / spare) * run.weight[-1]
            weight, wanted = (
                np.append(run.weight, np.full(spare, held)),
                np.hstack([run.responses, np.zeros((len(run.responses), spare))]),
            )
            used, weighted = self._respond(last, at) if last and newton else wanted, rows * weight
            basis, misses = as_real(weighted), (wanted - used) * weight
            mixed = (as_real(weighted * used[:, None]) @ basis.T).swapaxes(1, 2)
            loud = as_real(weighted * np.sqrt(power(used).sum(axis=0)))
            below = basis @ as_real((used.conj() * misses).sum(axis=0))
            mean = rows[:, :count].real.mean(axis=1)
            parts.append((basis @ basis.T, mixed, loud @ loud.T, as_real(misses) @ basis.T, below, mean))
        return Linearisation._make([*map(np.array, zip(*parts)), level**2 * self._pull])

    def _spread(self, blocks: Real, files: Index) -> Real:
        """Σ ξ ξᵀ ⊗ block, over these files."""
        values, size = self.values[files], blocks.shape[-1]
        summed = np.tensordot(values[:, :, None] * values[:, None], blocks[files], (0, 0))
        return summed.transpose(0, 2, 1, 3).reshape(values.shape[1] * size, -1)

    def numerator_root(self, linear: Linearisation, files: Index) -> Real:
        gram = self._spread(linear.plain, files)
        return cholesky(gram, gram.diagonal(), RIDGE)

    def solve(self, linear: Linearisation, files: Index) -> Ratio:
        values, root, form = self.values[files], self.numerator_root(linear, files), self._spread(linear.squared, files)
        diagonal, right, explained = form.diagonal().copy(), -(values.T @ linear.below[files]).ravel(), []
        for mixed, above in zip(linear.mixed.swapaxes(0, 1), linear.above.swapaxes(0, 1)):
            both = np.column_stack([self._spread(mixed, files), (values.T @ above[files]).ravel()])
            explained.append(own := solve_upper(root, both, transposed=True))
            form -= own[:, :-1].T @ own[:, :-1]
            right += own[:, :-1].T @ own[:, -1]
        form.flat[:: len(form) + 1] += linear.pull.ravel()
        mean = (values.T @ linear.mean[files]).ravel() / len(files)
        # The condition is added as a penalty too, since the form is singular along the solution itself.
        form += diagonal.mean() / (mean @ mean) * np.outer(mean, mean)
        upper = cholesky(form, diagonal, RIDGE)
        free, along = solve_upper(upper, solve_upper(upper, np.column_stack([right, mean]), transposed=True)).T
        denominator = free + along * (1 - mean @ free) / (mean @ along)
        numerator = np.array([solve_upper(root, each @ np.append(denominator, 1)) for each in explained])
        return Ratio(numerator.reshape(len(numerator), *linear.pull.shape), denominator.reshape(linear.pull.shape))

    def iterate(self, files: Index, levels: tuple[float, float]) -> tuple[Ratio, float]:
        """The ratio on these files, and its error. The penalties follow the error, within these levels."""
        ratio, best, least = None, None, np.inf
        for newton in (False, True):
            ratio = best
            for _ in range(ITERATIONS):
                level = float(np.clip(least, *levels))
                ratio = self._normalised(self.solve(self.linearise(ratio, level, newton=newton), files), files)
                error, before = float(np.sqrt((self.errors(ratio, files) ** 2).mean())), least
                # A Newton step may give up a little error for a smoother D.
                if best is None or error < least * (1.1 if newton else 1):
                    best, least = ratio, error
                if not error < 0.95 * before:
                    break
        assert best is not None
        return best, least

    def _normalised(self, ratio: Ratio, files: Index) -> Ratio:
        logs = [np.log(abs(self.values[at] @ ratio.denominator @ self._rows[at]) + 1e-300).mean() for at in files]
        return Ratio(*(each / np.exp(np.mean(logs)) for each in ratio))

    def refit_numerator(
        self, ratio: Ratio, level: float, responses: Sequence[Complex], files: Index
    ) -> tuple[Real, Real]:
        """For a fixed D: the unknowns of these responses, as (unknowns, responses), and their Gram matrix' root."""
        root, right = self.numerator_root(self.linearise(ratio, level), files), np.zeros(1)
        for at in files:
            run, values = self.runs[at], self.values[at]
            rows = self._rows[at][:, : len(run.omega)]
            products = as_real(rows * run.weight**2 / (values @ ratio.denominator @ rows)) @ as_real(responses[at]).T
            right = right + np.kron(values[:, None], products)
        return solve_upper(root, solve_upper(root, right, transposed=True)), root


def _unsampled(omega: Real) -> Real:
    return np.append(
        omega[-1] * np.append(np.geomspace(1.1, 10, 12), [30, 1e2, 1e3, 1e5]), np.linspace(0, omega[0], 5)[:-1]
    )
