"""Judging a netlist by what a simulator gives for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from vfcli.checks.compare import Subject, convert_like
from vfcli.checks.findings import (
    CheckResult,
    Finding,
    PulseTraces,
    check_subject,
    judge_curve,
    judge_limit,
    judge_readings,
)
from vfcli.checks.gates import Gates
from vfcli.checks.margins import curve_of
from vfcli.checks.pulse import Expected, Pulse, even_grid, expect_response, with_difference
from vfcli.checks.stability import LinearCircuit, judge_stability
from vfcli.data.refinement import MOST_GAPS, PARTS, around_poles, merged, refine, without_holes
from vfcli.data.regridding import on_grid, read_dc
from vfcli.data.samples import Samples
from vfcli.engine.passivity.measure import sample_excess
from vfcli.options import DEFAULT_DIFFERENCE
from vfcli.support.arrays import Complex, Real
from vfcli.support.threads import parallel_map
from vfcli.support.units import count_text, engineering_text, hertz_text

# A simulator's rounding may lift a lossless network's gain this far above 1.
ROUNDING = 1e-6
# Outside the band, the sweep covers this many octaves below and above it. The first above has the most points.
OCTAVES, OCTAVE_POINTS, FIRST_OCTAVE_POINTS = (20, 10), 24, 500
# In volts.
IDLE_OUTPUT = 1e-6
# In S.
MOST_DC_DOUBT = 0.03
# Ports are pulsed in turn, while time steps times lines of the netlist stay under this.
PULSE_WORK, MOST_PULSED = 5e7, 8
# A sweep is refined while frequencies times ports times lines stay under this.
SWEEP_WORK = 1e8


class OperatingPoint(NamedTuple):
    """The response at DC, the largest output with no drive, and the simulator's complaint if it had one."""

    values: Real
    idle: float
    trouble: str | None


class Bench(Protocol):
    """A simulator with the netlist in it. `frame` has its ports and frequencies, and `size` counts its lines."""

    frame: Samples
    size: int

    def describe(self) -> str: ...

    def sweep(self, f: Real) -> Samples:
        """As S, or as a transfer function."""

    def operating_point(self) -> OperatingPoint: ...

    def linear_circuit(self) -> LinearCircuit:
        """Raises NotJudged if it is none."""

    def transient(self, port: int, pulse: Pulse, step: float, span: float) -> tuple[Real, Real]:
        """Times, and what comes out of each port. They end early if the simulator gave up."""


def check_netlist(
    bench: Bench, gates: Gates, against: Subject | None, name: str, status: Callable[[str], None] | None = None
) -> CheckResult:
    """Without a reference, the pulse is held against the netlist's own AC response."""
    tell, f = status or (lambda _: None), bench.frame.f
    tell("Finding the netlist's poles")
    stable, poles = judge_stability(bench.linear_circuit, f[-1] or 1.0)
    tell(f"Sweeping {len(f):,} frequencies")
    swept, even = bench.sweep(f), even_grid(f)
    network, work = swept.parameter != "transfer", bench.size * swept.shape[1]
    data = swept if against is None else convert_like(bench.frame, swept)
    result = check_subject(swept, replace(gates, readings=None), against, name, anything=True)
    tell("Sweeping between those frequencies")
    # Known poles show what lies between samples that are this close.
    implied = len(f) < 2 or (stable.ok is not None and len(f) >= len(even) and work * len(even) > SWEEP_WORK)
    between = swept if len(f) < 2 else bench.sweep(even) if not implied else _interpolated(swept, even)
    rounds = int(SWEEP_WORK / (work * MOST_GAPS * PARTS))
    dense = _refined(bench, [swept] if implied else [swept, between], poles, gates, rounds, name)
    tell("Sweeping outside the band")
    outside = bench.sweep(grid := _outside_grid(f))
    if len(sharp := around_poles(grid, poles[(poles.imag < 2 * np.pi * f[0]) | (poles.imag > 2 * np.pi * f[-1])])):
        outside = merged([outside, bench.sweep(sharp)])
    result = _with_limits_of(without_holes(dense), result, name)
    findings = [each for each in result.findings if each.name != "passive" and (each.required or each.name != "causal")]
    limit = gates.required.get("passive") or 1 + ROUNDING
    if network:
        gains = {"passive": dense, "outside": outside}
        findings[:0] = [_judge_gain(key, own, limit, "passive" in gates.required) for key, own in gains.items()]
    if against is not None and (network or gates.readings):
        findings.append(judge_readings(data, swept, gates, name))
    findings.append(
        _judge_operating_point(
            bench.operating_point(), None if against is None else data, gates, limit, network=network
        )
    )
    tell("Running a pulse")
    whose = "its own AC response" if against is None else "the data's"
    pulse, traces = _judge_pulse(bench, between, data, swept, gates, whose, decided=stable.ok is not None)
    return replace(
        result,
        findings=(*findings, stable, pulse),
        warnings=result.warnings + (f"Stability was {stable.detail}.",) * (stable.ok is None),
        ieee370=None,
        netlist=bench.describe(),
        outside=outside,
        pulse=traces,
    )


