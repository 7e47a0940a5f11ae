"""The registry of table containers: which reader opens which kind of file."""

from collections.abc import Callable
from pathlib import Path

from .. import files
from ..fitsfile import open_fits
from .arrays import array_tables
from .fits import fits_tables
from .parquet import parquet_tables
from .table import Table
from .text import text_tables


def _fits_file_tables(path: Path) -> list[Table]:
    with open_fits(path) as hdus:
        return fits_tables(path, hdus)


_READERS: dict[str, Callable[[Path], list[Table]]] = {
    "fits": _fits_file_tables,
    "text": text_tables,
    "parquet": parquet_tables,
    "npy": array_tables,
    "npz": array_tables,
    "hdf5": array_tables,
}
"""One reader for each name that `files.container_format` can return."""


def open_tables(path: Path) -> list[Table]:
    """Every table in a file, which is recognised by its content. A file of maps alone gives an empty list."""
    return _READERS[files.container_format(path)](path)
