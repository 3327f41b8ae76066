"""Which ports a network's through paths join, read off its S."""

import numpy as np

from vfcli.support.arrays import Complex

# A path is this many times as strong as any other coupling of its two ends.
STANDS_OUT = 2.0
Paths = tuple[tuple[int, int], ...]
"""The two ends of each path, counted from 0, the lower first."""


def find_paths(s: Complex) -> Paths | None:
    """None unless every port is the end of one. The lowest samples decide, where crosstalk is least."""
    lower = s[: 1 + len(s) // 8]
    sizes = abs(lower[:: 1 + len(lower) // 50]).mean(axis=0)
    sizes = np.maximum(sizes, sizes.T) * (1 - np.eye(len(sizes)))
    ports, ends, ranked = np.arange(len(sizes)), sizes.argmax(axis=1), np.sort(sizes, axis=1)
    if len(sizes) % 2 or (ends[ends] != ports).any() or (ranked[:, -1] <= STANDS_OUT * ranked[:, -2]).any():
        return None
    return tuple((int(port), int(ends[port])) for port in ports[ports < ends])
