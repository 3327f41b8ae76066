"""Giving a command the options of the table, and what several commands do with them."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from vfcli.cli import terminal
from vfcli.errors import UsageError
from vfcli.formats.registry import is_netlist_name, require_netlists
from vfcli.option_table import Option, OptionGroup
from vfcli.options import FitOptions, WriteOptions, options_from

Command = TypeVar("Command", bound=Callable[..., Any])


def option(flags: str, metavar: str | None, help: str, *, panel: str | None = None) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def _as_parameter(own: Option) -> inspect.Parameter:
    kind = own.kind | None if own.default is None else own.kind
    annotation = Annotated[kind, option(own.flags, own.metavar, own.help, panel=own.panel)]  # type: ignore[valid-type]
    return inspect.Parameter(own.name, inspect.Parameter.KEYWORD_ONLY, default=own.default, annotation=annotation)


def add_options(*groups: OptionGroup) -> Callable[[Command], Command]:
    """Give a command these options too; it receives them as its `**options`."""

    def extend(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters = own + [_as_parameter(each) for group in groups for each in group]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


def warn_of_idle(options: dict[str, Any], names: str, without: str) -> None:
    """Scripts may hold such options, so they are no error."""
    given = [f"--{name.replace('_', '-')}" for name in names.split() if options.get(name)]
    if not options.get("quiet"):
        terminal.warn(f"{flag} has no effect without {without}." for flag in given)


def netlist_options(paths: list[str], options: dict[str, Any]) -> WriteOptions:
    require_netlists(paths, writing := options_from(WriteOptions, options))
    if not any(map(is_netlist_name, paths)):
        warn_of_idle(options, "name ref_pins", "a netlist among the outputs")
    return writing


def pop_member(options: dict[str, Any]) -> dict[str, Any]:
    if not options["at"]:
        warn_of_idle(options, "extrapolate", "--at")
    return {"at": options.pop("at") or None, "extrapolate": options.pop("extrapolate")}


def fit_options(options: dict[str, Any]) -> FitOptions:
    order = options["order"].lower()
    if order != "auto" and not (order.isdecimal() and len(order) < 10):
        raise UsageError(f"--order must be auto or a positive whole number, not {order!r}")
    options["order"] = order if order == "auto" else int(order)
    return options_from(FitOptions, options)
