"""Passing text and defaults to a command as they are.

Typer converts every value with pydantic. Loading that takes as long as loading NumPy, and most commands are
given nothing but text. Numbers, and values that are missing, still go through typer.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

_TEXT_TYPES = (str, str | None, list[str], list[str] | None)


class SkipsNeedlessConversion:
    """For a command or a group."""

    callback: Any

    def get_params(self, ctx: Any) -> list[Any]:
        declared, parameters = inspect.signature(self.callback).parameters, super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            # The method is typer's own, and a later release may drop it. Then everything is converted.
            if hasattr(each, "process_value") and not isinstance(each.process_value, partial):
                takes_text = each.name in declared and get_args(declared[each.name].annotation)[0] in _TEXT_TYPES
                each.process_value = partial(_process_value, each, each.process_value, takes_text)
        return parameters


def _process_value(parameter: Any, convert: Callable[..., Any], takes_text: bool, ctx: Any, value: Any) -> Any:
    many = parameter.multiple or parameter.nargs == -1
    if not parameter.required and value is parameter.default:
        return () if many else value
    if takes_text and isinstance(value, list | tuple if many else str) and len(value):
        return tuple(value) if many else value
    return convert(ctx, value)
