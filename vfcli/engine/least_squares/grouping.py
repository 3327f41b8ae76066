"""From weighted data to the few compressed responses that the poles are fitted to.

Each distinct weight needs its own factorisation. So entries whose weights are nearly proportional, w_v ≈ a_v w,
share the weight w, and their responses are scaled by a_v instead.
"""

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.data.weights import group_similar_weights
from vfcli.engine.least_squares.compression import Compressed, compress
from vfcli.engine.least_squares.problem import WeightGroup
from vfcli.support.arrays import Real

# Compression may lose this share of the error.
COMPRESSION_LOSS = 0.1
# With weights by entry, the entries share this many factorisations at most.
WEIGHT_GROUPS = 10


def compress_groups(data: WeightedData, error: float, *, per_entry: bool, few: bool = False) -> tuple[WeightGroup, ...]:
    """Compressed for a weighted `error`: that of the RMS over all entries, or of each single entry.

    With `few`, the groups are fewer and rougher.
    """
    weights, copies = data.entry_weights, data.entries.copies
    dc = None if data.dc is None else data.entries.pick(data.dc) * np.sqrt(copies)

    def group(members: slice | Real, weight: Real, scale: Real | None) -> WeightGroup:
        responses, held = data.responses[members], None if dc is None else dc[members]
        if scale is not None:
            responses, held = responses * scale[:, None], None if held is None else held * scale
        share = np.sqrt(copies[members].sum()) if per_entry else copies[members].sum()
        packed = compress(responses, weight, (COMPRESSION_LOSS * error) ** 2 * len(weight) * share)
        tail = packed.tail + data.asymmetry[members]
        return WeightGroup(
            weight,
            Compressed(packed.combinations, packed.mix, tail),
            copies[members],
            held,
            members,
            np.sqrt(copies[members]) * (1 if scale is None else scale),
        )

    if len(weights) == 1:
        return (group(slice(None), weights[0], None),)
    most = WEIGHT_GROUPS // 3 if few else WEIGHT_GROUPS
    labels, groups = group_similar_weights(weights, most), []
    for label in np.unique(labels):
        members = labels == label
        logs = np.log(np.maximum(weights[members], 1e-150))
        shape = logs.mean(axis=0)
        groups.append(group(members, np.exp(shape), np.exp((logs - shape).mean(axis=1))))
    return tuple(groups)
