"""Using and changing a model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vfcli import option_table as table
from vfcli.api.arguments import (
    AnyModel,
    Frequency,
    Loads,
    PairList,
    Quantity,
    Subject,
    as_model,
    as_response,
    as_samples,
    as_saved,
    is_data,
    opened,
)
from vfcli.api.public import public
from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.errors import UsageError
from vfcli.formats.files import select_with_loads
from vfcli.formats.models.discrete import discrete_arrays
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.families.take import Point, take_member, time_step_of
from vfcli.kinds.repair import change_model_modes, change_parameter, make_passive, truncate_states
from vfcli.models import transient
from vfcli.models.family import Family
from vfcli.models.handover import as_hertz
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
from vfcli.workflows.simulation import simulate_subject


@public(table.SELECT, table.TERMINATE, table.PATHS)
def evaluate(
    model: AnyModel,
    f: ArrayLike | Frequency,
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
    """A model's frequency response.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.
    f
        Ascending frequencies in Hz, or a `skrf.Frequency`.

    Returns
    -------
    Samples
        To convert, check or save.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> vfcli.evaluate(model, [1e9, 2e9], param="z").parameter
    'Z'
    """
    selection = options_from(Selection, locals())
    if not np.isfinite(hertz := np.atleast_1d(as_hertz(f))).all():
        raise UsageError("`f` holds NaN or infinity")
    with np.errstate(all="ignore"):
        return select_with_loads(sample_model(as_response(model), hertz), selection)


@public(table.MEMBER)
def member(family: Family | FamilyResult, at: Point, *, extrapolate: bool = False) -> Model:
    """A family's model at one point.

    Parameters
    ----------
    family
        A family, or the result of its fit.
    at
        The point, such as `{"c_pf": 2.7}`.

    Returns
    -------
    Model
        It is stable, and passive if the data was.

    Examples
    --------
    >>> vfcli.member(vfcli.fit_family("notch/family.csv"), {"c_pf": 2.7}).stable
    True
    """
    with manage_threads():
        return take_member(
            family if isinstance(family, Family) else family.family, parse_point(at), extrapolate=extrapolate
        )


@public(table.STIMULUS, table.PATHS)
def simulate(
    model: Subject,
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
    """The response in time of a model or of data.

    Parameters
    ----------
    model
        A model, the result of a fit, data, or a file of either.
    stimulus
        "step", "impulse", "tdr" or a `Waveform`. Leave it out with `pulse` or `eye`.
    settled
        Start a waveform from the steady state of its first value, not from rest.

    Returns
    -------
    Transient
        `t`, `values` by time and signal, their `names`, and with `eye` its `height` and `width`.

    Examples
    --------
    >>> response = vfcli.simulate("board.s4p", eye="5GBd", pairs="1,2:3,4")
    >>> 0 < response.eye.height < 1
    True
    """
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
    subject = as_samples(model) if is_data(model := opened(model)) else as_model(model)
    with manage_threads(), np.errstate(over="ignore", invalid="ignore"):
        return simulate_subject(subject, kind, asked, parse_pairs("pairs", pairs), parse_paths(paths))


@public(table.NETLIST)
def max_step(model: AnyModel | Family | FamilyResult, *, rise: Quantity | None = None) -> float:
    """The largest trapezoidal time step at which the response to a ramp is within 1%.

    Parameters
    ----------
    model
        A model or a family, the result of a fit, or a model file.

    Returns
    -------
    float
        In seconds.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> vfcli.max_step(model, rise="1ns") > vfcli.max_step(model, rise="50ps")
    True
    """
    subject = as_saved(model)
    with manage_threads():
        return time_step_of(subject if isinstance(subject, Family) else as_model(subject), parse_rise(rise)).step


@public(table.WRITE)
def discretise(
    model: AnyModel, sample_rate: Quantity, *, method: str = "zoh", dense: bool = False
) -> tuple[dict[str, Real], list[str]]:
    """A model as a state space in discrete time.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.
    sample_rate
        In Hz, or as "48kHz".
    method
        "zoh" or "bilinear".

    Returns
    -------
    arrays : dict
        `A`, `B`, `C`, `D`, `dt` and, for one response, `sos`.
    warnings : list of str
        Such as of poles above half the sample rate.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> arrays, warnings = vfcli.discretise(model, "100GHz")
    >>> arrays["D"].shape
    (4, 4)
    """
    rate = parse_frequency(sample_rate)
    require_positive("sample-rate", rate)
    require_choice("method", method, ("zoh", "bilinear"))
    with manage_threads():
        return discrete_arrays(as_response(model), rate, method, dense=dense)


@public()
def check_passivity(model: AnyModel) -> Passivity | None:
    """Decide a model's passivity from DC to infinity. `check` judges data.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.

    Returns
    -------
    Passivity or None
        `passive`, `worst`, `worst_hz`, `bands_hz` and `test`. None for a transfer function.

    Examples
    --------
    >>> vfcli.check_passivity(vfcli.fit("amplifier.s2p")).passive
    False
    """
    with manage_threads():
        return assess_passivity(as_response(model))


@public()
def enforce_passivity(model: AnyModel) -> Model:
    """The passive model with the same poles that is nearest to this one over its band.

    Reciprocity is kept, and the DC value too if the band starts at 0.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.

    Returns
    -------
    Model
        The same object, if it was passive.

    Examples
    --------
    >>> model = vfcli.enforce_passivity(vfcli.fit("board.s4p", passive=False))
    >>> vfcli.check_passivity(model).passive
    True
    """
    with manage_threads():
        return make_passive(as_model(model))


@public(table.MODES)
def change_ports(model: AnyModel, *, mixed_mode: PairList = None) -> Model:
    """The same network with the modes of pairs as its ports, or with none, its single-ended pins.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.

    Returns
    -------
    Model
        With the same poles.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> vfcli.change_ports(model, mixed_mode="1,2:3,4").names
    ('D1,2', 'D3,4', 'C1,2', 'C3,4')
    """
    return change_model_modes(as_model(model), parse_pairs("mixed-mode", mixed_mode))


@public()
def convert_model(model: AnyModel, param: str) -> Model:
    """The same network as other parameters, exactly.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.
    param
        "s", "y" or "z".

    Returns
    -------
    Model
        Each state becomes a pole, so the order may rise.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> vfcli.convert_model(model, "y").parameter
    'Y'
    """
    parameter = options_from(Selection, locals()).param
    require_choice("param", parameter, ("S", "Y", "Z"))
    with manage_threads():
        return change_parameter(as_model(model), parameter or "S")


@public()
def truncate(model: AnyModel, tol: float) -> tuple[Model, float]:
    """Drop a model's weak states. A passive model stays passive.

    Parameters
    ----------
    model
        A model, the result of a fit, or a model file.
    tol
        The most that any entry may change in the band.

    Returns
    -------
    model : Model
        With residues of lower rank.
    change : float
        The largest change in any entry.

    Examples
    --------
    >>> model = vfcli.fit("board.s4p").model
    >>> smaller, change = vfcli.truncate(model, 1e-3)
    >>> change <= 1e-3
    True
    """
    if tol < 0:
        raise UsageError(f"{spell('--tol')} must not be negative, and is {tol}")
    with manage_threads():
        return truncate_states(as_model(model), tol)
