"""Beam maps as FITS images, as most map makers and observatories write them.

Each image HDU is a part, and so is each plane of a cube. Axes of length 1 are ignored, and so are HDUs named like
errors, weights or masks. Values are linear power with any normalisation, or decibels if BUNIT says so. `fits_scale.py`
finds the size and orientation of the pixels.

A polarised beam has I, Q and U in HDUs of those names, or along a STOKES axis. Q and U follow the IAU convention unless
POLCCONV is COSMO, which reverses U.
"""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...beam.model import as_power, check_size
from ...core import limits
from ...core.errors import InputError
from ..tables.fits import hdu_name
from ..tables.table import has_table_shape
from .fits_scale import image_from_header
from .part import BeamOptions, BeamPart, LoadedBeam, LoadedStokes
from .weights import attach_weights, missing_weights_error

_PlaneAddress = tuple[int, tuple[int, ...]]
"""The number of an HDU, and the index of a plane within it, which is empty for a 2-D image."""

IMAGE_KIND = "FITS image"
AUXILIARY_MAP_NAME = re.compile(
    r"(.*[_ -])?(ERR(OR)?S?|UNC(ERT(AINTY)?)?|SIGMA|STDDEV|RMS|NOISE|I?VAR(IANCE)?|WEIGHTS?|WHT|MASK|FLAGS?|DQ|"
    r"HITS|COV(ERAGE)?|EXPOSURE)"
)
"""Matches the upper-case names of maps that accompany a beam, such as its errors or weights."""
_NON_ANGULAR_AXES = {
    "frequency": r"^FREQ|\b[kMG]?Hz$",
    "velocity": r"^(VEL|VRAD|VOPT)|m/s$",
    "wavelength": r"^(WAVE|LAMBDA)",
    "time": r"^(TIME|MJD|UTC)",
    "HEALPix pixel": r"^(PIX_?IND|HPX|HEALPIX)",
    "multipole": r"^(ELL|MULTIPOLE)\b",
}


def _check_axes(header: Any) -> None:
    """Refuse an image with an axis such as frequency or time, which no pixel scale could make into a beam map."""
    kinds = []
    for axis in (1, 2):
        label = f"{header.get(f'CTYPE{axis}', '')} {header.get(f'CUNIT{axis}', '')}".strip()
        kinds.append(
            next((kind for kind, pattern in _NON_ANGULAR_AXES.items() if re.search(pattern, label, re.I)), "angle")
        )
    if kinds != ["angle", "angle"]:
        raise InputError(
            f"it seems to be an image of {kinds[0]} by {kinds[1]}, and not a map of a beam. "
            "Save one row of it: as a radial profile, or as a HEALPix map."
        )


def _weights(hdus: Any, index: int, plane: tuple[int, ...], requested: str) -> tuple[str, Any]:
    """The name and values of the weights for one plane of the HDU `index`.

    If several HDUs have the requested name, the first one after the map is used. A 2-D weight map serves a whole cube.
    """
    search_order = (*range(index + 1, len(hdus)), *range(index))
    images = [other for other in search_order if hdus[other].is_image and hdus[other].shape]
    for other in images:
        name = hdu_name(hdus, other)
        if requested.casefold() in (hdus[other].name.casefold(), name.casefold(), str(other)):
            values = hdus[other].data.squeeze()
            return name, values[plane] if values.shape == hdus[index].data.squeeze().shape else values
    raise missing_weights_error(requested, [hdu_name(hdus, other) for other in sorted(images)])


def _load(hdus: Any, index: int, plane: tuple[int, ...], options: BeamOptions, added: Any = None) -> LoadedBeam:
    """One plane of the HDU `index`. `added` is a map to add to it, which is how I + Q/2 and I + U/2 are made."""
    hdu = hdus[index]
    header = hdu.header.copy()
    # An extension with no pixel scale of its own inherits the primary header.
    if index and not any(re.match(r"CDELT|CD\d|PIX|SECPIX", key) for key in header):
        header.extend((card for card in hdus[0].header.cards if card.keyword not in header), strip=True)
    long_axes = [axis for axis, length in enumerate(hdu.shape[::-1], 1) if length > 1][:2]
    if long_axes != [1, 2]:
        header = _renumber_axes(header, long_axes)
    _check_axes(header)
    data = hdu.data.squeeze()[plane]
    if data.dtype.kind in "iu" and "BLANK" in header:
        data = np.where(data == header["BLANK"] + header.get("BZERO", 0), np.nan, data)
    if added is not None:
        data = data + added
    in_decibels = str(header.get("BUNIT", "")).strip().lower().startswith(("db", "decibel"))
    loaded = image_from_header(as_power(data, options.scale_of_values(in_decibels)), header, options)
    return attach_weights(loaded, *_weights(hdus, index, plane, options.weight_hdu)) if options.weight_hdu else loaded


def _renumber_axes(header: Any, axes: list[int]) -> Any:
    """A header in which the two FITS `axes` become axes 1 and 2, for an image that has axes of length 1 before them."""
    number = {str(old): str(new) for new, old in enumerate(axes, 1)}
    renumbered = type(header)()
    for card in header.cards:
        match = re.fullmatch(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|CD|PC)(\d(?:_\d)?)", card.keyword)
        if not match:
            renumbered.append(card)
        elif all(axis in number for axis in match[2].split("_")):
            renumbered[match[1] + "_".join(number[axis] for axis in match[2].split("_"))] = card.value, card.comment
    return renumbered


