"""What `vfit check` is asked to require. Parsed up front, with no numerical library."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from vfcli.checks.spec import Mask
from vfcli.errors import UsageError
from vfcli.options import (
    DEFAULT_DIFFERENCE,
    DEFAULT_THRESHOLDS,
    Pairs,
    parse_pairs,
    parse_readings,
    require_choice,
    require_positive,
    split_list,
    split_repeated,
)
from vfcli.support.spelling import spell, spell_option
from vfcli.support.units import parse_frequency, parse_level

# Room for the error of an ordinary calibrated measurement.
DEFAULT_DB, DEFAULT_FLOOR = 1.0, 1e-3
GATE_KEYS = ("require", "max_gain", "max_asymmetry", "max_noncausal", "limit", "pairs", "tol", "metric", "readings",
             "floor", "entries")  # fmt: skip
_LIMIT = re.compile(r"\s*(.+?)\s*([<>])=?\s*([^@<>=]+?)\s*(?:@([^:]*)(?::(.*))?)?")


def verdict_word(ok: bool | None, required: bool) -> str:
    """Capitals are for the checks that decide."""
    return ("PASS" if ok else "FAIL") if required else {True: "yes", False: "no", None: "?"}[ok]


@dataclass(frozen=True)
class Limit:
    """A bound on an entry's magnitude. A band's edge is None where it is the data's own."""

    text: str
    entry: str
    at_least: bool
    level: float
    low: float | None
    high: float | None

    @classmethod
    def parse(cls, text: str) -> "Limit":
        match = _LIMIT.fullmatch(text)
        if not match:
            raise UsageError(f'{spell("--limit")} {text!r} is not understood; write it as "S21>=-3dB@1GHz:5GHz"')
        entry, sign, level, first, last = match.groups()
        edges = (first, first if last is None else last)
        low, high = (parse_frequency(edge) if edge and edge.strip() else None for edge in edges)
        magnitude = parse_level(level)
        if not magnitude or (low is not None and high is not None and low > high):
            raise UsageError(f"{spell('--limit')} {text!r} needs a level above zero, and a band that ascends")
        return cls(text.strip(), entry, sign == ">", magnitude, low, high)


@dataclass(frozen=True)
class Gates:
    """`required` maps each gate to its threshold, or to None for the default.

    `optional` gates were not asked for, so a transfer function is not failed for having no such property.
    `band_hz` is the part of a reference's band that a comparison must cover.
    With `tol_db`, it is of magnitudes in dB, where either is above the `floor`.
    """

    required: dict[str, float | None] = field(default_factory=lambda: {"passive": None})
    optional: frozenset[str] = frozenset({"passive"})
    limits: tuple[Limit, ...] = ()
    pairs: Pairs = ()
    tol: float = DEFAULT_DIFFERENCE
    metric: Literal["worst", "rms", "peak"] = "worst"
    readings: float | None = None
    band_hz: tuple[float, float] = (0.0, float("inf"))
    masks: tuple[Mask, ...] = ()
    tol_db: float | None = None
    floor: float = DEFAULT_FLOOR
    entries: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls,
        *,
        require: object = None,
        max_gain: str | float | None = None,
        max_asymmetry: str | float | None = None,
        max_noncausal: str | float | None = None,
        limit: object = None,
        pairs: object = None,
        tol: str | float | None = None,
        metric: Any = None,
        readings: str | float | None = None,
        floor: str | float | None = None,
        entries: object = None,
    ) -> "Gates":
        names = [name.lower() for name in (["passive"] if require is None else split_list(require) or [""])]
        for name in names:
            require_choice("require", name, (*DEFAULT_THRESHOLDS, "none"))
        required: dict[str, float | None] = {name: None for name in names if name != "none"}
        for name, threshold in zip(DEFAULT_THRESHOLDS, (max_gain, max_asymmetry, max_noncausal)):
            if threshold is not None:
                required[name] = parse_level(threshold)
        metric, in_db = "worst" if metric in (None, "db") else metric, None if metric != "db" else DEFAULT_DB
        if in_db and tol is not None:
            in_db, tol = parse_level(re.sub("(?i)db$", "", str(tol).strip())), None
            require_positive("tol", in_db)
        difference = DEFAULT_DIFFERENCE if tol is None else parse_level(tol)
        require_positive("tol", difference)
        require_choice("metric", metric, ("worst", "rms", "peak", "db"))
        limits = tuple(map(Limit.parse, (limit,) if isinstance(limit, str) else split_list(limit) or ()))
        optional = frozenset({"passive"} if require is None and max_gain is None else ())
        aim = None if readings is None else parse_readings(readings)
        held = aim if isinstance(aim, float) else None
        gates = cls(required, optional, limits, parse_pairs("pairs", pairs), difference, metric, held)
        # A magnitude is never negative, so such a floor is in dB.
        lowest = DEFAULT_FLOOR if floor is None else parse_level(re.sub(r"^(-[\d.]+)$", r"\1dB", str(floor)))
        return replace(gates, tol_db=in_db, floor=lowest, entries=tuple(split_repeated(entries)))

    @classmethod
    def of(cls, options: Mapping[str, Any], masks: tuple[Mask, ...]) -> "Gates":
        if options.get("against") is None:
            for name in ("tol", "floor", "entries", *["metric"] * (options.get("metric") == "db")):
                if options.get(name) is not None:
                    raise UsageError(f"{spell_option(name)} needs {spell('--against')} to compare with")
        return replace(cls.parse(**{key: options.get(key) for key in GATE_KEYS}), masks=masks)
