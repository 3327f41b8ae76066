"""One member of a family as an ordinary model."""

from dataclasses import replace

import numpy as np

from vfcli.fitting.least_squares.basis import Terms, build_basis, sort_poles, to_complex, to_unknowns
from vfcli.fitting.methods.vector_fitting import SMALLEST_CONSTANT, zeros_of
from vfcli.models.family import Family, polynomials
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.support.arrays import Complex, Real, as_real

# Outside the band the ratio is followed with this weight, which decides nothing unless a pole had to be mirrored.
OUTSIDE_WEIGHT = 1e-4


def member_poles(family: Family, unit: Real) -> Complex:
    """The zeros of D in rad/s, stable or not."""
    top, denominator = 2 * np.pi * family.band_hz[1], family.parts(polynomials(unit, family.powers))[1]
    order = np.argsort(denominator.poles.imag == 0, kind="stable")
    poles, residues = denominator.poles[order] / top, denominator.residues[order, 0, 0] / top
    unknowns, constant = to_unknowns(residues / np.where(poles.imag, 1, 2), poles), denominator.d[0, 0]
    least = SMALLEST_CONSTANT * abs(unknowns).max(initial=0) + 1e-100
    return top * zeros_of(np.append(unknowns, np.copysign(max(abs(constant), least), constant)), poles, stable=False)


def stable_member(family: Family, unit: Real) -> tuple[Model, bool]:
    """And whether a pole had to be mirrored. The residues are fitted to the ratio, which is exact if none was."""
    zeros, (low, high) = member_poles(family, unit), family.band_hz
    top = 2 * np.pi * high
    poles = sort_poles(-np.maximum(abs(zeros.real), 1e-12 * (abs(zeros) + 1e-6 * top)) + 1j * zeros.imag) / top
    omega = np.union1d(grid_around_poles(poles, 0.5), np.linspace(low / high, 1, 2 * family.order + 20))
    values = family.ratio(unit, omega * high).reshape(len(omega), -1)
    weight = np.where((omega >= low / high) & (omega <= 1), 1, OUTSIDE_WEIGHT)
    if family.parameter != "S":
        weight = weight / np.maximum(sizes := abs(values).max(axis=1), 1e-9 * sizes.max() + 1e-300)
    rows = as_real(build_basis(omega, poles, Terms()) * weight).T
    scale = np.linalg.norm(rows, axis=0)
    unknowns = (np.linalg.lstsq(rows / scale, as_real(values.T * weight).T, rcond=1e-14)[0] / scale[:, None]).reshape(
        -1, *family.shape
    )
    if all(each.reciprocal for each in family.numerators):
        unknowns = (unknowns + unknowns.swapaxes(1, 2)) / 2
    residues = to_complex(unknowns, poles) * top * np.where(poles.imag, 1, 2)[:, None, None]
    model = replace(family.numerators[0], poles=poles * top, residues=residues, d=unknowns[-1], record={})
    return model, bool((zeros.real >= 0).any())
