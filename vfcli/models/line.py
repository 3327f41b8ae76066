"""A uniform line by the method of characteristics: a rational Yc at each end, and P with the modes' delays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.line import line_scattering, reflect_waves
from vfcli.data.samples import Parameter
from vfcli.models.delayed import DelayedModel
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles, ripple_step
from vfcli.models.state_space import Mode, Realisation
from vfcli.support.arrays import Complex, Index, Real

# The echoes of a mismatched line ripple this many times as fast as its delay does.
ECHOES = 2


@dataclass(frozen=True, eq=False)
class LineModel:
    """S of the near ends, then of the far ends. P has no part without delay, and S is multiplied by `gain`."""

    admittance: Model
    propagation: DelayedModel
    resistance: float
    band_hz: tuple[float, float]
    gain: float = 1.0
    record: Mapping[str, Any] = field(default_factory=dict)
    parameter: Parameter = "S"
    names: tuple[str, ...] = ()
    e: None = None

    def __repr__(self) -> str:
        return f"<Line of {self.shape[0]} ports, orders {self.admittance.order} and {self.propagation.order}>"

    def __call__(self, f: ArrayLike) -> Complex:
        return self.gain * line_scattering(self.admittance(f), self.propagation(f), self.resistance)

    def laplace(self, s: Complex, delayed: Complex) -> Complex:
        parts = self.admittance.laplace(s, delayed), self.propagation.laplace(s, delayed)
        return self.gain * line_scattering(*parts, self.resistance)

    def subnetwork(self, rows: Index, columns: Index) -> "LineModel":
        """Every conductor takes part in each entry, so nothing is saved by leaving some out."""
        return self

    def settling_time(self, level: float) -> float:
        return (1 + 2 * ECHOES) * self.modal_delays.max() + self.propagation.settling_time(level)

    def near(self, centre: float, offsets: Real) -> Complex:
        return self((centre + offsets) / (2 * np.pi))

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.admittance.shape[0], 2 * self.admittance.shape[0]

    @property
    def z0(self) -> Real:
        return np.full(self.shape[0], self.resistance)

    @property
    def order(self) -> int:
        return self.admittance.order + self.propagation.order

    @property
    def poles(self) -> Complex:
        return np.append(self.admittance.poles, self.propagation.poles)

    @property
    def d(self) -> Real:
        return self.gain * line_scattering(self.admittance.d, self.propagation.d, self.resistance)

    @property
    def modal_delays(self) -> Real:
        return np.unique(self.propagation.delays)

    @property
    def delays(self) -> Real:
        """Of the first few passes along the line."""
        return np.outer(np.arange(1, ECHOES + 1), self.modal_delays).ravel()

    @cached_property
    def stable(self) -> bool:
        """Whether every echo is smaller than the last, which is enough. It is sampled where P's modes can beat."""
        f = self.resolving_grid(0.3)
        gamma, passed = reflect_waves(self.admittance(f), self.propagation(f), self.resistance)
        return (
            self.admittance.stable
            and self.propagation.stable
            and bool(abs(np.linalg.eigvals(passed @ gamma)).max() < 1)
        )

    def resolving_grid(self, step: float) -> Real:
        """Of Yc and P, but for the delay that all modes share."""
        f, spread = grid_around_poles(self.poles / (2 * np.pi), step), np.ptp(self.modal_delays, keepdims=True)
        count = min(2 * self.band_hz[1] / ripple_step(spread, step), 1e5) if spread else 0
        return np.union1d(f, np.linspace(0, 2 * self.band_hz[1], int(count)))

    def envelope(self, f: Real) -> tuple[Complex, Real]:
        """With Q for P as it acts on the waves, the echoes sum to at most ‖Q‖ ‖1 − Γ²‖ / (1 − ‖Q‖ ‖Γ‖) in norm."""

        def norm(matrices: Complex) -> Real:
            return np.linalg.norm(matrices, 2, axis=(1, 2))

        admittance, sizes = self.admittance(f), self.propagation.envelope(f)[1]
        total = self.resistance * admittance + np.eye(sizes.shape[1])
        gamma, passed = reflect_waves(admittance, sizes, self.resistance)[0], norm(sizes) * np.linalg.cond(total)
        echoes = passed * norm(np.eye(sizes.shape[1]) - gamma @ gamma) / np.maximum(1 - passed * norm(gamma), 1e-9)
        # Spread evenly over the entries, sizes have this same norm.
        spread = np.multiply.outer(echoes, np.ones(self.shape)) / self.shape[0]
        return self.gain * line_scattering(admittance, 0 * sizes, self.resistance), self.gain * spread

    def summed_sizes(self, f: Real) -> Real:
        return np.ones(len(f))

    def realise(self) -> Realisation:
        """With a and b the waves in and out, v = a + b,  b = a − z0 Yc v + k,  j = 2 (a − b) + k,  and k = P j.

        Each k takes the j of the other end. The outputs b, v, j and k are inputs too, after a.
        """
        ports, delays, terms = self.shape[0], self.modal_delays, self.propagation.delayed
        count, one, none = ports // 2, np.eye(ports), np.zeros((ports, ports))
        taps = tuple((3 * ports + port, float(delay)) for delay in delays for port in range(ports))
        rows, inputs = 4 * ports + len(taps), np.eye(5 * ports)
        d = np.zeros((rows, 5 * ports))
        d[: 3 * ports] = np.block([
            [one, none, -self.resistance * np.kron(np.eye(2), self.admittance.d), none, one],
            [one, one, none, none, none],
            [2 * one, -2 * one, none, none, one],
        ])  # fmt: skip
        d[:, :ports] *= self.gain
        modes = []
        for pole, residue in zip(self.admittance.poles, self.admittance.residues):
            left = np.zeros((rows, ports), complex)
            left[:ports] = -self.resistance * np.kron(np.eye(2), residue)
            modes.append(Mode(pole, left, inputs[2 * ports : 3 * ports]))
        first = 4 * ports + ports * np.searchsorted(delays, terms.delays) + terms.outputs
        for pole, residues in zip(self.propagation.poles, terms.residues.T):
            left = np.zeros((rows, ports), complex)
            left[first, count + terms.inputs] = left[first + count, terms.inputs] = residues
            modes.append(Mode(pole, left, inputs[3 * ports : 4 * ports]))
        return Realisation(modes, d, None, taps, looped=4 * ports)
