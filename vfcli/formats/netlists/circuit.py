"""A model as a circuit of resistors, capacitors, lossless lines and linear controlled sources, in no dialect.

Every signal is the voltage of a node, and every equation is that node's current balance. The core turns
inputs u into outputs y = H u. Around it, for a port with voltage v and current i:

    S         u = g v − y,  i = (v − 2 y / g) / z0      u and y are the waves, g = sqrt(mean z0 / z0)
    Z         u = v − y,    i = u / r                   the core holds Z / r − 1
    Y         u = v,        i = y / r                   the core holds Y r
    transfer  u = v,        an output pin is driven to y

A delayed term is a current into a matched line of 1 ohm, whose far end feeds the output.

A simulator should eliminate the states first, each on its own diagonal, which makes no fill-in. It refuses a pivot that
is small beside the rest of its column, and then fills the matrix. A node's equation can be multiplied by any number
without changing a voltage, so each state's is multiplied until its diagonal is large enough.

Loss comes from controlled sources, which make no noise in any dialect. Each node also has a real resistor,
as importers require, so large that its noise is nil; its conductance is taken off the source's. Thermal
noise comes from one resistor for each port, whose open-circuit voltage is a further input of the core.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from vfcli.engine.passivity.noise import with_noise_inputs
from vfcli.formats.netlists.netlist import GROUND, Element
from vfcli.models.protocol import Response
from vfcli.models.state_space import Mode, Realisation
from vfcli.options import WriteOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.lapack import independent_columns

LEAK_OHMS = 1e9
INPUT_OHMS = 1e12
NOISE_OHMS = 50.0
# The least share of its column's largest entry that a state's diagonal has: ten times what SPICE asks of a pivot.
PIVOT_SHARE = 0.01
# A pole with less damping than this is scaled as if it had this much.
LEAST_DAMPING = 1e-8
# A product of a residue's factors is known to this share of its norm.
PRODUCT_ROUNDING = 1e-14


class Circuit:
    """`ports` pairs each pin with its reference. Elements are made on demand, since there may be millions."""

    def __init__(
        self,
        model: Response,
        *,
        reference_pins: bool,
        equations: Realisation | None = None,
        peers: Sequence[Realisation] = (),
    ) -> None:
        """`equations` stand in for the model's own. Their further inputs, but for looped ones, are noise.

        The circuits of all `peers` are scaled alike, for any sum of them with weights from −1 to 1.
        """
        outputs, inputs = model.shape
        names = [f"p{port + 1}" for port in range(inputs)]
        if model.parameter == "transfer":
            names = [f"in{index + 1}" for index in range(inputs)] + [f"out{index + 1}" for index in range(outputs)]
        self.ports = [(pin, f"{pin}_ref" if reference_pins else GROUND) for pin in names]
        self.pins = [pin for port in self.ports for pin in port if pin != GROUND]
        self._model = model
        self._core, self._unit = _scale_core(model, equations or model.realise())
        self._core = _scale_noise(self._core, model, self._unit)
        self._bounds = _scale_core(model, _summed_sizes(peers))[0] if peers else self._core
        self.least_size = self._core.state_count * outputs

    @classmethod
    def from_options(cls, model: Response, options: WriteOptions) -> Self:
        return cls(
            model, reference_pins=options.ref_pins, equations=with_noise_inputs(model) if options.noise else None
        )

    def _sparse_forms(self) -> tuple[Realisation, Realisation]:
        """The core and its bounds. Peers must all have the same states, so only their full ranks change form."""
        if self._bounds is self._core:
            core = replace(self._core, modes=[_sparsest(mode) for mode in self._core.modes])
            return core, core
        core, bounds = (
            replace(each, modes=list(map(_one_input_each, each.modes))) for each in (self._core, self._bounds)
        )
        return core, bounds

    def elements(self) -> Iterator[Element]:
        top = 2 * np.pi * self._model.band_hz[1]
        yield from _ports(self._model, self.ports, self._unit)
        yield from _direct_terms(self._core, self._bounds, top)
        yield from _states(*self._sparse_forms(), top)
        for row in range(self._model.shape[0], self._core.looped):
            yield from _node(f"y{row + 1}")
        yield from _taps(self._core)
        for node in _input_nodes(self._core)[self._model.shape[1] : self._core.d.shape[1] - self._core.looped]:
            yield Element("N", node, (node, GROUND), NOISE_OHMS)


def _summed_sizes(peers: Sequence[Realisation]) -> Realisation:
    groups = zip(*(each.modes for each in peers))
    modes = [same[0]._replace(left=sum(abs(each.left) for each in same)) for same in groups]
    return replace(peers[0], modes=modes, e=np.sum([abs(each.e) for each in peers if each.e is not None], axis=0))


def _scale_core(model: Response, core: Realisation) -> tuple[Realisation, float]:
    """The dimensionless equations that the core holds, and the resistance r that makes them so."""
    if model.parameter not in ("Y", "Z"):
        return core, 1.0
    low, high = model.band_hz
    size = float(np.median(abs(model(np.geomspace(max(low, 1e-6 * high), high, 9))).max(axis=(1, 2)))) or 1.0
    ports, factors = model.shape[0], np.ones((len(core.d), 1))
    # A tap is a part of an output, but a looped row is not.
    factors[:ports] = factors[max(ports, core.looped) :] = 1 / size
    d = core.d * factors
    d[:ports, :ports] -= np.eye(ports) * (model.parameter == "Z")
    modes = [Mode(pole, left * factors, right) for pole, left, right in core.modes]
    scaled = replace(core, modes=modes, d=d, e=None if core.e is None else core.e * factors)
    return scaled, size if model.parameter == "Z" else 1 / size


def _scale_noise(core: Realisation, model: Response, unit: float) -> Realisation:
    """A resistor gives 4kTR. Waves need kT z0, and the noise of Y and Z 2kT, once the core's scale is undone."""
    gains, wanted = np.ones(core.d.shape[1]), {"Y": 2.0, "Z": 2 * unit**2}.get(model.parameter, 0.0)
    if model.parameter == "S" and model.z0 is not None:
        wanted = float(model.z0.mean())
    gains[model.shape[1] : len(gains) - core.looped] = np.sqrt(wanted / (4 * NOISE_OHMS))
    return replace(core, modes=[Mode(pole, left, right * gains) for pole, left, right in core.modes], d=core.d * gains)


