"""The text files of TICRA's GRASP antenna software: grids (`.grd`) and polar cuts (`.cut`).

Both hold the complex electric field, as real and imaginary parts, with any normalisation. The beam is its power. The
frame is right-handed about the line of sight. Each *set*, usually one frequency, is a part.

A grid has free text up to a line ``++++``; then KTYPE; ``NSET ICOMP NCOMP IGRID``; and ``IX IY``, the centre of each
set. Each set then has its limits ``XS YS XE YE``, its size ``NX NY KLIMIT``, and its points, with x varying fastest. If
KLIMIT is 1, each row starts with its first column and its number of points.

A cut has a line of text; then ``V_INI V_INC V_NUM C ICOMP ICUT NCOMP``; then V_NUM points. For a polar cut (ICUT 1), C
is φ and V is θ, both in degrees. Nothing marks a new set but the return of the first φ.

NCOMP is 2 for a far field and 3 for a near field. The constants below give the codes of ICOMP and IGRID.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, pairwise

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...beam.sphere import with_projection
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ...core.units import DEGREE, NUMBER
from ..accounting import use_part
from .cuts import MAX_THETA, Cut, from_cuts
from .frequencies import grasp_frequencies
from .part import BeamOptions, BeamPart, LoadedBeam, LoadedStokes, direction_cosines

_GRID_MARK = re.compile(r"^\s*\+\+\+\+.*$", re.MULTILINE)
_CUT_HEADER = re.compile(rf"\s*({NUMBER})\s+({NUMBER})\s+(\d+)\s+({NUMBER})\s+(-?\d+)\s+(\d+)\s+(\d+)\s*", re.ASCII)
_PLANAR_NEAR_FIELD = "this is a near field on a plane, in lengths, and not a beam"
_TRUNCATED = "the file is truncated: it ends before its data do. Copy or write it again."

# ICOMP, whose sign is ignored: the two components of the field. Codes 5 to 8 are ratios, which do not give the power.
_THETA_PHI = 1
_CIRCULAR = 2
_CO_CROSS = 3
_MAJOR_MINOR = 4
_TOTAL_AND_RATIO = 9
_COMPONENT_NAMES = {
    _THETA_PHI: "θ and φ components",
    _CIRCULAR: "circular components",
    _CO_CROSS: "co- and cross-polar components",
    _MAJOR_MINOR: "the axes of its polarisation ellipse",
    _TOTAL_AND_RATIO: "its total and a ratio",
}

# IGRID: the two axes of a grid.
_UV_GRID = 1
"""u = sin θ cos φ and v = sin θ sin φ."""
_PLANAR_GRIDS = (2, 3)
"""Positions on a plane, in lengths."""
_AZ_EL_GRID = 5
"""az = −θ cos φ and el = θ sin φ, in degrees."""
_PHI_THETA_GRID = 7
"""φ and θ, in degrees."""

_MAX_FIELD = 1e60
"""Larger values count as not finite. Anything smaller can be squared twice without overflow."""
_MIN_STEP = 1e-12
"""A smaller step means that a grid's two limits are equal, apart from rounding."""
_MAX_STEP_DEGREES = 45
"""The counterpart, roughly, of a step of 1 in u or v, which would cross the whole hemisphere in two pixels."""
_HEAD_LINES = 12
"""Lines searched for the first cut. It should start on the second; more would risk matching a row of a table."""


def _parse_numbers(text: str) -> Array:
    # Fortran drops the E from an exponent of three digits.
    words = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "E", text.replace("D", "E").replace(",", " ")).split()
    try:
        values = np.array(words, float)
    except ValueError as error:
        raise InputError(f"the GRASP data hold text ({str(error)[:80]}). Write the file again.") from None
    if not np.all(np.abs(values) < _MAX_FIELD):
        raise InputError("the GRASP data hold values that are not finite. Write the file again.")
    return values


def _check_components(icomp: int, ncomp: int) -> None:
    if abs(icomp) not in _COMPONENT_NAMES or ncomp not in (2, 3):
        raise InputError(
            f"ICOMP {icomp} with NCOMP {ncomp} holds ratios of the field's components, or is not known. "
            "Export the field as θ/φ, circular or co/cross components."
        )


