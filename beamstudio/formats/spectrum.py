"""Angular power spectra of the sky, as CAMB and CLASS write them in text and healpy writes them in FITS.

The values may be C_ℓ or D_ℓ = ℓ(ℓ+1) C_ℓ / 2π, and `_stored_form` tells which. The unit may be µK², mK², K², or none,
for (ΔT/T)². The result is always C_ℓ in µK². spectrum_columns.py finds the columns.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Note, Remedy, about_file
from ..core.reading import Reading
from ..core.resources import resource
from . import files
from .accounting import accounting, assume, leave_detail, use_column
from .spectrum_columns import ROUNDING, SpectrumColumns, column_order_notes, find_spectrum_columns, named_form
from .tables.readers import open_tables
from .tables.table import read_column
from .unsupported import refuse_unsupported

_T_CMB = 2.7255
"""The CMB's mean temperature in K, which converts (ΔT/T)² to K²."""
_IN_MICROKELVIN2 = {"µK²": 1.0, "mK²": 1e6, "K²": 1e12, "dimensionless": 1e12 * _T_CMB**2}
_PLATEAU_DL = 1000.0
"""The CMB's D_ℓ on the Sachs–Wolfe plateau, in µK². Matching it within a factor of 2 tells K² from (ΔT/T)², since
those differ by T_CMB² = 7.4."""
_PLATEAU_LMAX = 30
"""The plateau ends near here, where the rise to the first acoustic peak begins."""
_MIN_PEAK_IN_MICROKELVIN = 1e-5
"""The CMB's D_ℓ peaks near 6e3 in µK², and at 6e-9 or less in the other units. This lies far from both."""
_MAX_PEAK_IN_MILLIKELVIN = 1.0
"""The CMB's D_ℓ peaks near 6e-3 in mK². This leaves room for an unmasked Galaxy, and lies far below the peak in µK²."""
_MIN_MULTIPOLES = 4
"""A judgement: fewer rows are more likely the wrong file than a spectrum to interpolate."""
_MAX_POWER = 1e30
"""Larger magnitudes mark missing data, as HEALPix's −1.6375e30 does."""
_MAX_ELL = 1e8
"""100 times `limits.LMAX`. A first column that goes higher is not ℓ."""
_HEADER_BYTES = 4096
"""How much text is searched for a unit: about 50 lines of comments."""
_SHAPE_LMAX = 1000
"""TT is compared with the CMB's up to here, where the CMB's D_ℓ is within a factor of 7 of being flat."""
_SHAPE_SAMPLES = 60
"""Multipoles in that comparison, evenly spaced in log ℓ. Enough to sample each acoustic peak."""
_ROUGHLY = (30.0, 3.0)
"""The factors within which the level and the shape (rms) of a TT are roughly the CMB's. A flat D_ℓ differs in shape by
a factor of 2, and C_ℓ taken for D_ℓ by a factor of about 30."""
_CLOSELY = (2.0, 1.3)
"""The same, for a TT that has the CMB's acoustic peaks. Only this outweighs what a file says of itself."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """The power spectra of a sky.

    Attributes
    ----------
    ell
        Increasing multipoles, from 2 or higher. They need not be consecutive.
    power
        C_ℓ in µK² at `ell`, for "tt" and any of "ee", "bb" and "te".
    notes
        Warnings from reading the file.
    reading
        What was used of the file, and what was assumed.
    """

    ell: Array
    power: dict[str, Array]
    notes: tuple[Note, ...] = ()
    reading: Reading | None = None

    @cached_property
    def _scaled_power(self) -> dict[str, Array]:
        """ℓ(ℓ+1) C_ℓ of each spectrum."""
        return {kind: power * self.ell * (self.ell + 1) for kind, power in self.power.items()}

    def at(self, kind: str, ell: Array) -> Array:
        """C_ℓ of the spectrum `kind` in µK², interpolated linearly in D_ℓ.

        It is 0 below ℓ = 2, beyond the last tabulated ℓ, and for a spectrum that is absent.
        """
        if kind not in self.power:
            return np.zeros(ell.shape)
        dl = np.interp(ell, self.ell, self._scaled_power[kind], right=0)
        return np.where(ell < 2, 0, dl / np.maximum(ell * (ell + 1.0), 1))


@cache
def default_spectra() -> Spectra:
    """The built-in lensed CMB spectra. An extra entry, "tensor", is the primordial BB for r = 1."""
    ell, *columns = np.loadtxt(resource("spectrum.txt"), unpack=True)
    kinds = ("tt", "ee", "bb", "te", "tensor")
    return Spectra(ell, {kind: 2 * np.pi * dl / (ell * (ell + 1)) for kind, dl in zip(kinds, columns, strict=True)})


def _resembles_cmb(ell: Array, dl: Array, factors: tuple[float, float]) -> bool:
    """Whether a TT D_ℓ has the level and shape of the CMB's within these `factors`, in µK², K² or no unit."""
    cmb = default_spectra()
    usable = (dl > 0) & (ell <= min(max(_SHAPE_LMAX, 2 * ell[0]), cmb.ell[-1]))
    if usable.sum() < _MIN_MULTIPOLES:
        return False
    ell, dl = ell[usable], dl[usable]
    log_ratio = np.log(dl) - np.log(cmb.at("tt", ell) * ell * (ell + 1) / (2 * np.pi))
    log_ratio = np.interp(np.geomspace(ell[0], ell[-1], _SHAPE_SAMPLES), ell, log_ratio)
    level_error = np.abs(log_ratio.mean() + np.log([1, 1e12, 1e12 * _T_CMB**2])).min()
    return bool(level_error < np.log(factors[0]) and log_ratio.std() < np.log(factors[1]))


