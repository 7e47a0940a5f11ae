"""The observatory's position, which a scan log in azimuth and elevation needs for the parallactic angle."""

from typing import Any

import numpy as np

from ...core import units
from ...core.errors import Question
from ..tables.table import Table
from .options import ScanOptions, Site, parse_site

# A keyword is a prefix and an ending, ignoring case and punctuation: SITELAT, site_lon, OBSGEO-B and so on.
_PREFIXES = ("site", "obs", "obsgeo", "tel", "")
_LATITUDE_ENDINGS = ("latitude", "lat", "b")
_LONGITUDE_ENDINGS = ("longitude", "long", "lon", "l")


def _keyword_value(table: Table, endings: tuple[str, ...]) -> Any:
    meta = {"".join(filter(str.isalnum, key)): value for key, value in table.meta.items()}
    keywords = (prefix + ending for prefix in _PREFIXES for ending in endings)
    return next((meta[keyword] for keyword in keywords if keyword in meta), None)


def find_site(table: Table, options: ScanOptions) -> Site | None:
    """The site from --site, or else from the table's keywords; or None if neither gives it.

    Keywords with no unit are degrees if they are too large for radians. They are radians if both are given and no
    column is labelled with another unit of angle. Otherwise the user is asked.
    """
    if options.site:
        return options.site.value
    latitude, longitude = _keyword_value(table, _LATITUDE_ENDINGS), _keyword_value(table, _LONGITUDE_ENDINGS)
    if latitude is None:
        return None
    texts = [units.as_text(value) for value in (latitude, longitude) if value is not None]
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return parse_site(",".join(texts))
    if abs(numbers[0]) > np.pi / 2 or abs(numbers[-1]) > 2 * np.pi:
        return parse_site(",".join(texts) + "deg")
    if len(numbers) == 2 and all(column.radians == 1 for column in table.columns if column.radians):
        # In degrees, these would put the observatory in the Gulf of Guinea.
        return numbers[0], numbers[1]
    raise Question(
        f"the site's latitude, {numbers[0]:g}, has no unit.", "Give it with --site, as in --site=-22.96deg.", "column"
    )
