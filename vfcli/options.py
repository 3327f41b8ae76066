"""The options of reading, fitting and writing. They mirror the command line, and need no numerical library."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple, TypeVar

from vfcli.errors import InputError, UsageError
from vfcli.support.load_text import Listed, Load, files_of, parse_loads, read_load_list
from vfcli.support.size_limits import MAX_DRAWN_ENTRIES, MAX_ORDER, MAX_PORTS
from vfcli.support.spelling import spell, spell_option
from vfcli.support.units import (
    NUMBER,
    PREFIXES,
    engineering_text,
    frequency_unit,
    parse_baud,
    parse_frequency,
    parse_level,
    parse_time,
)

DEFAULT_TOL, DEFAULT_READINGS = 1e-3, 0.02
DEFAULT_THRESHOLDS = {"passive": 1.01, "reciprocal": 0.05, "causal": 0.01}
DEFAULT_DIFFERENCE = 0.01
Pairs = tuple[tuple[int, int], ...]
"""The positive and the negative port of each pair, counted from 1."""
LCR_FORMS = tuple(
    f"{store}{circuit}-{loss}"
    for store in "lc"
    for circuit, losses in (("s", ("rs", "d", "q")), ("p", ("rp", "g", "d", "q")))
    for loss in losses
)
USES = ("matched", "loaded", "dc", "between", "passive")
DC_WORDS = ("open", "short", "through", "free")
REPAIRS = ("outliers", "step", "sign-flips")
ALGORITHMS = ("vf", "levy", "sk", "orthonormal", "iv", "loewner")
DIALECTS = ("ngspice", "ltspice", "xyce", "hspice", "spectre")
TIME_VIEWS = ("tdr", "step", "pulse", "eye")
VIEW_NAMES = (
    "magnitude", "phase", "group-delay", "error", "smith",
    "impedance", "l", "c", "q", "esr", "singular-values", "poles", *TIME_VIEWS,
)  # fmt: skip
Weighting = Literal["uniform", "relative", "quadrature"]


def require_choice(option: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        named = ", ".join(str(choice) for choice in choices if choice is not None)
        raise UsageError(f"{spell_option(option)} must be one of {named}, not {value!r}")


def require_positive(option: str, value: object, *, whole: bool = False, most: float = math.inf) -> None:
    if value is None:
        return
    numeric = hasattr(value, "__index__") or (not whole and isinstance(value, float))
    if isinstance(value, bool) or not numeric or not 0 < value < math.inf or value > most:  # type: ignore[operator]
        limit = f" up to {most:,g}" if most < math.inf else ""
        kind = "whole number" if whole else "number"
        raise UsageError(f"{spell_option(option)} must be a positive {kind}{limit}, not {value!r}")


def _signed_time(text: str) -> float:
    return -parse_time(text[1:]) if text.startswith("-") else parse_time(text)


def _load_texts(value: Any, option: str) -> tuple[str, ...]:
    loads = [f"{port}={own}" for port, own in value.items()] if isinstance(value, Mapping) else value
    loads = loads if isinstance(loads, list | tuple) else [loads] if loads else []
    given = [each if isinstance(each, str) else str(each) for each in loads]
    texts = tuple(text for each in given for text in (read_load_list(each[1:]) if each[:1] == "@" else [each]))
    if len(set(ports := [load.port for load in _loads_of(texts)])) < len(ports):
        raise UsageError(f"{spell_option(option)} names a port twice; join its loads with |")
    return texts


def _loads_of(texts: Iterable[str]) -> list[Load]:
    return [load for text in texts for load in parse_loads(text)]


def _lists_of(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(text.origin for text in texts if isinstance(text, Listed)))


def _paths_of(loads: list[Load]) -> list[str]:
    return list(dict.fromkeys(path for load in loads for path in files_of(load.circuit)))


def parse_readings(value: object) -> float | str:
    text = "off" if value is False else str(value).strip().lower()
    if text == "off":
        return text
    if match := re.fullmatch(rf"({NUMBER})\s*(%?)", text):
        share = float(match[1]) / (100 if match[2] else 1)
        if 1e-6 <= share < 1:
            return share
    raise UsageError(
        f"{spell('--readings')} must be off, or a share from 1e-6 to under 1, as 2% or 0.02; not {value!r}"
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """None means that the data decides."""

    order: int | Literal["auto"] = "auto"
    tol: float | None = None
    metric: Literal["worst", "rms", "peak"] = "worst"
    weight: Weighting | None = None
    passive: bool | None = None
    dc: bool | None = None
    reciprocal: bool | None = None
    constant: bool = True
    proportional: bool | None = None
    allow_unstable: bool = False
    max_order: int | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    delays: bool = False
    conjugate: bool = False
    shift: Any = None
    """One-way delays in seconds, or as text with units. It is kept as a tuple."""
    repair: Any = ()
    """Names from REPAIRS. It is kept as a tuple."""
    algorithm: str = "vf"
    sample_rate: Any = None
    """In Hz, or as text with a unit. It is kept as a number."""
    readings: Any = None
    """A share, text such as "2%", or "off". It is kept as a number, or as "off"."""
    load: Any = ()
    """Each as PORT=LOAD, or a mapping of ports to loads. It is kept as a tuple of such texts."""

    modes: bool = False
    zeros: int | None = None

    @property
    def infers_dc(self) -> bool:
        """Not where the user asks for the plain error alone, or to see what a method gives."""
        plain = self.readings == "off" or self.algorithm != "vf"
        return self.dc is None and self.zeros is None and self.constant and not plain

    @property
    def loads(self) -> list[Load]:
        return _loads_of(self.load)

    @property
    def load_paths(self) -> list[str]:
        return _paths_of(self.loads)

    @property
    def inputs(self) -> list[str]:
        return [*self.load_paths, *_lists_of(self.load)]

    def __post_init__(self) -> None:
        repair = split_repeated(self.repair)
        for name in repair:
            require_choice("repair", name, REPAIRS)
        object.__setattr__(self, "repair", tuple(sorted(set(repair))))
        if self.shift is not None:
            object.__setattr__(self, "shift", tuple(map(_signed_time, split_list(self.shift) or [""])))
        object.__setattr__(self, "load", _load_texts(self.load, "load"))
        if self.readings is not None:
            object.__setattr__(self, "readings", parse_readings(self.readings))
        if isinstance(self.tol, str):
            object.__setattr__(self, "tol", parse_level(self.tol))
        if self.order != "auto":
            require_positive("order", self.order, whole=True, most=MAX_ORDER)
            object.__setattr__(self, "order", int(self.order))
        require_positive("tol", self.tol, most=1e100)
        require_choice("metric", self.metric, ("worst", "rms", "peak"))
        require_choice("weight", self.weight, (None, "uniform", "relative", "quadrature"))
        require_choice("algorithm", self.algorithm, ALGORITHMS)
        if self.algorithm in ("levy", "sk") and self.order == "auto":
            raise UsageError(
                f"{spell(f'--algorithm {self.algorithm}')} does not choose an order; give one with {spell('--order')}"
            )
        if self.sample_rate is not None:
            object.__setattr__(self, "sample_rate", parse_frequency(self.sample_rate))
            require_positive("sample-rate", self.sample_rate, most=1e30)
            if self.delays:
                raise UsageError(
                    f"{spell('--sample-rate')} fits a filter with no delay line; fit with {spell('--delays')} alone, "
                    f"and then use {spell('vfit export --sample-rate', 'vfcli.discretise')}"
                )
            require_absent("sample-rate", self, "load", "proportional")
            if {"outliers", "step"} & set(self.repair):
                raise UsageError(
                    f"{spell('--sample-rate')} cannot be combined with {spell('--repair outliers')} or step"
                )
        if self.zeros is not None:
            if not isinstance(self.zeros, numbers.Integral) or self.zeros < 0:
                raise UsageError(f"{spell('--zeros')} must be a whole number from 0 up")
            object.__setattr__(self, "zeros", int(self.zeros))
            require_absent("zeros", self, "passive", "proportional", "dc", "sample_rate", "load")
            if self.order != "auto" and self.zeros > self.order:
                raise UsageError(f"{spell(f'--zeros {self.zeros}')} is above {spell(f'--order {self.order}')}")
        if self.algorithm != "vf":
            require_absent("algorithm", self, "delays")
        require_positive("max-order", self.max_order, whole=True, most=MAX_ORDER)
        require_positive("max-iter", self.max_iter, whole=True)
        require_positive("time-limit", self.time_limit)
        if self.order != "auto" and self.max_order and self.order > self.max_order:
            raise UsageError(f"{spell(f'--order {self.order}')} is above {spell(f'--max-order {self.max_order}')}")
        if self.passive and self.allow_unstable:
            raise UsageError(
                f"a passive model is stable, so {spell('--passive')} and {spell('--allow-unstable')} exclude each other"
            )


SHAPES = ("series", "shunt", "pi", "tee")
SHIPPED_CIRCUITS = ("crystal", "spiral", "transformer", "choke", "randles")
BRANCH_STYLES = ("nested", "foster-series", "foster-parallel", "cauer", "rc", "rl")


@dataclass(frozen=True, kw_only=True)
class CircuitOptions:
    """`topology` names shapes of a two-port, styles of a branch, or both. It is kept as a tuple."""

    topology: Any = ()
    tol: Any = None
    max_elements: int = 40
    time_limit: float | None = None
    pins: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "pins", NetlistOptions(pins=self.pins).pins)
        object.__setattr__(self, "topology", tuple(dict.fromkeys(map(str.lower, split_repeated(self.topology)))))
        for name in self.topology:
            require_choice("topology", name, SHAPES + BRANCH_STYLES)
        if isinstance(tol := self.tol, str):
            object.__setattr__(self, "tol", parse_level(tol.strip().removesuffix("%")) / 100 ** ("%" in tol))
        require_positive("tol", self.tol, most=1)
        require_positive("max-elements", self.max_elements, whole=True, most=100)
        require_positive("time-limit", self.time_limit)

    @property
    def aim(self) -> float:
        return self.tol or 0.01

    @property
    def shapes(self) -> list[str]:
        return [name for name in self.topology if name in SHAPES]

    @property
    def styles(self) -> list[str]:
        return [name for name in self.topology if name in BRANCH_STYLES]


def is_dc_word(value: object) -> bool:
    """Whether --dc-from says what DC is, and names no file. A file of that name comes first."""
    return (value in DC_WORDS or bool(re.match(r"\s*[0-9]+\s*-\s*[0-9]+\s*=", str(value)))) and not os.path.exists(
        str(value)
    )


def parse_resistors(text: str) -> list[tuple[int, int, float]]:
    """From `1-2=0.5ohm,3-0=1kohm`. Port 0 is ground."""
    resistors = []
    for item in text.split(","):
        match = re.fullmatch(
            rf"\s*([0-9]{{1,9}})\s*-\s*([0-9]{{1,9}})\s*=\s*(?![-+])({NUMBER})\s*([uµmkKMG]?)(?:(?i:ohms?)|Ω|Ω)?\s*",
            item,
        )
        if not match or int(match[1]) == int(match[2]) or not float(match[3]) < 1e30:
            raise UsageError(
                f"{spell('--dc-from')} takes resistors between two ports, as 1-2=0.5ohm,3-0=1kohm; not {item!r}"
            )
        prefix = PREFIXES[match[4].replace("µ", "u").replace("K", "k")]
        resistors.append((int(match[1]), int(match[2]), float(match[3]) * prefix))
    return resistors


def parse_uses(value: object) -> tuple[str, ...]:
    uses = tuple(dict.fromkeys(name.lower() for name in split_repeated(value)))
    for name in uses:
        require_choice("require", name, (*USES, "all"))
    return uses


def require_absent(option: str, options: FitOptions, *others: str) -> None:
    changed = changed_options(options)
    if found := next((name for name in others if changed.get(name)), None):
        raise UsageError(f"{spell_option(option)} cannot be combined with {spell_option(found)}")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file leaves open, or gets wrong. None means that the file decides."""

    columns: tuple[str, ...] | None = None
    form: str | None = None
    angle: Literal["deg", "rad"] | None = None
    freq_unit: str | None = None
    nports: int | None = None
    trace: tuple[str, ...] | None = None
    run: int | None = None
    file_z0: float | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "trace"):
            object.__setattr__(self, name, split_list(getattr(self, name)))
        require_choice("form", self.form, (None, "ri", "ma", "db", *LCR_FORMS))
        require_choice("angle", self.angle, (None, "deg", "rad"))
        if self.freq_unit is not None and frequency_unit(self.freq_unit) is None:
            raise UsageError(
                f"{spell('--freq-unit')} must be mHz, Hz, kHz, MHz, GHz, THz or rad/s, not {self.freq_unit!r}"
            )
        require_positive("nports", self.nports, whole=True, most=MAX_PORTS)
        require_positive("run", self.run, whole=True)
        require_positive("file-z0", self.file_z0)
        try:
            b"\n\n\n\n".decode(self.encoding or "ascii", "ignore")
        except (LookupError, ValueError):
            raise UsageError(f"{spell('--encoding')} {self.encoding!r} is not a known text encoding") from None


