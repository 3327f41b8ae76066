"""What the fit of a circuit gives back, whether the circuit was found or named."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.data.weights import relative_weights
from vfcli.engine.least_squares.basis import Terms, match_residues, sort_poles
from vfcli.engine.objective.readings import Reading, report_readings
from vfcli.kinds.circuits.figures import as_one_port, figures_of
from vfcli.kinds.repair import make_passive
from vfcli.models.dc import DcBasis
from vfcli.models.misfit import Misfit
from vfcli.models.nodal import DECADES_ABOVE, DECADES_BELOW, LEAST_DAMPING, Nodal, poles_of, response_of, with_ladders
from vfcli.models.parts import Lump, Network
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.options import DEFAULT_READINGS
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.immutable import freeze_json
from vfcli.support.text import file_name
from vfcli.verdict.misses import list_readings
from vfcli.verdict.scorecard import Scorecard, Scored, Use, scorecard_keys
from vfcli.verdict.under_load import judge_under_load
from vfcli.verdict.uses import dc_use, loaded_use

# A value is determined if its standard error is under this share of it.
DETERMINED = 0.3
# One that is not trades against those with which it is correlated by more than this.
TRADES, MOST_TRADES = 0.9, 4
# So near a lossless pole, rounding decides the response.
OFF_POLE = 1e-7


@dataclass(frozen=True)
class CircuitElement:
    """`sigma` is the standard error of `value`. `trades` names the values that can make up for this one."""

    name: str
    kind: str
    value: float
    sigma: float
    determined: bool
    nodes: tuple[str, ...]
    trades: tuple[str, ...] = ()


def list_elements(values: Sequence[Lump], slopes: Real, covariance: Real) -> tuple[CircuitElement, ...]:
    """`slopes` are those of the values by the variables that `covariance` is of."""
    spreads = np.sqrt(covariance.diagonal())
    correlations = abs(covariance) / (np.outer(spreads, spreads) + 1e-300) - np.eye(len(spreads))
    elements = []
    for each, slope, spread, own in zip(values, slopes, spreads, correlations):
        sigma = float(abs(slope) * min(spread, 1e6))
        # A coupling of nearly 0 is known well, though not to a share of itself.
        determined = sigma < DETERMINED * max(abs(each.value), 0.1 * (each.kind == "K")) and spread < 1e3
        partners = np.argsort(-own, kind="stable")[: 0 if determined else MOST_TRADES]
        trades = tuple(values[at].name for at in partners if own[at] > TRADES)
        elements.append(CircuitElement(each.name, each.kind, each.value, sigma, bool(determined), each.nodes, trades))
    return tuple(elements)


class Drawing(NamedTuple):
    """For the picture: an impedance's name, its frequencies, data and fit; and the branches, if it was found so."""

    name: str
    f: Real
    data: Complex
    fitted: Complex
    network: Network | None = None


class Written(NamedTuple):
    """What a netlist holds. `wires` are pairs of pins that are one node."""

    pins: tuple[str, ...]
    lumps: tuple[Lump, ...]
    wires: tuple[tuple[str, str], ...] = ()


class Solution(NamedTuple):
    """`errors` are the relative RMS errors of the worst impedance and of the worst resistance.

    `top_hz` is given if it was fitted only up to there, after a gross miss.
    """

    circuit: Nodal
    written: Written
    topology: str
    elements: tuple[CircuitElement, ...]
    errors: tuple[float, float]
    ok: bool
    dc_basis: DcBasis
    drawing: Drawing
    warnings: tuple[str, ...] = ()
    name: str | None = None
    top_hz: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class CircuitResult(Scored):
    """model             the rational model that equals the circuit
    impedance_error   the relative RMS error of the worst impedance; `resistance_error` is that of its real part
    error             the plain one of `model`, as for any fit
    circuit           the name of the circuit, unless it was searched for
    derived           what users read off it, such as a resonance or a peak of Q
    """

    model: Model
    elements: tuple[CircuitElement, ...]
    topology: str
    circuit: str | None
    ok: bool
    impedance_error: float
    resistance_error: float
    error: Errors
    readings: tuple[Reading, ...]
    derived: Mapping[str, float]
    warnings: tuple[str, ...]
    seconds: float
    scorecard: Scorecard
    dc_basis: DcBasis
    written: Written = field(repr=False)
    drawing: Drawing = field(repr=False)

    def _summary(self) -> str:
        return f"{self.circuit or self.topology}, {len(self.elements)} values, error {self.impedance_error:.2%}"

    @property
    def has_ladders(self) -> bool:
        return any(each.kind in "QW" for each in self.written.lumps)


