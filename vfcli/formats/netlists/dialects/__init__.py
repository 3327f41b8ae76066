"""One module for each simulator's language. Each has a class named `Dialect`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vfcli.formats.netlists.dialects.spice import Spice


def load_dialect(name: str) -> "Spice":
    return import_module(f"{__name__}.{name}").Dialect()
