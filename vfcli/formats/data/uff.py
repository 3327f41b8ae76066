"""Universal Files: the functions of dataset 58, as text or binary, through pyuff."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from vfcli.data.samples import Samples
from vfcli.formats.data.tables.grid import Table
from vfcli.formats.data.tables.numeric import table_of
from vfcli.formats.data.tables.reader import samples_from
from vfcli.formats.source import Source
from vfcli.options import ReadOptions
from vfcli.support.units import count_text, frequency_unit, time_unit

TIME_RESPONSE = 1
# Frequency response and transmissibility; failing those, a general function or a spectrum.
RESPONSE_TYPES = (4, 5), (0, 12)
_DIRECTIONS = "", "X", "Y", "Z", "RX", "RY", "RZ"


def read(source: Source, options: ReadOptions) -> Samples:
    return samples_from(source, tables(source), options)


def tables(source: Source) -> list[Table]:
    """One for each grid, and another whenever a function is there again."""
    source.notes.append("A Universal File.")
    functions = _functions(source)
    phasors = [each for each in functions if np.iscomplexobj(each["data"])]
    responses = next(filter(None, ([e for e in phasors if e["func_type"] in kinds] for kinds in RESPONSE_TYPES)), [])
    used = responses + [each for each in functions if each["func_type"] == TIME_RESPONSE]
    if not used:
        raise source.error("this Universal File holds no complex frequency response or time response in dataset 58")
    if len(used) < len(functions):
        source.notes.append(f"Left out {count_text(len(functions) - len(used), 'function')} of other kinds.")
    runs: dict[tuple[str, bytes], list[dict[str, Any]]] = {}
    for each in used:
        timed, name = each["func_type"] == TIME_RESPONSE, _place(each, "rsp")
        unit = each.get("abscissa_axis_units_lab", "").strip()
        if not (scale := _axis_scale(unit, timed=timed)):
            raise source.error(f"the axis is in {unit!r}, which is no unit of {'time' if timed else 'frequency'}")
        if scale != 1:
            source.notes.append(f"The axis was converted from {unit}.")
        axis, each["x"] = "time (s)" if timed else "frequency (Hz)", scale * each["x"]
        name = name if timed else f"H({name},{_place(each, 'ref')})"
        own = runs.setdefault((axis, each["x"].tobytes()), [])
        if not (free := [run for run in own if name not in run]):
            own.append({})
        (free or own[-1:])[0][name] = each["data"].real if timed else each["data"]
    return [
        table_of(axis, np.frombuffer(grid), list(run.items()), 1, {}, label=", ".join(list(run)[:3]))
        for (axis, grid), own in runs.items()
        for run in own
    ]


def _axis_scale(unit: str, *, timed: bool) -> float | None:
    """A label that names no unit leaves the format's own, which is seconds or hertz."""
    word = unit.strip("()[]").lower()
    if timed:
        return time_unit(word) or 1.0
    turns = dict.fromkeys(("rpm", "cpm", "1/min", "r/min", "rev/min"), 1 / 60)
    return None if word.startswith("order") else frequency_unit(unit.strip("()[]")) or turns.get(word, 1.0)


def _place(function: dict[str, Any], side: str) -> str:
    """A node and its direction, as 12+Z."""
    direction = function.get(f"{side}_dir") or 0
    axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < len(_DIRECTIONS) else ""
    return f"{function.get(f'{side}_node') or 0}{axis}"


def _functions(source: Source) -> list[dict[str, Any]]:
    try:
        import pyuff
    except ImportError:
        raise source.error('reading UFF needs one more package: pip install pyuff, or "vfcli[uff]"') from None
    content = source.content()
    if not re.search(rb"(?m)^ *58[bB]", content):
        # pyuff finds the end of a dataset only in a line that is exactly as the format says.
        content = re.sub(rb"(?m)^ {4}-1[ \t]*$", b"    -1", re.sub(rb"\r\n?", b"\n", content))
    if not content.rstrip().endswith(b"    -1"):
        raise source.error("the file is cut off: its last dataset has no end")
    # pyuff opens a file by its name, and the source may be a stream.
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "data.uff")).write_bytes(content)
        try:
            file = pyuff.UFF(str(copy))
            functions = [file.read_sets(at) for at, kind in enumerate(file.get_set_types()) if kind == 58]
        except Exception:
            # pyuff raises nothing more specific, and does not say where.
            raise source.error("a dataset 58 in this Universal File is damaged") from None
    for number, each in enumerate(functions, 1):
        count = each.get("num_pts") or 0
        if not len(each["x"]) == len(each["data"]) >= count > 0:
            raise source.error(f"function {number} has {len(each['data']):,} points, but its header says {count:,}")
        # Some writers fill the last line with zeros.
        each["x"], each["data"] = each["x"][:count], each["data"][:count]
    return functions
