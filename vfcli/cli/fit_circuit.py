"""vfit fit-circuit"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vfcli
from vfcli import option_table as table
from vfcli.cli import shared, terminal
from vfcli.cli.ending import end_with
from vfcli.cli.fit import Plot
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.formats.netlists.names import stem_of
from vfcli.formats.output import all_or_none, require_outputs
from vfcli.formats.registry import PICTURE_SUFFIXES, is_netlist_name, model_format, require_suffix
from vfcli.options import (
    CircuitOptions,
    ReadOptions,
    Selection,
    options_from,
    parse_uses,
)

if TYPE_CHECKING:
    from vfcli.kinds.circuits.result import CircuitResult

NETLIST = [each for each in table.NETLIST if each.name != "rise"]


@guided(
    "--output --circuit --tol --topology --max-elements --plot --json",
    {
        "An inductor as a circuit, with its schematic": "vfit fit-circuit inductor.s2p -o coil.cir --plot coil.png",
        "The values of a circuit that you name": "vfit fit-circuit crystal.s2p --circuit 'Rm+Lm+Cm|C0'",
        "Fewer elements, for a looser fit": "vfit fit-circuit inductor.s2p --topology pi --tol 5%",
    },
)
@shared.add_options(table.CIRCUIT, table.SELECT, table.READ, NETLIST, table.REQUIRE, table.JSON_OUTPUT, table.QUIET)
def fit_circuit(
    file: Annotated[str, typer.Argument(metavar="FILE", help="S, Y or Z data, or an impedance.")],
    output: Annotated[
        list[str] | None,
        option("--output -o", "PATH", "Write the circuit (.cir, .scs), or the model that equals it (.json, .npz, "
               ".va); repeatable. Default: STEM.vfit.cir.", panel="Output"),
    ] = None,
    plot: Plot = None,
    **options: Any,
) -> int:  # fmt: skip
    """Fit the values of a circuit that you name, or find one of positive R, L and C.

    It is passive and has the right thermal noise by construction, and runs in any simulator.
    """
    paths, fitting = output or [f"{stem_of(file)}.vfit.cir"], options_from(CircuitOptions, options)
    for path in paths:
        model_format(path)
    writing, required = shared.netlist_options(paths, options), parse_uses(options["require"])
    if plot:
        require_suffix(plot, "--plot", PICTURE_SUFFIXES)
    require_outputs([*paths, plot], [file, options["circuit"]])
    from vfcli.formats.files import read_samples
    from vfcli.formats.models.saving import save_subject
    from vfcli.formats.netlists.templates import read_template, shipped
    from vfcli.formats.source import Source
    from vfcli.reporting import circuit_summary
    from vfcli.support.threads import manage_threads
    from vfcli.workflows.circuits import fit_circuit_to

    with manage_threads(), all_or_none():
        named = None if options["circuit"] is None else read_template(options["circuit"], options["subckt"])
        source = Source(file, encoding=options["encoding"])
        samples = read_samples(source, options_from(ReadOptions, options), options_from(Selection, options))
        result = fit_circuit_to(samples, fitting, named, shipped)
        told = (each for path in paths for each in save_subject(result, path, writing))
        warnings = [*result.warnings, *dict.fromkeys(told)]
        if plot:
            vfcli.save_plot(result, plot, title=stem_of(file))
    netlist = any(map(is_netlist_name, paths))
    record = {
        "file": file,
        **_record(result, netlist),
        "warnings": warnings,
        "outputs": paths + ([plot] if plot else []),
    }
    code = end_with(
        record,
        circuit_summary.circuit_rows(result, netlist=netlist),
        required,
        json=options["json"],
        quiet=options["quiet"],
    )
    if not (options["json"] or options["quiet"]):
        terminal.show(terminal.table(circuit_summary.ELEMENT_HEADS, circuit_summary.element_rows(result), "llrrw"))
    return code


def _record(result: "CircuitResult", netlist: bool) -> dict[str, Any]:
    from vfcli.verdict.scorecard import for_netlist, scorecard_keys

    return {
        "ok": result.ok,
        **scorecard_keys(result.ok, for_netlist(result.scorecard, netlist)),
        "dc_basis": result.dc_basis,
        "topology": result.topology,
        "circuit": result.circuit,
        "derived": dict(result.derived),
        "order": result.model.order,
        "elements": [asdict(each) for each in result.elements],
        "impedance_error": result.impedance_error,
        "resistance_error": result.resistance_error,
        "error": asdict(result.error),
        "passive": bool((verdict := vfcli.check_passivity(result.model)) and verdict.passive),
        "readings": [asdict(each) for each in result.readings],
        "seconds": result.seconds,
    }