@dataclass(frozen=True, kw_only=True)
class SignalOptions:
    """Which columns of a table are a waveform's. `dt` is the time step in seconds, in place of a time column."""

    time: str | None = None
    inputs: tuple[str, ...] | None = None
    outputs: tuple[str, ...] | None = None
    dt: float | None = None
    run: int | None = None

    def __post_init__(self) -> None:
        for name in ("inputs", "outputs"):
            object.__setattr__(self, name, split_list(getattr(self, name)))
        object.__setattr__(self, "dt", None if self.dt is None else parse_time(self.dt))
        require_positive("dt", self.dt, most=1e30)
        require_positive("run", self.run, whole=True)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The part of the data to use, and the representation to use it in. Ports count from 1."""

    param: Literal["S", "Y", "Z"] | None = None
    z0: tuple[float, ...] | None = None
    ports: tuple[int, ...] | None = None
    fmin: float | None = None
    fmax: float | None = None
    single_ended: bool = False
    mixed_mode: Pairs | None = None
    terminate: Any = None
    """As `FitOptions.load` is. It is kept as a tuple of texts."""
    paths: Pairs | None = None

    @property
    def loads(self) -> list[Load]:
        return _loads_of(self.terminate or ())

    @property
    def load_paths(self) -> list[str]:
        return _paths_of(self.loads)

    @property
    def inputs(self) -> list[str]:
        return [*self.load_paths, *_lists_of(self.terminate or ())]

    def __post_init__(self) -> None:
        def tidy(name: str, convert: Callable[[Any], object]) -> None:
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, convert(value))
                except InputError:
                    raise
                except ValueError as error:
                    cause = error if isinstance(error, UsageError) else f"{value!r} is not a list of numbers"
                    # A load is parsed for either option.
                    cause = str(cause).removeprefix(spell("--load")).lstrip(": ")
                    raise UsageError(f"{spell_option(name)}: {cause}") from None

        tidy("param", lambda value: str(value).upper())
        tidy("z0", lambda value: tuple(float(item) for item in split_list(value) or [""]))
        tidy("ports", lambda value: tuple(int(item) for item in split_list(value) or [""]))
        tidy("fmin", parse_frequency)
        tidy("terminate", lambda value: _load_texts(value, "terminate") or None)
        if {load.port for load in self.loads} & set(self.ports or ()):
            raise UsageError(f"{spell('--ports')} keeps a port that {spell('--terminate')} removes")
        tidy("fmax", parse_frequency)
        object.__setattr__(self, "mixed_mode", parse_pairs("mixed-mode", self.mixed_mode) or None)
        object.__setattr__(self, "paths", parse_paths(self.paths) or None)
        if self.single_ended and self.mixed_mode:
            raise UsageError(f"{spell('--single-ended')} and {spell('--mixed-mode')} exclude each other")
        require_choice("param", self.param, (None, "S", "Y", "Z"))
        for resistance in self.z0 or ():
            require_positive("z0", resistance)
        if self.ports and (min(self.ports) < 1 or len(set(self.ports)) < len(self.ports)):
            raise UsageError(f"{spell('--ports')} must list different ports, counted from 1")
        if self.fmin is not None and self.fmax is not None and self.fmin > self.fmax:
            raise UsageError(f"{spell('--fmin')} is above {spell('--fmax')}")

    def for_dc(self) -> "Selection":
        """The same ports of a file that holds DC. Its lowest sample is converted when it is used."""
        return replace(self, param=None, z0=None, fmin=None, fmax=None, paths=None)


class TimeStep(NamedTuple):
    """In seconds: the largest trapezoidal step, for a ramp that lasts `rise`."""

    step: float
    rise: float

    def describe(self) -> str:
        step, rise = (engineering_text(each, "s", 3) for each in self)
        return f"up to {step}, for an error of 1% on a ramp of {rise}"


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    """Each format takes what applies to it. `step` is the model's time step, if that is already worked out."""

    name: str | None = None
    ref_pins: bool = False
    dense: bool = False
    touchstone: int | None = None
    noise: bool = False
    temperature: float | None = None
    dialect: str | None = None
    rise: Any = None
    """In seconds, or as text with a unit. It is kept as a number."""
    step: TimeStep | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dialect", parse_dialect(self.dialect))
        object.__setattr__(self, "rise", parse_rise(self.rise))
        require_positive("temperature", self.temperature, most=1e6)
        if self.temperature is not None and not self.noise:
            raise UsageError(f"{spell('--temperature')} needs {spell('--noise')}")


