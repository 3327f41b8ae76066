"""Small, accurate, passive rational models from frequency responses, by Vector Fitting.

    samples = vfcli.read("board.s4p")
    result = vfcli.fit(samples, tol=1e-3)
    vfcli.save_model(result, "board.cir")

The names in `__all__` are the public interface; the modules behind them are not. They load on first use, so
that `vfit --help` needs no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vfcli.errors import InputError, OutputError, UsageError, VfitError
from vfcli.version import __version__

if TYPE_CHECKING:
    from vfcli.api import (
        change_ports,
        check,
        check_passivity,
        convert,
        discretise,
        enforce_passivity,
        evaluate,
        fit,
        fit_circuit,
        fit_family,
        fit_line,
        fit_time,
        load_family,
        load_model,
        max_step,
        member,
        quadrature_points,
        read,
        read_netlist,
        read_waveform,
        save_model,
        save_plot,
        save_report,
        save_samples,
        simulate,
        truncate,
    )
    from vfcli.data.samples import Samples
    from vfcli.data.waveform import Waveform
    from vfcli.models.rational import Model
    from vfcli.workflows.result import FitResult

__all__ = [
    "FitResult", "InputError", "Model", "OutputError", "Samples", "UsageError", "VfitError", "Waveform",
    "__version__", "change_ports", "check", "check_passivity", "convert", "discretise", "enforce_passivity",
    "evaluate", "fit", "fit_circuit", "fit_family", "fit_line", "fit_time", "load_family", "load_model", "max_step",
    "member", "quadrature_points", "read", "read_netlist", "read_waveform",
    "save_model", "save_plot", "save_report", "save_samples", "simulate", "truncate",
]  # fmt: skip

_HOMES = {
    "FitResult": "workflows.result",
    "Model": "models.rational",
    "Samples": "data.samples",
    "Waveform": "data.waveform",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vfcli' has no attribute {name!r}")
    return getattr(import_module(f"vfcli.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
