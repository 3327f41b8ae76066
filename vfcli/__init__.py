"""Small, accurate, passive rational models from frequency responses, by Vector Fitting.

    result = vfcli.fit("board.s4p", tol=1e-3)
    vfcli.save_model(result, "board.cir")

The names in `__all__` are the public interface; the modules behind them are not. They load on first use, so
that `vfit --help` needs no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vfcli.errors import InputError, OutputError, UsageError, VfitError
from vfcli.version import __version__

if TYPE_CHECKING:
    from vfcli.api.files import load_family, load_model, read, read_netlist, read_waveform, save_model, save_samples
    from vfcli.api.fits import fit, fit_circuit, fit_family, fit_line, fit_time, quadrature_points
    from vfcli.api.models import (
        change_ports,
        check_passivity,
        convert_model,
        discretise,
        enforce_passivity,
        evaluate,
        max_step,
        member,
        simulate,
        truncate,
    )
    from vfcli.api.networks import check, convert
    from vfcli.api.reports import plot, save_plot, save_report
    from vfcli.checks.findings import CheckResult
    from vfcli.data.samples import Samples
    from vfcli.data.waveform import Waveform
    from vfcli.engine.passivity.assess import Passivity
    from vfcli.formats.netlists.subcircuit import Subcircuit
    from vfcli.kinds.circuits.result import CircuitResult
    from vfcli.kinds.families.result import FamilyResult
    from vfcli.kinds.lines.fit import LineResult
    from vfcli.models.digital import DigitalFilter
    from vfcli.models.family import Family
    from vfcli.models.line import LineModel
    from vfcli.models.rational import Model
    from vfcli.models.transient import Transient
    from vfcli.verdict.result import FitResult

__all__ = [
    "CheckResult", "CircuitResult", "DigitalFilter", "Family", "FamilyResult", "FitResult", "InputError", "LineModel",
    "LineResult", "Model", "OutputError", "Passivity", "Samples", "Subcircuit", "Transient", "UsageError",
    "VfitError", "Waveform", "__version__", "change_ports", "check", "check_passivity", "convert", "convert_model",
    "discretise", "enforce_passivity", "evaluate", "fit", "fit_circuit", "fit_family", "fit_line", "fit_time",
    "load_family", "load_model", "max_step", "member", "plot", "quadrature_points", "read", "read_netlist",
    "read_waveform", "save_model", "save_plot", "save_report", "save_samples", "simulate", "truncate",
]  # fmt: skip

_HOMES = {
    "api.files": "load_family load_model read read_netlist read_waveform save_model save_samples",
    "api.fits": "fit fit_circuit fit_family fit_line fit_time quadrature_points",
    "api.models": "change_ports check_passivity convert_model discretise enforce_passivity evaluate max_step "
    "member simulate truncate",
    "api.networks": "check convert",
    "api.reports": "plot save_plot save_report",
    "checks.findings": "CheckResult",
    "data.samples": "Samples",
    "data.waveform": "Waveform",
    "engine.passivity.assess": "Passivity",
    "formats.netlists.subcircuit": "Subcircuit",
    "kinds.circuits.result": "CircuitResult",
    "kinds.families.result": "FamilyResult",
    "kinds.lines.fit": "LineResult",
    "models.digital": "DigitalFilter",
    "models.family": "Family",
    "models.line": "LineModel",
    "models.rational": "Model",
    "models.transient": "Transient",
    "verdict.result": "FitResult",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"vfcli.{home}"), name)
    raise AttributeError(f"module 'vfcli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
