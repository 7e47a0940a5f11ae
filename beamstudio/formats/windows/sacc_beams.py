"""The beams in a SACC file, read from its FITS tables without the `sacc` library.

A channel NAME is the tracer NAME_s0, for temperature, and perhaps NAME_s2. A NuMap tracer has a passband τ(ν), and a
beam of shape (ℓ, ν). The channel's window is the band average for the CMB, as mflike forms it:

    B_ℓ = ∫ τ (dB/dT) b_ℓ(ν) dν / ∫ τ (dB/dT) dν,    with b_0(ν) = 1
"""

from functools import partial
from pathlib import Path

import numpy as np

from ...beam.passband import Passband
from ...beam.source_spectra import COMPONENTS
from ...core.arrays import Array
from ...core.channels import GHZ_PER_UNIT
from ...core.errors import InputError, listing
from ...core.notes import Remedy
from ...core.reading import Relevance
from .. import files
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..tables.table import Table, read_columns, read_labels
from .reference import Reference, StoredWindow, check_shape

_INDEX_RANGE = (-1, 4)
"""Where α is sought. Diffraction gives 2, and a beam that does not change with frequency gives 0."""
_FIT_MIN_RESPONSE = 0.01
"""Of the passband's peak. Frequencies with less response hardly enter a band average, and are left out of the fit."""
_FIT_MULTIPOLES = 60
"""Enough to follow a smooth window."""
_MAX_INDEX_MISFIT = 0.2
"""A judgement: α is not given if the model leaves more than this fraction of the beam's change across the band."""
_SAME_BEAM = 1e-6
"""Beams that agree to this are one, allowing for single precision."""
_MODES_COLUMN, _JOINT_KEY = "error_modes", "beamstudio_joint_modes"
"""As sacc_export.py writes them."""


def _table_with(tables: list[Table], tracer: str, *columns: str) -> Table | None:
    of_tracer = (table for table in tables if table.meta.get("saccname") == tracer and table.row_ranges())
    return next((table for table in of_tracer if set(columns) <= {column.name for column in table.columns}), None)


def _passband(table: Table) -> Passband:
    nu, response = read_columns(table, ["nu", "bandpass"])
    unit = str(table.meta.get("nu_unit", "GHz")).strip()
    if unit.lower() not in GHZ_PER_UNIT:
        raise InputError(f"its passband's frequencies are in {unit!r}. Write them in GHz.")
    if not (nu[0] > 0 and np.all(np.diff(nu) > 0) and np.isfinite(response).all() and response.sum() > 0):
        raise InputError("a tracer's passband needs rising frequencies and a positive response. Check the file.")
    use_part(table.meta["hdu"], "the passband", unit)
    return Passband(table.name, nu * GHZ_PER_UNIT[unit.lower()], response / response.max(), "per unit intensity")


def _fit_index(ell: Array, beams: Array, passband: Passband) -> float | None:
    """The α for which b_ℓ(ν) = b(ℓ (ν/ν₀)^(−α/2)) fits `beams`, of shape (ℓ, ν), best; or None if none fits."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import minimize_scalar

    in_band = passband.response > _FIT_MIN_RESPONSE
    ratios, weights = passband.nu[in_band] / passband.centre, passband.quadrature[in_band]
    at_centre = CubicSpline(ell, CubicSpline(passband.nu, beams, axis=1)(passband.centre))
    # Only these multipoles stay within the table for every α that is tried.
    stretches = ratios[:, None] ** (-np.array(_INDEX_RANGE) / 2)
    usable = np.flatnonzero((ell * stretches.max() <= ell[-1]) & (ell * stretches.min() >= ell[0]))
    if not len(rows := usable[:: len(usable) // _FIT_MULTIPOLES + 1]):
        return None

    def residuals(index: float) -> Array:
        return np.asarray(at_centre(np.outer(ell[rows], ratios ** (-index / 2))) - beams[rows][:, in_band])

    def rms(index: float) -> float:
        return float(np.sqrt(np.mean(residuals(index) ** 2 @ weights) / weights.sum()))

    if rms(0) < _SAME_BEAM:
        assume("the beam does not change with frequency, so α = 0")
        return 0.0
    index = round(float(minimize_scalar(rms, bounds=_INDEX_RANGE, method="bounded").x), 3)
    fits = rms(index) < _MAX_INDEX_MISFIT * rms(0)
    assume(
        f"the beam scales as b(ℓ (ν/ν₀)^(−α/2)) with α = {index:g} and ν₀ = {passband.centre:.2f} GHz"
        if fits
        else "no one index α describes how the beam changes with frequency",
        f"that model misses b(ℓ, ν) by up to {np.abs(residuals(index)).max():.1e}, for ℓ ≤ {ell[rows[-1]]:.0f}",
    )
    return index if fits else None


def _leave_polarisation(tables: list[Table], channel: str, beams: Array) -> None:
    if table := _table_with(tables, f"{channel}_s2", "ell", "beam"):
        (other,) = read_columns(table, ["beam"])
        if other.shape == beams.shape and np.allclose(other, beams, rtol=_SAME_BEAM, atol=0):
            leave_part(table.meta["hdu"], "the polarisation beam, which equals the temperature beam")
        else:
            remedy = Remedy(f"To take it instead, choose {channel}_s2.")
            reason = "the polarisation beam, which differs from the temperature beam"
            leave_part(table.meta["hdu"], reason, Relevance.IF_POLARISED, remedy)


def _error_modes(table: Table, window: Array) -> Array | None:
    """The tracer's error modes δB as fractions of B², with shape (mode, ℓ). Its other extra columns are left."""
    extra = [column.name for column in table.columns if column.name not in ("ell", "beam")]
    if others := [name for name in extra if name != _MODES_COLUMN]:
        remedy = Remedy(f"Error modes are read from a column named {_MODES_COLUMN}.")
        leave_detail(f"the beam's extra columns {listing(others)}", "they may be errors", Relevance.ALWAYS, remedy)
    if _MODES_COLUMN not in extra:
        return None
    modes = read_columns(table, [_MODES_COLUMN])[0].reshape(len(window), -1).T
    if not np.isfinite(modes).all():
        raise InputError(f"a tracer's column {_MODES_COLUMN} has blank values. Check the file.")
    use_detail(f"column {_MODES_COLUMN!r}", "error modes that add to B")
    return np.asarray(np.divide(2 * modes, window, out=np.zeros_like(modes), where=window != 0))


