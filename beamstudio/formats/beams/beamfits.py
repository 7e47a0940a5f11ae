"""Images whose axes are not offsets: pyuvdata's beamfits, on azimuth and zenith angle or on HEALPix pixels."""

from functools import partial
from typing import Any

import numpy as np

from ...beam.model import as_power
from ...core import frames, limits, units
from ...core.arrays import Array
from ...core.errors import InputError
from ..fitsfile import number
from .cuts import from_cuts
from .healpix_map import from_pixels
from .part import BeamOptions, Loaded, Part

_PHI, _THETA = ("AZIMUTH", "PHI"), ("ZENANGLE", "THETA")
_SUMMED = ("VECIND", "COMPLEX")
# Products of two different feeds are no beams.
_POLARISATIONS = {1: "I", -1: "rr", -2: "ll", -5: "xx", -6: "yy"}


def _types(header: Any) -> list[str]:
    return [str(header.get(f"CTYPE{axis}", "")).strip().upper() for axis in range(1, header["NAXIS"] + 1)]


def _along(header: Any, axis: int) -> Array:
    step, pixel, value = ((number(header, f"{key}{axis}") or (1.0, ""))[0] for key in ("CDELT", "CRPIX", "CRVAL"))
    return value + step * (np.arange(header[f"NAXIS{axis}"]) + 1 - pixel)


def _degrees(header: Any, axis: int) -> Array:
    return _along(header, axis) * (units.angle_unit(header.get(f"CUNIT{axis}")) or units.DEGREE) / units.DEGREE


def _power(hdu: Any, plane: tuple[Any, ...], sky_axes: int, options: BeamOptions) -> Array:
    """A field's components, real and imaginary, are squared and summed."""
    data = np.array(hdu.data[plane], float)
    if str(hdu.header.get("BTYPE", "")).strip().lower() == "efield":
        data = data**2
    in_decibels = str(hdu.header.get("BUNIT", "")).lower().startswith("db")
    return as_power(data.reshape(-1, *data.shape[-sky_axes:]).sum(axis=0), options.scale_of_values(in_decibels))


def _load_polar(hdu: Any, plane: tuple[Any, ...], options: BeamOptions) -> Loaded:
    power, first, second = _power(hdu, plane, 2, options), _degrees(hdu.header, 1), _degrees(hdu.header, 2)
    if np.isnan(power).any():
        raise InputError("the beam has blank values. Write it again with every direction filled.")
    phi, theta, cuts = (first, second, power.T) if _types(hdu.header)[0] in _PHI else (second, first, power)
    return from_cuts([(float(angle), theta, cut) for angle, cut in zip(phi, cuts, strict=True)], frames.PYUVDATA)


def _load_healpix(hdus: Any, plane: tuple[Any, ...], options: BeamOptions) -> Loaded:
    power, header = _power(hdus[0], plane, 1, options), hdus[0].header
    index = np.array(hdus["HPX_INDS"].data.field(0)) if "HPX_INDS" in hdus else None
    return from_pixels(header["NSIDE"], header.get("ORDERING", ""), index, power, at_the_pole=True)


def _labels(header: Any, axis: int, kind: str) -> dict[Any, str]:
    """The places along an axis that hold a beam, each with its part of the beam's name."""
    values = _along(header, axis)
    if kind in _SUMMED:
        is_field = str(header.get("BTYPE", "")).strip().lower() == "efield"
        return {None if is_field or kind == "VECIND" else 0: ""}
    if kind == "STOKES":
        names = {at: _POLARISATIONS[code] for at, code in enumerate(map(round, values)) if code in _POLARISATIONS}
    elif kind == "FEEDIND" and len(feeds := str(header.get("FEEDLIST", "")).strip("[]").split(",")) == len(values):
        names = {at: feed.strip() for at, feed in enumerate(feeds)}
    else:
        names = {at: f"{value / 1e6:.9g}MHz" if kind == "FREQ" else f"plane{at}" for at, value in enumerate(values)}
    return names if len(values) > 1 else {0: ""}


def parts(hdus: Any) -> list[Part]:
    header = hdus[0].header
    types = _types(header)
    if types[:1] == ["PIX_IND"] and isinstance(header.get("NSIDE"), int):
        sky_axes, load = 1, partial(_load_healpix, hdus)
    elif len(types) > 1 and set(types[:2]) & set(_PHI) and set(types[:2]) & set(_THETA):
        sky_axes, load = 2, partial(_load_polar, hdus[0])
    else:
        return []
    if np.prod(hdus[0].shape[:-sky_axes], dtype=float) > 4 * limits.DETECTORS:
        raise InputError(f"it holds more than {limits.DETECTORS:,} beams, the limit. Split it.")
    planes: list[tuple[tuple[Any, ...], str]] = [((), "")]
    for axis, kind in enumerate(types[sky_axes:], sky_axes + 1):
        planes = [
            ((slice(None) if at is None else at, *plane), ":".join(filter(None, (name, label))))
            for plane, name in planes
            for at, label in _labels(header, axis, kind).items()
        ]
    return [Part(name, "beamfits", partial(load, plane), (str(at),)) for at, (plane, name) in enumerate(planes)]