def _node(node: str, conductance: float = 1.0, capacitance: float = 0.0, reach: float = 1.0) -> Iterator[Element]:
    """`reach` is the largest gain from a current into the node to an output, which the leak's noise has too."""
    leak = float(f"{LEAK_OHMS * max(reach, 1.0) ** 2:.0e}")
    yield Element("R", node, (node, GROUND), leak)
    yield Element("G", node, (node, GROUND, node, GROUND), float(conductance - 1 / leak))
    if capacitance:
        yield Element("C", node, (node, GROUND), float(capacitance))


def _feed(node: str, control: str, gain: float, reference: str = GROUND) -> Iterator[Element]:
    """A current of gain times the control's voltage, into the node."""
    if gain:
        yield Element("G", f"{node}_{control}", (GROUND, node, control, reference), float(gain))


def _ports(model: Response, ports: list[tuple[str, str]], unit: float) -> Iterator[Element]:
    outputs, inputs = model.shape
    for index in range(outputs):
        yield from _node(f"y{index + 1}")
        if model.parameter == "transfer":
            yield Element("E", f"out{index + 1}", (*ports[inputs + index], f"y{index + 1}", GROUND), 1.0)
    for index, port in enumerate(ports[:inputs]):
        u, y, pin, gain = f"u{index + 1}", f"y{index + 1}", port[0], 1.0
        yield Element("R", pin, port, INPUT_OHMS)
        own = -1 / INPUT_OHMS
        if model.parameter == "S":
            assert model.z0 is not None
            z0 = float(model.z0[index])
            own, gain = own + 1 / z0, float(np.sqrt(model.z0.mean() / z0))
            yield Element("G", f"{pin}_y", (*port, y, GROUND), -2 / (gain * z0))
        elif model.parameter != "transfer":
            yield Element("G", f"{pin}_i", (*port, u if model.parameter == "Z" else y, GROUND), 1 / unit)
        if model.parameter != "transfer":
            yield Element("G", pin, (*port, *port), own)
        yield from _node(u)
        yield from _feed(u, pin, gain, port[1])
        if model.parameter in ("S", "Z"):
            yield from _feed(u, y, -1.0)


def _into_outputs(node: str, gains: Real) -> Iterator[Element]:
    for row, gain in enumerate(gains.tolist()):
        yield from _feed(f"y{row + 1}", node, gain)


