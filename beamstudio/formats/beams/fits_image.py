"""FITS images: one beam for each image HDU, or for each plane of a cube."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...beam.model import as_power, check_size
from ...core import limits
from ...core.errors import InputError
from ..tables.fits import hdu_name
from ..tables.table import is_narrow
from .fits_scale import placed
from .part import BeamOptions, Loaded, LoadedStokes, Part
from .weights import no_such_weights, weighted

Place = tuple[int, tuple[int, ...]]
"""An HDU, and a plane of it."""
NOT_A_BEAM = re.compile(
    r"(.*[_ -])?(ERR(OR)?S?|UNC(ERT(AINTY)?)?|SIGMA|STDDEV|RMS|NOISE|I?VAR(IANCE)?|WEIGHTS?|WHT|MASK|FLAGS?|DQ|"
    r"HITS|COV(ERAGE)?|EXPOSURE)"
)
_NO_OFFSETS = {
    "frequency": r"^FREQ|\b[kMG]?Hz$",
    "velocity": r"^(VEL|VRAD|VOPT)|m/s$",
    "wavelength": r"^(WAVE|LAMBDA)",
    "time": r"^(TIME|MJD|UTC)",
    "HEALPix pixel": r"^(PIX_?IND|HPX|HEALPIX)",
    "multipole": r"^(ELL|MULTIPOLE)\b",
}


def _check_axes(header: Any) -> None:
    """No scale can make a map of an image whose axis is a frequency, a time or a pixel's number."""
    kinds = []
    for axis in (1, 2):
        label = f"{header.get(f'CTYPE{axis}', '')} {header.get(f'CUNIT{axis}', '')}".strip()
        kinds.append(next((kind for kind, pattern in _NO_OFFSETS.items() if re.search(pattern, label, re.I)), "angle"))
    if kinds != ["angle", "angle"]:
        raise InputError(
            f"it seems to be an image of {kinds[0]} by {kinds[1]}, and not a map of a beam. "
            "Save one row of it: as a radial profile, or as a HEALPix map."
        )


def _weights(hdus: Any, index: int, plane: tuple[int, ...], wanted: str) -> tuple[str, Any]:
    """Where several HDUs have the name, each map's is the first that follows it. A cube's planes may share one."""
    others = [at for at in (*range(index + 1, len(hdus)), *range(index)) if hdus[at].is_image and hdus[at].shape]
    named = [
        at for at in others if wanted.casefold() in (hdus[at].name.casefold(), hdu_name(hdus, at).casefold(), str(at))
    ]
    if not named:
        raise no_such_weights(wanted, [hdu_name(hdus, at) for at in sorted(others)])
    values = hdus[named[0]].data.squeeze()
    return hdu_name(hdus, named[0]), values[plane] if values.shape == hdus[index].data.squeeze().shape else values


def _load(hdus: Any, index: int, plane: tuple[int, ...], options: BeamOptions, plus: Any = None) -> Loaded:
    hdu = hdus[index]
    header = hdu.header.copy()
    if index and not any(re.match(r"CDELT|CD\d|PIX|SECPIX", key) for key in header):
        header.extend((card for card in hdus[0].header.cards if card.keyword not in header), strip=True)
    long_axes = [axis for axis, length in enumerate(hdu.shape[::-1], 1) if length > 1][:2]
    if long_axes != [1, 2]:
        header = _renumbered(header, long_axes)
    _check_axes(header)
    data = hdu.data.squeeze()[plane]
    if data.dtype.kind in "iu" and "BLANK" in header:
        data = np.where(data == header["BLANK"] + header.get("BZERO", 0), np.nan, data)
    data = data if plus is None else data + plus
    labelled = str(header.get("BUNIT", "")).strip().lower().startswith(("db", "decibel"))
    loaded = placed(as_power(data, options.scale_of_values(labelled)), header, options)
    return weighted(loaded, *_weights(hdus, index, plane, options.weight_hdu)) if options.weight_hdu else loaded


def _renumbered(header: Any, axes: list[int]) -> Any:
    """The header with the image's two axes as numbers 1 and 2, where axes of length 1 came first."""
    number = {str(old): str(new) for new, old in enumerate(axes, 1)}
    renumbered = type(header)()
    for card in header.cards:
        match = re.fullmatch(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|CD|PC)(\d(?:_\d)?)", card.keyword)
        if not match:
            renumbered.append(card)
        elif all(axis in number for axis in match[2].split("_")):
            renumbered[match[1] + "_".join(number[axis] for axis in match[2].split("_"))] = card.value, card.comment
    return renumbered


