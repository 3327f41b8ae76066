"""Labels that the terminal and the report share."""

from collections.abc import Iterable

POLE_HEADS = ("Frequency", "Q", "Real (rad/s)", "Imaginary (rad/s)")


def label_first(label: str, values: Iterable[str]) -> list[tuple[str, str]]:
    """A row for each value, with the label on the first alone."""
    return [("" if index else label, value) for index, value in enumerate(values)]