def _fields(values: Array, ncomp: int) -> Array:
    """The first two complex components of the field, with shape (point, 2). A near field's third is dropped."""
    return np.ascontiguousarray(values.reshape(-1, 2 * ncomp)[:, :4]).view(complex)


def _power(fields: Array, icomp: int, phi: Array | float, stokes: str) -> Array:
    """The power I of a field, or one of the positive combinations I + Q/2 and I + U/2.

    With co- and cross-polar fields c and x in Ludwig's third definition,

        I = |c|² + |x|²,    Q = |c|² − |x|²,    U = 2 Re(c x*).

    Parameters
    ----------
    fields
        The two complex components, with shape (..., 2).
    icomp
        GRASP's code for what the components are. Q and U need a code from 1 to 3.
    phi
        The azimuth of each point in radians, used to convert θ and φ components.
    stokes
        "" for I, "Q" for I + Q/2, or "U" for I + U/2.
    """
    f1, f2 = fields[..., 0], fields[..., 1]
    intensity = np.abs(f1) ** 2
    if abs(icomp) != _TOTAL_AND_RATIO:
        intensity = intensity + np.abs(f2) ** 2
    if not stokes:
        return np.asarray(intensity)
    if abs(icomp) == _THETA_PHI:
        co, cross = f1 * np.cos(phi) - f2 * np.sin(phi), f1 * np.sin(phi) + f2 * np.cos(phi)
    elif abs(icomp) == _CIRCULAR:
        co, cross = (f1 + f2) / np.sqrt(2), (f1 - f2) / (1j * np.sqrt(2))
    else:
        co, cross = f1, f2
    half_stokes = (abs(co) ** 2 - abs(cross) ** 2) / 2 if stokes == "Q" else (co * cross.conj()).real
    return np.asarray(intensity + half_stokes)


def _from_field_cuts(cuts: list[Cut], icomps: list[int], stokes: str) -> LoadedBeam:
    """The beam from cuts that hold the complex field in place of the power. Each cut has its own ICOMP.

    A reflection reverses U. A beam that is polarised obliquely has no such symmetry, so the co-polar part u₀ I is kept,
    where u₀ is U/I on the axis: U becomes 2 u₀ I − U.
    """

    def powers(stokes: str) -> list[Array]:
        pairs = zip(cuts, icomps, strict=True)
        return [_power(field, icomp, phi * DEGREE, stokes) for (phi, _, field), icomp in pairs]

    def as_cuts(values: list[Array]) -> list[Cut]:
        return [(phi, theta, power) for (phi, theta, _), power in zip(cuts, values, strict=True)]

    values = powers(stokes)
    if stokes != "U":
        return from_cuts(as_cuts(values), frames.GRASP)
    intensities, axis = powers(""), np.abs(cuts[0][1]).argmin()
    on_axis = values[0][axis] / intensities[0][axis] if intensities[0][axis] else 1.0
    images = [2 * on_axis * intensity - value for intensity, value in zip(intensities, values, strict=True)]
    return from_cuts(as_cuts(values), frames.GRASP, as_cuts(images))


def _part_of_set(number: int, kind: str, load: Callable[[str, BeamOptions], LoadedBeam], icomp: int) -> BeamPart:
    """The part for one set. The first argument of `load` is the `stokes` of `_power`."""

    def load_stokes(options: BeamOptions) -> LoadedStokes:
        # GRASP's frame has its first axis up, and is the mirror image of the viewer's. That reverses U.
        return LoadedStokes(load("Q", options), load("U", options), (1, -1))

    def load_power(options: BeamOptions) -> LoadedBeam:
        use_part("", f"the field, as {_COMPONENT_NAMES[abs(icomp)]} (ICOMP {icomp})")
        return load("", options)

    is_polarised = abs(icomp) in (_THETA_PHI, _CIRCULAR, _CO_CROSS)
    return BeamPart(f"set{number}", kind, load_power, (str(number),), load_stokes if is_polarised else None)


def _warn_if_near_field(is_near_field: bool, loaded: LoadedBeam) -> LoadedBeam:
    if not is_near_field:
        return loaded
    text = "this is a near field, which is not the beam on the sky."
    return replace(loaded, notes=[*loaded.notes, Note("near field", text, Remedy("Export the far field."))])