def _load_stokes(hdus: Any, addresses: list[_PlaneAddress], options: BeamOptions) -> LoadedStokes:
    """The maps I + Q/2 and I + U/2, from the addresses of I, Q and U."""
    (i_hdu, i_plane), (q_hdu, q_plane), (u_hdu, u_plane) = addresses
    half_q, half_u = hdus[q_hdu].data.squeeze()[q_plane] / 2, hdus[u_hdu].data.squeeze()[u_plane] / 2
    if not half_q.shape == half_u.shape == hdus[i_hdu].data.squeeze()[i_plane].shape:
        raise InputError("its maps of I, Q and U differ in shape. Write them on one grid.")
    conventions = (str(hdus[index].header.get("POLCCONV", "")).strip().upper() for index in (u_hdu, i_hdu, 0))
    if next(filter(None, conventions), "IAU").startswith("COSMO"):
        u_sign, direction, reason = -1, "clockwise", "as POLCCONV says"
    else:
        u_sign, direction = 1, "counter-clockwise"
        reason = "as in the IAU convention; POLCCONV = 'COSMO' would reverse U"
    assumed = f"Q is along north, or up, and U is 45° {direction} from that, {reason}"
    q, u = (_load(hdus, i_hdu, i_plane, options, added) for added in (half_q, half_u))
    return LoadedStokes(q, u, (1, u_sign), (assumed,))


def _stokes_planes(header: Any) -> list[int]:
    """The indices of I, Q, U and any V along a STOKES axis, or an empty list.

    FITS gives them the codes 1 to 4, and codes counted from 0 are accepted too. Negative codes are products of feeds.
    """
    axis = next((axis for axis in (3, 4, 5) if str(header.get(f"CTYPE{axis}", "")).upper().startswith("STOKES")), None)
    if axis is None or (count := header.get(f"NAXIS{axis}")) not in (3, 4):
        return []
    step = header.get(f"CD{axis}_{axis}", header.get(f"CDELT{axis}", 1) * header.get(f"PC{axis}_{axis}", 1))
    reference_code, reference_pixel = header.get(f"CRVAL{axis}", 1), header.get(f"CRPIX{axis}", 1)
    codes = [reference_code + step * (pixel - reference_pixel) for pixel in range(1, count + 1)]
    if min(codes) < 0:
        return []
    if codes != list(range(count)) and not {1, 2, 3} <= set(codes):
        raise InputError(
            f"its STOKES axis runs {', '.join(f'{code:g}' for code in codes)}, but I, Q and U should be 1, 2 and 3. "
            f"Correct CRVAL{axis}, CRPIX{axis} and CDELT{axis}."
        )
    return sorted(range(count), key=codes.__getitem__)


def _find_stokes_maps(hdus: Any, shapes: dict[int, tuple[int, ...]]) -> list[_PlaneAddress]:
    """Where I, Q, U and any V are: along a STOKES axis, or in HDUs of those names. Empty if there is no Q and U."""
    for index, shape in shapes.items():
        if len(shape) == 3 and (planes := _stokes_planes(hdus[index].header)):
            return [(index, (plane,)) for plane in planes]
    hdu_of = {
        re.sub("STOKES|BEAM|POLARI[SZ]ATION|[_ -]", "", hdus[index].name): index
        for index, shape in shapes.items()
        if len(shape) == 2
    }
    i_hdu = next((hdu_of[name] for name in ("I", "T", "TEMPERATURE", "", "PRIMARY") if name in hdu_of), None)
    if i_hdu is None or not {"Q", "U"} <= hdu_of.keys():
        return []
    return [(i_hdu, ()), *((hdu_of[name], ()) for name in "QUV" if name in hdu_of)]


def _map_shapes(hdus: Any) -> dict[int, tuple[int, ...]]:
    """The shape, without axes of length 1, of each HDU that may be a beam map. Auxiliary maps count only if alone."""
    shapes = {}
    for index, hdu in enumerate(hdus):
        shape = tuple(length for length in hdu.shape if length != 1) if hdu.is_image else ()
        if len(shape) >= 2 and 0 not in shape and not has_table_shape(shape):
            shapes[index] = shape
    beams = {index: shape for index, shape in shapes.items() if not AUXILIARY_MAP_NAME.fullmatch(hdus[index].name)}
    return beams or shapes


def parts(hdus: Any) -> list[BeamPart]:
    """One part for each image HDU, or for each plane of a cube."""
    shapes = _map_shapes(hdus)
    stokes_maps = _find_stokes_maps(hdus, shapes)
    all_parts = []
    for index, shape in shapes.items():
        check_size(shape[-2:])
        if np.prod(shape[:-2], dtype=float) > limits.DETECTORS:
            raise InputError(f"the cube has more than {limits.DETECTORS:,} planes, the limit. Split it.")
        name = hdu_name(hdus, index)
        for number, plane in enumerate(np.ndindex(shape[:-2])):
            load = partial(_load, hdus, index, plane)
            if not plane:
                part = BeamPart(name, IMAGE_KIND, load, (str(index),))
            elif len(shapes) == 1:
                part = BeamPart(f"plane{number}", "FITS cube", load, (str(number),))
            else:
                part = BeamPart(f"{name}:plane{number}", "FITS cube", load, (f"{index}:{number}",))
            if (index, plane) in stokes_maps[1:]:
                part = replace(part, secondary=True)
            elif (index, plane) in stokes_maps:
                part = replace(part, stokes=partial(_load_stokes, hdus, stokes_maps[:3]))
            all_parts.append(part)
    return all_parts
