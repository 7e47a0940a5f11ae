"""Tables in Apache Parquet files, as written by pyarrow, pandas or astropy.

A file holds one table, and each of its row groups is one row range. A column's unit comes from astropy's YAML header
(`table_meta_yaml`), or else from `unit` in the column's own metadata. Timestamps are read as Unix seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..fitsfile import guard_parser
from .stores import parse_astropy_header
from .table import Block, Column, Table, as_block


@dataclass(frozen=True, eq=False)
class ParquetTable:
    """A Parquet file as a `Table`."""

    path: Path
    columns: tuple[Column, ...]
    meta: dict[str, Any]
    row_group_count: int
    name: str = ""
    kind: str = "Parquet table"

    def row_ranges(self) -> Sequence[int]:
        """The number of each row group."""
        return range(self.row_group_count)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """See `Table.read`."""
        from pyarrow import parquet

        with guard_parser("Parquet"):
            names = list(dict.fromkeys([*numbers, *labels]))
            rows = parquet.ParquetFile(files.unpacked_path(self.path)).read_row_group(
                row_range, names, use_threads=False
            )
            arrays = {name: _to_numpy(rows[name].combine_chunks()) for name in names}
        return as_block(arrays, numbers, labels)


def _to_numpy(values: Any) -> np.ndarray:
    """Convert an Arrow array. Timestamps become Unix seconds, and nulls become NaN or empty text."""
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if _is_text(values.type):
        return np.asarray(values.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False), str)
    array = values.to_numpy(zero_copy_only=False)
    if array.dtype.kind == "M":
        return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return np.asarray(np.stack(array) if pa.types.is_nested(values.type) else array.astype(float))


def _is_text(arrow_type: Any) -> bool:
    return any(word in str(arrow_type) for word in ("string", "binary"))


def parquet_tables(path: Path) -> list[Table]:
    """The one table in a Parquet file."""
    from pyarrow import parquet

    with guard_parser("Parquet"):
        file = parquet.ParquetFile(files.unpacked_path(path))
        schema = file.schema_arrow
        file_meta = {key.decode(): value.decode(errors="replace") for key, value in (schema.metadata or {}).items()}
        astropy_units: dict[str, str] = {}
        astropy_meta: dict[str, Any] = {}
        if "table_meta_yaml" in file_meta:
            astropy_units, astropy_meta = parse_astropy_header(file_meta.pop("table_meta_yaml").split("\n"))
        columns = []
        for field in schema:
            unit = astropy_units.get(field.name) or (field.metadata or {}).get(b"unit", b"").decode()
            columns.append(Column(field.name, unit, _is_text(field.type)))
    meta = {key.lower(): value for key, value in file_meta.items()} | astropy_meta
    return [ParquetTable(path.absolute(), tuple(columns), meta, file.num_row_groups)]
