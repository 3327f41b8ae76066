"""Levenberg-Marquardt: the one loop, and its use to move poles to the least-squares optimum.

Vector Fitting's fixed point is not that optimum. Each step here solves (JᵀJ + λ D) δ = Jᵀ r, with the residues
projected out. It steps in log |Re p|, which keeps a pole in its half-plane, and moves Im p in units of |Re p|.
Source: J. Moré, "The Levenberg-Marquardt algorithm: implementation and theory", 1978.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from vfcli.engine.least_squares.band_fit import BAND_STEPS, band_count, work_by_bands
from vfcli.engine.least_squares.basis import to_complex
from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.least_squares.pole_fit import Fit
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_factored

# A step that needs more damping than this is not worth taking.
MOST_DAMPING = 100.0
# Most of what a polish gains comes in this many steps.
POLISH_STEPS = 6


class _HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=_HasCost)
DampedStep = Callable[[float], tuple[Point, float]]
"""From a damping λ to the new point, and the fall in cost that the linearisation predicts, or 0 if that is unknown."""


def levenberg_marquardt(
    point: Point,
    linearise: Callable[[Point], DampedStep[Point]],
    steps: int,
    deadline: Deadline,
    *,
    gain: float,
    enough: float = 0.0,
    damping: float = 0.02,
    settled: float = np.inf,
) -> Point:
    """Up to `steps` steps, ending at the cost `enough` or when one lowers the cost by less than the share `gain`.

    A step that is short only for its damping, above `settled`, does not end it.
    """
    for _ in range(steps):
        if point.cost <= enough or deadline.passed():
            break
        step = linearise(point)
        moved, predicted = step(damping)
        while not moved.cost < point.cost:
            if (damping := max(10 * damping, 1e-6)) > MOST_DAMPING:
                return point
            moved, predicted = step(damping)
        achieved, point = point.cost - moved.cost, moved
        damping *= 0.15 if achieved > 0.6 * predicted else 1 if achieved > 0.25 * predicted else 3
        if achieved < gain * point.cost and damping < settled:
            break
    return point


def polish(fit: Fit, steps: int, deadline: Deadline, *, gain: float = 0.01, enough: float = 0.0) -> Fit:
    """A long fit is polished a band at a time."""
    if band_count(fit) and steps and fit.cost > enough and not deadline.passed():
        steps, staggered = min(steps, BAND_STEPS), len(fit.poles) % 2 == 0
        moved = work_by_bands(fit, lambda band: polish(band, steps, deadline, gain=gain), staggered=staggered)
        return moved if moved.cost < fit.cost else fit
    return levenberg_marquardt(fit, _linearise_by_poles, steps, deadline, gain=gain, enough=enough)


def _linearise_by_poles(fit: Fit) -> DampedStep[Fit]:
    curvature, slope = fit.gauss_newton()
    width = abs(fit.poles.real) * ~fit.pinned()
    unit = np.concatenate([width, width[: len(slope) - len(width)]])
    # A pole that is as sharp as allowed keeps its damping, if the step would lower it.
    unit[: len(width)] *= (width > 1.001 * fit.least_damping()) | (slope[: len(width)] * fit.poles.real > 0)
    curvature *= unit
    curvature *= unit[:, None]
    slope, scale = slope * unit, abs(curvature.diagonal()) * 0.1 + fit.cost / len(unit) * 10 + 1e-300

    def step(damping: float) -> tuple[Fit, float]:
        move = solve_factored(cholesky(curvature, scale, damping), slope)
        return fit.at(take_step(fit.poles, move)), float(move @ (2 * slope - curvature @ move))

    return step


def take_step(poles: Complex, step: Real) -> Complex:
    """A damping changes by a factor e at most, and a pole moves by its own width: the linear model holds no further."""
    move = to_complex(step, poles)
    move /= np.maximum(1, abs(move))
    real = poles.real * np.exp(move.real * np.sign(poles.real))
    return real + 1j * abs(poles.imag + abs(poles.real) * move.imag)
