"""The size and orientation of a FITS image's pixels, from whatever its header offers."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...beam.fit import brightest
from ...beam.image import Image
from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ..fitsfile import number
from .part import UNITS, BeamOptions, Loaded

_LONE_SCALES = ("SECPIX", "PIXSCALE", "PIXSCAL", "PIXELSCL", "PIXSIZE", "PIX_SIZE", "PIXELSIZ", "PIXSCL", "PIX_SCAL")
_WCS_CARD = re.compile(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(CD|PC)[12]_[12]|PV[12]_\d+|L(ON|AT)POLE")
# Azimuth, and the Sun's longitude.
_TO_THE_RIGHT = ("ALON", "AZLN", "HPLN")
_AZIMUTH = re.compile(r"(D|DELTA.?|OFF.?)?(AZ|XEL|CROSS.?EL)", re.IGNORECASE)
_AS_SHOWN = ("the first axis", "the second")
_ASK = "Give the size of a pixel with --scale, as in --scale 1.2arcsec."


def _value(header: Any, default: float, *keys: str) -> float:
    value = number(header, *keys)
    return value[0] if value else default


def _standard(header: Any) -> Any:
    """The header with its matrices under today's keywords. Older ones are spelt PC001002 or PC01_02."""
    header = header.copy()
    for key in list(header):
        if match := re.fullmatch(r"(PC|CD)(?:00([12])00([12])|0([12])_0([12]))", key):
            new = f"{match[1]}{match[2] or match[4]}_{match[3] or match[5]}"
            if new not in header and (card := number(header, key)):
                header[new] = card[0]
    return header


def _is_celestial(header: Any) -> bool:
    return bool(re.match(r"RA|DEC|.L(ON|AT)|..L[NT]", str(header.get("CTYPE1", ""))))


def _linear_part(header: Any) -> Array | None:
    """The CD matrix in the header's own units, or None if it has none, or only the default of 1."""
    cells = [(i, j) for i in (1, 2) for j in (1, 2)]
    if any(f"CD{i}_{j}" in header for i, j in cells) and not any(f"PC{i}_{j}" in header for i, j in cells):
        matrix = np.reshape([_value(header, 0, f"CD{i}_{j}") for i, j in cells], (2, 2))
    else:
        pc = np.reshape([_value(header, i == j, f"PC{i}_{j}") for i, j in cells], (2, 2))
        first = _value(header, 1, "CDELT1")
        matrix = np.diag([first, _value(header, abs(first), "CDELT2")]) @ pc
    stated = number(header, "CDELT1", "CD1_1") and not any(key in header for key in _LONE_SCALES)
    labelled = units.angle_unit(str(header.get("CUNIT1", ""))) or (_is_celestial(header) and stated)
    if np.allclose(np.abs(matrix), np.eye(2)) and not labelled:
        return None
    if not 0 < abs(np.linalg.det(matrix)) < np.inf:
        raise Question("the header's pixel scale is zero.", _ASK, "scale")
    return matrix


def _commented_unit(card: tuple[float, str] | None) -> float | None:
    """The unit that a card's comment gives its value. In "1 arcmin pixels" the unit belongs to the comment's own 1."""
    if not card:
        return None
    quantity = re.search(rf"(?<![\w.])({units.NUMBER})\s*([a-zµ°′″'\"]+)", card[1].lower().replace("arc-", "arc"))
    if quantity and (factor := units.angle_unit(quantity[2])):
        size, usual = abs(float(quantity[1])) * factor, map(units.require_unit, UNITS)
        return next((unit for unit in usual if np.isclose(abs(card[0]) * unit, size, rtol=0.03, atol=0)), None)
    return units.unit_in(card[1])


def _axis_units(header: Any, *, comments: bool) -> list[float | None]:
    stated = []
    for axis in (1, 2):
        named = str(header.get(f"CUNIT{axis}", "")).strip()
        if named and not units.angle_unit(named):
            raise Question(f"axis {axis} is in {named!r}, which is not an angle.", _ASK, "scale")
        card = number(header, f"CDELT{axis}", f"CD{axis}_{axis}") if comments else None
        stated.append(units.angle_unit(named) or _commented_unit(card))
    return [stated[0] or stated[1], stated[1] or stated[0]]


