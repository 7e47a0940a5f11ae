"""Tables in Parquet, read a group of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..fitsfile import foreign
from .stores import astropy_header
from .table import Block, Column, as_block


@dataclass(frozen=True, eq=False)
class ParquetTable:
    path: Path
    columns: tuple[Column, ...]
    meta: dict[str, Any]
    groups: int
    name: str = ""
    kind: str = "Parquet table"

    def row_ranges(self) -> Sequence[int]:
        return range(self.groups)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        from pyarrow import parquet

        with foreign("Parquet"):
            names = list(dict.fromkeys([*numbers, *labels]))
            rows = parquet.ParquetFile(files.plain(self.path)).read_row_group(row_range, names, use_threads=False)
            arrays = {name: _as_array(rows[name].combine_chunks()) for name in names}
        return as_block(arrays, numbers, labels)


def _as_array(values: Any) -> np.ndarray:
    """Times become Unix seconds, and blanks NaN."""
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if _is_text(values.type):
        return np.asarray(values.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False), str)
    array = values.to_numpy(zero_copy_only=False)
    if array.dtype.kind == "M":
        return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return np.asarray(np.stack(array) if pa.types.is_nested(values.type) else array.astype(float))


def _is_text(kind: Any) -> bool:
    return any(word in str(kind) for word in ("string", "binary"))


def parquet_table(path: Path) -> ParquetTable:
    """Units come from astropy's header, or from each column's own `unit`."""
    from pyarrow import parquet

    with foreign("Parquet"):
        file = parquet.ParquetFile(files.plain(path))
        stored = {
            key.decode(): value.decode(errors="replace") for key, value in (file.schema_arrow.metadata or {}).items()
        }
        units, meta = (
            astropy_header(stored.pop("table_meta_yaml").split("\n")) if "table_meta_yaml" in stored else ({}, {})
        )
        columns = tuple(
            Column(
                field.name,
                units.get(field.name) or (field.metadata or {}).get(b"unit", b"").decode(),
                _is_text(field.type),
            )
            for field in file.schema_arrow
        )
    return ParquetTable(
        path.absolute(), columns, {key.lower(): value for key, value in stored.items()} | meta, file.num_row_groups
    )
