"""Tables in text files: CSV and whitespace-separated text from any program, astropy's ECSV, and IPAC tables.

ECSV and IPAC headers state their columns, units and metadata. For other text, layout.py detects the columns and their
units, and lines above the data that read `key = value` or `key: value` become the metadata.

A row range is a range of bytes, and holds the lines that start within it, so ranges can be read independently. Each is
given to Arrow's CSV parser first. If that meets anything unusual, the range is parsed again in Python, which accepts
more and can name the line of an error.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .. import files
from ..fitsfile import damaged, guard_parser
from .layout import (
    DATE_THEN_TIME,
    SPREADSHEET_ERROR,
    WHITESPACE,
    TextLayout,
    detect_layout,
    is_comment,
    parse_number,
    split_fields,
)
from .skipped_lines import SkippedLines, find_name_marks, is_marked_name, skipped_lines
from .table import ArrayTable, Block, Column, Labels, Table

_RANGE_BYTES = 1 << 23
"""A memory budget: 8 MiB of text in one row range."""
_MAX_LINE_BYTES = 1 << 20
"""A memory budget of 1 MiB for a line, so that a file with no line ends is not read whole."""
_LAYOUT_ROWS = 300
"""Rows from which the layout is detected. A judgement: enough to outnumber a preamble, and quick to split in Python."""
_MAX_PREAMBLE_LINES = 100_000
"""A time budget: the search for those rows gives up after this many lines of comments."""
COMMENT_SEARCH_BYTES = 1 << 26
"""A time budget: commented rows are sought, to be named in the file's reading, in the first 64 MiB of data."""
_MARKED_LINE = re.compile(rb'(?m)^[ \t"]*(?:[#%!]|//).*')
_UTF8_BOM = b"\xef\xbb\xbf"
_DOS_END_OF_FILE = "\x1a"


