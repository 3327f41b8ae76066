"""Names for subcircuits. Of two with one name, a simulator silently uses the first."""

import hashlib
import re
from collections import Counter

from vfcli.support.text import file_name

LONGEST = 60
# ngspice replaces these wherever they stand.
_RESERVED = ("gnd", "temper")


def stem_of(path: str) -> str:
    name = file_name(path)
    return (name.rpartition(".")[0] or name).removesuffix(".vfit")


def legal_name(wanted: str, *, distinct: bool = False) -> str:
    """A name that is cut short, loses all its letters or must be `distinct` ends in a digest of the whole."""
    name = re.sub(r"[^A-Za-z0-9_]+", "_", wanted).strip("_") or "model"
    name = name if name[0].isalpha() and name.lower() not in _RESERVED else f"m{name}"
    foreign = any(letter.isalpha() for letter in wanted) and not re.search("[A-Za-z]", wanted)
    if distinct or foreign or len(name) > LONGEST:
        return f"{name[: LONGEST - 9]}_{hashlib.sha256(wanted.encode(errors='replace')).hexdigest()[:8]}"
    return name


def distinct_names(paths: list[str]) -> dict[str, str]:
    """A name for each netlist that would share one with another. SPICE knows no case."""
    stems = {stem_of(path) for path in paths}
    counts = Counter(legal_name(stem).lower() for stem in stems)
    clashing = [path for path in paths if counts[legal_name(stem_of(path)).lower()] > 1]
    return {path: legal_name(stem_of(path), distinct=True) for path in clashing}
