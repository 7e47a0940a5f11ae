"""Everything that a file holds, listed from its container alone, whichever reader is used on it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from . import files
from .fitsfile import is_table, open_fits
from .tables.fits import hdu_name
from .tables.stores import open_groups
from .tables.text import TextTable, text_tables


class Item(NamedTuple):
    """One thing in a file that holds data.

    Attributes
    ----------
    part
        Its HDU's name (followed by its number, if the name repeats), or its array's path. It is empty in a file that
        holds only one table.
    column
        Its column's name; or empty for a whole image or array.
    hdu
        Its HDU's number, in a FITS file.
    is_text, size
        Whether it holds text; and how many values, if that is known.
    """

    part: str
    column: str = ""
    hdu: int | None = None
    is_text: bool = False
    size: int | None = None

    def __str__(self) -> str:
        container = f"HDU {self.part}" if self.hdu is not None else f"array {self.part}"
        if not self.column:
            return container
        return f"column {self.column!r} of {container}" if self.part else f"column {self.column!r}"


def _fits_items(path: Path) -> Iterator[Item]:
    with open_fits(path, maps=False) as hdus:
        names = [hdu_name(hdus, index) for index in range(len(hdus))]
        for index, (hdu, name) in enumerate(zip(hdus, names, strict=True)):
            part = name if names.count(name) == 1 else f"{name} ({index})"
            if is_table(hdu):
                for column in hdu.columns:
                    is_text = "A" in str(column.format)
                    yield Item(part, column.name, index, is_text)
            elif shape := getattr(hdu, "shape", ()):
                yield Item(part, "", index, size=int(np.prod(shape)))


def _array_items(path: Path) -> Iterator[Item]:
    for group in open_groups(path):
        for name, stored in group.members.items():
            part, size = f"{group.name}/{name}".strip("/"), int(np.prod(stored.shape))
            for field in stored.dtype.names or [""]:
                dtype = stored.dtype[field] if field else stored.dtype
                yield Item(part, field, None, dtype.kind in "SUO", size)


def _table_items(path: Path, container: str) -> Iterator[Item]:
    from .tables.parquet import parquet_tables

    try:
        (table,) = text_tables(path) if container == "text" else parquet_tables(path)
    except InputError:
        # Text that is no table, such as a GRASP grid, is a single whole.
        return
    for column in table.columns:
        yield Item("", column.name, None, column.is_text)


def text_table(path: Path) -> TextTable | None:
    """The file as a table of plain text, whose skipped lines can be listed; or None if it is not one."""
    if files.container_format(path) == "text":
        with suppress(InputError):
            (table,) = text_tables(path)
            return table if isinstance(table, TextTable) else None
    return None


def inventory(path: Path) -> list[Item]:
    """Each image and table column of a FITS file; each array and field of NumPy's or HDF5; or a table's columns."""
    container = files.container_format(path)
    if container == "fits":
        return list(_fits_items(path))
    return list(_table_items(path, container) if container in ("text", "parquet") else _array_items(path))
