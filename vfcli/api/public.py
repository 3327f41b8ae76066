"""What makes a function public: its keywords are documented from the table of options, and a wrong type is named."""

import collections.abc as abc
import functools
import inspect
import numbers
import os
import re
import textwrap
import types
from collections.abc import Callable
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from vfcli.errors import ArgumentError, UsageError, VfitError
from vfcli.option_table import Option, OptionGroup

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Python's own number types stand for NumPy's too.
NUMBERS: dict[Any, Any] = {int: numbers.Integral, float: numbers.Real, bool: (numbers.Integral, np.bool_)}
IN_LIBRARY = {"repeatable": "a list gives several", "is exit 1": "is not `ok`"}


def public(*groups: OptionGroup) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """The docstring describes the arguments that no flag mirrors, and `groups` the rest."""
    options = {each.name: each for group in groups for each in group}

    def wrap(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)
        switches = [name for name, each in signature.parameters.items() if each.annotation in (bool, bool | None)]

        @functools.wraps(function)
        def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            try:
                if any(isinstance(keywords.get(name), str) for name in switches):
                    raise TypeError('the text "False" would count as true')
                return function(*args, **keywords)
            except (TypeError, AttributeError, LookupError, ValueError) as error:
                # Types are judged only once a call has failed, so whatever acts as the right type still serves.
                if named := _with_argument_named(error, signature, args, keywords):
                    named.args = (f"vfcli.{function.__name__}: {named}",)
                    raise named from None
                raise

        call.__doc__ = _with_parameters(inspect.getdoc(function) or "", signature, options)
        return call

    return wrap


def _with_parameters(text: str, signature: inspect.Signature, options: dict[str, Option]) -> str:
    head, heading, rest = text.partition("Parameters\n----------\n")
    own, _, tail = rest.partition("\n\n")
    described = dict(re.findall(r"^(\w+)\n((?: .*\n)+)", f"{own}\n", re.MULTILINE))
    entries = []
    for name, parameter in signature.parameters.items() if heading else ():
        told = described.get(name) or textwrap.indent(textwrap.fill(_as_keyword_help(options[name]), 100), "    ")
        optional = "" if parameter.default is parameter.empty else ", optional"
        entries.append(f"{name} : {_describe(parameter.annotation)}{optional}\n{told.rstrip()}\n")
    return f"{head}{heading}{''.join(entries)}\n{tail}"


def _as_keyword_help(option: Option) -> str:
    text = re.sub(r"--([a-z][\w-]*)", lambda flag: f"`{flag[1].replace('-', '_')}`", option.help)
    for words, instead in IN_LIBRARY.items():
        text = text.replace(words, instead)
    shows_a_value = option.metavar and option.metavar[0].isdigit()
    return f'{text} As text, "{option.metavar}".' if shows_a_value and option.kind is str else text


def _choices(annotation: Any) -> list[Any]:
    choices = list(get_args(annotation)) if get_origin(annotation) in (Union, types.UnionType) else [annotation]
    array = get_args(ArrayLike) or (ArrayLike,)
    return [ArrayLike, *(each for each in choices if each not in array)] if set(array) <= set(choices) else choices


def _describe(annotation: Any) -> str:
    words: list[str] = []
    for choice in _choices(annotation):
        kind = get_origin(choice) or choice
        if kind is Literal:
            words += map(repr, get_args(choice))
        elif choice is ArrayLike:
            words.append("array_like")
        elif kind in (abc.Sequence, abc.Iterable) and get_args(choice)[0] is not Any:
            words.append(f"sequence of {_describe(get_args(choice)[0])}")
        elif kind is not types.NoneType:
            words.append({os.PathLike: "path"}.get(kind, kind.__name__))
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} or {last}" if first else last


def _is_a(value: Any, annotation: Any) -> bool:
    def matches(choice: Any) -> bool:
        kind, inner = get_origin(choice) or choice, get_args(choice)
        if choice is ArrayLike:
            try:
                return np.asarray(value).dtype.kind in "biufc"
            except ValueError:
                return False
        if kind is Literal:
            return isinstance(value, str) and value in inner
        if kind in (abc.Sequence, abc.Iterable, tuple):
            listed = isinstance(value, abc.Sequence | np.ndarray) and not isinstance(value, str)
            return all(_is_a(each, inner[0]) for each in value) if listed else False
        return kind is Any or isinstance(value, NUMBERS.get(kind, kind))

    return any(map(matches, _choices(annotation)))


def _with_argument_named(
    error: Exception, signature: inspect.Signature, args: tuple[Any, ...], keywords: dict[str, Any]
) -> UsageError | None:
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as unbound:
        return ArgumentError(unbound)
    for name, value in given.items():
        # What reads a quantity quotes it, and does not know whose it is.
        if isinstance(error, UsageError) and str(error).startswith(f"'{value}' is not"):
            return UsageError(f"`{name}`: {error}")
        is_explained = isinstance(error, VfitError) and not isinstance(error, ArgumentError)
        if not is_explained and not _is_a(value, expected := signature.parameters[name].annotation):
            shown = repr(value) if len(repr(value)) < 40 else f"a {type(value).__name__}"
            return ArgumentError(f"`{name}` must be {_describe(expected)}, not {shown}")
    return None
