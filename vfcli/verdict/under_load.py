"""Whether a model is right under any load: the one definition that the scorecard and the benchmarks use.

The readings are the objective's, and the same again with the other ports under seeded random parts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.samples import Samples
from vfcli.engine.objective.readings import Deviations, find_readings
from vfcli.support.arrays import Complex, Index, Real

# A reading counts where its uncertainty is under the first share, and is missed beyond the second.
RESOLVED, MISSED = 0.025, 0.05
# A model is right if it misses no more than this share of each kind.
RIGHT = 0.005
# Sets of random loads, where P³ times their number is under the second.
RANDOM_LOADS, MOST_OPERATIONS = 6, 3e6


class UnderLoad(NamedTuple):
    """`share` is missed of the kind that is worst, and `report` has the readings of the objective, judged so."""

    share: float
    report: list[Deviations]


def judge_under_load(
    samples: Samples, model: Callable[[Real], Complex], usable: Index | None = None
) -> UnderLoad | None:
    """None if the data has no readings."""
    ports, first = samples.shape[0], samples.values[:: 1 + len(samples.f) // 20]
    symmetric = ports == samples.shape[1] and np.linalg.norm(first - first.swapaxes(1, 2)) < 0.1 * np.linalg.norm(first)
    count = min(RANDOM_LOADS, int(MOST_OPERATIONS / ports**3)) * (ports > 1)
    entries, mixes = Entries(samples.shape, bool(symmetric)), _random_loads(samples.f, ports, count)
    if not (readings := find_readings(samples, entries, RESOLVED, passive=True, usable=usable, mixes=mixes)):
        return None
    report, missed, counted = list[Deviations](), dict[str, int](), dict[str, int]()
    for each, term in zip(readings.report(model(samples.f[readings.taken])), readings.terms):
        counts = (each.allowed < np.inf) & (term.uncertainty < RESOLVED * abs(term.part(term.quantity.data)))
        if each.kind != "loss":
            report.append(each := each._replace(allowed=np.where(counts, MISSED, np.inf)))
            missed[each.kind] = missed.get(each.kind, 0) + int(np.count_nonzero(each.missed))
            counted[each.kind] = counted.get(each.kind, 0) + int(np.count_nonzero(counts))
    return UnderLoad(max(missed[kind] / max(counted[kind], 1) for kind in missed), report)


def _random_loads(f: Real, ports: int, count: int) -> list[Complex]:
    """Reflections of opens, shorts, resistors, and lossy inductors and capacitors, as (samples, ports)."""
    random, above, loads = np.random.default_rng(1), f[f > 0], []
    for _ in range(count):
        s = 1j * np.maximum(f, above[0])[:, None] / (above[0] * (above[-1] / above[0]) ** random.random(ports))
        kinds = random.integers(-1, 4, ports)
        z = 10 ** random.uniform(-3, 1, ports) * (0.05 + s ** np.minimum(kinds, 1) * (kinds != 0) + (kinds == 0))
        loads.append(np.where(kinds < 2, (z - 1) / (z + 1), 5 - 2 * kinds))
    return loads
