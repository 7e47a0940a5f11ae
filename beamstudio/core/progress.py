"""Progress and cancelling for slow stages, with no argument to hand down through the physics."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Cancelled(BaseException):
    """Raised by a listener to stop the work. No handler of bad input may swallow it."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(label: str, fraction: float) -> None:
    if listener := _listener.get():
        listener(label, fraction)


class Wait(str):
    """The label of a wait for something outside the program. It is shown even where no bar is."""


def waiting(label: str, fraction: float) -> None:
    report(Wait(label), fraction)


def tracked(label: str, items: Sequence[T]) -> Iterator[T]:
    for done, item in enumerate(items):
        report(label, done / len(items))
        yield item
