"""NPZ, NPY and HDF5 files: named arrays of one length, or an array of records."""

import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .. import files
from ..fitsfile import foreign
from .table import ROWS_AT_ONCE, Block, Column, Table, as_block


@dataclass(frozen=True)
class _Member:
    """Where an array lies: its key in the file, its dtype and its shape."""

    key: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    unit: str = ""
    offset: int = 0


@dataclass(frozen=True, eq=False)
class ArrayFileTable:
    path: Path
    name: str
    kind: str
    members: dict[str, _Member]
    meta: dict[str, Any]

    @property
    def columns(self) -> tuple[Column, ...]:
        kinds = {name: (m.dtype[name] if m.dtype.names else m.dtype).kind for name, m in self.members.items()}
        return tuple(Column(name, m.unit, kinds[name] in "SUO") for name, m in self.members.items())

    @property
    def rows(self) -> int:
        return next(iter(self.members.values())).shape[0]

    def spans(self) -> Sequence[int]:
        return range(0, self.rows, ROWS_AT_ONCE)

    def read(self, span: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        wanted = {name: self.members[name] for name in (*numbers, *labels)}
        with foreign(self.kind):
            rows = {member: self._rows(member, span) for member in set(wanted.values())}
        arrays = {name: rows[m][name] if m.dtype.names else rows[m] for name, m in wanted.items()}
        return as_block(arrays, numbers, labels)

    def _rows(self, member: _Member, first: int) -> Array:
        file = files.plain(self.path)
        if self.kind == "HDF5":
            with _h5py().File(file, "r") as opened:
                return np.asarray(opened[member.key][first : first + ROWS_AT_ONCE])
        row = np.dtype((member.dtype, member.shape[1:]))
        count, start = min(ROWS_AT_ONCE, member.shape[0] - first), member.offset + first * row.itemsize
        if not member.key:
            with open(file, "rb") as raw:
                raw.seek(start)
                return np.frombuffer(raw.read(count * row.itemsize), row, count)
        with zipfile.ZipFile(file) as archive, archive.open(member.key) as packed:
            packed.seek(start)
            return np.frombuffer(packed.read(count * row.itemsize), row, count)


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError("reading HDF5 needs h5py. Install it with: pip install 'beamstudio[hdf5]'") from None
    return h5py


def _tables(
    path: Path, kind: str, group: str, members: dict[str, _Member], meta: dict[str, Any]
) -> list[ArrayFileTable]:
    """One table for each array of records, and one of the plain arrays of the commonest length."""
    tables = [
        ArrayFileTable(path, f"{group}/{name}".strip("/"), kind, dict.fromkeys(m.dtype.names, m), meta)
        for name, m in members.items()
        if m.dtype.names and m.shape
    ]
    plain = {name: m for name, m in members.items() if not m.dtype.names and m.shape}
    if plain:
        lengths = Counter(m.shape[0] for m in plain.values())
        length = max(lengths, key=lambda n: (n > 1, lengths[n], n))
        same = {name: m for name, m in plain.items() if m.shape[0] == length}
        tables.append(ArrayFileTable(path, group.strip("/"), kind, same, meta))
    return tables


def _npy_member(file: Any, key: str, base: int = 0) -> _Member:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject or (fortran and len(shape) > 1):
        raise InputError("it holds pickled or Fortran-ordered arrays, which are not read. Save plain arrays.")
    return _Member(key, dtype, shape, offset=base + file.tell())


def numpy_tables(path: Path) -> list[Table]:
    path, members = path.absolute(), {}
    with foreign("NumPy"), open(files.plain(path), "rb") as raw:
        if files.container(path) == "npy":
            return [*_tables(path, "NumPy", "", {files.stem(path): _npy_member(raw, "")}, {})]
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
    return [*_tables(path, "NumPy", "", members, {})]


def _attribute(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _joined(tables: list[ArrayFileTable]) -> list[Table]:
    """Groups of one length whose names differ are one table. Where names repeat, each group takes in the rest."""
    joined: list[Table] = []
    for length in dict.fromkeys(table.rows for table in tables):
        same = [table for table in tables if table.rows == length]
        counts = Counter(name for table in same for name in table.members)
        rivals = [table for table in same if any(counts[name] > 1 for name in table.members)]
        shared = {name: member for table in same if table not in rivals for name, member in table.members.items()}
        hosts = rivals or [max(same, key=lambda table: len(table.members))]
        joined += [replace(table, members=table.members | shared) for table in hosts]
    return joined


def hdf5_tables(path: Path) -> list[Table]:
    h5py, tables = _h5py(), []
    with foreign("HDF5"), h5py.File(files.plain(path), "r") as file:
        groups = [file]
        file.visititems(lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None)
        for group in groups:
            own = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
            members = {
                name: _Member(d.name, d.dtype, d.shape, str(_attribute(d.attrs.get("unit", d.attrs.get("units", "")))))
                for name, d in own.items()
                if isinstance(d, h5py.Dataset)
            }
            meta = {key.lower(): _attribute(value) for key, value in (*file.attrs.items(), *group.attrs.items())}
            tables += _tables(path.absolute(), "HDF5", group.name, members, meta)
    return _joined(tables)
