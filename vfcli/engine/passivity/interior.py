"""A second-order solver of the nearest-point problem, for a coupled fit on which cutting planes crawl.

Each constraint is a matrix inequality F(y) ⪰ 0: F is [[I, S], [Sᴴ, I]], or the Hermitian part of Y or Z. With
multipliers Λ ⪰ 0, the optimum has y = F'ᵀ Λ and F Λ = 0. Newton's method follows the path F Λ = μ I, on which
the duality gap is μ times the number of eigenvalues. It takes a few dozen steps whatever the conditioning.

It stops as soon as the gap is small beside the fit's error. The model is then inside every constraint, and
furthest where that costs least, which is the best margin against new peaks between them.
Source: the direction of Helmberg, Rendl, Vanderbei and Wolkowicz (1996), with S. Mehrotra's corrector (1992).
"""

from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.passivity.nearest import NearestPoint
from vfcli.support.arrays import Complex, Real, adjoint, as_real
from vfcli.support.deadline import Deadline
from vfcli.support.kernels import hermitian_eigen, hermitian_values
from vfcli.support.lapack import solve_factored

# A step goes this share of the way to the boundary.
STEP_SHARE = 0.95
# Too small a first μ costs many short steps, and too large a one only a few long ones.
FIRST_BARRIER = 1e3
MOST_STEPS = 60


class Interior(NamedTuple):
    """F, which equals F(y) once the steps have made it feasible, and Λ. Both are (constraints, side, side)."""

    slack: Complex
    dual: Complex


def solve_by_interior_point(
    problem: NearestPoint,
    change: Real,
    known: Interior | None,
    *,
    free: float,
    gap: float,
    deadline: Deadline,
) -> tuple[Real, Interior]:
    """y and the iterate.

    `known` is an earlier iterate for the last constraints. `free` is the free fit's error in the units of |y|.

    It ends when the whole error is within `gap` of its bound, or when time is up.
    """
    inequality, y = _Inequality(problem), change
    slack, dual = _start(inequality.at(y), known, np.hypot(free, np.sqrt(problem.squared_length(y))))
    count = slack.shape[0] * slack.shape[1]
    for _ in range(MOST_STEPS):
        residual, squared = inequality.at(y) - slack, problem.squared_length(y) + free**2
        near = squared - inequality.least_length(dual) ** 2 - free**2 <= 2 * gap * squared
        if (near and _is_definite(slack + residual)) or deadline.passed():
            break
        try:
            y, slack, dual = _step(inequality, y, Interior(slack, dual), residual, gap * squared / (2 * count))
        except np.linalg.LinAlgError:
            # Rounding has reached the boundary. The caller removes what is left.
            break
    return y, Interior(slack, dual)


class _Inequality:
    """F(y) = offset + lift(r + a y), and its adjoint."""

    def __init__(self, problem: NearestPoint) -> None:
        self.problem, self._ports = problem, problem.entries.shape[0]
        self._scattering = problem.parameter == "S"
        self._identity = np.eye(2 * self._ports if self._scattering else self._ports)
        self._margin = -(problem.rounding * problem.unit[:, 0])[:, None, None] * self._identity
        self._unmoved = self.lift(problem.responses) + self._scattering * problem.unit[:, :, None] * self._identity

    def lift(self, values: Complex) -> Complex:
        matrices = self.problem.entries.unpack(values)
        if not self._scattering:
            return _hermitian(matrices)
        return np.block([[0 * matrices, matrices], [adjoint(matrices), 0 * matrices]])

    def at(self, y: Real) -> Complex:
        return self._unmoved - self._margin + self.lift(self.problem.respond(y))

    def _corners(self, matrices: Complex) -> tuple[Complex, Complex, Complex]:
        """The blocks that meet X from the left, between two copies of it, and from the right."""
        if not self._scattering:
            return matrices / 2, matrices / 2, matrices / 2
        first, last = slice(self._ports), slice(self._ports, None)
        return matrices[:, first, first], matrices[:, first, last], matrices[:, last, last]

    def to_entries(self, dual: Complex) -> Complex:
        corner, entries = self._corners(dual)[1], self.problem.entries
        return entries.pick(corner + corner.swapaxes(1, 2) if entries.symmetric else 2 * corner)

    def least_length(self, dual: Complex) -> float:
        gathered = self.problem.gather(self.to_entries(dual))
        reach = -np.vdot(dual, self._unmoved - self._margin).real
        return max(float(reach), 0.0) / (self.problem.dual_length(gathered) + 1e-300)

    def curvatures(self, inverse: Complex, dual: Complex) -> tuple[Complex, Complex]:
        """tr(δF F⁻¹ δF Λ) = zᴴ plus z + Re zᵀ minus z, for a change z in the entries of one constraint."""
        (left, middle, right), (dual_left, dual_middle, dual_right) = self._corners(inverse), self._corners(dual)
        plus = np.einsum("cki,cjl->cklij", dual_left, right) + np.einsum("cki,cjl->cklij", left, dual_right)
        minus = np.einsum("ckj,cil->cijkl", middle.conj(), dual_middle.conj())
        plus, minus = self._fold(plus), self._fold(minus)
        return plus, minus + minus.swapaxes(1, 2)

    def _fold(self, form: Complex) -> Complex:
        """From pairs of matrix elements to pairs of distinct entries."""
        for _ in range(2):
            form = np.moveaxis(self.problem.entries.fold(form), -1, 1)
        return form


