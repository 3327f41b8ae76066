"""Dropping the terms, or the single residues, that raise the error least.

With V the inverse of the Gram matrix, holding a group g of unknowns at zero costs x_gᵀ V_gg⁻¹ x_g, and leaves
x − V_g V_gg⁻¹ x_g and V − V_g V_gg⁻¹ V_gᵀ. So a whole sequence of drops has its exact cost, with no new fit.
"""

from typing import NamedTuple

import numpy as np

from vfcli.kinds.delays.entry import EntryFit
from vfcli.kinds.delays.least_squares import DelayedFit
from vfcli.support.arrays import Index, Real
from vfcli.support.threads import parallel_map


class Drop(NamedTuple):
    """`price` is the highest cost of one coefficient up to here, and `used` what is left."""

    price: float
    cost: float
    used: Index


def cheapest_drops(entry: EntryFit, budget: float, *, whole_terms: bool) -> list[Drop]:
    """In turn, for as long as their costs together stay within the budget."""
    terms, columns = np.nonzero(entry.mask)
    used, poles = entry.layout.used, np.append(entry.basis.owners, -1)[columns]
    labels = np.where(poles < 0, -1, terms if whole_terms else terms * used.shape[1] + poles)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]
    if not groups:
        return []
    # Short groups are filled up with an unknown that is zero and stands apart.
    sizes, spare = np.array([len(group) for group in groups]), len(labels)
    members = np.array([np.pad(group, (0, sizes.max() - len(group)), constant_values=spare) for group in groups])
    root = entry.inverse_root()
    inverse, x = np.pad(root @ root.T, (0, 1)), np.append(entry.unknowns[entry.mask], 0)
    ridge, drops, price = np.append(1e-13 * inverse.diagonal()[:-1], 1), list[Drop](), 0.0
    blocks = inverse[members[:, :, None], members[:, None]] + ridge[members][:, None] * np.eye(members.shape[1])
    # V is left as it is, and only the rows that are needed lose the earlier drops' V_g V_gg⁻¹ V_gᵀ.
    (taken, gains), done = np.empty((2, members.size, len(x))), 0
    while len(members):
        costs = abs(np.einsum("gi,gi->g", x[members], np.linalg.solve(blocks, x[members, None])[:, :, 0]))
        at = int(np.argmin(costs / sizes))
        if (budget := budget - costs[at]) < 0:
            break
        group, price, used = members[at], max(price, costs[at] / sizes[at]), used.copy()
        used[terms[group[: sizes[at]]], poles[group[: sizes[at]]]] = False
        drops.append(Drop(price, costs[at], used))
        rows = taken[done : done + len(group)] = inverse[group] - gains[:done, group].T @ taken[:done]
        gain = gains[done : done + len(group)] = np.linalg.solve(blocks[at], rows)
        x, done = x - x[group] @ gain, done + len(group)
        members, sizes, blocks = (np.delete(each, at, axis=0) for each in (members, sizes, blocks))
        blocks -= gain.T[members] @ rows.T[members].swapaxes(1, 2)
    return drops


def skim(fit: DelayedFit, budgets: Real, total: float, *, whole_terms: bool, most: float = np.inf) -> DelayedFit:
    """Within each response's budget of squared error, a `total` for all, and a price of `most` for a coefficient."""
    copies = fit.problem.data.entries.copies
    pairs = zip(fit.entries, np.minimum(budgets, total))
    paths = parallel_map(lambda pair: cheapest_drops(*pair, whole_terms=whole_terms), pairs)
    offers = [(drop.price / copies[at], at, turn) for at, path in enumerate(paths) for turn, drop in enumerate(path)]
    layouts = list(fit.layouts)
    for price, at, turn in sorted(offers):
        if price > most or (total := total - paths[at][turn].cost) < 0:
            break
        layouts[at] = fit.layouts[at].using(paths[at][turn].used)
    alive = np.any([layout.used.any(axis=0) for layout in layouts], axis=0)
    if alive.all():
        return fit.with_layouts(layouts)
    if not alive.any():
        return fit
    return DelayedFit(fit.problem, fit.poles[alive], [layout.using(layout.used[:, alive]) for layout in layouts])
