"""The `vfit` command, and the one place where errors become exit codes."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from vfcli.batch.job import explain_error
from vfcli.cli import terminal
from vfcli.cli.check import check
from vfcli.cli.convert import convert, evaluate
from vfcli.cli.export import export
from vfcli.cli.fit import fit
from vfcli.cli.fit_family import fit_family
from vfcli.cli.fit_line import fit_line
from vfcli.cli.fit_time import fit_time
from vfcli.cli.info import info
from vfcli.cli.simulate import simulate
from vfcli.support.interrupt import INTERRUPTED
from vfcli.support.streams import StdoutError
from vfcli.version import __version__

COMMANDS: dict[str, Callable[..., int]] = {
    "fit": fit,
    "check": check,
    "info": info,
    "convert": convert,
    "export": export,
    "eval": evaluate,
    "simulate": simulate,
    "fit-time": fit_time,
    "fit-line": fit_line,
    "fit-family": fit_family,
}

app = typer.Typer(
    name="vfit",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"vfit {__version__}")
        raise typer.Exit


@app.callback()
def vfit(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Turn frequency responses into small, accurate, passive rational models, by Vector Fitting."""


def _with_exit_codes(command: Callable[..., int]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            code = command(**arguments)
        except KeyboardInterrupt:
            code = INTERRUPTED
        except Exception as error:
            message, code = explain_error(error)
            terminal.error(message)
            if arguments.get("json") and not isinstance(error, StdoutError):
                with suppress(StdoutError):
                    path = arguments.get("model") or arguments.get("file") or arguments["files"][0]
                    terminal.emit({"file": path, "ok": False, "message": message})
        raise typer.Exit(code)

    return run


for name, command in COMMANDS.items():
    app.command(name)(_with_exit_codes(command))
