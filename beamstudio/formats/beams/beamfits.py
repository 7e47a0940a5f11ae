"""pyuvdata's beamfits format, used for the beams of radio antennas.

The primary HDU is one array. Its first axes are the direction: azimuth and zenith angle (in degrees unless CUNIT says
otherwise), or a HEALPix pixel, whose numbers may be listed in the extension HPX_INDS. The further axes are frequency,
feed or polarisation, vector component, and real or imaginary part. Each frequency and feed is one part.

BTYPE says whether the values are powers or electric fields. Any normalisation is accepted. The line of sight is the
zenith, and the frame is right-handed about it.
"""

from functools import partial
from typing import Any

import numpy as np

from ...beam.model import as_power
from ...core import frames, limits, units
from ...core.arrays import Array
from ...core.errors import InputError
from ..accounting import leave_detail, use_part
from ..fitsfile import header_number
from .cuts import from_cuts
from .frequencies import axis_frequency
from .healpix_map import from_pixels
from .part import BeamOptions, BeamPart, LoadedBeam
from .polarisation import UNSUPPORTED

_PHI_AXES = ("AZIMUTH", "PHI")
_THETA_AXES = ("ZENANGLE", "THETA")
_COMPONENT_AXES = ("VECIND", "COMPLEX")
# By the FITS codes of a STOKES axis. Products of two different feeds, such as xy, are not beams.
_POLARISATIONS = {1: "I", -1: "rr", -2: "ll", -5: "xx", -6: "yy"}
_PLANES_PER_FIELD = 4
"""A field has two components, each with a real and an imaginary part."""


def _axis_types(header: Any) -> list[str]:
    return [str(header.get(f"CTYPE{axis}", "")).strip().upper() for axis in range(1, header["NAXIS"] + 1)]


def _axis_values(header: Any, axis: int) -> Array:
    step, pixel, value = (
        (header_number(header, f"{key}{axis}") or (1.0, ""))[0] for key in ("CDELT", "CRPIX", "CRVAL")
    )
    return value + step * (np.arange(header[f"NAXIS{axis}"]) + 1 - pixel)


def _axis_in_degrees(header: Any, axis: int) -> Array:
    return _axis_values(header, axis) * (units.angle_unit(header.get(f"CUNIT{axis}")) or units.DEGREE) / units.DEGREE


def _is_field(header: Any) -> bool:
    return str(header.get("BTYPE", "")).strip().lower() == "efield"


def _power(hdu: Any, plane: tuple[Any, ...], sky_axis_count: int, options: BeamOptions) -> Array:
    """The power in each direction. For a field it is the sum of the squares of all real and imaginary components."""
    data = np.array(hdu.data[plane], float)
    use_part(0, "the beam's field" if _is_field(hdu.header) else "the beam")
    if _is_field(hdu.header):
        data = data**2
        leave_detail("the direction of the field", *UNSUPPORTED)
    in_decibels = str(hdu.header.get("BUNIT", "")).lower().startswith("db")
    return as_power(data.reshape(-1, *data.shape[-sky_axis_count:]).sum(axis=0), options.scale_of_values(in_decibels))


def _load_polar(hdu: Any, plane: tuple[Any, ...], options: BeamOptions) -> LoadedBeam:
    power = _power(hdu, plane, 2, options)
    axis1, axis2 = _axis_in_degrees(hdu.header, 1), _axis_in_degrees(hdu.header, 2)
    if np.isnan(power).any():
        raise InputError("the beam has blank values. Write it again with every direction filled.")
    phi, theta, cuts = (axis1, axis2, power.T) if _axis_types(hdu.header)[0] in _PHI_AXES else (axis2, axis1, power)
    return from_cuts([(float(angle), theta, cut) for angle, cut in zip(phi, cuts, strict=True)], frames.PYUVDATA)


def _load_healpix(hdus: Any, plane: tuple[Any, ...], options: BeamOptions) -> LoadedBeam:
    power, header = _power(hdus[0], plane, 1, options), hdus[0].header
    index = np.array(hdus["HPX_INDS"].data.field(0)) if "HPX_INDS" in hdus else None
    if index is not None:
        use_part(hdus.index_of("HPX_INDS"), "the pixels' numbers")
    return from_pixels(header["NSIDE"], header.get("ORDERING", ""), index, power, at_the_pole=True)


def _beams_along_axis(header: Any, axis: int, kind: str) -> dict[Any, str]:
    """The indices along an axis that hold a beam, each with a label for the beam's name. None sums over the axis."""
    values = _axis_values(header, axis)
    if kind in _COMPONENT_AXES:
        return {None if _is_field(header) or kind == "VECIND" else 0: ""}
    if kind == "STOKES":
        names = {index: _POLARISATIONS[code] for index, code in enumerate(map(round, values)) if code in _POLARISATIONS}
    elif kind == "FEEDIND" and len(feeds := str(header.get("FEEDLIST", "")).strip("[]").split(",")) == len(values):
        names = {index: feed.strip() for index, feed in enumerate(feeds)}
    else:
        names = {
            index: f"{value / 1e6:.9g}MHz" if kind == "FREQ" else f"plane{index}" for index, value in enumerate(values)
        }
    return names if len(values) > 1 else {0: ""}


def parts(hdus: Any) -> list[BeamPart]:
    """The beam of each frequency and feed if the file is a beamfits, or else nothing."""
    header = hdus[0].header
    types = _axis_types(header)
    if types[:1] == ["PIX_IND"] and isinstance(header.get("NSIDE"), int):
        sky_axis_count, load = 1, partial(_load_healpix, hdus)
    elif len(types) > 1 and set(types[:2]) & set(_PHI_AXES) and set(types[:2]) & set(_THETA_AXES):
        sky_axis_count, load = 2, partial(_load_polar, hdus[0])
    else:
        return []
    if np.prod(hdus[0].shape[:-sky_axis_count], dtype=float) > _PLANES_PER_FIELD * limits.DETECTORS:
        raise InputError(f"it holds more than {limits.DETECTORS:,} beams, the limit. Split it.")
    # Each entry is an index into the array, and a name. NumPy orders the axes in reverse, so later ones go in front.
    planes: list[tuple[tuple[Any, ...], str]] = [((), "")]
    for axis, kind in enumerate(types[sky_axis_count:], sky_axis_count + 1):
        planes = [
            ((slice(None) if index is None else index, *plane), ":".join(filter(None, (name, label))))
            for plane, name in planes
            for index, label in _beams_along_axis(header, axis, kind).items()
        ]
    all_parts = []
    for index, (plane, name) in enumerate(planes):
        frequency = axis_frequency(header, dict(enumerate(reversed(plane), sky_axis_count + 1)))
        all_parts.append(BeamPart(name, "beamfits", partial(load, plane), (str(index),), frequency=frequency))
    return all_parts
