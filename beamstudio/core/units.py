"""Parsing quantities such as "5arcmin" into radians and seconds, and formatting them again for the user.

A unit of angle is represented by its size in radians. Each parser takes `what`, which names the setting in the
InputError that it raises for bad text.
"""

import math
import re
from functools import lru_cache
from typing import Any

from .errors import InputError

ARCMIN = math.pi / 10800
ARCSEC = ARCMIN / 60
DEGREE = math.pi / 180
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
"""A Gaussian's full width at half maximum, over its standard deviation."""

_SMALLEST_ANGLE = 1e-12
"""In radians. It is a millionth of the finest scale that the highest multipole resolves, and so counts as zero."""
_ROUNDS_TO_ONE = 0.9995
"""The smallest number that is shown as 1 with three digits. It makes an arcminute read 1′ despite rounding, not 60″."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
"""A regular expression for a decimal number, with an optional sign and exponent."""

# Angles are parsed from this table, since importing astropy.units would add half a second to the start of the app.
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
def _conversion_factor(unit: str, target_unit: str) -> float:
    import astropy.units as u

    return float(u.Unit(unit).to(target_unit))


def angle_unit(text: str | None) -> float | None:
    """The size in radians of the unit that `text` names, or None if it is not a unit of angle."""
    return _RADIANS.get((text or "").strip().lower())


def unit_name(radians: float | None) -> str:
    """The standard name, such as "arcmin", of a unit that `angle_unit` returned; or "" for None."""
    return _SPELLINGS[radians][0] if radians else ""


def unit_in(text: str) -> float | None:
    """The size in radians of the first unit of angle mentioned in free text, such as "psi_deg"; or None."""
    words = re.findall(r"[a-zµ]+|[°′″]", re.sub(r"arc[- ](?=sec|min)", "arc", text.lower()))
    return next((unit for word in words if (unit := angle_unit(word))), None)


def require_unit(text: str) -> float:
    """The size in radians of the unit that `text` names. Raises an InputError if it is not a unit of angle."""
    if unit := angle_unit(text):
        return unit
    raise InputError(f"{text!r} is not a unit of angle. Use deg, rad, arcmin or arcsec.")


def as_text(value: Any) -> str:
    """Any value of a setting, as the text that a study stores. A scalar astropy quantity keeps all of its digits."""
    if hasattr(value, "unit") and hasattr(value, "value") and getattr(value, "isscalar", False):
        return f"{float(value.value)!r}{value.unit.to_string().replace(' ', '')}"
    return str(value).strip()


def _number_and_unit(text: str) -> tuple[float, str]:
    """The leading number and the text after it; or NaN and "" if there is no number."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", text)
    return (float(match[1]), match[2]) if match else (math.nan, "")


def angle(text: str, what: str, *, positive: bool = True) -> float:
    """Parse an angle such as "5arcmin" into radians. If `positive`, it must be above 0 and at most 180°."""
    number, unit_text = _number_and_unit(text)
    unit = angle_unit(unit_text)
    if unit is None or not math.isfinite(number):
        raise InputError(f"{what} {text!r} needs a number and a unit of angle, as in 5arcmin, 30arcsec or 0.1deg.")
    if positive and not _SMALLEST_ANGLE < number * unit <= math.pi:
        raise InputError(f"{what} {text!r} is out of range. Give an angle above 0 and up to 180deg.")
    return number * unit


def angle_pair(text: str, what: str, separator: str, *, positive: bool = True) -> tuple[float, float]:
    """Parse two angles with a `separator` between them, such as "20x5arcmin", into radians.

    The first takes the second's unit if it has none. A single angle is returned twice.
    """
    first, _, second = text.partition(separator)
    second = second or first
    second_angle = angle(second, what, positive=positive)
    if not _number_and_unit(first)[1]:
        first += _number_and_unit(second)[1]
    return angle(first, what, positive=positive), second_angle


def _positive_quantity(text: str, what: str, target_unit: str, example: str) -> float:
    number, unit = _number_and_unit(text)
    try:
        value = number * _conversion_factor(unit, target_unit)
    except (ValueError, TypeError):
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{what} {text!r} needs a positive number and a unit, as in {example}.")
    return value


def duration(text: str, what: str) -> float:
    """Parse a positive time such as "10ms" into seconds."""
    return _positive_quantity(text, what, "s", "10ms")


def speed(text: str, what: str) -> float:
    """Parse a positive angular speed such as "1.5deg/s" into radians per second."""
    return _positive_quantity(text, what, "rad/s", "1.5deg/s")


def frequency(text: str, what: str) -> float:
    """Parse a positive frequency such as "0.1Hz" into hertz."""
    return _positive_quantity(text, what, "Hz", "0.1Hz")


def fraction(value: Any, what: str) -> float:
    """Parse a fraction that is written as 0.05 or as "5%". Both give 0.05."""
    number, unit_text = _number_and_unit(as_text(value))
    if unit_text not in ("", "%") or not math.isfinite(number):
        raise InputError(f"{what} {value!r} is not a fraction. Write it as 0.05 or as 5%.")
    return number / 100 if unit_text else number


def display_unit(radians: float) -> tuple[float, str, str]:
    """The unit in which to show an angle of this size: its size in radians, its symbol and its name.

    That is degrees from 2°, arcminutes from 1′, and arcseconds below.
    """
    if abs(radians) >= 2 * DEGREE:
        return DEGREE, "°", "deg"
    if abs(radians) >= _ROUNDS_TO_ONE * ARCMIN:
        return ARCMIN, "′", "arcmin"
    return ARCSEC, "″", "arcsec"


def show_angle(radians: float, digits: int = 3) -> str:
    """An angle for a message or a label, such as "5.2′", with this many significant digits."""
    unit, symbol, _ = display_unit(radians)
    return f"{radians / unit:.{digits}g}{symbol}"


def write_angle(radians: float, digits: int = 4) -> str:
    """An angle as the value of an option, such as "5.2arcmin", with this many significant digits."""
    unit, _, name = display_unit(radians)
    return f"{radians / unit:.{digits}g}{name}"


def percent(value: float) -> str:
    """A fraction as a percentage for a message: whole from 10%, and with two significant digits below that."""
    percentage = 100 * value
    if abs(percentage) >= 10:
        return f"{percentage:.0f}%"
    if abs(percentage) >= 0.001:
        return f"{percentage:.2g}%"
    return "under 0.001%"
