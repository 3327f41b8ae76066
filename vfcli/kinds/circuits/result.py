"""What the fit of a circuit gives back."""

from dataclasses import dataclass, field

from vfcli.data.metrics import Errors
from vfcli.engine.objective.readings import Reading
from vfcli.models.dc import DcBasis
from vfcli.models.parts import Network
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real
from vfcli.verdict.scorecard import Scorecard, Scored


@dataclass(frozen=True)
class CircuitElement:
    """`value` and its standard error `sigma` are in ohm, henry or farad."""

    name: str
    kind: str
    value: float
    sigma: float
    determined: bool
    nodes: tuple[str, str]


@dataclass(frozen=True, eq=False)
class CircuitResult(Scored):
    """model             the rational model that equals the circuit
    impedance_error   the relative RMS error of the worst impedance; `resistance_error` is that of its real part
    error             the plain one of `model`, as for any fit
    shown             for the picture: frequencies, and an impedance's name, data and fit
    """

    model: Model
    elements: tuple[CircuitElement, ...]
    topology: str
    ok: bool
    impedance_error: float
    resistance_error: float
    error: Errors
    readings: tuple[Reading, ...]
    warnings: tuple[str, ...]
    seconds: float
    scorecard: Scorecard
    dc_basis: DcBasis
    network: Network = field(repr=False)
    shown: tuple[Real, str, Complex, Complex] = field(repr=False)
