"""The named arrays in an NPY, NPZ or HDF5 file: where each one is stored, and how to read some of its rows.

NumPy's files have no units or metadata, and pickled objects in them are never loaded. In HDF5, an array's unit is its
attribute `unit` or `units`, and the metadata are the attributes of its group and of the root. For a table written by
astropy, units and metadata also come from the YAML header in the dataset `<name>.__table_column_meta__`.
"""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, missing_library
from .. import files
from ..fitsfile import guard_parser

_ASTROPY_HEADER_SUFFIX = ".__table_column_meta__"
_MAX_GROUP_DEPTH = 16
"""How deeply HDF5 groups are searched. A judgement: it bounds the recursion, and any deeper group is ignored."""
_ZIP_LENGTHS_OFFSET = 26
"""Where a zip member's local header has the two 16-bit lengths of its name and extra field, by the zip format."""
_ZIP_HEADER_BYTES = 30
"""The fixed part of that header. The name, the extra field and the data follow it."""


@dataclass(frozen=True)
class StoredArray:
    """Where one array is stored in a file, and its layout.

    Attributes
    ----------
    key
        Its HDF5 path, or the name of its compressed NPZ member. It is empty if the bytes can be read directly.
    offset
        For NumPy's files, the byte at which the data start: within the member `key`, or else within the file.
    fortran
        Whether it is in column-major order.
    field_units
        For a structured array, the unit of each field.
    """

    key: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int = 0
    fortran: bool = False
    unit: str = ""
    field_units: dict[str, str] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, eq=False)
class ArrayGroup:
    """The arrays of one HDF5 group, or of a whole NPY or NPZ file, by name. `kind` is "HDF5" or "NumPy"."""

    path: Path
    kind: str
    name: str
    members: dict[str, StoredArray]
    meta: dict[str, Any]


def import_h5py() -> Any:
    """The optional h5py module, or an error that says how to install it."""
    try:
        import h5py
    except ImportError:
        raise missing_library("reading HDF5 needs h5py", "h5py") from None
    return h5py


@contextmanager
def open_hdf5(path: Path, format_name: str = "HDF5") -> Iterator[Any]:
    """Open an HDF5 file to read. A library's error within the block becomes an InputError that names the format."""
    with guard_parser(format_name), import_h5py().File(files.unpacked_path(path), "r") as file:
        yield file


def _read_numpy_bytes(file: Path, stored: StoredArray, start: int, count: int) -> bytes:
    if not stored.key:
        with open(file, "rb") as raw:
            raw.seek(stored.offset + start)
            return raw.read(count)
    with zipfile.ZipFile(file) as archive, archive.open(stored.key) as compressed:
        compressed.seek(stored.offset + start)
        return compressed.read(count)


def read_rows(path: Path, kind: str, stored: StoredArray, start: int = 0, max_rows: int | None = None) -> Array:
    """Up to `max_rows` entries along an array's first axis, from `start`. `path` and `kind` are those of its group."""
    file = files.unpacked_path(path)
    stop = stored.shape[0] if max_rows is None else min(start + max_rows, stored.shape[0])
    with guard_parser(kind):
        if kind == "HDF5":
            with import_h5py().File(file, "r") as hdf5:
                return np.asarray(hdf5[stored.key][start:stop])
        if stored.fortran:
            # Rows are not contiguous in column-major order, so the whole array has to be read.
            byte_count = int(np.prod(stored.shape)) * stored.dtype.itemsize
            files.check_unpacked_size(byte_count)
            values = np.frombuffer(_read_numpy_bytes(file, stored, 0, byte_count), stored.dtype)
            return values.reshape(stored.shape[::-1]).T[start:stop]
        row_dtype = np.dtype((stored.dtype, stored.shape[1:]))
        data = _read_numpy_bytes(file, stored, start * row_dtype.itemsize, (stop - start) * row_dtype.itemsize)
        return np.frombuffer(data, row_dtype, stop - start)


def _read_npy_header(file: Any, key: str, base_offset: int = 0) -> StoredArray:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    return StoredArray(key, dtype, shape, base_offset + file.tell(), fortran and len(shape) > 1)


