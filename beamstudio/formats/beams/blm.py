"""A beam's spherical-harmonic coefficients b_ℓm, as healpy, Planck's LevelS, grasp2alm and beamconv write them.

In FITS there is one table for T, and perhaps two more for E and B. Each has three columns, under varying names: the
index ℓ² + ℓ + m + 1, with m ≥ 0, and the real and imaginary parts. beamconv also uses NPY: one or more rows in healpy's
order, with m_max = ℓ_max. The beam points at the north pole, in HEALPix's frame.

Any overall normalisation is accepted, because all three tables are divided by the beam's integral, √4π b_00. E and B
come in two conventions, and no keyword says which: see `NORMALISATIONS` in `part.py`.

beamconv differs in two ways, and both are told from the values. Its second and third tables are of spin −2 and +2, and
not E and B. And it may hold √(4π/(2ℓ+1)) b_ℓm, so that a symmetric beam has b_ℓ0 = B_ℓ.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...beam.sphere import SphericalModes
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..tables.stores import ArrayGroup, StoredArray, read_rows
from ..tables.table import Table, read_columns
from .part import NORMALISATIONS, BeamOptions, BeamPart, LoadedBeam, LoadedStokes
from .polarisation import CIRCULAR, MAX_EFFICIENCY, Unused, unused_polarisation

KIND = "b_ℓm"

_MAX_COEFFICIENT = 1e100
"""Larger values count as not finite. Anything smaller can be squared without overflow."""
_MIN_LMAX = 8
"""A judgement: a table that ends sooner is more likely to have another kind of index than to describe a beam."""
_MIN_EFFICIENCY = 1e-3
"""Below this, E and B are taken for the placeholders of an unpolarised beam. Polarimeters are near 1."""
_HEALPY_EFFICIENCY_TOLERANCE = 0.005
"""`healpy.blm_gauss` has an efficiency of 1, which LevelS's convention would read as 0.707. A wider tolerance would
mistake more LevelS files of about that efficiency for healpy's."""
_MAX_SCALED_POWER = 1.02
"""With the factor √(4π/(2ℓ+1)), Σ_m |b_ℓm|²/b_00² is B_ℓ², which cannot exceed 1 for a positive beam. Without it, it is
(2ℓ+1) B_ℓ², which does for any Gaussian under 100° wide. The margin allows for negative noise in a measured beam."""
_MIN_SCALED_POWER = 0.5
"""At ℓ = 1 to 3, where B_ℓ² is above this for any Gaussian under 30° wide. Without the factor, no Gaussian has a power
that stays between the two limits there."""
_MAX_WRONG_SPIN = 0.3
"""At ℓ = m = 2, a beam's coefficient of spin +2 is of order σ⁴ of that of spin −2, so that B = iE. The wrong layout
gives a ratio of 1 or more. The limit is a judgement between the two."""
_MAX_SPIN_MONOPOLE = 1e-6
"""Of T's monopole. A table of spin 2 has none, but for rounding in single precision."""

_Coefficients = Callable[[], Array]
"""Reads one table's complex b_ℓm, with shape (m, ℓ)."""

_NO_POLARISATION = Unused("they are zero, as for an unpolarised beam")
_UNKNOWN_LAYOUT = unused_polarisation(
    "they are not the E and B of a polarised detector, nor its coefficients of spin −2 and +2",
    "Write three tables, T, E and B, such that B = iE at m = 2; or T alone.",
)


def _read_blm(table: Table) -> Array:
    """The complex b_ℓm, with shape (m, ℓ)."""
    index, real, imaginary = read_columns(table, [column.name for column in table.columns[:3]])
    if not (np.all(index >= 1) and np.all(np.abs(real + imaginary) < _MAX_COEFFICIENT)):
        raise InputError("the b_ℓm hold an index under 1, or values that are not finite. Write the file again.")
    ell = np.floor(np.sqrt(index - 0.5))
    m = index - ell * ell - ell - 1
    if ell.max() > limits.LMAX or (ell.max() + 1) * (m.max() + 1) > limits.FOURIER_NODES:
        raise InputError(f"ℓ_max × m_max exceeds the limit of {limits.FOURIER_NODES:.0e}. Write it with a lower m_max.")
    if m.min() < 0 or ell.max() < _MIN_LMAX:
        raise InputError(
            f"the index must be ℓ² + ℓ + m + 1 with m ≥ 0, up to an ℓ of {_MIN_LMAX} or more. Use HEALPix's layout."
        )
    if np.any(index % 1) or (np.any(np.diff(index) <= 0) and len(np.unique(index)) < len(index)):
        raise InputError("an index of the b_ℓm is repeated, or is not a whole number. Write one row for each ℓ and m.")
    blm = np.zeros((int(m.max()) + 1, int(ell.max()) + 1), complex)
    blm[m.astype(int), ell.astype(int)] = real + 1j * imaginary
    return blm


