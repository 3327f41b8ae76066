"""The residues of a model with delays, and the cost of changing them: what enforcement needs."""

import numpy as np

from vfcli.engine.least_squares.basis import Terms, basis_order, to_complex
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.kinds.delays.entry import Layout, phases_of
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem
from vfcli.models.delayed import DelayedModel, DelayedTerms, with_delayed_terms
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real


class DelayedSpace(ResidueSpace):
    """Each entry has its own unknowns, filled up with zeros to one length, and so its own rows."""

    def __init__(self, fit: DelayedFit) -> None:
        self.data, self.poles, self.terms = fit.problem.data, fit.poles, Terms(fit.problem.constant)
        self._entries, longest = fit.entries, max(entry.mask.sum() for entry in fit.entries)
        self.best, inverse = np.zeros((longest, len(fit.entries))), np.zeros((len(fit.entries), longest, longest))
        for index, entry in enumerate(fit.entries):
            count = entry.mask.sum()
            self.best[:count, index], inverse[index, :count, :count] = (
                entry.unknowns[entry.mask],
                entry.inverse_root(),
            )
        self.best /= np.sqrt(self.data.entries.copies)
        self._set_inverses(inverse)

    def rows(self, omega: Real) -> Complex:
        """(entries, frequencies, unknowns)."""
        plain = self._plain_rows(omega, Terms())
        rows = np.zeros((len(self._entries), len(omega), len(self.best)), complex)
        for own, entry in zip(rows, self._entries):
            terms, columns = np.nonzero(entry.mask)
            own[:, : len(terms)] = (
                plain[:, columns] * phases_of(np.nan_to_num(omega, posinf=0), entry.layout.delays)[terms].T
            )
        return rows

    def respond(self, rows: Complex, unknowns: Real) -> Complex:
        return np.einsum("vin,nv->iv", rows, unknowns)

    def model(self, unknowns: Real) -> Model:
        entries, top, first, later = self.data.entries, self.data.top, [], []
        for row, column, entry, own in zip(*entries.positions, self._entries, unknowns.T):
            spread = np.zeros(entry.mask.shape)
            spread[entry.mask] = own[: entry.mask.sum()]
            residues = to_complex(spread.T, self.poles).T * top * np.where(self.poles.imag, 1, 2)
            first.append(spread[0, : spread.shape[1] - 1 + self.terms.constant])
            for i, j in {(row, column), (column, row) if entries.symmetric else (row, column)}:
                ones = np.ones(len(residues) - 1, int)
                later.append(DelayedTerms(i * ones, j * ones, entry.layout.delays[1:] / top, residues[1:], 0.0 * ones))
        rational = self._rational(np.transpose(first))
        return with_delayed_terms(rational, DelayedTerms(*map(np.concatenate, zip(*later))))


def refit_delayed(model: DelayedModel, problem: DelayProblem) -> DelayedFit:
    """With the model's own poles and delays, and the residues that it uses."""
    order, top, layouts = basis_order(model.poles), problem.data.top, []
    for row, column in zip(*problem.data.entries.positions):
        own = model.delayed.pick((model.delayed.outputs == row) & (model.delayed.inputs == column))
        used = np.vstack([model.residues[:, row, column], own.residues]) != 0
        layouts.append(Layout(np.append(0, own.delays * top), used[:, order]))
    return DelayedFit(problem, model.poles[order] / top, layouts)
