"""Pictures and reports."""

from typing import Any

from vfcli.api.arguments import Names, PairList, Quantity, as_response, as_samples, as_subject
from vfcli.checks.findings import CheckResult
from vfcli.errors import UsageError
from vfcli.formats.netlists.bench import NgspiceBench
from vfcli.formats.netlists.subcircuit import Subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.registry import PICTURE_SUFFIXES, require_suffix
from vfcli.formats.spec_file import drawn_spec
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.result import FamilyResult
from vfcli.models import transient
from vfcli.models.digital import DigitalFilter
from vfcli.models.line import LineModel
from vfcli.models.rational import Model
from vfcli.options import (
    PlotOptions,
    Selection,
    Stimulus,
    changed_options,
    options_from,
)
from vfcli.support.threads import manage_threads
from vfcli.verdict.result import FitResult, FittedSamples


def save_plot(
    result: Any,
    path: PathLike,
    *,
    title: str = "",
    against: Any = None,
    view: Names = None,
    entries: Names = None,
    pairs: PairList = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    spec: PathLike | None = None,
    paths: PairList = None,
    rise: Quantity | None = None,
    span: Quantity | None = None,
    pulse: Quantity | None = None,
    eye: Quantity | None = None,
    pam4: bool = False,
    crosstalk: bool = False,
) -> None:
    """Draw as `.png`, `.svg` or `.pdf`: a fit, a family's fit, a time response, data, a model or a netlist.

    `against` is other data or another model. For a model alone, `fmin` and `fmax` may lie outside its band.
    """
    # Matplotlib takes longer to load than most fits take.
    from vfcli.reporting import plots
    from vfcli.reporting.pictures.drawing import write_figure

    stimulus = options_from(Stimulus, locals())
    options, band = options_from(PlotOptions, locals() | {"stimulus": stimulus}), Selection(fmin=fmin, fmax=fmax)  # type: ignore[arg-type]
    require_suffix(str(path), "a picture", PICTURE_SUFFIXES)
    as_it_is = against is None and not changed_options(band)
    with manage_threads():
        if spec is not None:
            merged, masks = drawn_spec(
                {"pairs": pairs, "entries": entries, "view": view, "fmin": fmin, "fmax": fmax}, spec
            )
            if isinstance(result, Subcircuit):
                result = (bench := NgspiceBench(result, against and _as_drawn(against), band)).sweep(bench.frame.f)
            subject = as_subject(result, options_from(Selection, merged))
            figure = plots.spec_figure(subject, masks, options_from(PlotOptions, merged), "the subject", title)
        elif isinstance(result, FamilyResult | transient.Transient):
            if changed_options(options) or not as_it_is:
                raise UsageError("the picture of a family or a time response takes only a title")
            figure = plots.other_figure(result, title)
        elif isinstance(result, CircuitResult) and as_it_is and not changed_options(options):
            figure = plots.other_figure(result, title)
        elif isinstance(result, FitResult) and as_it_is:
            figure = plots.fit_figure(result, options, title)
        else:
            if against is None and isinstance(result, FitResult) and isinstance(result.fitted, FittedSamples):
                against = result.fitted.samples
            against = None if against is None else _as_drawn(against)
            if isinstance(result, Subcircuit):
                result = (bench := NgspiceBench(result, against, band)).sweep(bench.frame.f)
            figure = plots.subject_figure(_as_drawn(result), against, ("subject", "reference"), band, options, title)
        write_figure(figure, path)


def _as_drawn(subject: Any) -> Any:
    found = as_response(subject)
    return found if isinstance(found, Model | DigitalFilter | LineModel) else as_samples(subject)


def save_report(result: FitResult | CheckResult, path: PathLike, *, title: str = "vfit", command: str = "") -> None:
    """Write one self-contained HTML page on a fit or a check."""
    from vfcli.reporting.html import write_report
    from vfcli.reporting.sections import check_section, fit_section

    if not isinstance(result, FitResult | CheckResult):
        raise UsageError("a report is made from the result of a fit or a check")
    with manage_threads():
        if isinstance(result, FitResult):
            write_report([fit_section(result, title, PlotOptions())], path, command)
        else:
            write_report([check_section(result, title)], path, command)
