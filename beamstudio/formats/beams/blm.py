"""b_ℓm in FITS, indexed by ℓ² + ℓ + m + 1. The tables after the first are those of E and B."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...beam.sphere import Multipoles
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError
from ..tables.table import Table, read_whole
from .part import BeamOptions, Loaded, LoadedStokes, Part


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
    return Loaded(Multipoles.from_blm(blm), frames.HEALPIX)


def load_stokes(tables: Sequence[Table], options: BeamOptions) -> LoadedStokes | None:
    """No keyword gives the normalisation. Fully polarised, |E_22/T_20| is ½ in LevelS's, and 1/(2√2) in healpy's."""
    t, e, b = map(_read, tables)
    if min(len(e), len(b)) < 3 or (degree := float(abs(e[2, 2]) + abs(b[2, 2])) / abs(t[0, 2])) < 1e-3:
        return None
    if degree > 1.1:
        raise InputError(
            f"its E and B tables are {degree:.3g} times as large as a fully polarised beam's. "
            "Write them in the normalisation of LevelS, or of healpy.blm_gauss."
        )
    factor, name = (-np.sqrt(2), "healpy.blm_gauss") if abs(degree - 0.5**0.5) < 0.04 else (1, "LevelS")
    first, second = (Loaded(Multipoles.from_blm(factor * own, t[0, 0].real), frames.HEALPIX) for own in (e, b))
    assumed = f"E and B are normalised as in {name}, since |E_22/T_20| is {degree / 2:.3f}"
    return LoadedStokes(first, second, None, (assumed,))


def parts(table: Table) -> list[Part]:
    keys = [column.key for column in table.columns]
    if len(keys) < 3 or not (
        keys[0].startswith(("index", "idx", "l")) and keys[1].startswith("re") and keys[2].startswith("im")
    ):
        return []
    return [Part(table.name, "b_ℓm", partial(_load, table))]
