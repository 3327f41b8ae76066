"""What a report on many checked files opens with: each gate's yield, its worst units, and their curves."""

from collections.abc import Mapping, Sequence
from typing import Any

from vfcli.checks.margins import Curve
from vfcli.reporting.html import Panel, Section
from vfcli.reporting.pictures.masks import mask_figure, nearest_gates
from vfcli.reporting.sections import picture_panel
from vfcli.support.text import file_name

WORST_UNITS = 3


def overview_section(units: Sequence[tuple[Mapping[str, Any], Sequence[Curve]]]) -> Section:
    """Each unit is its `--json` record, and its curves."""
    gates, curves = dict[str, list[tuple[bool, float, str]]](), dict[str, list[Curve]]()
    for record, own in units:
        by_name = {each.mask.name: each for each in own}
        for check in (each for each in record.get("checks", ()) if each["required"]):
            name, curve = file_name(record["file"]), by_name.get(check["name"])
            if curve:
                curves.setdefault(check["name"], []).append(curve)
                margin = float(curve.margins[curve.worst])
                name += f" ({curve.value_text(margin)})"
            else:
                margin = check.get("margin_db", (check["limit"] or 0) - (check["value"] or 0))
            gates.setdefault(check["name"], []).append((bool(check["ok"]), margin or 0.0, name))
    rows = [
        (
            name,
            f"{sum(ok for ok, *_ in own)} of {len(units)}",
            "; ".join(unit for *_, unit in sorted(own)[:WORST_UNITS]),
        )
        for name, own in gates.items()
    ]
    panels = [Panel("Gates", heads=("Gate", "Pass", "Worst units, and their margins"), rows=rows)]
    if curves:
        panels.append(
            picture_panel(
                "All units", mask_figure(nearest_gates(list(curves.values()))), "Units that fail a gate are red."
            )
        )
    passed = sum(record["ok"] for record, _ in units)
    return Section(
        f"Yield: {passed} of {len(units)} files pass, {passed / len(units):.0%}", passed == len(units), "", [], panels
    )
