"""What is known of a problem before any fit: its floor, a low estimate of its order, and first poles."""

import numpy as np

from vfcli.data.floor import Floor, noise_energy, noncausal_energies
from vfcli.engine.least_squares.basis import sort_poles
from vfcli.engine.least_squares.problem import Problem
from vfcli.support.arrays import Complex, Real, power

# The phase counts towards the first order only where the response is this many times the error.
PHASE_CLEARANCE = 3
# From this estimate of the order, the data is a long channel.
LONG_CHANNEL = 80


def estimate_floor(problem: Problem) -> Floor:
    early = sum(noncausal_energies(problem.omega, g.responses.combinations, g.weight).sum() for g in problem.groups)
    return Floor(estimate_noise(problem), float(np.sqrt(early / problem.entries)))


def estimate_noise(problem: Problem) -> float:
    """What compression dropped cannot be fitted either, so it counts."""
    seen = sum(noise_energy(g.responses.combinations, g.weight) for g in problem.groups)
    dropped = sum(g.responses.tail.sum() for g in problem.groups) / len(problem.omega)
    return float(np.sqrt((seen + dropped) / problem.entries))


def estimate_order(problem: Problem, floor: float) -> int:
    level = max(problem.aim, floor) * np.sqrt(problem.entries)
    return max(order_from_phase(g.responses.combinations[:8], g.weight, level) for g in problem.groups)


def order_from_phase(responses: Complex, weight: Real, level: float) -> int:
    """A low estimate of the order: each pole turns a response's phase clockwise by about a half turn.

    Only steps where the weighted response stands clear of `level` count, as noise turns it at random.
    """
    steps = responses[:, 1:] * responses[:, :-1].conj()
    clear = power(responses * weight) > (PHASE_CLEARANCE * level) ** 2
    turns = -np.where(clear[:, 1:] & clear[:, :-1], np.angle(steps), 0).sum(axis=1) / np.pi
    return int(max(turns.max(), 0))


def spread_poles(omega: Real, order: int) -> Complex:
    """Pairs spread as the samples are, which suits linear, logarithmic and segmented grids alike."""
    positive = omega[omega > 0]
    pairs = order // 2
    edges = np.interp(np.linspace(0, len(positive) - 1, 2 * pairs + 1), np.arange(len(positive)), positive)
    centre, width = edges[1::2], np.diff(edges[::2])
    damping = np.minimum(0.25 * width, centre)
    real = [-np.median(positive)] * (order % 2)
    return sort_poles(np.concatenate([-damping + 1j * centre, real]))
