"""Many responses as a few real combinations of them.

Real combinations share the data's poles, and orthonormal ones keep the squared error. So the poles can be
found on the leading singular vectors alone, whatever the number of ports.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from vfcli.support.arrays import Complex, Real, as_real, block_slices
from vfcli.support.lapack import qr_triangle
from vfcli.support.threads import parallel_map

# Relocation sees this many combinations of the responses, so its cost does not grow with the ports.
RELOCATION_RESPONSES = 8
# Up to this many responses are decomposed exactly; more are sketched first, this many directions at a time.
SKETCH = 48
MOST_DIRECTIONS = 384


class Compressed(NamedTuple):
    """responses ≈ mix @ combinations, and `tail` is the weighted energy that each response loses by it."""

    combinations: Complex
    mix: Real
    tail: Real


def compress(responses: Complex, weight: Real, negligible: float) -> Compressed:
    """Drop directions whose weighted energy sums to `negligible` at most. Responses are rows."""
    data, squared = as_real(responses), np.repeat(weight**2, 2)
    parts = block_slices(len(data), data.shape[1])
    span = np.eye(len(data)) if len(data) <= 2 * SKETCH else _sketch(data, squared, negligible)
    reduced = span.T @ data
    vectors, values, _ = np.linalg.svd(qr_triangle((reduced * np.sqrt(squared)).T).T, False)
    beyond = np.cumsum(values[::-1] ** 2)[::-1]
    rank = max(1, int(np.count_nonzero(beyond > negligible)))
    mix, combinations = span @ vectors[:, :rank], vectors[:, :rank].T @ reduced
    tail = parallel_map(lambda part: (data[part] - mix[part] @ combinations) ** 2 @ squared, parts)
    return Compressed(combinations.view(complex), mix, np.concatenate(tail))


def _sketch(data: Real, squared: Real, negligible: float) -> Real:
    """An orthonormal basis of the leading left singular vectors, by a seeded randomised range finder."""
    parts, random = block_slices(len(data), data.shape[1]), np.random.default_rng(0)
    energy = np.concatenate(parallel_map(lambda part: data[part] ** 2 @ squared, parts)).sum()
    span = np.empty((len(data), 0))
    while span.shape[1] + SKETCH <= min(MOST_DIRECTIONS, len(data)):
        fresh = data @ (random.standard_normal((data.shape[1], SKETCH)) * np.sqrt(squared)[:, None])
        known = span.shape[1]
        span = np.linalg.qr(np.hstack([span, fresh]))[0]
        found = float(((span[:, known:].T @ data) ** 2 @ squared).sum())
        energy -= found
        # A flat spectrum is noise, which more directions would not help to fit.
        if energy <= negligible or span.shape[1] >= data.shape[1] or (known and found < 0.5 * energy):
            break
    return span


def mix_for_relocation(combinations: Complex) -> Complex:
    """The leading combinations, and seeded random mixes of the rest."""
    if len(combinations) <= RELOCATION_RESPONSES:
        return combinations
    # A combination's sign is arbitrary. This one does not depend on the order of the ports.
    signs = np.copysign(1, as_real(combinations).sum(axis=1))
    return (_mixes(len(combinations)) * signs @ as_real(combinations)).view(complex)


@cache
def _mixes(count: int) -> Real:
    mixes = np.eye(RELOCATION_RESPONSES, count)
    leading = RELOCATION_RESPONSES // 2
    # Orthonormal mixes of equal weight stand in for the rest better than independent ones.
    random = np.random.default_rng(0).standard_normal((count - leading, RELOCATION_RESPONSES - leading))
    mixes[leading:, leading:] = np.linalg.qr(random)[0].T * np.sqrt(len(random) / random.shape[1])
    return mixes
