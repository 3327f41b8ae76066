"""A netlist of lumps by modified nodal analysis: its S, the exact slopes of that, and its poles.

The unknowns are the node voltages and the inductors' currents. With each port's reference across it, the matrix M(s)
is symmetric. If P holds the ports' incidences over √z0, and X = M⁻¹ P, then S = 2 PᵀX − I and δS = −2 Xᵀ δM X.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vfcli.data.samples import Parameter
from vfcli.models.parts import GROUND, Lump
from vfcli.support.arrays import Complex, Index, Real

# A pole with no loss gets this share of its frequency as damping; one at DC, of the lowest frequency.
LEAST_DAMPING = 1e-11
# Poles are found for so many decades outside the band, and two decades at a time.
DECADES_BELOW, DECADES_ABOVE = 8, 5
# A ladder has a rung at each such factor in frequency, and reaches the second factor beyond the band.
RUNG, BEYOND = 10**0.5, 10.0
Ports = tuple[tuple[str, str], ...]
"""Each port's node and its reference."""


@dataclass(frozen=True)
class Nodal:
    """The structure alone. Methods take each lump's value and exponent, in their order."""

    lumps: tuple[Lump, ...]
    ports: Ports

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array([each.kind for each in self.lumps])

    @cached_property
    def _branches(self) -> Index:
        """The lumps that are given by their admittance."""
        return np.flatnonzero(~np.isin(self.kinds, ("L", "K")))

    @cached_property
    def _coils(self) -> Index:
        return np.flatnonzero(self.kinds == "L")

    @cached_property
    def _mutuals(self) -> Index:
        """Rows of the couplings' places among the lumps, and of their two inductors' among those."""
        places = {self.lumps[lump].name: at for at, lump in enumerate(self._coils)}
        rows = [(at, *map(places.get, each.nodes)) for at, each in enumerate(self.lumps) if each.kind == "K"]
        return np.array(rows, int).reshape(-1, 3).T

    @cached_property
    def incidences(self) -> tuple[Real, Real, Real]:
        """(unknowns, columns) of the branches, the inductors and the ports."""
        groups = [[self.lumps[at].nodes for at in each] for each in (self._branches, self._coils)] + [list(self.ports)]
        nodes = dict.fromkeys(node for group in groups for pair in group for node in pair if node != GROUND)
        rows = {node: at for at, node in enumerate(nodes)} | {GROUND: -1}
        matrices = [np.zeros((len(nodes) + len(self._coils) + 1, len(group))) for group in groups]
        for matrix, group in zip(matrices, groups):
            for column, (first, second) in enumerate(group):
                matrix[rows[first], column] += 1
                matrix[rows[second], column] -= 1
        return matrices[0][:-1], matrices[1][:-1], matrices[2][:-1]

    @cached_property
    def _stamps(self) -> tuple[Index, Complex]:
        """The entries of M that the branches reach, and (branches, those) of their signs."""
        branches = self.incidences[0].T
        stamps = (branches[:, :, None] * branches[:, None]).reshape(len(branches), branches.shape[1] ** 2)
        return (reached := np.flatnonzero(stamps.any(axis=0))), stamps[:, reached] + 0j

    def couplings(self, values: Real) -> Real:
        """It is positive semidefinite if they are physical."""
        matrix, (at, one, other) = np.eye(len(self._coils)), self._mutuals
        matrix[one, other] = matrix[other, one] = values[at]
        return matrix

    def admittances(self, s: Complex, values: Real, exponents: Real) -> Complex:
        kinds, values = self.kinds[self._branches], values[self._branches]
        sizes = np.where(kinds == "R", 1 / values, np.where(kinds == "W", 0.5**0.5 / values, values))
        powers = np.select([kinds == "R", kinds == "W"], [0.0, 0.5], exponents[self._branches])
        plain = np.where(powers == 0, 1, s[:, None])
        return sizes * (plain if set(powers) <= {0, 1} else np.where(powers == 1, plain, s[:, None] ** powers))

    def matrix(self, s: Complex, values: Real, admittances: Complex, loads: Real) -> Complex:
        _, coils, ports = self.incidences
        size, first = len(ports), len(ports) - len(self._coils)
        fixed = (ports * loads) @ ports.T
        fixed[:, first:] += coils
        fixed[first:] += coils.T
        matrix, (reached, signs) = np.tile(fixed + 0j, (len(s), 1, 1)), self._stamps
        matrix.reshape(len(s), size * size)[:, reached] += admittances @ signs
        roots = np.sqrt(values[self._coils])
        matrix[:, first:, first:] -= s[:, None, None] * (self.couplings(values) * np.outer(roots, roots))
        return matrix

    def _solve(self, s: Complex, values: Real, admittances: Complex, z0: Real) -> tuple[Complex, Complex]:
        drive = self.incidences[2] / np.sqrt(z0)
        solution = np.linalg.solve(self.matrix(s, values, admittances, 1 / z0), drive[None] + 0j)
        return 2 * drive.T @ solution - np.eye(len(z0)), solution

    def scattering(self, f: Real, values: Real, exponents: Real, z0: Real) -> Complex:
        s = 2j * np.pi * f
        return self._solve(s, values, self.admittances(s, values, exponents), z0)[0]

    def slopes(self, f: Real, values: Real, exponents: Real, z0: Real) -> tuple[Complex, Complex]:
        """S, and (frequencies, upper entries, 2 × lumps) of its slopes by each value and then by each exponent."""
        s, (rows, columns), count = 2j * np.pi * f, np.triu_indices(len(z0)), len(values)
        admittances = self.admittances(s, values, exponents)
        scattering, solution = self._solve(s, values, admittances, z0)
        volts = solution.swapaxes(1, 2) @ self.incidences[0]
        amperes = solution[:, len(solution[0]) - len(self._coils) :].swapaxes(1, 2)
        slopes, kinds = np.zeros((len(s), len(rows), 2 * count), complex), self.kinds[self._branches]
        by_log = -2 * admittances[:, None] * volts[:, rows] * volts[:, columns]
        slopes[:, :, self._branches] = by_log * (np.where(np.isin(kinds, ("R", "W")), -1, 1) / values[self._branches])
        slopes[:, :, count + self._branches[kinds == "Q"]] = by_log[:, :, kinds == "Q"] * np.log(s)[:, None, None]
        # With L = D k D and D = √diag L, the currents count as D i.
        scaled, (at, one, other) = amperes * np.sqrt(values[self._coils]), self._mutuals
        left, right, linked = scaled[:, rows], scaled[:, columns], scaled @ self.couplings(values)
        own = (left * linked[:, columns] + linked[:, rows] * right) / values[self._coils]
        slopes[:, :, self._coils] = s[:, None, None] * own
        slopes[:, :, at] = (
            2 * s[:, None, None] * (left[..., one] * right[..., other] + left[..., other] * right[..., one])
        )
        return scattering, slopes