def _celestial(header: Any) -> Any:
    """The WCS of the first two axes, if they are a longitude and a latitude. With no CUNIT they are in degrees."""
    from astropy.io import fits
    from astropy.wcs import WCS

    if not _is_celestial(header):
        return None
    clean = fits.Header()
    for key in filter(_WCS_CARD.fullmatch, header):
        if key.startswith("CTYPE"):
            clean[key] = str(header[key]).strip()[:8]
        elif not key.startswith("CUNIT") and (card := number(header, key)):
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


def _contradiction(header: Any, linear: Array) -> list[Note]:
    commented = _axis_units(header, comments=True)[0]
    if _axis_units(header, comments=False)[0] or commented in (None, units.DEGREE):
        return []
    name, (width, height) = units.unit_name(commented), np.hypot(*linear)
    text = f"the header's scale is read in degrees, as the FITS standard says, though its comment says {name}."
    scale = f"{width:.9g}x{height:.9g}{name}"
    return [Note("unit in a comment", text, Remedy(f"If the comment is right, give --scale {scale}.", scale=scale))]


def _on_the_sky(image: Image, wcs: Any) -> Image:
    """Along longitude and latitude, about a pixel on the beam: far from it, the same projection has another scale."""
    values = np.nan_to_num(image.values)
    row, column = brightest(values)
    anchor = float(column), float(row)
    if image.reference:
        i, j = np.round(image.reference).astype(int)
        if 0 <= j < values.shape[0] and 0 <= i < values.shape[1] and values[j, i] > 0.01 * values[row, column]:
            anchor = image.reference

    def world(i: Array | float, j: Array | float) -> list[Array]:
        place = wcs.wcs_pix2world(*np.broadcast_arrays(np.asarray(i, float), np.asarray(j, float)), 0)
        return [np.radians(place[wcs.wcs.lng]), np.radians(place[wcs.wcs.lat])]

    centre = world(*anchor)

    def locate(i: Array, j: Array) -> tuple[Array, Array]:
        lon, lat = world(i, j)
        return frames.east_and_north(lon, lat, centre[0], centre[1])

    steps = np.array(locate(anchor[0] + np.array([0.5, -0.5, 0, 0]), anchor[1] + np.array([0, 0, 0.5, -0.5])))
    matrix = steps[:, ::2] - steps[:, 1::2]
    if not abs(np.linalg.det(matrix)) > 0:
        raise Question("the header's WCS puts the beam off the sky.", _ASK, "scale")
    return replace(image, matrix=matrix, origin=anchor, locate=locate)


def _lone_scale(header: Any, options: BeamOptions) -> Array | None:
    sizes, unlabelled = {}, ""
    for key in _LONE_SCALES:
        cards = [number(header, key, f"{key[:7]}{axis}") for axis in (1, 2)]
        if cards[0] and cards[0][0]:
            unit = _commented_unit(cards[0]) or (units.ARCSEC if key == "SECPIX" else None)
            if unit := unit or value_of(options.unit):
                sizes[key] = np.abs([cards[0][0], (cards[1] or cards[0])[0]]) * unit
            else:
                unlabelled = f"{key} = {cards[0][0]:g}"
    if not sizes and unlabelled:
        raise Question(f"the header gives {unlabelled} with no unit.", _ASK, "scale")
    if sizes and np.ptp(np.log([size[0] for size in sizes.values()])) > 1e-3:
        raise Question(f"the keywords {' and '.join(sizes)} give different pixel sizes.", _ASK, "scale")
    return np.diag(next(iter(sizes.values()))) if sizes else None


