"""Keeping users' text as text."""


def printable(text: str) -> str:
    """One line, with control characters, line breaks and undecodable bytes written as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)
