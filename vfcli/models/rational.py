"""A rational model in pole/residue form. `protocol.py` says what its methods promise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.samples import Parameter, check_labels, entry_name, reference_resistances
from vfcli.errors import InputError
from vfcli.models.convolution import filter_by_pole, time_steps
from vfcli.models.handover import Handover, as_hertz
from vfcli.models.resolution import grid_around_poles
from vfcli.models.state_space import Realisation, factor_residues
from vfcli.support.arrays import Complex, Index, Real, block_slices
from vfcli.support.immutable import freeze, freeze_json, set_fields
from vfcli.support.kernels import compiled
from vfcli.support.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Model(Handover):
    """H(s) = d + s e + Σ R/(s − p), plus conj(R)/(s − conj(p)) for each complex p; s = j 2π f.

    poles     (n,) in rad/s: one for each conjugate pair, with imaginary part ≥ 0
    residues  (n, outputs, inputs); real for a real pole
    d, e      (outputs, inputs), real; `e` may be None
    band_hz   the lowest and highest fitted frequency
    names     of the ports; for a transfer function, of its entries row by row
    record    what a model file says of the fit that made it: source, options, error, passivity

    Call it with frequencies in Hz, or a `skrf.Frequency`, to get an array of shape (frequencies, outputs, inputs).
    """

    poles: Complex
    residues: Complex
    d: Real
    e: Real | None = None
    parameter: Parameter = "transfer"
    z0: Real | None = None
    band_hz: tuple[float, float] = (0.0, 1.0)
    names: tuple[str, ...] = ()
    record: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            d = freeze(np.atleast_2d(self.d), float)
            set_fields(
                self,
                poles=freeze(self.poles, complex),
                residues=freeze(self.residues, complex),
                d=d,
                e=None if self.e is None else freeze(np.atleast_2d(self.e), float),
                z0=reference_resistances(self.z0, self.parameter, len(d)),
                band_hz=tuple(float(edge) for edge in self.band_hz),
                names=tuple(self.names),
                record=freeze_json(self.record),
            )
            self._validate()
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(str(error)) from None

    def _validate(self) -> None:
        if self.d.ndim != 2 or not self.d.size or self.poles.ndim != 1:
            raise ValueError("d must be a matrix and the poles a list")
        if self.residues.shape != (len(self.poles), *self.shape):
            raise ValueError(f"residues have shape {self.residues.shape}, not {(len(self.poles), *self.shape)}")
        if self.e is not None and self.e.shape != self.shape:
            raise ValueError(f"e has shape {self.e.shape}, not {self.shape}")
        if not all(a is None or np.isfinite(a).all() for a in (self.poles, self.residues, self.d, self.e)):
            raise ValueError("the model holds NaN or infinity")
        if (self.poles.imag < 0).any():
            raise ValueError("give one pole of each conjugate pair, with imaginary part >= 0")
        if self.residues[self.poles.imag == 0].imag.any():
            raise ValueError("a real pole has a complex residue")
        if len(self.band_hz) != 2 or not 0 <= self.band_hz[0] <= self.band_hz[1] < np.inf or not self.band_hz[1]:
            raise ValueError("band_hz must be [lowest, highest]")
        check_labels(self.parameter, self.shape, self.z0, self.names)

    def __repr__(self) -> str:
        return f"<Model {self.parameter} {self.shape[0]}x{self.shape[1]}, order {self.order}>"

    def __call__(self, f: ArrayLike) -> Complex:
        s = 2j * np.pi * (hertz := as_hertz(f)).ravel()
        return self.laplace(s, s).reshape(*hertz.shape, *self.shape)

    def laplace(self, s: Complex, delayed: Complex) -> Complex:
        s, delayed = s[:, None], delayed[:, None]
        # Blocks that stay in the cache are several times quicker, unless the entries outnumber the terms.
        parts = block_slices(len(s), self.order, 1 << 15) if self.order > self.d.size else []
        if len(parts) < 2:
            return self._sum_terms(s, None, delayed).reshape(-1, *self.shape)
        values = parallel_map(lambda part: self._sum_terms(s[part], None, delayed[part]), parts)
        return np.concatenate(values).reshape(-1, *self.shape)

    def near(self, centre: float, offsets: Real) -> Complex:
        shifts = 1j * offsets[:, None]
        s = 1j * centre + shifts
        return self._sum_terms(s, (1j * centre - self.poles) + shifts, s).reshape(-1, *self.shape)

    def _sum_terms(self, s: Complex, distances: Complex | None, delayed: Complex) -> Complex:
        """`distances` from the poles may be given, where they are known to more digits than s is."""
        count, order = len(self.poles), self.order
        terms = np.empty((len(s), len(self._coefficients)), complex)
        terms[:, order], terms[:, order + 1 :] = 1, s
        # The kernel squares each distance.
        if distances is None and (kernels := compiled()) and abs(s).max(initial=0) < 1e150:
            s, poles = np.ascontiguousarray(s, complex), self._all_poles
            kernels.fractions(len(s), order, terms.shape[1], s.ctypes.data, poles.ctypes.data, terms.ctypes.data)
        else:
            np.subtract(s, self._all_poles, out=terms[:, :order])
            if distances is not None:
                terms[:, :count] = distances
            np.reciprocal(terms[:, :order], out=terms[:, :order])
        return terms @ self._coefficients

    @cached_property
    def _all_poles(self) -> Complex:
        return np.concatenate([self.poles, self.poles[self.poles.imag > 0].conj()], dtype=complex)

    @cached_property
    def _coefficients(self) -> Complex:
        """One row for each term of the sum."""
        constants = [self.d] if self.e is None else [self.d, self.e]
        rows = np.concatenate([self.residues, self.residues[self.poles.imag > 0].conj(), constants])
        return rows.reshape(len(rows), -1)

    @property
    def shape(self) -> tuple[int, int]:
        return self.d.shape[0], self.d.shape[1]

    @property
    def order(self) -> int:
        """A conjugate pair counts as two."""
        return len(self.poles) + int(np.count_nonzero(self.poles.imag))

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < 0).all())

    @property
    def reciprocal(self) -> bool:
        terms = (self.residues, self.d, self.e)
        return all(a is None or np.array_equal(a, a.swapaxes(-1, -2)) for a in terms)

    @property
    def delays(self) -> Real:
        return np.empty(0)

    @property
    def coefficients(self) -> int:
        return int(np.count_nonzero(self.residues, axis=(1, 2)) @ (1 + (self.poles.imag > 0)))

    def envelope(self, f: Real) -> tuple[Complex, Real]:
        return self(f), np.zeros((len(f), *self.shape))

    def divided(self, divisor: float) -> Self:
        """But for the proportional term."""
        return replace(self, residues=self.residues / divisor, d=self.d / divisor)

    def turned(self, left: Real, right: Real) -> Self:
        """left H right."""
        symmetric = self.reciprocal and np.array_equal(left, right.T)

        def turn(terms: Complex) -> Complex:
            turned = left @ terms @ right
            return (turned + turned.swapaxes(-1, -2)) / 2 if symmetric else turned

        return replace(self, residues=turn(self.residues), d=turn(self.d), e=None if self.e is None else turn(self.e))

    def part(self, rows: slice, columns: slice) -> "Model":
        e = None if self.e is None else self.e[rows, columns]
        return Model(self.poles, self.residues[:, rows, columns], self.d[rows, columns], e, band_hz=self.band_hz)

    def subnetwork(self, rows: Index, columns: Index) -> "Model":
        left, right = np.eye(self.shape[0])[rows], np.eye(self.shape[1])[:, columns]
        z0 = None if self.z0 is None else self.z0[rows]
        return replace(self.part(slice(None), slice(None)).turned(left, right), parameter=self.parameter, z0=z0)

    def entry_name(self, row: int, column: int) -> str:
        return entry_name(self.parameter, self.shape, self.names, row, column)

    def with_record(self, record: Mapping[str, Any]) -> Self:
        return replace(self, record=record)

    def resolving_grid(self, step: float) -> Real:
        f = grid_around_poles(self.poles / (2 * np.pi), step)
        on_axis = self.poles[self.poles.real == 0].imag
        return f[~np.isclose(2 * np.pi * f[:, None], on_axis, rtol=1e-14, atol=0).any(axis=1)]

    def summed_sizes(self, f: Real) -> Real:
        sizes = np.linalg.norm(self.residues, axis=(1, 2))
        return (1 / abs(2j * np.pi * f[:, None] - self.poles)) @ sizes + np.linalg.norm(self.d)

    def respond(self, t: Real, inputs: Real, *, settled: bool = False) -> Real:
        steps, outputs = time_steps(t), inputs @ self.d.T
        for pole, residue in zip(self.poles, self.residues):
            states = filter_by_pole(pole, steps, inputs, -inputs[0] / pole if settled else 0.0)
            outputs += (states @ (residue.T * (2 if pole.imag else 1))).real
        if self.e is not None:
            slopes = np.diff(inputs, axis=0) / steps[:, None]
            outputs += np.vstack([slopes, slopes[-1:]]) @ self.e.T
        return outputs

    def impulse(self, t: Real) -> Real:
        residues = self.residues.reshape(len(self.poles), self.d.size) * np.where(self.poles.imag, 2, 1)[:, None]
        parts = block_slices(len(t), len(self.poles))
        return np.vstack([(np.exp(t[part, None] * self.poles) @ residues).real for part in parts]).reshape(
            -1, *self.shape
        )

    def settling_time(self, level: float) -> float:
        sizes = abs(self.residues).max(axis=(1, 2))
        return float(decay_times(self.poles, sizes / level, self.band_hz[1]).max(initial=0))

    def realise(self) -> Realisation:
        return Realisation(factor_residues(self.poles, self.residues), self.d, self.e)

    def stored_terms(self) -> dict[str, Any]:
        return {"poles": self.poles, "d": self.d, "e": self.e, "residues": self.residues}

    def stored_keys(self) -> dict[str, Any]:
        return {"version": 1}


def decay_times(poles: Complex, sizes: Real, top_hz: float) -> Real:
    """When each pole's part of a step response has fallen to 1, for residues of these sizes along the last axis."""
    # An undamped pole never settles, so it counts as slightly damped.
    damping = np.maximum(abs(poles.real), 1e-4 * abs(poles) + 1e-12 * top_hz)
    return np.log(np.clip(sizes / np.maximum(abs(poles), damping), 1, 1e6)) / damping