def _interpolated(samples: Samples, f: Real) -> Samples:
    return replace(samples, f=f, values=on_grid(samples, f))


def _refined(bench: Bench, sweeps: list[Samples], poles: Complex, gates: Gates, rounds: int, name: str) -> Samples:
    def extremes(samples: Samples) -> list[float]:
        found = _judge_limits(samples, gates, name).findings
        worst = [each.hz for each in found if each.hz]
        if samples.parameter == "S":
            worst.append(samples.f[sample_excess(samples.values, "S")[:, -1].argmax()])
        return worst

    dense = merged(sweeps)
    if len(dense.f) > 1 and len(sharp := around_poles(dense.f, poles)):
        dense = merged([dense, bench.sweep(sharp)])
    return refine(dense, bench.sweep, lambda samples: extremes(without_holes(samples)), rounds, closing=3)


def _judge_limits(samples: Samples, gates: Gates, name: str) -> CheckResult:
    """Those on a value at one frequency. The others need the grid that they were asked on."""
    masks = tuple(each for each in gates.masks if each.kind not in ("tdr", "ild", "delay", "skew"))
    findings = [judge_limit(samples, each, gates, name) for each in gates.limits]
    curves = tuple(curve_of(samples, each, gates.pairs, name) for each in masks)
    return CheckResult((*findings, *map(judge_curve, curves)), None, (), samples, None, gates, curves=curves)


def _with_limits_of(dense: Samples, result: CheckResult, name: str) -> CheckResult:
    again, gates = _judge_limits(dense, result.gates, name), result.gates
    curves = {id(each.mask): each for each in (*result.curves, *again.curves)}
    limits = [*again.findings[: len(gates.limits)], *map(judge_curve, curves.values())]
    first = next((at for at, each in enumerate(result.findings) if limits and each.name == limits[0].name), 0)
    findings = (*result.findings[:first], *limits, *result.findings[first + len(limits) :])
    shown = dense if result.against is None else result.subject
    return replace(result, findings=findings, curves=tuple(curves.values()), subject=shown)


def _outside_grid(f: Real) -> Real:
    """In even steps within each octave, which a simulator sweeps at once."""

    def octave(start: float, points: int) -> Real:
        return np.linspace(start, 2 * start, points + 1)[1:]

    low, high = f[0], f[-1] or 1.0
    below = [octave(low / 2**at, OCTAVE_POINTS) for at in range(OCTAVES[0], 0, -1)] if f[0] else []
    above = [octave(high * 2**at, max(FIRST_OCTAVE_POINTS >> at, OCTAVE_POINTS)) for at in range(OCTAVES[1])]
    grid = np.concatenate([*below, *above])
    return grid[(grid < low) | (grid > high)]


def _judge_gain(name: str, swept: Samples, limit: float, required: bool) -> Finding:
    f, gains = swept.f, 1 + sample_excess(swept.values, "S")[:, -1]
    gain, hz = float(gains.max()), float(f[gains.argmax()])
    where = "in the band" if name == "passive" else f"outside the band, up to {hertz_text(f[-1])}"
    detail = f"largest gain {gain:.7g} at {hertz_text(hz)}, of {len(f):,} frequencies {where}; limit {limit:.7g}"
    return Finding(name, gain <= limit, required, detail, gain, limit, hz)


