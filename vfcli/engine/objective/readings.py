"""The readings of a network: which there are, their noise, and how far a model may be off in each.

A small error in S says little of a resistance, a low impedance or a weak coupling. So each of those has a tolerance of
its own, a share of its size, widened by its uncertainty. That is its noise: its distance to the cubic through its
neighbours, and at least what the white noise in S moves it by. For a passive model, add what making the data passive
moves it by. All of it follows from the data.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.loading import Loading, spread_samples
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.data.weights import COUPLING_FLOOR
from vfcli.engine.objective.quantities import (
    ElementImpedance,
    ImmittanceEntries,
    ModalLosses,
    PortImpedances,
    Quantity,
    Reactances,
    ScatteringEntries,
)
from vfcli.support.arrays import Complex, Index, Real, median_of_five, power

# Entries are read down to −80 dB.
WEAKEST_ENTRY = 1e-4
# Resistances and reactances are read down to these shares of their impedance.
LEAST_LOSS = 1e-4
LEAST_REACTANCE = 1e-2
# Further than this factor from the reference, a port is an open or a short, and need only stay one.
WIDEST_IMPEDANCE = 1e6
# An impedance under the user's own loads is missed beyond this.
LOADED_LIMIT = 0.01
# Beyond this factor from the reference, S has too few digits left for an entry of Y or Z.
HELD_BY_S = 1e8
# A reading is missed at this many times its tolerance.
LIMITS = {"loaded": 1.5, "impedance": 1.5, "resistance": 1.5, "loss": 2.5, "entry": 2.5, "written": 2.0}
# An error of this many times the noise may be noise.
NOISE_REACH = 3.0
# About this many modes differ by more than the noise.
DISTINCT_MODES = 20
# A reading whose variance is this many times under that of the white noise disproves that noise.
FAR_SMOOTHER = 30
# A reading whose uncertainty is above this share of it is not resolved.
UNRESOLVED = 0.2
# A 2-port is one element where its own and its transfer term differ by less than this share.
LUMPED = 0.05
# Readings are taken at every sample, or at as many as this many P³ allow.
MOST_OPERATIONS = 3e7
# The cubic needs five samples, and the noise a few cubics.
FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Reading:
    """The largest relative `error` of a quantity where the data resolves it, and its frequency."""

    name: str
    error: float
    hz: float
    ok: bool


class Written(NamedTuple):
    """What a model of S will be converted to, and the tolerance on the relative error of its entries."""

    parameter: str
    tolerance: float


class Deviations(NamedTuple):
    """A model's readings of one name. Arrays are (samples, readings), and impedances are in ohms.

    `error` and `allowed` are relative, and `allowed` is infinite where the data does not resolve the reading.
    """

    name: str
    kind: str
    rows: Index
    columns: Index
    f: Real
    data: Complex
    model: Complex
    error: Real
    allowed: Real

    @property
    def missed(self) -> Index:
        return self.error > self.allowed


def missed_share(report: list[Deviations]) -> float:
    """Of the resolved readings, in the kind that is worst."""
    missed, resolved = dict.fromkeys(LIMITS, 0), dict.fromkeys(LIMITS, 0)
    for each in report:
        missed[each.kind] += int(np.count_nonzero(each.missed))
        resolved[each.kind] += int(np.count_nonzero(each.allowed < np.inf))
    return max(missed[kind] / max(resolved[kind], 1) for kind in LIMITS)


class Term(NamedTuple):
    """The readings of one name: a quantity, or for a resistance its real part.

    tolerance  the absolute error that counts as 1 in the objective
    allowed    the relative error beyond which a reading is missed
    uncertainty  absolute, from noise and from the data's gain
    unit       in ohms, for each reading
    """

    name: str
    kind: str
    quantity: Quantity
    tolerance: Real
    allowed: Real
    uncertainty: Real
    unit: Real | float = 1.0

    def part(self, values: Complex) -> Complex:
        return values.real if self.kind == "resistance" else values


@dataclass(frozen=True)
class Readings:
    """The `terms`, at the samples `taken`. `s` is the data there, as S."""

    waves: Waves
    taken: Index
    s: Complex
    terms: tuple[Term, ...]

    def error_in_s(self, values: Complex) -> Complex:
        """Of a model's values at the samples that are taken. For Y and Z it is to first order."""
        return values - self.s if self.waves.parameter == "S" else self.waves.linearised_change(values, self.s)

    def report(self, values: Complex) -> list[Deviations]:
        """For a model's values at the samples that are taken."""
        s, f, report = self.waves.scattering(values), self.waves.f[self.taken], []
        found = {quantity: quantity.values(s) for quantity in dict.fromkeys(term.quantity for term in self.terms)}
        for term in self.terms:
            own = term.quantity
            data, model = term.part(own.data) * term.unit, term.part(found[own]) * term.unit
            error = abs(model - data) / (abs(data) + 1e-100)
            report.append(Deviations(term.name, term.kind, own.rows, own.columns, f, data, model, error, term.allowed))
        return report


