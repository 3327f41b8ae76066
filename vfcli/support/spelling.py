"""How a message names an option: as a flag on the command line, and as a keyword in the library."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The options that take no value.
SWITCHES = frozenset({
    "allow-unstable", "conjugate", "correct-impedance", "crosstalk", "dc", "delays", "dense", "exportable",
    "extrapolate", "log", "noise", "pam4", "passive", "proportional", "single-ended",
})  # fmt: skip
_as_flags = ContextVar("as_flags", default=False)


@contextmanager
def spelling_as_flags() -> Iterator[None]:
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def spell(words: str, in_library: str = "") -> str:
    """`words` as they are typed in a command, as "--param z". In the library that is `param="z"`, or `in_library`."""
    if _as_flags.get():
        return words
    options = (each.split(" ", 1) for each in f" {words}".split(" --")[1:])
    return f"`{in_library or ', '.join(_keyword(*each) for each in options)}`"


def _keyword(name: str, value: str | None = None) -> str:
    flag = name.removeprefix("no-")
    keyword = flag.replace("-", "_")
    if flag in SWITCHES:
        return f"{keyword}={flag == name}"
    if value is None:
        return keyword
    # A capital letter stands for a number.
    return f"{keyword}={value}" if re.fullmatch(r"[A-Z]|[-+.\de]*\d", value) else f'{keyword}="{value}"'


def spell_option(name: str) -> str:
    return spell("--" + name.replace("_", "-"))