def _input_nodes(core: Realisation) -> list[str]:
    counts = ("u", core.d.shape[1] - core.looped), ("y", core.looped)
    return [f"{letter}{index + 1}" for letter, count in counts for index in range(count)]


def _direct_terms(core: Realisation, bounds: Realisation, top: float) -> Iterator[Element]:
    for column, u in enumerate(_input_nodes(core)):
        copy, slope = f"v{column + 1}", f"w{column + 1}"
        yield from _into_outputs(u, core.d[:, column])
        if core.e is not None and bounds.e is not None and bounds.e[:, column].any():
            # A gyrator: one balance makes `copy` equal u, the other makes `slope` its capacitor's current.
            yield from _node(copy, 0.0, 1 / top)
            yield from _feed(copy, slope, 1.0)
            yield from _node(slope, 0.0)
            yield from _feed(slope, u, 1.0)
            yield from _feed(slope, copy, -1.0)
            yield from _into_outputs(slope, core.e[:, column] * top)


def _taps(core: Realisation) -> Iterator[Element]:
    for number, (row, delay) in enumerate(core.taps, len(core.d) - len(core.taps) + 1):
        yield Element("T", f"y{number}", (f"y{number}", GROUND, f"z{number}", GROUND), delay)
        yield from _node(f"z{number}")
        yield from _feed(f"y{row + 1}", f"z{number}", 1.0)


def _states(core: Realisation, bounds: Realisation, top: float) -> Iterator[Element]:
    """Each equation is divided by |p|, and each state scaled to peak at about the size of the input."""
    count, sources = 0, _input_nodes(core)
    for mode, bound in zip(core.modes, bounds.modes):
        (pole, left, right), largest = mode, abs(bound.left).max(axis=0)
        speed = abs(pole) or top
        damping, turning = -pole.real / speed, pole.imag / speed
        for out, into, most in zip(left.T, right, largest):
            count += 1
            scale = (abs(pole.real) or speed) / np.linalg.norm(into)
            into, out, most = into * scale / speed, out / scale, float(most / scale) * (2 if turning else 1)
            # Once one state of a pair is eliminated, the other's diagonal is about 1/damping.
            # The imaginary part goes first, since at full rank no input drives it.
            strong = max(1.0, PIVOT_SHARE * most)
            weak = max(1.0, PIVOT_SHARE * max(most, strong * turning) / max(abs(damping), LEAST_DAMPING))
            real, imaginary = f"x{count}", f"x{count}i"
            parts = [(real, weak, into.real, out.real)]
            if turning:
                parts = [(real, strong, into.real, 2 * out.real), (imaginary, weak, into.imag, -2 * out.imag)]
                yield from _feed(real, imaginary, -strong * turning)
                yield from _feed(imaginary, real, weak * turning)
            for node, times, drives, gains in parts:
                yield from _node(node, times * damping, times / speed, most / (times * (abs(damping) or 1.0)))
                for column in np.flatnonzero(drives):
                    yield from _feed(node, sources[column], times * drives[column])
                yield from _into_outputs(node, gains)


def _one_input_each(mode: Mode) -> Mode:
    """At full rank each state can take one input alone, which halves the elements."""
    pole, left, right = mode
    return Mode(pole, left @ right, np.eye(len(right))) if right.shape[0] == right.shape[1] else mode


def _sparsest(mode: Mode) -> Mode:
    """The form with the fewest couplings. At any rank, each state can take one chosen input that no other state takes.

    A residue with many zeros may do better with a state for each input, though that is more than its rank.
    """
    pole, left, right = mode
    rank, residue = len(right), _without_rounding(left @ right)
    if not rank:
        return mode
    used = np.flatnonzero(residue.any(axis=0))
    forms = [Mode(pole, residue[:, used], np.eye(right.shape[1])[used])]
    if rank < len(used):
        chosen = independent_columns(right)
        mixes = _without_rounding(np.linalg.solve(right[:, chosen], right))
        mixes[:, chosen] = np.eye(rank)
        forms.insert(0, Mode(pole, residue[:, chosen], mixes))
    return min(forms, key=lambda each: np.count_nonzero(each.left) + np.count_nonzero(each.right) + 3 * len(each.right))


def _without_rounding(product: Complex) -> Complex:
    """Zeros that a factorisation has blurred are zeros again."""
    return np.where(abs(product) > PRODUCT_ROUNDING * np.linalg.norm(product), product, 0)