def _stored_form(columns: SpectrumColumns, header: str, ell: Array, tt: Array) -> tuple[str, list[Note]]:
    """Whether the file's TT column holds "C_ℓ" or "D_ℓ".

    In order of precedence, that is told by: the CMB's acoustic peaks; the column's name; a formula in the header; the
    lack of a column of ℓ, as in healpy's files; a rough likeness to the CMB; and columns named as CAMB's are.
    """
    as_dl = {"D_ℓ": tt, "C_ℓ": tt * ell * (ell + 1) / (2 * np.pi)}

    def form_like_cmb(factors: tuple[float, float]) -> str:
        forms = [form for form, dl in as_dl.items() if _resembles_cmb(ell, dl, factors)]
        return forms[0] if len(forms) == 1 else ""

    name = columns.spectra["tt"].name
    named, from_peaks, notes = named_form(columns.spectra["tt"]), form_like_cmb(_CLOSELY), []
    has_dl_formula = re.search(r"(l|ell|ℓ)\W{0,3}\(\s*(l|ell|ℓ)\s*\+\s*1\s*\)", header, re.IGNORECASE)
    from_shape = "since only then is TT like the CMB's"
    evidence = (
        (from_peaks if from_peaks != named else "", from_shape),
        (named, f"as the name {name!r} says"),
        ("D_ℓ" if has_dl_formula else "", "as the header says"),
        ("" if columns.ell else "C_ℓ", "as in healpy's files"),
        (form_like_cmb(_ROUGHLY), from_shape),
        ("D_ℓ" if columns.are_named else "", "as in CAMB's files"),
    )
    form, reason = next(((form, reason) for form, reason in evidence if form), ("", ""))
    if not form:
        form, reason = "D_ℓ", "as in CAMB's files, since nothing says which they are"
        text = (
            "it does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π, and its TT does not settle that by being like "
            "the CMB's. It is read as D_ℓ. If that is wrong, the leakage spectra and Δr are far too small."
        )
        remedy = Remedy("Name its columns, as in '# ell Cl_TT Cl_EE Cl_BB Cl_TE' or '# ell Dl_TT Dl_EE Dl_BB Dl_TE'.")
        notes.append(Note("a spectrum that may be C_ℓ or D_ℓ", text, remedy))
    assume(f"the values are {form}, {reason}")
    if named and named != form:
        text = f"column {name!r} is named as {named}, but is read as {form}, {from_shape}."
        notes.append(
            Note("spectrum's form", text, Remedy(f"Rename it {form[0]}l_TT, and the others likewise."), size=0)
        )
    return form, notes


def _unit(header: str, ell: Array, dl: Array) -> tuple[str, list[Note]]:
    """The unit of a file's powers, from its header's text and the size of its TT D_ℓ."""
    if dl.max() > _MIN_PEAK_IN_MICROKELVIN:
        # A header may mention mK for another reason, so the values must also be too small for µK².
        if dl.max() >= _MAX_PEAK_IN_MILLIKELVIN:
            return "µK²", []
        if re.search(r"\bmK(\^?2|²|\*\*2)", header):
            return "mK²", []
        if re.search(r"([uµμ]|mu\W?|micro\W?)K", header, re.IGNORECASE):
            return "µK²", []
        text = (
            f"it does not give its unit, and is taken as µK², although its TT D_ℓ peaks at only {dl.max():.2g}. "
            "If it is in mK², as WMAP's maps are, the leakage spectra and Δr are 10⁶ times too small."
        )
        remedy = Remedy("State the unit, uK^2 or mK^2, in a comment above the table or as the columns' unit.")
        return "µK²", [Note("spectrum's unit", text, remedy)]
    if "dimensionless" in header.lower():
        return "dimensionless", []
    plateau = float(np.median(dl[ell <= max(_PLATEAU_LMAX, ell[0])]))

    def matches_cmb(unit: str) -> bool:
        return _PLATEAU_DL / 2 < _IN_MICROKELVIN2[unit] * plateau < 2 * _PLATEAU_DL

    if matches_cmb("K²") or re.search(r"\bK(\^?2|²|\*\*2)", header):
        return "K²", []
    unit = "dimensionless" if matches_cmb("dimensionless") else "K²"
    text = f"it does not give its unit, and is taken as {unit}, from its size."
    return unit, [Note("spectrum's unit", text, Remedy("To be sure, write it in µK²."))]


