"""Writing a whole family: as JSON, or as a parametric netlist if it needs no mending anywhere."""

import numpy as np

from vfcli.errors import UsageError
from vfcli.fitting.families.member import stable_member
from vfcli.formats.family_file import write_family
from vfcli.formats.family_spice import spice_names, write_subcircuit
from vfcli.formats.output import PathLike, open_output
from vfcli.formats.registry import require_family_format
from vfcli.models.family import Family
from vfcli.options import WriteOptions
from vfcli.passivity.over_range import scan_range
from vfcli.support.spelling import spell
from vfcli.workflows.family_result import describe_range


def save_family(family: Family, path: PathLike, options: WriteOptions) -> list[str]:
    """Returns any warnings."""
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
    with open_output(path) as stream:
        write_subcircuit(family, stable_member(family, np.zeros(len(family.axes)))[0], stream, path, options)
    renamed = [(axis.name, name) for axis, name in zip(family.axes, spice_names(family.axes)) if name != axis.name]
    return [f"In the netlist, {ours} is called {theirs}." for ours, theirs in renamed]
