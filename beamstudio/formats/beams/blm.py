"""b_ℓm in FITS, indexed by ℓ² + ℓ + m + 1. Only the temperature table is read."""

from functools import partial

import numpy as np

from ...beam.sphere import Multipoles
from ...core import frames, limits
from ...core.errors import InputError
from ..tables.table import Table, read_whole
from .part import BeamOptions, Loaded, Part


def _load(table: Table, options: BeamOptions) -> Loaded:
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
    if not blm[0, 0].real > 0:
        raise InputError("b_00 is not positive, so this is not a temperature beam. Check the file.")
    return Loaded(Multipoles.from_blm(blm), frames.HEALPIX)


def parts(table: Table) -> list[Part]:
    keys = [column.key for column in table.columns]
    if len(keys) < 3 or not (
        keys[0].startswith(("index", "idx", "l")) and keys[1].startswith("re") and keys[2].startswith("im")
    ):
        return []
    return [Part(table.name, "b_ℓm", partial(_load, table))]
