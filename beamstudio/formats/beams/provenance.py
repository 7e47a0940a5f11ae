"""A map's source and sampling, from its FITS header or, failing that, from the file's name."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...beam.provenance import Provenance, planet_named_in
from ..accounting import assume
from .part import BeamPart

POINT_SAMPLED_KEYWORD, POINT_SOURCE_KEYWORD = "PTSAMPLE", "PTSOURCE"
"""Our own logical keywords, since FITS has none that say this."""
_SOURCE_KEYWORDS = ("OBJECT", "OBJNAME", "SOURCE", "SRCNAME", "TARGET", "TARGNAME", "PLANET")
_OBSERVATION_KEYWORDS = ("DATE-OBS", "MJD-OBS", "OBS_ID", "OBSID")
"""Not TELESCOP or INSTRUME, which optical models have too."""


def _value(header: Any, keyword: str) -> Any:
    """None if the card is absent or malformed."""
    from astropy.io.fits import VerifyError

    try:
        return header.get(keyword)
    except VerifyError:
        return None


def provenance_in_headers(headers: Sequence[Any]) -> Provenance:
    """What the first of these FITS headers to have each keyword says."""

    def stated(keyword: str) -> Any:
        return next((value for header in headers if (value := _value(header, keyword)) is not None), None)

    return Provenance(
        planet=planet_named_in(" ".join(str(stated(keyword)) for keyword in _SOURCE_KEYWORDS)),
        names_an_observation=any(map(stated, _OBSERVATION_KEYWORDS)),
        is_point_sampled=stated(POINT_SAMPLED_KEYWORD) is True,
        is_of_point_source=stated(POINT_SOURCE_KEYWORD) is True,
    )


def provenance_of(path: Path, part: BeamPart) -> Provenance:
    """The part's own, with the planet in its name or the file's if the header names none."""
    if part.provenance.is_point_sampled:
        assume(f"the map is sampled at its pixels' centres and not binned, as {POINT_SAMPLED_KEYWORD} states")
    if part.provenance.is_of_point_source:
        assume(f"the source is a point, as {POINT_SOURCE_KEYWORD} states")
    planet = part.provenance.planet or planet_named_in(part.name) or planet_named_in(path.name)
    return part.provenance._replace(planet=planet)
