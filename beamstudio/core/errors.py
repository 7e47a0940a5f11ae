"""The exceptions for bad or ambiguous input, which the command line and the app show to the user as plain messages."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_LONGEST_ITEM = 60
"""Characters shown of each item in a list, so that a corrupt file cannot flood a message."""


class InputError(ValueError):
    """Input that cannot be used. The message says what is wrong, and what to do about it.

    The message starts in lower case, since `errors_about` puts the name of the file or detector before it.

    Attributes
    ----------
    options
        The names of the settings that could put it right, such as "lmax".
    location
        The file or other input that the message has been prefixed with, or "" if there is none yet.
    """

    location = ""

    def __init__(self, message: str, *options: str) -> None:
        super().__init__(message)
        self.options = options

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickle without `__init__`, whose arguments differ by subclass, so that a cluster returns errors intact."""
        return _restored_error, (type(self), *self.args), vars(self)


def _restored_error(kind: type[InputError], *message: str) -> InputError:
    return kind.__new__(kind, *message)


class Question(InputError):
    """Input that is ambiguous until the user sets an option, such as a map with no pixel scale.

    The app shows the `cause` and asks for a value. The command line prints the `cause` and then the `remedy`.

    Attributes
    ----------
    option
        The name of the setting that resolves the ambiguity.
    choices
        Its possible values, if they can be listed.
    """

    def __init__(self, cause: str, remedy: str = "", option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(f"{cause} {remedy}", option)
        self._cause, self.option, self.choices = cause, option, tuple(choices)

    @property
    def cause(self) -> str:
        """What is ambiguous, and in which input, without the remedy for the command line."""
        return f"{self.location}: {self._cause}" if self.location else self._cause


class ReaderFailure(InputError):
    """An exception in our own code while it read a file. That is our fault, so the file is not called damaged."""

    def __init__(self, format_name: str, error: Exception) -> None:
        detail = " ".join(str(error).split())[: 2 * _LONGEST_ITEM].rstrip(".")
        super().__init__(
            f"beamstudio failed while reading it as {format_name} ({type(error).__name__}: {detail}). This is a fault "
            "in beamstudio, and the file may be sound. Please report it, with this message and the program that wrote "
            "the file."
        )


@contextmanager
def errors_about(source: object) -> Iterator[None]:
    """Prefix "`source`: " to any InputError raised in the block, unless an inner block has already named its source."""
    try:
        yield
    except InputError as error:
        if not error.location:
            error.args = (f"{source}: {error}",)
            error.location = str(source)
        raise


def missing_library(cause: str, package: str) -> InputError:
    """The error for an optional library that is not installed. The desktop bundle has no pip to add it with."""
    if getattr(sys, "frozen", False):
        return InputError(f"{cause}, which the desktop bundle lacks. Install beamstudio with pip, and add {package}.")
    return InputError(f"{cause}. Install it with: pip install {package}")


def listing(items: Sequence[object], max_items: int = 12) -> str:
    """Join items with commas for a message. Beyond `max_items` they are only counted, as in "a, b and 7 more"."""
    shown = ", ".join(str(item)[:_LONGEST_ITEM] for item in items[:max_items])
    return shown if len(items) <= max_items else f"{shown} and {len(items) - max_items} more"


def require_one_of(what: str, value: object, allowed: Sequence[str]) -> None:
    """Raise an InputError that lists the `allowed` values, unless `value` is one. `what` names the setting."""
    if value not in allowed:
        raise InputError(f"{what} {value!r} is not known. Use one of: {', '.join(allowed)}.")


def printable(text: str) -> str:
    r"""The text with each byte of a file's name that is not valid UTF-8 written out, as in ``caf\xe9.csv``."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")
