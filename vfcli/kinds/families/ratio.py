"""H ≈ N/D, with both in one basis of partial fractions times polynomials ξ of the parameters.

With r = H − N/D, a step minimises |w (r − (δN − G δD)/D)|², under the condition that δD/D is 0 on average. With the
data as G, that is the Sanathanan-Koerner iteration. It is biased, so it is followed by steps with the model as G, which
are Gauss-Newton's. Each file gives small Gram matrices of the basis alone; times ξ ξᵀ and summed, they are those of the
whole problem. Each entry's δN is eliminated, which leaves a quadratic form in δD.

N and D can be multiplied by any function that has the right values at the files. A weak pull on D settles that:
towards 1, which keeps its zeros near the basis' stable poles, and harder on higher degrees, which keeps it smooth.
Source: P. Triverio, S. Grivet-Talocia and M. Nakhla, "A parameterized macromodeling strategy with uniform stability
test", 2009; S. Grivet-Talocia and R. Trinchero, "Behavioral, parameterized, and broadband modeling of wired
interconnects with internal discontinuities", 2018.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis, to_unknowns
from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.least_squares.gram import CauchyProducts
from vfcli.engine.least_squares.inequalities import shortest_within
from vfcli.engine.least_squares.problem import GRAM_PRECISION
from vfcli.kinds.families.stack import Stack
from vfcli.support.arrays import Complex, Index, Real, as_real, power
from vfcli.support.lapack import solve_upper

# The pull on the denominator grows by this with each degree. With less, high degrees swing between the files.
SMOOTHING = 5.0
RIDGE = 1e-14
ITERATIONS = 8
# The bounds hold with this room. Those that are broken are added in rounds, the worst first.
ROOM, BOUND_ROUNDS, NEW_BOUNDS = 0.1, 8, 100


class Ratio(NamedTuple):
    """The unknowns of N, as (terms, its basis) for some entries, and of D, as (terms, basis)."""

    numerators: dict[int, Real]
    denominator: Real


class Linearisation(NamedTuple):
    """For each entry, (files, n, n) of the Gram matrix of N's basis, D's and the residual. `mean` is D's condition."""

    grams: dict[int, Real]
    mean: Real
    pull: Real


class Factors(NamedTuple):
    """A step's problem is |upper δD − right|², plus |root δN + explained [δD, −1]|² for each entry."""

    upper: Real
    right: Real
    mean: Real
    eliminated: dict[int, tuple[Real, Real]]

    def whiten(self, rows: Real) -> Real:
        """From rows on D's unknowns and then each N's, to columns on the y for which a change costs |y|²."""
        below, *above = np.split(rows.T, self._ends[:-1])
        for at, (root, explained) in enumerate(self.eliminated.values()):
            above[at] = solve_upper(root, above[at], transposed=True)
            below = below - explained[:, :-1].T @ above[at]
        return np.vstack([solve_upper(self.upper, below, transposed=True), *above])

    def change(self, y: Real) -> Real:
        below, *above = np.split(y, self._ends[:-1])
        below, parts = solve_upper(self.upper, below), zip(above, self.eliminated.values())
        return np.concatenate(
            [below, *(solve_upper(root, own - mixed[:, :-1] @ below) for own, (root, mixed) in parts)]
        )

    @property
    def _ends(self) -> Index:
        return np.cumsum([len(self.upper), *(len(root) for root, _ in self.eliminated.values())])


def numerator_rows(rows: Complex, omega: Real, delays: Real, terms: Terms) -> Complex:
    """From the basis (..., order + 1, K), for `delays` (..., blocks). A block with none has d and e too."""
    blocks = []
    for delay in np.moveaxis(delays, -1, 0):
        if delay.any():
            blocks.append(rows[..., :-1, :] * np.exp(-1j * omega * delay[..., None])[..., None, :])
        else:
            blocks += [rows, *[1j * omega[..., None, :]] * terms.proportional]
    return np.concatenate(blocks, axis=-2)


