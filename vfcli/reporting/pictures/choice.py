"""Which entries to draw, if the user names none."""

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.samples import Samples, entry_name
from vfcli.reporting.pictures.scene import Scene
from vfcli.support.arrays import Real, power

MOST_ENTRIES, WORST_SHOWN = 6, 2
# Two values that differ by less than this share look the same in a picture.
ALIKE = 0.05
Place = tuple[int, int]


def distinct_places(samples: Samples, errors: Real | None, *, reciprocal: bool = False) -> list[Place]:
    """The worst fitted first. Of two mirrored entries the lower is kept, unless the other is the worst."""
    kept = np.ones(samples.shape, bool)
    if samples.parameter != "transfer":
        differing = power(samples.values - samples.values.swapaxes(1, 2)).sum(axis=0)
        kept = np.tri(samples.shape[0], dtype=bool)
        if not reciprocal:
            kept |= differing > ALIKE**2 * power(samples.values).sum(axis=0)
    if errors is None:
        return [(row, column) for row, column in np.argwhere(kept).tolist()]
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    if not kept[worst]:
        kept[worst], kept[worst[::-1]] = True, False
    order = np.argsort(-errors[kept], kind="stable")
    return [(row, column) for row, column in np.argwhere(kept)[order].tolist()]


def telling_entries(scene: Scene) -> list[str]:
    """All entries of a small matrix. Of a large one, the worst fitted and then the strongest of each kind."""
    samples = scene.overview
    places = distinct_places(samples, scene.errors, reciprocal=bool(scene.model and scene.model.reciprocal))
    if len(places) <= MOST_ENTRIES:
        return [samples.entry_name(*place) for place in sorted(places)]
    strength = power(samples.values).sum(axis=0)
    strongest = sorted(places, key=lambda place: -strength[place])
    path = next((place for place in strongest if place[0] != place[1]), strongest[0])
    if scene.layout:
        path = next((place for place in places if set(place) == set(scene.layout.paths[0])), path)
    worst = [] if scene.errors is None else places[:WORST_SHOWN]
    # Everything that one port drives says more of a symmetric part than several copies of its strongest path.
    column = [place for place in strongest if path[1] in place]
    chosen = dict.fromkeys([*worst, path, (path[1], path[1]), *column[:MOST_ENTRIES], *strongest[:MOST_ENTRIES]])
    return [samples.entry_name(*place) for place in chosen if place in places][:MOST_ENTRIES]


def reflections(scene: Scene) -> list[str]:
    return _diagonal(scene.overview, "S")


def element_entries(scene: Scene) -> list[str]:
    """For a 2-port that is one part, the entry that holds its impedance. Otherwise each port's own."""
    if scene.overview.shape != (2, 2):
        return _diagonal(scene.overview, "Z")
    s = convert_samples(scene.overview, "S").values
    own, through = s[:, 0, 0], s[:, 1, 0]
    # A part in series has S11 + S21 = 1, and one across the line has S21 − S11 = 1.
    series, shunt = (np.quantile(abs(1 - through + sign * own), 0.25) for sign in (-1, 1))
    if series < shunt:
        return ["Y11"]
    return ["Z21"] if np.median(abs(1 + own - through) / (abs(through) + 1e-300)) < ALIKE else ["Z11", "Z21", "Z22"]


def _diagonal(samples: Samples, letter: str) -> list[str]:
    return [entry_name(letter, samples.shape, (), port, port) for port in range(min(samples.shape[0], MOST_ENTRIES))]
