"""What a beam map's file says of how the map was made: its source, and whether its pixels average the beam."""

import re
from typing import NamedTuple

from ..core.units import ARCSEC

LARGEST_DIAMETERS = {
    "Mercury": 13.0 * ARCSEC,
    "Venus": 66.0 * ARCSEC,
    "Mars": 25.6 * ARCSEC,
    "Jupiter": 50.1 * ARCSEC,
    "Saturn": 47.0 * ARCSEC,
    "Uranus": 4.1 * ARCSEC,
    "Neptune": 2.4 * ARCSEC,
}
"""Each planet's equatorial diameter at its closest to Earth, in radians. Saturn's is that of its A ring, since the
rings are bright at millimetre wavelengths; its globe reaches 20″."""


class Provenance(NamedTuple):
    """What is known of a map without the user's help.

    Attributes
    ----------
    planet
        The key in `LARGEST_DIAMETERS` of the planet that the file names, or "".
    names_an_observation
        Whether the header gives the date or the number of an observation.
    is_point_sampled
        Whether it is stated that each value is the beam at the pixel's centre, and not its mean over the pixel.
    is_of_point_source
        Whether it is stated that the source has no size.
    """

    planet: str = ""
    names_an_observation: bool = False
    is_point_sampled: bool = False
    is_of_point_source: bool = False


def planet_named_in(text: str) -> str:
    """The planet that a text such as "uranus3_f090" names, or "". Of several, the largest."""
    words = {word.capitalize() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}
    return max(words & LARGEST_DIAMETERS.keys(), key=LARGEST_DIAMETERS.__getitem__, default="")
