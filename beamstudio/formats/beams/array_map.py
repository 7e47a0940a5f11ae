"""A map as a plain matrix: in NPY, NPZ or HDF5, with or without arrays for its axes; or as rows of text."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ..tables.stores import Group, StoredArray, read_rows
from ..tables.table import Column, Table, is_narrow, read_whole
from .fits_image import NOT_A_BEAM
from .part import BeamOptions, Loaded, Part
from .point_table import AXIS_NAMES, on_a_lattice
from .weights import no_such_weights, weighted

_AXES = ("along a row", "from row to row")


def _is_map(member: StoredArray) -> bool:
    shape = member.shape[-2:]
    return len(member.shape) in (2, 3) and member.dtype.kind in "fiuc" and min(shape) >= 5 and not is_narrow(shape)


def _axis_names(group: Group) -> tuple[str, str] | None:
    keys = {Column(name).key: name for name, member in group.members.items() if member.dtype.kind in "fiu"}
    for firsts, seconds in AXIS_NAMES:
        first, second = (next((keys[key] for key in aliases if key in keys), None) for aliases in (firsts, seconds))
        if first and second:
            return first, second
    return None


def _by_its_scale(power: Array, options: BeamOptions) -> Loaded:
    if not options.scale:
        remedy = "Give the size of a pixel with --scale, as in --scale 1.2arcsec."
        raise Question("it holds a map, but no pixel scale.", remedy, "scale")
    image = replace(Image.square(power, 1.0), matrix=np.diag(options.scale.value))
    return Loaded(image, frames.VIEWER, axes=(f"the index {_AXES[0]}", f"that {_AXES[1]}"))


def _plane(group: Group, name: str, plane: int | None) -> Array:
    member = group.members[name]
    check_size(member.shape[-2:])
    plane = plane if len(member.shape) == 3 else None
    return read_rows(group.path, group.kind, member, plane or 0, None if plane is None else 1).reshape(
        member.shape[-2:]
    )


def _load_weighted(group: Group, name: str, plane: int | None, options: BeamOptions) -> Loaded:
    loaded = _load(group, name, _plane(group, name, plane), options)
    if not (wanted := options.weight_hdu):
        return loaded
    others = [key for key, member in group.members.items() if _is_map(member) and key != name]
    if not (chosen := next((other for other in others if other.casefold() == wanted.casefold()), None)):
        raise no_such_weights(wanted, others)
    # Axes may reorder the pixels, so the weights go the same way. Blank is a weight of 0.
    placed = _load(group, name, _plane(group, chosen, plane), replace(options, invert=False, values="power")).shape
    assert isinstance(placed, Image)
    return weighted(loaded, chosen, np.nan_to_num(placed.values))


def _load(group: Group, name: str, values: Array, options: BeamOptions) -> Loaded:
    member = group.members[name]
    notes = []
    if np.iscomplexobj(values):
        values, notes = np.abs(values) ** 2, [Note("squared", "the map is complex, like a field, so it was squared.")]
    power = as_power(values, options.scale_of_values(Column(name, member.unit).in_decibels))
    if not (names := _axis_names(group)):
        return replace(_by_its_scale(power, options), notes=notes)
    columns = [Column(label, group.members[label].unit) for label in names]
    if options.scale and not (columns[0].radians or options.unit):
        return replace(_by_its_scale(power, options), notes=notes)
    if any(np.prod(group.members[label].shape) not in (*power.shape, power.size) for label in names):
        raise InputError(f"the lengths of {names[0]!r} and {names[1]!r} do not match the map's. Save them again.")
    x, y = (read_rows(group.path, group.kind, group.members[label]).astype(float).squeeze() for label in names)
    assumed: tuple[str, ...] = ()
    if x.ndim == y.ndim == 1:
        power = power.T if (len(x), len(y)) == power.shape and len(x) != len(y) else power
        assumed = (f"the map is indexed [{names[1]}, {names[0]}]",) * (len(x) == len(y))
        x, y = np.meshgrid(x, y)
    if not x.shape == y.shape == power.shape:
        raise InputError(f"the shapes of {names[0]!r} and {names[1]!r} do not match the map's. Save them again.")
    loaded = on_a_lattice(x.ravel(), y.ravel(), power.ravel(), columns, options)
    if options.scale:
        notes.append(Note("scale unused", "the file has its own axes, so --scale is not used.", Remedy(scale=None)))
    return replace(loaded, notes=[*notes, *loaded.notes], assumed=assumed)


def parts(groups: list[Group]) -> list[Part]:
    listed: list[Part] = []
    for group in groups:
        maps = [name for name, m in group.members.items() if _is_map(m) and name not in (_axis_names(group) or ())]
        for name in [name for name in maps if not NOT_A_BEAM.fullmatch(name.upper())] or maps:
            shape, full_name = group.members[name].shape, f"{group.name}/{name}".strip("/")
            if len(shape) == 3 and shape[0] > limits.DETECTORS:
                raise InputError(f"{name!r} has more than {limits.DETECTORS:,} planes, the limit. Split it.")
            lengths = sorted(group.members[axis].shape[:1] for axis in _axis_names(group) or ())
            kind = "array with axes" if lengths == sorted((n,) for n in shape[-2:]) else "array"
            for plane in range(shape[0]) if len(shape) == 3 else [None]:
                label = full_name if plane is None else f"{full_name}:plane{plane}"
                listed.append(Part(label, kind, partial(_load_weighted, group, name, plane), (str(len(listed)),)))
    return listed


def _load_text(table: Table, options: BeamOptions) -> Loaded:
    values = np.transpose(read_whole(table, [column.name for column in table.columns]))
    # A separator at the end of each line makes a last column with nothing in it.
    values = values[:, :-1] if np.isnan(values[:, -1]).all() else values
    check_size(values.shape)
    return _by_its_scale(as_power(values, options.scale_of_values()), options)


def text_parts(table: Table) -> list[Part]:
    """No table of beams or windows has so many unnamed columns and so few rows."""
    unnamed = all(column.name == f"col{at}" and not column.is_text for at, column in enumerate(table.columns, 1))
    if not (unnamed and len(table.columns) > 16 and table.row_ranges()):
        return []
    rows = len(table.read(table.row_ranges()[0], ["col1"])[0]["col1"])
    return [Part(table.name, "array", partial(_load_text, table))] if 5 <= rows <= 4 * len(table.columns) else []
