"""A least-squares fit to sampled waveforms at fixed poles: time-domain Vector Fitting.

Multiplying by a partial fraction in frequency is filtering in time, so the basis is the inputs filtered by
each pole, and the weighting function acts on the outputs filtered likewise. No transform is taken, so the
record need not have died away. Time is in units of 1/(top of the band, in rad/s).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.linalg import block_diag, qr

from vfcli.data.metrics import Metric
from vfcli.fitting.least_squares.basis import pair_count, sort_poles, to_complex, to_unknowns
from vfcli.fitting.least_squares.factor import qr_triangle, solve_upper, stacked_root
from vfcli.fitting.least_squares.pole_fit import Linearised, PoleFit
from vfcli.models.convolution import filter_by_pole, time_steps
from vfcli.support.arrays import Complex, Real, power

InitialState = Literal["rest", "steady", "free"]
RIDGE = 1e-12
# A relative step for the derivative by a pole; the filter is analytic, so one complex difference gives it.
DIFFERENCE = 1e-6
# Poles may be this many times faster than the band, or slower than the record.
POLE_REACH = 100.0


@dataclass(frozen=True)
class Experiment:
    """One experiment, with any steady offsets taken off and the outputs scaled to unit RMS.

    A `steady` start leaves an unknown offset; a `free` start also an unknown initial state.
    """

    t: Real
    inputs: Real
    outputs: Real
    start: InitialState

    @cached_property
    def steps(self) -> Real:
        return time_steps(self.t)


def _columns(states: Complex, poles: Complex) -> Real:
    """(poles, samples, channels) of x, as the real basis: (samples, channels × order)."""
    real = 2 * to_unknowns(states.conj(), poles)
    return real.transpose(1, 2, 0).reshape(real.shape[1], -1)


class TimeFit(PoleFit):
    def __init__(self, records: tuple[Experiment, ...], poles: Complex) -> None:
        self.records = records
        self._least = 1 / (POLE_REACH * max(record.t[-1] for record in records))
        poles = poles * (POLE_REACH / np.maximum(abs(poles), POLE_REACH))
        self.poles = sort_poles(-np.maximum(abs(poles.real), self._least) + 1j * poles.imag)
        self._states = self._filtered_inputs(self.poles)
        self.inputs = self._states.shape[2]
        self._outputs = np.vstack([record.outputs for record in records])
        offsets = block_diag(*(np.ones((len(r.t), int(r.start != "rest"))) for r in records))
        direct = np.vstack([record.inputs for record in records])
        self._design = np.hstack([_columns(self._states, self.poles), direct, offsets])
        ridge = np.diag(RIDGE * np.linalg.norm(self._design, axis=0) + 1e-150)
        q, self._upper = qr(np.vstack([self._design, ridge]), mode="economic", check_finite=False)
        self._q = q[: len(self._design)]
        self._unknowns = solve_upper(self._upper, self._q.T @ self._outputs)
        self._residual = self._outputs - self._design @ self._unknowns
        self.cost = float((self._residual**2).sum())

    def _filtered_inputs(self, poles: Complex) -> Complex:
        """(poles, samples, channels): the inputs, then one free response for each record that needs it."""

        def of(pole: complex) -> Complex:
            forced = np.vstack([filter_by_pole(pole, r.steps, r.inputs) for r in self.records])
            free = (np.exp(pole * r.t)[:, None][:, : int(r.start == "free")] for r in self.records)
            return np.hstack([forced, block_diag(*free)])

        return np.array([of(pole) for pole in poles])

    def _unexplained(self, columns: Real) -> Real:
        return columns - self._q @ (self._q.T @ columns)

    def at(self, poles: Complex) -> Self:
        return type(self)(self.records, poles)

    def error(self, metric: Metric) -> float:
        return waveform_error(self._residual, metric)

    def freedom(self) -> float:
        return 1 - (self._design.shape[1] + self.order) / len(self._design)

    def linearise(self) -> Linearised:
        roots = []
        for output in range(self._outputs.shape[1]):
            own = slice(output, output + 1)
            states = [
                np.vstack([filter_by_pole(p, r.steps, r.outputs[:, own]) for r in self.records]) for p in self.poles
            ]
            weighted = np.hstack([_columns(np.array(states), self.poles), self._outputs[:, own]])
            roots.append(qr_triangle(self._unexplained(weighted)))
        # Noise in time reaches far beyond the band, so σ is held to 1 at infinity, not relaxed.
        return Linearised(
            stacked_root(roots),
            np.eye(self.order + 1)[-1],
            lambda sigma: float(abs(to_complex(sigma, self.poles) / self.poles.real).max()),
        )

    def _coefficients(self) -> Complex:
        """(poles, channels, outputs)."""
        unknowns = self._unknowns[: self.inputs * self.order].reshape(self.inputs, self.order, -1)
        return to_complex(unknowns.swapaxes(0, 1), self.poles)

    def gauss_newton(self) -> tuple[Real, Real]:
        step = DIFFERENCE * self.poles.real
        slopes = (self._filtered_inputs(self.poles + step) - self._states) / step[:, None, None]
        curvature, slope = np.zeros((self.order, self.order)), np.zeros(self.order)
        for x, residual in zip(self._coefficients().transpose(2, 0, 1), self._residual.T):
            jacobian = self._unexplained(_columns(slopes @ x[:, :, None], self.poles))
            curvature += jacobian.T @ jacobian
            slope += jacobian.T @ residual
        return curvature, slope

    def least_damping(self) -> Real:
        return np.full(len(self.poles), self._least)

    def solutions(self) -> list[tuple[Real, Real]]:
        return [(self._upper, self._unknowns)]

    def new_poles(self, pairs: int) -> Complex:
        """The candidates, over the band, that the residual resembles most."""
        slowest = min(POLE_REACH * self._least, 0.1)
        centres = np.geomspace(slowest, 2.0, 8 + int(4 * np.log(2 / slowest)))
        candidates, scores = centres * (-0.15 + 1j), []
        for candidate in candidates:
            states = self._filtered_inputs(np.array([candidate]))[0]
            fresh = self._unexplained(states)
            scores.append((power(fresh.T @ self._residual).sum(axis=1) / (power(fresh).sum(axis=0) + 1e-300)).sum())
        return candidates[np.argsort(scores)[::-1][:pairs]]

    def terms(self) -> tuple[Complex, Real]:
        """The residues as (poles, outputs, inputs), and d."""
        count = self.records[0].inputs.shape[1]
        residues = self._coefficients()[:, :count].swapaxes(1, 2)
        residues[pair_count(self.poles) :] *= 2
        return residues, self._unknowns[self.inputs * self.order :][:count].T

    def misfit_of(self, simulated: Real) -> Real:
        """The outputs less a simulation from rest, and less the best offsets and initial states."""
        forced, states = self.records[0].inputs.shape[1], self.inputs * self.order
        unknown = np.hstack([self._design[:, forced * self.order : states], self._design[:, states + forced :]])
        rest = self._outputs - simulated
        return rest - unknown @ np.linalg.lstsq(unknown, rest)[0] if unknown.size else rest


def waveform_error(residual: Real, metric: Metric) -> float:
    by_output = np.sqrt((residual**2).mean(axis=0))
    return float({"rms": np.sqrt((by_output**2).mean()), "worst": by_output.max(), "peak": abs(residual).max()}[metric])