def _on_linear_axes(image: Image, header: Any, linear: Array, scales: Array) -> Loaded:
    """Axes of azimuth and elevation say how the map lies. With others, it stays as a viewer shows it."""
    azimuth = [bool(_AZIMUTH.match(str(header.get(f"CTYPE{axis}", "")))) for axis in (1, 2)]
    _, stretches, axes = np.linalg.svd(scales[:, None] * linear)
    horizontal = any(azimuth) and not _value(header, 0, "CROTA2")
    matrix = (
        (scales[:, None] * linear)[:: 1 if azimuth[0] else -1] if horizontal else axes.T @ np.diag(stretches) @ axes
    )
    image, notes = replace(image, matrix=matrix), []
    values = np.array([_value(header, 0, f"CRVAL{axis}") for axis in (1, 2)])
    if image.reference:
        column, row = image.reference - np.linalg.solve(linear, values)
        if image.margin(*map(float, image.offsets(column, row))) > 0:
            image = replace(image, reference=(float(column), float(row)))
        elif str(header.get("CTYPE1", "")).upper().startswith("AZ") and abs(values[1] * scales[1]) > 0.05:
            remedy = Remedy(
                "If they lack the factor cos(el), give the true ones, as in --scale 0.5x1arcmin.", scale=...
            )
            notes.append(Note("steps in azimuth", "its steps in azimuth are taken as angles on the sky.", remedy))
    if horizontal:
        return Loaded(image, frames.HORIZONTAL, notes, axes=("rising azimuth", "elevation"))
    if _value(header, 0, "CROTA2") or not np.allclose(linear, np.diag(np.abs(np.diag(linear))), atol=0):
        text = (
            "its axes are not celestial, so it is taken as a viewer shows it, without the header's flip or "
            "rotation. That matters only beside other beams."
        )
        notes.append(Note("flip ignored", text, Remedy("Say how it lies with --axes.", axes=...)))
    return Loaded(image, frames.VIEWER, notes, axes=_AS_SHOWN)


def _from_header(image: Image, header: Any, options: BeamOptions) -> Loaded:
    linear = _linear_part(header)
    if linear is not None:
        if wcs := _celestial(header):
            longitude = wcs.wcs.lngtyp.strip()
            frame = frames.HORIZONTAL if longitude in _TO_THE_RIGHT else frames.CELESTIAL
            notes = [] if options.scale else _contradiction(header, linear)
            return Loaded(_on_the_sky(image, wcs), frame, notes, axes=(f"rising {longitude}", wcs.wcs.lattyp.strip()))
        scales = [unit or value_of(options.unit) for unit in _axis_units(header, comments=True)]
        if scales[0]:
            return _on_linear_axes(image, header, linear, np.array(scales))
    if (matrix := _lone_scale(header, options)) is not None:
        return Loaded(replace(image, matrix=matrix), frames.VIEWER, axes=_AS_SHOWN)
    if linear is None:
        raise Question("the header gives no pixel scale.", _ASK, "scale")
    width, height = np.hypot(*linear)
    if not np.isclose(width, height, rtol=1e-4, atol=0):
        raise Question(
            f"the header gives pixels of {width:g} by {height:g} with no unit.",
            f"Give it with --unit, or give both sides with --scale, as in --scale {width:g}x{height:g}arcmin.",
            "unit",
            UNITS,
        )
    raise Question(f"the header gives a pixel of {width:g} with no unit.", _ASK, "scale")


def placed(values: Array, header: Any, options: BeamOptions) -> Loaded:
    """The image with its pixels' true size. The user's scale overrules the header's, with a note."""
    image, header = Image.square(values, 1.0), _standard(header)
    if "CRPIX1" in header and "CRPIX2" in header:
        image = replace(image, reference=(_value(header, 0, "CRPIX1") - 1, _value(header, 0, "CRPIX2") - 1))
    try:
        from_header = _from_header(image, header, options)
    except InputError as error:
        oblong = isinstance(error, Question) and error.option == "unit"
        if not options.scale or (oblong and "x" not in options.scale):
            raise
        return Loaded(replace(image, matrix=np.diag(options.scale.value)), frames.VIEWER, axes=_AS_SHOWN)
    assert isinstance(from_header.shape, Image)
    matrix, side = from_header.shape.matrix, np.sqrt(from_header.shape.pixel_area)
    if not options.scale and side > 30 * units.DEGREE:
        raise Question("the header gives pixels of over 30°, which cannot be right.", _ASK, "scale")
    if not options.scale or np.allclose(np.hypot(*matrix), options.scale.value, rtol=1e-6, atol=0):
        return from_header
    text = f"the scale {options.scale} overrules the header's {units.show_angle(side, 5)}."
    rescaled = replace(image, matrix=matrix / np.hypot(*matrix) * options.scale.value)
    return replace(
        from_header,
        shape=rescaled,
        notes=[*from_header.notes, Note("scale overruled", text, Remedy(scale=None), size=0)],
    )
