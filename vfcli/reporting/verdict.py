"""The first lines of every summary: whether a model is fit for use, and if not, what to do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from vfcli.options import DEFAULT_TOL
from vfcli.support.spelling import spell, spell_option
from vfcli.support.units import hertz_text

if TYPE_CHECKING:
    from vfcli.engine.objective.readings import Reading
    from vfcli.kinds.circuits.result import CircuitResult
    from vfcli.kinds.families.result import FamilyResult
    from vfcli.kinds.lines.fit import LineResult
    from vfcli.verdict.result import FitResult

Rows = list[tuple[str, str]]
# Each of these stops is named after its option.
_LIMITS = ("max-order", "max-iter", "time-limit")


def _rows(ok: bool, error: str, doubts: Sequence[str], merits: Sequence[str], remedy: str) -> Rows:
    """What is not `ok` is exit 1. `doubts` do not change the exit code."""
    if ok and not doubts:
        return [("Verdict", f"FIT FOR USE: {', '.join([f'error {error}', *merits])}")]
    care = f"USE WITH CARE: {'; '.join([f'error {error}', *doubts])}"
    return [("Verdict", care if ok else f"MISS: the best model found has an error of {error}"), ("To do", remedy)]


def _judge_in_circuit(passive: bool | None, readings: Sequence[Reading]) -> tuple[list[str], list[str]]:
    """Doubts and merits."""
    doubts = ["it is not passive, so a simulation may diverge"] if passive is False else []
    merits = ["passive"] if passive else []
    if missed := [each for each in readings if not each.ok]:
        # A mode's loss is the hardest to picture, so any other miss is told first.
        worst = max(missed, key=lambda each: ("loaded" in each.name, "mode" not in each.name, each.error))
        share = f"{worst.error:,.0%}" if worst.error > 0.1 else f"{worst.error:.1%}"
        others = ", and other readings too" if missed[1:] else ""
        doubts.append(f"{worst.name} misses by {share} at {hertz_text(worst.hz)}{others}")
    elif readings:
        merits.append("and its impedances hold")
    return doubts, merits


def _look_closer() -> str:
    return f"See in its picture ({spell('--plot')}) whether it misses where your circuit works."


def _confirmed_options(result: FitResult) -> list[str]:
    """Those that gave a better fit in a trial on this data. Delays only give a smaller one."""
    return [word for each in result.advice if each.cause != "delays" for word in each.options]


def _remedy(result: FitResult) -> str:
    if words := _confirmed_options(result):
        return f"Fit again with {spell(' '.join(words))}; the warning says what that reached."
    if any(each.cause == "undersampled" for each in result.advice):
        return "Sweep again in finer steps, as the warning says."
    if result.stop == "max-order" and "max_order" not in result.model.record["options"]:
        return "The samples support no more poles. Sweep again in finer steps, or fit a narrower band."
    if result.stop in _LIMITS:
        return f"The search was cut short; see {spell_option(result.stop)}."
    if result.stop == "floor" and not result.ok:
        return "The data's own flaws leave this much error. Improve the data, or accept it."
    if result.passive is False:
        return "Unless the part is active, keep it out of transient simulations."
    return _look_closer()


def fit_verdict(result: FitResult) -> Rows:
    doubts, merits = _judge_in_circuit(result.passive, result.readings)
    if not result.model.stable:
        doubts.insert(0, "it is unstable")
    mendable = bool(_confirmed_options(result))
    if mendable or result.stop not in ("tolerance", "floor", "order"):
        doubts.append("the search stopped short")
    elif result.stop == "order" and result.error.worst > DEFAULT_TOL and "tol" not in result.model.record["options"]:
        doubts.append("the order was given, and a higher one was not tried")
    error = f"{result.error.worst:.1e}" + " (limited by the data)" * (result.stop == "floor" and not mendable)
    if result.failures:
        return [("Verdict", f"MISS: {result.failures[0]}"), ("To do", _remedy(result))]
    return _rows(result.ok, error, doubts, merits, _remedy(result))


def family_verdict(result: FamilyResult) -> Rows:
    doubts, merits = _judge_in_circuit(result.passive if result.exportable else None, result.readings)
    remedy = _look_closer()
    if not result.exportable:
        doubts.insert(0, "it is not stable and passive over its whole range")
        remedy = f"Take one model at a time from it, with {spell('--at')}." if result.ok else remedy
    if result.stop not in ("tolerance", "floor"):
        doubts.append("the search stopped short")
    return _rows(result.ok, f"{result.left_out.worst:.1e} between the files", doubts, merits, remedy)


def circuit_verdict(result: CircuitResult) -> Rows:
    error = f"{max(result.impedance_error, result.resistance_error):.2%}"
    return _rows(result.ok, error, *_judge_in_circuit(True, result.readings), _look_closer())


def line_verdict(result: LineResult) -> Rows:
    error = f"{result.error.peak:.1e} at its peak" + ", and is not passive" * (not result.passive)
    return _rows(result.ok, error, [], ["passive"], "Write its S-parameters, and see whether they serve your circuit.")
