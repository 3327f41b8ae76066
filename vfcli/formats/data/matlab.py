"""MATLAB's .mat files, up to version 7: a vector of frequencies or times, and arrays that have as many values."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat

from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.formats.data.assembly import assemble_samples, require_within_limits
from vfcli.formats.data.matlab_layout import require_whole
from vfcli.formats.data.references import refer_to_resistances
from vfcli.formats.data.tables.grammar import frequency_scale, time_scale
from vfcli.formats.data.tables.grid import Table
from vfcli.formats.data.tables.numeric import table_of
from vfcli.formats.data.tables.reader import samples_from
from vfcli.formats.source import Source
from vfcli.options import ReadOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.filtering import filtering
from vfcli.support.spelling import spell
from vfcli.support.units import frequency_unit, listed_text, time_unit

_NETWORK = re.compile(r"(?i)(?:big|data_?)?([syz])(?:_?(?:params?|parameters?|data|mat|matrix))?")
_REFERENCE = re.compile(r"(?i)z_?[0o]|z_?ref|r_?ref|impedance")
# Beyond this many entries a matrix is not worth a named column each.
MOST_COLUMNS = 4096


class _Sweep(NamedTuple):
    """`arrays` have the sweep as their first axis, and so have `references` of two axes."""

    title: str
    at: Real
    arrays: dict[str, Complex]
    references: Complex | None


def read(source: Source, options: ReadOptions) -> Samples:
    sweep = _sweep(source)
    networks = {_letter(name): own for name, own in sweep.arrays.items() if own.shape[1:] == own.shape[1:2] * 2 != ()}
    parameter = next((letter for letter in "SYZ" if letter in networks), None)
    varying = sweep.references is not None and sweep.references.ndim == 2
    if varying and (alone := [own for name, own in sweep.arrays.items() if _letter(name) == "S" and own.ndim == 1]):
        parameter, networks["S"] = "S", alone[0][:, None, None]
    tabled = not parameter or (networks[parameter][0].size <= MOST_COLUMNS and not varying)
    if not parameter or tabled or not (scale := frequency_scale(sweep.title)):
        return samples_from(source, [_table(sweep)], options)
    f = sweep.at * (frequency_unit(options.freq_unit or "") or scale[0])
    values, z0 = networks[parameter].astype(complex), None
    if options.file_z0 or sweep.references is None:
        z0 = np.array(options.file_z0 or DEFAULT_Z0)
        source.notes.append(f"The reference is taken as {z0:g} ohm.")
    elif parameter == "S" and sweep.references.shape[-1] in (1, len(values[0])):
        given, plain = np.broadcast_to(sweep.references, values.shape[:2]), np.full(len(values[0]), DEFAULT_Z0)
        values, z0 = refer_to_resistances(source, f, values, given, plain, "power")
    elif parameter == "S":
        raise source.error(f"the references do not match the ports; {spell('--file-z0 R')} ignores them")
    return assemble_samples(source, f, values, None, parameter=parameter, z0=z0)  # type: ignore[arg-type]


def tables(source: Source) -> list[Table]:
    return [_table(_sweep(source))]


def _letter(name: str) -> str | None:
    match = _NETWORK.fullmatch(name)
    return match[1].upper() if match else None


def _table(sweep: _Sweep) -> Table:
    signals = []
    for name, array in sweep.arrays.items():
        letter = _letter(name) if "time" not in sweep.title else None
        if array.ndim == 3 or (array.ndim == 1 and letter and np.iscomplexobj(array)):
            array = array.reshape(len(array), *(array.shape[1:] or (1, 1))).astype(complex)
            label = letter or ("H" if name.upper() == "H" else f"{name} H")
            signals += [(f"{label}[{i + 1},{j + 1}]", array[:, i, j]) for i, j in np.ndindex(array.shape[1:])]
        else:
            signals += [(name, array)] if array.ndim == 1 else [(f"{name}#{i}", c) for i, c in enumerate(array.T, 1)]
    table = table_of(sweep.title, sweep.at, signals, None, {})
    table.references = () if sweep.references is None or sweep.references.ndim > 1 else tuple(sweep.references)
    return table


def _sweep(source: Source) -> _Sweep:
    source.notes.append("A MATLAB file.")
    records = _records(source)
    if any("vfit_header" in each or {"Poles", "Residues"} <= each.keys() for each in records.values()):
        raise source.error("this is a model for MATLAB; vfit opens its models as .json, .vfm or .npz")
    variables = _one_record(source, records)
    numeric = _numeric(variables)
    if not (axis := _axis_of(numeric)):
        raise source.error(f"no vector is named f, freq, w, s or t; the variables are {_listed(variables)}")
    name, title, at = axis
    require_within_limits(source, 1, len(at))
    title = _with_stated_unit(source, variables, name, title)
    stated = next((key for key in numeric if _REFERENCE.fullmatch(key)), "")
    # A sweep named `impedance` is the data, unless there is S for it to be the reference of.
    has_waves = "Parameters" in numeric or "S" in map(_letter, numeric)
    references = (
        numeric.pop(stated).astype(complex) if stated and (has_waves or numeric[stated].size < len(at)) else None
    )
    if references is not None:
        swept = len(at) in references.shape and references.size >= len(at)
        references = (
            np.moveaxis(references, references.shape.index(len(at)), 0).reshape(len(at), -1)
            if swept
            else references.ravel()
        )
    # An sparameters object calls its matrix so, whatever it holds; only S has a reference impedance.
    if "Parameters" in numeric and references is not None:
        numeric["S"], variables["S"] = numeric.pop("Parameters"), variables["Parameters"]
    arrays = {}
    for key, own in numeric.items():
        own = variables[key] if own.ndim == 2 and variables[key].ndim == 3 else own
        if len(at) in (own.shape[:1] + own.shape[-1:]) and own.ndim < 4 and not (own.ndim == 1 and _as_axis(key, own)):
            # MATLAB's own functions put the sweep last in three dimensions, and first in two.
            last = own.shape[-1] == len(at) and (own.ndim == 3 or len(own) != len(at))
            arrays[key] = (np.moveaxis(own, -1, 0) if last else own) * 1.0
    if not arrays:
        raise source.error(f"no array has the {len(at):,} points of {name!r}; the variables are {_listed(variables)}")
    return _Sweep(title, at, arrays, references)


def _numeric(variables: dict[str, Any]) -> dict[str, Any]:
    return {name: own.squeeze() for name, own in variables.items() if own.dtype.kind in "iufc" and own.size}


def _axis_of(numeric: dict[str, Any]) -> tuple[str, str, Real] | None:
    """A name that only says `w`, `s` or `t` may be something else, such as weights, so any other comes first."""
    axes = filter(None, (_as_axis(name, own) for name, own in numeric.items() if own.ndim == 1))
    return min(axes, key=lambda axis: (axis[0].lower() in ("w", "s", "t"), axis[0] == "W"), default=None)


def _with_stated_unit(source: Source, variables: dict[str, Any], name: str, title: str) -> str:
    """As the fields of an `frd` or a `timeseries` state it."""
    texts = {key.lower().replace("_", "").removesuffix("s"): own for key, own in variables.items()}
    timed = not frequency_scale(title)
    keys = f"{name.lower()}unit", "timeunit" if timed else "frequencyunit", *["frequnit"] * (not timed)
    units = {key: str(own.item()).strip() for key, own in texts.items() if own.dtype.kind == "U" and own.size == 1}
    if not (unit := next((units[key] for key in keys if units.get(key)), None)):
        return title
    if "/TimeUnit" in unit and time_unit(units.get("timeunit", "s")) == 1:
        unit = {"rad": "rad/s", "cycles": "Hz"}.get(unit.partition("/")[0], unit)
    if not (time_unit if timed else frequency_unit)(unit):
        raise source.error(f"the axis is in {unit[:40]!r}, which vfit does not know; save it in Hz or seconds")
    return f"{'time' if timed else 'frequency'} ({unit})"


def _one_record(source: Source, records: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Structures that each have their own axis are never mixed. Otherwise all are parts of one record."""
    whole = [name for name, own in records.items() if _axis_of(_numeric(own))]
    if len(whole) > 1:
        others = listed_text([repr(each[:40] or "the loose variables") for each in whole[1:]])
        source.warnings.append(f"Read {whole[0][:40] or 'the loose variables'!r}, and left out {others}.")
        parts = [whole[0], *(name for name in records if name.startswith(f"{whole[0]}.") and name not in whole)]
    else:
        parts = [*whole, *records]
    merged: dict[str, Any] = {}
    for name in dict.fromkeys(parts):
        if not merged.keys() & records[name].keys():
            merged |= records[name]
        else:
            source.warnings.append(f"Left out {name[:40]!r}, which has the same fields as what was read.")
    return merged


