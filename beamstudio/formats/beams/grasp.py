"""TICRA GRASP's text files: grids (`.grd`) and polar cuts (`.cut`)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.sphere import projected
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ...core.units import DEGREE, NUMBER
from .cuts import Cut, from_cuts
from .part import BeamOptions, Loaded, LoadedStokes, Part, direction_cosines

_GRID_MARK = re.compile(r"^\s*\+\+\+\+.*$", re.MULTILINE)
_CUT_HEADER = re.compile(rf"\s*({NUMBER})\s+({NUMBER})\s+(\d+)\s+({NUMBER})\s+(-?\d+)\s+(\d+)\s+(\d+)\s*", re.ASCII)
_PLANAR = "this is a near field on a plane, in lengths, and not a beam"
_TRUNCATED = "the file is truncated: it ends before its data do. Copy or write it again."


def _numbers(text: str) -> Array:
    # Fortran drops the E from an exponent of three digits.
    fields = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "E", text.replace("D", "E").replace(",", " ")).split()
    try:
        values = np.array(fields, float)
    except ValueError as error:
        raise InputError(f"the GRASP data hold text ({str(error)[:80]}). Write the file again.") from None
    if not np.all(np.abs(values) < 1e60):
        raise InputError("the GRASP data hold values that are not finite. Write the file again.")
    return values


def _check_components(icomp: int, ncomp: int) -> None:
    if abs(icomp) not in (1, 2, 3, 4, 9) or ncomp not in (2, 3):
        raise InputError(
            f"ICOMP {icomp} with NCOMP {ncomp} holds ratios of the field's components, or is not known. "
            "Export the field as θ/φ, circular or co/cross components."
        )


def _fields(values: Array, ncomp: int) -> Array:
    """The first two components, as [point, component]."""
    return np.ascontiguousarray(values.reshape(-1, 2 * ncomp)[:, :4]).view(complex)


def _power(fields: Array, icomp: int, phi: Array | float, plus: str) -> Array:
    """I; or I + Q/2, or I + U/2, in Ludwig's third frame. ICOMP 9 has the total field first, and then a ratio."""
    first, second = fields[..., 0], fields[..., 1]
    power = np.abs(first) ** 2 + (abs(icomp) != 9) * np.abs(second) ** 2
    if not plus:
        return np.asarray(power)
    if abs(icomp) == 1:
        first, second = first * np.cos(phi) - second * np.sin(phi), first * np.sin(phi) + second * np.cos(phi)
    elif abs(icomp) == 2:
        first, second = (first + second) / np.sqrt(2), (first - second) / (1j * np.sqrt(2))
    return np.asarray(
        power + ((abs(first) ** 2 - abs(second) ** 2) / 2 if plus == "Q" else (first * second.conj()).real)
    )


def _part(number: int, kind: str, load: Callable[[str, BeamOptions], Loaded], icomp: int) -> Part:
    def stokes(options: BeamOptions) -> LoadedStokes:
        # GRASP's frame is the viewer's mirror image, with its first axis up.
        return LoadedStokes(load("Q", options), load("U", options), (1, -1))

    return Part(f"set{number}", kind, partial(load, ""), (str(number),), stokes if abs(icomp) <= 3 else None)


def _told_if(near: bool, loaded: Loaded) -> Loaded:
    note = Note(
        "near field", "this is a near field, which is not the beam on the sky.", Remedy("Export the far field.")
    )
    return replace(loaded, notes=[*loaded.notes, note]) if near else loaded


@dataclass
class _Stream:
    values: Array
    at: int = 0

    def take(self, count: int) -> Array:
        if count < 0 or self.at + count > len(self.values):
            raise InputError(_TRUNCATED)
        self.at += count
        return self.values[self.at - count : self.at]

    def integers(self, count: int) -> list[int]:
        values = self.take(count)
        if np.any(values % 1 != 0):
            raise InputError("the grid's counts are not whole numbers, so rows are missing. Write it again.")
        return [int(value) for value in values]


def _grid_fields(stream: _Stream, ncomp: int) -> Array:
    nx, ny, limited = stream.integers(3)
    check_size((ny, nx))
    if not limited:
        return _fields(stream.take(nx * ny * 2 * ncomp), ncomp).reshape(ny, nx, 2)
    fields = np.zeros((ny, nx, 2), complex)
    for row in fields:
        first, count = stream.integers(2)
        if count and not 1 <= first <= nx - count + 1:
            raise InputError(f"a row claims {count} points from column {first}, of {nx}. Write the file again.")
        row[first - 1 : first - 1 + count] = _fields(stream.take(count * 2 * ncomp), ncomp)
    return fields


def _load_grid(power: Array, x: Array, y: Array, igrid: int) -> Loaded:
    power = as_power(power, "power")
    if igrid == 7:
        return from_cuts([(phi, y, cut) for phi, cut in zip(x, power.T, strict=True)], frames.GRASP)
    steps = np.array([x[1] - x[0], y[1] - y[0]])
    if not np.all((np.abs(steps) > 1e-12) & (np.abs(steps) < (1 if igrid == 1 else 45))):
        raise InputError("the grid's limits XS, YS, XE and YE make no sense. Write the file again.")
    image = Image(power, np.diag(steps) * (1 if igrid == 1 else DEGREE), (-x[0] / steps[0], -y[0] / steps[1]))
    if igrid == 1:
        return Loaded(projected(image, direction_cosines(image)), frames.GRASP, axes=("u", "v"))
    # GRASP's azimuth and elevation are the two components of θ.
    return Loaded(projected(image, image.offsets), frames.GRASP_AZ_EL, axes=("GRASP's az", "el"))


