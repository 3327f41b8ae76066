"""A least-squares fit to sampled waveforms at fixed poles: time-domain Vector Fitting.

Multiplying by a partial fraction in frequency is filtering in time, so the basis is the inputs filtered by
each pole, and the weighting function acts on the outputs filtered likewise. No transform is taken, so the
record need not have died away. Time is in units of 1/(top of the band, in rad/s).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.basis import Terms, build_basis, pair_count, sort_poles, to_complex, to_unknowns
from vfcli.engine.least_squares.factor import stacked_root
from vfcli.engine.least_squares.pole_fit import Linearised, PoleFit
from vfcli.models.convolution import filter_by_pole, filter_by_trapezoids, time_steps
from vfcli.support.arrays import Complex, Real, block_diagonal, power
from vfcli.support.lapack import invert_upper, qr_triangle, solve_upper, thin_qr

InitialState = Literal["rest", "steady", "free"]
RIDGE = 1e-12
# A relative step for the derivative by a pole; the filter is analytic, so one complex difference gives it.
DIFFERENCE = 1e-6
# Poles may be this many times faster than the band, or slower than the record.
POLE_REACH = 100.0


@dataclass(frozen=True)
class Experiment:
    """One experiment, with any steady offsets taken off and the outputs scaled to unit RMS.

    A `steady` start leaves an unknown offset; a `free` start also an unknown initial state. In a
    `digital` one the signals are sequences, and a pole stands for its image under the bilinear map.
    Without `direct`, no input reaches an output at once.
    """

    t: Real
    inputs: Real
    outputs: Real
    start: InitialState
    digital: bool = False
    direct: bool = True

    @cached_property
    def steps(self) -> Real:
        return time_steps(self.t)

    def filter(self, pole: complex, signals: Real) -> Complex:
        if self.digital:
            return filter_by_trapezoids(pole, self.steps.mean(), signals)
        return filter_by_pole(pole, self.steps, signals)

    def free_response(self, pole: complex) -> Complex:
        if self.digital:
            return ((2 + pole * self.steps.mean()) / (2 - pole * self.steps.mean())) ** np.arange(len(self.t))
        return np.exp(pole * self.t)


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
        offsets = block_diagonal([np.ones((len(r.t), int(r.start != "rest"))) for r in records])
        direct = np.vstack([record.inputs * record.direct for record in records])
        self._design = np.hstack([_columns(self._states, self.poles), direct, offsets])
        ridge = np.diag(RIDGE * np.linalg.norm(self._design, axis=0) + 1e-150)
        q, self._upper = thin_qr(np.vstack([self._design, ridge]))
        self._q = q[: len(self._design)]
        self._unknowns = solve_upper(self._upper, self._q.T @ self._outputs)
        self.residual = self._outputs - self._design @ self._unknowns
        self.cost = float((self.residual**2).sum())

    def _filtered_inputs(self, poles: Complex) -> Complex:
        """(poles, samples, channels): the inputs, then one free response for each record that needs it."""

        def of(pole: complex) -> Complex:
            forced = np.vstack([r.filter(pole, r.inputs) for r in self.records])
            free = (r.free_response(pole)[:, None][:, : int(r.start == "free")] for r in self.records)
            return np.hstack([forced, block_diagonal(list(free))])

        return np.array([of(pole) for pole in poles])

    def design_at(self, poles: Complex) -> Real:
        """For one input: the columns of its residues at these poles, of d, and then of the start."""
        columns, states = _columns(self._filtered_inputs(poles), poles), self.inputs * self.order
        return np.hstack([columns[:, : self.order], self._design[:, states:], columns[:, self.order :]])

    def _unexplained(self, columns: Real) -> Real:
        return columns - self._q @ (self._q.T @ columns)

    def at(self, poles: Complex) -> Self:
        return type(self)(self.records, poles)

    def error(self, metric: Metric) -> float:
        return waveform_error(self.residual, metric)

    def freedom(self) -> float:
        return 1 - self.unknown_count / len(self._design)

    def linearise(self) -> Linearised:
        roots = []
        for output in range(self._outputs.shape[1]):
            own = slice(output, output + 1)
            states = [np.vstack([r.filter(p, r.outputs[:, own]) for r in self.records]) for p in self.poles]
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

    def pole_columns(self) -> list[Real]:
        """For each output, its derivatives by the poles, less what the residues can express."""
        step = DIFFERENCE * self.poles.real
        slopes = (self._filtered_inputs(self.poles + step) - self._states) / step[:, None, None]
        moves = (slopes @ x[:, :, None] for x in self._coefficients().transpose(2, 0, 1))
        return [self._unexplained(_columns(move, self.poles)) for move in moves]

    def gauss_newton(self) -> tuple[Real, Real]:
        jacobians = self.pole_columns()
        slopes = [jacobian.T @ residual for jacobian, residual in zip(jacobians, self.residual.T)]
        return np.sum([jacobian.T @ jacobian for jacobian in jacobians], axis=0), np.sum(slopes, axis=0)

    def sensitivities(self) -> list[Real]:
        """For each output, an orthonormal basis of all the ways in which the fit could move it."""
        return [np.hstack([self._q, np.linalg.qr(columns)[0]]) for columns in self.pole_columns()]

    @property
    def unknown_count(self) -> int:
        return self._design.shape[1] + self.order

    def _response_rows(self, omega: Real) -> Complex:
        """(frequencies, inputs, unknowns): the response to each input, as a sum over the unknowns."""
        count, basis = self.records[0].inputs.shape[1], build_basis(omega, self.poles, Terms(constant=False)).T
        rows = np.zeros((len(omega), count, self._design.shape[1]), complex)
        for index in range(count):
            rows[:, index, index * self.order : (index + 1) * self.order] = basis
            rows[:, index, self.inputs * self.order + index] = self.records[0].direct
        return rows

    def response(self, omega: Real) -> Complex:
        """(frequencies, outputs, inputs)."""
        return (self._response_rows(omega) @ self._unknowns).swapaxes(1, 2)

    def plausible_change(self, misfit: Real, noise: float, gain: float, omega: Real) -> tuple[Real, Real]:
        """(frequencies, inputs) of the change in one output's response that explains `misfit`, and its standard error.

        Before the record is seen, a pole's term is expected to peak at about `gain`, and a free response
        at about the output's size. Otherwise huge terms that cancel within the record would count.
        """
        count, widths = self.records[0].inputs.shape[1], to_unknowns(-self.poles.real * (1 + 1j), self.poles)
        expected = np.full(self._design.shape[1], np.inf)
        expected[: self.inputs * self.order] = 1.0
        expected[: count * self.order] = np.tile(gain * widths, count)
        q, upper = thin_qr(np.vstack([self._upper, np.diag(noise / expected)]))
        change = solve_upper(upper, q[: len(upper)].T @ (self._q.T @ misfit))
        rows = self._response_rows(omega)
        parts = np.concatenate([rows.real, rows.imag]).reshape(-1, rows.shape[2])
        whitened = solve_upper(upper, np.ascontiguousarray(parts.T), transposed=True)
        return abs(rows @ change), noise * np.sqrt((whitened**2).sum(axis=0).reshape(2, len(omega), -1).sum(axis=0))

    def least_damping(self) -> Real:
        return np.full(len(self.poles), self._least)

    def covariance_roots(self) -> list[tuple[Real, Real]]:
        return [(invert_upper(self._upper), self._unknowns)]

    def new_poles(self, pairs: int) -> Complex:
        """The candidates, over the band, that the residual resembles most."""
        slowest = min(POLE_REACH * self._least, 0.1)
        centres = np.geomspace(slowest, 2.0, 8 + int(4 * np.log(2 / slowest)))
        candidates, scores = centres * (-0.15 + 1j), []
        for candidate in candidates:
            states = self._filtered_inputs(np.array([candidate]))[0]
            fresh = self._unexplained(states)
            scores.append((power(fresh.T @ self.residual).sum(axis=1) / (power(fresh).sum(axis=0) + 1e-300)).sum())
        return candidates[np.argsort(scores)[::-1][:pairs]]

    def terms(self) -> tuple[Complex, Real]:
        """The residues as (poles, outputs, inputs), and d."""
        count = self.records[0].inputs.shape[1]
        residues = self._coefficients()[:, :count].swapaxes(1, 2)
        residues[pair_count(self.poles) :] *= 2
        return residues, self._unknowns[self.inputs * self.order :][:count].T

    def unexplained_start(self, simulated: Real) -> tuple[Real, Real]:
        """The offsets, and the response to the initial states, that best make up for a simulation from rest."""
        forced, states = self.records[0].inputs.shape[1], self.inputs * self.order
        free, offsets = self._design[:, forced * self.order : states], self._design[:, states + forced :]
        amounts = np.linalg.lstsq(np.hstack([free, offsets]), self._outputs - simulated)[0]
        return offsets @ amounts[free.shape[1] :], free @ amounts[: free.shape[1]]


def waveform_error(residual: Real, metric: Metric) -> float:
    by_output = np.sqrt((residual**2).mean(axis=0))
    return float({"rms": np.sqrt((by_output**2).mean()), "worst": by_output.max(), "peak": abs(residual).max()}[metric])
