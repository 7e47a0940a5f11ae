"""Far-field patterns in θ and φ, as the electromagnetic solvers CST and HFSS export them.

The usual layout is a table with one row for each direction: θ, φ, and a total gain, directivity or field strength. A
column of frequencies makes one part of each. HFSS's plots instead export one row for each θ and one column for each φ.
They may also have a column for each frequency or other swept variable, named as in ``… - Freq='90GHz'``. Each is a
part.

Units are taken from the column names, as in ``Theta [deg.]`` and ``Abs(Dir.)[dBi]``. Decibels are converted, and a
linear field strength is squared. Any normalisation is accepted. The frame is right-handed about the line of sight.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.model import as_power
from ...core import frames
from ...core.errors import InputError
from ...core.units import DEGREE, NUMBER
from ..accounting import leave_column, off_the_record, use_column
from ..tables.table import Column, Table, find_column, read_columns
from .columns import FIELD_NAME, account_for_columns, decibels_of_power, name_in_file
from .cuts import Cut, from_cuts
from .frequencies import in_ghz, stated_frequencies
from .part import BeamOptions, BeamPart, LoadedBeam
from .point_table import VALUE_NAMES
from .polarisation import UNSUPPORTED, Unused

# The beam is the total. The columns of θ and φ components, or of co- and cross-polar ones, each hold only part of it.
_TOTAL_NAME = re.compile(
    r"abs\((dir|gain|grlz|e|h|p)\.?\s*\)|(gain|dir|re)total|^(realized ?)?(gain|directivity)\b", re.I
)
_COMPONENT_NAME = re.compile(
    r"theta|phi|copol|cross|left|right|horiz|verti|[lr]hcp|l3[xy]|ax\.?\s*ratio|re[xyz]\b", re.I
)
_PHASE_NAME = re.compile(r"phase|c?ang_(deg|rad)|\b(re|im)\(", re.I)
_SWEPT_VARIABLE = re.compile(r"([\w$]+)='([^']*)'")
_VOLTS = re.compile(r"\[([numk]?)V\]")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_PHI_IN_NAME = re.compile(rf"phi='({NUMBER})deg'", re.I)

_KIND = "far-field table"

_MAX_ANGLE = 1e6
"""An angle this far beyond 360, like NaN, marks a missing value."""
_SAME_BEAM = 5e-3
"""Of the peak. Decibels that are printed with two decimals round two columns apart by up to this."""
_PHI_ROUNDING = 1e-6
"""In degrees. Rows whose φ differ by less belong to one cut."""


def _power(values: np.ndarray, table: Table, columns: list[Column], options: BeamOptions) -> np.ndarray:
    """Linear power from the `values` of these `columns`, which hold one quantity. Both have shape (column, row)."""
    names, scale = [name_in_file(table, column) for column in columns], options.scale_of_values(columns[0].in_decibels)
    if scale is None and FIELD_NAME.search(names[0]):
        # HFSS chooses a unit for each column.
        volts = [_PREFIXES[match[1]] if (match := _VOLTS.search(name)) else 1.0 for name in names]
        values = (values * np.array(volts)[:, None] / volts[0]) ** 2
    power = as_power(decibels_of_power(values, names[0]), scale)
    if np.isnan(power).any():
        raise InputError(f"column {names[np.isnan(power).any(axis=1).argmax()]!r} has blank values. Export it again.")
    return power


def _quantity(column: Column) -> str:
    """The name of an HFSS column without its unit and swept variables, such as "dB(GainTotal)"."""
    return re.split(r"\[| - ", column.name)[0].strip()


def _sweep(column: Column) -> tuple[tuple[str, str], ...]:
    """The name and value of each variable but φ that an HFSS column is labelled with."""
    return tuple(pair for pair in _SWEPT_VARIABLE.findall(column.name) if pair[0].lower() != "phi")


def _swept_frequency(column: Column) -> float | None:
    """The frequency in GHz that an HFSS column is labelled with."""
    values = (value for name, value in _sweep(column) if name.lower() == "freq")
    return next(iter(stated_frequencies(" ".join(values))), None)


def _leave_components(table: Table, used: list[Column]) -> list[Column]:
    """Account for the components of the field, and return their columns."""
    others = [column for column in table.columns if column not in used]
    components = [column for column in others if _COMPONENT_NAME.search(_quantity(column))]
    has_phases = any(_PHASE_NAME.search(column.name) for column in components)
    for column in components:
        leave_column(table, column, *(UNSUPPORTED if has_phases else Unused("a part of the total, with no phase")))
    return components


def _other_totals(table: Table, value: Column, options: BeamOptions) -> list[Column]:
    """The totals that are other parts, or are the beam in `value` again but for a factor, as gain is of directivity."""

    def shape(column: Column) -> np.ndarray:
        power = _power(np.array(read_columns(table, [column.name])), table, [column], options)
        return np.asarray(power / power.max())

    harmless = []
    for column in table.columns:
        if column != value and _TOTAL_NAME.search(column.name) and not column.is_text:
            with suppress(InputError), off_the_record():
                if _sweep(column) != _sweep(value) or np.allclose(shape(column), shape(value), atol=_SAME_BEAM):
                    harmless.append(column)
    return harmless


def _beam_from_cuts(cuts: list[Cut], value: Column) -> LoadedBeam:
    return replace(from_cuts(cuts, frames.FAR_FIELD), assumed=(f"the beam is column {value.name!r}",))


def _load_rows(table: Table, columns: list[Column], rows: np.ndarray | slice, options: BeamOptions) -> LoadedBeam:
    """The beam in some `rows` of a table. `columns` are those of θ, φ and the value."""
    theta, phi, values = (values[rows] for values in read_columns(table, [column.name for column in columns]))
    if not np.all(np.abs(theta) + np.abs(phi) < _MAX_ANGLE):
        raise InputError("a row has no θ or no φ. Complete or remove it.")
    theta, phi = theta * options.radians(columns[0]) / DEGREE, phi * options.radians(columns[1]) / DEGREE
    if frequency := find_column(table, "freq", "frequency"):
        use_column(table, frequency, "the frequency")
    harmless = _leave_components(table, columns) + _other_totals(table, columns[2], options)
    account_for_columns(table, dict(zip(("theta", "phi", "value"), columns, strict=True)), harmless)
    power, order = _power(values[None], table, columns[2:], options)[0], np.lexsort((theta, phi))
    rows_of_cuts = np.split(order, np.flatnonzero(np.diff(phi[order]) > _PHI_ROUNDING) + 1)
    return _beam_from_cuts([(float(phi[cut[0]]), theta[cut], power[cut]) for cut in rows_of_cuts], columns[2])


def _load_column_per_phi(table: Table, theta: Column, cuts: dict[float, Column], options: BeamOptions) -> LoadedBeam:
    """The beam in a table from an HFSS plot. `cuts` gives the column for each φ in degrees."""
    angles, *values = read_columns(table, [theta.name, *(column.name for column in cuts.values())])
    angles = angles * options.radians(theta) / DEGREE
    first_column = next(iter(cuts.values()))
    use_column(table, theta, "theta")
    for phi, column in cuts.items():
        use_column(table, column, f"the cut at φ = {phi:g}°")
    _leave_components(table, [theta, *cuts.values()])
    power = _power(np.array(values), table, list(cuts.values()), options)
    return _beam_from_cuts([(phi, angles, cut) for phi, cut in zip(cuts, power, strict=True)], first_column)


def _by_sweep(totals: list[Column]) -> dict[str, list[Column]]:
    """The columns of each beam, by a name made of the swept variables that differ, such as "90GHz".

    Of several quantities for one beam, such as gain and directivity, the first is kept: they differ only by a factor.
    """
    sweeps: dict[tuple[tuple[str, str], ...], list[Column]] = {}
    for column in totals:
        columns = sweeps.setdefault(_sweep(column), [])
        if not columns or _quantity(column) == _quantity(columns[0]):
            columns.append(column)
    shared = set.intersection(*map(set, sweeps)) if sweeps else set()
    return {
        ":".join(value for name, value in sweep if (name, value) not in shared): columns
        for sweep, columns in sweeps.items()
    }


def parts(table: Table) -> list[BeamPart]:
    """The beam at each frequency if the table is a far field, or else nothing. A column ψ marks a scan log."""
    theta, phi = find_column(table, "theta"), find_column(table, "phi")
    totals = [column for column in table.columns if _TOTAL_NAME.search(column.name) and not column.is_text]
    if not theta or find_column(table, "psi"):
        return []
    all_parts = []
    if not phi:
        for label, columns in _by_sweep([column for column in totals if _PHI_IN_NAME.search(column.name)]).items():
            cuts = {float(_PHI_IN_NAME.findall(column.name)[0]): column for column in columns}
            if len(cuts) < len(columns):
                raise InputError("it has several columns for one φ. Export one frequency and one quantity.")
            load = partial(_load_column_per_phi, table, theta, cuts)
            all_parts.append(BeamPart(label or table.name, _KIND, load, frequency=_swept_frequency(columns[0])))
        return all_parts
    if any(map(_sweep, totals)):
        values = {label: columns[0] for label, columns in _by_sweep(totals).items()}
    else:
        value = next(iter(totals), None) or find_column(table, *(name for name in VALUE_NAMES if len(name) > 1))
        values = {"": value} if value else {}
    selections: dict[str, np.ndarray | slice] = {"": slice(None)}
    ghz_of_rows: dict[str, float | None] = {}
    if values and (frequency := find_column(table, "freq", "frequency")):
        (frequencies,) = read_columns(table, [frequency.name])
        if np.isnan(frequencies).any():
            raise InputError(f"a row has no value in column {frequency.name!r}. Complete or remove it.")
        selections = {f"{nu:g}": frequencies == nu for nu in np.unique(frequencies)}
        ghz_of_rows = {f"{nu:g}": in_ghz(float(nu), f"{frequency.unit} {frequency.name}") for nu in set(frequencies)}
    for label, value in values.items():
        for rows_label, rows in selections.items():
            name = ":".join(filter(None, (rows_label, label))) or table.name
            ghz = ghz_of_rows.get(rows_label) or _swept_frequency(value)
            all_parts.append(
                BeamPart(name, _KIND, partial(_load_rows, table, [theta, phi, value], rows), frequency=ghz)
            )
    return all_parts