@dataclass(frozen=True, eq=False)
class TextTable:
    """A text file as a `Table`. Its data run from the byte `data_offset` to the end of the file, at `file_size`."""

    path: Path
    kind: str
    layout: TextLayout
    data_offset: int
    file_size: int
    meta: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.layout.columns

    def row_ranges(self) -> Sequence[int]:
        """The first byte of each range."""
        return range(self.data_offset, self.file_size, _RANGE_BYTES)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """Parse the lines that start within one range of bytes. See `Table.read`."""
        with open(files.unpacked_path(self.path), "rb") as file:
            if row_range > self.data_offset:
                # Skip the rest of the line that started in the previous range.
                file.seek(row_range - 1)
                _read_line(file)
            else:
                file.seek(row_range)
            start_byte = file.tell()
            data = file.read(max(row_range + _RANGE_BYTES - start_byte, 0))
            if data and not data.endswith(b"\n"):
                data += _read_line(file)
        return self._parse_with_arrow(data, numbers, labels) or self._parse_by_line(data, start_byte, numbers, labels)

    def _marked_lines(self) -> Iterator[tuple[int, str]]:
        """The lines among the data that start with a comment mark, each with its number in the file."""
        with open(files.unpacked_path(self.path), "rb") as file:
            file.seek(self.data_offset)
            number = self.layout.data_start + 1
            while file.tell() < self.data_offset + COMMENT_SEARCH_BYTES and (data := file.read(_RANGE_BYTES)):
                data, position = data + _read_line(file), 0
                for match in _MARKED_LINE.finditer(data) if _may_have_comments(data) else ():
                    number += data.count(b"\n", position, match.start())
                    position = match.start()
                    if is_comment(line := files.decode(match[0]).strip()):
                        yield number, line
                number += data.count(b"\n", position)

    def unusual_lines(self) -> tuple[SkippedLines, list[tuple[int, str]]]:
        """The lines that are skipped, and the numbered rows that are read though they start with a comment mark."""
        with open(files.unpacked_path(self.path), "rb") as file:
            preamble = files.decode(file.read(self.data_offset)).split("\n")[: self.layout.data_start]
        kept, comments = [], []
        for number, line in self._marked_lines():
            if is_marked_name(line, self.layout):
                kept.append((number, line))
            else:
                comments.append((number, line))
        return skipped_lines(self.layout, [line.rstrip("\r") for line in preamble], comments), kept

    def _parse_with_arrow(self, data: bytes, numbers: Sequence[str], labels: Sequence[str]) -> Block | None:
        """The fast path. It returns None wherever its answer might differ from that of `_parse_by_line`."""
        import pyarrow as pa
        from pyarrow import csv

        data = _prepare_for_arrow(data, self.layout)
        if _may_have_comments(data) or set(numbers) & set(labels):
            return None
        names = [column.name for column in self.columns]
        types = dict.fromkeys(numbers, pa.float64()) | dict.fromkeys(labels, pa.string())
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _RANGE_BYTES),
                csv.ParseOptions(delimiter=self.layout.delimiter),
                csv.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=self.layout.decimal),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowInvalid:
            return None
        # A quote that is never closed would swallow the rows after it.
        if b'"' in data and table.num_rows != data.strip().count(b"\n") + 1:
            return None
        text = {}
        for name in labels:
            encoded = table[name].combine_chunks().dictionary_encode()
            text[name] = Labels.from_codes(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())
        # A blank may belong to an empty row, and a column's own name to a repeated header. Neither row is data.
        has_blank_number = any(table[name].null_count for name in numbers)
        has_blank_or_header_label = any("" in text[name].names or name in text[name].names for name in text)
        if has_blank_number or has_blank_or_header_label:
            return None
        return {name: table[name].to_numpy() for name in numbers}, text

    def _parse_by_line(self, data: bytes, start_byte: int, numbers: Sequence[str], labels: Sequence[str]) -> Block:
        """The careful path. It skips comments, empty rows and repeated headers, and names any line that is wrong."""
        names = [column.name for column in self.columns]
        numeric_indices = [names.index(name) for name in numbers]
        values, rows = [], []
        for line_index, line in enumerate(files.decode(data).rstrip(_DOS_END_OF_FILE).split("\n")):
            fields = split_fields(line, self.layout.delimiter)
            if (is_comment(line) and not is_marked_name(line, self.layout)) or not any(fields) or fields == names:
                continue
            if len(fields) < len(names) or any(fields[len(names) :]):
                raise InputError(
                    f"line {self._line_number(start_byte) + line_index} has {len(fields)} fields, and the table has "
                    f"{len(names)} columns: {line.strip()[:60]!r}. Complete that line, or remove it."
                )
            for index in numeric_indices:
                try:
                    values.append(parse_number(fields[index], self.layout.decimal))
                except ValueError:
                    raise InputError(
                        f"line {self._line_number(start_byte) + line_index}, column {names[index]!r}: "
                        f"{fields[index][:40]!r} is not a number. Correct it, or leave the field empty."
                    ) from None
            rows.append(fields)
        matrix = np.array(values).reshape(len(rows), len(numbers))
        text = {name: Labels.from_values(np.array([row[names.index(name)] for row in rows], str)) for name in labels}
        return dict(zip(numbers, matrix.T, strict=True)), text

    def _line_number(self, byte: int) -> int:
        """The number, from 1, of the line that starts at this byte."""
        with open(files.unpacked_path(self.path), "rb") as file:
            chunks = (file.read(min(_RANGE_BYTES, byte - start)) for start in range(0, byte, _RANGE_BYTES))
            return 1 + sum(chunk.count(b"\n") for chunk in chunks)


def _may_have_comments(data: bytes) -> bool:
    return b"#" in data or b"%" in data or b"!" in data or b"//" in data


def _prepare_for_arrow(data: bytes, layout: TextLayout) -> bytes:
    """Remove lines of # comments and collapse runs of whitespace, since Arrow's parser handles neither."""
    if b"#" in data:
        data_with_mark = rf"{SPREADSHEET_ERROR}|#\d" if "#" in layout.name_marks else SPREADSHEET_ERROR
        data = re.sub(rf"(?mi)^[ \t]*(?!{data_with_mark})#.*\n?".encode(), b"", data)
    if layout.delimiter == WHITESPACE:
        if b":" in data:
            data = re.sub(DATE_THEN_TIME.encode(), rb"\1T\2", data)
        if any(padding in data for padding in (b"  ", b"\t", b"\n ", b" \n", b" \r")) or data[:1] == b" ":
            data = b"\n".join([b" ".join(line.split()) for line in data.split(b"\n")])
    return data


def _read_line(file: Any) -> bytes:
    line: bytes = file.readline(_MAX_LINE_BYTES)
    if len(line) == _MAX_LINE_BYTES:
        raise InputError("it has a line of over a million characters, so it is not a table. Check the file.")
    return line