def conclude(solution: Solution, samples: Samples, tol: float, deadline: Deadline) -> CircuitResult:
    circuit, ok, sizes = solution.circuit, solution.ok, solution.errors
    circuit = Nodal(with_ladders(circuit.lumps, samples.band_hz), circuit.ports)
    waves = Waves.of(samples)
    with np.errstate(all="ignore"):
        model = _as_model(circuit, samples)
        report = report_readings(samples, model, max(DEFAULT_READINGS, 2 * tol))
        derived = figures_of(circuit, Samples(waves.f, waves.s, "S", waves.z0), as_one_port(circuit, solution.topology))
    error = Misfit(model, samples, None if samples.parameter == "S" else relative_weights(samples)).errors
    shares = f"{sizes[0]:.2%} in impedance and {sizes[1]:.2%} in resistance" + ", as far as the noise shows" * ok
    readings, judged = tuple(list_readings(report, samples)), judge_under_load(samples, model)
    scorecard = (
        Use.judged("matched", ok, max(sizes), f"RMS error {shares}"),
        *([loaded_use(samples, judged, readings, channel=False)] if judged else []),
        dc_use(model, solution.dc_basis, advise=False),
        Use.judged("passive", True, None, "every element is positive"),
    )
    record = {
        "source": {"name": file_name(samples.source), "sha256": samples.sha256},
        "error": asdict(error),
        "elements": [asdict(each) for each in solution.elements],
        "dc_basis": solution.dc_basis,
    }
    return CircuitResult(
        model=model.with_record(record | scorecard_keys(ok, scorecard)),
        elements=solution.elements,
        topology=solution.topology,
        circuit=solution.name,
        ok=ok,
        impedance_error=sizes[0],
        resistance_error=sizes[1],
        error=error,
        readings=readings,
        derived=freeze_json(derived),
        warnings=(*solution.warnings, *samples.warnings, *samples.guesses),
        seconds=deadline.elapsed(),
        scorecard=scorecard,
        dc_basis=solution.dc_basis,
        written=solution.written,
        drawing=solution.drawing,
    )


def _as_model(circuit: Nodal, samples: Samples) -> Model:
    """The poles are the circuit's own, so its residues fit it to rounding."""
    kind, z0, (low, high) = samples.parameter, Waves.of(samples).z0, samples.band_hz
    poles, top = poles_of(circuit, kind, z0, samples.band_hz), 2 * np.pi * high
    ends = np.array([low / 10**DECADES_BELOW, high * 10 ** (DECADES_ABOVE - 1)])
    near, far = abs(response_of(circuit, np.outer(ends, [1, 10]).ravel(), kind, z0)).max(axis=(1, 2)).reshape(2, 2)
    if kind != "S" and near[0] > 5 * near[1]:
        poles = np.append(poles, -LEAST_DAMPING * 2 * np.pi * low)
    poles, terms = sort_poles(poles) / top, Terms(True, bool(kind != "S" and far[1] > 5 * far[0]))
    omega = np.union1d(grid_around_poles(poles, 0.5) if len(poles) else [], np.geomspace(low / high, 1, 100))
    omega = omega[(omega > (ends[0] if kind == "S" else 1e-3 * low) / high) & (omega < ends[1] / high)]
    omega = omega[(abs(1j * omega[:, None] - poles) > OFF_POLE * omega[:, None]).all(axis=1)]
    values = response_of(circuit, omega * high, kind, z0).reshape(len(omega), -1)
    weight = np.ones(len(omega)) if kind == "S" else 1 / abs(values[:, 0])
    matched = (each.reshape(-1, *samples.shape) for each in match_residues(omega, poles, terms, values, weight, top))
    residues, rest = ((each + each.swapaxes(1, 2)) / 2 for each in matched)
    d, e = rest[0], rest[1] / top if terms.proportional else None
    return make_passive(Model(poles * top, residues, d, e, kind, samples.z0, samples.band_hz, samples.names))
