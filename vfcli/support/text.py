"""Keeping users' text as text."""

import re


def printable(text: str) -> str:
    """One line, with control characters, line breaks and undecodable bytes written as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


def file_name(path: str) -> str:
    """Without its folder, whichever system's path it is, since a worker may run on another."""
    return re.split(r"[\\/]", path)[-1]
