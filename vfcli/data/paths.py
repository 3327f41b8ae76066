"""Which ports a network's through paths join, and which paths form differential pairs, read off its S."""

from typing import NamedTuple

import numpy as np

from vfcli.data.interpolation import group_delays
from vfcli.data.modes import is_mixed_mode
from vfcli.data.samples import Samples
from vfcli.data.waves import references_of, to_scattering
from vfcli.errors import UsageError
from vfcli.options import Pairs
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.spelling import spell

# A path is this many times as strong as any other coupling of its two ends.
STANDS_OUT = 2.0
# So is the coupling within a pair, against that to other paths.
PAIR_STANDS_OUT = 1.3
# A path passes this much of a wave somewhere, or is a matched attenuator. Anything else is crosstalk.
CARRIES = 0.5
# Far-end crosstalk cannot arrive early. Ends are swapped if it seems to, with this many times the near end's energy.
EARLY_ENERGY = 25.0
# That takes a path of this many wavelengths. The first part of its delay is searched, at so many times.
FEWEST_WAVELENGTHS, EARLY, MOST_TIMES = 2.5, 0.4, 64
Paths = tuple[tuple[int, int], ...]
"""The left and the right end of each path, counted from 0."""


class Layout(NamedTuple):
    """`pairs` count from 1, as the option does: each lane's left pair, then its right one."""

    paths: Paths
    pairs: Pairs

    def describe(self) -> str:
        return paths_text(self.paths) + (f"; pairs {pairs_text(self.pairs)}" if self.pairs else "")


def paths_text(paths: Paths) -> str:
    return ",".join(f"{left + 1}-{right + 1}" for left, right in paths)


def pairs_text(pairs: Pairs) -> str:
    return ":".join(f"{plus},{minus}" for plus, minus in pairs)


