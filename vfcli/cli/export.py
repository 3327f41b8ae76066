"""vfit export"""

from typing import Annotated, Any

import vfcli
from vfcli import option_table as table
from vfcli.cli import shared, terminal
from vfcli.cli.convert import ModelFile
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.errors import UsageError
from vfcli.formats.output import all_or_none, open_output, require_outputs
from vfcli.formats.registry import model_format, require_suffix
from vfcli.options import Selection, options_from, require_positive
from vfcli.reporting.labels import label_first
from vfcli.support.units import count_text, parse_level


@guided(
    "--output --param --passive --truncate --sample-rate --method",
    {
        "A SPICE subcircuit and a state space": "vfit export board.json -o board.cir -o board.npz",
        "A smaller netlist, with no entry changed by over 1e-3": "vfit export board.json --truncate 1e-3 -o small.cir",
        "The admittance, for a power-system tool": "vfit export board.json --param y -o board_y.json",
    },
)
@shared.add_options(table.MEMBER, table.MODES, table.WRITE, table.JSON_OUTPUT, table.QUIET)
def export(
    model: ModelFile,
    output: Annotated[
        list[str],
        option("--output -o", "PATH", "Write .json, .npz, .vfm, .mat or a netlist here; repeatable.", panel="Output"),
    ],
    param: Annotated[str | None, option("--param", "s|y|z", "Convert the model to these parameters, exactly.")] = None,
    passive: Annotated[bool, option("--passive", None, "Make the model passive first, changing it least.")] = False,
    truncate: Annotated[
        str | None, option("--truncate", "X", "Drop weak states, changing no entry by more than X in the band.")
    ] = None,
    sample_rate: Annotated[
        str | None, option("--sample-rate", "FS", "Write a discrete-time state space at this rate, as .npz.")
    ] = None,
    method: Annotated[str | None, option("--method", "zoh|bilinear", "How to discretise. Default: zoh.")] = None,
    **options: Any,
) -> int:
    """Write a saved model in another format, or in discrete time."""
    tolerance = None if truncate is None else parse_level(truncate)
    require_positive("truncate", tolerance)
    if method and not sample_rate:
        raise UsageError("--method needs --sample-rate")
    for path in output:
        require_suffix(path, "--sample-rate", (".npz",)) if sample_rate else model_format(path)
    writing = shared.netlist_options(output, options)
    require_outputs(output, [model])
    modes = options_from(
        Selection, {"param": param, **{key: options.pop(key) for key in ("single_ended", "mixed_mode")}}
    )
    from vfcli.formats.models.reader import read_saved
    from vfcli.formats.models.saving import save_subject, with_time_step
    from vfcli.formats.source import Source
    from vfcli.kinds.families.take import member_if_family
    from vfcli.models.family import Family
    from vfcli.reporting.summary import step_rows
    from vfcli.support.threads import manage_threads

    saved, member, warnings = read_saved(Source(model)), shared.pop_member(options), []
    changed = param or passive or tolerance or sample_rate or modes.single_ended or modes.mixed_mode
    if isinstance(saved, Family) and not (member["at"] or changed):
        rows = [("Parameters", ", ".join(saved.ranges))]
    else:
        loaded = member_if_family(saved, member["at"], model, extrapolate=member["extrapolate"])
        saved, rows = _changed(loaded, modes, passive, tolerance)
    with manage_threads(), all_or_none():
        writing = with_time_step(saved, output, writing, always=options["json"] and not sample_rate)
        for path in output:
            if sample_rate and not isinstance(saved, Family):
                warnings += _discrete(saved, path, sample_rate, method or "zoh", writing.dense)
            else:
                warnings += save_subject(saved, path, writing)
    warnings = list(dict.fromkeys(warnings))
    if options["json"]:
        told = {"order": saved.order, "max_step_s": writing.step and writing.step.step}
        terminal.emit({"file": model, "ok": True, **told, "outputs": output, "warnings": warnings})
    elif not options["quiet"]:
        terminal.warn(warnings)
        terminal.facts(model, rows + step_rows(writing.step) + label_first("Wrote", output))
    return 0


def _changed(
    loaded: "vfcli.Model", modes: Selection, passive: bool, tolerance: float | None
) -> tuple["vfcli.Model", list[tuple[str, str]]]:
    """The model as it is to be written, and what was done to it."""
    rows = []
    if modes.single_ended or modes.mixed_mode:
        loaded = vfcli.change_ports(loaded, mixed_mode=modes.mixed_mode)
        rows.append(("Ports", "; ".join(loaded.names) if modes.mixed_mode else "single-ended"))
    if passive:
        loaded, change = _passive(loaded)
        rows.append(("Enforced", f"no entry changes by more than {change:.2e} in the band"))
    if tolerance:
        before = _states(loaded)
        loaded, change = vfcli.truncate(loaded, tolerance)
        rows.append(("Truncated", f"from {before} to {_states(loaded)}; largest change in the band {change:.2e}"))
    if modes.param and modes.param != loaded.parameter:
        before, loaded = f"{loaded.parameter} of order {loaded.order}", vfcli.convert_model(loaded, modes.param)
        rows.append(("Converted", f"from {before} to {loaded.parameter} of order {loaded.order}"))
    if rows and (verdict := vfcli.check_passivity(loaded)):
        rows.append(("Passive", "yes" if verdict.passive else "NO"))
    return loaded, rows


def _passive(model: "vfcli.Model") -> tuple["vfcli.Model", float]:
    from vfcli.models.protocol import sample_band

    passive, before = vfcli.enforce_passivity(model), sample_band(model)
    return passive, float(abs(passive(before.f) - before.values).max())


def _states(model: "vfcli.Model") -> str:
    delays = f" and {count_text(len(model.delays), 'delay')}" if len(model.delays) else ""
    return count_text(model.realise().state_count, "state") + delays


def _discrete(model: "vfcli.Model", path: str, rate: str, method: str, dense: bool) -> list[str]:
    from vfcli.formats.models.archive import write_arrays

    arrays, warnings = vfcli.discretise(model, rate, method=method, dense=dense)
    with open_output(path) as stream:
        write_arrays(arrays, stream)
    return warnings
