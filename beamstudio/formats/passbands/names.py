"""Matching a channel's name to the names that another program gave its bands or tracers."""

import re
from collections.abc import Sequence

from ...core.channels import matching_names

_GENERIC_WORDS = frozenset(["bandpass", "passband", "band", "transmission", "response", "ghz"])


def _words(name: str) -> list[str]:
    """The words that tell bands apart, with frequencies as plain numbers: "BANDPASS_F070" gives ["70"]."""
    words = [word for word in re.findall(r"[^\W_]+", name.casefold()) if word not in _GENERIC_WORDS]
    return [re.sub(r"^f?0*(\d+)(ghz)?$", r"\1", word) for word in words]


def _contains(words: list[str], part: list[str]) -> bool:
    return bool(part) and any(words[start : start + len(part)] == part for start in range(len(words)))


def related_names(wanted: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that `wanted` may mean, by the first of these rules that finds any.

    1. The same name, or the same words: "f070" is BANDPASS_070, and not BANDPASS_070-18M.
    2. The rules of `matching_names`, or a longer name with those words: "pa5_f090" finds dr6_pa5_f090.
    3. A shorter name: "dr6_pa5_f090" finds PA5_f090.
    """
    words = _words(wanted)
    by_channel = matching_names(wanted, names)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if words and _words(name) == words]
        or [name for name in names if name in by_channel or _contains(_words(name), words)]
        or [name for name in names if _contains(words, _words(name))]
    )