@dataclass(frozen=True, kw_only=True)
class NetlistOptions:
    """How a user's netlist is run. `pins` is kept as each port's pin and reference."""

    subckt: str | None = None
    pins: Any = None
    dialect: str | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dialect", parse_dialect(self.dialect))
        require_positive("time-limit", self.time_limit, most=1e6)
        if (ports := split_list(self.pins)) is not None:
            object.__setattr__(self, "pins", tuple((*map(str.strip, port.split(":", 1)), "0")[:2] for port in ports))


@dataclass(frozen=True, kw_only=True)
class Stimulus:
    """Times are kept in seconds, and `eye` in symbols per second. Where one is None, the subject decides."""

    rise: Any = None
    pulse: Any = None
    eye: Any = None
    pam4: bool = False
    crosstalk: bool = False
    port: int | None = None
    span: Any = None
    dt: Any = None
    settled: bool = False

    def __post_init__(self) -> None:
        for name in ("rise", "pulse", "span", "dt"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse_time(value))
                require_positive(name, None if name == "rise" else getattr(self, name))
        if self.eye is not None:
            object.__setattr__(self, "eye", parse_baud(self.eye, bits=1 + self.pam4))
            require_positive("eye", self.eye, most=1e30)


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """Where one is empty, the data decides."""

    view: tuple[str, ...] = ()
    entries: tuple[str, ...] = ()
    pairs: Pairs = ()
    paths: Pairs = ()
    stimulus: Stimulus = Stimulus()

    def __post_init__(self) -> None:
        object.__setattr__(self, "view", tuple(dict.fromkeys(name.lower() for name in split_repeated(self.view))))
        object.__setattr__(self, "entries", tuple(dict.fromkeys(split_repeated(self.entries))))
        object.__setattr__(self, "pairs", parse_pairs("pairs", self.pairs))
        object.__setattr__(self, "paths", parse_paths(self.paths))
        if self.stimulus != Stimulus() and not set(self.view) & set(TIME_VIEWS):
            option = spell_option(next(iter(changed_options(self.stimulus))))
            raise UsageError(f"{option} is for a view in time, as {spell('--view tdr,step,pulse,eye')}")
        for name in self.view:
            require_choice("view", name, VIEW_NAMES)
        if len(self.entries) > MAX_DRAWN_ENTRIES:
            raise UsageError(f"{spell('--entries')} takes up to {MAX_DRAWN_ENTRIES} entries for one picture")


