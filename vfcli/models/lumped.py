"""A network of parts seen from its ports: its chain matrix and its impedances."""

import numpy as np

from vfcli.support.arrays import Complex


def chain_of(shape: str, values: Complex) -> Complex:
    """(frequencies, 2, 2) from `Network.values`."""
    middle, first, last = (1 / values[0], *values[1:]) if len(values) == 3 else (values[0], 0, 0)
    a, b, c, d = 1 + middle * last, middle, first + last + middle * first * last, 1 + middle * first
    rows = (a, b, c, d) if shape in ("pi", "series") else (d, c, b, a)
    return np.stack(np.broadcast_arrays(*rows), axis=-1).reshape(-1, 2, 2)


def branches_of(shape: str, chain: Complex) -> Complex:
    """The inverse of `chain_of`, for a reciprocal two-port."""
    (a, b), (c, d) = chain.transpose(1, 2, 0)
    forms = {
        "series": [b],
        "shunt": [c],
        "pi": [1 / b, (d - 1) / b, (a - 1) / b],
        "tee": [1 / c, (a - 1) / c, (d - 1) / c],
    }
    return np.array(forms[shape])


def impedances_of(shape: str, values: Complex) -> Complex:
    """(readings, frequencies): the middle branch, and for a pi or tee each port with the other shorted and open."""
    middle = 1 / values[0] if shape in ("pi", "shunt") else values[0]
    if len(values) == 1:
        return middle[None]
    (a, b), (c, d) = chain_of(shape, values).transpose(1, 2, 0)
    return np.array([middle, b / d, b / a, a / c, d / c])