def _load_stokes(hdus: Any, places: list[Place], options: BeamOptions) -> LoadedStokes:
    (index, plane), *others = places
    halves = [hdus[at].data.squeeze()[index] / 2 for at, index in others]
    if any(half.shape != hdus[index].data.squeeze()[plane].shape for half in halves):
        raise InputError("its maps of I, Q and U differ in shape. Write them on one grid.")
    named = (str(hdus[at].header.get("POLCCONV", "")).strip().upper() for at in (others[1][0], index, 0))
    cosmo = next(filter(None, named), "IAU").startswith("COSMO")
    assumed = f"Q is along north, or up, and U is 45° {'clockwise' if cosmo else 'counter-clockwise'} from that"
    assumed += ", as POLCCONV says" if cosmo else ", as the IAU has it; POLCCONV = 'COSMO' would turn U over"
    q, u = (_load(hdus, index, plane, options, half) for half in halves)
    return LoadedStokes(q, u, (1, -1 if cosmo else 1), (assumed,))


def _stokes_planes(header: Any) -> list[int]:
    """Those of I, Q, U and any V, which FITS numbers 1 to 4. Its negative numbers are products of feeds."""
    axes = [n for n in range(3, 6) if str(header.get(f"CTYPE{n}", "")).upper().startswith("STOKES")]
    if not axes or (count := header.get(f"NAXIS{(n := axes[0])}")) not in (3, 4):
        return []
    step = header.get(f"CD{n}_{n}", header.get(f"CDELT{n}", 1) * header.get(f"PC{n}_{n}", 1))
    codes = [header.get(f"CRVAL{n}", 1) + step * (at + 1 - header.get(f"CRPIX{n}", 1)) for at in range(count)]
    if min(codes) < 0:
        return []
    if codes != list(range(count)) and not {1, 2, 3} <= set(codes):
        raise InputError(
            f"its STOKES axis runs {', '.join(f'{code:g}' for code in codes)}, and I, Q and U are 1, 2 and 3. "
            f"Mend CRVAL{n}, CRPIX{n} and CDELT{n}."
        )
    return sorted(range(count), key=codes.__getitem__)


def _stokes_places(hdus: Any, shapes: dict[int, tuple[int, ...]]) -> list[Place]:
    """Where I, Q and U are: in HDUs of those names, or along an axis named STOKES."""
    for index, shape in shapes.items():
        if len(shape) == 3 and (planes := _stokes_planes(hdus[index].header)):
            return [(index, (plane,)) for plane in planes]
    named = {
        re.sub("STOKES|BEAM|POLARI[SZ]ATION|[_ -]", "", hdus[at].name): at for at in shapes if len(shapes[at]) == 2
    }
    first = next((named[name] for name in ("I", "T", "TEMPERATURE", "", "PRIMARY") if name in named), None)
    if first is None or not {"Q", "U"} <= named.keys():
        return []
    return [(first, ()), *((named[name], ()) for name in "QUV" if name in named)]


def parts(hdus: Any) -> list[Part]:
    shapes = {at: tuple(n for n in hdu.shape if n != 1) for at, hdu in enumerate(hdus) if hdu.is_image}
    shapes = {at: shape for at, shape in shapes.items() if len(shape) >= 2 and 0 not in shape and not is_narrow(shape)}
    shapes = {at: shape for at, shape in shapes.items() if not NOT_A_BEAM.fullmatch(hdus[at].name)} or shapes
    planes, stokes = [], _stokes_places(hdus, shapes)
    for index, shape in shapes.items():
        check_size(shape[-2:])
        if np.prod(shape[:-2], dtype=float) > limits.DETECTORS:
            raise InputError(f"the cube has more than {limits.DETECTORS:,} planes, the limit. Split it.")
        name = hdu_name(hdus, index)
        for count, plane in enumerate(np.ndindex(shape[:-2])):
            load = partial(_load, hdus, index, plane)
            if not plane:
                planes.append(Part(name, "FITS image", load, (str(index),)))
            elif len(shapes) == 1:
                planes.append(Part(f"plane{count}", "FITS cube", load, (str(count),)))
            else:
                planes.append(Part(f"{name}:plane{count}", "FITS cube", load, (f"{index}:{count}",)))
            if (index, plane) in stokes[1:]:
                planes[-1] = replace(planes[-1], secondary=True)
            elif (index, plane) in stokes:
                planes[-1] = replace(planes[-1], stokes=partial(_load_stokes, hdus, stokes[:3]))
    return planes
