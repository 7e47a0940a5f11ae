"""The map's pixel, as the user names it."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache

from ..core import limits, units
from ..core.errors import InputError

_FORMS = "A pixel reads 5arcmin, healpix:2048, car:0.5arcmin or none."


@dataclass(frozen=True)
class Pixel:
    """`size` is the side of a square or CAR pixel, or the root of a HEALPix pixel's area."""

    kind: str
    size: float
    nside: int = 0
    declination: float | None = field(default=None, compare=False)

    @classmethod
    def healpix(cls, nside: int) -> "Pixel":
        return cls("healpix", math.sqrt(math.pi / 3) / nside, nside)

    def __str__(self) -> str:
        if self.kind == "healpix":
            return f"healpix:{self.nside}"
        return ("car:" if self.kind == "car" else "") + units.write_angle(self.size, 12)

    def describe(self) -> str:
        if self.kind == "healpix":
            return f"HEALPix nside {self.nside}"
        return f"{units.show_angle(self.size)} {'CAR' if self.kind == 'car' else 'square'}"


def _size(text: str) -> float:
    size = units.angle(text, "pixel")
    if not 0.01 * units.ARCSEC <= size <= 30 * units.DEGREE:
        raise InputError(f"pixel {text!r} is out of range. Give a size from 0.01arcsec to 30deg.")
    # Twelve digits make one size, written in two units, the same pixel.
    return float(f"{size / units.ARCSEC:.10g}") * units.ARCSEC


@lru_cache(maxsize=256)
def parse_pixel(text: str) -> Pixel | None:
    kind, _, rest = text.strip().lower().rpartition(":")
    if rest == "none" and not kind:
        return None
    if kind == "healpix":
        if not re.fullmatch(r"[0-9]{1,9}", rest.strip()) or not 1 <= int(rest) <= limits.NSIDE:
            raise InputError(f"pixel {text!r} needs a whole nside from 1 to {limits.NSIDE}, as in healpix:2048.")
        return Pixel.healpix(int(rest))
    size, at, where = rest.partition("@")
    if kind not in ("", "car") or (at and not kind):
        raise InputError(f"pixel {text!r} is not known. {_FORMS}")
    try:
        declination = units.angle(where, "declination", positive=False) if at else None
        pixel = Pixel(kind or "square", _size(size), declination=declination)
    except InputError as error:
        raise InputError(f"{error} {_FORMS}") from None
    if abs(declination or 0) >= math.pi / 2:
        raise InputError(f"pixel {text!r} needs a declination within ±90deg.")
    return pixel
