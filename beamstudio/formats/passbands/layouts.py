"""The bands that a file holds, and what its layout says about them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .. import files
from ..tables.arrays import ArrayFileTable, tables_in_group
from ..tables.readers import open_tables
from ..tables.stores import StoredArray, decode_attribute, open_groups, open_hdf5
from ..tables.table import Column, Table, data_columns, find_column, read_column, read_labels
from ..windows.recognition import ELL_NAMES
from . import columns
from .columns import SpectralUnit

_LABEL_KEYS = ("band", "channel", "name", "detector", "det", "array", "filter")


@dataclass(frozen=True, eq=False)
class StoredBand:
    """Where one band lies in its file.

    Attributes
    ----------
    unit
        That of the `axis`, if the file states it.
    holds, evidence
        One of `RESPONSES` if the layout settles it, and the layout's name. With only `evidence`, the user must say
        which response it holds, and that is why.
    bounds
        ACT's array of the lowest and highest frequency to integrate over.
    label
        In a table with several bands one after another, the column in which this band's rows have its `name`.
    """

    name: str
    table: Table
    axis: Column
    response: Column
    unit: SpectralUnit | None
    holds: str | None = None
    evidence: str = ""
    bounds: StoredArray | None = None
    label: Column | None = None


def _named(table: Table, *names: str) -> list[Column]:
    """The columns with exactly these names; or an empty list, if any is missing."""
    by_name = {column.name: column for column in table.columns}
    return [by_name[name] for name in names] if by_name.keys() >= set(names) else []


def _act_bands(path: Path) -> list[StoredBand]:
    bands = []
    for group in open_groups(path):
        if group.members.keys() >= {"frequencies", "mean_band"}:
            members = {name: group.members[name] for name in ("frequencies", "mean_band")}
            table = ArrayFileTable(group.path, group.name, group.kind, members, group.meta)
            axis, response = table.columns
            unit, bounds = columns.stated_unit(axis) or columns.GHZ, group.members.get("integration_bounds")
            name = group.name or files.stem(path)
            bands.append(StoredBand(name, table, axis, response, unit, "rj", "ACT's HDF5 layout", bounds))
    return bands


def _sacc_hdf5_tables(path: Path) -> list[Table]:
    """The tracers' tables, each with its dataset's attributes as its metadata."""
    groups = [group for group in open_groups(path) if group.name == "tracer"]
    tables: list[Table] = []
    with open_hdf5(path) as file:
        for table in (table for group in groups for table in tables_in_group(group)):
            meta = {key.lower(): decode_attribute(value) for key, value in file[table.name].attrs.items()}
            tables.append(replace(table, meta=meta))
    return tables


def _sacc_bands(tables: list[Table]) -> list[StoredBand]:
    """The tracers' bands. NAME_s0 and NAME_s2 are one band, NAME, unless they differ."""
    bands = {}
    for table in tables:
        if pair := _named(table, "nu", "bandpass"):
            name = str(table.meta.get("saccname", table.name))
            unit = columns.stated_unit(Column("nu", str(table.meta.get("nu_unit", "GHz"))))
            bands[name] = StoredBand(name, table, pair[0], pair[1], unit, "intensity", "SACC's convention")
    if not bands:
        raise InputError("this SACC file has no tracer with a passband. Give a table of frequency and response.")
    for name in [name for name in bands if name.endswith("_s0")]:
        stem = name.removesuffix("_s0")
        twin = bands.get(f"{stem}_s2")
        if stem not in bands and (twin is None or _have_equal_rows(bands[name], twin)):
            bands[name] = replace(bands[name], name=stem)
            bands.pop(f"{stem}_s2", None)
    return list(bands.values())


def _have_equal_rows(*bands: StoredBand) -> bool:
    rows = [
        [read_column(band.table, column) for column in (band.axis, band.response) if band.table.row_ranges()]
        for band in bands
    ]
    return np.array_equal(rows[0], rows[1])


