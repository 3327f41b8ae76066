"""The shortest vector that meets linear bounds.

Source: C. L. Lawson and R. J. Hanson, "Solving Least Squares Problems", chapter 23.
"""

import numpy as np

from vfcli.support.arrays import Index, Real


def shortest_within(columns: Real, least: Real) -> tuple[Real, Index] | None:
    """y with columnsᵀ y ≥ least, and which bounds it lies on. None if there is none."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(columns, axis=0) + 1e-300
    far = max(float((least / lengths).max()), 1e-300)
    matrix = np.vstack([columns, least / far]) / lengths
    # Bounds that hold by far would only spoil the scaling.
    matrix[-1] = np.maximum(matrix[-1], -1e6)
    span = np.linalg.qr(matrix[:-1], mode="r") if len(columns) > len(least) else matrix[:-1]
    try:
        pulls = nnls(np.vstack([span, matrix[-1]]), np.append(np.zeros(len(span)), 1.0), maxiter=30 * len(least))[0]
    except (RuntimeError, ValueError):
        return None
    rest = matrix @ pulls
    return (far * rest[:-1] / (1 - rest[-1]), pulls > 0) if rest[-1] < 1 - 1e-14 else None