def _packed_lmax(size: int) -> int | None:
    """The ℓ_max of a healpy array of this length with m_max = ℓ_max, or None if there is none."""
    lmax = round((np.sqrt(1 + 8 * size) - 3) / 2)
    return lmax if (lmax + 1) * (lmax + 2) == 2 * size and lmax >= _MIN_LMAX else None


def _read_packed(group: ArrayGroup, stored: StoredArray, row: int, lmax: int) -> Array:
    """The complex b_ℓm, with shape (m, ℓ), from one row of an array in healpy's order."""
    if lmax > limits.LMAX or (lmax + 1) ** 2 > limits.FOURIER_NODES:
        raise InputError(
            f"ℓ_max × m_max exceeds the limit of {limits.FOURIER_NODES:.0e}. Write FITS, with a low m_max."
        )
    rows = (row, 1) if len(stored.shape) == 2 else (0, None)
    packed = read_rows(group.path, group.kind, stored, *rows).ravel()
    if not np.all(np.abs(packed) < _MAX_COEFFICIENT):
        raise InputError("the b_ℓm hold values that are not finite. Write the file again.")
    blm = np.zeros((lmax + 1, lmax + 1), complex)
    blm[np.triu_indices(lmax + 1)] = packed
    return blm


def _power_by_ell(blm: Array) -> Array:
    """Σ_m |b_ℓm|² / b_00², over both signs of m. It does not depend on where the beam points."""
    power = np.abs(blm / blm[0, 0]) ** 2
    return np.asarray(2 * power.sum(axis=0) - power[0])


def _is_scaled(temperature: Array) -> bool:
    """Whether the table holds √(4π/(2ℓ+1)) b_ℓm."""
    power = _power_by_ell(temperature)
    return bool(power.max() < _MAX_SCALED_POWER and power[1:4].min() > _MIN_SCALED_POWER)


def _unscale(blm: Array) -> Array:
    return np.asarray(blm * np.sqrt((2 * np.arange(blm.shape[1]) + 1) / (4 * np.pi)))


def _load(read: _Coefficients, stored_in: int | str, is_ours: bool, options: BeamOptions) -> LoadedBeam:
    blm = read()
    if not blm[0, 0].real > 0:
        raise InputError("b_00 is not positive, so this is not a temperature beam. Check the file.")
    use_part(stored_in, "the beam's b_ℓm")
    if not is_ours and _is_scaled(blm):
        assumed = "the values are √(4π/(2ℓ+1)) b_ℓm, as in beamconv, since they do not rise with ℓ"
        return LoadedBeam(SphericalModes.from_blm(_unscale(blm)), frames.HEALPIX, assumed=(assumed,))
    notes = []
    if not is_ours and _power_by_ell(blm).max() < _MAX_SCALED_POWER:
        text = "the beam is so wide that its values do not show whether b_ℓ0 is √((2ℓ+1)/4π) B_ℓ, as assumed, or B_ℓ."
        remedy = Remedy("If it is B_ℓ, as in beamconv, multiply the table by √((2ℓ+1)/4π).")
        notes.append(Note("b_ℓm normalisation", text, remedy))
    else:
        assume("the values are plain b_ℓm, with b_ℓ0 ∝ √(2ℓ+1) B_ℓ, since they rise with ℓ")
    return LoadedBeam(SphericalModes.from_blm(blm), frames.HEALPIX, notes)


