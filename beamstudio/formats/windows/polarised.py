"""Exports of the polarised beam matrix: Planck's `Wl` FITS file, and ACT's leakage text.

The matrix relates observed spectra to input ones, C_ℓ^{XY, obs} = Σ W_ℓ^{X′Y′→XY} C_ℓ^{X′Y′}, summed over the input
spectra X′Y′. It is defined in docs/theory/beam-matrix.md. Neither file includes the pixel window.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...formalism.polarised.matrix import INPUT_SPECTRA, OBSERVED_SPECTRA, SWAPPED_SPECTRA
from .export import Export
from .fits import write_tables

Matrix = Mapping[str, Array]
"""The elements of the beam matrix against ℓ from 0, under the keys ``w_<input>_<observed>``, such as "w_tt_te"."""

_NEGLIGIBLE_WINDOW = 1e-30
"""Guards the division in γ. A window this small has nothing left of the sky, and γ is written as 0."""


def write_matrix(path: Path, export: Export, matrix: Matrix) -> None:
    """Write the beam matrix in the layout of Planck's `Wl` files.

    There is a table for each input spectrum: TT, EE, BB and TE. Each has one row of nine float32 vectors over ℓ, such
    as TT_2_EE, for the observed TT, EE, BB, TE, TB, EB, ET, BT and BE. All are divided by W^{TT→TT} at ℓ = 0.
    """
    from astropy.io import fits

    tables, ell_count = [], export.lmax + 1
    for input_spectrum in INPUT_SPECTRA:
        columns = []
        for observed in (*OBSERVED_SPECTRA, *SWAPPED_SPECTRA):
            # ET, BT and BE differ from TE, TB and EB only in a cross-spectrum, and are otherwise not stored.
            stored_as = observed if f"w_tt_{observed}" in matrix else observed[::-1]
            values = matrix[f"w_{input_spectrum}_{stored_as}"][None, :ell_count] / matrix["w_tt_tt"][0]
            columns.append(fits.Column(f"{input_spectrum}_2_{observed}".upper(), f"{ell_count}E", array=values))
        table = fits.BinTableHDU.from_columns(columns, name=input_spectrum.upper())
        table.header.update({"MAX-LPOL": export.lmax, "POLAR": True})
        tables.append(table)
    write_tables(path, export, "W_ell, the beam matrix (power)", tables)


def leakage_gamma(matrix: Matrix, field: str) -> Array:
    """The leakage γ_ℓ from temperature into polarisation, in the convention of ACT and PSpipe.

    Once the beam is divided out, the observed modes are E_ℓm + γ_ℓ T_ℓm. The observed TE spectrum is therefore
    W^{TE→TE} (C^TE + γ C^TT), and its term in C^TT gives

        γ_ℓ^{T→E} = W_ℓ^{TT→TE} / W_ℓ^{TE→TE},    γ_ℓ^{T→B} = W_ℓ^{TT→TB} / W_ℓ^{TE→TE}.

    The denominator is the product of the temperature and polarisation beams. It equals W^{TT→TT} only where the two
    are the same.

    Parameters
    ----------
    matrix
        The beam matrix.
    field
        "e" or "b": the field that temperature leaks into.

    Returns
    -------
    The dimensionless γ_ℓ, at the multipoles of `matrix`.
    """
    te_window = matrix["w_te_te"]
    usable = np.abs(te_window) > _NEGLIGIBLE_WINDOW
    return np.where(usable, matrix[f"w_tt_t{field}"] / np.where(usable, te_window, 1), 0)


def t2b_path(path: Path) -> Path:
    """The name of the T → B leakage file that accompanies the T → E file at `path`."""
    return path.with_name(path.name.replace("t2e", "t2b") if "t2e" in path.name else f"{path.stem}_t2b{path.suffix}")


def write_leakage(path: Path, export: Export, field: str, gamma: Array, modes: Array) -> None:
    """Write ACT's ``ell gamma dgamma1 …`` text for the `field` "e" or "b". The error `modes` have shape (mode, ℓ).

    The rows start at ℓ = 0, since PSpipe takes a row's number for its multipole.
    """
    comments = export.comments(f"gamma, the leakage t2{field}")
    if len(modes):
        comments.append("error modes: they add to gamma, and Cov(gamma) is the sum of their outer products")
    names = " ".join(["ell", "gamma", *(f"dgamma{number}" for number in range(1, len(modes) + 1))])
    table = np.column_stack([export.columns["ell"], gamma, *modes])
    np.savetxt(path, table, ["%d"] + ["%.12e"] * (1 + len(modes)), header="\n".join([*comments, names]))