def report_on(find: Callable[[], Readings | None], model: Callable[[Real], Complex]) -> list[Deviations]:
    return readings.report(model(readings.waves.f[readings.taken])) if (readings := find()) else []


def report_readings(samples: Samples, model: Callable[[Real], Complex], tolerance: float) -> list[Deviations]:
    """For any model of these samples, with nothing known of how it was fitted."""
    return report_on(lambda: find_readings(samples, Entries(samples.shape, False), tolerance), model)


def find_readings(
    samples: Samples,
    entries: Entries,
    tolerance: float,
    *,
    passive: bool = False,
    loading: Loading | None = None,
    usable: Index | None = None,
    written: Written | None = None,
    fewest: int = 4,
    mixes: Sequence[Complex] = (),
    inductances: bool = False,
) -> Readings | None:
    """Y and Z are read as the S that they give. `usable` is a mask of the samples, and `fewest` of them are read.

    `mixes` are further loads for the other ports, as reflections. `inductances` adds the reactance of a coil where its
    resistance hides that in its impedance.
    """
    usable = np.flatnonzero((samples.f > 0) & (True if usable is None else usable))
    if samples.parameter == "transfer" or len(usable) < FEWEST_SAMPLES:
        return None
    waves, ports = Waves.of(samples), samples.shape[0]
    centres = spread_samples(samples.f[usable], max(MOST_OPERATIONS / ports**3, fewest))
    cubics = _Cubics(samples.f, usable, centres)
    nearby = waves.s[cubics.samples]
    nearby = (nearby + nearby.swapaxes(1, 2)) / 2 if entries.symmetric else nearby
    taken, s = usable[centres], nearby[cubics.centres]
    losses = ModalLosses(s)
    to_passive = losses.to_passive() if passive and (losses.data < 0).any() else None
    local = entries.unpack(cubics.variances(entries.pick(nearby)))
    # A tenth of the estimates of white noise lie under a third of it.
    white = np.minimum(3 * np.sort(local, axis=0)[len(local) // 10], local) * entries.unpack(entries.copies)
    tolerances = {"loaded": LOADED_LIMIT / LIMITS["loaded"], "written": written.tolerance if written else 0.0}
    known: dict[Quantity, tuple[Complex, Complex, Real]] = {}

    def term(
        name: str, kind: str, quantity: Quantity, floor: Real | float, read: Index | bool = True, ease: float = 10.0
    ) -> Term:
        """Under the `floor`, and outside the mask `read`, there is no reading."""
        if quantity not in known:
            known[quantity] = (
                quantity.data if len(nearby) == len(s) else quantity.values_nearby(nearby, cubics.samples),
                np.zeros(1) if to_passive is None else quantity.changes(to_passive),
                quantity.variances(white),
            )
        around, moved, least = known[quantity]
        around, moved, data = (each.real if kind == "resistance" else each for each in (around, moved, quantity.data))
        # The user's loads, or Y and Z, can resonate between two samples of a smooth S, which is no noise.
        noise = np.sqrt(least if kind in tolerances else _at_least_white(cubics.variances(around), least / 2))
        # Many modes that are nearly alike line up with the noise, whose norm grows as the root of their number.
        reach = max(NOISE_REACH, np.sqrt(2 * max(ports - DISTINCT_MODES, 0)) * (kind == "loss"))
        uncertainty = reach * noise + (0 if to_passive is None else _steady(abs(moved)))
        size, own = _steady(abs(data)), tolerances.get(kind, tolerance)
        resolved = read & (data.real > floor if kind in ("resistance", "loss") else abs(data) > floor)
        resolved &= uncertainty < UNRESOLVED * size
        allowed = np.where(resolved, (LIMITS[kind] * own * size + uncertainty) / (abs(data) + 1e-100), np.inf)
        return Term(name, kind, quantity, np.hypot(own * _eased(size, floor, ease), uncertainty), allowed, uncertainty)

    def impedance_terms(name: str, quantity: Quantity, applies: Index | bool = True) -> Iterator[Term]:
        size = _steady(abs(quantity.data)) + 1e-100
        beyond = np.maximum(np.maximum(size, 1 / size) / WIDEST_IMPEDANCE, 1)
        unit, read = np.sqrt(waves.z0[quantity.rows] * waves.z0[quantity.columns]), applies & (beyond == 1)
        whole = term(name, "loaded" if name == "loaded" else "impedance", quantity, 0.0, read)
        yield whole._replace(tolerance=np.where(applies, whole.tolerance * beyond, np.inf), unit=unit)
        if name != "loaded":
            real = term(f"{name} resistance", "resistance", quantity, LEAST_LOSS * size, read)
            yield real._replace(tolerance=np.where(read, real.tolerance, np.inf), unit=unit)

    terms = list[Term]()
    if loading:
        terms += impedance_terms("loaded", PortImpedances(s, taken, loading.reflections, np.array(loading.watched)))
    for name, reflection in (("open", 1.0), ("shorted", -1.0), ("matched", 0.0))[: 3 if ports > 1 else 1]:
        terms += impedance_terms(name, PortImpedances(s, taken, reflection, np.arange(ports)))
    if inductances:
        coils = Reactances(s, taken, -1.0, np.arange(ports))
        hidden = np.logical_and.accumulate((coils.data.real > 0) & (coils.data.real < 2 * abs(coils.data.imag)))
        reactance = term("reactance", "resistance", coils, LEAST_REACTANCE * abs(coils.data), hidden)
        terms.append(reactance._replace(tolerance=np.where(hidden, reactance.tolerance, np.inf)))
    for reflections in mixes:
        terms += impedance_terms("mixed", PortImpedances(s, taken, reflections, np.arange(ports)))
    for name, sign in (("shunt", 1), ("series", -1)) if ports == 2 else ():
        element = ElementImpedance(s, sign)
        # In a line or a filter, the transfer term is just a coupling.
        if (lumped := element.asymmetry < LUMPED).mean() > 0.3:
            terms += impedance_terms(name, element, lumped)
    if ports > 1:
        reactive = _steady(losses.reactive)
        ideal = 1 / WIDEST_IMPEDANCE / (1 + (reactive * WIDEST_IMPEDANCE / 4) ** 2)
        terms.append(term("loss", "loss", losses, LEAST_LOSS * reactive + ideal))
    if ports > 1 or samples.parameter == "S":
        terms.append(term("entry", "entry", ScatteringEntries(s, entries.positions), WEAKEST_ENTRY))
    if written:
        own = ImmittanceEntries(s, entries.positions, 1 if written.parameter == "Y" else -1)
        root = np.sqrt(abs(own.data[:, own.rows == own.columns]))
        size = root[:, own.rows] * root[:, own.columns]
        whole = term("written", "written", own, COUPLING_FLOOR * size, size < HELD_BY_S, ease=1.0)
        terms.append(whole._replace(tolerance=whole.tolerance * np.maximum(size / HELD_BY_S, 1)))
    return Readings(waves, taken, s, tuple(terms))


class _Cubics:
    """The cubic in log f through four neighbours of each of the `centres`, which are positions among the `usable`.

    `samples` are all that this needs, and `centres` become positions among those.
    """

    def __init__(self, f: Real, usable: Index, centres: Index) -> None:
        near = np.clip(centres - 2, 0, len(usable) - 5)[:, None] + np.arange(5)
        needed = np.unique(near)
        near = near[near != centres[:, None]].reshape(-1, 4)
        self.samples, self.centres = usable[needed], np.searchsorted(needed, centres)
        self._near = np.searchsorted(needed, near).T
        x = np.log(f[usable[near]] / f[usable[centres], None]).T
        weights = np.array([np.prod([x[b] / (x[b] - x[a]) for b in range(4) if b != a], axis=0) for a in range(4)])
        self._weights, self._gain = weights[:, :, None], 1 + (weights**2).sum(axis=0)[:, None]

    def variances(self, values: Complex) -> Real:
        """Of the noise at the centres. A delay or a power of f is smooth in the logarithm alone."""
        own = values[self.centres] + 1e-100
        ratios = values[self._near] / own
        size, angle = np.log(power(ratios) + 1e-200) / 2, np.arctan2(ratios.imag, ratios.real)
        in_logs = (self._weights * size).sum(axis=0) ** 2 + (self._weights * angle).sum(axis=0) ** 2
        squares = np.minimum(in_logs, power((self._weights * ratios).sum(axis=0) - 1)) * power(own) / self._gain
        local = np.mean(_shifted(squares, 1), axis=0) if len(values) == len(own) else squares
        # A few samples can be smooth by chance.
        return np.maximum(local, median_of_five(*_shifted(local, 4)))


def _at_least_white(variances: Real, white: Real) -> Real:
    """A reading that is far smoother over a long stretch shows that what looked like noise in S is curvature."""
    shares = np.mean(_shifted(np.minimum(variances / (white + 1e-300), 1), 3), axis=0)
    return np.maximum(variances, white * np.minimum(FAR_SMOOTHER * shares, 1))


def _shifted(values: Real, step: int) -> list[Real]:
    """Five copies, moved along the samples by −2 to 2 steps. Long steps are reflected at the ends."""
    padded = values.take(_padded_places(len(values), step), axis=0)
    return [padded[at * step : at * step + len(values)] for at in range(5)]


@lru_cache(16)
def _padded_places(count: int, step: int) -> Index:
    return np.pad(np.arange(count), 2 * step, "reflect" if step > 1 else "edge")


def _steady(sizes: Real) -> Real:
    """A size that noise or a null has made small is raised to those around it."""
    return np.maximum(sizes, median_of_five(*_shifted(sizes, 1)))


def _eased(size: Real, floor: Real | float, ease: float) -> Real:
    """What an error is relative to. Far under the floor the model need only stay as small, so it rises by `ease`."""
    floor = 0.8 * floor + 1e-300
    return np.maximum(size, floor / np.clip(np.minimum(size, floor) / floor, 1 / ease, 1))
