"""Far fields on θ and φ, as CST and HFSS export them."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.model import as_power
from ...core import frames
from ...core.errors import InputError
from ...core.units import DEGREE, NUMBER
from ..tables.table import Column, Table, find, read_whole
from .cuts import Cut, from_cuts
from .part import BeamOptions, Loaded, Part
from .point_table import VALUE_NAMES

# Only a total is the beam: the columns for θ and φ, or co and cross, each hold a part of it.
_TOTAL = re.compile(r"abs\((dir|gain|grlz|e|h|p)\.?\s*\)|(gain|dir|re)total|^(realized ?)?(gain|directivity)\b", re.I)
_FIELD = re.compile(r"abs\([eh]\s*\)|retotal", re.I)
_OWN_PHI = re.compile(rf"phi='({NUMBER})deg'", re.I)


def _power(values: np.ndarray, column: Column, options: BeamOptions) -> np.ndarray:
    scale = options.scale_of_values(column.in_decibels)
    power = as_power(values**2 if scale is None and _FIELD.search(column.name) else values, scale)
    if np.isnan(power).any():
        raise InputError(f"column {column.name!r} has blank values. Export the whole pattern again.")
    return power


def _loaded(cuts: list[Cut], value: Column) -> Loaded:
    return replace(from_cuts(cuts, frames.FAR_FIELD), assumed=(f"the beam is column {value.name!r}",))


def _load(table: Table, columns: list[Column], rows: np.ndarray | slice, options: BeamOptions) -> Loaded:
    theta, phi, values = (values[rows] for values in read_whole(table, [column.name for column in columns]))
    if not np.all(np.abs(theta) + np.abs(phi) < 1e6):
        raise InputError("a row has no θ or no φ. Complete or remove it.")
    theta, phi = theta * options.radians(columns[0]) / DEGREE, phi * options.radians(columns[1]) / DEGREE
    power, order = _power(values, columns[2], options), np.lexsort((theta, phi))
    cuts = np.split(order, np.flatnonzero(np.diff(phi[order]) > 1e-6) + 1)
    return _loaded([(float(phi[cut[0]]), theta[cut], power[cut]) for cut in cuts], columns[2])


def _load_wide(table: Table, theta: Column, cuts: dict[float, Column], options: BeamOptions) -> Loaded:
    """HFSS's plots export one column for each φ."""
    angles, *values = read_whole(table, [theta.name, *(column.name for column in cuts.values())])
    angles, first = angles * options.radians(theta) / DEGREE, next(iter(cuts.values()))
    power = _power(np.array(values), first, options)
    return _loaded([(phi, angles, cut) for phi, cut in zip(cuts, power, strict=True)], first)


def parts(table: Table) -> list[Part]:
    theta, phi = find(table, "theta", "θ"), find(table, "phi", "φ")
    totals = [column for column in table.columns if _TOTAL.search(column.name) and not column.is_text]
    if not theta or find(table, "psi", "ψ"):
        return []
    wide = [(float(match[1]), column) for column in totals if (match := _OWN_PHI.search(column.name))]
    if wide and not phi:
        if len(dict(wide)) < len(wide):
            raise InputError("it has several columns for one φ. Export one frequency and one quantity.")
        return [Part(table.name, "far-field table", partial(_load_wide, table, theta, dict(wide)))]
    value = next(iter(totals), None) or find(table, *(name for name in VALUE_NAMES if len(name) > 1))
    if not (phi and value):
        return []
    load = partial(_load, table, [theta, phi, value])
    if not (frequency := find(table, "freq", "frequency")):
        return [Part(table.name, "far-field table", partial(load, slice(None)))]
    (frequencies,) = read_whole(table, [frequency.name])
    return [Part(f"{each:g}", "far-field table", partial(load, frequencies == each)) for each in np.unique(frequencies)]
