"""What the library's functions accept, and the one form that each is brought to."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import ArgumentError, InputError, UsageError
from vfcli.formats.files import read_samples, read_subject, select_with_loads, terminate_model
from vfcli.formats.netlists.subcircuit import Subcircuit, read_subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.registry import is_netlist_name
from vfcli.formats.source import Source
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.lines.fit import LineResult
from vfcli.models.digital import DigitalFilter
from vfcli.models.family import Family
from vfcli.models.line import LineModel
from vfcli.models.rational import Model
from vfcli.options import (
    NetlistOptions,
    ReadOptions,
    Selection,
)
from vfcli.verdict.result import FitResult

Quantity = float | str
"""A number in plain units, or text with a unit, such as "2.4GHz" or "-60dB"."""
Loads = str | Sequence[str] | Mapping[int, str] | None
PairList = str | Sequence[tuple[int, int]] | None
Names = str | Sequence[str | int] | None


@runtime_checkable
class Network(Protocol):
    """A `skrf.Network`, without the time that it takes to import one."""

    f: Any
    s: Any
    z0: Any


@runtime_checkable
class Frequency(Protocol):
    f: Any


Data = Samples | Network | PathLike
AnyModel = Model | FitResult | LineModel | LineResult | CircuitResult | DigitalFilter | PathLike
Subject = Data | AnyModel


def opened(subject: Any) -> Any:
    """What the file holds, if this is a path."""
    if not isinstance(subject, str | os.PathLike):
        return subject
    if is_netlist_name(os.fspath(subject)):
        return read_subcircuit(Source(subject), NetlistOptions(), {})
    return read_subject(Source(subject), ReadOptions(), Selection())


def as_saved(subject: Any) -> Any:
    if isinstance(subject := opened(subject), Family | FamilyResult):
        return subject if isinstance(subject, Family) else subject.family
    return as_response(subject)


def as_response(model: Any) -> Any:
    if isinstance(model := opened(model), Family | FamilyResult):
        raise UsageError("this needs one model, and a family is many; `vfcli.member` gives the one at a point")
    if is_data(model) or isinstance(model, Subcircuit):
        raise ArgumentError("`model` must be a model, not data or a netlist; `vfcli.fit` makes one of data")
    return model.model if isinstance(model, FitResult | LineResult | CircuitResult) else model


def as_model(model: Any) -> Model:
    if isinstance(found := as_response(model), DigitalFilter):
        raise UsageError("this needs a model in continuous time; a digital filter can be evaluated, drawn and saved")
    return found


def is_data(subject: Any) -> bool:
    return isinstance(subject, Samples | Network)


def as_samples(data: Any) -> Samples:
    if isinstance(data, Samples):
        return data
    if isinstance(data, str | os.PathLike):
        return read_samples(Source(data), ReadOptions(), Selection())
    if not is_data(data):
        raise ArgumentError(f"expected vfcli.Samples, a skrf.Network or a path, not {type(data).__name__}")
    name = str(getattr(data, "name", None) or "network")
    if not len(data.f):
        raise InputError(f"{name}: the network is empty")
    if (data.z0 == data.z0[0].real).all():
        return Samples(data.f, data.s, "S", data.z0[0].real, source=name)
    real = data.copy()
    real.renormalize(DEFAULT_Z0)
    warning = f"The references were complex or varied with frequency; renormalised to {DEFAULT_Z0:g} ohm."
    return Samples(real.f, real.s, "S", source=name, warnings=(warning,))


def as_subject(subject: Any, band: Selection) -> Samples | Model:
    if isinstance(
        subject := opened(subject),
        Model | FitResult | LineModel | LineResult | CircuitResult | DigitalFilter | Family | FamilyResult,
    ):
        return terminate_model(as_model(subject), band, "the model") if band.terminate else as_model(subject)
    return select_with_loads(as_samples(subject), band)
