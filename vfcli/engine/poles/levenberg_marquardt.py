"""Moving poles to the least-squares optimum, by Levenberg-Marquardt.

Vector Fitting's fixed point is not that optimum. Each step here solves (JᵀJ + λ D) δ = Jᵀ r, with the residues
projected out. It steps in log |Re p|, which keeps a pole in its half-plane, and moves Im p in units of |Re p|.
Source: J. Moré, "The Levenberg-Marquardt algorithm: implementation and theory", 1978.
"""

import numpy as np

from vfcli.engine import tuning
from vfcli.engine.least_squares.band_fit import band_count, work_by_bands
from vfcli.engine.least_squares.basis import to_complex
from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_factored

# One step may change a damping by e, or move a pole by its own width: the linearisation holds no further.
LONGEST_STEP = 1.0
FIRST_DAMPING = 0.02
REJECTIONS = 4


def polish(fit: Fit, steps: int, deadline: Deadline, *, gain: float = 0.01, enough: float = 0.0) -> Fit:
    """Up to `steps` steps, ending at the cost `enough` or when one lowers the cost by less than `gain`."""
    if band_count(fit) and steps and fit.cost > enough and not deadline.passed():
        steps, staggered = min(steps, tuning.BAND_STEPS), len(fit.poles) % 2 == 0
        moved = work_by_bands(fit, lambda band: polish(band, steps, deadline, gain=gain), staggered=staggered)
        return moved if moved.cost < fit.cost else fit
    damping = FIRST_DAMPING
    for _ in range(steps):
        if fit.cost <= enough or deadline.passed():
            break
        curvature, slope, scale = _scaled_system(fit)
        for _ in range(REJECTIONS):
            root = cholesky(curvature, scale, damping)
            step = solve_factored(root, slope)
            moved = fit.at(take_step(fit.poles, step))
            if moved.cost < fit.cost:
                break
            damping *= 10
        else:
            break
        achieved, promised = fit.cost - moved.cost, step @ (2 * slope - curvature @ step)
        damping *= 0.15 if achieved > 0.6 * promised else 1 if achieved > 0.25 * promised else 3
        fit = moved
        if achieved < gain * fit.cost:
            break
    return fit


def _scaled_system(fit: PoleFit) -> tuple[Real, Real, Real]:
    curvature, slope = fit.gauss_newton()
    width = abs(fit.poles.real) * ~fit.pinned()
    unit = np.concatenate([width, width[: len(slope) - len(width)]])
    # A pole that is as sharp as allowed keeps its damping, if the step would lower it.
    unit[: len(width)] *= (width > 1.001 * fit.least_damping()) | (slope[: len(width)] * fit.poles.real > 0)
    curvature *= unit
    curvature *= unit[:, None]
    return curvature, slope * unit, abs(curvature.diagonal()) * 0.1 + fit.cost / len(unit) * 10 + 1e-300


def take_step(poles: Complex, step: Real) -> Complex:
    move = to_complex(step, poles)
    move /= np.maximum(1, abs(move) / LONGEST_STEP)
    real = poles.real * np.exp(move.real * np.sign(poles.real))
    return real + 1j * abs(poles.imag + abs(poles.real) * move.imag)
