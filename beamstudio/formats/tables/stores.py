"""The named arrays of an NPZ, NPY or HDF5 file: where each lies, and how to read its rows."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .. import files
from ..fitsfile import foreign

_COLUMN_META = ".__table_column_meta__"
_DEEPEST = 16


@dataclass(frozen=True)
class StoredArray:
    """An array's key in its file. NumPy's data start at `offset`: of the file, if the key is empty."""

    key: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int = 0
    fortran: bool = False
    unit: str = ""
    field_units: dict[str, str] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, eq=False)
class Group:
    path: Path
    kind: str
    name: str
    members: dict[str, StoredArray]
    meta: dict[str, Any]


def h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError("reading HDF5 needs h5py. Install it with: pip install 'beamstudio[hdf5]'") from None
    return h5py


def _bytes(file: Path, member: StoredArray, start: int, count: int) -> bytes:
    if not member.key:
        with open(file, "rb") as raw:
            raw.seek(member.offset + start)
            return raw.read(count)
    with zipfile.ZipFile(file) as archive, archive.open(member.key) as packed:
        packed.seek(member.offset + start)
        return packed.read(count)


def read_rows(path: Path, kind: str, member: StoredArray, first: int = 0, most: int | None = None) -> Array:
    file, last = files.plain(path), member.shape[0] if most is None else min(first + most, member.shape[0])
    with foreign(kind):
        if kind == "HDF5":
            with h5py().File(file, "r") as opened:
                return np.asarray(opened[member.key][first:last])
        if member.fortran:
            size = int(np.prod(member.shape)) * member.dtype.itemsize
            files.check_unpacked(size)
            return np.frombuffer(_bytes(file, member, 0, size), member.dtype).reshape(member.shape[::-1]).T[first:last]
        row = np.dtype((member.dtype, member.shape[1:]))
        return np.frombuffer(
            _bytes(file, member, first * row.itemsize, (last - first) * row.itemsize), row, last - first
        )


def _npy_member(file: Any, key: str, base: int = 0) -> StoredArray:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return StoredArray(key, dtype, shape, base + file.tell(), fortran and len(shape) > 1)


def _numpy_members(path: Path) -> dict[str, StoredArray]:
    members = {}
    with foreign("NumPy"), open(files.plain(path), "rb") as raw:
        if files.container(path) == "npy":
            return {files.stem(path): _npy_member(raw, "")}
        with zipfile.ZipFile(raw) as archive:
            for info in (info for info in archive.infolist() if info.filename.endswith(".npy")):
                with archive.open(info) as file:
                    if info.compress_type == zipfile.ZIP_STORED:
                        # A member that is not compressed is read in place, past its local header.
                        raw.seek(info.header_offset + 26)
                        start = info.header_offset + 30 + int(np.frombuffer(raw.read(4), "<u2").sum())
                        members[info.filename[:-4]] = _npy_member(file, "", start)
                    else:
                        files.check_unpacked(info.file_size)
                        members[info.filename[:-4]] = _npy_member(file, info.filename)
    if not members:
        raise InputError("this is a zip archive or a spreadsheet, with no NumPy arrays. Unpack it, or save it as CSV.")
    return members


def _numpy_group(path: Path) -> Group:
    members = {name: member for name, member in _numpy_members(path).items() if not member.dtype.hasobject}
    if not members:
        raise InputError("it holds pickled objects, which are not read. Save plain arrays.")
    return Group(path, "NumPy", "", members, {})


def attribute(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def astropy_header(lines: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """The units and the metadata that astropy stores beside a table."""
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(list(map(attribute, lines[:])))
    units = {str(column["name"]): str(column.get("unit", "")) for column in header["datatype"]}
    return units, {str(key).lower(): value for key, value in dict(header.get("meta", {})).items()}


def _followed(group: Any, name: str) -> Any:
    """What a link leads to. Passing over a broken one could drop a log's flags without a word."""
    item, link = group.get(name), group.get(name, getlink=True)
    if item is None:
        target = getattr(link, "filename", link.path)
        raise InputError(f"{name!r} is a link to {target}, which is missing. Put that back, or remove the link.")
    return item


def _hdf5_groups(path: Path, group: Any, name: str, inherited: dict[str, Any], seen: set[Any]) -> list[Group]:
    seen.add(group.id)
    items = {key: _followed(group, key) for key in group}
    meta = inherited | {key.lower(): attribute(value) for key, value in group.attrs.items()}
    members, groups = {}, []
    for label, item in items.items():
        if isinstance(item, h5py().Dataset) and item.shape is not None and not label.endswith(_COLUMN_META):
            units, more = astropy_header(items[label + _COLUMN_META]) if label + _COLUMN_META in items else ({}, {})
            unit = str(attribute(item.attrs.get("unit", item.attrs.get("units", ""))))
            members[label] = StoredArray(f"{name}/{label}", item.dtype, item.shape, unit=unit, field_units=units)
            meta |= more
        elif isinstance(item, h5py().Group) and item.id not in seen and name.count("/") < _DEEPEST:
            groups += _hdf5_groups(path, item, f"{name}/{label}", inherited if name else meta, seen)
    return [Group(path, "HDF5", name.strip("/"), members, meta), *groups]


def open_groups(path: Path) -> list[Group]:
    path = path.absolute()
    if files.container(path) != "hdf5":
        return [_numpy_group(path)]
    with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
        return _hdf5_groups(path, file, "", {}, set())