@dataclass
class _NumberReader:
    """Hands out the numbers of a grid file in order, whatever its line breaks."""

    values: Array
    position: int = 0

    def take(self, count: int) -> Array:
        if count < 0 or self.position + count > len(self.values):
            raise InputError(_TRUNCATED)
        self.position += count
        return self.values[self.position - count : self.position]

    def integers(self, count: int) -> list[int]:
        values = self.take(count)
        if np.any(values % 1 != 0):
            raise InputError("the grid's counts are not whole numbers, so rows are missing. Write it again.")
        return [int(value) for value in values]


def _grid_fields(reader: _NumberReader, ncomp: int) -> Array:
    """The complex field of the next set, with shape (y, x, 2). Points that KLIMIT leaves out are 0."""
    nx, ny, klimit = reader.integers(3)
    check_size((ny, nx))
    if not klimit:
        return _fields(reader.take(nx * ny * 2 * ncomp), ncomp).reshape(ny, nx, 2)
    fields = np.zeros((ny, nx, 2), complex)
    for row in fields:
        first, count = reader.integers(2)
        if count and not 1 <= first <= nx - count + 1:
            raise InputError(f"a row claims {count} points from column {first}, of {nx}. Write the file again.")
        row[first - 1 : first - 1 + count] = _fields(reader.take(count * 2 * ncomp), ncomp)
    return fields


def _load_grid(power: Array, x: Array, y: Array, igrid: int) -> LoadedBeam:
    power = as_power(power, "power")
    steps = np.array([x[1] - x[0], y[1] - y[0]])
    unit, max_step = (1, 1) if igrid == _UV_GRID else (DEGREE, _MAX_STEP_DEGREES)
    if not np.all((np.abs(steps) > _MIN_STEP) & (np.abs(steps) < max_step)):
        raise InputError("the grid's limits XS, YS, XE and YE make no sense. Write the file again.")
    image = Image(power, np.diag(steps) * unit, (-x[0] / steps[0], -y[0] / steps[1]))
    if igrid == _UV_GRID:
        return LoadedBeam(with_projection(image, direction_cosines(image)), frames.GRASP, axes=("u", "v"))
    # GRASP's azimuth and elevation are already the two components of θ, so they need no conversion.
    return LoadedBeam(with_projection(image, image.offsets), frames.GRASP_AZ_EL, axes=("GRASP's az", "el"))


def _grid_phi(x: Array, y: Array, igrid: int) -> Array:
    """The azimuth φ of the points of a uv or az/el grid, in radians, with shape (y, x)."""
    return np.arctan2(y[:, None], x if igrid == _UV_GRID else -x)


def _load_set(
    fields: Array, x: Array, y: Array, igrid: int, icomp: int, is_near_field: bool, stokes: str, options: BeamOptions
) -> LoadedBeam:
    if igrid == _PHI_THETA_GRID:
        cuts = [(phi, y, field) for phi, field in zip(x, fields.swapaxes(0, 1), strict=True)]
        return _warn_if_near_field(is_near_field, _from_field_cuts(cuts, [icomp] * len(cuts), stokes))
    phi = _grid_phi(x, y, igrid) if stokes else 0.0
    return _warn_if_near_field(is_near_field, _load_grid(_power(fields, icomp, phi, stokes), x, y, igrid))


def _grid_parts(text: str) -> list[BeamPart]:
    reader = _NumberReader(_parse_numbers(text))
    _, set_count, icomp, ncomp, igrid = reader.integers(5)
    if igrid not in (_UV_GRID, _AZ_EL_GRID, _PHI_THETA_GRID):
        what = "a field on a plane, in lengths, and not a beam" if igrid in _PLANAR_GRIDS else "not a supported grid"
        raise InputError(f"IGRID {igrid} is {what}. Export the far field on a uv, az/el or θφ grid.")
    _check_components(icomp, ncomp)
    if not 1 <= set_count <= limits.DETECTORS:
        raise InputError(f"the file claims {set_count} sets, and must have from 1 to {limits.DETECTORS:,}. Check it.")
    parts = []
    for number, centre in enumerate(reader.take(2 * set_count).reshape(-1, 2)):
        corners = reader.take(4).reshape(2, 2)
        fields = _grid_fields(reader, ncomp)
        x, y = (np.linspace(corners[0, axis], corners[1, axis], fields.shape[1 - axis]) for axis in (0, 1))
        x, y = x + centre[0] * (x[1] - x[0]), y + centre[1] * (y[1] - y[0])
        load = partial(_load_set, fields, x, y, igrid, icomp, ncomp == 3)
        parts.append(_part_of_set(number, "GRASP grid", load, icomp))
    if reader.position < len(reader.values):
        raise InputError("the grid has more values than its header says. Write the file again.")
    return parts


