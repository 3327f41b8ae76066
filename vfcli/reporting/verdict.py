"""The first lines of every summary: whether a model is fit for use, its scorecard, and what to do."""

from vfcli.reporting.labels import label_first
from vfcli.verdict.scorecard import VERDICT_WORDS, Scorecard, verdict_of

Rows = list[tuple[str, str]]
# Each use's label, and how a verdict names it.
USE_NAMES = {
    "matched": ("Matched", "between matched ends"),
    "loaded": ("Loaded", "under load"),
    "dc": ("DC", "at DC"),
    "between": ("Between", "between its samples"),
    "passive": ("Passive", "in a transient"),
}


def verdict_rows(ok: bool, scorecard: Scorecard, miss: str) -> Rows:
    """`miss` says why it is not ok."""
    doubted = [row for row in scorecard if row.status != "ok"]
    deciding = [row for row in doubted if row.decides]
    verdict = verdict_of(ok, scorecard)
    line = (
        VERDICT_WORDS[verdict]
        + {
            "fit": " between matched ends" * any(row.use == "loaded" for row in doubted),
            "care": f" {', '.join(USE_NAMES[row.use][1] for row in deciding)}",
            "miss": f": {miss}",
        }[verdict]
    )
    # What mends the plain error changes every other row.
    to_do = [row.to_do for row in deciding if row.to_do]
    to_do = [first] if (first := scorecard[0].to_do) else to_do
    rows = [(USE_NAMES[row.use][0], f"{row.status}: {row.message}") for row in scorecard]
    return [("Verdict", line), *label_first("To do", to_do), *rows]


def best_found(error: str) -> str:
    return f"the best model found has an error of {error}"
