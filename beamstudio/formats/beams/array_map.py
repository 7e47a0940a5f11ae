"""Beam maps as plain arrays: NumPy's NPY and NPZ, HDF5 (including MATLAB's v7.3 files), or a matrix in text.

A map is indexed [y, x], and a cube [plane, y, x]. Arrays in the same group with names such as x and y, or az and el,
give its axes, as vectors or as full grids. Without them the pixel size must come from --scale, and x points right and
y up. Values are linear power with any normalisation, or decibels if labelled so. A complex map is a field, and is
squared.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...beam.image import Image
from ...beam.model import as_power, check_size
from ...core import frames, limits
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note, Remedy
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..tables.stores import ArrayGroup, StoredArray, read_rows
from ..tables.table import Column, Table, has_table_shape, read_columns
from .fits_image import AUXILIARY_MAP, AUXILIARY_MAP_NAME
from .part import BeamOptions, BeamPart, LoadedBeam, LoadedStokes
from .point_table import AXIS_NAMES, image_from_points
from .polarisation import CIRCULAR, Unused, sign_of_u, unlabelled_planes
from .weights import attach_weights, missing_weights_error

_MIN_MAP_SIDE = 5
"""In pixels. A smaller array could not hold a resolved main lobe with a border."""
_MAX_TABLE_COLUMNS = 16
"""Unnamed text with no more columns than this is left to the table readers. `has_table_shape` uses the same width."""
_MAX_ROWS_PER_COLUMN = 4
"""A judgement: a map is roughly square, while a wide table of windows or profiles has far more rows than columns."""


def _is_map(member: StoredArray) -> bool:
    shape = member.shape[-2:]
    return (
        len(member.shape) in (2, 3)
        and member.dtype.kind in "fiuc"
        and min(shape) >= _MIN_MAP_SIDE
        and not has_table_shape(shape)
    )


def _axis_names(group: ArrayGroup) -> tuple[str, str] | None:
    """The names of the group's arrays of x and y, if it has both."""
    name_of_key = {Column(name).key: name for name, member in group.members.items() if member.dtype.kind in "fiu"}
    for x_keys, y_keys in AXIS_NAMES:
        x_name = next((name_of_key[key] for key in x_keys if key in name_of_key), None)
        y_name = next((name_of_key[key] for key in y_keys if key in name_of_key), None)
        if x_name and y_name:
            return x_name, y_name
    return None


def _image_from_scale_option(power: Array, options: BeamOptions) -> LoadedBeam:
    if not options.scale:
        remedy = "Give the size of a pixel with --scale, as in --scale 1.2arcsec."
        raise Question("it holds a map, but no pixel scale.", remedy, "scale")
    image = replace(Image.square(power, 1.0), matrix=np.diag(options.scale.value))
    return LoadedBeam(image, frames.VIEWER, axes=("the column index", "the row index"))


def _read_plane(group: ArrayGroup, name: str, plane: int | None) -> Array:
    member = group.members[name]
    check_size(member.shape[-2:])
    if plane is not None and len(member.shape) == 3:
        values = read_rows(group.path, group.kind, member, plane, 1)
    else:
        values = read_rows(group.path, group.kind, member, 0, None)
    return values.reshape(member.shape[-2:])


def _full_name(group: ArrayGroup, name: str) -> str:
    return f"{group.name}/{name}".strip("/")


def _unlabelled_planes(group: ArrayGroup, name: str) -> Unused | None:
    return unlabelled_planes(*(_read_plane(group, name, plane) for plane in range(3)))


def _with_stokes(group: ArrayGroup, name: str, part: BeamPart, is_source: bool) -> BeamPart:
    """The first plane of a cube, with the next two as its Q and U."""
    u_sign, assumed = sign_of_u(None, is_unlabelled_source=is_source)

    def has_stokes(_: BeamOptions) -> bool:
        for letter, plane in zip("QU", part.next_planes, strict=False):
            use_detail(f"part {plane!r}", f"{letter}, in a polarised study")
        for plane in part.next_planes[2:]:
            leave_detail(f"part {plane!r}", *CIRCULAR)
        assume(assumed)
        return True

    def load(options: BeamOptions) -> LoadedStokes:
        i, *q_and_u = (_read_plane(group, name, plane).astype(float) for plane in range(3))
        q, u = (_image_from_array(group, name, i + values / 2, options) for values in q_and_u)
        return LoadedStokes(q, u, (1, u_sign), (assumed,))

    return replace(part, stokes=load, has_stokes=has_stokes, is_source=lambda _: is_source)


def _leave_other_arrays(group: ArrayGroup, shape: tuple[int, ...]) -> None:
    """Account for the group's arrays that can be neither a beam nor the axes of a map of this `shape`."""
    has_axes = _axis_names(group)
    for name, member in group.members.items():
        if _is_map(member):
            if AUXILIARY_MAP_NAME.fullmatch(name.upper()):
                leave_part(_full_name(group, name), AUXILIARY_MAP)
        elif len(member.shape) == 1 and (has_axes or member.shape[0] not in shape):
            leave_part(_full_name(group, name), "neither a map nor one of its axes")


