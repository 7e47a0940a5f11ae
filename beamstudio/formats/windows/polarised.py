"""Exports of the beam matrix: Planck's `Wl`, and ACT's leakage text."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...formalism.polarised.matrix import MAPS, SKIES, SWAPPED
from .export import Export
from .fits import write_tables

Matrix = Mapping[str, Array]


def write_matrix(path: Path, export: Export, matrix: Matrix) -> None:
    """A table for each spectrum of the sky, with one row of nine vectors, over TT_2_TT at ℓ = 0."""
    from astropy.io import fits

    tables, count = [], export.lmax + 1
    for sky in SKIES:
        columns = []
        for spectrum in (*MAPS, *SWAPPED):
            element = matrix[f"w_{sky}_{spectrum if f'w_tt_{spectrum}' in matrix else spectrum[::-1]}"]
            values = element[None, :count] / matrix["w_tt_tt"][0]
            columns.append(fits.Column(f"{sky}_2_{spectrum}".upper(), f"{count}E", array=values))
        tables.append(fits.BinTableHDU.from_columns(columns, name=sky.upper()))
        tables[-1].header.update({"MAX-LPOL": export.lmax, "POLAR": True})
    write_tables(path, export, "W_ell, the beam matrix (power)", tables)


def leakage(matrix: Matrix, field: str) -> Array:
    """γ, such that E → E + γT, or the same for B, once the beam is divided out: TT_2_TE over TE_2_TE."""
    te = matrix["w_te_te"]
    return np.where(np.abs(te) > 1e-30, matrix[f"w_tt_t{field}"] / np.where(np.abs(te) > 1e-30, te, 1), 0)


def path_for_b(path: Path) -> Path:
    return path.with_name(path.name.replace("t2e", "t2b") if "t2e" in path.name else f"{path.stem}_t2b{path.suffix}")


def write_leakage(path: Path, export: Export, matrix: Matrix, field: str) -> None:
    ell = export.columns["ell"]
    header = "\n".join([*export.comments(f"gamma, the leakage t2{field}"), "ell gamma"])
    np.savetxt(path, np.column_stack([ell, leakage(matrix, field) * (ell >= 2)]), ["%d", "%.12e"], header=header)
