"""Pictures and reports."""

import os
from typing import TYPE_CHECKING, Any

from vfcli import option_table as table
from vfcli.api.arguments import (
    Names,
    PairList,
    Quantity,
    Subject,
    as_response,
    as_samples,
    as_subject,
    is_data,
    opened,
)
from vfcli.api.public import public
from vfcli.checks.findings import CheckResult
from vfcli.errors import ArgumentError, UsageError
from vfcli.formats.netlists.bench import NgspiceBench
from vfcli.formats.netlists.subcircuit import Subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.registry import PICTURE_SUFFIXES, require_suffix
from vfcli.formats.spec_file import drawn_spec
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.result import FamilyResult
from vfcli.models import transient
from vfcli.options import (
    PlotOptions,
    Selection,
    Stimulus,
    changed_options,
    options_from,
)
from vfcli.support.threads import manage_threads
from vfcli.verdict.result import FitResult, FittedSamples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawn = Subject | Subcircuit | FamilyResult | transient.Transient


@public(table.SELECT, table.VIEWS, table.SPEC, table.PATHS, table.SIGNAL)
def plot(
    result: Drawn,
    *,
    title: str = "",
    against: Subject | None = None,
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
) -> "Figure":
    """Draw a result, data, a model or a netlist. For a model alone, `fmin` and `fmax` may lie outside its band.

    Parameters
    ----------
    result
        The result of a fit or a simulation, data, a model, a subcircuit, or a file of any of them.
    title
        Over the panels.
    against
        Other data or another model, drawn with it.

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook, and pyplot does not hold it.

    Examples
    --------
    >>> figure = vfcli.plot("inductor.s2p", view=["l", "q"])
    >>> figure.savefig("inductor.png")
    """
    return _draw(**locals())


def _draw(result: Any, title: str, against: Any, spec: PathLike | None, **keywords: Any) -> "Figure":
    # Matplotlib takes longer to load than most fits take.
    from vfcli.reporting import plots

    options = options_from(PlotOptions, keywords | {"stimulus": options_from(Stimulus, keywords)})
    band = Selection(fmin=keywords["fmin"], fmax=keywords["fmax"])
    result = opened(result)
    as_it_is = against is None and not changed_options(band)
    with manage_threads():
        if spec is not None:
            merged, masks = drawn_spec(
                {key: keywords[key] for key in ("pairs", "entries", "view", "fmin", "fmax")}, spec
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
        return figure


@public(table.SELECT, table.VIEWS, table.SPEC, table.PATHS, table.SIGNAL)
def save_plot(
    result: Drawn,
    path: PathLike,
    *,
    title: str = "",
    against: Subject | None = None,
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
    """Write the picture that `plot` draws.

    Parameters
    ----------
    result
        As for `plot`.
    path
        A `.png`, `.svg` or `.pdf`.
    title
        Over the panels.
    against
        Other data or another model, drawn with it.

    Returns
    -------
    None
        The file is written whole, or not at all.

    Examples
    --------
    >>> vfcli.save_plot(vfcli.fit("board.s4p"), "fit.png", entries=["S31"])
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    from vfcli.reporting.pictures.drawing import write_figure

    require_suffix(os.fspath(path), "a picture", PICTURE_SUFFIXES)
    write_figure(_draw(**keywords), path)


def _as_drawn(subject: Any) -> Any:
    return as_samples(found) if is_data(found := opened(subject)) else as_response(found)


@public()
def save_report(result: FitResult | CheckResult, path: PathLike, *, title: str = "vfit", command: str = "") -> None:
    """Write one self-contained HTML page.

    Parameters
    ----------
    result
        The result of a fit or a check.
    path
        The `.html` file.
    title
        Of the page.
    command
        Shown as the way that the result was made.

    Returns
    -------
    None
        The file is written whole, or not at all.

    Examples
    --------
    >>> vfcli.save_report(vfcli.check("amplifier.s2p"), "amplifier.html")
    """
    from vfcli.reporting.html import write_report
    from vfcli.reporting.sections import check_section, fit_section

    if not isinstance(result, FitResult | CheckResult):
        raise ArgumentError("a report is made from the result of a fit or a check")
    with manage_threads():
        if isinstance(result, FitResult):
            write_report([fit_section(result, title, PlotOptions())], path, command)
        else:
            write_report([check_section(result, title)], path, command)
