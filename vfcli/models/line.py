"""A uniform line by the method of characteristics: a rational Yc at each end, and P with the modes' delays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.line import line_scattering, reflect_waves
from vfcli.data.samples import Parameter, check_labels, entry_name, reference_resistances
from vfcli.errors import InputError
from vfcli.models.delayed import MOST_RIPPLE_POINTS, DelayedModel
from vfcli.models.handover import Handover
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles, ripple_step
from vfcli.models.state_space import Mode, Realisation
from vfcli.models.transform import Transformed
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.immutable import freeze, freeze_json, set_fields

# The echoes of a mismatched line ripple this many times as fast as its delay does.
ECHOES = 2


@dataclass(frozen=True, eq=False)
class LineModel(Handover):
    """S of the near ends, then of the far ends. P has no part without delay, and S is multiplied by `gain`.

    With `ports`, an orthogonal matrix M, the ports are other combinations of those ends, and S is M S Mᵀ.
    """

    admittance: Model
    propagation: DelayedModel
    resistance: float
    band_hz: tuple[float, float]
    gain: float = 1.0
    record: Mapping[str, Any] = field(default_factory=dict)
    parameter: Parameter = "S"
    names: tuple[str, ...] = ()
    e: None = None
    references: Real | None = None
    ports: Real | None = None

    def __post_init__(self) -> None:
        count, passed = self.shape[0], self.propagation
        if passed.shape != self.admittance.shape or passed.residues.any() or passed.d.any() or passed.delayed.d.any():
            raise InputError("a line's propagation must have its admittance's shape, and only delayed poles")
        if not (1e-50 < self.resistance < 1e50 and 0 < self.gain < 1e50):
            raise InputError("a line's resistance and gain must be positive")
        ports = freeze(np.eye(count) if self.ports is None else self.ports, float)
        if ports.shape != self.shape or not abs(ports @ ports.T - np.eye(count)).max() < 1e-9:
            raise InputError("a line's ports must be an orthogonal matrix")
        references = reference_resistances(self.resistance if self.references is None else self.references, "S", count)
        check_labels("S", self.shape, references, self.names)
        set_fields(self, record=freeze_json(self.record), ports=ports, references=references)

    def __repr__(self) -> str:
        return f"<Line of {self.shape[0]} ports, orders {self.admittance.order} and {self.propagation.order}>"

    def _scattering(self, admittance: Complex, propagation: Complex) -> Complex:
        return self.gain * self._turn @ line_scattering(admittance, propagation, self.resistance) @ self._turn.T

    @property
    def _turn(self) -> Real:
        assert self.ports is not None
        return self.ports

    def __call__(self, f: ArrayLike) -> Complex:
        return self._scattering(self.admittance(f), self.propagation(f))

    def laplace(self, s: Complex, delayed: Complex) -> Complex:
        return self._scattering(self.admittance.laplace(s, delayed), self.propagation.laplace(s, delayed))

    def subnetwork(self, rows: Index, columns: Index) -> "LineModel":
        """Every conductor takes part in each entry, so nothing is saved by leaving some out."""
        return self

    def settling_time(self, level: float) -> float:
        """Echoes die as the mismatch does at the top of the band. The slow tail of a line's loss is not waited for."""
        top = np.array(self.band_hz[1:])
        gamma = reflect_waves(self.admittance(top), self.propagation(top), self.resistance)[0]
        passes = np.log(min(level, 0.1)) / np.log(np.clip(abs(np.linalg.eigvals(gamma)).max(), 1e-3, 0.9))
        return float((2 + passes) * self.modal_delays.max() + 10 / top[0])

    @property
    def reciprocal(self) -> bool:
        """Exactly so only for one conductor."""
        return self.shape[0] == 2

    @property
    def coefficients(self) -> int:
        return self.admittance.coefficients + self.propagation.coefficients

    def entry_name(self, row: int, column: int) -> str:
        return entry_name("S", self.shape, self.names, row, column)

    def with_record(self, record: Mapping[str, Any]) -> Self:
        return replace(self, record=record)

    def divided(self, divisor: float) -> Self:
        return replace(self, gain=self.gain / divisor)

    def part(self, rows: slice, columns: slice) -> Any:
        return Transformed(self.laplace, self.d, self.band_hz[1], rows, columns)

    def respond(self, t: Real, inputs: Real, *, settled: bool = False) -> Real:
        return self.part(slice(None), slice(None)).respond(t, inputs, settled=settled)

    def impulse(self, t: Real) -> Real:
        return self.part(slice(None), slice(None)).impulse(t)

    def stored_terms(self) -> dict[str, Any]:
        return {}

    def stored_keys(self) -> dict[str, Any]:
        def terms(model: Model) -> dict[str, Any]:
            pairs = (np.stack([each.real, each.imag], -1) + 0.0 for each in (model.poles, model.residues))
            return dict(zip(("poles", "residues", "d"), (each.tolist() for each in (*pairs, model.d + 0.0))))

        return {
            "version": 3,
            "kind": "line",
            "resistance": self.resistance,
            "gain": self.gain,
            "ports": (self._turn + 0.0).tolist(),
            "admittance": terms(self.admittance),
            "propagation": terms(self.propagation) | {"delayed": self.propagation.stored_keys()["delayed"]},
        }

    def near(self, centre: float, offsets: Real) -> Complex:
        return self((centre + offsets) / (2 * np.pi))

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.admittance.shape[0], 2 * self.admittance.shape[0]

    @property
    def z0(self) -> Real:
        assert self.references is not None
        return self.references

    @property
    def order(self) -> int:
        return self.admittance.order + self.propagation.order

    @property
    def poles(self) -> Complex:
        return np.append(self.admittance.poles, self.propagation.poles)

    @property
    def d(self) -> Real:
        return self._scattering(self.admittance.d, self.propagation.d)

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
        f = self._smooth_grid(0.3)
        gamma, passed = reflect_waves(self.admittance(f), self.propagation(f), self.resistance)
        return (
            self.admittance.stable
            and self.propagation.stable
            and bool(abs(np.linalg.eigvals(passed @ gamma)).max() < 1)
        )

    def resolving_grid(self, step: float) -> Real:
        spacing = ripple_step(self.delays, step)
        ripple = spacing * np.arange(min(self.band_hz[1] / spacing + 20, MOST_RIPPLE_POINTS))
        return np.union1d(self._smooth_grid(step), ripple)

    def _smooth_grid(self, step: float) -> Real:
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
        return self._scattering(admittance, 0 * sizes), self.gain * spread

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
        # The waves a and b are turned, and the rest of the equations are not.
        out, into = np.eye(rows), np.eye(5 * ports)
        out[:ports, :ports], into[: 2 * ports, : 2 * ports] = self._turn, np.kron(np.eye(2), self._turn.T)
        modes = [Mode(pole, out @ left, right) for pole, left, right in modes]
        return Realisation(modes, out @ d @ into, None, taps, looped=4 * ports)
