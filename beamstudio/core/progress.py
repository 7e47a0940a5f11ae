"""Reporting the progress of slow calculations, and cancelling them.

The command line or the app installs a listener with `listening`. It is kept in a context variable, so a calculation can
call `report` at any depth without being passed a callback. With no listener, reporting does nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]
"""Called with a label for the current task, and the fraction of it that is done."""
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Cancelled(BaseException):
    """Raised by a listener to stop the calculation. It is not an Exception, so that no error handler swallows it."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress that this thread reports within the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(label: str, fraction: float) -> None:
    """Tell the listener that `fraction`, from 0 to 1, of the task `label` is done. It may raise `Cancelled`."""
    if listener := _listener.get():
        listener(label, fraction)


class Wait(str):
    """A label for a wait on something external, such as a cluster. It is shown even where progress bars are not."""


def report_wait(label: str, fraction: float) -> None:
    """Report a wait on something outside the program, as `report` does for a calculation."""
    report(Wait(label), fraction)


def track(label: str, items: Sequence[T]) -> Iterator[T]:
    """Iterate over `items`, reporting before each one the fraction that is done."""
    for done, item in enumerate(items):
        report(label, done / len(items))
        yield item