def _read_first_lines(path: Path) -> list[bytes]:
    """The preamble, and enough rows after it to show the layout."""
    lines: list[bytes] = []
    row_count = 0
    with open(files.unpacked_path(path), "rb") as file:
        while row_count < _LAYOUT_ROWS and len(lines) < _MAX_PREAMBLE_LINES and (line := _read_line(file)):
            lines.append(line)
            if line.strip() and not line.lstrip().startswith(b"#"):
                row_count += 1
    return lines


def _parse_ecsv_header(lines: list[str]) -> tuple[TextLayout, dict[str, Any]]:
    """The layout and the metadata, from the commented YAML and the row of names that start an ECSV file."""
    from astropy.table.meta import get_header_from_yaml

    names_line = next((i for i, line in enumerate(lines) if line.strip() and not line.startswith("#")), len(lines))
    with guard_parser("ECSV"):
        header = get_header_from_yaml([line[2:] for line in lines[1:names_line] if line.strip() and line[:2] != "##"])
        columns = tuple(
            Column(str(entry["name"]), str(entry.get("unit", "")), is_text=entry["datatype"] == "string")
            for entry in header["datatype"]
        )
        meta = {str(key).lower(): value for key, value in dict(header.get("meta", {})).items()}
        delimiter, names = header.get("delimiter", WHITESPACE), [column.name for column in columns]
        if delimiter not in (WHITESPACE, ",") or split_fields(lines[names_line], delimiter) != names:
            raise damaged("ECSV", "its row of names does not match its header")
    return TextLayout(delimiter, ".", columns, names_line + 1, names_line), meta


def _preamble_metadata(preamble: list[str]) -> dict[str, Any]:
    """The `key = value` and `key: value` lines above the data. Of a repeated key, the first is kept.

    "commented header" is added. It is true if the column names, if any, came from a comment. They are then uncertain,
    since any comment with as many words as there are columns looks like a header.
    """
    matches = (re.match(r"\W*([\w ]+?)\s*[:=]\s*(.+)", line) for line in reversed(preamble))
    meta: dict[str, Any] = {match[1].lower(): match[2].strip() for match in matches if match}
    meta["commented header"] = all(is_comment(line) or not line.strip() for line in preamble)
    return meta


def _is_ipac(lines: list[str]) -> bool:
    return lines[0].startswith(("\\", "|")) and any(line.startswith("|") and "double" in line for line in lines)


def _read_ipac(path: Path) -> Table:
    from astropy.table import Table as AstropyTable

    with guard_parser("IPAC"):
        table = AstropyTable.read(files.read_text(path).splitlines(), format="ascii.ipac")
        return ArrayTable.from_astropy("", "IPAC table", table)


def _with_marked_names(layout: TextLayout, lines: list[str]) -> TextLayout:
    """The layout with its `name_marks`. With no header, the data start at any first rows whose names have one."""
    layout = replace(layout, name_marks=find_name_marks(lines, layout))
    while layout.header_line is None and layout.data_start:
        line = lines[layout.data_start - 1]
        if not (is_comment(line) and is_marked_name(line, layout)):
            break
        layout = replace(layout, data_start=layout.data_start - 1)
    return layout


def _detect_layout(lines: list[str]) -> TextLayout:
    """The layout of plain text, even if every row under its header starts with a name such as "#1"."""
    try:
        layout = detect_layout(lines)
    except InputError:
        unmarked = [re.sub(r"^\s*#(?=\d+[,;|\s])", "N", line) for line in lines]
        if unmarked == lines or (layout := detect_layout(unmarked)).header_line is None:
            raise
    return _with_marked_names(layout, lines)


def text_tables(path: Path) -> list[Table]:
    """The one table in a text file."""
    raw_lines = _read_first_lines(path)
    lines = [files.decode(line).rstrip("\r\n") for line in raw_lines]
    if _is_ipac(lines):
        return [_read_ipac(path)]
    if lines[0].startswith("# %ECSV"):
        kind = "ECSV table"
        layout, meta = _parse_ecsv_header(lines)
        layout = _with_marked_names(layout, lines)
    else:
        layout = _detect_layout(lines)
        kind = "text table" if layout.delimiter == WHITESPACE else "CSV table"
        meta = _preamble_metadata(lines[: layout.data_start])
    data_offset = sum(map(len, raw_lines[: layout.data_start]))
    if data_offset == 0 and raw_lines[0].startswith(_UTF8_BOM):
        data_offset = len(_UTF8_BOM)
    return [TextTable(path.absolute(), kind, layout, data_offset, files.unpacked_path(path).stat().st_size, meta)]
