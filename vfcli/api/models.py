"""Using and changing a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vfcli.api.arguments import (
    Loads,
    PairList,
    Quantity,
    as_model,
    as_response,
    as_samples,
    as_saved,
    is_data,
)
from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.errors import UsageError
from vfcli.formats.files import select_with_loads
from vfcli.formats.models.discrete import discrete_arrays
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.families.take import Point, take_member, time_step_of
from vfcli.kinds.lines.fit import LineResult
from vfcli.kinds.repair import change_model_modes, change_parameter, make_passive, truncate_states
from vfcli.models import transient
from vfcli.models.family import Family
from vfcli.models.protocol import sample_model
from vfcli.models.rational import Model
from vfcli.options import (
    Selection,
    Stimulus,
    options_from,
    parse_pairs,
    parse_paths,
    parse_point,
    parse_rise,
    require_choice,
    require_positive,
)
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.threads import manage_threads
from vfcli.support.units import parse_frequency
from vfcli.verdict.result import FitResult
from vfcli.workflows.simulation import simulate_subject


def evaluate(
    model: Model | FitResult | LineResult,
    f: ArrayLike,
    *,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    terminate: Loads = None,
    paths: PairList = None,
) -> Samples:
    """The model's response at frequencies in Hz, as samples that can be converted and saved."""
    selection = options_from(Selection, locals())
    with np.errstate(all="ignore"):
        return select_with_loads(sample_model(as_response(model), np.atleast_1d(np.asarray(f, float))), selection)


def member(family: Family | FamilyResult, at: Point, *, extrapolate: bool = False) -> Model:
    """The model at a point, such as `{"c_pf": 2.7}`. It is stable, and passive if the data was."""
    with manage_threads():
        return take_member(
            family if isinstance(family, Family) else family.family, parse_point(at), extrapolate=extrapolate
        )


def simulate(
    model: Any,
    stimulus: str | Waveform = "step",
    *,
    rise: Quantity | None = None,
    port: int | None = None,
    span: Quantity | None = None,
    dt: Quantity | None = None,
    settled: bool = False,
    pulse: Quantity | None = None,
    eye: Quantity | None = None,
    pam4: bool = False,
    crosstalk: bool = False,
    pairs: PairList = None,
    paths: PairList = None,
) -> transient.Transient:
    """The response of a model or of data to "step", "impulse", "tdr", a `Waveform`, a `pulse` or an `eye`'s pattern."""
    asked = options_from(Stimulus, locals())
    kinds = [each for each in (stimulus, asked.pulse and "pulse", asked.eye and "eye") if each not in (None, "step")]
    if not isinstance(stimulus, Waveform):
        require_choice("stimulus", stimulus, ("step", "impulse", "tdr"))
    if len(kinds) > 1:
        raise UsageError(f"give one stimulus, or {spell('--pulse')}, or {spell('--eye')}")
    kind = kinds[0] if kinds else "step"
    if asked.rise is not None and kind not in ("step", "tdr", "pulse", "eye"):
        raise UsageError(f"{spell('--rise')} applies to a step, a pulse, an eye and a TDR only")
    if (pam4 or crosstalk) and kind != "eye":
        raise UsageError(f"{spell('--pam4')} and {spell('--crosstalk')} need {spell('--eye')}")
    if dt is not None and kind == "eye":
        raise UsageError(f"an eye has its own time step, so it takes no {spell('--dt')}")
    subject = as_samples(model) if is_data(model) else as_model(model)
    with manage_threads(), np.errstate(over="ignore", invalid="ignore"):
        return simulate_subject(subject, kind, asked, parse_pairs("pairs", pairs), parse_paths(paths))


def max_step(model: Model | FitResult | LineResult | Family | FamilyResult, *, rise: Quantity | None = None) -> float:
    """The largest trapezoidal time step, in seconds, at which the response to a ramp of `rise` is within 1%."""
    subject = as_saved(model)
    with manage_threads():
        return time_step_of(subject if isinstance(subject, Family) else as_model(subject), parse_rise(rise)).step


def discretise(
    model: Model | FitResult, sample_rate: Quantity, *, method: str = "zoh", dense: bool = False
) -> tuple[dict[str, Real], list[str]]:
    """Arrays `A`, `B`, `C`, `D`, `dt` and, for one response, `sos`; and any warnings."""
    rate = parse_frequency(sample_rate)
    require_positive("sample-rate", rate)
    require_choice("method", method, ("zoh", "bilinear"))
    with manage_threads():
        return discrete_arrays(as_response(model), rate, method, dense=dense)


def check_passivity(model: Model | FitResult) -> Passivity | None:
    """The verdict from DC to infinity, or None for a transfer function."""
    with manage_threads():
        return assess_passivity(as_response(model))


def enforce_passivity(model: Model | FitResult) -> Model:
    """The passive model with the same poles that is nearest to this one over its band.

    Reciprocity is kept, and the DC value too if the band starts at 0. A passive model is returned as it is.
    """
    with manage_threads():
        return make_passive(as_model(model))


def change_ports(model: Model | FitResult, *, mixed_mode: PairList = None) -> Model:
    """The same network with the modes of these pairs as its ports, or with none, its single-ended pins."""
    return change_model_modes(as_model(model), parse_pairs("mixed-mode", mixed_mode))


def convert_model(model: Model | FitResult, param: str) -> Model:
    """The same network as "s", "y" or "z", exactly. Each state becomes a pole, so the order may rise."""
    parameter = options_from(Selection, locals()).param
    require_choice("param", parameter, ("S", "Y", "Z"))
    with manage_threads():
        return change_parameter(as_model(model), parameter or "S")


def truncate(model: Model | FitResult, tol: float) -> tuple[Model, float]:
    """The model with its residues cut in rank, and the largest change in any entry over the band.

    A passive model stays passive.
    """
    with manage_threads():
        return truncate_states(as_model(model), tol)