def is_rimo(table: Table) -> bool:
    """Whether it is a band in one of Planck's reduced instrument models."""
    return table.name.upper().startswith("BANDPASS_") and bool(_named(table, "WAVENUMBER", "TRANSMISSION"))


def _response_held(band: StoredBand, comments: str) -> tuple[str | None, str]:
    """The `holds` and `evidence` of a band in a plain table."""
    if is_rimo(band.table):
        if re.match(r"BANDPASS_0?(30|44|70)\b", band.table.name.upper()):
            return None, "for Planck LFI's bands, published uses disagree"
        return "intensity", "Planck HFI's RIMO"
    if re.search(r"rayleigh|(?<![a-z])rj(?![a-z])", f"{band.response.name} {comments}".lower()):
        return None, "its labels or comments mention Rayleigh–Jeans"
    if "uniform spectral radiance" in comments:
        return "intensity", "the file's comments"
    return None, ""


def _table_bands(path: Path, table: Table, comments: str, *, is_alone: bool) -> list[StoredBand]:
    """One band for each response column; or for each label, if bands follow one another."""
    numeric = [column for column in data_columns(table) if not column.is_text]
    axis = columns.named_axis(table)
    if len(numeric) < 2 or find_column(table, *ELL_NAMES) or not (axis or is_alone):
        return []
    axis = axis or numeric[0]
    if axis.radians:
        return []
    label = _label_column(table, axis)
    responses = columns.response_columns(table, axis, label)
    labels = list(dict.fromkeys(read_labels(table, label.name))) if label and len(responses) == 1 else []
    unit = columns.stated_unit(axis) or columns.unit_in_comments(comments)
    bands = []
    for response in responses:
        name = table.name or files.stem(path)
        if len(responses) > 1:
            name = response.name if is_alone else f"{name}/{response.name}"
        band = StoredBand(name, table, axis, response, unit)
        holds, evidence = _response_held(band, comments)
        bands.append(replace(band, holds=holds, evidence=evidence))
    if len(labels) > 1:
        return [replace(bands[0], name=name, label=label) for name in labels]
    return bands


def _label_column(table: Table, axis: Column) -> Column | None:
    """The column that names each row's band. A numeric one called "band" may instead be the response."""
    label = find_column(table, *_LABEL_KEYS)
    if not label or label == axis or not columns.response_columns(table, axis, label):
        return None
    if label.is_text or label.key != "band":
        return label
    values, steps = read_column(table, label), np.diff(read_column(table, axis))
    starts_again = np.any(steps > 0) and np.any(steps < 0)
    is_repeated = np.unique(values, return_counts=True)[1].min() > 1
    return label if is_repeated and (starts_again or values.min() > 1) else None


def stored_bands(path: Path) -> list[StoredBand]:
    """Every band in a file, in the file's order and with distinct names. A file with none is an error."""
    container = files.container_format(path)
    if container == "hdf5" and (bands := _act_bands(path)):
        return bands
    tables = _sacc_hdf5_tables(path) if container == "hdf5" else []
    if not any("sacctype" in table.meta for table in tables):
        tables = open_tables(path)
    if any("sacctype" in table.meta for table in tables):
        return _sacc_bands(tables)
    tables = [table for table in tables if is_rimo(table)] or tables
    lines = files.head_text(path).splitlines() if container == "text" else []
    comments = "\n".join(line for line in lines if not re.match(r"\s*[-+.]?\d", line))
    bands = [band for table in tables for band in _table_bands(path, table, comments, is_alone=len(tables) == 1)]
    if not bands:
        raise InputError(
            "no passband was found in it. Give a table with a column of frequencies and a column of responses, "
            "such as 'nu_GHz transmission'."
        )
    names = [band.name for band in bands]
    return [
        replace(band, name=f"{band.name} ({number})") if names.count(band.name) > 1 else band
        for number, band in enumerate(bands, 1)
    ]
