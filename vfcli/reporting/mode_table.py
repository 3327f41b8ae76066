"""A model's modes and zeros, as they are printed."""

import math
from collections.abc import Mapping
from typing import Any

from vfcli.support.units import engineering_text, hertz_text

MODE_HEADS = ("Frequency", "+/-", "Damping", "+/-", "Q", "+/-", "")
MOST_IN_A_SHAPE = 8


def _digits(value: float, sigma: float | None) -> int:
    """Down to the first digit of the standard error."""
    return min(max(4, 1 + math.ceil(math.log10(abs(value) / sigma))), 10) if sigma and value else 4


def mode_rows(told: Mapping[str, Any]) -> list[tuple[str, ...]]:
    def number(value: float | None, digits: int) -> str:
        if value is None:
            return ""
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"

    def row(mode: Mapping[str, Any]) -> tuple[str, ...]:
        keys = ("damping", 4), ("damping_sigma", 2), ("q", 4), ("q_sigma", 2)
        pair = [number(mode[key], digits) for key, digits in keys]
        if "dc_gain" in told and told["dc_gain"] is None and mode is told["modes"][0]:
            return "0 Hz", "", "real", "", "", "", "a pole at the origin"
        spread = "" if mode["hz_sigma"] is None else f"{min(100 * mode['hz_sigma'] / (mode['hz'] or 1), 99):.2g}%"
        marks = ["unstable"] * (mode["damping"] < 0) + ["not supported by the data"] * (mode["significant"] is False)
        hz = engineering_text(mode["hz"], "Hz", _digits(mode["hz"], mode["hz_sigma"]))
        return hz, spread, *(pair if abs(mode["damping"]) < 1 else ["real", "", "", ""]), "; ".join(marks)

    return [row(mode) for mode in told["modes"]]


def mode_facts(told: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [("DC gain", f"{told['dc_gain']:.6g}")] if told.get("dc_gain") is not None else []
    for real, imaginary in told.get("zeros", ()):
        size = abs(complex(real, imaginary))
        kind = f"a pair with damping {-real / size:.4g}" if imaginary else "real"
        rows.append(("Zero", f"{hertz_text(size / math.tau)}, {kind}" + ", in the right half-plane" * (real > 0)))
    for mode in told["modes"]:
        if "shape" in mode and mode["significant"] is not False:
            parts = (
                f"{real:.2f}" + f"{imaginary:+.2f}j" * (abs(imaginary) >= 0.05)
                for real, imaginary in mode["shape"][:MOST_IN_A_SHAPE]
            )
            rows.append(
                (
                    f"Shape at {hertz_text(mode['hz'])}",
                    "  ".join(parts) + "  ..." * (len(mode["shape"]) > MOST_IN_A_SHAPE),
                )
            )
    return rows
