"""The passivity verdict of a model, from DC to infinity.

Passivity at poles so sharp that the spacing of floating-point frequencies is a share of their width.

Near such a pole p, frequency is counted as an offset δ from Im p. Then s − p = jδ − Re p has all its digits, and
the usual sweep can follow the circle that the response draws.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from vfcli.engine.passivity import hamiltonian
from vfcli.engine.passivity.effort import Effort, choose_effort
from vfcli.engine.passivity.measure import GAIN_ROUNDING, SUM_ROUNDING, excess_of
from vfcli.engine.passivity.sweep import Sweep, refine_peaks, sample_near_limit, sample_sweep, sweep_grid
from vfcli.models.digital import DigitalFilter, unwarp
from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import band_text, hertz_text


@dataclass(frozen=True)
class Passivity:
    """worst      the largest singular value (S), or the least eigenvalue of the Hermitian part (Y, Z)
    worst_hz   where that is, which may be infinity
    bands_hz   (from, to) of each violation
    test       what decided
    """

    passive: bool
    worst: float
    worst_hz: float
    bands_hz: tuple[tuple[float, float], ...]
    test: Literal["hamiltonian", "sampling", "stability"]

    def describe(self, parameter: str) -> str:
        measure = "largest gain" if parameter == "S" else "least real part"
        unit = {"Y": " S", "Z": " ohm"}.get(parameter, "")
        digits = 10 if parameter == "S" and abs(self.worst - 1) < 1e-5 else 6
        text = f"{measure} {self.worst:.{digits}g}{unit} at {hertz_text(self.worst_hz)}"
        if bands := self.bands_hz:
            text += "; violated " + ", ".join(band_text(*band) for band in bands[:3])
            text += f" and in {len(bands) - 3} more bands" if len(bands) > 3 else ""
        tests = {"hamiltonian": "Hamiltonian test", "sampling": "adaptive sampling", "stability": "it is unstable"}
        return f"{text} ({tests[self.test]})"

    def as_json(self) -> dict[str, Any]:
        """Strict JSON has no infinity, so that is written as null."""

        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        return {
            "passive": self.passive,
            "worst": finite(self.worst),
            "worst_hz": finite(self.worst_hz),
            "bands_hz": [[finite(low), finite(high)] for low, high in self.bands_hz],
            "test": self.test,
        }


def assess_passivity(model: Response | DigitalFilter) -> Passivity | None:
    """None for a transfer function, where passivity has no meaning."""
    if model.parameter == "transfer":
        return None
    if isinstance(model, DigitalFilter):
        return _assess_filter(model)
    effort = choose_effort(model.shape[0], model.order)
    sweep = sample_sweep(model, sweep_grid(model, effort.grid_step))
    return make_verdict(model, search_between_crossings(model, sweep, effort), effort)


def _assess_filter(model: DigitalFilter) -> Passivity | None:
    """From DC to half the sample rate."""
    if not (verdict := assess_passivity(model.warped)):
        return None
    bands = tuple((low, high) for low, high in unwarp(verdict.bands_hz, model.sample_rate).tolist())
    return replace(verdict, worst_hz=float(unwarp(verdict.worst_hz, model.sample_rate)), bands_hz=bands)


def search_between_crossings(model: Response, sweep: Sweep, effort: Effort, *, exactly: bool = True) -> Sweep:
    """The sweep refined, and where affordable sampled between all crossings, so that it misses no violation."""
    if len(model.delays):
        # Where the ripple matters depends on the residues, which enforcement changes.
        sweep = sweep.extend(model, sweep_grid(model, effort.grid_step))
    if not (exactly and _has_exact_test(model)):
        return refine_peaks(model, sample_near_limit(model, sweep, effort), effort)
    edges = np.concatenate([[0], hamiltonian.crossings(model, float(sweep.allowed.min()))])
    between = np.concatenate([(edges[1:] + edges[:-1]) / 2, 2 * edges[-1:]])
    return refine_peaks(model, sweep.extend(model, between), effort)


def _has_exact_test(model: Response) -> bool:
    return model.stable and hamiltonian.affordable(model) and math.isfinite(excess_at_infinity(model)[0])


def excess_at_infinity(model: Response) -> tuple[float, bool]:
    """The excess there, and whether it is a violation."""
    if model.e is not None and model.e.any():
        slack = SUM_ROUNDING * abs(model.e).max()
        stores_energy = abs(model.e - model.e.T).max() <= slack and np.linalg.eigvalsh(model.e)[0] >= -slack
        if model.parameter == "S" or not stores_energy:
            return math.inf, True
    excess = float(excess_of(model.d, model.parameter)[-1])
    return excess, excess > (GAIN_ROUNDING if model.parameter == "S" else SUM_ROUNDING * np.linalg.norm(model.d))


def is_violated(model: Response, sweep: Sweep) -> bool:
    return bool(sweep.violating.any()) or excess_at_infinity(model)[1]


def make_verdict(model: Response, sweep: Sweep, effort: Effort) -> Passivity:
    far_excess = excess_at_infinity(model)[0]
    at = int(np.argmax(sweep.excess))
    excess, where = float(sweep.excess[at]), float(sweep.f[at])
    if far_excess >= excess - (1e-12 if model.parameter == "S" else 1e-12 * abs(excess)) and at:
        excess, where = max(excess, far_excess), math.inf
    elif far_excess > excess:
        excess, where = far_excess, math.inf
    bands = violating_bands(model, sweep, halvings=effort.halvings)
    for hz, sharp_excess, violates in sweep_sharp_poles(model, effort):
        if sharp_excess > excess:
            excess, where = sharp_excess, hz
        if violates and not any(low <= hz <= high for low, high in bands):
            bands = tuple(sorted([*bands, (hz, hz)]))
    return Passivity(
        passive=model.stable and not bands,
        worst=1 + excess if model.parameter == "S" else 0.0 - excess,
        worst_hz=where,
        bands_hz=bands,
        test="hamiltonian" if _has_exact_test(model) else "sampling" if model.stable else "stability",
    )


def violating_bands(model: Response, sweep: Sweep, *, halvings: int) -> tuple[tuple[float, float], ...]:
    """Each edge lies between two samples, and is narrowed by bisection."""
    bad = sweep.violating
    changes = np.flatnonzero(bad[1:] != bad[:-1])
    low, high = sweep.f[changes], sweep.f[changes + 1]
    for _ in range(halvings if len(changes) else 0):
        middle = (low + high) / 2
        same = sample_sweep(model, middle).violating == bad[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    edges = ([0.0] if bad[0] else []) + ((low + high) / 2).tolist()
    if bad[-1] or excess_at_infinity(model)[1]:
        edges += [math.inf] * (1 if bad[-1] else 2)
    return tuple(zip(edges[::2], edges[1::2]))


# Above this Q, a sweep in plain frequency cannot refine a peak to the rounding that a verdict allows.
SHARP_Q = 1e7
# Offsets, in half-widths, to where a plain sweep can take over.
_OFFSETS = np.sinh(np.linspace(-18, 18, 181))


class _Zoomed:
    """A model whose frequencies are offsets in rad/s from `centre`."""

    def __init__(self, model: Response, centre: float) -> None:
        self._model, self._centre = model, centre
        self.parameter, self.shape, self.d, self.poles = model.parameter, model.shape, model.d, model.poles
        self.delays = np.empty(0)

    def __call__(self, offsets: Real) -> Complex:
        return self._model.near(self._centre, offsets)

    def summed_sizes(self, offsets: Real) -> Real:
        return self._model.summed_sizes((self._centre + offsets) / (2 * np.pi))


def sweep_sharp_poles(model: Response, effort: Effort) -> Iterator[tuple[float, float, bool]]:
    """For each sharp, stable pole: its frequency in Hz, the largest excess near it, and whether that violates."""
    for pole in model.poles[(model.poles.real < 0) & (model.poles.imag > -2 * SHARP_Q * model.poles.real)]:
        zoomed, offsets = cast(Response, _Zoomed(model, pole.imag)), -pole.real * _OFFSETS
        sweep = refine_peaks(zoomed, sample_sweep(zoomed, offsets[abs(offsets) < 1e-6 * pole.imag]), effort)
        yield float(pole.imag / (2 * np.pi)), float(sweep.excess.max()), bool(sweep.violating.any())