def _listed(variables: dict[str, Any]) -> str:
    return listed_text([repr(name[:40]) for name in variables], 8) if variables else "none that hold numbers"


def _as_axis(name: str, vector: Complex) -> tuple[str, str, Real] | None:
    """Its name, its title as a column, and its values."""
    if np.iscomplexobj(vector):
        return (name, "omega (rad/s)", vector.imag) if name == "s" and not vector.real.any() else None
    if frequency_scale(name) or time_scale(name) and name not in "sS":
        return name, "time (s)" if time_scale(name) == 1 else name, vector.astype(float)
    return None


def _records(source: Source) -> dict[str, dict[str, Any]]:
    if source.head.startswith(b"MATLAB 7.3"):
        raise source.error("this is MATLAB's version 7.3, which is HDF5; save it with the option -v7")
    content = source.content()
    try:
        require_whole(content)
        with filtering("ignore"):
            return dict(_flattened("", loadmat(io.BytesIO(content))))
    except MemoryError:
        raise
    except Exception as error:
        # SciPy's reader raises a dozen kinds of error on damaged bytes.
        raise source.error(f"the MATLAB file is damaged or cut off ({str(error)[:100]})") from None


def _flattened(path: str, variables: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The arrays of each structure, under its path. An object of a class cannot be read outside MATLAB."""
    arrays = {name: own for name, own in variables.items() if type(own) is np.ndarray and not name.startswith("__")}
    yield path, {name: own for name, own in arrays.items() if not own.dtype.names}
    for name, own in arrays.items():
        if own.dtype.names and own.size == 1:
            fields = {field: own[field].item() for field in own.dtype.names}
            yield from _flattened(f"{path}.{name}".removeprefix("."), fields)
