"""A sky's power spectrum: CAMB's text, or healpy's FITS."""

from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, about
from . import files
from .tables.recognise import open_tables
from .tables.table import find, read_whole


def read_spectrum(path: Path) -> tuple[Array, Array]:
    """ℓ, and C_ℓ^TT in µK². Text holds ℓ and D_ℓ = ℓ(ℓ+1)C_ℓ/2π, unless the column is named cl; FITS holds C_ℓ."""
    with about(path):
        tables = open_tables(path)
        if not tables or (files.container(path) != "fits" and len(tables[0].columns) < 2):
            raise InputError("no spectrum was found in it. Give CAMB text (ℓ and D_ℓ), or healpy FITS (C_ℓ).")
        table = tables[0]
        if files.container(path) == "fits" and not find(table, "ell", "l"):
            (power,) = read_whole(table, [table.columns[0].name])
            ell, is_cl = np.arange(len(power), dtype=float), True
        else:
            column = find(table, "tt", "cl", "cltt") or table.columns[1]
            ell, power = read_whole(table, [table.columns[0].name, column.name])
            is_cl = column.key.startswith("cl")
        ell, power = ell[ell >= 2], power[ell >= 2]
        if len(ell) < 4 or not (
            np.all(np.diff(ell) > 0) and ell[-1] < 1e8 and np.all((power >= 0) & (power < 1e30)) and power.any()
        ):
            raise InputError("a spectrum needs rising ℓ, and powers that are finite and not negative. Check the file.")
        factor = ell * (ell + 1) / (2 * np.pi)
        power = power if is_cl else power / factor
        # No CMB spectrum in µK² is this small, and every one in K² is.
        return ell, power * (1e12 if (power * factor).max() < 1e-5 else 1)
