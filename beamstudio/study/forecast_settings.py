"""The survey that a forecast assumes: parsing its noise level, and checking its sky fraction and range of ℓ."""

import re

from ..core import units
from ..core.errors import InputError

_MICROKELVIN = {"nK": 1e-3, "uK": 1.0, "uk": 1.0, "µK": 1.0, "μK": 1.0, "muK": 1.0, "mK": 1e3, "K": 1e6}
_NOISE_LIMITS = (1e-3, 1e5)
"""In µK·arcmin. A judgement: far beyond any planned or past survey at either end, so it catches only a wrong unit."""
_MIN_FSKY = 1e-5
"""About half a square degree, which cannot resolve the acoustic peaks."""


def parse_noise_level(text: str) -> float:
    """A white-noise level such as "10uK-arcmin", in µK·rad. The units may come in either order, as astropy's do."""
    temperature = "|".join(_MICROKELVIN)
    match = re.fullmatch(rf"\s*({units.NUMBER})\s*(.*?)({temperature})(.*)", text)
    angle = units.angle_unit((match[2] + match[4]).strip(" -*.·_")) if match else None
    if not (match and angle):
        raise InputError(f"noise level {text!r} needs a number and a unit, as in 10uK-arcmin.", "noise_level")
    level = float(match[1]) * _MICROKELVIN[match[3]] * angle
    low, high = _NOISE_LIMITS
    if not low <= round(level / units.ARCMIN, 9) <= high:
        raise InputError(
            f"noise level {text!r} is out of range. Give from {low:g} to {high:g}uK-arcmin.", "noise_level"
        )
    return level


def check_forecast_settings(fsky: float, ell_range: tuple[tuple[int, int], ...]) -> None:
    if not _MIN_FSKY <= fsky <= 1:
        raise InputError(f"fsky {fsky:g} is out of range. Give a fraction of the sky, as in 0.4 or 40%.", "fsky")
    if len(ell_range) != 1 or not 0 <= ell_range[0][0] < ell_range[0][1]:
        raise InputError("the forecast needs one range of ℓ, from low to high, as in 30-3000.", "ell_range")
