"""The residues at fixed poles, fitted to the original data, and the cost of changing them.

For each entry the weighted squared error is least at the unknowns x₀, and rises by exactly |y|² at
x = x₀ + T y, where T is the inverse of the basis' triangular factor. Holding DC confines y to a hyperplane,
which is folded into x₀ and T. Passivity enforcement then only has to find the shortest y.
"""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.basis import Terms, build_basis, order_of, to_complex
from vfcli.engine.least_squares.factor import GramFactor, QRFactor, WeightedBlock
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.products import rows_at
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, block_slices, by_entry, real_product
from vfcli.support.lapack import invert_upper, solve_upper
from vfcli.support.threads import parallel_map


def rational_model(data: WeightedData, poles: Complex, terms: Terms, unknowns: Real) -> Model:
    """From the engine's units, and `unknowns` with a column for each distinct entry."""
    samples, matrices = data.samples, data.entries.unpack(unknowns)
    residues = to_complex(matrices, poles) * data.top
    residues[poles.imag == 0] *= 2
    return Model(
        poles=poles * data.top,
        residues=residues,
        d=matrices[order_of(poles)] if terms.constant else np.zeros(samples.shape),
        e=matrices[-1] / data.top if terms.proportional else None,
        parameter=samples.parameter,
        z0=samples.z0,
        band_hz=samples.band_hz,
        names=samples.names,
    )


def model_with_dc(data: WeightedData, poles: Complex, terms: Terms, unknowns: Real) -> Model:
    model = rational_model(data, poles, terms, unknowns)
    if data.dc is None or not terms.constant:
        return model
    # What rounding left of the DC value goes into d, unless DC is so large that d would change noticeably.
    rest = data.entries.unpack(data.entries.pick(data.dc - model(0.0).real))
    return replace(model, d=model.d + rest) if abs(rest).max() < 1e-9 * abs(model.d).max() else model


class ResidueSpace:
    """`best` is x₀, as (unknowns, entries). `inverse` is T: one matrix for all entries, or one for each."""

    def __init__(self, data: WeightedData, problem: Problem, poles: Complex, plain: WeightedData | None = None) -> None:
        """If `data` is weighted for its readings, the weights of `plain` hold the model outside the band."""
        plain = plain or data
        self.data, self.poles, self.terms = data, poles, problem.terms
        rows = rows_at(np.concatenate([data.omega, problem.outside]), poles, self.terms)
        term_rows = self.terms.rows(rows.omega)
        kind = QRFactor if problem.precise else GramFactor
        shared = len(data.entry_weights) == 1
        self.best = np.empty((len(rows), len(data.responses)))
        # In LAPACK's order, so that filling it transposes nothing.
        inverses = np.empty((len(data.entry_weights), len(rows), len(rows))).swapaxes(1, 2)

        def solve(index: int) -> None:
            weight = data.entry_weights[index]
            own = slice(None) if shared else slice(index, index + 1)
            whole = np.concatenate(
                [
                    weight,
                    problem.outside_weight(plain.entry_weights[index % len(plain.entry_weights)], data.responses[own]),
                ]
            )
            factor = kind(rows, WeightedBlock(whole, term_rows[:0], term_rows))
            for part in block_slices(len(data.responses), len(weight)) if shared else [own]:
                outside = (
                    problem.outside_values(data.responses[part])
                    if problem.hinge is None
                    else problem.hinge[part] * np.sqrt(data.entries.copies[part, None])
                )
                padded = np.hstack([data.responses[part], outside])
                self.best[:, part] = solve_upper(factor.upper, factor.coordinates(padded))
            inverses[index] = invert_upper(factor.upper)

        parallel_map(solve, range(len(inverses)))
        self.best /= np.sqrt(data.entries.copies)
        self._set_inverses(inverses)

    def _set_inverses(self, free: Real) -> None:
        data = self.data
        # DC is held in place. Only a shared T is asked for without it, and the others are too large to keep twice.
        self.free_inverse = free.copy() if len(free) == 1 and data.dc is not None else free
        self.inverse = free if data.dc is None else self._hold_dc(free, data.entries.pick(data.dc))

    def _hold_dc(self, inverse: Real, value: Real) -> Real:
        row = self.rows(np.zeros(1)).real
        normal = (row @ inverse)[:, 0]
        direction = (inverse @ normal[:, :, None])[:, :, 0] / (normal**2).sum(axis=1, keepdims=True)
        self.best += direction.T * (value - self.respond(row, self.best)[0])
        for own, left, right in zip(inverse, direction, normal):
            own.T[:] -= np.outer(right, left)
        return inverse

    def around(self, best: Real, inverse: Real) -> Self:
        """With another x₀, and another T for all entries."""
        other = copy(self)
        other.best, other.inverse = best, inverse[None]
        return other

    @property
    def is_shared(self) -> bool:
        """Whether all entries have the same T."""
        return len(self.inverse) == 1

    def whiten(self, rows: Complex, *, free: bool = False) -> Complex:
        """The rows times T, for all entries or for each. A `free` T does not hold DC."""
        return real_product(rows, self.free_inverse if free else self.inverse)

    def rows(self, omega: Real) -> Complex:
        """The basis, as (frequencies, unknowns). An infinite frequency gives the row of d alone."""
        return self._plain_rows(omega, self.terms)

    def _plain_rows(self, omega: Real, terms: Terms) -> Complex:
        finite = np.isfinite(omega)
        rows = build_basis(np.where(finite, omega, 1.0), self.poles, terms).T
        rows[~finite] = terms.constant & (np.arange(rows.shape[1]) == order_of(self.poles))
        return rows

    def respond(self, rows: Complex, unknowns: Real) -> Complex:
        """(frequencies, entries)."""
        return real_product(rows, unknowns)

    def changed(self, y: Real) -> Real:
        """x₀ + T y."""
        return self.best + by_entry(self.inverse, y)

    def _rational(self, unknowns: Real) -> Model:
        return rational_model(self.data, self.poles, self.terms, unknowns)

    def model(self, unknowns: Real) -> Model:
        return model_with_dc(self.data, self.poles, self.terms, unknowns)
