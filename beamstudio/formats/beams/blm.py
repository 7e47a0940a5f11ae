"""b_ℓm in FITS, indexed by ℓ² + ℓ + m + 1. The tables after the first are those of E and B."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...beam.sphere import SphericalModes
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ..tables.table import Table, read_whole
from .part import NORMALISATIONS, BeamOptions, Loaded, LoadedStokes, Part


def _read(table: Table) -> Array:
    index, real, imaginary = read_whole(table, [column.name for column in table.columns[:3]])
    if not (np.all(index >= 1) and np.all(np.abs(real + imaginary) < 1e100)):
        raise InputError("the b_ℓm hold an index under 1, or values that are not finite. Write the file again.")
    ell = np.floor(np.sqrt(index - 0.5))
    m = index - ell * ell - ell - 1
    if ell.max() > limits.LMAX or (ell.max() + 1) * (m.max() + 1) > limits.RING_NODES:
        raise InputError(f"ℓ_max × m_max is past the limit of {limits.RING_NODES:.0e}. Write fewer m.")
    if m.min() < 0 or ell.max() < 8:
        raise InputError("the index is not ℓ² + ℓ + m + 1 with m ≥ 0, to an ℓ of 8 or more. Use HEALPix's form.")
    blm = np.zeros((int(m.max()) + 1, int(ell.max()) + 1), complex)
    blm[m.astype(int), ell.astype(int)] = real + 1j * imaginary
    return blm


def _load(table: Table, options: BeamOptions) -> Loaded:
    blm = _read(table)
    if not blm[0, 0].real > 0:
        raise InputError("b_00 is not positive, so this is not a temperature beam. Check the file.")
    return Loaded(SphericalModes.from_blm(blm), frames.HEALPIX)


def _normalisation(degree: float, table: Table, options: BeamOptions) -> tuple[str, str]:
    """With the reason. No keyword gives it, and `degree` is ρ in LevelS's, and ρ/√2 in healpy's."""
    if options.normalisation:
        return options.normalisation, "as you chose"
    if "bsformat" in map(str.lower, table.meta):
        return "levels", "since beamstudio wrote the file"
    as_healpy = degree * np.sqrt(2)
    if as_healpy > 1.1:
        return "levels", f"since healpy's would make the efficiency {as_healpy:.3f}"
    if abs(as_healpy - 1) < 0.005:
        return "healpy", "since that makes the efficiency 1"
    raise Question(
        f"it does not say how E and B are normalised. Its efficiency is {degree:.3f} in LevelS's and grasp2alm's way, "
        f"and {as_healpy:.3f} in that of healpy.blm_gauss.",
        "Give --normalisation levels or healpy.",
        "normalisation",
        tuple(NORMALISATIONS),
    )


def load_stokes(tables: Sequence[Table], options: BeamOptions) -> LoadedStokes | None:
    t, e, b = map(_read, tables)
    if min(len(e), len(b)) < 3 or (degree := float(abs(e[2, 2]) + abs(b[2, 2])) / abs(t[0, 2])) < 1e-3:
        return None
    which, why = _normalisation(degree, tables[0], options)
    name, factor = NORMALISATIONS[which]
    if degree * abs(factor) > 1.1:
        raise InputError(
            f"as {name} normalises them, its E and B tables are {degree * abs(factor):.3g} times as large as a fully "
            "polarised beam's. Check the file, and --normalisation.",
            "normalisation",
        )
    first, second = (Loaded(SphericalModes.from_blm(factor * table, t[0, 0].real), frames.HEALPIX) for table in (e, b))
    return LoadedStokes(first, second, None, (f"E and B are normalised as in {name}, {why}",))


def parts(table: Table) -> list[Part]:
    keys = [column.key for column in table.columns]
    if len(keys) < 3 or not (
        keys[0].startswith(("index", "idx", "l")) and keys[1].startswith("re") and keys[2].startswith("im")
    ):
        return []
    return [Part(table.name, "b_ℓm", partial(_load, table))]