def _judge_operating_point(
    point: OperatingPoint, data: Samples | None, gates: Gates, most: float, *, network: bool
) -> Finding:
    def finding(ok: bool, detail: str, value: float | None = None, limit: float | None = None) -> Finding:
        return Finding("operating-point", ok, True, detail, value, limit, 0.0)

    gain = float(np.linalg.norm(point.values, 2))
    if point.trouble:
        return finding(False, f"the simulator had trouble finding it: {point.trouble}")
    if point.idle > IDLE_OUTPUT:
        return finding(
            False, f"with no drive, a port gives {engineering_text(point.idle, 'V')}", point.idle, IDLE_OUTPUT
        )
    if network and "passive" in gates.required and gain > most:
        return finding(False, f"the gain at DC is {gain:.7g}; limit {most:.7g}", gain, most)
    if data is None:
        return finding(True, f"found, with a gain of {gain:.6g}")
    size = 1.0 if network else float(abs(data.values[0]).max()) or 1.0
    off, limit = float(abs(point.values - data.values[0]).max()) / size, max(gates.tol, DEFAULT_DIFFERENCE)
    if data.f[0] and (inferred := read_dc(data) if network else None):
        # A resistance at DC may be anything up to that of the first sample.
        doubt = float(abs(inferred.s - inferred.below(data.f[:1] / 2)[0].real).max())
        off, limit = float(abs(point.values - inferred.s).max()), limit + min(doubt, MOST_DC_DOUBT)
        told = f"found; it differs by {off:.1e} from the DC that the data's lowest samples show; limit {limit:.2g}"
        return finding(off <= limit, told, off, limit)
    if data.f[0]:
        return finding(True, f"found; the data, from {hertz_text(data.f[0])}, does not show DC, so it is not judged")
    return finding(off <= limit, f"found; it differs from the data's 0 Hz by {off:.1e}; limit {limit:g}", off, limit)


def _judge_pulse(
    bench: Bench, between: Samples, data: Samples, swept: Samples, gates: Gates, whose: str, *, decided: bool
) -> tuple[Finding, PulseTraces | None]:
    """A transient is no more exact than its time step, so the limit is never under the default.

    If stability is `decided`, a transient that would take long is not run, since the AC response gives the same.
    """
    limit, plans = max(gates.tol, DEFAULT_DIFFERENCE), list[Expected]()
    if len(swept.f) > 1:
        pulse, difference = Pulse.within(*swept.band_hz), data.values - swept.values[-len(data.f) :]
        responses, work = with_difference(between.f, between.values, data.f, difference), 0.0
        for port in range(min(swept.shape[1], MOST_PULSED)):
            plan = expect_response(pulse, between.f, responses[:, :, port], unit_height=swept.parameter == "S")
            if plan is None or ((work := work + bench.size * plan.t[-1] / plan.step) > PULSE_WORK and plans):
                break
            plans.append(plan)
    if not plans:
        return Finding("pulse", None, False, "not run: a pulse within so narrow a band takes too many steps"), None

    simulated = not decided or bench.size * plans[0].t[-1] / plans[0].step < PULSE_WORK

    def run(port: int) -> PulseTraces:
        plan, names = plans[port], tuple(swept.entry_name(row, port) for row in range(swept.shape[0]))
        if not simulated:
            own = (
                expect_response(pulse, between.f, between.values[:, :, port], unit_height=swept.parameter == "S")
                or plan
            )
            values = np.column_stack([np.interp(plan.t, own.t, each) for each in own.values.T])
            return PulseTraces(plan.t, plan.values, values, names, plan.height)
        t, waves = bench.transient(port, pulse, plan.step, float(plan.t[-1]))
        found = np.full(plan.values.shape, np.inf)
        if len(t):
            found = np.column_stack([np.interp(plan.t * (1 - 1e-12), t, wave, right=np.inf) for wave in waves.T])
        return PulseTraces(plan.t, plan.values, np.where(np.isfinite(found), found, np.inf), names, plan.height)

    worst = max(parallel_map(run, range(len(plans))), key=lambda each: each.errors.max())
    at, row = np.unravel_index(worst.errors.argmax(), worst.errors.shape)
    error, when = float(worst.errors[at, row]), engineering_text(worst.t[at], "s", 3)
    driven = f"{len(plans)} of {count_text(swept.shape[1], 'port')}" if len(plans) < swept.shape[1] else "each port"
    size = f"{error:.2%} of its height" if error < 10 else f"{error:.1e} times its height, so it is unstable,"
    detail = f"{worst.names[row]} differs from {whose} by {size} at {when}; limit {100 * limit:.3g}%"
    if not np.isfinite(error):
        detail = f"the simulator gave up at {when}"
    width = engineering_text(2.355 * pulse.width, "s", 3)
    detail += f". A pulse of {width} drove {driven}" + ", by the AC response, as a transient is slow" * (not simulated)
    return Finding("pulse", error <= limit, True, detail, error, limit), worst
