"""Handling of arguments that the functions of the Python interface share."""

import inspect
import os
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..study import options
from .types import Beam, Scan

P = ParamSpec("P")
T = TypeVar("T")


def suggests_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make the TypeError for an unknown keyword name the closest known one."""
    parameters = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        options.check_known(keywords, parameters, TypeError)
        return function(*arguments, **keywords)

    return checked


def given_options(arguments: Mapping[str, Any], *, excluding: tuple[str, ...]) -> dict[str, Any]:
    """The options that a caller set, keyed by name.

    `arguments` is `locals()` at the top of a public function, and `excluding` names its parameters that are not
    options. None means "not set". False is a value: it turns off what a saved study turned on.
    """
    return {name: value for name, value in arguments.items() if value is not None and name not in excluding}


def as_list(value: Any) -> list[Any]:
    """A list, from None, a single path, beam or scan, or an iterable of them."""
    if value is None:
        return []
    return [value] if isinstance(value, str | os.PathLike | Beam | Scan) else list(value)