def _start(matrices: Complex, known: Interior | None, length: float) -> Interior:
    """New constraints start on the path, with their eigenvalues raised to well inside."""
    fresh = len(matrices) - (0 if known is None else len(known.slack))
    values, vectors = hermitian_eigen(matrices[:fresh], vectors=True)
    if known is None:
        least = max(length, -values.min())
        values, barrier = np.maximum(values, least), FIRST_BARRIER * least**2
    else:
        barrier = np.vdot(known.slack, known.dual).real / known.slack[:, 0].size
        values = np.maximum(values, np.maximum(-values[:, :1], 1e-6 * length))
    slack, dual = ((vectors * each[:, None, :]) @ adjoint(vectors) for each in (values, barrier / values))
    return (
        Interior(slack, dual)
        if known is None
        else Interior(np.concatenate([slack, known.slack]), np.concatenate([dual, known.dual]))
    )


def _step(
    inequality: _Inequality, y: Real, point: Interior, residual: Complex, lowest: float
) -> tuple[Real, Complex, Complex]:
    """One predictor and corrector, towards a μ of no less than `lowest`."""
    problem, (slack, dual) = inequality.problem, point
    slack_root, dual_root = (np.linalg.inv(np.linalg.cholesky(each)) for each in point)
    inverse = adjoint(slack_root) @ slack_root
    root = _factor_system(problem, *inequality.curvatures(inverse, dual))

    def direction(aim: Complex) -> tuple[Real, Complex, Complex, float]:
        pull = problem.gather(inequality.to_entries(_hermitian(aim - inverse @ residual @ dual)))
        right = pull * problem.entries.copies - problem.slope_of_length(y)
        step = solve_factored(root, right.T.ravel()).reshape(-1, len(y)).T
        slack_step = inequality.lift(problem.respond(step)) + residual
        dual_step = _hermitian(aim - inverse @ slack_step @ dual) - dual
        pairs = (slack_root, slack_step), (dual_root, dual_step)
        shrinking = max(-hermitian_values(scale @ each @ adjoint(scale)).min() for scale, each in pairs)
        return step, slack_step, dual_step, STEP_SHARE / max(shrinking, STEP_SHARE)

    _, slack_step, dual_step, length = direction(np.zeros_like(dual))
    product = np.vdot(slack, dual).real
    predicted = np.vdot(slack + length * slack_step, dual + length * dual_step).real / product
    barrier = max(min(float(predicted), 1.0) ** 2 * product / slack[:, 0].size, lowest)
    step, slack_step, dual_step, length = direction(barrier * inverse - length * inverse @ slack_step @ dual_step)
    return y + length * step, slack + length * slack_step, dual + length * dual_step


def _factor_system(problem: NearestPoint, plus: Complex, minus: Complex) -> Real:
    """The Cholesky factor of Newton's system. Its blocks pair the entries, and only the upper ones are filled."""
    rows, count, unknowns = problem.rows, plus.shape[1], problem.rows.shape[2]
    system = np.zeros((count, unknowns, count, unknowns))
    # With many entries for each unknown, it is quicker to multiply out the rows than to weight them for each pair.
    if count**2 > 4 * unknowns:
        first, second = np.triu_indices(count)
        real, imaginary = rows[0].real, rows[0].imag
        both, either = (plus + minus)[:, first, second], (plus - minus)[:, first, second]
        weights = np.concatenate([both.real, -both.imag, either.imag, either.real])
        pairs = (real, real), (real, imaginary), (imaginary, real), (imaginary, imaginary)
        products = np.concatenate([one[:, :, None] * other[:, None, :] for one, other in pairs])
        system[first, :, second] = (weights.T @ products.reshape(len(weights), -1)).reshape(-1, unknowns, unknowns)
    else:
        rows = np.broadcast_to(rows, (count, *rows.shape[1:])).swapaxes(0, 1)
        for entry in range(count):
            own, later = rows[:, entry], rows[:, entry:]
            pushed = plus[:, entry, entry:, None] * later + (minus[:, entry, entry:, None] * later).conj()
            block = as_real(own.T) @ as_real(pushed.reshape(len(rows), -1).T).T
            system[entry, :, entry:] = block.reshape(unknowns, -1, unknowns)
    matrix = system.reshape(count * unknowns, -1)
    assert problem.coupling
    matrix += problem.coupling.gram.T
    return cholesky(matrix.T, matrix.diagonal(), 1e-15)


def _hermitian(matrices: Complex) -> Complex:
    return (matrices + adjoint(matrices)) / 2


def _is_definite(matrices: Complex) -> bool:
    return bool(hermitian_values(matrices).min() >= 0)
