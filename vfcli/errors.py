"""The errors that vfit raises on purpose. Anything else is a bug."""


class VfitError(Exception):
    """Root of every deliberate error. The message is written for the user."""

    exit_code = 4


class UsageError(VfitError, ValueError):
    """An option is wrong, or cannot apply to this input."""

    exit_code = 2


class ArgumentError(UsageError, TypeError):
    """An argument of a library function has the wrong type."""


class InputError(VfitError, ValueError):
    """An input could not be read, or holds nothing that can be used."""

    exit_code = 3


class WaveformError(InputError):
    """A waveform was given where a frequency response is needed."""


class OutputError(VfitError):
    """An output could not be written."""

    exit_code = 3


def input_error(source: str, cause: str, line: int | None = None) -> InputError:
    """An input error in the one form that all readers use: file, line, cause."""
    return InputError(f"{source}: {cause}" if line is None else f"{source}, line {line}: {cause}")
