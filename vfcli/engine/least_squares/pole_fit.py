"""What order control needs from a least-squares fit at fixed poles, in frequency or in time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.basis import order_of
from vfcli.support.arrays import Complex, Index, Real

# Above this order, a relocation's eigenvalue problem costs more than the polish steps that it saves.
LONG_ORDER = 160


class Linearised(NamedTuple):
    """The error of H ≈ n/σ, multiplied by σ and least over n, for a weighting function σ on the present poles.

    root      an upper triangle U, such that the error is |U c| for σ's unknowns c, with its constant last
    scale     the row g of the condition gᵀ c = 1, which rules out σ = 0
    movement  how far a given σ is from 1
    stable    whether the new poles must be
    """

    root: Real
    scale: Real
    movement: Callable[[Real], float]
    stable: bool = True


class Relocatable(ABC):
    """All that a method needs to move the poles."""

    poles: Complex
    cost: float
    """The squared error that the poles are moved to lower, penalties included."""

    @property
    def order(self) -> int:
        return order_of(self.poles)

    @property
    def size(self) -> float:
        """What the loop over order pays for."""
        return self.order

    def freedom(self) -> float:
        """The share of the equations that the unknowns leave over."""
        return 1.0

    @abstractmethod
    def at(self, poles: Complex) -> Self:
        """The same problem solved at other poles, after moving them into the allowed region."""

    @abstractmethod
    def linearise(self) -> Linearised: ...


class PoleFit(Relocatable):
    @abstractmethod
    def error(self, metric: Metric) -> float:
        """The error against the data alone."""

    @abstractmethod
    def gauss_newton(self) -> tuple[Real, Real]:
        """JᵀJ and Jᵀ residual for pole movements, laid out like the basis' unknowns."""

    @abstractmethod
    def least_damping(self) -> Real:
        """The smallest |Re p| allowed at each pole's frequency."""

    @abstractmethod
    def covariance_roots(self) -> list[tuple[Real, Real]]:
        """(T, unknowns) of each least-squares problem, where a change of T y raises the cost by |y|².

        The poles' unknowns come first, `inputs` times over.
        """

    @abstractmethod
    def new_poles(self, pairs: int) -> Complex:
        """Pairs to add where the error is."""

    def cost_at(self, metric: Metric, error: float) -> float:
        """The cost at which this fit's error would be `error`."""
        return self.cost * (error / max(self.error(metric), 1e-150)) ** 2 if self.cost else np.inf

    @property
    def is_expensive(self) -> bool:
        """Whether trimming gets only a few attempts, each with a short polish."""
        return self.order > LONG_ORDER

    def pinned(self) -> Index:
        """A mask of the poles that may be neither moved nor dropped."""
        return np.zeros(len(self.poles), bool)

    def has_echoes(self) -> bool:
        """Whether much of the error is delayed signal, which enough poles will fit however flat the error is."""
        return False

    def rescale(self, poles: Complex | None = None) -> Self:
        """This fit, or one at `poles`, under the penalty and precision that suit the error now reached."""
        return self if poles is None else self.at(poles)

    inputs = 1


Fit = TypeVar("Fit", bound=PoleFit)
