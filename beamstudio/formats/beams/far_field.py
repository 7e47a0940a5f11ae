"""Far-field patterns in θ and φ, as the electromagnetic solvers CST and HFSS export them.

The usual layout is a table with one row for each direction: θ, φ, and a total gain, directivity or field strength. A
column of frequencies makes one part of each. HFSS's plots instead export one row for each θ and one column for each φ.

Units are taken from the column names, as in ``Theta [deg.]`` and ``Abs(Dir.)[dBi]``. Decibels are converted, and a
linear field strength is squared. Any normalisation is accepted. The frame is right-handed about the line of sight.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.model import as_power
from ...core import frames
from ...core.errors import InputError
from ...core.units import DEGREE, NUMBER
from ..tables.table import Column, Table, find_column, read_columns
from .cuts import Cut, from_cuts
from .part import BeamOptions, BeamPart, LoadedBeam
from .point_table import VALUE_NAMES

# The beam is the total. The columns of θ and φ components, or of co- and cross-polar ones, each hold only part of it.
_TOTAL_NAME = re.compile(
    r"abs\((dir|gain|grlz|e|h|p)\.?\s*\)|(gain|dir|re)total|^(realized ?)?(gain|directivity)\b", re.I
)
_FIELD_NAME = re.compile(r"abs\([eh]\s*\)|retotal", re.I)
_PHI_IN_NAME = re.compile(rf"phi='({NUMBER})deg'", re.I)

_MAX_ANGLE = 1e6
"""An angle this far beyond 360, like NaN, marks a missing value."""
_PHI_ROUNDING = 1e-6
"""In degrees. Rows whose φ differ by less belong to one cut."""


def _power(values: np.ndarray, column: Column, options: BeamOptions) -> np.ndarray:
    scale = options.scale_of_values(column.in_decibels)
    is_linear_field = scale is None and _FIELD_NAME.search(column.name)
    power = as_power(values**2 if is_linear_field else values, scale)
    if np.isnan(power).any():
        raise InputError(f"column {column.name!r} has blank values. Export the whole pattern again.")
    return power


def _beam_from_cuts(cuts: list[Cut], value: Column) -> LoadedBeam:
    return replace(from_cuts(cuts, frames.FAR_FIELD), assumed=(f"the beam is column {value.name!r}",))


def _load_rows(table: Table, columns: list[Column], rows: np.ndarray | slice, options: BeamOptions) -> LoadedBeam:
    """The beam in some `rows` of a table. `columns` are those of θ, φ and the value."""
    theta, phi, values = (values[rows] for values in read_columns(table, [column.name for column in columns]))
    if not np.all(np.abs(theta) + np.abs(phi) < _MAX_ANGLE):
        raise InputError("a row has no θ or no φ. Complete or remove it.")
    theta, phi = theta * options.radians(columns[0]) / DEGREE, phi * options.radians(columns[1]) / DEGREE
    power, order = _power(values, columns[2], options), np.lexsort((theta, phi))
    rows_of_cuts = np.split(order, np.flatnonzero(np.diff(phi[order]) > _PHI_ROUNDING) + 1)
    return _beam_from_cuts([(float(phi[cut[0]]), theta[cut], power[cut]) for cut in rows_of_cuts], columns[2])


def _load_column_per_phi(table: Table, theta: Column, cuts: dict[float, Column], options: BeamOptions) -> LoadedBeam:
    """The beam in a table from an HFSS plot. `cuts` gives the column for each φ in degrees."""
    angles, *values = read_columns(table, [theta.name, *(column.name for column in cuts.values())])
    angles = angles * options.radians(theta) / DEGREE
    first_column = next(iter(cuts.values()))
    power = _power(np.array(values), first_column, options)
    return _beam_from_cuts([(phi, angles, cut) for phi, cut in zip(cuts, power, strict=True)], first_column)


def parts(table: Table) -> list[BeamPart]:
    """The beam at each frequency if the table is a far field, or else nothing. A column ψ marks a scan log."""
    theta, phi = find_column(table, "theta"), find_column(table, "phi")
    totals = [column for column in table.columns if _TOTAL_NAME.search(column.name) and not column.is_text]
    if not theta or find_column(table, "psi"):
        return []
    phi_columns = [(float(match[1]), column) for column in totals if (match := _PHI_IN_NAME.search(column.name))]
    if phi_columns and not phi:
        if len(dict(phi_columns)) < len(phi_columns):
            raise InputError("it has several columns for one φ. Export one frequency and one quantity.")
        return [BeamPart(table.name, "far-field table", partial(_load_column_per_phi, table, theta, dict(phi_columns)))]
    value = next(iter(totals), None) or find_column(table, *(name for name in VALUE_NAMES if len(name) > 1))
    if not (phi and value):
        return []
    load = partial(_load_rows, table, [theta, phi, value])
    if not (frequency := find_column(table, "freq", "frequency")):
        return [BeamPart(table.name, "far-field table", partial(load, slice(None)))]
    (frequencies,) = read_columns(table, [frequency.name])
    return [BeamPart(f"{nu:g}", "far-field table", partial(load, frequencies == nu)) for nu in np.unique(frequencies)]