def _polarised_layout(t: Array, second: Array, third: Array, is_ours: bool) -> tuple[str, str] | Unused:
    """What the second and third tables hold, from their values at ℓ = m = 2; or why they cannot be used."""
    if not (second.any() or third.any()):
        return _NO_POLARISATION
    first, other = (table[2, 2] if len(table) > 2 else 0 for table in (second, third))
    if not abs(first) + abs(other) > _MIN_EFFICIENCY * abs(t[0, 2]):
        return Unused("they have no net polarisation") if is_ours else _UNKNOWN_LAYOUT
    if is_ours or abs(first + 1j * other) < _MAX_WRONG_SPIN * abs(first - 1j * other):
        return "E", "B"
    if abs(other) < _MAX_WRONG_SPIN * abs(first):
        return "spin −2", "spin +2"
    return _UNKNOWN_LAYOUT


def _e_and_b(minus: Array, plus: Array) -> tuple[Array, Array]:
    """E = −(₊₂b + ₋₂b)/2 and B = i (₊₂b − ₋₂b)/2, as HEALPix and beamconv define them."""
    shape = np.maximum(minus.shape, plus.shape)
    minus, plus = (np.pad(table, [(0, missing) for missing in shape - table.shape]) for table in (minus, plus))
    return -(plus + minus) / 2, 0.5j * (plus - minus)


def _has_stokes(reads: Sequence[_Coefficients], hdus: Sequence[int], is_ours: bool, options: BeamOptions) -> bool:
    """Account for the tables after the first. `hdus` are the numbers of all of them, or none for an array's rows."""
    layout: tuple[str, str] | Unused
    try:
        layout = _polarised_layout(reads[0](), reads[1](), reads[2](), is_ours) if len(reads) > 2 else _UNKNOWN_LAYOUT
    except InputError as error:
        layout = unused_polarisation(str(error).partition(". ")[0], "Write the file again.")
    for number in range(1, len(reads)):
        outcome = CIRCULAR if number == 3 else layout if isinstance(layout, Unused) else layout[number - 1]
        if isinstance(outcome, Unused) and hdus:
            leave_part(hdus[number], *outcome)
        elif isinstance(outcome, Unused):
            leave_detail(f"row {number}", *outcome)
        elif hdus:
            use_part(hdus[number], f"{outcome}, in a polarised study")
        else:
            use_detail(f"row {number}", f"{outcome}, in a polarised study")
    if isinstance(layout, Unused):
        return False
    assume(f"the second and third tables are {' and '.join(layout)}, as their ratio at ℓ = m = 2 shows")
    return True


def _choose_normalisation(efficiency_if_levels: float, is_ours: bool, options: BeamOptions) -> tuple[str, str]:
    """The key in `NORMALISATIONS` that E and B follow, and the reason in words. It asks if both are plausible."""
    if options.normalisation:
        return options.normalisation, "as you chose"
    if is_ours:
        return "levels", "since beamstudio wrote the file"
    efficiency_if_healpy = efficiency_if_levels * np.sqrt(2)
    if efficiency_if_healpy > MAX_EFFICIENCY:
        return "levels", f"since healpy's would make the efficiency {efficiency_if_healpy:.3f}"
    if abs(efficiency_if_healpy - 1) < _HEALPY_EFFICIENCY_TOLERANCE:
        return "healpy", "since that makes the efficiency 1"
    raise Question(
        f"it does not say how E and B are normalised. Its polarisation efficiency is {efficiency_if_levels:.3f} in the "
        f"convention of LevelS and grasp2alm, and {efficiency_if_healpy:.3f} in that of healpy.blm_gauss.",
        "Give --normalisation levels or healpy.",
        "normalisation",
        tuple(NORMALISATIONS),
    )


