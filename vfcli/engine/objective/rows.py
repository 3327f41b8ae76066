"""Readings as rows.

Linearised at the data, a reading's relative error is a linear function of δ, the error in S at one sample.

    impedance at port i, the others loaded by Γ    with a = (I − ΓS)⁻¹ eᵢ, b likewise from Sᵀ, and r = (S a)ᵢ:
                                                   δz = 2 bᵀ δ a / (1 − r)², over z
    its resistance                                 Re δz, over Re z
    loss, under every load at once                 with S = U Σ Vᴴ: the Hermitian part of Σ Uᴴ δ V, whose entry (m, n)
                                                   is over √((1 − σₘ²)(1 − σₙ²))
    an entry                                       δᵢⱼ over Sᵢⱼ

A row is a complex matrix ρ, and gives the sum of ρᵢⱼ δᵢⱼ, or the real part of that.
The nearest published method: B. Gustavsen and C. Heitz, "Modal vector fitting", 2008.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vfcli.data.loading import LEAST_LOSS, WEAKEST, WIDEST_IMPEDANCE, PortView
from vfcli.engine import tuning
from vfcli.support.arrays import Complex, Real, adjoint, median_of_five
from vfcli.support.kernels import hermitian_eigen

# The loss that an ideal open or short is taken to have.
IDEAL = 1e-6


class Rows(NamedTuple):
    """One kind of reading. `values` is (samples, readings, ports, ports)."""

    values: Complex
    real: bool


def steady_size(values: Complex) -> Real:
    """Sizes along the first axis. One that noise or a null has made small is raised to those around it."""
    size = abs(values)
    padded = np.concatenate([size[:1], size[:1], size, size[-1:], size[-1:]])
    return np.maximum(size, median_of_five(*(padded[at : at + len(size)] for at in range(5))))


def _eased(size: Real, floor: Real | float) -> Real:
    """What an error is relative to. Under the floor there is no reading: the model need only stay about as small."""
    floor = 0.8 * floor + 1e-300
    return np.maximum(size, floor / np.maximum(size / floor, 1 / tuning.BELOW_FLOOR))


def impedance_scales(view: PortView) -> tuple[Complex, Complex]:
    """What turns bᵀ δ a into the relative error of the impedance, and of the resistance.

    An open or a short need only stay one, and has no resistance to read.
    """
    size = steady_size(view.impedance) + 1e-100
    beyond = np.maximum(np.maximum(size, 1 / size) / WIDEST_IMPEDANCE, 1)
    resistance = _eased(steady_size(view.impedance.real), LEAST_LOSS * size)
    return view.slope / (size * beyond), view.slope * (beyond == 1) / resistance


def impedance_rows(views: list[PortView]) -> Iterator[Rows]:
    products = [view.left.swapaxes(1, 2)[..., None] * view.right.swapaxes(1, 2)[..., None, :] for view in views]
    for real, scales in enumerate(zip(*map(impedance_scales, views))):
        values = [product * scale[..., None, None] for product, scale in zip(products, scales)]
        yield Rows(np.concatenate(values, axis=1), bool(real))


def loss_rows(s: Complex) -> Rows:
    """The loss of each singular vector, and then that which two of them share."""
    squares, vectors = hermitian_eigen(adjoint(s) @ s, vectors=True)
    # An eigenvector's phase is arbitrary. This one does not depend on the order of the ports.
    vectors = vectors * np.exp(-0.5j * np.angle((vectors * (s @ vectors)).sum(axis=1, keepdims=True)))
    sent = s @ vectors
    # For one port, this is 4 |z| / |z + 1|², where the loss is 4 Re z / |z + 1|².
    reactive = steady_size(np.linalg.norm(vectors - s @ sent, axis=1))
    ideal = IDEAL / (1 + (reactive * WIDEST_IMPEDANCE / 4) ** 2)
    scale = 1 / np.sqrt(_eased(steady_size(1 - squares), LEAST_LOSS * reactive) + ideal)
    left, right = (each.swapaxes(1, 2) * scale[..., None] for each in (sent.conj(), vectors))

    def pair(first: Real, second: Real) -> Complex:
        return left[:, first, :, None] * right[:, second, None, :]

    own, (first, second) = np.arange(s.shape[1]), np.triu_indices(s.shape[1], 1)
    one, other = pair(first, second), pair(second, first)
    return Rows(np.concatenate([2 * pair(own, own), one + other, 1j * (one - other)], axis=1), True)


def entry_scales(s: Complex) -> Real:
    return 1 / _eased(steady_size(s), WEAKEST)