def parse_dialect(value: object) -> str | None:
    name = None if value is None else str(value).lower()
    require_choice("dialect", name, (None, *DIALECTS))
    return name


def parse_rise(value: str | float | None) -> float | None:
    if value is None:
        return None
    if not 1e-30 < (rise := parse_time(value)) < 1e30:
        raise UsageError(f"{spell('--rise')} must be a time above zero, as 35ps; not {value!r}")
    return rise


def parse_pairs(option: str, value: object) -> Pairs:
    ports = [int(port) for port in re.findall(r"\d{1,9}", str(value or ""))]
    if value and (not ports or len(ports) % 2 or 0 in ports or len(set(ports)) < len(ports)):
        raise UsageError(f"{spell_option(option)} takes each pair's positive and negative port, as 1,3:2,4")
    return tuple(zip(ports[::2], ports[1::2]))


def parse_paths(value: object) -> Pairs:
    try:
        return parse_pairs("paths", value)
    except UsageError:
        raise UsageError(f"{spell('--paths')} takes each path's left and right port, as 1-2,3-4") from None


def parse_degrees(value: object) -> tuple[int, ...] | None:
    items = split_list(value)
    if items is not None and not (items and all(re.fullmatch("[0-9]{1,3}", item) for item in items)):
        raise UsageError(f"{spell('--degree')} takes whole numbers, as 2 or 1,3, not {value!r}")
    return None if items is None else tuple(map(int, items))


