"""A beam's spherical-harmonic coefficients b_ℓm in FITS, as healpy, Planck's LevelS and grasp2alm write them.

There is one table for T, and perhaps two more for E and B. Each has three columns, under varying names: the index
ℓ² + ℓ + m + 1, with m ≥ 0, and the real and imaginary parts. The beam points at the north pole, in HEALPix's frame.

Any overall normalisation is accepted, because all three tables are divided by the beam's integral, √4π b_00. E and B
come in two conventions, and no keyword says which: see `NORMALISATIONS` in `part.py`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...beam.sphere import SphericalModes
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ..tables.table import Table, read_columns
from .part import NORMALISATIONS, BeamOptions, BeamPart, LoadedBeam, LoadedStokes

KIND = "b_ℓm"

_MAX_COEFFICIENT = 1e100
"""Larger values count as not finite. Anything smaller can be squared without overflow."""
_MIN_LMAX = 8
"""A judgement: a table that ends sooner is more likely to have another kind of index than to describe a beam."""
_MIN_EFFICIENCY = 1e-3
"""Below this, E and B are taken for the placeholders of an unpolarised beam. Polarimeters are near 1."""
_MAX_EFFICIENCY = 1.1
"""An efficiency cannot exceed 1. The margin allows for its being estimated at ℓ = 2 alone, and stays under the √2 that
separates the two conventions."""
_HEALPY_EFFICIENCY_TOLERANCE = 0.005
"""`healpy.blm_gauss` has an efficiency of 1, which LevelS's convention would read as 0.707. A wider tolerance would
mistake more LevelS files of about that efficiency for healpy's."""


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
    blm = np.zeros((int(m.max()) + 1, int(ell.max()) + 1), complex)
    blm[m.astype(int), ell.astype(int)] = real + 1j * imaginary
    return blm


def _load(table: Table, options: BeamOptions) -> LoadedBeam:
    blm = _read_blm(table)
    if not blm[0, 0].real > 0:
        raise InputError("b_00 is not positive, so this is not a temperature beam. Check the file.")
    return LoadedBeam(SphericalModes.from_blm(blm), frames.HEALPIX)


def _choose_normalisation(efficiency_if_levels: float, table: Table, options: BeamOptions) -> tuple[str, str]:
    """The key in `NORMALISATIONS` that E and B follow, and the reason in words. It asks if both are plausible."""
    if options.normalisation:
        return options.normalisation, "as you chose"
    if "bsformat" in map(str.lower, table.meta):
        return "levels", "since beamstudio wrote the file"
    efficiency_if_healpy = efficiency_if_levels * np.sqrt(2)
    if efficiency_if_healpy > _MAX_EFFICIENCY:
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


def load_stokes(tables: Sequence[Table], options: BeamOptions) -> LoadedStokes | None:
    """E and B from the three tables of T, E and B, in LevelS's convention. None if the beam is unpolarised.

    In that convention the polarisation efficiency is ρ = (|E_22| + |B_22|) / |T_20|, with subscripts ℓ and m.
    """
    t, e, b = map(_read_blm, tables)
    if min(len(e), len(b)) < 3:
        return None
    efficiency_if_levels = float(abs(e[2, 2]) + abs(b[2, 2])) / abs(t[0, 2])
    if efficiency_if_levels < _MIN_EFFICIENCY:
        return None
    convention, reason = _choose_normalisation(efficiency_if_levels, tables[0], options)
    name, factor = NORMALISATIONS[convention]
    efficiency = efficiency_if_levels * abs(factor)
    if efficiency > _MAX_EFFICIENCY:
        raise InputError(
            f"as {name} normalises them, its E and B tables are {efficiency:.3g} times as large as a fully "
            "polarised beam's. Check the file, and --normalisation.",
            "normalisation",
        )
    e_beam, b_beam = (LoadedBeam(SphericalModes.from_blm(factor * blm, t[0, 0].real), frames.HEALPIX) for blm in (e, b))
    return LoadedStokes(e_beam, b_beam, None, (f"E and B are normalised as in {name}, {reason}",))


def parts(table: Table) -> list[BeamPart]:
    """The table's one beam if its first columns are named like an index, a real part and an imaginary part."""
    if len(table.columns) < 3:
        return []
    index, real, imaginary = (column.key for column in table.columns[:3])
    is_blm = index.startswith(("index", "idx", "l")) and real.startswith("re") and imaginary.startswith("im")
    return [BeamPart(table.name, KIND, partial(_load, table))] if is_blm else []