def _read_rows(columns: SpectrumColumns) -> tuple[Array, dict[str, Array]]:
    """The multipoles from 2, and each spectrum's values as the file stores them."""
    stored = {kind: read_column(columns.table, column) for kind, column in columns.spectra.items()}
    if columns.ell:
        ell = read_column(columns.table, columns.ell)
        use_column(columns.table, columns.ell, "ℓ", "")
    else:
        ell = np.arange(len(stored["tt"]), dtype=float)
        assume("there is one row for each ℓ from 0")
    if any(len(values) != len(ell) for values in stored.values()):
        raise InputError("its columns do not all have one value for each ℓ. Save one spectrum in each column.")
    if np.any(ell < 2):
        leave_detail("the rows below ℓ = 2", "the monopole and the dipole")
    # A blank ℓ is kept, so that it is reported.
    kept = ~(ell < 2)
    ell, stored = ell[kept], {kind: values[kept] for kind, values in stored.items()}
    if not (len(ell) >= _MIN_MULTIPOLES and np.all(np.diff(ell) > 0) and ell[-1] < _MAX_ELL and stored["tt"].any()):
        raise InputError(
            f"a spectrum needs rising ℓ, in at least {_MIN_MULTIPOLES} rows from ℓ = 2, and a TT that is not all zero. "
            "Check the file."
        )
    for kind, values in stored.items():
        if np.any(blank := ~(np.abs(values) < _MAX_POWER)):
            name = columns.spectra[kind].name
            raise InputError(f"column {name!r} is blank or not finite at ℓ = {ell[blank][0]:g}. Correct that row.")
    return ell, stored


def _without_rounding_errors(ell: Array, dl: dict[str, Array]) -> dict[str, Array]:
    """Set negligible negative values of the auto-spectra to 0, and refuse larger ones."""
    cleaned = dict(dl)
    for kind, values in dl.items():
        if kind == "te" or values.min() >= 0:
            continue
        # A spectrum that should be 0 throughout has no peak of its own to compare with.
        if values.min() < -ROUNDING * max(values.max(), ROUNDING * dl["tt"].max()):
            raise InputError(
                f"{kind.upper()} is negative at ℓ = {ell[values.argmin()]:g}, and only TE can be. "
                "Check the order and names of the columns, and give a theory spectrum, not a measured one."
            )
        assume(f"the negligible negative values of {kind.upper()} are rounding errors, and are set to 0")
        cleaned[kind] = np.maximum(values, 0)
    return cleaned


def _read_spectra(path: Path) -> Spectra:
    tables, is_text = open_tables(path), files.container_format(path) == "text"
    refuse_unsupported(path, tables, as_spectrum=True)
    columns = find_spectrum_columns(tables, is_text)
    ell, stored = _read_rows(columns)
    labels = " ".join(f"{column.name} {column.unit}" for column in columns.spectra.values())
    header = files.head_text(path, _HEADER_BYTES) if is_text else labels
    tt_form, notes = _stored_form(columns, header, ell, stored["tt"])

    dl_over_cl = ell * (ell + 1) / (2 * np.pi)
    # A column named like TT's follows TT, even where TT's name was found to be wrong.
    tt_name = named_form(columns.spectra["tt"])
    names = {kind: named_form(column) for kind, column in columns.spectra.items()}
    forms = {kind: tt_form if name in ("", tt_name) else name for kind, name in names.items()}
    dl = {kind: values * dl_over_cl if forms[kind] == "C_ℓ" else values for kind, values in stored.items()}
    dl = _without_rounding_errors(ell, dl)
    unit, unit_notes = _unit(header, ell, dl["tt"])
    assume(f"the powers are {unit}" if unit == "dimensionless" else f"the powers are in {unit}")
    for kind, column in columns.spectra.items():
        use_column(columns.table, column, f"{forms[kind]} of {kind.upper()}", unit)
    power = {kind: _IN_MICROKELVIN2[unit] * (values / dl_over_cl) for kind, values in dl.items()}
    return Spectra(ell, power, tuple(about_file(str(path), column_order_notes(columns) + notes + unit_notes)))


def read_spectrum(path: Path) -> Spectra:
    """Read a CAMB, CLASS or healpy file as C_ℓ in µK², leaving out the monopole and the dipole."""
    with accounting(path, "spectrum") as account:
        return replace(_read_spectra(path), reading=account.reading())
