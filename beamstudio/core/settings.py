"""A setting is parsed once, when its record is made, into a value that remembers how it was typed."""

from collections.abc import Callable
from dataclasses import field, fields
from functools import cache
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Setting(str, Generic[T]):
    """The text as it was typed, which is what is shown and saved; and its `value`, which is what is computed with."""

    value: T

    def __new__(cls, text: str, value: T) -> "Setting[T]":
        made = super().__new__(cls, text)
        made.value = value
        return made

    def __getnewargs__(self) -> tuple[str, T]:  # type: ignore[override]
        return str(self), self.value


def value_of(given: Setting[T] | None) -> T | None:
    return None if given is None else given.value


def setting(parse: Callable[[str], Any], default: str | tuple[()] | None = None) -> Any:
    """A field of a frozen record that is given as text, or as a tuple of texts. `parse_settings` parses it."""
    return field(default=_parsed(default, parse), metadata={"parse": parse})


def _parsed(given: Any, parse: Callable[[str], Any]) -> Any:
    if isinstance(given, tuple):
        return tuple(_parsed(each, parse) for each in given)
    return given if given is None or isinstance(given, Setting) else Setting(given, parse(given))


@cache
def _parsers(record: type) -> list[tuple[str, Callable[[str], Any], Any]]:
    return [(each.name, each.metadata["parse"], each.default) for each in fields(record) if "parse" in each.metadata]


def parse_settings(record: Any) -> None:
    """For `__post_init__`. What a copied record had parsed already is left as it is, and empty text is no setting."""
    for name, parse, default in _parsers(record.__class__):
        given = getattr(record, name)
        if not (given is None or isinstance(given, Setting)):
            object.__setattr__(record, name, None if given == "" and default is None else _parsed(given, parse))