def _load_stokes(reads: Sequence[_Coefficients], is_ours: bool, options: BeamOptions) -> LoadedStokes:
    """E and B from the first three tables, in LevelS's convention. They must have passed `_has_stokes`.

    In that convention the polarisation efficiency is ρ = (|E_22| + |B_22|) / |T_20|, with subscripts ℓ and m.
    """
    t, e, b = (read() for read in reads[:3])
    is_spin = _polarised_layout(t, e, b, is_ours) != ("E", "B")
    if is_spin:
        e, b = _e_and_b(e, b)
    if not is_ours and _is_scaled(t):
        t, e, b = map(_unscale, (t, e, b))
    efficiency_if_levels = float(abs(e[2, 2]) + abs(b[2, 2])) / abs(t[0, 2])
    if is_spin:
        convention, reason = "levels", "having been converted from tables of spin −2 and +2, as beamconv stores them"
    else:
        convention, reason = _choose_normalisation(efficiency_if_levels, is_ours, options)
    name, factor = NORMALISATIONS[convention]
    efficiency = efficiency_if_levels * abs(factor)
    if efficiency > MAX_EFFICIENCY:
        raise InputError(
            f"as {name} normalises them, its E and B tables are {efficiency:.3g} times as large as a fully "
            "polarised beam's. Check the file, and --normalisation.",
            "normalisation",
        )
    e_beam, b_beam = (LoadedBeam(SphericalModes.from_blm(factor * blm, t[0, 0].real), frames.HEALPIX) for blm in (e, b))
    return LoadedStokes(e_beam, b_beam, None, (f"E and B are normalised as in {name}, {reason}",))


def _part(name: str, reads: Sequence[_Coefficients], hdus: Sequence[int], is_ours: bool, array: str = "") -> BeamPart:
    """One beam from its table of T and any that follow. They are in these `hdus`, or else the rows of an `array`."""
    stored_in = hdus[0] if hdus else array
    part = BeamPart(name, KIND, partial(_load, reads[0], stored_in, is_ours), (str(hdus[0] if hdus else 0),))
    if len(reads) == 1:
        return part
    stokes, has_stokes = partial(_load_stokes, reads, is_ours), partial(_has_stokes, reads, hdus, is_ours)
    return replace(part, stokes=stokes, has_stokes=has_stokes)


def is_blm(table: Table) -> bool:
    """Whether the table's first columns are named like an index, a real part and an imaginary part."""
    if len(table.columns) < 3:
        return False
    index, real, imaginary = (column.key for column in table.columns[:3])
    return index.startswith(("index", "idx", "l")) and real.startswith("re") and imaginary.startswith("im")


def _monopole(table: Table) -> float:
    """|b_00|, if it is among the table's first rows, and otherwise 0."""
    if not table.row_ranges():
        return 0.0
    index, real = (column.name for column in table.columns[:2])
    rows = table.read(table.row_ranges()[0], [index, real])[0]
    return float(np.abs(rows[real][rows[index] == 1]).sum())


def parts(tables: Sequence[Table]) -> list[BeamPart]:
    """The beams in a file's tables of b_ℓm. Any but the first is read only if it is asked for by its HDU's number.

    A table with a monopole starts a new beam, unless it is the last of four, and so V.
    """
    tables = [table for table in tables if is_blm(table)]
    beams = [[table] for table in tables[:1]]
    for table in tables[1:]:
        is_v = len(tables) == len(beams[-1]) + 1 == 4
        has_monopole = _monopole(table) > _MAX_SPIN_MONOPOLE * _monopole(tables[0])
        if len(beams[-1]) == 4 or (has_monopole and not is_v):
            beams.append([])
        beams[-1].append(table)
    all_parts: list[BeamPart] = []
    for beam in beams:
        first, reads = beam[0], [cache(partial(_read_blm, table)) for table in beam]
        hdus = [table.meta["hdu"] for table in beam] if first.kind.startswith("FITS") else []
        name = str(hdus[0]) if all_parts and hdus else first.name
        all_parts.append(replace(_part(name, reads, hdus, "bsformat" in first.meta), secondary=bool(all_parts)))
    return all_parts


def array_parts(groups: Sequence[ArrayGroup]) -> list[BeamPart]:
    """The beam in a file whose only array is complex and has a length of healpy's, with one row or up to four."""
    arrays = [(group, name, stored) for group in groups for name, stored in group.members.items()]
    if len(arrays) != 1:
        return []
    group, name, stored = arrays[0]
    if stored.dtype.kind != "c" or not stored.shape or stored.shape[:-1] not in ((), (1,), (3,), (4,)):
        return []
    if not (lmax := _packed_lmax(stored.shape[-1])):
        return []
    reads = [cache(partial(_read_packed, group, stored, row, lmax)) for row in range(int(np.prod(stored.shape[:-1])))]
    full_name = f"{group.name}/{name}".strip("/")
    return [_part(full_name, reads, [], False, full_name)]
