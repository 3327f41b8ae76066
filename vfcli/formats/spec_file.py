"""A specification in TOML. Its keys fill the options that the user left open."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from vfcli.checks.gates import GATE_KEYS, Gates
from vfcli.checks.spec import Mask, blaming, parse_mask
from vfcli.errors import UsageError
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.options import Selection

SELECTION_KEYS = tuple(each.name for each in fields(Selection))


def with_spec(options: Mapping[str, Any], path: PathLike | None) -> tuple[dict[str, Any], tuple[Mask, ...]]:
    """Limits add to those given. `against` is relative to the file."""
    if path is None:
        return dict(options), ()
    source = Source(path)
    try:
        document = tomllib.loads("\n".join(source.lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise source.error(f"this is not valid TOML: {error}") from None
    if not document:
        raise source.error("the specification is empty")
    limits = document.pop("limit", [])
    limits, name = limits if isinstance(limits, list) else [limits], source.name
    texts = [each for each in limits if not isinstance(each, dict)]
    for key, value in (document | {"limit": texts}).items():
        if key not in (known := ("against", *GATE_KEYS, *SELECTION_KEYS)):
            raise UsageError(f"{name}: there is no key {key!r}; the keys are {', '.join(known)}")
        alone: dict[str, Any] = {key: value}
        with blaming(name, key):
            if key in SELECTION_KEYS:
                Selection(**alone)
            elif key in GATE_KEYS:
                Gates.parse(**alone | ({"metric": "db"} if document.get("metric") == "db" else {}))
            elif not isinstance(value, str) or not value:
                raise ValueError("it must be a path")
    if "against" in document:
        document["against"] = os.path.join(os.path.dirname(path), document["against"])
    masks, names = [], list[str]()
    for number, table in enumerate(limits, 1):
        if isinstance(table, dict):
            mask = parse_mask(table, f"{name}, limit {number}")
            names.append(mask.name)
            masks.append(mask if names.count(mask.name) == 1 else replace(mask, name=f"{mask.name} ({number})"))
    given = {key: value for key, value in options.items() if value is not None and value is not False}
    own = given.get("limit") or []
    return {**options, **document, **given, "limit": [*([own] if isinstance(own, str) else own), *texts]}, tuple(masks)


def drawn_spec(options: Mapping[str, Any], path: PathLike | None) -> tuple[dict[str, Any], tuple[Mask, ...]]:
    """A specification's `entries` are those to compare, and not those to draw."""
    merged, masks = with_spec(options, path)
    if path is not None and not masks:
        raise UsageError(f"{os.fspath(path)}: it has no [[limit]] to draw")
    return merged | {"entries": options.get("entries")}, masks