def _joint_statement(tables: list[Table]) -> str:
    """What beamstudio wrote of the channels that share their error modes, if anything."""
    stated = (table for table in tables if any(column.name == _JOINT_KEY for column in table.columns))
    return next((read_labels(table, _JOINT_KEY)[0] for table in stated), "")


def _read(path: Path, tables: list[Table], tracer: str, name: str) -> Reference:
    table, band_table = _table_with(tables, tracer, "ell", "beam"), _table_with(tables, tracer, "nu", "bandpass")
    assert table
    # Read together, ℓ would be repeated for each frequency.
    (ell,), (values,) = read_columns(table, ["ell"]), read_columns(table, ["beam"])
    beams, index = values.reshape(len(ell), -1), None
    if len(ell) < 2 or ell[0] < 0 or not (np.all(np.diff(ell) > 0) and np.isfinite(beams).all() and beams[0].min() > 0):
        raise InputError(f"tracer {tracer!r} needs rising ℓ, and a beam that starts above zero. Check the file.")
    use_part(table.meta["hdu"], "B (amplitude)")
    leave_part("", "another tracer, or not a beam")
    _leave_polarisation(tables, name, values)
    window, assumed = beams[:, 0], f"the beam of tracer {tracer!r} is B (amplitude)"
    if beams.shape[1] > 1:
        if not band_table or len((passband := _passband(band_table)).nu) != beams.shape[1]:
            raise InputError(f"tracer {tracer!r} has beams at {beams.shape[1]} frequencies, and no passband to match.")
        beams = beams / beams[0] if ell[0] == 0 else beams
        window, index = beams @ passband.shares(COMPONENTS["cmb"].intensity), _fit_index(ell, beams, passband)
        assumed += ", averaged over its passband for the CMB's spectrum"
    amplitude = window / window[0]
    check_shape(ell, amplitude**2)
    label = f"{files.stem(path)}: {name}"
    return Reference(
        label,
        ell,
        amplitude**2,
        "beam",
        assumed,
        modes=_error_modes(table, window),
        amplitude=amplitude,
        beam_index=index,
        joint_with=_joint_statement(tables),
    )


def stored_windows(path: Path, tables: list[Table]) -> list[StoredWindow]:
    """One for each tracer that has a beam. NAME_s2 is secondary if the file also has NAME_s0."""
    named = (table.meta.get("saccname") for table in tables if table.meta.get("sacctype") == "tracer")
    tracers = [str(name) for name in dict.fromkeys(named) if name and _table_with(tables, name, "ell", "beam")]
    windows = []
    for tracer in tracers:
        channel = tracer[:-3] if tracer.endswith(("_s0", "_s2")) else tracer
        is_secondary = tracer.endswith("_s2") and f"{channel}_s0" in tracers
        name, band = tracer if is_secondary else channel, _table_with(tables, tracer, "nu", "bandpass")
        has_passband = bool(band and len(read_columns(band, ["nu"])[0]) > 1)
        read = partial(_read, path, tables, tracer, name)
        windows.append(StoredWindow(name, channel, read, (tracer,), is_secondary, has_passband))
    return windows
