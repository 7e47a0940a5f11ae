"""The result of `effective_window`."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.requirements import requirements
from ..formats.windows.text import astropy_table
from ..present import export
from ..present.advice import advice
from ..present.channel_export import export_channels
from ..present.deprojection import deprojection_columns
from ..present.polarised import leakage_lines
from ..present.summary import accuracy_summary
from .types import FilePath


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
    Further columns depend on the options. `dir(curves)` lists them; see docs/reference/exports.md.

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
        return [*self._columns, *(name for name in vars(Curves) if not name.startswith("_"))]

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
        return " ".join([accuracy_summary(evaluation.budget), *leakage_lines(evaluation)])

    @property
    def accurate_to(self) -> int:
        """The highest ℓ up to which all the errors in `error_budget` together stay within the tolerance.

        It is ℓ_max if they never exceed it. Errors of unknown size are not counted. See docs/guides/accuracy.md.

        Examples
        --------
        >>> import beamstudio as bs
        >>> bs.effective_window("gauss:10arcmin", epsilon="5%", tolerance="1%").accurate_to
        252
        """
        return self._evaluation.budget.accurate_to

    @property
    def error_budget(self) -> Any:
        """Every known systematic error, as an astropy Table with one row for each.

        Its columns are:

        category
            "scan", "beam_size", "beam_uncertainty", "beam_defect", "approximation", "input" or "leakage". Select rows
            by this, and not by `source`, whose wording may change.
        source, remedy
            What the error is, and what would reduce it.
        size
            The bias |ΔC_ℓ/C_ℓ|, as an array with one value for each of `ell`. It is NaN if it is not known, and for
            "leakage", which concerns Δr and not the window. It is 1e6 where there is no bound.
        limiting
            Whether this is the error that sets `accurate_to`.

        `meta["total"]` is their sum at each ℓ. The "beam_uncertainty" rows are 2σ, and add in quadrature. That and all
        the others are then compounded, as Π (1 + size) − 1. `meta["tolerance"]` is the tolerance.

        Examples
        --------
        >>> import beamstudio as bs
        >>> budget = bs.effective_window("gauss:10arcmin", epsilon="5%").error_budget
        >>> (row,) = budget[budget["limiting"]]
        >>> str(row["category"]), round(float(row["size"][1000]), 3)
        ('beam_size', 0.161)
        """
        from astropy.table import Table

        budget, length = self._evaluation.budget, len(self._columns["ell"])
        errors, limiting = budget.errors, budget.limiting_error
        columns = {
            "category": [error.category.value for error in errors],
            "source": [error.source for error in errors],
            "size": [np.full(length, np.nan) if error.size is None else error.size[:length] for error in errors],
            "remedy": [error.remedy.words for error in errors],
            "limiting": [error is limiting for error in errors],
        }
        return Table(columns, meta={"total": budget.total[:length].copy(), "tolerance": budget.result.tolerance})

    @property
    def corrections(self) -> list[str]:
        """What `corrections="auto"` chose for each beam, and the effect of each choice. It is otherwise empty.

        Examples
        --------
        >>> import beamstudio as bs
        >>> bs.effective_window("gauss:10arcmin", corrections="auto").corrections
        ['gauss: left as it is, since no correction is expected to lower its error.']
        """
        return list(map(str, self._evaluation.channel.choices))

    @property
    def delta_r(self) -> float | None:
        """The bias on the tensor-to-scalar ratio r from the spurious BB, `leak_bb`, fitted over `r_range`.

        It is None if the map is not polarised, or if that range lies beyond the beam.

        Examples
        --------
        >>> import beamstudio as bs
        >>> curves = bs.effective_window("gauss:30arcmin", angles=[0, 45], polarised=True, diff_gain="0.01%")
        >>> print(f"{curves.delta_r:.2g}")
        0.00011
        """
        polarisation = self._evaluation.polarisation
        return polarisation.delta_r if polarisation else None

    @property
    def deprojection(self) -> Any:
        """What `deproject` removed, as an astropy table with a row for each pair; or None if nothing was.

        It has each template's coefficient and its bias from TE, and the differential parameters that the rest of the
        coefficients stand for. For the columns, see docs/reference/exports.md.

        Examples
        --------
        >>> import beamstudio as bs
        >>> beam = bs.gaussian_beam("30arcmin")
        >>> curves = bs.effective_window(beam, angles=[0, 45], polarised=True, diff_gain="1%", deproject="gain")
        >>> print(f"{curves.deprojection['diff_gain'][0]:.3f}")
        0.010
        """
        from astropy.table import Table

        columns = deprojection_columns(self._evaluation)
        return Table(columns) if columns else None

    @property
    def requirements(self) -> dict[str, float]:
        """For each differential parameter, the size at which it alone adds `r_target` to Δr, in its worst direction.

        "gain", "width" and "ellipticity" are fractions, and "pointing" and "angle" are radians. A value is infinite if
        even the parameter's limit does not reach the target. It is NaN if the parameter needs detector pairs and there
        are none, or if `delta_r` is None. The dictionary is empty if the map is not polarised.

        Examples
        --------
        >>> import beamstudio as bs
        >>> curves = bs.effective_window("gauss:30arcmin", angles=[0, 45], polarised=True)
        >>> print(f"{curves.requirements['gain']:.2g}")
        0.00031
        """
        evaluation = self._evaluation
        if evaluation.polarisation is None:
            return {}
        found = requirements(evaluation.polarisation, evaluation.study.r_target)
        return {requirement.parameter.name: requirement.size for requirement in found}

    @property
    def worst_directions(self) -> dict[str, float]:
        """The direction of "pointing" and of "ellipticity" that their `requirements` are for.

        Each is in radians, counter-clockwise from +y. It is NaN if every direction has the same requirement, or if the
        requirement is not finite. The dictionary is empty if the map is not polarised.

        Examples
        --------
        >>> import beamstudio as bs
        >>> curves = bs.effective_window("gauss:30arcmin", angles=[0, 45, 90, 135], polarised=True)
        >>> print(f"{curves.worst_directions['ellipticity']:.3f}")
        0.785
        """
        evaluation = self._evaluation
        found = requirements(evaluation.polarisation, evaluation.study.r_target) if evaluation.polarisation else []
        return {
            each.parameter.name: np.nan if each.direction is None else each.direction
            for each in found
            if each.parameter.spin
        }

    def table(self) -> Any:
        """An astropy Table of every column. Its `meta` records the inputs, how each was read, and the settings."""
        return astropy_table(self._export)

    def write(self, path: str | os.PathLike[str], format: str | None = None, *, into: FilePath | None = None) -> None:
        """Write the file that `beamstudio export` would.

        It refuses to overwrite an input, including the study that was opened.

        Parameters
        ----------
        path
            The output file. Its extension sets the format: .fits, .txt, .ecsv, .csv, .toml, .pdf, .png or .svg.
        format
            A format to use whatever the extension: one of those, or "blm" for the average beam's b_ℓm, "wl" for a beam
            matrix in Planck's layout, "leakage" for leakage beams in ACT's layout, or "sacc" for the tracers of the
            chosen channels. With none chosen, a SACC file has them all.
        into
            A SACC file, of which the output is then a copy with these tracers put in.
        """
        if into or export.form_of(Path(path), format) == "sacc":
            export_channels(self._evaluation.whole_study, Path(path), format, into=Path(into) if into else None)
        else:
            export.write(self._evaluation, Path(path), format)
