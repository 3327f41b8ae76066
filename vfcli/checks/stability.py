"""The poles of a linear circuit, from its modified nodal equations (G + s C) x = b.

Each eigenvalue μ of (G + σ C)⁻¹ C is a pole σ − 1/μ, and only those near σ have all their digits. So σ steps through
every time scale. A line is cut into its two resistances and two delayed sources. If the rest is stable, and the gain
around those sources is under 1 at every frequency, then no delay makes the circuit unstable.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vfcli.checks.findings import Finding
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import engineering_text, hertz_text

# σ in rad/s, each for the poles within REACH of it. The odd start keeps a round pole off the edge between two.
SHIFTS, REACH = 1.37 * 10.0 ** np.arange(-9, 20, 4), 100.0
# A pole grows if its real part is over this share of its size, which rounding does not reach.
GROWS = 1e-9
# Each node leaks this share of its conductance, so that rounding cannot move a pole at 0 to the right.
LEAK = 1e-13
# Above the first number of states, couplings that are only rounding are cut, and each block that remains is solved
# alone. A block may have up to the second, and a circuit the third.
SMALL, LARGEST_BLOCK, MOST_STATES, ROUNDING = 300, 2000, 6000, 1e-12
# The gain around lines is sampled at so many frequencies from one σ to the next, and at so many sharp poles.
PER_SHIFT, MOST_SHARP = 20, 200
# These equations must give the simulator's response to this.
AGREES = 1e-5


class Device(NamedTuple):
    """One of R, L, C, K, V, E, G, F, H or T. `value` is a line's impedance. Node 0 is ground.

    E, G and T have four nodes. `refers` names the inductors of a K, or the source whose current F or H senses.
    """

    kind: str
    name: str
    nodes: tuple[str, ...]
    value: float
    refers: tuple[str, ...] = ()
    delay: float = 0.0


class LinearCircuit(NamedTuple):
    """The bench's whole deck. The simulator gave `volts` (f, probes) across the `probes`, for 1 V at the `source`."""

    devices: list[Device]
    source: str
    probes: list[tuple[str, str]]
    f: Real
    volts: Complex


class NotJudged(Exception):
    """With the reason."""


