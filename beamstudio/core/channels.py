"""The names of channels, and the frequencies that they give. A channel is a set of detectors that makes one map."""

import re
from collections.abc import Iterable

GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
USUAL_CENTRES_GHZ = frozenset(
    [27, 30, 39, 40, 44, 70, 85, 90, 93, 95, 98, 100, 143, 145, 150, 155, 217, 220, 225, 230, 270, 280, 353, 545, 857]
)
"""The nominal bands of Planck, ACT, SPT, BICEP, SO and CMB-S4, by which a bare number is known to name a channel."""

_FREQUENCY = r"(\d{2,4}(?:\.\d+)?)"
_FREQUENCY_PATTERNS = (
    rf"(?<![a-z0-9])f{_FREQUENCY}(?![a-z0-9])",
    rf"(?<![\d.]){_FREQUENCY}[ _]?ghz",
    rf"^{_FREQUENCY}$",
)


def name_for_frequency(ghz: float) -> str:
    """The usual name of a channel at this frequency, such as "f090"."""
    return f"f{round(ghz):03d}"


def frequency_in_name(name: str) -> float | None:
    """The frequency in GHz that a name such as "f090", "pa5_f090", "90 GHz" or "090" gives, if it gives one."""
    matches = (re.search(pattern, name.strip().lower()) for pattern in _FREQUENCY_PATTERNS)
    return next((float(match[1]) for match in matches if match and float(match[1])), None)


def channel_of_label(label: str) -> str:
    """A label that is only a frequency, such as "90" or "90 GHz", as its usual name. Any other stays as it is."""
    match = re.fullmatch(rf"{_FREQUENCY}[ _]?(ghz)?", label.strip().lower())
    return name_for_frequency(float(match[1])) if match else label


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def matching_names(wanted: str, names: Iterable[str]) -> list[str]:
    """Those of `names` that `wanted` may mean.

    An exact match comes first, and then one that ignores case and punctuation. Failing those, a name that is only a
    frequency, such as "90" or "f090", means every name with that frequency.
    """
    names = list(names)
    if wanted in names:
        return [wanted]
    if same := [name for name in names if _letters_and_digits(name) == _letters_and_digits(wanted)]:
        return same
    if not re.fullmatch(rf"f?{_FREQUENCY}[ _]?(ghz)?", wanted.strip().lower()):
        return []
    return [name for name in names if frequency_in_name(name) == frequency_in_name(wanted)]


def in_order_of_frequency(names: Iterable[str]) -> list[str]:
    """Each name once: by frequency, and otherwise in the order given."""
    return sorted(dict.fromkeys(names), key=lambda name: frequency_in_name(name) or 0)