def _load(group: ArrayGroup, name: str, plane: int | None, options: BeamOptions) -> LoadedBeam:
    """One map or one plane of a cube, with its weights if --weight-hdu names another array of the group."""
    loaded = _image_from_array(group, name, _read_plane(group, name, plane), options)
    use_part(_full_name(group, name), "the beam", group.members[name].unit)
    _leave_other_arrays(group, group.members[name].shape[-2:])
    if not (requested := options.weight_hdu):
        return loaded
    other_maps = [key for key, member in group.members.items() if _is_map(member) and key != name]
    if not (weight_name := next((key for key in other_maps if key.casefold() == requested.casefold()), None)):
        raise missing_weights_error(requested, other_maps)
    use_part(_full_name(group, weight_name), "the weights")
    # The axes may reorder the pixels, so the weights must pass through the same steps as the map.
    as_linear = replace(options, invert=False, values="power")
    weights = _image_from_array(group, name, _read_plane(group, weight_name, plane), as_linear).shape
    assert isinstance(weights, Image)
    return attach_weights(loaded, weight_name, np.nan_to_num(weights.values))


def _image_from_array(group: ArrayGroup, name: str, values: Array, options: BeamOptions) -> LoadedBeam:
    """Give `values` their coordinates, from the group's axis arrays or else from --scale."""
    member = group.members[name]
    notes = []
    if np.iscomplexobj(values):
        values, notes = np.abs(values) ** 2, [Note("squared", "the map is complex, like a field, so it was squared.")]
    power = as_power(values, options.scale_of_values(Column(name, member.unit).in_decibels))
    if not (names := _axis_names(group)):
        return replace(_image_from_scale_option(power, options), notes=notes)
    columns = [Column(label, group.members[label].unit) for label in names]
    if options.scale and not (columns[0].radians or options.unit):
        for label in names:
            leave_part(_full_name(group, label), "an axis with no unit, which --scale replaces")
        return replace(_image_from_scale_option(power, options), notes=notes)
    if any(np.prod(group.members[label].shape) not in (*power.shape, power.size) for label in names):
        raise InputError(f"the lengths of {names[0]!r} and {names[1]!r} do not match the map's. Save them again.")
    x, y = (read_rows(group.path, group.kind, group.members[label]).astype(float).squeeze() for label in names)
    assumed: tuple[str, ...] = ()
    if x.ndim == y.ndim == 1:
        if len(x) == len(y):
            assumed = (f"the map is indexed [{names[1]}, {names[0]}]",)
        elif (len(x), len(y)) == power.shape:
            power = power.T
        x, y = np.meshgrid(x, y)
    if not x.shape == y.shape == power.shape:
        raise InputError(f"the shapes of {names[0]!r} and {names[1]!r} do not match the map's. Save them again.")
    loaded = image_from_points(x.ravel(), y.ravel(), power.ravel(), columns, options)
    for label, role in zip(names, ("the first axis", "the second axis"), strict=True):
        use_part(_full_name(group, label), role, group.members[label].unit)
    if options.scale:
        notes.append(Note("scale unused", "the file has its own axes, so --scale is not used.", Remedy(scale=None)))
    return replace(loaded, notes=[*notes, *loaded.notes], assumed=assumed)


def parts(groups: list[ArrayGroup]) -> list[BeamPart]:
    """Every map, and every plane of a cube. Arrays named like errors or weights count only if a group has no others."""
    all_parts: list[BeamPart] = []
    for group in groups:
        axis_names = _axis_names(group) or ()
        axis_lengths = sorted(group.members[axis].shape[:1] for axis in axis_names)
        maps = [name for name, member in group.members.items() if _is_map(member) and name not in axis_names]
        for name in [name for name in maps if not AUXILIARY_MAP_NAME.fullmatch(name.upper())] or maps:
            shape, full_name = group.members[name].shape, _full_name(group, name)
            if len(shape) == 3 and shape[0] > limits.DETECTORS:
                raise InputError(f"{name!r} has more than {limits.DETECTORS:,} planes, the limit. Split it.")
            kind = "array with axes" if axis_lengths == sorted((side,) for side in shape[-2:]) else "array"
            for plane in range(shape[0]) if len(shape) == 3 else [None]:
                label = full_name if plane is None else f"{full_name}:plane{plane}"
                part = BeamPart(label, kind, partial(_load, group, name, plane), (str(len(all_parts)),))
                if plane == 0 and shape[0] in (3, 4) and group.members[name].dtype.kind != "c":
                    next_planes = tuple(f"{full_name}:plane{number}" for number in range(1, shape[0]))
                    check, labelled_as = partial(_unlabelled_planes, group, name), partial(_with_stokes, group, name)
                    part = replace(part, may_be_stokes=check, next_planes=next_planes, labelled_as=labelled_as)
                all_parts.append(part)
    return all_parts


def _load_text(table: Table, options: BeamOptions) -> LoadedBeam:
    values = np.transpose(read_columns(table, [column.name for column in table.columns]))
    # A separator at the end of each line makes a last column with nothing in it.
    values = values[:, :-1] if np.isnan(values[:, -1]).all() else values
    check_size(values.shape)
    use_part("", "the beam")
    return _image_from_scale_option(as_power(values, options.scale_of_values()), options)


def text_parts(table: Table) -> list[BeamPart]:
    """The table as one map, if it has many unnamed columns of numbers and a comparable number of rows."""
    is_unnamed = all(
        column.name == f"col{number}" and not column.is_text for number, column in enumerate(table.columns, 1)
    )
    if not (is_unnamed and len(table.columns) > _MAX_TABLE_COLUMNS and table.row_ranges()):
        return []
    row_count = len(table.read(table.row_ranges()[0], ["col1"])[0]["col1"])
    if not _MIN_MAP_SIDE <= row_count <= _MAX_ROWS_PER_COLUMN * len(table.columns):
        return []
    return [BeamPart(table.name, "array", partial(_load_text, table))]
