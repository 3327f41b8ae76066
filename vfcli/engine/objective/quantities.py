"""What an engineer reads from S-parameters: each quantity's value, and its first-order change for an error δ in S.

    impedance at port i, the others loaded by Γ    with a = (I − ΓS)⁻¹ eᵢ, b likewise from Sᵀ, and r = (S a)ᵢ:
                                                   z = (1 + r) / (1 − r), and δz = 2 bᵀ δ a / (1 − r)²
    shunt or series element of a 2-port            with A = (I ∓ S)⁻¹: z or −y is ±2 A₂₁, which moves by 2 (A δ A)₂₁
    loss of a mode                                 with S = U Σ Vᴴ: 1 − σ², which moves by −2 Re (Σ Uᴴ δ V)ₘₘ
    an entry of Y or Z                             with A = (I ± S)⁻¹: 2 A − I, which moves by ∓2 A δ A
    an entry                                       Sᵢⱼ, which moves by δᵢⱼ

The losses of the modes, with the terms that two modes share, bound the error of a resistance under any load.
Arrays are (samples, readings), and impedances are over their reference. Everything but `gradients` costs P³ a sample.
The nearest published method: B. Gustavsen and C. Heitz, "Modal vector fitting", 2008.
"""

from abc import ABC, abstractmethod

import numpy as np

from vfcli.data.loading import invert, port_impedances, view_ports
from vfcli.support.arrays import Complex, Index, Real, adjoint, power
from vfcli.support.kernels import hermitian_eigen, hermitian_values


class Quantity(ABC):
    """Linearised at the data. `rows` and `columns` name each reading, and `data` holds its value there."""

    rows: Index
    columns: Index
    data: Complex

    @abstractmethod
    def values(self, s: Complex) -> Complex:
        """For a model's S, at the same samples."""

    def values_nearby(self, s: Complex, samples: Index) -> Complex:
        """For the data's S at other samples."""
        return self.values(s)

    @abstractmethod
    def changes(self, delta: Complex) -> Complex: ...

    @abstractmethod
    def variances(self, of_entries: Real) -> Real:
        """For independent errors in S, whose variances are (samples or 1, ports, ports)."""

    @abstractmethod
    def gradients(self, at: Index) -> Complex:
        """(samples, readings, ports, ports): each change is the sum of these times δ."""


class _Bilinear(Quantity):
    """A change is leftᵀ δ right. Both are (samples, ports, readings)."""

    _left: Complex
    _right: Complex

    def changes(self, delta: Complex) -> Complex:
        return np.einsum("kpr,kpr->kr", self._left, delta @ self._right)

    def variances(self, of_entries: Real) -> Real:
        return np.einsum("kpr,kpr->kr", power(self._left), of_entries @ power(self._right))

    def gradients(self, at: Index) -> Complex:
        return self._left[at].swapaxes(1, 2)[..., None] * self._right[at].swapaxes(1, 2)[..., None, :]


class PortImpedances(_Bilinear):
    """`reflections` load the other ports: one for all, or (all samples, ports). `s` is at the samples `taken`."""

    def __init__(self, s: Complex, taken: Index, reflections: Complex | float, ports: Index) -> None:
        self.rows = self.columns = ports
        self._reflections, self._taken = np.asarray(reflections), taken
        view = view_ports(s, self._loads(taken)).of_ports(ports)
        # An exact open has no bound on its slope.
        slope = view.slope / np.maximum(abs(view.slope) / 1e60, 1)
        self.data, self._left, self._right = view.impedance, view.left * slope[:, None], view.right

    def _loads(self, samples: Index) -> Complex:
        return self._reflections[samples] if self._reflections.ndim else self._reflections

    def values(self, s: Complex) -> Complex:
        return self.values_nearby(s, self._taken)

    def values_nearby(self, s: Complex, samples: Index) -> Complex:
        return port_impedances(s, self._loads(samples))[:, self.rows]


class Reactances(PortImpedances):
    """The impedances over j, so that their real part is the reactance."""

    def __init__(self, s: Complex, taken: Index, reflections: Complex | float, ports: Index) -> None:
        super().__init__(s, taken, reflections, ports)
        self.data, self._left = -1j * self.data, -1j * self._left

    def values_nearby(self, s: Complex, samples: Index) -> Complex:
        return -1j * super().values_nearby(s, samples)


