"""The tables in a file of any kind."""

from pathlib import Path

from .. import files
from ..fitsfile import open_fits
from .arrays import array_tables
from .fits import fits_tables
from .parquet import parquet_table
from .table import Table
from .text import open_text_table


def open_tables(path: Path) -> list[Table]:
    kind = files.container(path)
    if kind == "fits":
        with open_fits(path) as hdus:
            return fits_tables(path, hdus)
    if kind == "text":
        return [open_text_table(path)]
    return [parquet_table(path)] if kind == "parquet" else array_tables(path)
