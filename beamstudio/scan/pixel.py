"""The pixel of a map: its kind and size, and how it is written in options such as --pixel and --cell."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache

from ..core import limits, units
from ..core.errors import InputError

_FORMS = "A pixel reads 5arcmin, healpix:2048, car:0.5arcmin or none."
_MIN_SIZE = 0.01 * units.ARCSEC
"""Far below any CMB map's pixel, so a smaller size is taken to be a mistake in the unit."""
_MAX_SIZE = 30 * units.DEGREE
"""About the size of a HEALPix pixel at nside 2. A larger square is not even roughly flat."""


@dataclass(frozen=True)
class Pixel:
    """The shape and size of a map's pixels. `str` gives the form that `parse_pixel` reads, without the declination.

    Attributes
    ----------
    kind
        "square", "car" (equal steps in RA and dec) or "healpix".
    size
        In radians: the side of a square or CAR pixel, or the square root of a HEALPix pixel's area.
    nside
        The HEALPix resolution, or 0 for the other kinds.
    declination
        Where a CAR pixel's window is evaluated, in radians, if the user gave it. Comparisons ignore it.
    """

    kind: str
    size: float
    nside: int = 0
    declination: float | None = field(default=None, compare=False)

    @classmethod
    def healpix(cls, nside: int) -> "Pixel":
        """The HEALPix pixel of this resolution, whose area is 4π/(12 nside²)."""
        return cls("healpix", math.sqrt(math.pi / 3) / nside, nside)

    def __str__(self) -> str:
        if self.kind == "healpix":
            return f"healpix:{self.nside}"
        return ("car:" if self.kind == "car" else "") + units.write_angle(self.size, 12)

    def describe(self) -> str:
        """A label for people, such as "HEALPix nside 512"."""
        if self.kind == "healpix":
            return f"HEALPix nside {self.nside}"
        return f"{units.show_angle(self.size)} {'CAR' if self.kind == 'car' else 'square'}"


def _parse_size(text: str) -> float:
    size = units.angle(text, "pixel")
    if not _MIN_SIZE <= size <= _MAX_SIZE:
        raise InputError(f"pixel {text!r} is out of range. Give a size from 0.01arcsec to 30deg.")
    # Rounding to ten digits makes the same size compare equal, whichever unit it was written in.
    return float(f"{size / units.ARCSEC:.10g}") * units.ARCSEC


@lru_cache(maxsize=256)
def parse_pixel(text: str) -> Pixel | None:
    """Read "5arcmin", "healpix:2048", "car:0.5arcmin" or "car:0.5arcmin@-40deg". The text "none" gives None."""
    kind, _, rest = text.strip().lower().rpartition(":")
    if rest == "none" and not kind:
        return None
    if kind == "healpix":
        if not re.fullmatch(r"[0-9]{1,9}", rest.strip()) or not 1 <= int(rest) <= limits.NSIDE:
            raise InputError(f"pixel {text!r} needs a whole nside from 1 to {limits.NSIDE}, as in healpix:2048.")
        return Pixel.healpix(int(rest))
    size, at_sign, declination_text = rest.partition("@")
    if kind not in ("", "car") or (at_sign and not kind):
        raise InputError(f"pixel {text!r} is not known. {_FORMS}")
    try:
        declination = units.angle(declination_text, "declination", positive=False) if at_sign else None
        pixel = Pixel(kind or "square", _parse_size(size), declination=declination)
    except InputError as error:
        raise InputError(f"{error} {_FORMS}") from None
    if abs(declination or 0) >= math.pi / 2:
        raise InputError(f"pixel {text!r} needs a declination within ±90deg.")
    return pixel
