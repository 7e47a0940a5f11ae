"""The result of `effective_window`."""

import os
from pathlib import Path
from typing import Any

from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..formats.windows.text import astropy_table
from ..present import export
from ..present.advice import advice
from ..present.polarised import leakage_lines
from ..present.summary import verdict


class Curves:
    """A window function and its related curves, as `effective_window` returns them.

    Each column is an attribute: a read-only array with one value for each ℓ from 0 to ℓ_max. Windows are powers, so
    take the square root for a beam transfer function. Equation numbers are those of Wu et al. (2001).

    Attributes
    ----------
    ell
        The multipoles.
    window2
        The window that multiplies C_ℓ: `b2_eff` × `pixel2` (eq. 8-10).
    b2_eff
        The effective beam window B²_eff, computed by `method`.
    pixel2
        The pixel window Π².
    b2_sm, b2_ms
        The lower and upper bounds on B²_eff (eqs. 3-6, 3-7 and 4-22).
    b2_mid
        The optimal symmetric beam, which is the harmonic mean of the bounds (eq. 6-6).
    b2_average
        The power of the beam after averaging over detectors and orientations (eq. 4-15).
    ioa, ioca
        The index of asymmetry of that average beam (eq. 3-4), and the index of combined asymmetry (eq. 3-5).
    dcl_plus, dcl_minus
        ΔC_ℓ/C_ℓ for a beam-size error of +ε and −ε (eq. 7-5).

    Notes
    -----
    Further columns depend on the options. `dir(curves)` lists them, and docs/interface.md describes them.

    Examples
    --------
    >>> import beamstudio as bs
    >>> curves = bs.effective_window("gauss:11x9arcmin", lmax=500)
    >>> curves.method, curves.window2.shape
    ('mid', (501,))
    >>> curves.table().colnames[:3]
    ['ell', 'window2', 'b2_eff']
    """

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._export = export.as_export(evaluation)
        self._columns = self._export.curves()
        for values in self._columns.values():
            values.flags.writeable = False

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"these curves have no column {name!r}")
        return self._columns[name]

    def __dir__(self) -> list[str]:
        return [*self._columns, "method", "warnings", "advice", "verdict", "table", "write"]

    def __repr__(self) -> str:
        return f"<Curves to ℓ = {self._export.lmax}, method {self.method}, pixel window {self._export.pixel_window}>"

    @property
    def method(self) -> str:
        """The method that gave `b2_eff`, such as "local". If "auto" was asked for, this is the method chosen."""
        return self._export.method

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that `effective_window` issued."""
        return self._export.notes

    @property
    def advice(self) -> tuple[str, ...]:
        """Recommendations on which window to use and what limits it, as `beamstudio export --advice` prints them."""
        return tuple(map(str, advice(self._evaluation.result)))

    @property
    def verdict(self) -> str:
        """The accuracy summary: up to which ℓ the window is within the tolerance, and what limits it.

        For a polarised map it also gives the bias on r and the requirements on the differential parameters.
        """
        evaluation = self._evaluation
        return " ".join([verdict(evaluation.result, evaluation.risks), *leakage_lines(evaluation)])

    def table(self) -> Any:
        """An astropy Table of every column. Its `meta` records the inputs and settings."""
        return astropy_table(self._export)

    def write(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        """Write the file that `beamstudio export` would.

        Parameters
        ----------
        path
            The output file. Its extension sets the format: .fits, .txt, .ecsv, .csv, .toml, .pdf, .png or .svg.
        format
            A format to use whatever the extension: one of those, or "blm" for the average beam's b_ℓm, "wl" for a beam
            matrix in Planck's layout, or "leakage" for leakage beams in ACT's layout.
        """
        export.write(self._evaluation, Path(path), format)
