"""Window functions to compare with: HEALPix and Planck FITS, ACT text, plain arrays, and our own exports."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError, Question, about, listing
from ...core.notes import Note, Remedy
from .. import files
from ..tables.assigned import Assignment, column_named, column_names, parse_assignment
from ..tables.recognise import open_tables
from ..tables.table import Column, Table, find, read_whole

FORMAT = 1
"""The version of every export."""
ROLES = ("ell", "b", "b2")
parse_column = partial(parse_assignment, roles=ROLES, example="b=col3", default="b")

_ELL = ("ell", "l", "ℓ", "multipole", "ells", "multipoles")
_POWERS = ("window2", "b2", "bl2", "wl", "b2eff", "tt2tt")
_TEMPERATURE = ("temperature", "t", "tt", "bl", "b", "bell", "beam")
_MODE = r"(col|db|mode|err(or)?|sigma)\d*"
_MOST_RIVALS = 64


@dataclass(frozen=True, eq=False)
class Reference:
    """B² against ℓ. `holds` is "beam", "pixel" or "both": the curve of ours with which it compares.

    A "leakage" has no B² of its own.
    """

    name: str
    ell: Array
    b2: Array
    holds: str
    assumed: str = ""
    notes: tuple[Note, ...] = ()
    error: Array | None = None
    """1σ, as a share of B²."""
    elements: dict[str, Array] = field(default_factory=dict)
    """Those of the beam matrix that it has, as w_ee_ee, with B² as the unit at its first ℓ; or gamma_e or gamma_b."""


def _is_healpix_window(table: Table) -> bool:
    return "window" in table.name.lower() or (
        bool(find(table, "temperature", "tt", "tt2tt"))
        and "ordering" not in table.meta
        and len(table.columns) <= 9
        and "hdu" in table.meta
    )


def names_a_window(table: Table) -> bool:
    """Whether the table's own labels say that it is a function of ℓ."""
    # Further along, a column named l may be a longitude.
    has_ell = table.columns[0].key in _ELL or bool(find(table, *(name for name in _ELL if name != "l")))
    return _is_healpix_window(table) or (has_ell and not find(table, "m", "real"))


def _first_rows(table: Table, column: Column) -> Array:
    return table.read(table.row_ranges()[0], [column.name])[0][column.name] if table.row_ranges() else np.zeros(0)


def counts_multipoles(table: Table) -> bool:
    """Whether an unlabelled first column counts whole ℓ."""
    first = table.columns[0]
    if first.is_text or first.radians or len(table.columns) < 2:
        return False
    ell = _first_rows(table, first)
    return len(ell) > 8 and ell[0] >= 0 and ell[0] % 1 == 0 and bool(np.all(np.diff(ell) == 1))


def _falls_like_a_window(values: Array) -> bool:
    """Level at first, smooth, and lower at the end."""
    if len(values) < 9 or not (np.all(np.abs(values) < 1e100) and values[0] > 0):
        return False
    steps = np.abs(np.diff(values)) / values[0]
    return bool(steps[0] < 0.05 and steps.max() < 0.25 and values[-1] < values[0] and values.max() < 2 * values[0])


def is_bare_window(table: Table) -> bool:
    """Whether a table with no ℓ holds nothing but windows from ℓ = 0."""
    columns = table.columns
    if any(column.is_text or column.radians for column in columns) or len(columns) > _MOST_RIVALS:
        return False
    try:
        first, *others = (_first_rows(table, column) for column in columns)
        # A column that only rises may be the ℓ of bins.
        return _falls_like_a_window(first) and not any(np.all(np.diff(values) > 0) for values in others)
    except InputError:
        return False


def _table(tables: list[Table], assigned: Sequence[Assignment]) -> Table:
    fitting = [table for table in tables if all(column_named(table, each.name) for each in assigned)]
    if tables and not fitting:
        absent = next(each.name for each in assigned if not column_named(tables[0], each.name))
        remedy = f"Give --reference-column one of: {column_names(tables[0])}."
        raise Question(f"it has no column {absent!r}.", remedy, "reference_column")
    for test in (names_a_window, counts_multipoles, is_bare_window, lambda table: bool(assigned or find(table, *_ELL))):
        if table := next(filter(test, fitting), None):
            return table
    cause = "no window function was found in it. It should hold ℓ and B_ℓ, or B_ℓ alone from ℓ = 0"
    if not tables:
        raise InputError(f"{cause}. If it is a beam's map, give it without --reference.")
    remedy = "Assign them as in --reference-column ell=L --reference-column b=BEAM."
    raise Question(f"{cause}, and has {column_names(tables[0])}.", remedy, "reference_column")


def _rivals(table: Table, ell: Column | None) -> list[Column]:
    """The columns that could be the window. Its error modes are far smaller than it is."""
    rest = [column for column in table.columns if not column.is_text and column != ell][:_MOST_RIVALS]
    if not rest:
        raise InputError("it has no column of B_ℓ. Check that it is a window function.")
    if named := find(table, *_POWERS) or (rest[0].key in _TEMPERATURE and rest[0]):
        return [named]
    sizes = [np.nanmax(np.abs(np.append(_first_rows(table, column), 0))) for column in rest]
    return [column for column, size in zip(rest, sizes, strict=True) if sizes[0] / 3 <= size <= 3 * sizes[0]]


