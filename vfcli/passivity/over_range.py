"""The passivity of a family over its whole range of parameters, by sampling, and its enforcement.

With the denominator fixed, the response is linear in the numerator at every frequency and point. So the nearest passive
numerator is the same convex problem as for one model, with more constraints.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.sweep import unit_grid
from vfcli.fitting.families.member import member_poles
from vfcli.models.family import Family, polynomials
from vfcli.models.resolution import grid_around_poles
from vfcli.passivity.admm import solve_by_admm
from vfcli.passivity.effort import THOROUGH
from vfcli.passivity.interior import solve_by_interior_point, step_operations
from vfcli.passivity.measure import GAIN_ROUNDING, excess_of
from vfcli.passivity.nearest import NearestPoint
from vfcli.support.arrays import Complex, Real
from vfcli.support.threads import parallel_map

# Points of a range with one parameter; each further one has three times as many.
RANGE_POINTS = 40
# The worst few points are then climbed, in steps that halve this many times.
CLIMBED, HALVINGS = 5, 6
ROUNDS, NEW_CONSTRAINTS = 12, 150


class Peak(NamedTuple):
    """A local maximum of excess: at a point from −1 to 1, and a frequency. For Y and Z it is a share of `size`."""

    excess: float
    unit: Real
    hz: float
    size: float


class RangeVerdict(NamedTuple):
    """`peaks` are the highest first. The family is stable if `unstable_at` is None."""

    unstable_at: Real | None
    peaks: list[Peak]
    points: int

    @property
    def passive(self) -> bool:
        return self.unstable_at is None and bool(self.peaks) and self.peaks[0].excess <= GAIN_ROUNDING

    def passes(self, family: Family) -> bool:
        """Whether no member needs mending."""
        return self.passive if family.passive else self.unstable_at is None


def _peaks_at(family: Family, unit: Real) -> list[Peak] | None:
    """None if the member is unstable."""
    poles = member_poles(family, unit)
    if poles.real.max() >= 0 or family.parameter == "transfer":
        return None if poles.real.max() >= 0 else []
    numerator, denominator = family.parts(polynomials(unit, family.powers))

    def measure(f: Real) -> tuple[Real, Real]:
        values = numerator(f) / denominator(f)
        size = np.ones(len(f)) if family.parameter == "S" else abs(values).max(axis=(1, 2)) + 1e-300
        return excess_of(values, family.parameter)[:, -1] / size, size

    f = grid_around_poles(poles / (2 * np.pi), 0.25)
    padded = np.pad(measure(f)[0], 1, constant_values=-np.inf)
    at = np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:]))
    at = at[np.argsort(-padded[at + 1])[:8]]
    low, high, each = f[np.maximum(at - 1, 0)], f[np.minimum(at + 1, len(f) - 1)], np.arange(len(at))
    for _ in range(3):
        points = np.linspace(low, high, 13)
        excess, size = (values.reshape(13, -1) for values in measure(points.ravel()))
        best = np.argmax(excess, axis=0)
        low, high = points[np.maximum(best - 1, 0), each], points[np.minimum(best + 1, 12), each]
    found = zip(excess[best, each], points[best, each], size[best, each])
    return sorted(
        (Peak(float(own), unit, float(hz), float(scale)) for own, hz, scale in found), key=lambda peak: -peak.excess
    )


def scan_range(family: Family, seed: int = 0) -> RangeVerdict:
    """On a grid, at as many random points, and uphill from the worst of them."""
    count = len(family.axes)
    grid = unit_grid(count, RANGE_POINTS * 3 ** (count - 1))
    points = np.vstack([grid, np.cos(np.pi * np.random.default_rng(seed).random(grid.shape))])
    found = parallel_map(lambda unit: _peaks_at(family, unit), points)
    constants = polynomials(points, family.powers) @ [each.d[0, 0] for each in family.denominators]
    for unit, peaks, constant in zip(points, found, constants):
        if peaks is None or constant * constants[0] <= 0:
            return RangeVerdict(unit, [], len(points))
    peaks = sorted((peak for own in found for peak in own or ()), key=lambda peak: -peak.excess)
    step, starts = 2 / (len(grid) ** (1 / count) - 1), list[Peak]()
    for peak in peaks:
        if len(starts) < CLIMBED and all(abs(peak.unit - other.unit).max() > 1.5 * step for other in starts):
            starts.append(peak)
    climbed = parallel_map(lambda peak: _climb(family, peak, step / 2), starts)
    return RangeVerdict(None, sorted(climbed + peaks, key=lambda peak: -peak.excess), len(points))


def _climb(family: Family, peak: Peak, step: float) -> Peak:
    for _ in range(HALVINGS):
        for move in np.vstack([np.eye(len(peak.unit)), -np.eye(len(peak.unit))]):
            if (abs(unit := peak.unit + step * move) <= 1).all():
                peak = max([peak, *(_peaks_at(family, unit) or ())], key=lambda each: each.excess)
        step /= 2
    return peak


class NumeratorSpace(NamedTuple):
    """The unknowns `best + inverse @ y` add |y|² to the squared error, `free`² over this many `values`, of the best.

    `rows` gives the response at a peak as a sum over the unknowns, and `family` the family of some unknowns.
    """

    best: Real
    inverse: Real
    entries: Entries
    free: float
    values: int
    rows: Callable[[Peak], Complex]
    family: Callable[[Real], Family]


def enforce_over_range(space: NumeratorSpace) -> tuple[Family, RangeVerdict]:
    """What is left after the rounds is scaled away, or for Y and Z left to each member."""
    family, held, change = space.family(space.best), list[Peak](), np.zeros(space.best.shape)
    verdict, error = scan_range(family), space.free / np.sqrt(space.values)
    scattering = family.parameter == "S"
    for turn in range(1, ROUNDS):
        if verdict.unstable_at is not None or verdict.peaks[0].excess <= (0.1 * error if scattering else 0):
            break
        violations = [peak for peak in verdict.peaks if peak.excess > 0]
        held += violations[:CLIMBED] + violations[CLIMBED :: 1 + len(violations) // NEW_CONSTRAINTS]
        change = _solve(space, held, change, family.parameter, error)
        error = np.hypot(space.free, np.linalg.norm(change)) / np.sqrt(space.values)
        family = space.family(space.best + space.inverse @ change)
        verdict = scan_range(family, turn)
    if scattering and verdict.peaks and verdict.peaks[0].excess > 0:
        # Twice the excess, for the peaks that lie between the points.
        divisor = 1 + 2 * verdict.peaks[0].excess
        family = replace(family, numerators=tuple(each.divided(divisor) for each in family.numerators))
        verdict = scan_range(family, ROUNDS)
    return family, verdict


def _solve(space: NumeratorSpace, held: list[Peak], change: Real, parameter: str, error: float) -> Real:
    rows = np.array([space.rows(peak) for peak in held])
    if parameter != "S" and space.entries.symmetric:
        rows = rows.real
    whitened = rows @ space.inverse
    scale = np.sqrt(THOROUGH.pace.penalty) / (np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300)
    margin = min(0.05 * error, 0.01) * (
        np.ones(len(held)) if parameter == "S" else scale[:, 0] * [peak.size for peak in held]
    )
    problem = NearestPoint(
        rows=(whitened * scale)[None],
        responses=rows @ space.best * scale + 0j,
        entries=space.entries,
        parameter=parameter,
        unit=scale if parameter == "S" else np.ones(scale.shape),
        margin=margin,
        allowed=(margin * scale[:, 0] if parameter == "S" else margin) ** 2,
    )
    if step_operations(problem) <= THOROUGH.interior:
        return solve_by_interior_point(problem, change, None, free=space.free, gap=0.04, give_up=lambda least: False)[
            0
        ].change
    return solve_by_admm(problem, problem.clip(problem.responses + problem.respond(change)), THOROUGH.pace.steps).change
