"""Beam maps as FITS images, as most map makers and observatories write them.

Each image HDU is a part, and so is each plane of a cube. Axes of length 1 are ignored, and so are HDUs named like
errors, weights or masks. Values are linear power with any normalisation, or decibels if BUNIT says so. `fits_scale.py`
finds the size and orientation of the pixels.

A polarised beam has I, Q and U in HDUs of those names, or along a STOKES axis. Q and U follow the IAU convention unless
POLCCONV or POLCONV is COSMO, which reverses U. `polarisation.py` tells them from the leakage in a planet's map,
which may also be a cube of three planes with no labels.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...beam.model import as_power, check_size
from ...core import limits
from ...core.errors import InputError
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..tables.fits import hdu_name
from ..tables.table import has_table_shape
from . import polarisation
from .fits_scale import image_from_header
from .frequencies import axis_frequency, with_keywords
from .part import BeamOptions, BeamPart, LoadedBeam, LoadedStokes
from .polarisation import Unused, stokes_parameter
from .provenance import provenance_in_headers
from .weights import attach_weights, missing_weights_error

_PlaneAddress = tuple[int, tuple[int, ...]]
"""The number of an HDU, and the index of a plane within it, which is empty for a 2-D image."""

IMAGE_KIND = "FITS image"
AUXILIARY_MAP_NAME = re.compile(
    r"(.*[_ -])?(ERR(OR)?S?|UNC(ERT(AINTY)?)?|SIGMA|STDDEV|RMS|NOISE|I?VAR(IANCE)?|WEIGHTS?|WHT|MASK|FLAGS?|DQ|"
    r"HITS|COV(ERAGE)?|EXPOSURE)"
)
"""Matches the upper-case names of maps that accompany a beam, such as its errors or weights."""
AUXILIARY_MAP = "errors, weights or a mask, which only --weight-hdu reads"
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
            use_part(other, "the weights")
            values = hdus[other].data.squeeze()
            return name, values[plane] if values.shape == hdus[index].data.squeeze().shape else values
    raise missing_weights_error(requested, [hdu_name(hdus, other) for other in sorted(images)])


def _in_decibels(header: Any) -> bool:
    return str(header.get("BUNIT", "")).strip().lower().startswith(("db", "decibel"))


def _load(
    hdus: Any,
    index: int,
    plane: tuple[int, ...],
    options: BeamOptions,
    added: Any = None,
    weight_plane: tuple[int, ...] | None = None,
) -> LoadedBeam:
    """One plane of the HDU `index`. `added` is a map to add to it, which is how I + Q/2 and I + U/2 are made.

    A cube of weights is read at `weight_plane`, or by default at the same plane.
    """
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
        data = data.astype(float) + added
    use_part(index, "the beam", str(header.get("BUNIT", "")).strip())
    loaded = image_from_header(as_power(data, options.scale_of_values(_in_decibels(header))), header, options)
    if not options.weight_hdu:
        return loaded
    return attach_weights(loaded, *_weights(hdus, index, weight_plane or plane, options.weight_hdu))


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


def _sign_of_u(hdus: Any, addresses: list[_PlaneAddress], is_unlabelled_source: bool) -> tuple[int, str]:
    stated = polarisation.stated_convention(hdus[index].header for index in (addresses[2][0], addresses[0][0], 0))
    return polarisation.sign_of_u(stated, is_unlabelled_source=is_unlabelled_source)


def _planes(hdus: Any, addresses: list[_PlaneAddress]) -> list[Any]:
    return [hdus[index].data.squeeze()[plane] for index, plane in addresses[:3]]


def _is_source(hdus: Any, addresses: list[_PlaneAddress], options: BeamOptions) -> bool:
    i, q, u = _planes(hdus, addresses)
    # Maps that differ in shape are refused if a polarised study asks for them.
    if options.stokes or not i.shape == q.shape == u.shape:
        return options.stokes == "source"
    return polarisation.net_polarisation(i, q + 1j * u) < polarisation.MIN_RESPONSE


def _has_stokes(hdus: Any, addresses: list[_PlaneAddress], is_unlabelled_source: bool, options: BeamOptions) -> bool:
    """Account for the maps of Q, U and any V, which follow I in `addresses`."""
    in_decibels = options.scale_of_values(_in_decibels(hdus[addresses[0][0]].header)) == "db"
    unused = polarisation.IN_DECIBELS if in_decibels else None
    for name, (index, plane) in zip("QUV", addresses[1:], strict=False):
        item = f"plane {','.join(map(str, plane))} of HDU {hdu_name(hdus, index)}"
        role, left = f"{name}, in a polarised study", polarisation.CIRCULAR if name == "V" else unused
        if left and plane:
            leave_detail(item, *left)
        elif left:
            leave_part(index, *left)
        elif plane:
            use_detail(item, role)
        else:
            use_part(index, role)
    if not unused:
        # A keyword that is not understood is refused if a polarised study needs it.
        with suppress(InputError):
            assume(_sign_of_u(hdus, addresses, is_unlabelled_source)[1])
    return not unused


def _load_stokes(
    hdus: Any, addresses: list[_PlaneAddress], is_unlabelled_source: bool, options: BeamOptions
) -> LoadedStokes:
    """The maps I + Q/2 and I + U/2, from the addresses of I, Q and U."""
    (i_hdu, i_plane), (q_hdu, q_plane), (u_hdu, u_plane) = addresses
    half_q, half_u = hdus[q_hdu].data.squeeze()[q_plane] / 2, hdus[u_hdu].data.squeeze()[u_plane] / 2
    if not half_q.shape == half_u.shape == hdus[i_hdu].data.squeeze()[i_plane].shape:
        raise InputError("its maps of I, Q and U differ in shape. Write them on one grid.")
    u_sign, assumed = _sign_of_u(hdus, addresses, is_unlabelled_source)
    has_own_weights = options.weight_hdu and (is_unlabelled_source or _is_source(hdus, addresses, options))
    q, u = (
        _load(hdus, i_hdu, i_plane, options, added, plane if has_own_weights else None)
        for added, plane in ((half_q, q_plane), (half_u, u_plane))
    )
    return LoadedStokes(q, u, (1, u_sign), (assumed,))


def _with_stokes(hdus: Any, addresses: list[_PlaneAddress], part: BeamPart, is_source: bool | None) -> BeamPart:
    """The part, with the Q and U at these addresses. `is_source` is None if they are labelled: their values decide."""
    return replace(
        part,
        stokes=partial(_load_stokes, hdus, addresses[:3], bool(is_source)),
        has_stokes=partial(_has_stokes, hdus, addresses, bool(is_source)),
        is_source=partial(_is_source, hdus, addresses) if is_source is None else lambda _: is_source,
    )


def _stokes_axis(header: Any) -> int | None:
    return next((axis for axis in (3, 4, 5) if str(header.get(f"CTYPE{axis}", "")).upper().startswith("STOKES")), None)


def _stokes_planes(header: Any) -> list[int]:
    """The indices of I, Q, U and any V along a STOKES axis, or an empty list.

    FITS gives them the codes 1 to 4, and codes counted from 0 are accepted too. Negative codes are products of feeds.
    """
    axis = _stokes_axis(header)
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


def _find_stokes_maps(hdus: Any, shapes: dict[int, tuple[int, ...]]) -> list[list[_PlaneAddress]]:
    """Where I, Q, U and any V are, for each polarised beam: along a STOKES axis, or in HDUs of those names."""
    beams: list[list[_PlaneAddress]] = []
    for index, shape in shapes.items():
        if len(shape) > 2 and (planes := _stokes_planes(hdus[index].header)):
            # NumPy's axes are in the reverse of FITS's order, and those of length 1 have been dropped.
            slower_axes = hdus[index].shape[: -(_stokes_axis(hdus[index].header) or 0)]
            position = sum(length > 1 for length in slower_axes)
            for rest in np.ndindex(shape[:position] + shape[position + 1 : -2]):
                beams.append([(index, (*rest[:position], plane, *rest[position:])) for plane in planes])
    images = [index for index, shape in shapes.items() if len(shape) == 2]
    hdu_of = {stokes_parameter(hdus[index].name): index for index in images}
    plain = (index for name in ("", "BEAM", "PRIMARY") for index in images if hdus[index].name == name)
    i_hdu = hdu_of.get("I", next(plain, None))
    if i_hdu is not None and {"Q", "U"} <= hdu_of.keys():
        beams.append([(i_hdu, ()), *((hdu_of[name], ()) for name in "QUV" if name in hdu_of)])
    return beams


def _unlabelled_planes(hdus: Any, addresses: list[_PlaneAddress]) -> Unused | None:
    return polarisation.unlabelled_planes(*_planes(hdus, addresses))


def _may_hide_stokes(hdu: Any, shape: tuple[int, ...]) -> bool:
    """Whether a cube's fastest axis after the map's has three or four planes, and no name that rules Stokes out."""
    if len(shape) < 3 or shape[-3] not in (3, 4):
        return False
    axis = [axis for axis, length in enumerate(hdu.shape[::-1], 1) if length > 1][2]
    return not str(hdu.header.get(f"CTYPE{axis}", "")).strip()


def _map_shapes(hdus: Any) -> dict[int, tuple[int, ...]]:
    """The shape, without axes of length 1, of each HDU that may be a beam map. Auxiliary maps count only if alone."""
    shapes = {}
    for index, hdu in enumerate(hdus):
        shape = tuple(length for length in hdu.shape if length != 1) if hdu.is_image else ()
        if len(shape) >= 2 and 0 not in shape and not has_table_shape(shape):
            shapes[index] = shape
    beams = {index: shape for index, shape in shapes.items() if not AUXILIARY_MAP_NAME.fullmatch(hdus[index].name)}
    for index in shapes.keys() - (beams or shapes).keys():
        leave_part(index, AUXILIARY_MAP)
    return beams or shapes


def has_maps(hdus: Any) -> bool:
    """Whether any HDU is an image that could be a beam map."""
    return bool(_map_shapes(hdus))


def parts(hdus: Any) -> list[BeamPart]:
    """One part for each image HDU, or for each plane of a cube."""
    shapes = _map_shapes(hdus)
    for shape in shapes.values():
        check_size(shape[-2:])
        if np.prod(shape[:-2], dtype=float) > limits.DETECTORS:
            raise InputError(f"the cube has more than {limits.DETECTORS:,} planes, the limit. Split it.")
    polarised = {addresses[0]: addresses for addresses in _find_stokes_maps(hdus, shapes)}
    companions = {address for addresses in polarised.values() for address in addresses[1:]}
    all_parts = []
    for index, shape in shapes.items():
        name = hdu_name(hdus, index)
        headers = [hdus[index].header, hdus[0].header]
        provenance = provenance_in_headers(headers)
        prefix = "" if len(shapes) == 1 else f"{name}:"
        for number, plane in enumerate(np.ndindex(shape[:-2])):
            load = partial(_load, hdus, index, plane)
            if not plane:
                part = BeamPart(name, IMAGE_KIND, load, (str(index),))
            elif len(shapes) == 1:
                part = BeamPart(f"plane{number}", "FITS cube", load, (str(number),))
            else:
                part = BeamPart(f"{name}:plane{number}", "FITS cube", load, (f"{index}:{number}",))
            long_axes = [axis for axis, length in enumerate(hdus[index].shape[::-1], 1) if length > 1][2:]
            frequency = axis_frequency(hdus[index].header, dict(zip(long_axes, reversed(plane), strict=True)))
            part = with_keywords(replace(part, frequency=frequency, provenance=provenance), headers)
            if (index, plane) in companions:
                part = replace(part, secondary=True)
            elif addresses := polarised.get((index, plane)):
                part = _with_stokes(hdus, addresses, part, None)
            elif _may_hide_stokes(hdus[index], shape) and plane[-1] == 0:
                steps = [(index, (*plane[:-1], step)) for step in range(shape[-3])]
                check, labelled_as = partial(_unlabelled_planes, hdus, steps), partial(_with_stokes, hdus, steps)
                next_planes = tuple(f"{prefix}plane{number + step}" for step in range(1, shape[-3]))
                part = replace(part, may_be_stokes=check, next_planes=next_planes, labelled_as=labelled_as)
            all_parts.append(part)
    return all_parts
