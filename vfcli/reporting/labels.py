"""Labels that the terminal and the report share."""

from collections.abc import Iterable

POLE_HEADS = ("Frequency", "Q", "Real (rad/s)", "Imaginary (rad/s)")


def label_first(label: str, values: Iterable[str]) -> list[tuple[str, str]]:
    """A row for each value, with the label on the first alone."""
    return [("" if index else label, value) for index, value in enumerate(values)]


def fit_headline(order: int, rms: float, passive: bool | None) -> str:
    return f"Order {order}, RMS error {rms:.1e}" + {True: ", passive", False: ", not passive", None: ""}[passive]