def values_of(lumps: tuple[Lump, ...]) -> tuple[Real, Real]:
    return np.array([each.value for each in lumps]), np.array([each.exponent for each in lumps])


def response_of(circuit: Nodal, f: Real, parameter: Parameter, z0: Real) -> Complex:
    """A one-port's may be Y or Z, which are solved for directly, since S would lose their digits."""
    values, exponents = values_of(circuit.lumps)
    if parameter == "S":
        return circuit.scattering(f, values, exponents, z0)
    s, port = 2j * np.pi * f, circuit.incidences[2]
    matrix = circuit.matrix(s, values, circuit.admittances(s, values, exponents), np.zeros(1))
    impedance = port.T @ np.linalg.solve(matrix, port[None] + 0j)
    return impedance if parameter == "Z" else 1 / impedance


def poles_of(circuit: Nodal, parameter: Parameter, z0: Real, band: tuple[float, float]) -> Complex:
    """Of R, L, C and K alone, in rad/s, one of each pair. Those at DC are left out.

    With M = G + s C, each eigenvalue μ of M(σ)⁻¹ C is a pole σ − 1/μ. Only those near σ have all their digits.
    """
    if parameter == "Y":
        joined = dict(circuit.ports)
        lumps = (each.moved(joined) for each in circuit.lumps)
        circuit = Nodal(tuple(lumps), tuple((GROUND, GROUND) for _ in circuit.ports))
    (values, exponents), loads = values_of(circuit.lumps), 1 / z0 * (parameter == "S")
    first, last = np.log10(2 * np.pi * np.array(band)) + (-DECADES_BELOW, DECADES_ABOVE)
    # The odd start keeps a round frequency off the edge between two ranges.
    shifts, found = 10 ** np.arange(first + 0.137, last, 2), []
    s = np.append(shifts, 1j)
    *matrices, unit = circuit.matrix(s, values, circuit.admittances(s, values, exponents), loads)
    for shift, matrix in zip(shifts, matrices):
        with np.errstate(all="ignore"):
            try:
                poles = shift - 1 / np.linalg.eigvals(np.linalg.solve(matrix.real, unit.imag)).astype(complex)
            except np.linalg.LinAlgError:
                continue
        found.append(poles[(abs(poles) > shift / 10) & (abs(poles) <= shift * 10) & (poles.imag >= 0)])
    poles = np.concatenate([np.empty(0, complex), *found])
    return np.minimum(poles.real, -LEAST_DAMPING * abs(poles)) + 1j * poles.imag


def with_ladders(lumps: tuple[Lump, ...], band: tuple[float, float]) -> tuple[Lump, ...]:
    """Each constant-phase or Warburg element becomes branches of R and C in series, side by side.

    sⁿ = sin(nπ)/π ∫ xⁿ s/(s + x) d ln x, by the trapezoidal rule. The terms beyond each end are summed into one
    branch, which has their first two moments.
    """
    expanded, step = list[Lump](), np.log(RUNG)
    corners = 2 * np.pi * np.exp(np.arange(np.log(band[0] / BEYOND), np.log(band[1] * BEYOND) + step, step))
    for each in lumps:
        size, n = (0.5**0.5 / each.value, 0.5) if each.kind == "W" else (each.value, each.exponent)
        if each.kind not in "QW" or n > 1 - 1e-9:
            expanded.append(each._replace(kind="C", name=f"C{each.name}") if each.kind == "Q" else each)
            continue
        siemens = size * np.sin(n * np.pi) / np.pi * step * corners**n
        lowest = siemens[0] / (RUNG**n - 1), corners[0] * (RUNG**n - 1) / (RUNG ** (n + 1) - 1)
        farads = siemens[-1] / corners[-1] / (RUNG ** (1 - n) - 1)
        top = corners[-1] * (RUNG ** (2 - n) - 1) / (RUNG ** (1 - n) - 1)
        for at, (conductance, corner) in enumerate([lowest, *zip(siemens, corners), (farads * top, top)], 1):
            middle = f"{each.name.lower()}_{at}"
            expanded.append(Lump("R", float(1 / conductance), f"R{each.name}_{at}", (each.nodes[0], middle)))
            expanded.append(Lump("C", float(conductance / corner), f"C{each.name}_{at}", (middle, each.nodes[1])))
    return tuple(expanded)
