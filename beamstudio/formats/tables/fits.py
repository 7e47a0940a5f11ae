"""Tables in FITS files, from any program: binary tables, ASCII tables, and images with only a few rows or columns.

Units come from TUNITn. The metadata are the keywords of the primary header and of the table's own, with the HDU's
number under "hdu". astropy parses the headers, but the rows of a binary table are read directly, one row range at a
time: the pages of a memory map would count towards the process's memory, which would then grow with the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .. import files
from ..fitsfile import damaged, is_table
from .table import ROWS_AT_ONCE, ArrayTable, Block, Column, Table, as_block, has_table_shape

_MAX_RANGE_BYTES = 1 << 25
"""A memory budget of 32 MiB for one row range. It takes over from `ROWS_AT_ONCE` for rows wider than 128 bytes."""


@dataclass(frozen=True)
class _ColumnEncoding:
    """How a binary column is stored: its TSCALn, TZEROn and TNULLn, and the type letter of its TFORMn."""

    scale: float
    zero: float
    null: int | None
    type_code: str

    @classmethod
    def from_astropy(cls, column: Any) -> "_ColumnEncoding":
        null = column.null if column.null != "" else None
        return cls(float(column.bscale or 1), float(column.bzero or 0), null, column.format.lstrip("0123456789")[0])

    def decode(self, raw: Array) -> Array:
        """The physical values, raw × scale + zero, with NaN for nulls. A field of bits is true if any bit is set."""
        if self.type_code == "L":
            return raw == ord("T")
        if self.type_code == "X":
            return raw.reshape(len(raw), -1).max(axis=1) > 0
        if self.type_code in "PQ":
            raise InputError("a column has cells of varying length. Write the table with fixed ones.")
        values = raw if (self.scale, self.zero) == (1, 0) else raw * self.scale + self.zero
        return values if self.null is None else np.where(raw == self.null, np.nan, values)


@dataclass(frozen=True, eq=False)
class BinaryTable:
    """A FITS binary table as a `Table`. Its rows have the type `row_dtype`, and start at the byte `data_offset`."""

    path: Path
    name: str
    columns: tuple[Column, ...]
    meta: dict[str, Any]
    row_dtype: np.dtype[Any]
    encodings: dict[str, _ColumnEncoding]
    data_offset: int
    row_count: int
    rows_per_range: int
    kind: str = "FITS table"

    def row_ranges(self) -> Sequence[int]:
        """The first row of each range."""
        return range(0, self.row_count, self.rows_per_range)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """See `Table.read`."""
        count = min(self.rows_per_range, self.row_count - row_range)
        start_byte = self.data_offset + row_range * self.row_dtype.itemsize
        rows = np.fromfile(files.unpacked_path(self.path), self.row_dtype, count, offset=start_byte)
        if len(rows) < count:
            raise InputError("the file is truncated: it ends before its data do. Copy or write it again.")
        arrays = {name: self.encodings[name].decode(rows[name]) for name in (*numbers, *labels)}
        return as_block(arrays, numbers, labels)


def _header_keywords(header: Any) -> dict[str, Any]:
    """A header's text and numbers by lower-case keyword, skipping cards that cannot be parsed."""
    from astropy.io.fits import VerifyError

    keywords = {}
    for card in header.cards:
        try:
            if isinstance(card.value, str | int | float):
                keywords[card.keyword.lower()] = card.value
        except VerifyError:
            continue
    return keywords


def hdu_name(hdus: Any, index: int) -> str:
    """An HDU's EXTNAME, or its number if it has none."""
    return str(hdus[index].name).strip() or str(index)


def fits_table(path: Path, hdus: Any, index: int) -> Table:
    """The binary or ASCII table in HDU `index` of the open file `hdus`. It stays readable once that is closed."""
    from astropy.io import fits

    hdu, name = hdus[index], hdu_name(hdus, index)
    meta = _header_keywords(hdus[0].header) | _header_keywords(hdu.header) | {"hdu": index}
    row_dtype = hdu.columns.dtype.newbyteorder(">")
    columns = tuple(
        Column(column.name, (column.unit or "").strip(), is_text=row_dtype[column.name].base.kind == "S")
        for column in hdu.columns
    )
    if isinstance(hdu, fits.TableHDU):
        # An ASCII table stores every column as text, so astropy parses it whole to find the true types.
        arrays = {column.name: np.array(hdu.data[column.name]) for column in columns}
        columns = tuple(Column(column.name, column.unit, arrays[column.name].dtype.kind in "SU") for column in columns)
        return ArrayTable(name, "FITS table", columns, arrays, meta)
    if row_dtype.itemsize != hdu.header["NAXIS1"]:
        raise damaged("FITS", "a table's columns do not fill its rows")
    return BinaryTable(
        path.absolute(),
        name,
        columns,
        meta,
        row_dtype,
        encodings={column.name: _ColumnEncoding.from_astropy(column) for column in hdu.columns},
        data_offset=hdu.fileinfo()["datLoc"],
        row_count=hdu.header["NAXIS2"],
        rows_per_range=max(1, min(ROWS_AT_ONCE, _MAX_RANGE_BYTES // row_dtype.itemsize)),
    )


def fits_tables(path: Path, hdus: Any) -> list[Table]:
    """Every table in the open file `hdus`, including images that have only a few rows or columns."""
    tables = []
    for index, hdu in enumerate(hdus):
        if is_table(hdu) and len(hdu.columns):
            tables.append(fits_table(path, hdus, index))
        elif hdu.is_image and has_table_shape(hdu.shape if len(hdu.shape) != 1 else (1, *hdu.shape)):
            meta = _header_keywords(hdu.header) | {"hdu": index}
            # An image of bytes is text: beamstudio's exports store their study that way.
            if hdu.header["BITPIX"] != 8:
                tables.append(ArrayTable.from_matrix(hdu_name(hdus, index), "FITS image", np.array(hdu.data), meta))
    return tables