def _load_set(
    fields: Array, x: Array, y: Array, igrid: int, icomp: int, near: bool, plus: str, options: BeamOptions
) -> Loaded:
    phi = 0.0 if not plus else x * DEGREE if igrid == 7 else np.arctan2(y[:, None], x if igrid == 1 else -x)
    return _told_if(near, _load_grid(_power(fields, icomp, phi, plus), x, y, igrid))


def _grid_parts(text: str) -> list[Part]:
    stream = _Stream(_numbers(text))
    _, sets, icomp, ncomp, igrid = stream.integers(5)
    if igrid not in (1, 5, 7):
        what = "a field on a plane, in lengths, and not a beam" if igrid in (2, 3) else "a grid that is not read"
        raise InputError(f"IGRID {igrid} is {what}. Export the far field on a uv, az/el or θφ grid.")
    _check_components(icomp, ncomp)
    if not 1 <= sets <= limits.DETECTORS:
        raise InputError(f"the file claims {sets} sets, and must have from 1 to {limits.DETECTORS:,}. Check it.")
    parts = []
    for number, centre in enumerate(stream.take(2 * sets).reshape(-1, 2)):
        corners = stream.take(4).reshape(2, 2)
        fields = _grid_fields(stream, ncomp)
        x, y = (np.linspace(corners[0, axis], corners[1, axis], fields.shape[1 - axis]) for axis in (0, 1))
        x, y = x + centre[0] * (x[1] - x[0]), y + centre[1] * (y[1] - y[0])
        parts.append(_part(number, "GRASP grid", partial(_load_set, fields, x, y, igrid, icomp, ncomp == 3), icomp))
    if stream.at < len(stream.values):
        raise InputError("the grid has more values than its header says. Write the file again.")
    return parts


def _load_cuts(fields: list[Cut], icomp: int, near: bool, plus: str, options: BeamOptions) -> Loaded:
    cuts = [(phi, theta, _power(field, icomp, phi * DEGREE, plus)) for phi, theta, field in fields]
    if near and max(np.abs(theta).max() for _, theta, _ in cuts) > 180.001:
        raise InputError(f"{_PLANAR}. Export the far field.")
    if near and value_of(options.unit) != DEGREE:
        raise Question(
            "this is a near field, with three components, and not the beam on the sky. The file does not say whether "
            "it was cut on a sphere, or on a plane, where its radii are lengths.",
            "Export the far field; or, to read a spherical near field all the same, give --unit deg.",
            "unit",
            ("deg",),
        )
    return _told_if(near, from_cuts(cuts, frames.GRASP))


def _cut_parts(text: str) -> list[Part]:
    lines = [line for line in text.replace(",", " ").splitlines() if line.strip()]
    sets: list[list[Cut]] = [[]]
    at, near, icomp = 0, False, 0
    while at < len(lines):
        header = _CUT_HEADER.fullmatch(lines[at])
        at += 1
        if not header:
            if sets[0] and (at == len(lines) or not _CUT_HEADER.fullmatch(lines[at])):
                raise InputError(
                    f"a cut should start near {lines[at - 1].strip()[:40]!r}. The file is truncated or damaged."
                )
            continue
        start, step, count, phi, icomp, icut, ncomp = _numbers(header[0])
        _check_components(int(icomp), int(ncomp))
        near = ncomp == 3
        if near and re.search(r"\bplan(e|ar)\b", lines[max(at - 2, 0)], re.IGNORECASE):
            raise InputError(f"{_PLANAR}. Export the far field.")
        if icut != 1:
            raise InputError(f"ICUT {icut:.0f} gives conical cuts. Export polar cuts (ICUT 1).")
        fields = _numbers(" ".join(lines[at : at + int(count)]))
        if len(fields) != count * 2 * ncomp:
            raise InputError(_TRUNCATED)
        at += int(count)
        if sets[-1] and phi == sets[-1][0][0]:
            sets.append([])
        sets[-1].append((float(phi), start + step * np.arange(count), _fields(fields, int(ncomp))))
    if len({len(cuts) for cuts in sets}) > 1:
        raise InputError(_TRUNCATED)
    return [
        _part(n, "GRASP cuts", partial(_load_cuts, cuts, int(icomp), near), int(icomp)) for n, cuts in enumerate(sets)
    ]


def is_grasp(head: str) -> bool:
    lines = [line for line in head.splitlines() if line.strip()][:12]
    cut = any(_CUT_HEADER.fullmatch(a) and len(b.split()) in (4, 6) for a, b in pairwise(lines))
    return cut or bool(_GRID_MARK.search(head))


def parts(text: str) -> list[Part]:
    mark = _GRID_MARK.search(text)
    return _grid_parts(text[mark.end() :]) if mark else _cut_parts(text)
