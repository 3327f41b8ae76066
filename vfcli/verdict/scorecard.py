"""A scorecard: one row for each use of a model, from which the verdict follows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from vfcli.options import USES
from vfcli.support.notebook import as_html
from vfcli.support.spelling import spell

Verdict = Literal["fit", "care", "miss"]
VERDICT_WORDS = {"fit": "FIT FOR USE", "care": "USE WITH CARE", "miss": "MISS"}


@dataclass(frozen=True)
class Use:
    """`value` is the one figure that decides `status`, and the row counts for the verdict if it `decides`.

    `to_do` is an option that was tried, a sample to take or a use to avoid, if there is one.
    """

    use: str
    status: Literal["ok", "care", "unknown"]
    decides: bool
    value: float | None
    message: str
    to_do: str | None = None

    @classmethod
    def judged(
        cls, use: str, ok: bool, value: float | None, message: str, to_do: str | None = None, *, decides: bool = True
    ) -> "Use":
        return cls(use, "ok" if ok else "care", bool(decides), value, message, None if ok else to_do)

    def as_json(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("use", "status", "decides", "value", "message")}


Scorecard = tuple[Use, ...]


class Scored:
    """What every kind of result has. `ok` is false if the error misses what was asked."""

    ok: bool
    scorecard: Scorecard
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.ok, self.scorecard)

    def _summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.verdict}: {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = ((row.use, row.status, ". ".join(filter(None, (row.message, row.to_do)))) for row in self.scorecard)
        return as_html(f"{VERDICT_WORDS[self.verdict]}: {self._summary()}", rows, self.warnings)


def verdict_of(ok: bool, scorecard: Iterable[Use]) -> Verdict:
    return "miss" if not ok else "care" if any(row.decides and row.status != "ok" for row in scorecard) else "fit"


def for_netlist(scorecard: Scorecard, netlist: bool = True) -> Scorecard:
    """A simulator starts at DC, so that row decides once a netlist is written."""
    return tuple(replace(row, decides=netlist) if row.use == "dc" else row for row in scorecard)


def scorecard_keys(ok: bool, scorecard: Scorecard) -> dict[str, Any]:
    """For `--json`, and for a model's record."""
    return {"verdict": verdict_of(ok, scorecard), "scorecard": [row.as_json() for row in scorecard]}


def read_scorecard(record: Mapping[str, Any]) -> Scorecard:
    """That of a saved model, or as much of it as is well formed."""
    rows = record.get("scorecard")
    return tuple(
        Use(row["use"], row["status"], bool(row.get("decides")), None, row["message"])
        for row in (rows if isinstance(rows, Sequence) else ())
        if isinstance(row, Mapping)
        and row.get("use") in USES
        and row.get("status") in ("ok", "care", "unknown")
        and isinstance(row.get("message"), str)
    )


def with_requirements(told: dict[str, Any], required: Sequence[str]) -> dict[str, Any]:
    """A `--json` record, which is not ok unless these uses are. `all` names the rows that there are."""
    statuses = {row["use"]: row["status"] for row in told["scorecard"]}
    wanted = [*statuses] * ("all" in required) + [use for use in required if use != "all"]
    unmet = [
        f"{use} is {statuses.get(use, 'not judged here')}" for use in dict.fromkeys(wanted) if statuses.get(use) != "ok"
    ]
    warning = f"{spell('--require')} is not met: {', '.join(unmet).replace('is care', 'needs care')}."
    return told | {"ok": False, "warnings": [warning, *told["warnings"]]} if unmet else told
