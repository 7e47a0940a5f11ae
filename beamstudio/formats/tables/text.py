"""CSV, ECSV and whitespace tables, read in spans of bytes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .. import files
from ..fitsfile import foreign
from .layout import DATE_THEN_TIME, SPREADSHEET_ERROR, WHITESPACE, TextLayout, is_comment, sniff, split, to_number
from .table import ArrayTable, Block, Column, Labels, Table

_SPAN = 1 << 23
_LONGEST_LINE = 1 << 20
_ROWS_SNIFFED, _MOST_PREAMBLE = 300, 100_000


@dataclass(frozen=True, eq=False)
class TextTable:
    path: Path
    kind: str
    layout: TextLayout
    offset: int
    size: int
    meta: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.layout.columns

    def row_ranges(self) -> Sequence[int]:
        return range(self.offset, self.size, _SPAN)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """The lines that start within the span."""
        with open(files.plain(self.path), "rb") as file:
            if row_range > self.offset:
                file.seek(row_range - 1)
                _line(file)
            else:
                file.seek(row_range)
            start = file.tell()
            data = file.read(max(row_range + _SPAN - start, 0))
            if data and not data.endswith(b"\n"):
                data += _line(file)
        return self._quickly(data, numbers, labels) or self._line_by_line(data, start, numbers, labels)

    def _quickly(self, data: bytes, numbers: Sequence[str], labels: Sequence[str]) -> Block | None:
        """Arrow's parser, or None for anything out of the ordinary."""
        import pyarrow as pa
        from pyarrow import csv

        if b"#" in data:
            data = re.sub(rf"(?mi)^[ \t]*(?!{SPREADSHEET_ERROR})#.*\n?".encode(), b"", data)
        if self.layout.delimiter == WHITESPACE:
            if b":" in data:
                data = re.sub(DATE_THEN_TIME.encode(), rb"\1T\2", data)
            if any(mark in data for mark in (b"  ", b"\t", b"\n ", b" \n", b" \r")) or data[:1] == b" ":
                data = b"\n".join([b" ".join(line.split()) for line in data.split(b"\n")])
        if set(numbers) & set(labels) or b"#" in data or b"%" in data or b"!" in data:
            return None
        types = dict.fromkeys(numbers, pa.float64()) | dict.fromkeys(labels, pa.string())
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=[c.name for c in self.columns], use_threads=False, block_size=2 * _SPAN),
                csv.ParseOptions(delimiter=self.layout.delimiter),
                csv.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=self.layout.decimal),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowInvalid:
            return None
        # A quote that is left open would swallow the rows after it.
        if b'"' in data and table.num_rows != data.strip().count(b"\n") + 1:
            return None
        coded = {name: table[name].combine_chunks().dictionary_encode() for name in labels}
        text = {name: Labels.cleaned(c.indices.to_numpy(), c.dictionary.to_pylist()) for name, c in coded.items()}
        # Rows with nothing in them, and repeated headers, are for the careful reader to tell apart.
        if any(table[name].null_count for name in numbers) or any({"", n} & set(t.names) for n, t in text.items()):
            return None
        return {name: table[name].to_numpy() for name in numbers}, text

    def _line_by_line(self, data: bytes, start: int, numbers: Sequence[str], labels: Sequence[str]) -> Block:
        names = [column.name for column in self.columns]
        wanted = [names.index(name) for name in numbers]
        values, rows = [], []
        for at, line in enumerate(files.decode(data).rstrip("\x1a").split("\n")):
            fields = split(line, self.layout.delimiter)
            if is_comment(line) or not any(fields) or fields == names:
                continue
            if len(fields) < len(names) or any(fields[len(names) :]):
                raise InputError(
                    f"line {self._line_number(start) + at} has {len(fields)} fields, and the table has "
                    f"{len(names)} columns: {line.strip()[:60]!r}. Complete that line, or remove it."
                )
            for column in wanted:
                try:
                    values.append(to_number(fields[column], self.layout.decimal))
                except ValueError:
                    raise InputError(
                        f"line {self._line_number(start) + at}, column {names[column]!r}: "
                        f"{fields[column][:40]!r} is not a number. Correct it, or leave the field empty."
                    ) from None
            rows.append(fields)
        matrix = np.array(values).reshape(len(rows), len(numbers))
        text = {name: Labels.of(np.array([row[names.index(name)] for row in rows], str)) for name in labels}
        return dict(zip(numbers, matrix.T, strict=True)), text

    def _line_number(self, offset: int) -> int:
        with open(files.plain(self.path), "rb") as file:
            return 1 + sum(file.read(min(_SPAN, offset - at)).count(b"\n") for at in range(0, offset, _SPAN))


def _line(file: Any) -> bytes:
    line: bytes = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError("it has a line of over a million characters, so it is not a table. Check the file.")
    return line


def first_lines(path: Path) -> list[bytes]:
    """The preamble, and enough rows after it to show the layout."""
    lines, rows = list[bytes](), 0
    with open(files.plain(path), "rb") as file:
        while rows < _ROWS_SNIFFED and len(lines) < _MOST_PREAMBLE and (line := _line(file)):
            lines.append(line)
            rows += bool(line.strip()) and not line.lstrip().startswith(b"#")
    return lines


def _ecsv_layout(lines: list[str]) -> tuple[TextLayout, dict[str, Any]]:
    from astropy.table.meta import get_header_from_yaml

    header = next((at for at, line in enumerate(lines) if line.strip() and not line.startswith("#")), len(lines))
    with foreign("ECSV"):
        yaml = get_header_from_yaml([line[2:] for line in lines[1:header] if line.strip() and line[:2] != "##"])
        columns = tuple(
            Column(str(c["name"]), str(c.get("unit", "")), c["datatype"] == "string") for c in yaml["datatype"]
        )
        meta = {str(key).lower(): value for key, value in dict(yaml.get("meta", {})).items()}
        delimiter = yaml.get("delimiter", WHITESPACE)
        if delimiter not in (WHITESPACE, ",") or split(lines[header], delimiter) != [c.name for c in columns]:
            raise ValueError("its row of names does not match its header")
    return TextLayout(delimiter, ".", columns, header + 1), meta


def open_text_table(path: Path) -> Table:
    raw = first_lines(path)
    lines = [files.decode(line).rstrip("\r\n") for line in raw]
    if lines[0].startswith(("\\", "|")) and any(line.startswith("|") and "double" in line for line in lines):
        from astropy.table import Table as AstropyTable

        with foreign("IPAC"):
            table = AstropyTable.read(files.read_text(path).splitlines(), format="ascii.ipac")
            return ArrayTable.from_astropy("", "IPAC table", table)
    if lines[0].startswith("# %ECSV"):
        kind, (layout, meta) = "ECSV table", _ecsv_layout(lines)
    else:
        layout = sniff(lines)
        kind = "text table" if layout.delimiter == WHITESPACE else "CSV table"
        pairs = (re.match(r"\W*([\w ]+?)\s*[:=]\s*(.+)", line) for line in reversed(lines[: layout.start]))
        meta = {pair[1].lower(): pair[2].strip() for pair in pairs if pair}
        # A comment with as many words as there are columns may be no header at all.
        meta["commented header"] = all(is_comment(line) or not line.strip() for line in lines[: layout.start])
    offset = sum(map(len, raw[: layout.start])) or (3 if raw[0].startswith(b"\xef\xbb\xbf") else 0)
    return TextTable(path.absolute(), kind, layout, offset, files.plain(path).stat().st_size, meta)
