"""FITS tables. Binary ones are read in spans of rows, with no memory map to swell the process."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .. import files
from ..fitsfile import is_table
from .table import ROWS_AT_ONCE, ArrayTable, Block, Column, Table, as_block, is_narrow

_MOST_BYTES = 1 << 25


@dataclass(frozen=True)
class _Coding:
    scale: float
    zero: float
    null: int | None
    letter: str

    def decoded(self, raw: Array) -> Array:
        if self.letter == "L":
            return raw == ord("T")
        if self.letter == "X":
            return raw.reshape(len(raw), -1).max(axis=1) > 0
        if self.letter in "PQ":
            raise InputError("a column has cells of varying length. Write the table with fixed ones.")
        values = raw if (self.scale, self.zero) == (1, 0) else raw * self.scale + self.zero
        return values if self.null is None else np.where(raw == self.null, np.nan, values)


@dataclass(frozen=True, eq=False)
class BinaryTable:
    path: Path
    name: str
    columns: tuple[Column, ...]
    meta: dict[str, Any]
    record: np.dtype[Any]
    codings: dict[str, _Coding]
    offset: int
    rows: int
    step: int
    kind: str = "FITS table"

    def row_ranges(self) -> Sequence[int]:
        return range(0, self.rows, self.step)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        count = min(self.step, self.rows - row_range)
        start = self.offset + row_range * self.record.itemsize
        rows = np.fromfile(files.plain(self.path), self.record, count, offset=start)
        if len(rows) < count:
            raise InputError("the file is truncated: it ends before its data do. Copy or write it again.")
        arrays = {name: self.codings[name].decoded(rows[name]) for name in (*numbers, *labels)}
        return as_block(arrays, numbers, labels)


def _keywords(header: Any) -> dict[str, Any]:
    from astropy.io.fits import VerifyError

    columns = {}
    for card in header.cards:
        try:
            if isinstance(card.value, str | int | float):
                columns[card.keyword.lower()] = card.value
        except VerifyError:
            continue
    return columns


def hdu_name(hdus: Any, index: int) -> str:
    return str(hdus[index].name).strip() or str(index)


def fits_table(path: Path, hdus: Any, index: int) -> Table:
    from astropy.io import fits

    hdu, name = hdus[index], hdu_name(hdus, index)
    meta = _keywords(hdus[0].header) | _keywords(hdu.header) | {"hdu": index}
    record = hdu.columns.dtype.newbyteorder(">")
    columns = tuple(Column(c.name, (c.unit or "").strip(), record[c.name].base.kind == "S") for c in hdu.columns)
    if isinstance(hdu, fits.TableHDU):
        arrays = {c.name: np.array(hdu.data[c.name]) for c in columns}
        columns = tuple(Column(c.name, c.unit, arrays[c.name].dtype.kind in "SU") for c in columns)
        return ArrayTable(name, "FITS table", columns, arrays, meta)
    if record.itemsize != hdu.header["NAXIS1"]:
        raise ValueError("a table's columns do not fill its rows")
    codings = {
        c.name: _Coding(
            float(c.bscale or 1),
            float(c.bzero or 0),
            c.null if c.null != "" else None,
            c.format.lstrip("0123456789")[0],
        )
        for c in hdu.columns
    }
    offset, step = hdu.fileinfo()["datLoc"], max(1, min(ROWS_AT_ONCE, _MOST_BYTES // record.itemsize))
    return BinaryTable(path.absolute(), name, columns, meta, record, codings, offset, hdu.header["NAXIS2"], step)


def fits_tables(path: Path, hdus: Any) -> list[Table]:
    """An image of only a few rows or columns is a table too."""
    tables = []
    for at, hdu in enumerate(hdus):
        if is_table(hdu) and len(hdu.columns):
            tables.append(fits_table(path, hdus, at))
        elif hdu.is_image and is_narrow(hdu.shape if len(hdu.shape) != 1 else (1, *hdu.shape)):
            meta = _keywords(hdu.header) | {"hdu": at}
            # Our own exports keep their study as an image of bytes.
            if hdu.header["BITPIX"] != 8:
                tables.append(ArrayTable.from_matrix(hdu_name(hdus, at), "FITS image", np.array(hdu.data), meta))
    return tables
