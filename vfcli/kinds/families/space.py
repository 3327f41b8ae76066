"""The families of one form, around the one that a denominator gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.sweep import Axis, from_unit
from vfcli.engine.least_squares.basis import Terms, build_basis, to_complex
from vfcli.kinds.families.ratio import Ratio, RatioProblem, numerator_rows
from vfcli.models.family import DelayedPaths, Family, lifted, polynomials
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.lapack import solve_upper


@dataclass(frozen=True, eq=False)
class FamilySpace:
    """`best` has every entry's numerator, fitted to the `denominator`.

    laws    each entry's delays, as (blocks, 1 + parameters)
    files   those that are fitted
    labels  a model with the members' kind of parameter, references and band
    """

    problem: RatioProblem
    denominator: Real
    level: float
    files: Index
    axes: tuple[Axis, ...]
    powers: Index
    laws: list[Real]
    entries: Entries
    labels: Model
    passive: bool

    @property
    def top(self) -> float:
        return 2 * np.pi * self.labels.band_hz[1]

    @cached_property
    def best(self) -> Ratio:
        return Ratio({entry: self._fit(entry) for entry in range(len(self.laws))}, self.denominator)

    def _fit(self, entry: int) -> Real:
        """A held DC value is fitted alone, and alike for all entries. So what is exact in every file stays exact,
        such as that no current leaks to ground."""
        problem, files = self.problem, self.files
        unknowns, root = problem.fit_numerator(entry, self.denominator, self.level, files)
        if not problem.stack.dc_held:
            return unknowns
        below, wanted = problem.mix(self.denominator, problem.rows)[files, 0].real, problem.stack.values[:, files, 0]
        weight, row = problem.stack.weights[:, files, 0].min(axis=0), problem.rows_of(entry)[0, :, 0].real
        held = np.linalg.lstsq(problem.values[files] * (weight / below)[:, None], wanted[entry].real * weight)[0]
        span, upper = np.linalg.qr(solve_upper(root, np.kron(np.eye(len(held)), row).T, transposed=True))
        return unknowns + solve_upper(root, span @ np.linalg.solve(upper.T, held - unknowns @ row)).reshape(
            unknowns.shape
        )

    def dc_rows(self) -> Real:
        """On D's unknowns and then each N's: every term's value at DC, if that is held."""
        problem, terms = self.problem, np.eye(len(self.powers))
        blocks = [
            np.kron(terms, own[0, :, 0].real) for own in (problem.rows, *map(problem.rows_of, range(len(self.laws))))
        ]
        rows = np.block([[own if at == row else np.zeros((len(terms), own.shape[1])) for at, own in enumerate(blocks)]
                         for row in range(len(blocks))])  # fmt: skip
        return rows[: len(rows) * problem.stack.dc_held]

    def rows(self, units: Real, f: Real) -> list[Complex]:
        """(places, unknowns) of D, and of each N. At an infinite frequency, their ratio is the slope."""
        finite, values = np.isfinite(f)[:, None], polynomials(units, self.powers)
        omega = np.where(finite, 2 * np.pi * f[:, None] / self.top, 1)
        basis, points = build_basis(omega[:, 0], self.problem.poles, Terms()).T, lifted(from_unit(self.axes, units))
        above = (
            numerator_rows((basis * finite)[..., None], omega, points @ own.T, self.problem.terms) for own in self.laws
        )
        bases = np.where(finite, basis, 1j * np.eye(basis.shape[1])[-1]), *(own[..., 0] for own in above)
        return [(values[:, :, None] * own[:, None]).reshape(len(f), -1) for own in bases]

    def family(self, ratio: Ratio) -> Family:
        unknowns, denominator = list(ratio.numerators.values()), ratio.denominator
        poles, size, terms = self.problem.poles, self.denominator.shape[1], self.problem.terms
        plain, paths = np.zeros((len(self.powers), size + terms.proportional, len(unknowns))), []

        def residues(own: Real) -> Complex:
            """From (terms, basis, ...)."""
            return np.moveaxis(
                to_complex(own.swapaxes(0, 1), poles).T * self.top * np.where(poles.imag, 1, 2), (-2, -1), (0, 1)
            )

        for entry, (own, laws, *place) in enumerate(zip(unknowns, self.laws, *self.entries.positions)):
            for law in laws:
                block, own = np.split(own, [size - 1 if law.any() else plain.shape[1]], axis=1)
                if not law.any():
                    plain[:, :, entry] = block
                    continue
                places = dict.fromkeys([tuple(place), tuple(place[:: -1 if self.entries.symmetric else 1])])
                paths += [(*at, law / self.top, residues(block)) for at in places]
        fractions = self.entries.unpack(residues(plain))
        above = (
            replace(self.labels, poles=poles * self.top, residues=own, d=rest[0],
                    e=rest[1] / self.top if terms.proportional else None)
            for own, rest in zip(fractions, self.entries.unpack(plain[:, size - 1 :]))
        )  # fmt: skip
        below = (
            Model(poles * self.top, own[:, None, None], np.array([[d]]), band_hz=self.labels.band_hz)
            for own, d in zip(residues(denominator), denominator[:, -1])
        )
        delayed = DelayedPaths(*map(np.array, zip(*paths))) if paths else None
        return Family(self.axes, self.powers, tuple(above), tuple(below), self.passive, delayed=delayed)
