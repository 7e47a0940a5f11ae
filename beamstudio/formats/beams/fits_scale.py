"""The size and orientation of the pixels of a FITS image, from its header.

The first of these that the header has is used:

1. A celestial WCS, with its projection. It is in degrees unless CUNIT says otherwise. Longitude increases to the left,
   except for azimuth and helioprojective longitude.
2. Linear axes (CDELT, PC or CD) whose unit is in CUNIT, in a card's comment or in --unit. Axes of azimuth and elevation
   are oriented by the header. Others are left as an image viewer shows them.
3. A single keyword such as PIXSCALE or SECPIX, with a known unit.

Otherwise the user is asked, since a wrong guess would rescale every multipole. --scale overrides all three.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...beam.fit import peak_pixel
from ...beam.image import Image
from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ..fitsfile import header_number
from .part import UNITS, BeamOptions, LoadedBeam

_SCALE_KEYWORDS = ("SECPIX", "PIXSCALE", "PIXSCAL", "PIXELSCL", "PIXSIZE", "PIX_SIZE", "PIXELSIZ", "PIXSCL", "PIX_SCAL")
_WCS_CARD = re.compile(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(CD|PC)[12]_[12]|PV[12]_\d+|L(ON|AT)POLE")
# Azimuth and helioprojective longitude increase to the right, unlike the longitudes of the sky.
_RIGHTWARD_LONGITUDES = ("ALON", "AZLN", "HPLN")
_AZIMUTH = re.compile(r"(D|DELTA.?|OFF.?)?(AZ|XEL|CROSS.?EL)", re.IGNORECASE)
_VIEWER_AXES = ("the first axis", "the second")
_ASK_FOR_SCALE = "Give the size of a pixel with --scale, as in --scale 1.2arcsec."

_COMMENT_TOLERANCE = 0.03
"""How closely a size quoted in a comment must match the card: loose for rounding, as units differ 57-fold or more."""
_MIN_LEVEL_AT_REFERENCE = 0.01
"""Of the peak. A reference pixel this bright is on the main lobe (within 3σ of a Gaussian's centre)."""
_KEYWORD_TOLERANCE = 1e-3
"""The relative difference allowed between two keywords for the pixel size: rounding to about four digits."""
_SQUARE_TOLERANCE = 1e-4
"""Pixels whose sides differ by less than this fraction count as square, so that one --scale describes them."""
_SAME_SCALE_TOLERANCE = 1e-6
"""A --scale this close to the header's only confirms it. That is about the precision of a 32-bit number."""
_MAX_ELEVATION_WITHOUT_COSINE = 0.05
"""In radians. Below this, omitting cos(el) from steps in azimuth changes them by about 0.1% or less."""
_MAX_PIXEL_DEGREES = 30
"""A judgement: a larger pixel means a wrong unit, since a beam that it resolved would fill much of the sky."""


def _value(header: Any, default: float, *keys: str) -> float:
    value = header_number(header, *keys)
    return value[0] if value else default


def _with_modern_keywords(header: Any) -> Any:
    """A copy of the header in which old spellings such as PC001002 and PC01_02 also appear as PC1_2."""
    header = header.copy()
    for key in list(header):
        if match := re.fullmatch(r"(PC|CD)(?:00([12])00([12])|0([12])_0([12]))", key):
            new = f"{match[1]}{match[2] or match[4]}_{match[3] or match[5]}"
            if new not in header and (card := header_number(header, key)):
                header[new] = card[0]
    return header


def _is_celestial(header: Any) -> bool:
    return bool(re.match(r"RA|DEC|.L(ON|AT)|..L[NT]", str(header.get("CTYPE1", ""))))


def _cd_matrix(header: Any) -> Array | None:
    """The 2 × 2 matrix from pixel steps to coordinates, in the header's units. None if it is only the default of 1."""
    cells = [(i, j) for i in (1, 2) for j in (1, 2)]
    if any(f"CD{i}_{j}" in header for i, j in cells) and not any(f"PC{i}_{j}" in header for i, j in cells):
        matrix = np.reshape([_value(header, 0, f"CD{i}_{j}") for i, j in cells], (2, 2))
    else:
        pc = np.reshape([_value(header, i == j, f"PC{i}_{j}") for i, j in cells], (2, 2))
        cdelt1 = _value(header, 1, "CDELT1")
        matrix = np.diag([cdelt1, _value(header, abs(cdelt1), "CDELT2")]) @ pc
    has_explicit_step = header_number(header, "CDELT1", "CD1_1") and not any(key in header for key in _SCALE_KEYWORDS)
    has_unit = units.angle_unit(str(header.get("CUNIT1", ""))) or (_is_celestial(header) and has_explicit_step)
    if np.allclose(np.abs(matrix), np.eye(2)) and not has_unit:
        return None
    if not 0 < abs(np.linalg.det(matrix)) < np.inf:
        raise Question("the header's pixel scale is zero.", _ASK_FOR_SCALE, "scale")
    return matrix


def _unit_from_comment(card: tuple[float, str] | None) -> float | None:
    """The unit of a card's value in radians, according to its comment, or None.

    A comment may quote a size of its own, as in ``CDELT1 = 0.02 / 1.2 arcmin pixels``. The card's unit is then the one
    that makes the two sizes agree, which is degrees in this example.
    """
    if not card:
        return None
    quantity = re.search(rf"(?<![\w.])({units.NUMBER})\s*([a-zµ°′″'\"]+)", card[1].lower().replace("arc-", "arc"))
    if quantity and (factor := units.angle_unit(quantity[2])):
        quoted_size, candidates = abs(float(quantity[1])) * factor, map(units.require_unit, UNITS)
        return next(
            (
                unit
                for unit in candidates
                if np.isclose(abs(card[0]) * unit, quoted_size, rtol=_COMMENT_TOLERANCE, atol=0)
            ),
            None,
        )
    return units.unit_in(card[1])


def _axis_units(header: Any, *, comments: bool) -> list[float | None]:
    """Each axis's unit in radians, from CUNIT or, if `comments`, from a comment. One axis may borrow the other's."""
    axis_units = []
    for axis in (1, 2):
        cunit = str(header.get(f"CUNIT{axis}", "")).strip()
        if cunit and not units.angle_unit(cunit):
            raise Question(f"axis {axis} is in {cunit!r}, which is not an angle.", _ASK_FOR_SCALE, "scale")
        card = header_number(header, f"CDELT{axis}", f"CD{axis}_{axis}") if comments else None
        axis_units.append(units.angle_unit(cunit) or _unit_from_comment(card))
    return [axis_units[0] or axis_units[1], axis_units[1] or axis_units[0]]


def _celestial_wcs(header: Any) -> Any:
    """The WCS of the first two axes if they are a longitude and a latitude, or else None.

    It is built from a cleaned copy of the header, converted to degrees. An axis that names no projection is given TAN.
    """
    from astropy.io import fits
    from astropy.wcs import WCS

    if not _is_celestial(header):
        return None
    clean = fits.Header()
    for key in filter(_WCS_CARD.fullmatch, header):
        if key.startswith("CTYPE"):
            clean[key] = str(header[key]).strip()[:8]
        elif not key.startswith("CUNIT") and (card := header_number(header, key)):
            clean[key] = card[0]
    for axis, unit in enumerate(_axis_units(header, comments=False), 1):
        factor = (unit or units.DEGREE) / units.DEGREE
        for key in (f"CDELT{axis}", f"CRVAL{axis}", f"CD{axis}_1", f"CD{axis}_2"):
            if key in clean:
                clean[key] *= factor
        if re.fullmatch(r"[A-Z]{2,4}", clean.get(f"CTYPE{axis}", "")):
            clean[f"CTYPE{axis}"] = clean[f"CTYPE{axis}"].ljust(5, "-") + "TAN"
    wcs = WCS(clean, naxis=2)
    return wcs if wcs.has_celestial else None


def _comment_unit_notes(header: Any, cd_matrix: Array) -> list[Note]:
    """A warning if a celestial scale is read in degrees, for want of CUNIT, while its comment names another unit."""
    comment_unit = _axis_units(header, comments=True)[0]
    if _axis_units(header, comments=False)[0] or comment_unit in (None, units.DEGREE):
        return []
    name, (width, height) = units.unit_name(comment_unit), np.hypot(*cd_matrix)
    text = f"the header's scale is read in degrees, as the FITS standard says, though its comment says {name}."
    scale = f"{width:.9g}x{height:.9g}{name}"
    return [Note("unit in a comment", text, Remedy(f"If the comment is right, give --scale {scale}.", scale=scale))]


def _project_with_wcs(image: Image, wcs: Any) -> Image:
    """The image with its pixels located by the WCS, as offsets in longitude and latitude from a pixel on the beam.

    The pixel matrix is evaluated there too, since a projection's scale varies and its reference point may be far off.
    """
    values = np.nan_to_num(image.values)
    row, column = peak_pixel(values)
    tangent_pixel = float(column), float(row)
    if image.reference:
        i, j = np.round(image.reference).astype(int)
        is_inside = 0 <= j < values.shape[0] and 0 <= i < values.shape[1]
        if is_inside and values[j, i] > _MIN_LEVEL_AT_REFERENCE * values[row, column]:
            tangent_pixel = image.reference

    def world(i: Array | float, j: Array | float) -> list[Array]:
        coordinates = wcs.wcs_pix2world(*np.broadcast_arrays(np.asarray(i, float), np.asarray(j, float)), 0)
        return [np.radians(coordinates[wcs.wcs.lng]), np.radians(coordinates[wcs.wcs.lat])]

    centre = world(*tangent_pixel)

    def locate(i: Array, j: Array) -> tuple[Array, Array]:
        lon, lat = world(i, j)
        return frames.east_and_north(lon, lat, centre[0], centre[1])

    # Central differences across one pixel.
    steps = np.array(
        locate(tangent_pixel[0] + np.array([0.5, -0.5, 0, 0]), tangent_pixel[1] + np.array([0, 0, 0.5, -0.5]))
    )
    matrix = steps[:, ::2] - steps[:, 1::2]
    if not abs(np.linalg.det(matrix)) > 0:
        raise Question("the header's WCS puts the beam off the sky.", _ASK_FOR_SCALE, "scale")
    return replace(image, matrix=matrix, origin=tangent_pixel, locate=locate)


def _scale_from_keywords(header: Any, options: BeamOptions) -> Array | None:
    """The pixel matrix in radians from keywords such as PIXSCALE, or None if there are none."""
    sizes, unlabelled = {}, ""
    for key in _SCALE_KEYWORDS:
        cards = [header_number(header, key, f"{key[:7]}{axis}") for axis in (1, 2)]
        if cards[0] and cards[0][0]:
            unit = _unit_from_comment(cards[0]) or (units.ARCSEC if key == "SECPIX" else None)
            if unit := unit or value_of(options.unit):
                sizes[key] = np.abs([cards[0][0], (cards[1] or cards[0])[0]]) * unit
            else:
                unlabelled = f"{key} = {cards[0][0]:g}"
    if not sizes and unlabelled:
        raise Question(f"the header gives {unlabelled} with no unit.", _ASK_FOR_SCALE, "scale")
    if sizes and np.ptp(np.log([size[0] for size in sizes.values()])) > _KEYWORD_TOLERANCE:
        raise Question(f"the keywords {' and '.join(sizes)} give different pixel sizes.", _ASK_FOR_SCALE, "scale")
    return np.diag(next(iter(sizes.values()))) if sizes else None


def _on_linear_axes(image: Image, header: Any, cd_matrix: Array, axis_units: Array) -> LoadedBeam:
    """The image on linear, non-celestial axes. `axis_units` are the units of the two axes, in radians."""
    is_azimuth = [bool(_AZIMUTH.match(str(header.get(f"CTYPE{axis}", "")))) for axis in (1, 2)]
    horizontal = any(is_azimuth) and not _value(header, 0, "CROTA2")
    matrix = axis_units[:, None] * cd_matrix
    if not horizontal:
        # Keep only the stretch of the polar decomposition, which discards the header's rotation and flip.
        _, stretches, directions = np.linalg.svd(matrix)
        matrix = directions.T @ np.diag(stretches) @ directions
    elif not is_azimuth[0]:
        matrix = matrix[::-1]
    image, notes = replace(image, matrix=matrix), []
    crval = np.array([_value(header, 0, f"CRVAL{axis}") for axis in (1, 2)])
    if image.reference:
        # The header's centre is where both coordinates are 0. If that is off the map, they are absolute coordinates.
        column, row = image.reference - np.linalg.solve(cd_matrix, crval)
        is_elevated = abs(crval[1] * axis_units[1]) > _MAX_ELEVATION_WITHOUT_COSINE
        if image.margin(*map(float, image.offsets(column, row))) > 0:
            image = replace(image, reference=(float(column), float(row)))
        elif str(header.get("CTYPE1", "")).upper().startswith("AZ") and is_elevated:
            remedy = Remedy(
                "If they lack the factor cos(el), give the true ones, as in --scale 0.5x1arcmin.", scale=...
            )
            notes.append(Note("steps in azimuth", "its steps in azimuth are taken as angles on the sky.", remedy))
    if horizontal:
        return LoadedBeam(image, frames.HORIZONTAL, notes, axes=("rising azimuth", "elevation"))
    if _value(header, 0, "CROTA2") or not np.allclose(cd_matrix, np.diag(np.abs(np.diag(cd_matrix))), atol=0):
        text = (
            "its axes are not celestial, so the header's flip or rotation is ignored, and the image is taken as a "
            "viewer shows it. This matters only when it is combined with other beams."
        )
        notes.append(Note("flip ignored", text, Remedy("Give its orientation with --axes.", axes=...)))
    return LoadedBeam(image, frames.VIEWER, notes, axes=_VIEWER_AXES)


def _from_header(image: Image, header: Any, options: BeamOptions) -> LoadedBeam:
    cd_matrix = _cd_matrix(header)
    if cd_matrix is not None:
        if wcs := _celestial_wcs(header):
            longitude = wcs.wcs.lngtyp.strip()
            frame = frames.HORIZONTAL if longitude in _RIGHTWARD_LONGITUDES else frames.CELESTIAL
            notes = [] if options.scale else _comment_unit_notes(header, cd_matrix)
            return LoadedBeam(
                _project_with_wcs(image, wcs), frame, notes, axes=(f"rising {longitude}", wcs.wcs.lattyp.strip())
            )
        axis_units = [unit or value_of(options.unit) for unit in _axis_units(header, comments=True)]
        if axis_units[0]:
            return _on_linear_axes(image, header, cd_matrix, np.array(axis_units))
    if (matrix := _scale_from_keywords(header, options)) is not None:
        return LoadedBeam(replace(image, matrix=matrix), frames.VIEWER, axes=_VIEWER_AXES)
    if cd_matrix is None:
        raise Question("the header gives no pixel scale.", _ASK_FOR_SCALE, "scale")
    width, height = np.hypot(*cd_matrix)
    if not np.isclose(width, height, rtol=_SQUARE_TOLERANCE, atol=0):
        raise Question(
            f"the header gives pixels of {width:g} by {height:g} with no unit.",
            f"Give it with --unit, or give both sides with --scale, as in --scale {width:g}x{height:g}arcmin.",
            "unit",
            UNITS,
        )
    raise Question(f"the header gives a pixel of {width:g} with no unit.", _ASK_FOR_SCALE, "scale")


def image_from_header(values: Array, header: Any, options: BeamOptions) -> LoadedBeam:
    """A beam image with its pixels' size and orientation, from a map of linear power indexed [row, column].

    --scale overrides the header's pixel size, with a note, but keeps its orientation.
    """
    image, header = Image.square(values, 1.0), _with_modern_keywords(header)
    if "CRPIX1" in header and "CRPIX2" in header:
        image = replace(image, reference=(_value(header, 0, "CRPIX1") - 1, _value(header, 0, "CRPIX2") - 1))
    try:
        loaded = _from_header(image, header, options)
    except InputError as error:
        # Pixels that the header shows to be oblong must not be made square by a --scale with a single value.
        asks_for_both_sides = isinstance(error, Question) and error.option == "unit"
        if not options.scale or (asks_for_both_sides and "x" not in options.scale):
            raise
        return LoadedBeam(replace(image, matrix=np.diag(options.scale.value)), frames.VIEWER, axes=_VIEWER_AXES)
    assert isinstance(loaded.shape, Image)
    matrix, side = loaded.shape.matrix, np.sqrt(loaded.shape.pixel_area)
    if not options.scale and side > _MAX_PIXEL_DEGREES * units.DEGREE:
        raise Question(
            f"the header gives pixels of over {_MAX_PIXEL_DEGREES}°, which cannot be right.", _ASK_FOR_SCALE, "scale"
        )
    if not options.scale or np.allclose(np.hypot(*matrix), options.scale.value, rtol=_SAME_SCALE_TOLERANCE, atol=0):
        return loaded
    text = f"the scale {options.scale} overrules the header's {units.show_angle(side, 5)}."
    rescaled = replace(image, matrix=matrix / np.hypot(*matrix) * options.scale.value)
    return replace(
        loaded,
        shape=rescaled,
        notes=[*loaded.notes, Note("scale overruled", text, Remedy(scale=None), size=0)],
    )