def _load_cuts(
    cuts: list[Cut], icomps: list[int], is_near_field: bool, stokes: str, options: BeamOptions
) -> LoadedBeam:
    """The beam of one set of cuts. Each holds the complex field in place of the power."""
    if is_near_field and max(np.abs(theta).max() for _, theta, _ in cuts) > MAX_THETA:
        raise InputError(f"{_PLANAR_NEAR_FIELD}. Export the far field.")
    if is_near_field and value_of(options.unit) != DEGREE:
        raise Question(
            "this is a near field, with three components, and not the beam on the sky. The file does not say whether "
            "it was cut on a sphere, or on a plane, where its radii are lengths.",
            "Export the far field; or, to read a spherical near field all the same, give --unit deg.",
            "unit",
            ("deg",),
        )
    return _warn_if_near_field(is_near_field, _from_field_cuts(cuts, icomps, stokes))


def _cut_parts(text: str) -> list[BeamPart]:
    lines = [line for line in text.replace(",", " ").splitlines() if line.strip()]
    sets: list[list[Cut]] = [[]]
    icomps: list[list[int]] = [[]]
    next_line, is_near_field = 0, False
    while next_line < len(lines):
        header = _CUT_HEADER.fullmatch(lines[next_line])
        next_line += 1
        if not header:
            # Any text may precede the first cut. After that, a single line of text separates one cut from the next.
            if sets[0] and (next_line == len(lines) or not _CUT_HEADER.fullmatch(lines[next_line])):
                raise InputError(
                    f"a cut should start near {lines[next_line - 1].strip()[:40]!r}. The file is truncated or damaged."
                )
            continue
        start, step, count, phi, icomp, icut, ncomp = _parse_numbers(header[0])
        _check_components(int(icomp), int(ncomp))
        is_near_field = ncomp == 3
        if is_near_field and re.search(r"\bplan(e|ar)\b", lines[max(next_line - 2, 0)], re.IGNORECASE):
            raise InputError(f"{_PLANAR_NEAR_FIELD}. Export the far field.")
        if icut != 1:
            raise InputError(f"ICUT {icut:.0f} gives conical cuts. Export polar cuts (ICUT 1).")
        fields = _parse_numbers(" ".join(lines[next_line : next_line + int(count)]))
        if len(fields) != count * 2 * ncomp:
            raise InputError(_TRUNCATED)
        next_line += int(count)
        if sets[-1] and phi == sets[-1][0][0]:
            sets.append([])
            icomps.append([])
        icomps[-1].append(int(icomp))
        sets[-1].append((float(phi), start + step * np.arange(count), _fields(fields, int(ncomp))))
    if len({len(cuts) for cuts in sets}) > 1:
        raise InputError(_TRUNCATED)
    # The highest code of a set is the one that says least about its polarisation.
    return [
        _part_of_set(number, "GRASP cuts", partial(_load_cuts, cuts, codes, is_near_field), max(codes, key=abs))
        for number, (cuts, codes) in enumerate(zip(sets, icomps, strict=True))
        if cuts
    ]


def is_grasp(head: str) -> bool:
    """Whether the start of a text file has a grid's ``++++``, or a cut's header followed by a row of field values."""
    lines = [line for line in head.splitlines() if line.strip()][:_HEAD_LINES]
    has_cut = any(_CUT_HEADER.fullmatch(line) and len(row.split()) in (4, 6) for line, row in pairwise(lines))
    return has_cut or bool(_GRID_MARK.search(head))


def parts(text: str) -> list[BeamPart]:
    """One part for each set, from the whole text of a file that `is_grasp` accepts."""
    mark = _GRID_MARK.search(text)
    if not mark:
        return _cut_parts(text)
    sets, frequencies = _grid_parts(text[mark.end() :]), grasp_frequencies(text[: mark.start()])
    if len(frequencies) not in (1, len(sets)):
        return sets
    return [replace(part, frequency=ghz) for part, ghz in zip(sets, cycle(frequencies))]
