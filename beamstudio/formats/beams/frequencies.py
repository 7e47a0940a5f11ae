"""The frequency and the channel of a beam, from its file's header or, failing that, from the file's name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...beam.passband import OBSERVING_RANGE_GHZ
from ...core import units
from ...core.channels import GHZ_PER_UNIT, USUAL_CENTRES_GHZ, name_for_frequency
from .. import files
from ..accounting import assume
from ..fitsfile import header_number
from .part import BeamPart

_UNIT = r"(?<![a-z])[kmgt]?hz(?![a-z])"
_MIN_HERTZ = 1e7
"""The ionosphere is opaque below 10 MHz. So a larger number with no unit is in Hz, as FITS prescribes."""
_FREQUENCY_KEYWORDS = ("FREQ", "FREQUENC", "RESTFRQ", "RESTFREQ")
_LOWEST_BAND_IN_NAME = 20
"""CMB-S4's f020 is the lowest band that is named in this way. A lower number is a counter."""
_BAND_IN_NAME = re.compile(r"(?<![a-z0-9])(pa\d_)?f(\d{3})(?![a-z0-9])", re.IGNORECASE)
_GHZ_IN_NAME = re.compile(r"(?<!\d)(?<!\d[.p])(\d+(?:[.p]\d+)?)[ _-]?ghz", re.IGNORECASE)


def in_ghz(value: float, label: str) -> float | None:
    """A frequency in GHz, if its `label` names a unit or it can only be in Hz."""
    if unit := re.search(_UNIT, label.lower()):
        return value * GHZ_PER_UNIT[unit[0]] if 0 < value < float("inf") else None
    return value * GHZ_PER_UNIT["hz"] if _MIN_HERTZ < value < float("inf") else None


def stated_frequencies(text: str) -> list[float]:
    """Each number with a unit of frequency in the text, such as "Freq='90GHz'", in GHz."""
    matches = re.findall(rf"({units.NUMBER})\s*({_UNIT})", text.lower())
    return [ghz for match in matches if (ghz := in_ghz(float(match[0]), match[-1]))]


def grasp_frequencies(header: str) -> list[float]:
    """Those in a grid's header: a list below ``FREQUENCIES [GHz]:``, or a line such as ``FREQUENCY: 90 GHz``."""
    if match := re.search(r"^\s*FREQUENCIES\s*\[(\w+)\]:([-+\d.eE\s]*)$", header, re.MULTILINE):
        numbers = [float(word) for word in match[2].split() if re.fullmatch(units.NUMBER, word)]
        return [ghz for number in numbers if (ghz := in_ghz(number, match[1]))]
    return stated_frequencies(" ".join(re.findall(r"^\s*FREQUENC(?:Y|IES)\s*:(.*)", header, re.MULTILINE)))


def axis_frequency(header: Any, index_by_axis: dict[int, int]) -> float | None:
    """The frequency in GHz of a plane, if the HDU has a FREQ axis. Axes count from 1, and indices from 0."""
    for axis in range(3, max(header.get("NAXIS", 0), 4) + 1):
        if str(header.get(f"CTYPE{axis}", "")).strip().upper() == "FREQ" and f"CRVAL{axis}" in header:
            keys = [f"CRVAL{axis}"], [f"CD{axis}_{axis}", f"CDELT{axis}"], [f"CRPIX{axis}"], [f"PC{axis}_{axis}"]
            value, step, pixel, scale = ((header_number(header, *each) or (1.0, ""))[0] for each in keys)
            offset = index_by_axis.get(axis, 0) + 1 - pixel
            return in_ghz(value + step * scale * offset, str(header.get(f"CUNIT{axis}", "")))
    return None


def with_keywords(part: BeamPart, headers: Sequence[Any]) -> BeamPart:
    """The part, with what the first of these FITS headers to say so gives as its frequency or band.

    BAND gives only a channel. So does a number with no unit, and only if it is the usual name of a band in GHz.
    """
    for header in headers:
        if part.frequency or part.channel:
            break
        number = header_number(header, *_FREQUENCY_KEYWORDS)
        is_text = header_number(header, "BAND") is None and isinstance(header.get("BAND"), str)
        band = header["BAND"].strip() if is_text else ""
        nominal = number or header_number(header, "BAND")
        if nominal and (ghz := in_ghz(*nominal) or (nominal[0] if nominal[0] in USUAL_CENTRES_GHZ else None)):
            band = band or _channel_name(ghz)
        part = replace(part, frequency=in_ghz(*number) if number else None, channel=band or None)
    return part


def _channel_name(ghz: float) -> str:
    return name_for_frequency(ghz) if ghz > OBSERVING_RANGE_GHZ[0] else f"{1000 * ghz:.9g}MHz"


def with_channels(parts: list[BeamPart]) -> list[BeamPart]:
    """Name the channel of each part that has a frequency. Different frequencies get different names."""
    names = {part.frequency: _channel_name(part.frequency) for part in parts if part.frequency}
    if len(set(names.values())) < len(names):
        return [replace(part, channel=f"{part.frequency:.9g}GHz") if part.frequency else part for part in parts]
    return [replace(part, channel=part.channel or names[part.frequency]) if part.frequency else part for part in parts]


def _is_counter(path: Path, match: re.Match[str]) -> bool:
    """Whether a token such as f030 numbers a frame: it is too low for a band, or the folder has f029 or f031 too."""
    number, name = int(match[2]), path.name
    neighbours = (f"{name[: match.start(2)]}{number + step:03d}{name[match.end(2) :]}" for step in (-1, 1))
    return number < _LOWEST_BAND_IN_NAME or any(path.with_name(neighbour).exists() for neighbour in neighbours)


def channel_in_file_name(path: Path) -> str | None:
    """The channel that a token such as f090, pa5_f090 or 150GHz names, unless the name has several that differ."""
    names = {match[0].lower() for match in _BAND_IN_NAME.finditer(path.name) if not _is_counter(path, match)}
    frequencies = (float(text.lower().replace("p", ".")) for text in _GHZ_IN_NAME.findall(files.stem(path)))
    names = names or {_channel_name(ghz) for ghz in frequencies if ghz}
    return names.pop() if len(names) == 1 else None


def channel_of(path: Path, part: BeamPart, *, is_one_of_several: bool) -> str | None:
    """The part's channel, which is noted in the reading."""
    subject = f"part {part.name!r}" if is_one_of_several else "the beam"
    if part.channel:
        frequency = f" at {part.frequency:.6g} GHz, as the file states, and so" if part.frequency else ""
        assume(f"{subject} is{frequency} in channel {part.channel}")
    elif channel := channel_in_file_name(path):
        assume(f"the file's name gives the channel, {channel}")
        return channel
    return part.channel
