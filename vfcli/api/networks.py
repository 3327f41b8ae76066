"""Joining and checking networks, whether data or models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from vfcli import option_table as table
from vfcli.api.arguments import (
    Loads,
    Names,
    PairList,
    Quantity,
    Subject,
    as_subject,
    opened,
)
from vfcli.api.public import public
from vfcli.checks.findings import CheckResult, check_subject
from vfcli.checks.gates import Gates
from vfcli.checks.simulated import check_netlist
from vfcli.data.metrics import Metric
from vfcli.data.samples import Samples
from vfcli.formats.joining import Joining, join_networks
from vfcli.formats.netlists.bench import NgspiceBench
from vfcli.formats.netlists.subcircuit import Subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.spec_file import with_spec
from vfcli.options import (
    Selection,
    options_from,
)
from vfcli.support.threads import manage_threads


@public(table.SELECT, table.TERMINATE, table.NETWORKS)
def convert(
    data: Subject,
    *,
    cascade: Subject | Sequence[Subject] | None = None,
    deembed: Subject | Sequence[Subject | None] | None = None,
    deembed_2x: Subject | None = None,
    open: Subject | None = None,
    short: Subject | None = None,
    merge: Subject | Sequence[Subject] | None = None,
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
    """Merge, de-embed, cascade and terminate networks.

    Parameters
    ----------
    data
        Like every network here: samples, a `skrf.Network`, a model, or a file of either.
    deembed
        The left fixture, or `(left, right)` with None for neither, each as it stands in the chain.

    Returns
    -------
    Samples
        `steps` lists what was done.

    Examples
    --------
    >>> vfcli.convert("board.s4p", cascade="board.s4p", ports=[1, 3]).shape
    (2, 2)
    """
    joining, selection = Joining.of(locals()), options_from(Selection, locals())
    with manage_threads():
        return join_networks(data, joining, selection, lambda own: as_subject(own, Selection()))


@public(table.SELECT, table.TERMINATE, table.SPEC, table.GATES)
def check(
    subject: Subject | Subcircuit,
    *,
    against: Subject | None = None,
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
    """Pass or fail data, a model or a netlist.

    Parameters
    ----------
    subject
        Samples, a `skrf.Network`, a model, a subcircuit, or a file of any of them.
    against
        Golden data or a model to compare with.

    Returns
    -------
    CheckResult
        `ok`, and the `findings` behind it.

    Examples
    --------
    >>> vfcli.check("board.s4p", limit="S31>=-3dB@1GHz:2GHz")
    <CheckResult passes>
    >>> vfcli.check("amplifier.s2p")
    <CheckResult fails: passive>
    """
    options, masks = with_spec(locals() | {"metric": None if metric == "worst" else metric}, spec)
    band = options_from(Selection, options)
    gates = replace(Gates.of(options, masks), band_hz=(band.fmin or 0.0, np.inf if band.fmax is None else band.fmax))
    golden = None if options["against"] is None else as_subject(options["against"], band)
    with manage_threads():
        if isinstance(found := opened(subject), Subcircuit):
            return check_netlist(NgspiceBench(found, golden, band), gates, golden, found.source)
        found = as_subject(found, band)
        return check_subject(found, gates, golden, getattr(found, "source", "the model"))
