"""Where the fit of a named circuit starts: the user's values, the data's own scale, and its resonances."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from vfcli.kinds.circuits.optimise import minimise
from vfcli.kinds.circuits.template import Template
from vfcli.support.arrays import Complex, Real

# Values are scattered around the data's scale, and around the user's, by this in the logarithm.
SCATTER = 1.3


def _of_impedance(kinds: np.ndarray, ohms: Real, omega: Real, exponents: Real) -> Real:
    """The logarithm of the value at which each lump has this impedance at this frequency."""
    z, w = np.log(ohms), np.log(omega)
    return np.select([kinds == "L", kinds == "W", kinds == "R"], [z - w, z + w / 2, z], -z - exponents * w)


def _nearest(template: Template, free: Real, logs: Real) -> Real:
    """The variables that come nearest to giving each lump the value with this logarithm."""
    sized = np.flatnonzero([each.lump.kind != "K" for each in template.slots])

    def linearised(free: Real) -> tuple[Real, Real]:
        values, slopes = (each[sized] for each in template.values(free))
        return np.log(values) - logs[sized], (slopes / values[:, None]).T

    errors, slopes = linearised(free)
    # For values that are products of parameters, one whole step is exact.
    moved = free - np.linalg.lstsq(np.nan_to_num(slopes.T), np.nan_to_num(errors), rcond=1e-9)[0]
    return min(minimise(linearised, moved, 1), minimise(linearised, free, 0), key=lambda each: each.cost).free


def starting_points(template: Template, f: Real, ohms: Real, resonances: Complex) -> Iterator[Real]:
    """Without end, and the same each time. `ohms` is (frequencies, some impedances) of the data."""
    random, kinds = np.random.default_rng(0), np.array([each.lump.kind for each in template.slots])
    given, roles = np.array(list(template.starts.values())), np.array([kind for kind, _ in template.roles], str)
    omega, size = 2 * np.pi * f, len(kinds)
    usual = template.free(np.where(np.isnan(given), np.where(roles == "n", 0.8, 1.0), given))
    own, exponents = np.split(template.values(usual)[0], 2)
    own = np.log(abs(own) + 1e-300)
    known = ~np.isnan(template.values(template.free(given))[0][:size])
    for turn in count():
        at = random.integers(len(f), size=size if turn % 2 else 1)
        level = ohms[at, random.integers(ohms.shape[1], size=len(at))]
        logs = _of_impedance(kinds, level, omega[at], exponents) + SCATTER * random.normal(size=size)
        if turn % 4 == 0:
            logs = np.where(known, own + SCATTER * random.normal(size=size) * bool(turn), logs)
        elif turn % 4 == 2 and known.all():
            # The user's proportions, at the data's frequency and impedance.
            for kind in "RLC":
                logs[kinds == kind] = (own + (logs - own)[np.argmax(kinds == kind)])[kinds == kind]
        coils, capacitors = (random.permutation(np.flatnonzero(kinds == kind)) for kind in "LC")
        for pole, coil, capacitor in zip(resonances if turn % 3 else (), coils, capacitors):
            near = np.argmin(abs(omega - abs(pole)))
            reactance = random.choice(ohms[near]) * (abs(pole) / -pole.real) ** random.uniform(-1.2, 1.2)
            logs[[coil, capacitor]] = np.log(reactance / abs(pole)), -np.log(reactance * abs(pole))
        free = usual if known.all() and not turn else _nearest(template, usual, logs)
        weaker = template.free(template.parameters(usual) * random.choice([1, 1, random.random(), -random.random()]))
        yield np.where((roles == "K") & bool(turn), weaker, free)