class Equations:
    def __init__(self, devices: Sequence[Device]) -> None:
        from scipy.sparse import csc_array, diags_array

        nodes = dict.fromkeys(node for each in devices for node in each.nodes if node != "0")
        currents = [f"{each.name} current" for each in devices if each.kind in "LVEH"]
        self.places = {name: at for at, name in enumerate([*nodes, *currents])}
        self.delays = np.repeat([each.delay for each in devices if each.kind == "T"], 2)
        terms: dict[str, list[tuple[Any, ...]]] = {name: [] for name in ("G", "C", "in", "out")}
        henries, ends = {each.name: each.value for each in devices if each.kind == "L"}, 0

        def stamp(matrix: str, rows: Sequence[Any], columns: Sequence[Any], value: float) -> None:
            """A row or a column is one unknown, or the difference of two."""
            for row, one in zip(rows, (1, -1)):
                for column, other in zip(columns, (1, -1)):
                    if "0" not in (row, column):
                        terms[matrix].append((*(self.places.get(at, at) for at in (row, column)), one * other * value))

        for kind, name, pins, value, refers, _ in devices:
            own, sensed, pair = [f"{name} current"], [f"{each} current" for each in refers], pins[:2]
            if kind in "LVEH":
                stamp("G", pair, own, 1)
                stamp("G", own, pair, 1)
            if kind in "RC":
                stamp("G" if kind == "R" else "C", pair, pair, 1 / value if kind == "R" else value)
            elif kind == "L":
                stamp("C", own, own, -value)
            elif kind in "GFEH":
                stamp("G", pair if kind in "GF" else own, sensed or pins[2:], value if kind in "GF" else -value)
            elif kind == "K":
                for one, other in (sensed, sensed[::-1]):
                    stamp("C", [one], [other], -value * abs(henries[refers[0]] * henries[refers[1]]) ** 0.5)
            for end in (pair, pins[2:]) if kind == "T" else ():
                stamp("G", end, end, 1 / value)
                stamp("in", end, [ends], 2 / value**0.5)
                stamp("out", [ends], end, 1 / value**0.5)
                ends += 1
        size = len(self.places)
        shapes = {"G": (size, size), "C": (size, size), "in": (size, ends), "out": (ends, size)}
        g, self._c, self._in, self._out = (
            csc_array((own[:, 2], own[:, :2].T.astype(int)), shape)
            for name, shape in shapes.items()
            for own in [np.array(terms[name], float).reshape(-1, 3)]
        )
        self._g = g + diags_array(LEAK * abs(g.diagonal()))

    def _solve(self, s: complex, right: Any) -> Complex:
        from scipy.sparse.linalg import splu

        try:
            return splu((self._g + s * self._c).tocsc()).solve(right * (1 + 0 * s))
        except RuntimeError:
            raise NotJudged("its equations are singular") from None

    def _loop(self, s: complex, drive: Real) -> tuple[Complex, Complex]:
        """The unknowns for each arriving wave and for the drive; and the waves that then set out for each end."""
        solved, count = self._solve(s, np.column_stack([self._in.toarray(), drive])), len(self.delays)
        return solved, (self._out @ solved - np.eye(count, count + 1))[np.arange(count) ^ 1]

    def respond(self, f: float, source: str) -> Complex:
        """The unknowns, with 1 V at this source."""
        s = 2j * np.pi * f
        solved, waves = self._loop(s, np.eye(1, len(self.places), self.places[f"{source} current"])[0])
        waves *= np.exp(-s * self.delays)[:, None]
        return solved @ np.append(np.linalg.solve(np.eye(len(waves)) - waves[:, :-1], waves[:, -1]), 1)

    def _poles_near(self, shift: float) -> Complex:
        from scipy.sparse.csgraph import connected_components

        if len(states := np.flatnonzero(abs(self._c).sum(axis=0))) > MOST_STATES:
            raise NotJudged(f"it has over {MOST_STATES:,} states")
        parts = np.array_split(states, 1 + len(states) // SMALL)
        matrix = np.hstack([self._solve(shift, self._c[:, each].toarray())[states] for each in parts])
        labels = np.zeros(len(states), int)
        if len(states) > SMALL:
            sizes = np.sqrt(abs(matrix.diagonal()))
            labels = connected_components(abs(matrix) > ROUNDING * np.outer(sizes, sizes), connection="strong")[1]
        if np.bincount(labels).max(initial=0) > LARGEST_BLOCK or not np.isfinite(matrix).all():
            raise NotJudged(f"over {LARGEST_BLOCK:,} of its states are coupled")
        blocks = (np.flatnonzero(labels == each) for each in range(labels.max(initial=-1) + 1))
        values = np.concatenate([[0j], *(np.linalg.eigvals(matrix[np.ix_(each, each)]) for each in blocks)])
        return np.append(shift - 1 / values[values != 0], np.full(np.count_nonzero(values == 0) - 1, np.inf))

    def poles(self, middle: float) -> Complex:
        """With its lines cut; one of each pair. `middle` is a frequency in its band, in rad/s."""
        if self._c.count_nonzero() > SMALL:
            # Once is enough, if no pole is too far to be told from 0 or infinity.
            found = self._poles_near(middle)
            if ((abs(found) > middle / REACH**3) & (abs(found) < middle * REACH**3)).all():
                return found[found.imag >= 0]
        ranges = ((shift, self._poles_near(shift)) for shift in SHIFTS)
        found = np.concatenate([own[(abs(own) > at / REACH) & (abs(own) <= at * REACH)] for at, own in ranges])
        return found[found.imag >= 0]

    def growing(self, poles: Complex) -> complex | None:
        """The fastest that grows. It must show again from another σ, as a product of rounding would not."""
        for pole in sorted(poles[poles.real > GROWS * abs(poles)].tolist(), key=lambda each: -each.real):
            if abs(self._poles_near(0.61 * abs(pole)) - pole).min() < 0.1 * pole.real:
                return pole
        return None

    def loop_gain(self, poles: Complex) -> float:
        """A bound on the gain around the lines, whatever their delays; the largest over all frequencies."""
        sharp = poles[poles.imag > -3 * poles.real].imag
        omega = np.append(np.geomspace(SHIFTS[0], SHIFTS[-1], PER_SHIFT * (len(SHIFTS) - 1)), sharp[:MOST_SHARP])
        gains = []
        for each in omega:
            loop = self._loop(1j * each, np.zeros(len(self.places)))[1][:, :-1]
            sizes = np.where(abs(loop) > ROUNDING, abs(loop), 0)
            gains.append(min(np.linalg.norm(loop, 2), abs(np.linalg.eigvals(sizes)).max()))
        return float(max(gains))


def is_passive(devices: Sequence[Device]) -> bool:
    """Whether it is made of positive R, L, C and lines, with couplings that store no negative energy."""
    if not all(each.kind in "KV" or (each.kind in "RLCT" and each.value >= 0) for each in devices):
        return False
    couplings = [each for each in devices if each.kind == "K"]
    places = {name: at for at, name in enumerate(dict.fromkeys(name for each in couplings for name in each.refers))}
    matrix = np.eye(len(places))
    for each in couplings:
        one, other = map(places.get, each.refers)
        matrix[one, other] = matrix[other, one] = matrix[one, other] + each.value
    return bool(np.linalg.eigvalsh(matrix).min(initial=1) > -1e-12)


def judge_stability(read: Callable[[], LinearCircuit], top_hz: float) -> tuple[Finding, Complex]:
    """With its ports terminated. Also gives its poles, if it has no lines."""
    poles, passive = np.empty(0, complex), False
    try:
        circuit = read()
        equations = Equations(circuit.devices)
        for hz, volts in zip(circuit.f, circuit.volts):
            solved = dict(zip(equations.places, equations.respond(hz, circuit.source)))
            own = [solved.get(plus, 0) - solved.get(minus, 0) for plus, minus in circuit.probes]
            if not abs(own - volts).max() <= AGREES * max(abs(volts).max(), 1):
                raise NotJudged("its elements have parameters that only the simulator knows")
        passive = is_passive(circuit.devices)
        found = equations.poles(2 * np.pi * top_hz / 7)
        poles, growing = found[: 0 if len(equations.delays) else None], None if passive else equations.growing(found)
        if len(equations.delays) and not passive and (growing or equations.loop_gain(found) >= 1):
            raise NotJudged("it has lines in a loop with gain")
    except (NotJudged, np.linalg.LinAlgError) as reason:
        if not passive:
            return Finding("stable", None, False, f"not judged: {reason}"), poles
        growing = None
    if growing:
        hz, where = growing.imag / (2 * np.pi), f"a pole at +{growing.real:.3g} rad/s"
        where += f" and {hertz_text(hz)}" * bool(hz)
        detail = f"{where}, which doubles every {engineering_text(np.log(2) / growing.real, 's', 3)}"
        return Finding("stable", False, True, detail, growing.real, 0.0, hz), poles
    lines = ", and the gain around its lines is under 1" * (not passive and len(equations.delays) > 0)
    detail = "every element is passive" if passive else f"no pole is in the right half-plane{lines}"
    return Finding("stable", True, True, f"with its ports terminated, {detail}"), poles
