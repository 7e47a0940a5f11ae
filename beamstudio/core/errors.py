"""The errors that users meet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy; `options` are those that mend it."""

    place = ""

    def __init__(self, message: str, *options: str) -> None:
        super().__init__(message)
        self.options = options


class Question(InputError):
    """Input that is ambiguous until `option` is set. The app asks; the command line gives the `remedy`."""

    def __init__(self, cause: str, remedy: str = "", option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(f"{cause} {remedy}", option)
        self._cause, self.option, self.choices = cause, option, tuple(choices)

    @property
    def cause(self) -> str:
        return f"{self.place}: {self._cause}" if self.place else self._cause


@contextmanager
def about(place: object) -> Iterator[None]:
    """Start the message of any InputError with `place`, unless an inner block has named one."""
    try:
        yield
    except InputError as error:
        if not error.place:
            error.args = (f"{place}: {error}",)
            error.place = str(place)
        raise


def listing(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    shown = ", ".join(str(item)[:60] for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def one_of(what: str, value: object, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(f"{what} {value!r} is not known. Use one of: {', '.join(allowed)}.")