def _error(table: Table, value: Column, values: Array) -> Array | None:
    """As a share of B²: from our own column, or from the small columns after B, which add to it."""
    if value.name in ("window2", "b2_eff") and find(table, "b2error") and find(table, "b2eff"):
        error, b2 = read_whole(table, ["b2_error", "b2_eff"])
        return np.asarray(error / np.maximum(np.abs(b2), 1e-300))
    later = table.columns[table.columns.index(value) + 1 :]
    if value.key in _POWERS or not later or not all(re.fullmatch(_MODE, column.key) for column in later):
        return None
    sigma = np.linalg.norm(read_whole(table, [column.name for column in later]), axis=0)
    small = np.all(np.isfinite(sigma)) and sigma.max() < np.nanmax(np.abs(values)) / 3
    return 2 * sigma / np.maximum(np.abs(values), 1e-300) if small else None


def _holds(table: Table, value: Column) -> str:
    if "pixel window" in table.name.lower():
        return "pixel"
    included = str(table.meta.get("pixel_window", table.meta.get("pixwin", ""))).lower()
    whole = value.key in ("window2", "temperature", "t", "b") and included.startswith(("included", "true"))
    return "both" if value.key == "window2" or whole else "beam"


def _elements(tables: list[Table], table: Table) -> dict[str, Array]:
    """From Planck's `Wl` or `Bl_TEB`, or from our own columns, less their pixel window."""
    elements = {}
    for each in tables:
        pixel2 = np.maximum(read_whole(each, ["pixel2"])[0], 1e-300) if find(each, "pixel2") else 1
        for column in each.columns:
            if match := re.fullmatch(r"(?:w_)?([teb]{2})_(?:2_)?([teb]{2})", column.name.lower()):
                elements[f"w_{match[1]}_{match[2]}"] = read_whole(each, [column.name])[0] / pixel2
    names = [column.key for column in table.columns]
    if not elements and names[:3] in (["t", "e", "b"], ["temperature", "gradient", "curl"]):
        for kind, values in zip("teb", read_whole(table, [column.name for column in table.columns[:3]]), strict=True):
            elements[f"w_{2 * kind}_{2 * kind}"] = values * np.abs(values)
    return elements


def _leakage(path: Path, table: Table, value: Column, ell: Array, values: Array) -> Reference | None:
    """ACT's γ: small, and 0 at ℓ = 0. Only its name or its header can say that it is one, and of which field."""
    words = f"{path.name} {value.name} {table.meta.get('holds', '')}".lower()
    if not (
        re.search("gamma|leak|t2[eb]", words) and len(ell) > 2 and values[0] == 0 and np.abs(values[:100]).max() < 0.3
    ):
        return None
    into = "b" if "t2b" in words else "e"
    assumed = f"column {value.name!r} is the leakage γ from T to {into.upper()}"
    return Reference(files.stem(path), ell, np.ones(len(ell)), "leakage", assumed, elements={f"gamma_{into}": values})


def _check_shape(ell: Array, b2: Array) -> None:
    """`b2` is over its first value."""
    if b2.max() > 9:
        raise InputError(
            f"this is no beam window: it rises with ℓ, to {np.sqrt(b2.max()):.3g} times its first value, as a leakage, "
            "a transfer function or a spectrum does. Give a file of B_ℓ."
        )
    if ell[0] < 3 and ell[-1] > 100 and np.interp(ell[0] + 2, ell, b2) < 0.3:
        raise InputError("this is no beam window: it falls at once, as a spectrum C_ℓ does. Give a file of B_ℓ.")


def read_reference(path: Path, assigned: Sequence[Assignment] = ()) -> Reference:
    with about(path):
        table = _table(tables := open_tables(path), assigned)
        version = str(table.meta.get("beamstudio_format", table.meta.get("bsformat", FORMAT)))
        if version.isdigit() and int(version) > FORMAT:
            raise InputError(f"this export has format {version}, from a newer beamstudio. Upgrade to read it.")
        given = {each.role: column_named(table, each.name) for each in assigned}
        ell_column = given.get("ell") or find(table, *_ELL) or (table.columns[0] if counts_multipoles(table) else None)
        chosen = given.get("b") or given.get("b2")
        value, *others = [chosen] if chosen else _rivals(table, ell_column)
        is_power = (
            "b2" in given or ("b" not in given and value.key in _POWERS) or bool(re.match("b2_|window2", value.name))
        )
        (values,) = read_whole(table, [value.name])
        ell = read_whole(table, [ell_column.name])[0] if ell_column else np.arange(len(values), dtype=float)
        known = (np.abs(values) < 1e100) & (ell >= 0) & (ell <= 10 * limits.LMAX)
        error = _error(table, value, values)
        ell, values = ell[known], values[known]
        if leakage := _leakage(path, table, value, ell, values):
            return leakage
        b2 = values if is_power else values * (np.abs(values) if "cross" in table.meta else values)
        if len(ell) < 2 or np.any(np.diff(ell) <= 0) or not np.any(b2 > 0):
            raise InputError("a window function needs rising ℓ, and values that are not all zero. Check the file.")
        first = np.flatnonzero(b2 > 0)[0]
        elements = {
            name: curve[known][first:] / b2[first]
            for name, curve in _elements(tables, table).items()
            if len(curve) == len(known)
        }
        ell, b2 = ell[first:], b2[first:] / b2[first]
        _check_shape(ell, b2)
    text = f"it holds {1 + len(others)} windows, and column {value.name!r} is the one compared."
    words = f"Choose among {listing([column.name for column in (value, *others)])} with --reference-column NAME."
    notes = (Note("several windows", text, Remedy(words, reference_column=...), 0, file=str(path)),) * bool(others)
    name = f"{files.stem(path)}: {value.name}" if chosen or others else files.stem(path)
    assumed = f"column {value.name!r} is {'B² (power)' if is_power else 'B (amplitude)'}"
    return Reference(
        name, ell, b2, _holds(table, value), assumed, notes, None if error is None else error[known][first:], elements
    )