class ElementImpedance(_Bilinear):
    """Z21 of a 2-port if `sign` is 1, and −1/Y21 if it is −1."""

    rows, columns = np.array([1]), np.array([0])

    def __init__(self, s: Complex, sign: int) -> None:
        self._sign = sign
        inverse, self.data = self._inverse(s), self.values(s)
        slope = 2.0 if sign > 0 else -2 * self.data[:, None] ** 2
        self._left, self._right = slope * inverse[:, 1, :, None], inverse[:, :, :1]
        self.asymmetry = abs((2 * inverse[:, :1, 0] - 1) / (2 * sign * inverse[:, 1:, 0] + 1e-100) - 1)
        """How far the part is from being this one element, as a share of it."""

    def _inverse(self, s: Complex) -> Complex:
        # The slight loss keeps a singular matrix invertible.
        return invert((1 + 1e-15) * np.eye(2) - self._sign * s)

    def values(self, s: Complex) -> Complex:
        return (2 * self._sign * self._inverse(s)[:, 1:, 0] + 1e-30) ** self._sign


class ModalLosses(Quantity):
    """The share of the power that is absorbed from each right singular vector of the data, the least first."""

    def __init__(self, s: Complex) -> None:
        squares, vectors = hermitian_eigen(adjoint(s) @ s, vectors=True)
        self.rows = self.columns = np.arange(s.shape[1])
        self.data, self._incident = 1 - squares[:, ::-1], np.ascontiguousarray(vectors[:, :, ::-1])
        self._reflected = s @ self._incident
        self.reactive = np.linalg.norm(self._incident - s @ self._reflected, axis=1)
        """For one port this is 4 |z| / |z + 1|², where the loss is 4 Re z / |z + 1|²."""

    def to_passive(self) -> Complex:
        """The δ that clips the data's singular values at 1."""
        excess = 1 - np.maximum(1 - self.data, 1) ** -0.5
        return -(self._reflected * excess[:, None]) @ adjoint(self._incident)

    def values(self, s: Complex) -> Real:
        return 1 - power(s @ self._incident).sum(axis=1)

    def values_nearby(self, s: Complex, samples: Index) -> Real:
        return 1 - hermitian_values(adjoint(s) @ s)[:, ::-1]

    def shared_changes(self, delta: Complex) -> Complex:
        """Of the Hermitian matrix Vᴴ (I − Sᴴ S) V."""
        half = adjoint(self._reflected) @ delta @ self._incident
        return -(half + adjoint(half))

    def changes(self, delta: Complex) -> Real:
        return np.diagonal(self.shared_changes(delta), axis1=1, axis2=2).real

    def variances(self, of_entries: Real) -> Real:
        return 2 * np.einsum("kpr,kpr->kr", power(self._reflected), of_entries @ power(self._incident))

    def gradients(self, at: Index) -> Complex:
        """(samples, modes, modes, ports, ports): `shared_changes` is minus the Hermitian sum of these times δ."""
        left, right = adjoint(self._reflected[at]), self._incident[at].swapaxes(1, 2)
        return left[:, :, None, :, None] * right[:, None, :, None, :]


class ScatteringEntries(Quantity):
    def __init__(self, s: Complex, positions: tuple[Index, ...]) -> None:
        (self.columns, self.rows), self._ports = positions, s.shape[1]
        self.data = self.values(s)

    def values(self, s: Complex) -> Complex:
        return s[:, self.rows, self.columns]

    def changes(self, delta: Complex) -> Complex:
        return self.values(delta)

    def variances(self, of_entries: Real) -> Real:
        return self.values(of_entries)

    def gradients(self, at: Index) -> Complex:
        units = np.zeros((len(at), len(self.rows), self._ports, self._ports), complex)
        units[:, np.arange(len(self.rows)), self.rows, self.columns] = 1
        return units


class ImmittanceEntries(Quantity):
    """Of Y if `sign` is 1, and of Z if it is −1."""

    def __init__(self, s: Complex, positions: tuple[Index, ...], sign: int) -> None:
        (self.rows, self.columns), self._sign = positions, sign
        self._inverse, self.data = self._invert(s), self.values(s)

    def _invert(self, s: Complex) -> Complex:
        return invert((1 + 1e-15) * np.eye(s.shape[1]) + self._sign * s)

    def values(self, s: Complex) -> Complex:
        return 2 * self._invert(s)[:, self.rows, self.columns] - (self.rows == self.columns)

    def changes(self, delta: Complex) -> Complex:
        return -2 * self._sign * (self._inverse @ delta @ self._inverse)[:, self.rows, self.columns]

    def variances(self, of_entries: Real) -> Real:
        return 4 * (power(self._inverse) @ of_entries @ power(self._inverse))[:, self.rows, self.columns]

    def gradients(self, at: Index) -> Complex:
        inverse = self._inverse[at]
        return -2 * self._sign * inverse[:, self.rows, :, None] * inverse.swapaxes(1, 2)[:, self.columns, None, :]
