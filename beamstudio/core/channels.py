"""The names of channels, and the frequencies that they give. A channel is a set of detectors that makes one map."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
USUAL_CENTRES_GHZ = frozenset(
    [27, 30, 39, 40, 44, 70, 85, 90, 93, 95, 98, 100, 143, 145, 150, 155, 217, 220, 225, 230, 270, 280, 353, 545, 857]
)
"""The nominal bands of Planck, ACT, SPT, BICEP, SO and CMB-S4, by which a bare number is known to name a channel."""

MIN_BAND_RATIO = 1.1
"""Centres closer than this are one band. Measured ones scatter by a few percent; LiteBIRD's closest are 12% apart."""
_LITEBIRD_CENTRES_GHZ = frozenset([40, 50, 60, 68, 78, 89, 100, 119, 140, 166, 195, 235, 280, 337, 402])
"""The bands that its detectors' names hold: LiteBIRD Collaboration (2023), PTEP 2023, 042F01."""
_LOWEST_CODED_BAND_GHZ = 20
"""CMB-S4's f020 is the lowest band that is named in this way. A lower number is a counter."""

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


def _are_bands(frequencies: Sequence[float]) -> bool:
    """Whether they are several, distinct as bands are, and each shared by detectors, as a counter's values are not."""
    counts = Counter(frequencies)
    if len(counts) < 2 or min(counts) < _LOWEST_CODED_BAND_GHZ:
        return False
    is_usual = counts.keys() <= USUAL_CENTRES_GHZ
    are_apart = all(high > MIN_BAND_RATIO * low for low, high in pairwise(sorted(counts)))
    return are_apart and (is_usual or min(counts.values()) > 1)


def _bare_frequencies(fields: Sequence[str]) -> list[float] | None:
    """The bands in one field of every name, such as "090" or "150a"; or None if it holds anything else."""
    numbers = {}
    for field in set(fields):
        if not (match := re.fullmatch(r"(\d{2,3})[a-z]{0,2}", field)):
            return None
        numbers[field] = float(match[1])
    frequencies, distinct = [numbers[field] for field in fields], set(numbers.values())
    is_known = distinct <= USUAL_CENTRES_GHZ or distinct <= _LITEBIRD_CENTRES_GHZ
    is_shared = min(Counter(frequencies).values()) > 1
    return frequencies if is_known and is_shared and _are_bands(frequencies) else None


def channels_in_names(names: Sequence[str]) -> list[str]:
    """Each detector's channel, if the names as a whole code two or more bands; and otherwise "" for each.

    A code is marked, as in "w3_f090_12" or "150GHz_a". Or it is a bare number, as in "070_150a_A". That could count
    pixels, so it must then be in the same field of every name, be a known band, and be in the only such field.
    """
    marked = [None if name.isdigit() else frequency_in_name(name) for name in names]
    if _are_bands([ghz for ghz in marked if ghz]):
        return [name_for_frequency(ghz) if ghz else "" for ghz in marked]
    columns = zip(*(re.split(r"[\W_]+", name.lower()) for name in names), strict=False)
    candidates = [frequencies for fields in columns if (frequencies := _bare_frequencies(fields))]
    if len(candidates) == 1 and not any(marked):
        return list(map(name_for_frequency, candidates[0]))
    return [""] * len(names)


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
