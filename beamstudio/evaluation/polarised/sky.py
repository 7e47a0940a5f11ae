"""The sky whose spectra leak: the built-in lensed ΛCDM one, or the user's file, with a check of what that holds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.notes import ErrorSource, Note, Remedy, about_file
from ...formats.spectrum import Spectra, default_spectra, read_spectrum
from ...study.record import Study
from ..cache import File, current_files, slow_stage

MISSING_SPECTRA = ErrorSource("a sky that lacks some spectra")
UNLIKE_THE_CMB = ErrorSource("a sky spectrum that may have been misread")

_COMPARED_MULTIPOLES = np.arange(30, 200)
"""Any useful file covers these, and cosmic variance and reionisation barely affect them."""
_LARGEST_TT_RATIO = 30
"""No cosmology changes TT by this factor. The smallest common mistake, C_ℓ for D_ℓ, changes it by about 2000 here."""


@slow_stage
def _read(file: File) -> Spectra:
    return read_spectrum(Path(file.source))


def _is_like_the_cmb(sky: Spectra) -> bool:
    """Whether TT is near the CMB's, and BB is below EE. A wrong unit or order of columns breaks one of the two."""
    ell = _COMPARED_MULTIPOLES[(sky.ell[0] <= _COMPARED_MULTIPOLES) & (sky.ell[-1] >= _COMPARED_MULTIPOLES)]
    if not len(ell):
        return True
    tt_ratio = np.median(sky.at("tt", ell) / default_spectra().at("tt", ell))
    bb_is_below_ee = np.median(sky.at("bb", ell)) <= np.median(sky.at("ee", ell))
    return bool(1 / _LARGEST_TT_RATIO < tt_ratio < _LARGEST_TT_RATIO and bb_is_below_ee)


def _shortcomings(sky: Spectra, lowest_fitted: int, lmax: int) -> Iterator[Note]:
    if missing := [name.upper() for name in ("ee", "te") if name not in sky.power]:
        yield Note(MISSING_SPECTRA, f"it has no {' or '.join(missing)}, so only the spectra that it does have leak.")
    if sky.ell[-1] < lmax:
        text = f"it ends at ℓ = {sky.ell[-1]:.0f}, and so do the leakage spectra and the fit of r."
        yield Note("short spectrum", text, Remedy("Give a longer --spectrum.", spectrum=...), size=0)
    if sky.ell[0] > lowest_fitted:
        text = f"it starts at ℓ = {sky.ell[0]:.0f}, and so does the fit of r. Below that, ℓ(ℓ+1)C_ℓ is taken as flat."
        yield Note("late spectrum", text, Remedy("Give a --spectrum from ℓ = 2.", spectrum=...), size=0)
    if not _is_like_the_cmb(sky):
        words = (
            "If it is meant to be the CMB, give it in µK², with columns named ell, Cl_TT, Cl_EE, Cl_BB and Cl_TE; "
            "or Dl_TT and so on for ℓ(ℓ+1)C_ℓ/2π."
        )
        assumed = f" ({'; '.join(sky.reading.assumed)})" if sky.reading else ""
        yield Note(UNLIKE_THE_CMB, f"as it is read{assumed}, it is very unlike the CMB.", Remedy(words))


def input_sky(study: Study, lmax: int) -> tuple[Spectra, list[Note]]:
    """The study's sky, and what the user should know about its file."""
    if not study.spectrum:
        return default_spectra(), []
    sky = _read(current_files([study.spectrum])[0])
    unused = sky.reading.warnings(polarised=True) if sky.reading else []
    return sky, [*sky.notes, *unused, *about_file(study.spectrum, _shortcomings(sky, study.r_range[0][0], lmax))]
