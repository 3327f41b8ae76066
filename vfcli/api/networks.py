"""Joining and checking networks, whether data or models."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vfcli.api.arguments import (
    Loads,
    Names,
    PairList,
    Quantity,
    as_subject,
)
from vfcli.checks.findings import CheckResult, check_subject
from vfcli.checks.gates import Gates
from vfcli.checks.simulated import check_netlist
from vfcli.data.metrics import Metric
from vfcli.data.samples import Samples
from vfcli.formats.files import read_subject
from vfcli.formats.joining import Joining, join_networks
from vfcli.formats.netlists.bench import NgspiceBench
from vfcli.formats.netlists.subcircuit import Subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.formats.spec_file import with_spec
from vfcli.options import (
    ReadOptions,
    Selection,
    options_from,
)
from vfcli.support.threads import manage_threads


def convert(
    data: Any,
    *,
    cascade: Any = None,
    deembed: Any = None,
    deembed_2x: Any = None,
    open: Any = None,
    short: Any = None,
    merge: Any = None,
    complete: Literal["symmetric"] | None = None,
    shift: Quantity | Sequence[Quantity] | None = None,
    conjugate: bool = False,
    terminate: Loads = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    paths: PairList = None,
    correct_impedance: bool = False,
    resample: str | ArrayLike | None = None,
) -> Samples:
    """Merge, de-embed, cascade and terminate. Each network is a path, samples, a `skrf.Network` or a model.

    `cascade` and `merge` take one or a list. `deembed` is the left fixture, or (left, right) with None for neither.
    """
    joining, selection = Joining.of(locals()), options_from(Selection, locals())
    with manage_threads():
        return join_networks(data, joining, selection, lambda own: as_subject(own, Selection()))


def check(
    subject: Any,
    *,
    against: Any = None,
    require: Names = None,
    max_gain: Quantity | None = None,
    max_asymmetry: Quantity | None = None,
    max_noncausal: Quantity | None = None,
    limit: Names = None,
    pairs: PairList = None,
    tol: Quantity | None = None,
    metric: Metric | Literal["db"] = "worst",
    readings: Quantity | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    floor: Quantity | None = None,
    entries: Names = None,
    terminate: Loads = None,
    spec: PathLike | None = None,
) -> CheckResult:
    """Pass or fail samples, a `skrf.Network`, a model or a netlist. `fmin` and `fmax` narrow the band.

    `spec` is the path of a specification, whose options count where none is given here.
    """
    options, masks = with_spec(locals() | {"metric": None if metric == "worst" else metric}, spec)
    band, against = options_from(Selection, options), options["against"]
    gates = replace(Gates.of(options, masks), band_hz=(band.fmin or 0.0, np.inf if band.fmax is None else band.fmax))
    if isinstance(against, str | os.PathLike):
        against = read_subject(Source(against), ReadOptions(), Selection())
    against = None if against is None else as_subject(against, band)
    with manage_threads():
        if isinstance(subject, Subcircuit):
            return check_netlist(NgspiceBench(subject, against, band), gates, against, subject.source)
        subject = as_subject(subject, band)
        return check_subject(subject, gates, against, getattr(subject, "source", "the model"))
