"""Changing a branch by one step: a block is added where it helps most, or an element is taken out.

A block is R, L or C, or two or three of them that make a corner or a resonance. To first order, what it does to the
errors is linear in its size, so all blocks at all places are scored at once.

Cauer's ladder for a branch of R and C, or of R and L. The continued fraction is taken in exact arithmetic.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.kinds.circuits.target import Branches, Target
from vfcli.models.parts import Group, Kind, Lump, Part, Path, immittance, join, lumps_of, ratio_of, replaced, walk
from vfcli.support.arrays import Complex

CORNERS_IN_A_DECADE, QUALITIES, MOST_RESONANCES = 3, (1.0, 4.0, 20.0), 50
# Corners are also tried this far outside the band.
BEYOND = 10.0


class Style(NamedTuple):
    """How a branch is built. A `parallel` one is a sum of admittances. A `nested` one takes blocks at any place."""

    parallel: bool
    kinds: str = "RLC"
    nested: bool = False


class Blocks:
    """Each block's response has a size of 1 at its corner. As an admittance it is the dual circuit's."""

    def __init__(self, s: Complex, kinds: str) -> None:
        low, high = np.log10(s.imag[[0, -1]])
        corners = np.logspace(
            low - np.log10(BEYOND), high + np.log10(BEYOND), int(CORNERS_IN_A_DECADE * (high - low + 2))
        )
        centres = [*s.imag[np.linspace(0, len(s) - 1, MOST_RESONANCES).astype(int)], 1.5 * s[-1].imag, 3 * s[-1].imag]
        middle, self._s, self._kinds = 10 ** ((low + high) / 2), s, kinds
        # The terms of 1 / response, as 1, 1/s and s.
        self._terms = np.array([
            (1, 0, 0), (0, middle, 0), (0, 0, 1 / middle),
            *((1, each, 0) for each in corners), *((1, 0, 1 / each) for each in corners),
            *((1, q * each, q / each) for each in centres for q in QUALITIES),
        ])  # fmt: skip

    @cached_property
    def responses(self) -> Complex:
        return 1 / (self._terms @ np.array([1 + 0 * self._s, 1 / self._s, self._s]))

    def counts(self, dual: bool) -> np.ndarray:
        """Of each block's elements; infinite if it has a kind that is not allowed."""
        banned = [kind not in self._kinds for kind in ("RCL" if dual else "RLC")]
        return np.where(self._terms[:, banned].any(axis=1), np.inf, np.count_nonzero(self._terms, axis=1))

    def part(self, at: int, size: float, dual: bool) -> Part:
        plain, falling, rising = (self._terms[at] / size).tolist()
        kinds: tuple[Kind, ...] = ("R", "C", "L") if dual else ("R", "L", "C")
        values = plain and (plain if dual else 1 / plain), falling and 1 / falling, rising
        return join(not dual, *(Lump(kind, value) for kind, value in zip(kinds, values) if value))


def _places(
    part: Part, s: Complex, slope: Complex, dual: bool, path: Path = ()
) -> Iterator[tuple[Path, bool, Complex]]:
    """Where a block can go, whether in parallel, and the slope of the branch's value by that of the block."""
    yield path, dual, slope
    if lumps_of(part):
        turned = -slope * immittance(part, s, dual)[0] ** 2
        yield path, not dual, turned
        if isinstance(part, Group):
            for at, each in enumerate(part.parts):
                inner = _places(each, s, slope if part.parallel == dual else turned, part.parallel, (*path, at))
                yield from list(inner)[1:]


def grown(
    target: Target, blocks: Blocks, branches: Branches, which: int, nested: bool, room: int, most: int
) -> Iterator[Branches]:
    """The most promising few, each with at most `room` more elements in one branch."""
    (errors, slopes), branch = target.linearise(branches), branches[which]
    # The values that are there can make up for a block, but not by more than their own size.
    left, sizes, _ = np.linalg.svd(slopes.T, full_matrices=False)
    span = left * (sizes / np.hypot(sizes, np.linalg.norm(errors)))
    offers, rest = [], errors - span @ (span.T @ errors)
    for path, dual, slope in list(_places(branch, target.s, 1 + 0 * target.s, target.dual[which]))[
        : None if nested else 1
    ]:
        columns = (blocks.responses[:, None] * (target.rows[which] * slope)).real.reshape(len(blocks.responses), -1)
        pull, fresh = -columns @ rest, np.einsum("ij,ij->i", columns, columns) - ((columns @ span) ** 2).sum(axis=1)
        counts, amounts = blocks.counts(dual), np.nan_to_num(pull / (abs(fresh) + 1e-300))
        gains = np.where((pull > 0) & (counts <= room), pull * amounts, 0)
        for count in (1, 2, 3):
            if gains[at := int(np.argmax(gains * (counts == count)))] > 0 and counts[at] == count:
                offers.append((gains[at] / count**0.5, count, path, dual, at, amounts[at]))
    offers.sort(reverse=True)
    # The best of each size comes first, since offers of one size are often the same circuit in another form.
    first = {count: at for at, (_, count, *_) in reversed(list(enumerate(offers)))}
    parts = dict(walk(branch))
    for at in list(dict.fromkeys([*sorted(first.values()), *range(len(offers))]))[:most]:
        _, _, path, dual, block, amount = offers[at]
        if 1e-100 < amount < 1e100:
            larger = replaced(branch, path, join(dual, parts[path], blocks.part(block, amount, dual)))
            yield *branches[:which], larger, *branches[which + 1 :]


def thinned(target: Target, branches: Branches, most: int) -> Iterator[Branches]:
    """Without an element or a group, for the few that the rest can best make up for."""
    errors, slopes = target.linearise(branches)
    left, sizes, _ = np.linalg.svd(slopes.T, full_matrices=False)
    span, offers = left * (sizes / np.hypot(sizes, 0.3 * np.linalg.norm(errors) + 1e-300)), []
    for at, branch in enumerate(branches):
        for path, part in walk(branch):
            if path or (at and lumps_of(part)):
                less = replaced(branch, path, None) if path else Group(target.dual[at])
                own = (*branches[:at], less, *branches[at + 1 :])
                change = (
                    immittance(less, target.s, target.dual[at])[0] - immittance(branch, target.s, target.dual[at])[0]
                )
                moved = errors + (target.rows[at] * change).real.ravel()
                offers.append((np.nan_to_num(moved @ moved - ((moved @ span) ** 2).sum(), nan=np.inf), own))
    yield from (own for _, own in sorted(offers, key=lambda each: each[0])[:most])


def as_ladder(branch: Part, omega: float) -> Part:
    above, below = (
        [Fraction(value) for value in each.trim().coef.astype(float).tolist()] for each in ratio_of(branch, omega)
    )
    inductive = any(each.kind == "L" for each in lumps_of(branch))
    rungs, parallel = list[tuple[bool, Lump]](), False
    while any(above) and any(below):
        # An impedance gives up its L, or its R; an admittance its R, or its C.
        rises = inductive != parallel
        if len(above) - len(below) == rises:
            size, kind = above[-1] / below[-1], _kind(rises, parallel)
            above = [own - size * other for own, other in zip(above, [Fraction(0)] * rises + below)][:-1]
            rungs.append(
                (parallel, Lump(kind, float(size) / omega if rises else float(1 / size if parallel else size)))
            )
        above, below, parallel = below, above, not parallel
    ladder: Part = rungs.pop()[1]
    for parallel, lump in reversed(rungs):
        ladder = join(parallel, lump, ladder)
    return ladder


def _kind(rises: bool, parallel: bool) -> Kind:
    return "R" if not rises else "C" if parallel else "L"
