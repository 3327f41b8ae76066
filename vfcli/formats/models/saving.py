"""Writing any kind of model, with its passivity worked out anew."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from vfcli.errors import UsageError
from vfcli.formats.files import write_model
from vfcli.formats.models.family import write_family
from vfcli.formats.netlists import writer
from vfcli.formats.netlists.lumped import write_lumped
from vfcli.formats.output import PathLike, open_output
from vfcli.formats.registry import is_netlist_name, model_format, require_family_format
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.assess import scan_range
from vfcli.kinds.families.member import stable_member
from vfcli.kinds.families.result import describe_range
from vfcli.kinds.families.take import time_step_of
from vfcli.models.dc import warn_of_unknown_dc
from vfcli.models.family import Family
from vfcli.options import WriteOptions
from vfcli.support.spelling import spell
from vfcli.verdict.result import with_scorecard, with_verdict, without_verdict


def save_subject(subject: Any, path: PathLike, options: WriteOptions) -> list[str]:
    """A model, a family or a fit's result. Returns any warnings."""
    if isinstance(subject, CircuitResult):
        if is_netlist_name(path) and model_format(path).name != "va":
            with open_output(path) as stream:
                return write_lumped(subject, stream, path, options)
        subject = subject.model
    if isinstance(subject, Family):
        return _save_family(subject, path, options)
    # Only a file that is read again has a use for the verdict.
    if model_format(path).reader:
        return write_model(with_verdict(subject), path, options)
    return write_model(without_verdict(with_scorecard(subject, netlist=is_netlist_name(path))), path, options)


def with_time_step(subject: Any, paths: Iterable[str], options: WriteOptions, *, always: bool) -> WriteOptions:
    """It is worked out once, for all the netlists and the summary."""
    wanted = always or any(map(is_netlist_name, paths))
    return replace(options, step=time_step_of(subject, options.rise)) if wanted else options


def _save_family(family: Family, path: PathLike, options: WriteOptions) -> list[str]:
    """A netlist is refused if any member would need mending."""
    if require_family_format(path).name == "json":
        with open_output(path) as stream:
            write_family(family, stream)
        return []
    if options.noise:
        raise UsageError(f"{path}: {spell('--noise')} needs one model; {spell('--at')} gives a member of the family")
    verdict = scan_range(family)
    if not verdict.passes(family):
        found = describe_range(family, verdict)
        raise UsageError(
            f"{path}: the family is {found}, so it has no parametric netlist; {spell('--at')} gives one member"
        )
    options = replace(options, step=options.step or time_step_of(family, options.rise))
    told = {key: family.record[key] for key in ("verdict", "scorecard", "dc_basis") if key in family.record}
    middle = stable_member(family, np.zeros(len(family.axes))).with_record(told)
    with open_output(path) as stream:
        return writer.write_family(family, middle, stream, path, options) + warn_of_unknown_dc(middle)