def _zip_data_offset(raw: Any, entry: zipfile.ZipInfo) -> int:
    raw.seek(entry.header_offset + _ZIP_LENGTHS_OFFSET)
    name_and_extra_bytes = int(np.frombuffer(raw.read(4), "<u2").sum())
    return entry.header_offset + _ZIP_HEADER_BYTES + name_and_extra_bytes


def _numpy_arrays(path: Path) -> dict[str, StoredArray]:
    arrays = {}
    with guard_parser("NumPy"), open(files.unpacked_path(path), "rb") as raw:
        if files.container_format(path) == "npy":
            return {files.stem(path): _read_npy_header(raw, "")}
        with zipfile.ZipFile(raw) as archive:
            for entry in archive.infolist():
                if not entry.filename.endswith(".npy"):
                    continue
                name = entry.filename.removesuffix(".npy")
                with archive.open(entry) as file:
                    if entry.compress_type == zipfile.ZIP_STORED:
                        # An uncompressed member is read straight from the file, which allows random access.
                        arrays[name] = _read_npy_header(file, "", _zip_data_offset(raw, entry))
                    else:
                        files.check_unpacked_size(entry.file_size)
                        arrays[name] = _read_npy_header(file, entry.filename)
    if not arrays:
        raise InputError("this is a zip archive or a spreadsheet, with no NumPy arrays. Unpack it, or save it as CSV.")
    return arrays


def _numpy_group(path: Path) -> ArrayGroup:
    arrays = {name: stored for name, stored in _numpy_arrays(path).items() if not stored.dtype.hasobject}
    if not arrays:
        raise InputError("it holds pickled objects, which are not read. Save plain arrays.")
    return ArrayGroup(path, "NumPy", "", arrays, {})


def decode_attribute(value: Any) -> Any:
    """An HDF5 attribute's value, with bytes converted to text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def parse_astropy_header(lines: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """The unit of each column, and the metadata, from the lines of YAML that astropy stores with a table."""
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(list(map(decode_attribute, lines[:])))
    units = {str(column["name"]): str(column.get("unit", "")) for column in header["datatype"]}
    return units, {str(key).lower(): value for key, value in dict(header.get("meta", {})).items()}


def _resolve_link(group: Any, name: str) -> Any:
    """A group's item. A broken link is an error, since skipping it could silently lose a scan log's flags."""
    item, link = group.get(name), group.get(name, getlink=True)
    if item is None:
        target = getattr(link, "filename", link.path)
        raise InputError(f"{name!r} is a link to {target}, which is missing. Put that back, or remove the link.")
    return item


def _hdf5_groups(path: Path, group: Any, name: str, root_meta: dict[str, Any], visited: set[Any]) -> list[ArrayGroup]:
    """This group and those below it. `name` is empty for the root, and `visited` guards against cycles of links."""
    h5py = import_h5py()
    visited.add(group.id)
    items = {key: _resolve_link(group, key) for key in group}
    meta = root_meta | {key.lower(): decode_attribute(value) for key, value in group.attrs.items()}
    arrays, subgroups = {}, []
    for key, item in items.items():
        if isinstance(item, h5py.Dataset) and item.shape is not None and not key.endswith(_ASTROPY_HEADER_SUFFIX):
            field_units: dict[str, str] = {}
            if key + _ASTROPY_HEADER_SUFFIX in items:
                field_units, table_meta = parse_astropy_header(items[key + _ASTROPY_HEADER_SUFFIX])
                meta |= table_meta
            unit = str(decode_attribute(item.attrs.get("unit", item.attrs.get("units", ""))))
            arrays[key] = StoredArray(f"{name}/{key}", item.dtype, item.shape, unit=unit, field_units=field_units)
        elif isinstance(item, h5py.Group) and item.id not in visited and name.count("/") < _MAX_GROUP_DEPTH:
            subgroups += _hdf5_groups(path, item, f"{name}/{key}", root_meta if name else meta, visited)
    return [ArrayGroup(path, "HDF5", name.strip("/"), arrays, meta), *subgroups]


def open_groups(path: Path) -> list[ArrayGroup]:
    """List the arrays in an NPY, NPZ or HDF5 file without reading their data. The root group comes first."""
    path = path.absolute()
    if files.container_format(path) != "hdf5":
        return [_numpy_group(path)]
    with open_hdf5(path) as file:
        return _hdf5_groups(path, file, "", {}, set())
