"""Quantities as users write them, turned into radians and seconds."""

import math
import re
from functools import lru_cache
from typing import Any

from .errors import InputError

ARCMIN = math.pi / 10800
ARCSEC = ARCMIN / 60
DEGREE = math.pi / 180
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Angles are a table of our own, which keeps astropy's half second of importing out of the app's start.
_SPELLINGS = {
    DEGREE: ("deg", "degs", "degree", "degrees", "°"),
    1.0: ("rad", "rads", "radian", "radians"),
    ARCMIN: ("arcmin", "arcmins", "arcminute", "arcminutes", "amin", "′", "'"),
    ARCSEC: ("arcsec", "arcsecs", "arcsecond", "arcseconds", "asec", "″", '"', "''"),
    ARCSEC / 1000: ("mas",),
    1e-3: ("mrad",),
    1e-6: ("urad", "µrad"),
    15 * DEGREE: ("hourangle", "hour", "hours", "hr"),
}
_RADIANS = {spelling: radians for radians, spellings in _SPELLINGS.items() for spelling in spellings}


@lru_cache(maxsize=64)
def _factor(unit: str, to: str) -> float:
    import astropy.units as u

    return float(u.Unit(unit).to(to))


def angle_unit(text: str | None) -> float | None:
    """Radians in one `text`, or None if it is not a unit of angle."""
    return _RADIANS.get((text or "").strip().lower())


def unit_name(radians: float | None) -> str:
    return _SPELLINGS[radians][0] if radians else ""


def unit_in(text: str) -> float | None:
    """Radians in the unit of angle that a comment or a column's name mentions."""
    words = re.findall(r"[a-zµ]+|[°′″]", re.sub(r"arc[- ](?=sec|min)", "arc", text.lower()))
    return next((unit for word in words if (unit := angle_unit(word))), None)


def require_unit(text: str) -> float:
    if unit := angle_unit(text):
        return unit
    raise InputError(f"{text!r} is not a unit of angle. Use deg, rad, arcmin or arcsec.")


def as_text(value: Any) -> str:
    """A setting in the form that a study stores. An astropy quantity keeps every digit."""
    if hasattr(value, "unit") and hasattr(value, "value") and getattr(value, "isscalar", False):
        return f"{float(value.value)!r}{value.unit.to_string().replace(' ', '')}"
    return str(value).strip()


def _split(text: str) -> tuple[float, str]:
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text)
    return (float(match[1]), match[2]) if match else (math.nan, "")


def angle(text: str, what: str, *, positive: bool = True) -> float:
    """Radians in an angle such as `5arcmin`."""
    number, rest = _split(text)
    unit = angle_unit(rest)
    if unit is None or not math.isfinite(number):
        raise InputError(f"{what} {text!r} needs a number and a unit of angle, as in 5arcmin, 30arcsec or 0.1deg.")
    if positive and not 1e-12 < number * unit <= math.pi:
        raise InputError(f"{what} {text!r} is out of range. Give an angle above 0 and up to 180deg.")
    return number * unit


def angle_pair(text: str, what: str, separator: str, *, positive: bool = True) -> tuple[float, float]:
    """Two angles, of which the first may borrow the second's unit: `20x5arcmin`. One angle serves twice."""
    first, _, second = text.partition(separator)
    second = second or first
    last = angle(second, what, positive=positive)
    if not _split(first)[1]:
        first += _split(second)[1]
    return angle(first, what, positive=positive), last


def _positive(text: str, what: str, to: str, example: str) -> float:
    number, unit = _split(text)
    try:
        value = number * _factor(unit, to)
    except (ValueError, TypeError):
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{what} {text!r} needs a positive number and a unit, as in {example}.")
    return value


def duration(text: str, what: str) -> float:
    return _positive(text, what, "s", "10ms")


def speed(text: str, what: str) -> float:
    return _positive(text, what, "rad/s", "1.5deg/s")


def frequency(text: str, what: str) -> float:
    return _positive(text, what, "Hz", "0.1Hz")


def fraction(value: Any, what: str) -> float:
    """A fraction written as 0.05 or as 5%."""
    number, rest = _split(as_text(value))
    if rest not in ("", "%") or not math.isfinite(number):
        raise InputError(f"{what} {value!r} is not a fraction. Write it as 0.05 or as 5%.")
    return number / 100 if rest else number


def display_unit(radians: float) -> tuple[float, str, str]:
    """The unit in which an angle of this size reads best: its radians, symbol and name."""
    if abs(radians) >= 2 * DEGREE:
        return DEGREE, "°", "deg"
    return (ARCMIN, "′", "arcmin") if abs(radians) >= 0.9995 * ARCMIN else (ARCSEC, "″", "arcsec")


def show_angle(radians: float, digits: int = 3) -> str:
    unit, symbol, _ = display_unit(radians)
    return f"{radians / unit:.{digits}g}{symbol}"


def write_angle(radians: float, digits: int = 4) -> str:
    unit, _, name = display_unit(radians)
    return f"{radians / unit:.{digits}g}{name}"


def percent(value: float) -> str:
    size = abs(100 * value)
    return f"{100 * value:.0f}%" if size >= 10 else f"{100 * value:.2g}%" if size >= 1e-3 else "under 0.001%"
