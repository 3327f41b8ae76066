"""A rational model of S, Y or Z as one of the others, exactly.

Over the references, each is a constant plus a multiple of one inverse, G⁻¹, where G is the model plus a constant. The
poles of G⁻¹ are the zeros of G = D + s E + C (sI − A)⁻¹ B. They come from a pencil that is shifted and inverted, so
that D may be singular, and poles many decades apart keep their digits. Each state of G gives one pole with a residue of
rank one: the order is up to the number of ports times as high, and the number of states is the same.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.samples import Parameter
from vfcli.errors import UsageError
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.models.state_space import RANK_ROUNDING
from vfcli.support.arrays import Complex, Real
from vfcli.support.lapack import qr_triangle
from vfcli.support.size_limits import MAX_ORDER

# A pole this many times beyond the band and the model's own poles is a proportional term.
AT_INFINITY = 1e8
# The shift is at least this share of the band's top, or rounding could not tell such a pole from a finite one.
LEAST_SHIFT = 1e-5
# With several ports, poles at the origin are gathered at this share of the shift. Rounding scatters them, and a slower
# pole would make Z so large at DC that it lost the milliohms between floating ports.
AT_ORIGIN = 2e-11
# Poles this close, as a share of their damping, are one.
REPEATED = 1e-7
# A term that is this many times the whole response beside its pole is cancelled by others.
CANCELLING = 10
# A matrix that amplifies rounding by more than this is singular.
SINGULAR = 1e14
# The result is checked against the inverse of the response, to this share of its size.
EXACT = 1e-6
# From each parameter to each other one: the sign on the model in G, its constant, and the result's factor and constant.
_FORMS = {
    ("S", "Z"): (-1, 1, 2, -1),
    ("S", "Y"): (1, 1, 2, -1),
    ("Z", "S"): (1, 1, -2, 1),
    ("Y", "S"): (1, 1, 2, -1),
    ("Y", "Z"): (1, 0, 1, 0),
    ("Z", "Y"): (1, 0, 1, 0),
}


def convert_model(model: Model, parameter: Parameter, z0: Real) -> Model:
    """`z0` are the references of S, on whichever side that is."""
    if parameter == model.parameter:
        return model
    sign, shift, factor, constant = _FORMS[model.parameter, parameter]
    identity = np.eye(len(z0))
    unit = {"S": identity, "Y": np.diag(z0**-0.5), "Z": np.diag(z0**0.5)}
    plain = replace(model, record={}).turned(*[np.linalg.inv(unit[model.parameter])] * 2)
    inverse = _inverse(_affine(plain, sign, shift), parameter)
    return replace(_affine(inverse, factor, constant).turned(*[unit[parameter]] * 2), parameter=parameter, z0=z0)


def _affine(model: Model, factor: float, constant: float) -> Model:
    d, e = factor * model.d + constant * np.eye(len(model.d)), None if model.e is None else factor * model.e
    return replace(model, residues=factor * model.residues, d=d, e=e)


def _inverse(model: Model, name: str) -> Model:
    """G⁻¹(s) = G⁻¹(σ) − (s − σ) left (I + (s − σ) W)⁻¹ right, for a shift σ. An eigenvalue μ is a pole σ − 1/μ."""
    top, sizes, ports = 2 * np.pi * model.band_hz[1], abs(model.poles), len(model.d)
    # An odd factor keeps it off any zero.
    shift = 0.8137 * max(np.sqrt(sizes.min(initial=top) * top), LEAST_SHIFT * top)
    at_shift = model.laplace(np.array([shift + 0j]), np.array([shift + 0j]))[0].real
    gains = np.linalg.svd(at_shift, compute_uv=False)
    if gains[-1] * SINGULAR <= max(gains[0], abs(model.d).max()):
        raise UsageError(
            f"this network has no {name}-parameters: the matrix is singular at every frequency, as Z is for a series "
            "element and Y for a shunt one"
        )
    a, b, c = _state_space(model)
    u, slopes, vh = np.linalg.svd(0 * model.d if model.e is None else model.e)
    root = np.sqrt(slopes[slopes > RANK_ROUNDING * slopes[0]])
    if (states := len(a) + len(root)) > MAX_ORDER:
        raise UsageError(
            f"as {name}, each of this model's {states:,} states would be a pole, and the limit is {MAX_ORDER:,}"
        )
    u, vh = u[:, : len(root)] * root, root[:, None] * vh[: len(root)]
    resolvent, at_shift = np.linalg.inv(shift * np.eye(len(a)) - a), np.linalg.inv(at_shift)
    left, outward = at_shift @ np.hstack([-c @ resolvent, u]), np.vstack([resolvent @ b, vh])
    w = outward @ left
    w[: len(a), : len(a)] += resolvent
    values, vectors = np.linalg.eig(w)
    left, right = left @ vectors, np.linalg.solve(vectors, outward @ at_shift)

    far = abs(values) * AT_INFINITY * sizes.max(initial=top) < 1
    e = -(left[:, far] @ right[far]).real
    values = values[~far]
    origin = AT_ORIGIN * shift * (ports > 1)
    poles = np.where(abs(shift - 1 / values) < origin, -origin, shift - 1 / values)
    poles, residues = _gather(poles, left[:, ~far] / values**2, right[~far], model.reciprocal)
    residues = residues.reshape(-1, ports, ports)
    # A far pole cancels most of d, so d follows from the terms as they are.
    d = at_shift - shift * e - np.tensordot((1 + (poles.imag > 0)) / (shift - poles), residues, 1).real
    d, e = ((each + each.T) / 2 if model.reciprocal else each for each in (d, e))
    inverse = replace(model, poles=poles, residues=residues, d=d, e=e if far.any() else None)
    if not _is_inverse(model, inverse):
        raise UsageError(
            f"as {name}, this model has a repeated pole, or rises faster than frequency, which a sum of simple poles "
            "cannot hold"
        )
    return inverse


def _state_space(model: Model) -> tuple[Real, Real, Real]:
    """The states of poles whose huge terms cancel are made orthonormal, or the zeros would lose all their digits."""
    core, beside = model.realise(), abs(model.poles) + 1j * model.poles.imag + 1e-9 * model.band_hz[1]
    (a, b, c), terms = core.dense(), np.linalg.norm(model.residues, axis=(1, 2)) / abs(beside - model.poles)
    cancels = (terms > CANCELLING * np.linalg.norm(model.laplace(beside, beside), axis=(1, 2))) & (model.poles.real < 0)
    at = np.flatnonzero(np.repeat(cancels, [len(right) * (2 if pole.imag else 1) for pole, _, right in core.modes]))
    if not len(at):
        return a, b, c
    own, omega = a[np.ix_(at, at)], grid_around_poles(model.poles[cancels], 0.3)
    # Each block of A is a damping and a rotation, so (sI − A)⁻¹ B has a closed form.
    rotation, apart = own - np.diag(own.diagonal()), 1j * omega[:, None, None] - own.diagonal()[:, None]
    driven = (apart * b[at] + rotation @ b[at]) / (apart**2 + (rotation**2).sum(axis=1, keepdims=True))
    states = np.hstack(driven * np.sqrt(np.gradient(omega))[:, None, None])
    basis = qr_triangle(np.hstack([states.real, states.imag]).T).T
    a[np.ix_(at, at)], b[at] = np.linalg.solve(basis, own @ basis), np.linalg.solve(basis, b[at])
    c[:, at] = c[:, at] @ basis
    return a, b, c


def _gather(poles: Complex, left: Complex, right: Complex, reciprocal: bool) -> tuple[Complex, Complex]:
    """One residue for each distinct pole. One that is made symmetric is cut to its rank again."""
    # Rounding splits a repeated real pole into pairs.
    poles = np.where(abs(poles.imag) <= REPEATED * abs(poles.real), poles.real, poles) + 0j
    first = np.arange(len(poles))
    for at, pole in enumerate(poles):
        first[at] = first[np.argmax(abs(poles - pole) <= REPEATED * abs(pole.real) + 1e-13 * abs(pole))]
    heads, residues = np.unique(first[poles.imag >= 0]), []
    for head in heads:
        own = first == head
        residue, span = left[:, own] @ right[own], np.hstack([left[:, own], right[own].T])
        residue, span = (residue, span) if poles[head].imag else (residue.real, np.hstack([span.real, span.imag]))
        if reciprocal:
            span = np.linalg.qr(span)[0]
            basis = span @ np.linalg.svd(span.conj().T @ (residue + residue.T), False)[0][:, : np.count_nonzero(own)]
            residue = basis @ (basis.conj().T @ residue @ basis.conj()) @ basis.T
            residue = (residue + residue.T) / 2
        residues.append(residue)
    return poles[heads], np.array(residues, complex)


def _is_inverse(model: Model, inverse: Model) -> bool:
    """Beside the axis, where no pole makes either one huge."""
    low, high = model.band_hz
    f = grid_around_poles(model.poles / (2 * np.pi), 2.0)
    f = np.append(f[(f > max(low, LEAST_SHIFT * high)) & (f < high)], [high / 3, high])
    s = 2 * np.pi * f[:: 1 + len(f) // 40] * (0.1 + 1j)
    given = model.laplace(s, s)
    wanted = np.linalg.inv(given)
    sizes = np.linalg.norm(wanted, axis=(1, 2))
    summed = (1 / abs(s[:, None] - model.poles)) @ np.linalg.norm(model.residues, axis=(1, 2))
    rounding = sizes * (1e-13 * (np.linalg.norm(given, axis=(1, 2)) + np.linalg.norm(model.d)) + 1e-15 * summed)
    return bool((np.linalg.norm(inverse.laplace(s, s) - wanted, axis=(1, 2)) <= (EXACT + rounding) * sizes).all())
