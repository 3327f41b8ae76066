"""A command's help: its everyday options, the others by group, then examples. Plain text, since rich's is slow."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

from typer.core import TyperCommand, TyperGroup

from vfcli.cli.parsing import SkipsNeedlessConversion

Function = TypeVar("Function", bound=Callable[..., Any])
EVERYDAY = "Everyday"
GROUPS = (
    EVERYDAY,
    "Fit",
    "Gates",
    "Signals",
    "Stimulus",
    "Output",
    "Pictures",
    "Family",
    "Netlists",
    "Networks",
    "Data",
    "Reading",
    "Many files",
)
# A longer flag has its text on the next line.
FLAG_WIDTH = 24


class Guide(NamedTuple):
    """`everyday` names options by their first flag. `examples` maps what each one does to its command."""

    everyday: list[str]
    examples: dict[str, str]


def guided(everyday: str, examples: dict[str, str]) -> Callable[[Function], Function]:
    def attach(command: Function) -> Function:
        command.guide = Guide(everyday.split(), examples)  # type: ignore[attr-defined]
        return command

    return attach


class GuidedCommand(SkipsNeedlessConversion, TyperCommand):
    @property
    def guide(self) -> Guide:
        return self.callback.guide

    @property
    def arguments(self) -> list[Any]:
        return [each for each in self.params if each.param_type_name == "argument"]

    def option_groups(self) -> dict[str, list[Any]]:
        others: dict[str, Any] = {each.opts[0]: each for each in self.params if each.param_type_name == "option"}
        groups: dict[str, list[Any]] = {title: [] for title in GROUPS}
        groups[EVERYDAY] = [others.pop(flag) for flag in self.guide.everyday]
        for each in others.values():
            groups[each.rich_help_panel].append(each)
        return {title: options for title, options in groups.items() if options}

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        needed = (each for options in self.option_groups().values() for each in options if each.required)
        words = [each.metavar + "..." if each.nargs == -1 else each.metavar for each in self.arguments]
        return [*words, *(f"{each.opts[-1]} {each.metavar}" for each in needed), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Input"):
            formatter.write_dl([(each.metavar, each.help) for each in self.arguments])
        for title, options in self.option_groups().items():
            with formatter.section(f"{title} options" if title == EVERYDAY else title):
                formatter.write_dl([(_flags_text(each), each.help) for each in options], col_max=FLAG_WIDTH)
        _write_examples(formatter, self.guide.examples)


def _flags_text(option: Any) -> str:
    flags = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    return f"{flags} {option.metavar}" if option.metavar else flags


def _write_examples(formatter: Any, examples: dict[str, str]) -> None:
    """A command is never wrapped, so that it can be copied."""
    with formatter.section("Examples"):
        formatter.write("\n".join(f"  # {purpose}\n  {command}\n" for purpose, command in examples.items()))


class GuidedGroup(SkipsNeedlessConversion, TyperGroup):
    examples: ClassVar[dict[str, str]] = {
        "Fit a passive model, and write it for SPICE": "vfit fit board.s4p -o board.cir",
        "List the options of a command": "vfit fit --help",
    }

    def format_options(self, ctx: Any, formatter: Any) -> None:
        summaries = [(name, inspect.cleandoc(each.help or "").split("\n\n")[0]) for name, each in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)
        with formatter.section("Options"):
            formatter.write_dl([each.get_help_record(ctx) for each in self.get_params(ctx)])
        _write_examples(formatter, self.examples)