@dataclass(frozen=True, eq=False)
class RatioProblem:
    """values  (files, terms) of the polynomials
    delays  for each entry, (files, blocks)
    pulls   the strength of the pull on each term of D
    bounds  rows whose products with D's unknowns must stay positive
    """

    stack: Stack
    poles: Complex
    values: Real
    delays: Sequence[Real]
    terms: Terms
    pulls: Real
    bounds: Real | None = None

    @cached_property
    def rows(self) -> Complex:
        """(files, basis, samples)."""
        omega = self.stack.omega
        return np.ascontiguousarray(
            build_basis(omega.ravel(), self.poles, Terms()).reshape(-1, *omega.shape).swapaxes(0, 1)
        )

    def rows_of(self, entry: int) -> Complex:
        plain = not (self.delays[entry].any() or self.terms.proportional)
        return self.rows if plain else numerator_rows(self.rows, self.stack.omega, self.delays[entry], self.terms)

    def mix(self, unknowns: Real, rows: Complex) -> Complex:
        """(files, samples)."""
        return ((self.values @ unknowns)[:, None] @ as_real(rows)).view(complex)[:, 0]

    def respond(self, ratio: Ratio) -> dict[int, Complex]:
        below = self.mix(ratio.denominator, self.rows)
        return {entry: self.mix(own, self.rows_of(entry)) / below for entry, own in ratio.numerators.items()}

    def errors(self, ratio: Ratio) -> Real:
        """For each file, the weighted RMS of its entries' errors together."""
        stack = self.stack
        parts = (power((own - stack.values[at]) * stack.weights[at]) for at, own in self.respond(ratio).items())
        return np.sqrt(np.sum([each.sum(axis=1) for each in parts], axis=0) / stack.counts)

    def start(self) -> Ratio:
        """N = 0 and D = 1, for the leading entries."""
        terms, denominator = self.values.shape[1], np.zeros((self.values.shape[1], self.rows.shape[1]))
        denominator[0, -1] = 1
        return Ratio({at: np.zeros((terms, self.rows_of(at).shape[1])) for at in self.stack.leading}, denominator)

    def linearise(
        self, ratio: Ratio, level: float, *, newton: bool = True, reference: Complex | None = None
    ) -> Linearisation:
        """`level` is the error that the penalties are in proportion to. A `reference` stands in for the last D."""
        stack, below, grams = self.stack, self.mix(ratio.denominator, self.rows), {}
        inverse = 1 / (below if reference is None else reference)
        for at, fitted in self.respond(ratio).items():
            weight, wanted = stack.held_weights(at, level), stack.values[at]
            scale = weight * inverse
            factors, residual = (scale, -(fitted if newton else wanted) * scale), (wanted - fitted) * below * scale
            if self.rows_of(at) is self.rows and level > GRAM_PRECISION * stack.size:
                grams[at] = self._gram_from_moments(*factors, residual)
            else:
                rows = self.rows_of(at) * factors[0][:, None], self.rows * factors[1][:, None], residual[:, None]
                both = as_real(np.concatenate(rows, axis=1))
                grams[at] = both @ both.swapaxes(1, 2)
        mean = (self.rows @ (inverse * stack.sampled / stack.counts[:, None])[:, :, None])[:, :, 0].real
        # Each partial fraction peaks at one over its damping.
        peaks = np.append(1 / to_unknowns(-self.poles.real * (1 + 1j), self.poles), 1.0)
        pull = (level * np.outer(self.pulls, peaks)) ** 2 * stack.counts.sum()
        pull[0, -1] = 0
        return Linearisation(grams, mean, pull)

    def _gram_from_moments(self, first: Complex, second: Complex, residual: Complex) -> Real:
        """That of the basis times `first`, the basis times `second`, and the residual; see `CauchyProducts`."""
        (files, size, _), order, across = self.rows.shape, self.rows.shape[1] - 1, first.conj() * second
        signals = [
            power(first),
            power(second),
            across,
            across.conj(),
            first.conj() * residual,
            second.conj() * residual,
        ]
        moments = as_real(self.rows) @ as_real(np.stack(signals, axis=1)).swapaxes(1, 2)
        direct, conjugate = (
            moments[:, :, columns].swapaxes(1, 2).reshape(-1, size) for columns in ([0, 1, 2], [0, 1, 3])
        )
        blocks = np.empty((3 * files, size, size))
        blocks[:, :order, :order] = CauchyProducts(self.poles).weighted(direct.T[:order], conjugate.T[:order])
        blocks[:, :, order], blocks[:, order] = direct, conjugate
        above, below, mixed = blocks.reshape(files, 3, size, size).swapaxes(0, 1)
        gram = np.empty((files, 2 * size + 1, 2 * size + 1))
        gram[:, :-1, :-1] = np.block([[above, mixed], [mixed.swapaxes(1, 2), below]])
        gram[:, :-1, -1] = gram[:, -1, :-1] = moments[:, :, 4:].swapaxes(1, 2).reshape(files, -1)
        gram[:, -1, -1] = power(residual).sum(axis=1)
        return gram

    def spread(self, blocks: Real, files: Index) -> Real:
        """Σ ξ ξᵀ ⊗ block, over these files."""
        values = self.values[files]
        # Each row of the result is made where it belongs, so nothing large is transposed.
        later = values[:, None, :, None] * blocks[files][:, :, None, :]
        return (values.T @ later.reshape(len(values), -1)).reshape(values.shape[1] * blocks.shape[1], -1)

    def factor(self, ratio: Ratio, linear: Linearisation, files: Index) -> Factors:
        values, size, eliminated = self.values[files], self.rows.shape[1], {}
        own = np.sum([gram[:, -1 - size :, -1 - size :] for gram in linear.grams.values()], axis=0)
        form, right = self.spread(own[:, :-1, :-1], files), (values.T @ own[files, :-1, -1]).ravel()
        diagonal = form.diagonal().copy()
        for at, gram in linear.grams.items():
            above = gram[:, : -1 - size]
            square = self.spread(above[:, :, : -1 - size], files)
            root = cholesky(square, square.diagonal(), RIDGE)
            mixed = np.column_stack(
                [self.spread(above[:, :, -1 - size : -1], files), (values.T @ above[files, :, -1]).ravel()]
            )
            eliminated[at] = root, (explained := solve_upper(root, mixed, transposed=True))
            taken = explained.T @ explained
            form -= taken[:-1, :-1]
            right -= taken[:-1, -1]
        form.flat[:: len(form) + 1] += linear.pull.ravel()
        right -= (linear.pull * ratio.denominator).ravel()
        mean = (values.T @ linear.mean[files]).ravel() / len(files)
        # The condition is added as a penalty too, since the form is singular along the solution itself.
        form += diagonal.mean() / (mean @ mean) * np.outer(mean, mean)
        upper = cholesky(form, diagonal, RIDGE)
        return Factors(upper, solve_upper(upper, right, transposed=True), mean, eliminated)

    def step(self, ratio: Ratio, linear: Linearisation, files: Index) -> Ratio:
        upper, right, mean, eliminated = self.factor(ratio, linear, files)
        free, along = solve_upper(upper, np.column_stack([right, solve_upper(upper, mean, transposed=True)])).T
        change = free - along * (mean @ free) / (mean @ along)
        if self.bounds is not None:
            change += _least_to_meet(self.bounds, ratio.denominator.ravel() + change, upper)
        numerators = {
            at: ratio.numerators[at]
            + solve_upper(root, explained @ np.append(-change, 1)).reshape(len(ratio.denominator), -1)
            for at, (root, explained) in eliminated.items()
        }
        return self._normalised(Ratio(numerators, ratio.denominator + change.reshape(ratio.denominator.shape)), files)

    def iterate(self, files: Index, levels: tuple[float, float], start: Ratio | None = None) -> tuple[Ratio, float]:
        """The ratio on these files, and its error. The penalties follow the error, within these levels."""
        best, least = start or self.start(), np.inf
        for newton in (True,) if start else (False, True):
            ratio = best
            for _ in range(ITERATIONS):
                level = float(np.clip(least if least < np.inf or not start else self.error(start, files), *levels))
                ratio = self.step(ratio, self.linearise(ratio, level, newton=newton), files)
                error, before = self.error(ratio, files), least
                # A Newton step may give up a little error for a smoother D.
                if error < least * (1.1 if newton else 1):
                    best, least = ratio, error
                if not error < 0.95 * before:
                    break
        return best, least

    def error(self, ratio: Ratio, files: Index | slice = slice(None)) -> float:
        return float(np.sqrt((self.errors(ratio)[files] ** 2).mean()))

    def _normalised(self, ratio: Ratio, files: Index) -> Ratio:
        size = np.exp(np.log(abs(self.mix(ratio.denominator, self.rows)[files]) + 1e-300).mean())
        return Ratio({at: own / size for at, own in ratio.numerators.items()}, ratio.denominator / size)

    def fit_numerator(self, entry: int, denominator: Real, level: float, files: Index) -> tuple[Real, Real]:
        """For a fixed D: an entry's unknowns, and the root of their Gram matrix."""
        stack, below = self.stack, self.mix(denominator, self.rows)
        weight, own = stack.held_weights(entry, level), self.rows_of(entry)
        rows = as_real(own * (weight / below)[:, None])
        square = self.spread(rows @ rows.swapaxes(1, 2), files)
        root, unknowns = cholesky(square, square.diagonal(), RIDGE), np.zeros((self.values.shape[1], own.shape[1]))
        # The second pass recovers the digits that the Gram matrix lost.
        for _ in range(2):
            misses = as_real((stack.values[entry] - self.mix(unknowns, own) / below) * weight)
            right = (self.values[files].T @ (rows @ misses[:, :, None])[files, :, 0]).ravel()
            unknowns += solve_upper(root, solve_upper(root, right, transposed=True)).reshape(unknowns.shape)
        return unknowns, root


def _least_to_meet(bounds: Real, unknowns: Real, upper: Real) -> Real:
    """The change x with the least |upper x| that meets the bounds."""
    change, held, lacking = np.zeros(len(unknowns)), np.empty(0, int), ROOM - bounds @ unknowns
    for _ in range(BOUND_ROUNDS):
        broken = np.flatnonzero((left := lacking - bounds @ change) > ROOM / 2)
        if not len(broken):
            break
        held = np.union1d(held, broken[np.argsort(-left[broken])][:: 1 + len(broken) // NEW_BOUNDS])
        if not (found := shortest_within(solve_upper(upper, bounds[held].T, transposed=True), lacking[held])):
            break
        change = solve_upper(upper, found[0])
    return change


def pulls_for(powers: Index, strength: float) -> Real:
    return strength * SMOOTHING ** powers.max(axis=1)
