"""The circuit with the fewest elements that meets a tolerance.

Each branch grows alone in each style. The branch that costs most takes the next step, and once the whole circuit meets
the tolerance, it gives up what it can spare.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vfcli.kinds.circuits.growth import Blocks, Style, grown, thinned
from vfcli.kinds.circuits.target import Branches, Target
from vfcli.models.parts import Group, Part, lumps_of
from vfcli.support.deadline import Deadline

# Each element must lower the sum of squares by this factor. A branch ends after so many steps that do not.
ELEMENT_PRICE, PATIENCE = 1.06, 3
OFFERS, TRIAL_STEPS, REMOVALS = 4, 7, 4
# A whole circuit is grown, which is slow, only within this factor of the tolerance.
NEAR = 5


class Found(NamedTuple):
    branches: Branches
    error: float

    @property
    def size(self) -> int:
        return sum(len(lumps_of(each)) for each in self.branches)

    def rank(self, tol: float) -> tuple[bool, float, float]:
        """Lower is better."""
        return (
            (False, self.size, self.error) if self.error <= tol else (True, self.error**2 * ELEMENT_PRICE**self.size, 0)
        )


def _priced(branch: Part, cost: float) -> float:
    return cost * ELEMENT_PRICE ** len(lumps_of(branch))


class _Grower:
    def __init__(self, target: Target, branch: int, style: Style) -> None:
        self._own, self._native = target.alone(branch, style.parallel), target.alone(branch, target.dual[branch])
        self._style, self._blocks = style, Blocks(target.s, style.kinds)
        self.latest: Part = Group(style.parallel)
        self.best: Part = self.latest
        self.cost, self.idle = np.inf, 0
        if branch and style.parallel == target.dual[branch]:
            self.cost = self._native.polish((self.best,), 0)[1]

    def step(self, room: int) -> None:
        room += len(lumps_of(self.best)) - len(lumps_of(self.latest))
        offers = grown(self._own, self._blocks, (self.latest,), 0, self._style.nested, room, OFFERS)
        if not (tried := [self._own.polish(each, TRIAL_STEPS) for each in offers]):
            self.idle = PATIENCE
            return
        least = self._own.polish((self.latest,), 0)[1] + 1e-300
        count = len(lumps_of(self.latest))
        branches, cost = self._own.polish(
            min(
                tried,
                key=lambda each: np.log(each[1] / least + 1e-300) / max(len(lumps_of(each[0][0])) - count, 1) ** 0.5,
            )[0]
        )
        # What came before may now be idle.
        while less := [self._own.polish(each, TRIAL_STEPS) for each in thinned(self._own, branches, 1)]:
            if not less[0][1] <= min(ELEMENT_PRICE * cost, least / ELEMENT_PRICE):
                break
            branches, cost = less[0]
        self.latest, cost = branches[0], self._native.polish(branches, 0)[1]
        self.idle += 1
        if _priced(self.latest, cost) < _priced(self.best, self.cost):
            self.best, self.cost, self.idle = self.latest, cost, 0


def find_circuit(
    target: Target,
    styles: Sequence[Style],
    error_of: Callable[[Branches], float],
    tol: float,
    most: int,
    deadline: Deadline,
) -> Found | None:
    """`error_of` gives the exact error, which `tol` bounds. With one branch, each style is taken to the end."""
    groups = [[each] for each in styles] if len(target.wanted) == 1 else [list(styles)]
    found = list[Found]()
    for own in groups:
        fewest = min((each.size + 4 for each in found if each.error <= tol), default=most)
        found += filter(None, [_search(target, own, error_of, tol, min(most, fewest), deadline)])
    return min(found, key=lambda each: each.rank(tol), default=None)


def _search(
    target: Target,
    styles: Sequence[Style],
    error_of: Callable[[Branches], float],
    tol: float,
    most: int,
    deadline: Deadline,
) -> Found | None:
    def judged(branches: Branches, *steps: int) -> Found:
        branches = target.polish(branches, *steps)[0]
        return Found(branches, error_of(branches))

    growers = [[_Grower(target, at, style) for style in styles] for at in range(len(target.wanted))]
    best = None
    while not (best and (best.error <= tol or deadline.passed())):
        leaders = [min(own, key=lambda each: _priced(each.best, each.cost)) for own in growers]
        if all(np.isfinite(each.cost) for each in leaders):
            latest = judged(tuple(each.best for each in leaders), TRIAL_STEPS * (len(leaders) > 1))
            best = min(best or latest, latest, key=lambda each: each.rank(tol))
            if best.error <= tol:
                break
        if not (active := [at for at, own in enumerate(growers) if min(each.idle for each in own) < PATIENCE]):
            break
        at = max(active, key=lambda at: leaders[at].cost)
        others = sum(len(lumps_of(each.best)) for each in leaders if each is not leaders[at])
        for each in growers[at]:
            if each.idle < PATIENCE:
                each.step(most - others - len(lumps_of(each.best)))
    # Branches that have stalled alone may still help each other.
    while best and len(growers) > 1 and styles[0].nested and tol < best.error < NEAR * tol and not deadline.passed():
        blocks, room = Blocks(target.s, styles[0].kinds), most - best.size
        offers = (own for at in range(len(growers)) for own in grown(target, blocks, best.branches, at, True, room, 2))
        larger = min((judged(each, TRIAL_STEPS) for each in offers), key=lambda each: each.rank(tol), default=best)
        if not (larger := judged(larger.branches)).rank(tol) < best.rank(tol):
            break
        best = larger
    while best and not deadline.passed():
        less = (judged(each) for each in thinned(target, best.branches, REMOVALS))
        if not (smaller := next((each for each in less if each.rank(tol) < best.rank(tol)), None)):
            break
        best = smaller
    return best


def without_idle(target: Target, found: Found, error_of: Callable[[Branches], float], tol: float) -> Found:
    """The rest keep their values, since fitting them again can raise the worst error by more than the removal does."""
    allowed = tol if found.error <= tol else np.sqrt(ELEMENT_PRICE) * found.error
    while found.size > 1:
        less = (Found(each, error_of(each)) for each in thinned(target, found.branches, 2 * found.size))
        if not (smaller := min((each for each in less if each.size), key=lambda each: each.error, default=None)):
            break
        if not smaller.error <= allowed:
            break
        found = smaller
    return found