def parse_point(value: str | Mapping[str, float] | Iterable[str]) -> dict[str, float]:
    """From `name=value`, with commas or in a list."""
    items = [f"{name}={own}" for name, own in value.items()] if isinstance(value, Mapping) else value
    pairs = [
        item.rpartition("=") for each in ([items] if isinstance(items, str) else items) for item in each.split(",")
    ]
    point = {name.strip(): float(own) for name, _, own in pairs if name and re.fullmatch(NUMBER, own.strip())}
    if len(point) < len(pairs):
        raise UsageError(f"{spell('--at')} takes each parameter once, as c_pf=2.7,length=10, not {value!r}")
    return point


def split_list(value: object) -> tuple[str, ...] | None:
    """A list given as a sequence, or as text split at the commas outside brackets."""
    if value is None:
        return None
    if isinstance(value, str):
        return tuple(item.strip() for item in re.split(r",(?![^(]*\)|[^\[]*\])", value))
    return tuple(str(item) for item in (value if isinstance(value, Iterable) else [value]))


def split_repeated(value: object) -> list[str]:
    """Of a repeated option, where each value may be a list too."""
    return [name for each in split_list(value) or () for name in split_list(each) or ()]


Options = TypeVar(
    "Options",
    CircuitOptions,
    FitOptions,
    NetlistOptions,
    PlotOptions,
    ReadOptions,
    Selection,
    SignalOptions,
    Stimulus,
    WriteOptions,
)


def options_from(kind: type[Options], keywords: Mapping[str, Any]) -> Options:
    """The options of this kind among `keywords`. NumPy's scalars become Python's, and 0 or 1 a switch."""

    def plain(value: Any, declared: object) -> Any:
        value = value.item() if getattr(value, "shape", None) == () else value
        return bool(value) if declared in (bool, bool | None) and isinstance(value, int) else value

    return kind(**{f.name: plain(keywords[f.name], f.type) for f in fields(kind) if f.name in keywords})


def changed_options(options: Options) -> dict[str, Any]:
    """The options that differ from their defaults."""
    return {f.name: getattr(options, f.name) for f in fields(options) if getattr(options, f.name) != f.default}
