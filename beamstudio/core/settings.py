"""Settings that keep both the text that the user typed, such as "5arcmin", and its parsed value.

A frozen dataclass declares such a field with `setting`, and calls `parse_settings` in its `__post_init__`. Bad text is
then refused as soon as the record is instance, and a saved study shows exactly what was typed.
"""

from collections.abc import Callable
from dataclasses import field, fields
from functools import cache
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Setting(str, Generic[T]):
    """A string that also carries its parsed `value`. It is shown, saved, compared and hashed as the string."""

    value: T

    def __new__(cls, text: str, value: T) -> "Setting[T]":
        instance = super().__new__(cls, text)
        instance.value = value
        return instance

    def __getnewargs__(self) -> tuple[str, T]:  # type: ignore[override]
        return str(self), self.value


def value_of(optional: Setting[T] | None) -> T | None:
    """The parsed value of a setting, or None if it is not set."""
    return None if optional is None else optional.value


def setting(parse: Callable[[str], Any], default: str | tuple[()] | None = None) -> Any:
    """Declare a dataclass field that is given as text, or as a tuple of texts, and stored as `Setting`s.

    `parse` turns one text into its value, and raises an InputError if it cannot.
    """
    return field(default=_to_setting(default, parse), metadata={"parse": parse})


def _to_setting(given: Any, parse: Callable[[str], Any]) -> Any:
    if isinstance(given, tuple):
        return tuple(_to_setting(item, parse) for item in given)
    if given is None or isinstance(given, Setting):
        return given
    return Setting(given, parse(given))


@cache
def _setting_fields(record_type: type) -> list[tuple[str, Callable[[str], Any], Any]]:
    """The name, parser and default of each field that was declared with `setting`."""
    return [
        (entry.name, entry.metadata["parse"], entry.default)
        for entry in fields(record_type)
        if "parse" in entry.metadata
    ]


def parse_settings(record: Any) -> None:
    """Replace the text in each `setting` field of a frozen dataclass by a `Setting`. Call it from `__post_init__`.

    Fields that are already parsed, as after dataclasses.replace, are kept. Empty text clears an optional field.
    """
    for name, parse, default in _setting_fields(record.__class__):
        given = getattr(record, name)
        if given is None or isinstance(given, Setting):
            continue
        is_cleared = given == "" and default is None
        object.__setattr__(record, name, None if is_cleared else _to_setting(given, parse))
