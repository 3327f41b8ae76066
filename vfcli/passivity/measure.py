"""How far a response is beyond passive: its `excess`, which is positive where it gives out energy."""

import numpy as np

from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real, adjoint, block_slices
from vfcli.support.lapack import single_eigh
from vfcli.support.threads import parallel_map

# A lossless model sits on the limit, so rounding must be allowed for: absolutely for S, and for Y and Z as a
# share of the terms that are summed.
GAIN_ROUNDING = 2e-10
SUM_ROUNDING = 1e-13
# A sweep follows the longest delay through this many turns at most.
MOST_TURNS = 30_000


def excess_of(matrices: Complex, parameter: str) -> Real:
    """Singular values less 1 (S), or negated eigenvalues of the Hermitian part (Y, Z). The largest is last."""
    if parameter == "S":
        return np.sqrt(abs(np.linalg.eigvalsh(adjoint(matrices) @ matrices))) - 1
    hermitian = -(matrices + adjoint(matrices)) / 2
    return np.linalg.eigvalsh(hermitian if hermitian.imag.any() else hermitian.real)


def nearest_passive(matrices: Complex, parameter: str, margin: Real | float = 0.0, *, rough: bool = False) -> Complex:
    """The nearest matrices whose excess is at most −margin. `rough` allows six digits, in a third of the time."""
    margin = np.reshape(margin, (-1, 1))
    if parameter == "S":
        working = matrices.astype(np.complex64) if rough else matrices
        squares, vectors = (single_eigh if rough else np.linalg.eigh)(adjoint(working) @ working)
        cut = (1 - (1 - margin) / np.maximum(np.sqrt(abs(squares)), 1 - margin)).astype(squares.dtype)
        first = cut.shape[1] - np.count_nonzero(cut.any(axis=0))
        vectors = vectors[:, :, first:]
        return matrices - (working @ vectors * cut[:, None, first:]) @ adjoint(vectors)
    values, vectors = np.linalg.eigh((matrices + adjoint(matrices)) / 2)
    return matrices + (vectors * np.maximum(margin - values, 0)[:, None, :]) @ adjoint(vectors)


def sample_excess(values: Complex, parameter: str) -> Real:
    parts = block_slices(len(values), values[0].size, 1 << 15)
    return np.concatenate(parallel_map(lambda part: excess_of(values[part], parameter), parts))


def model_excess(model: Response, f: Real) -> Real:
    def evaluate(part: slice) -> Real:
        return excess_of(model(f[part]), model.parameter)

    width = max(model.d.size, len(model.poles))
    curves = np.concatenate(parallel_map(evaluate, block_slices(len(f), width, max(1 << 15, 4 * width))))
    if (far := f > ripple_reach(model)).any():
        curves[far] = bound_of_excess(model, f[far])[:, None]
    return curves


def ripple_reach(model: Response) -> float:
    """The frequency beyond which a bound stands in for a model with delays; see `ripple`."""
    return MOST_TURNS / float(model.delays.max()) if len(model.delays) else np.inf


def bound_of_excess(model: Response, f: Real, swell: float = 1.0) -> Real:
    """For any phases of the delayed terms, and `swell` times their size."""
    undelayed, sizes = model.envelope(f)
    own, sizes = excess_of(undelayed, model.parameter)[:, -1], swell * sizes
    if model.parameter != "S":
        return own + excess_of(-sizes, model.parameter)[:, -1]
    return np.minimum(own + 1 + excess_of(sizes, "S")[:, -1], excess_of(abs(undelayed) + sizes, "S")[:, -1])


def rounding_allowance(model: Response, f: Real, excess: Real) -> Real:
    """The excess that rounding alone can explain at each frequency."""
    if model.parameter == "S":
        return np.full(len(f), GAIN_ROUNDING)
    allowed = SUM_ROUNDING * model.summed_sizes(f)
    # Huge terms that cancel are no licence for an excess that shows in their sum.
    if (doubtful := (excess > allowed / 100) & (excess <= allowed)).any():
        sizes = np.linalg.norm(model(f[doubtful]), axis=(1, 2))
        allowed[doubtful] = np.clip(GAIN_ROUNDING * sizes, allowed[doubtful] / 100, allowed[doubtful])
    return allowed