def halves(ports: int) -> Paths:
    """The first half of the ports lead to the second."""
    return tuple((port, port + ports // 2) for port in range(ports // 2))


def _sizes(s: Complex) -> Real:
    sizes = abs(s[:: 1 + len(s) // 50]).mean(axis=0)
    return np.maximum(sizes, sizes.T)


def _partners(sizes: Real, factor: float) -> Paths | None:
    """None unless each row has one partner that stands out, and is that partner's."""
    sizes = sizes * (1 - np.eye(len(sizes)))
    rows, best, ranked = np.arange(len(sizes)), sizes.argmax(axis=1), np.sort(sizes, axis=1)
    if len(sizes) % 2 or (best[best] != rows).any() or (ranked[:, -1] <= factor * ranked[:, -2]).any():
        return None
    return tuple((int(row), int(best[row])) for row in rows[rows < best])


def find_paths(s: Complex) -> Paths | None:
    """Each with its lower port first. None unless every port is the end of one.

    The lowest samples decide, where crosstalk is least. If nothing passes there, the whole band does.
    """
    first = _sizes(s[:2])
    for part in (s[: 1 + len(s) // 8], s[:2], s):
        if paths := _partners(_sizes(part), STANDS_OUT):
            left, right = np.array(paths).T
            most = np.maximum(abs(s[:, left, right]), abs(s[:, right, left])).max(axis=0)
            attenuates = first[left, right] > np.maximum(most / 2, STANDS_OUT * first[left, left])
            if len(paths) == 1 or ((most > CARRIES) | attenuates).all():
                return paths
    return None


def _coupling(s: Complex, paths: Paths) -> Real:
    """Between each two paths, at either end."""
    ends = np.array(paths)
    return _sizes(s[: 1 + len(s) // 8])[ends[:, :, None, None], ends].sum(axis=(1, 3))


def _runs_backwards(f: Real, s: Complex, known: tuple[int, int], other: tuple[int, int]) -> bool:
    def entries(*places: tuple[int, int]) -> Complex:
        return np.column_stack([s[:, row, column] + s[:, column, row] for row, column in places])

    delay, band = group_delays(f, entries(known, other)).min(), np.ptp(f)
    if not delay * band >= FEWEST_WAVELENGTHS:
        return False
    times = np.arange(0, EARLY * delay, 0.5 / band)[:MOST_TIMES]
    window = np.cos(np.pi / 2 * (f - f[0]) / band) ** 2 * np.gradient(f)
    couplings = entries(*zip(known, other), *zip(known, other[::-1])) * window[:, None]
    near, far = (
        (np.real(np.exp(2j * np.pi * np.outer(times, f)) @ couplings) ** 2).sum(axis=0).reshape(2, 2).sum(axis=1)
    )
    return bool(far > EARLY_ENERGY * near)


def _oriented(f: Real, s: Complex, paths: Paths) -> Paths:
    """Port 1 is on the left. Each path takes its sides from the one that it couples to most, of those before it."""
    coupling, found = _coupling(s, paths), {0: paths[0]}
    strongest, neighbour = coupling[0].copy(), np.zeros(len(paths), int)
    while len(found) < len(paths):
        strongest[list(found)] = -1
        at = int(strongest.argmax())
        found[at] = paths[at][::-1] if _runs_backwards(f, s, found[neighbour[at]], paths[at]) else paths[at]
        neighbour[coupling[at] > strongest] = at
        strongest = np.maximum(strongest, coupling[at])
    return tuple(sorted(found.values()))


def declared_paths(given: Pairs, ports: int, source: str) -> Paths:
    if sorted(port for path in given for port in path) != list(range(1, ports + 1)):
        raise UsageError(f"{source}: {spell('--paths')} must name each of its {ports} ports once, as in 1-2,3-4")
    return tuple((left - 1, right - 1) for left, right in given)


def read_layout(samples: Samples) -> Layout | None:
    """The paths are the user's, if the samples have those. None if the data shows none."""
    if samples.parameter == "transfer" or samples.shape[0] % 2:
        return None
    s = to_scattering(samples.values, samples.parameter, references_of(samples))
    if not (paths := samples.paths or find_paths(s)):
        return None
    if not samples.paths and len(samples.f) >= 8:
        paths = _oriented(samples.f, s, paths)
    if len(paths) < 2 or is_mixed_mode(samples.parameter, samples.names):
        return Layout(paths, ())
    partners = ((0, 1),) if len(paths) == 2 else _partners(_coupling(s, paths), PAIR_STANDS_OUT) or ()
    pairs = [(paths[one][end] + 1, paths[other][end] + 1) for one, other in partners for end in (0, 1)]
    return Layout(paths, tuple(pairs))


def warn_of_pairs(samples: Samples, pairs: Pairs, option: str = "--pairs") -> list[str]:
    """If they are not both at one end of two paths, with the same polarity at the other."""
    ports = samples.shape[0]
    if not pairs or ports < 4 or max(map(max, pairs)) > ports or is_mixed_mode(samples.parameter, samples.names):
        return []
    if not (layout := read_layout(samples)):
        return []
    other_end = {one + 1: other + 1 for path in layout.paths for one, other in (path, path[::-1])}
    left, paired = {left + 1 for left, _ in layout.paths}, {port for pair in pairs for port in pair}
    for plus, minus in pairs:
        across = other_end[plus], other_end[minus]
        if across == (minus, plus):
            if _couples_as_windings(samples, (plus, minus), pairs):
                continue
            cause = "are the two ends of one path"
        elif (plus in left) != (minus in left):
            cause = "are at opposite ends of their paths"
        elif across not in pairs and paired & set(across):
            cause = "arrive inverted" if across[::-1] in pairs else "do not lead to one pair"
        else:
            continue
        shown = f"The paths are {paths_text(layout.paths)}"
        hint = f", which suggests {spell(f'{option} {pairs_text(layout.pairs)}')}" if layout.pairs else ""
        return [f"{spell(option)} pairs ports {plus} and {minus}, which {cause}. {shown}{hint}."]
    return []


def _couples_as_windings(samples: Samples, pair: tuple[int, int], pairs: Pairs) -> bool:
    """A transformer's winding is a path at low frequencies, and yet a differential port."""
    taken = slice(None, None, 1 + len(samples.f) // 50)
    s = to_scattering(samples.values[taken], samples.parameter, references_of(samples))
    driven = s[:, :, pair[0] - 1] - s[:, :, pair[1] - 1]
    passed = [power(driven[:, plus - 1] - driven[:, minus - 1]).max() / 4 for plus, minus in set(pairs) - {pair}]
    # Between long lines, crosstalk grows as large as that.
    path = samples.values[:, pair[0] - 1, pair[1] - 1]
    return max(passed, default=0) > CARRIES**2 and np.ptp(np.unwrap(np.angle(path))) < 2 * np.pi
