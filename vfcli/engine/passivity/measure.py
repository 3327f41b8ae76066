"""How far a response is beyond passive: its `excess`, which is positive where it gives out energy.

Whether data is passive up to measurement error.

Each sample is moved to the nearest passive matrix, and the entry that must move most decides. So one active path
counts the same among 2 ports or 200, while noise, which moves every entry a little, does not add up over them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vfcli.data.samples import Samples
from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real, adjoint, block_slices, power
from vfcli.support.kernels import hermitian_eigen, hermitian_values
from vfcli.support.lapack import squared_gains
from vfcli.support.threads import parallel_map

# A lossless model sits on the limit, so rounding must be allowed for: absolutely for S, and for Y and Z as a
# share of the terms that are summed.
GAIN_ROUNDING = 2e-10
SUM_ROUNDING = 1e-13
# A sweep follows the longest delay through this many turns at most.
MOST_TURNS = 30_000
# From this many ports, matrices are decomposed one by one; from the second, a sweep is first made in single precision.
ONE_BY_ONE_PORTS, ROUGH_PORTS = 40, 100
# A hundred times the error of that sweep.
ROUGH_DOUBT = 1e-4


def _squared_gains(matrices: Complex, *, vectors: bool) -> tuple[Real, Complex]:
    if matrices.ndim == 3 and matrices.dtype.kind == "c" and matrices.shape[2] >= ONE_BY_ONE_PORTS:
        return squared_gains(matrices, vectors=vectors)
    return hermitian_eigen(adjoint(matrices) @ matrices, vectors=vectors)


def excess_of(matrices: Complex, parameter: str) -> Real:
    """Singular values less 1 (S), or negated eigenvalues of the Hermitian part (Y, Z). The largest is last."""
    if parameter == "S":
        return np.sqrt(abs(_squared_gains(matrices, vectors=False)[0]), dtype=float) - 1
    hermitian = -(matrices + adjoint(matrices)) / 2
    return hermitian_values(hermitian if hermitian.imag.any() else hermitian.real)


def with_excess(matrices: Complex, parameter: str, lowered: Callable[[Real], Real], *, rough: bool = False) -> Complex:
    """With each excess lowered, along its own vectors. `rough` allows six digits, in a third of the time."""
    if parameter == "S":
        working = matrices.astype(np.complex64, copy=False) if rough else matrices
        squares, vectors = _squared_gains(working, vectors=True)
        excess = np.sqrt(abs(squares), dtype=float) - 1
        cut = np.minimum((excess - lowered(excess)) / (1 + excess + 1e-30), 1).astype(squares.dtype)
        first = cut.shape[1] - np.count_nonzero(cut.any(axis=0))
        vectors = vectors[:, :, first:]
        return matrices - (working @ vectors * cut[:, None, first:]) @ adjoint(vectors)
    excess, vectors = hermitian_eigen(-(matrices + adjoint(matrices)) / 2, vectors=True)
    return matrices + (vectors * (excess - lowered(excess))[:, None, :]) @ adjoint(vectors)


def nearest_passive(matrices: Complex, parameter: str, *, rough: bool = False) -> Complex:
    return with_excess(matrices, parameter, lambda excess: np.minimum(excess, 0), rough=rough)


def is_within(matrices: Complex, parameter: str, excess: Real) -> bool:
    """Whether each matrix has less than its `excess`. A Cholesky factor shows that in a tenth of the time."""
    scattering, identity = parameter == "S", np.eye(matrices.shape[1], dtype=matrices.real.dtype)
    limit = ((1 + excess) ** 2 if scattering else 2 * excess).astype(identity.dtype)[:, None, None] * identity
    try:
        np.linalg.cholesky(limit - adjoint(matrices) @ matrices if scattering else limit + matrices + adjoint(matrices))
    except np.linalg.LinAlgError:
        return False
    return True


def excess_directions(matrices: Complex, parameter: str, summed: Real) -> tuple[Real, Complex, Complex]:
    """Each excess beyond rounding, rising, and as columns the vectors u and v for which it grows as Re uᴴ H v.

    For Y and Z it is taken with each port at its own size, and `summed` is the size of the terms of each matrix.
    """
    if parameter == "S":
        squares, vectors = hermitian_eigen(adjoint(matrices) @ matrices, vectors=True)
        gains = np.sqrt(abs(squares)) + 1e-100
        return gains - 1, matrices @ vectors / gains[:, None, :], vectors
    scale = 1 / np.sqrt(np.linalg.norm(matrices, axis=2) + 1e-150)
    values, vectors = hermitian_eigen(
        -(matrices + adjoint(matrices)) / 2 * scale[:, :, None] * scale[:, None, :], vectors=True
    )
    vectors = vectors * scale[:, :, None]
    lengths = np.linalg.norm(vectors, axis=1)
    vectors /= lengths[:, None, :]
    return values - SUM_ROUNDING / 100 * summed[:, None] * lengths**2, -vectors, vectors


def sample_excess(values: Complex, parameter: str) -> Real:
    parts = block_slices(len(values), values[0].size, 1 << 15)
    return np.concatenate(parallel_map(lambda part: excess_of(values[part], parameter), parts))


def model_excess(model: Response, f: Real) -> Real:
    rough = model.parameter == "S" and model.shape[0] >= ROUGH_PORTS and len(f) > 4
    curves = _sampled_excess(model, f, np.complex64 if rough else complex)
    if rough:
        # Single precision decides nothing: the highest point, and any near the limit, are done again.
        again = (abs(curves[:, -1]) < ROUGH_DOUBT) | (curves[:, -1] == curves[:, -1].max())
        curves[again] = _sampled_excess(model, f[again], complex)
    if (far := f > ripple_reach(model)).any():
        curves[far] = bound_of_excess(model, f[far])[:, None]
    return curves


def _sampled_excess(model: Response, f: Real, precision: type) -> Real:
    def evaluate(part: slice) -> Real:
        values = model(f[part])
        fits = precision is complex or abs(values.view(float)).max() < 1e9
        return excess_of(values.astype(precision, copy=False) if fits else values, model.parameter)

    # Each block reads all the residues once, so it holds a few frequencies; but a short list is still shared out.
    width = max(model.d.size, len(model.poles))
    least = min(4, -(-len(f) // 2)) * width
    return np.concatenate(parallel_map(evaluate, block_slices(len(f), width, max(1 << 15, least))))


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
    # Huge terms that cancel do not excuse an excess that shows in their sum.
    if (doubtful := (excess > allowed / 100) & (excess <= allowed)).any():
        sizes = np.linalg.norm(model(f[doubtful]), axis=(1, 2))
        allowed[doubtful] = np.clip(GAIN_ROUNDING * sizes, allowed[doubtful] / 100, allowed[doubtful])
    return allowed


# Data with an entry further than this from passive (RMS; relative for Y and Z) is taken to be active.
MEASUREMENT_ERROR = 1e-2
# The RMS is estimated from a spread of frequencies when all of them would cost more than this many P³.
SURVEY_EFFORT = 2e7
# A sample whose loss is under this share is near its limit.
NEARLY_LOSSLESS = 0.03


class Activity(NamedTuple):
    """The RMS change that would make the data passive, over all entries and in the worst, and the share of the
    samples that are near the limit or beyond it."""

    rms: float = 0.0
    worst: float = 0.0
    lossless_share: float = 1.0

    @property
    def active(self) -> bool:
        return self.worst > MEASUREMENT_ERROR


def at_own_size(values: Complex) -> Complex:
    """Y or Z with each port scaled to a size of about 1, which keeps passive what was passive."""
    root = np.sqrt((abs(values).max(axis=2) + abs(values).max(axis=1)) / 2) + 1e-150
    return values / (root[:, :, None] * root[:, None, :])


def measure_activity(samples: Samples) -> Activity:
    count, ports, parameter = len(samples.f), samples.shape[0], samples.parameter
    # At 0 Hz a Y or Z is often infinite, and its sign is then that of a solver's rounding.
    first = int(parameter != "S" and samples.f[0] == 0 and count > 1)
    taken = np.unique(np.linspace(first, count - 1, int(np.clip(SURVEY_EFFORT / ports**3, 12, 500))).astype(int))
    values = samples.values[taken] if parameter == "S" else at_own_size(samples.values[taken])
    # Six digits are enough to tell an amplifier.
    rough = parameter == "S" and ports >= ROUGH_PORTS and abs(values.view(float)).max() < 1e9
    excess = sample_excess(values.astype(np.complex64) if rough else values, parameter)[:, -1]
    beyond = values[excess > ROUGH_DOUBT / 10 * rough]
    change = power(nearest_passive(beyond, parameter, rough=rough) - beyond).sum(axis=0) / len(taken)
    return Activity(
        float(np.sqrt(change.mean())), float(np.sqrt(change.max())), float(np.mean(excess > -NEARLY_LOSSLESS))
    )
