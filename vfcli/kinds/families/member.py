"""One member of a family as an ordinary model."""

from dataclasses import replace

import numpy as np

from vfcli.engine.least_squares.basis import Terms, basis_order, match_residues, sort_poles, to_unknowns
from vfcli.engine.poles.vector_fitting import SMALLEST_CONSTANT, zeros_of
from vfcli.models.delayed import with_delayed_terms
from vfcli.models.family import Family, polynomials
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.support.arrays import Complex, Real

# Outside the band the ratio is followed with this weight, which decides nothing unless a pole had to be mirrored.
OUTSIDE_WEIGHT = 1e-4


def member_poles(denominator: Model) -> Complex:
    """The zeros of D in rad/s, stable or not."""
    top = 2 * np.pi * denominator.band_hz[1]
    order = basis_order(denominator.poles)
    poles, residues = denominator.poles[order] / top, denominator.residues[order, 0, 0] / top
    unknowns, constant = to_unknowns(residues / np.where(poles.imag, 1, 2), poles), denominator.d[0, 0]
    least = SMALLEST_CONSTANT * abs(unknowns).max(initial=0) + 1e-100
    return top * zeros_of(np.append(unknowns, np.copysign(max(abs(constant), least), constant)), poles, stable=False)


def stable_member(family: Family, unit: Real) -> Model:
    """Unstable poles are mirrored. The residues are fitted to the ratio, which is exact if none was."""
    numerator, denominator = family.parts(polynomials(unit, family.powers))
    zeros, (low, high) = member_poles(denominator), family.band_hz
    top = 2 * np.pi * high
    poles = sort_poles(-np.maximum(abs(zeros.real), 1e-12 * (abs(zeros) + 1e-6 * top)) + 1j * zeros.imag) / top
    omega = np.union1d(grid_around_poles(poles, 0.5), np.linspace(low / high, 1, 2 * family.order + 20))
    f = omega * high
    values, size, terms = numerator(f).reshape(len(f), -1), numerator.d.size, Terms(True, numerator.e is not None)
    if family.delayed:
        delayed, s = family.delayed_terms(unit), 2j * np.pi * f[:, None]
        values = np.hstack([values, delayed.factors(numerator.poles, s, s - numerator.poles)])
    values = values / denominator(f)[:, 0]
    weight = np.where((omega >= low / high) & (omega <= 1), 1, OUTSIDE_WEIGHT)
    if family.parameter != "S":
        weight = weight / np.maximum(sizes := abs(values).max(axis=1), 1e-9 * sizes.max() + 1e-300)

    plain = match_residues(omega, poles, terms, values[:, :size], weight, top)
    residues, rest = (each.reshape(-1, *family.shape) for each in plain)
    if all(each.reciprocal for each in family.numerators):
        residues, rest = ((each + each.swapaxes(1, 2)) / 2 for each in (residues, rest))
    e = rest[1].real / top if terms.proportional else None
    model = replace(numerator, poles=poles * top, residues=residues, d=rest[0].real, e=e, record={})
    if family.delayed:
        # Mirrored paths are fitted once, so that they stay equal.
        distinct, copies = np.unique(values[:, size:], axis=1, return_inverse=True)
        own = match_residues(omega, poles, Terms(False), distinct, weight, top)[0]
        model = with_delayed_terms(model, delayed._replace(residues=own.T[copies.ravel()]))
    return model
