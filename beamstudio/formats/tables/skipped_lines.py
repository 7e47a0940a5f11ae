"""Lines of a text table that look like data, but start with a comment mark or lie above the header.

A row such as `#2,1,1,20` is data if its first column holds names and "#2" can only be one. Any other such line is
skipped. `skipped_lines` finds those, so that the file's `Reading` can name them.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .layout import WHITESPACE, TextLayout, count_numbers, is_comment, parse_number, split_fields

_MARK = re.compile(r"[ \t]*(#|%|!|//)[ \t]*")
_MARKED_NAMES = {"#": re.compile(r"#\d+"), "%": re.compile(r"%[^\W_].*"), "!": re.compile(r"![^\W_].*")}
"""For each comment mark, the names that may start with it. "#2" is a numbered name, but "#B" is B commented out."""


class SkippedLines(NamedTuple):
    """Lines of a text table that are not read, each as its number (from 1) and its text.

    Attributes
    ----------
    commented_rows
        Full rows that start with one comment mark. A doubled mark says that a row is meant to be left out.
    rows_above
        Rows of numbers above the header, or above the first row that is read.
    titles
        Other lines above the data that are neither comments nor part of the header.
    """

    commented_rows: list[tuple[int, str]]
    rows_above: list[tuple[int, str]]
    titles: list[tuple[int, str]]


def _is_full_row(fields: list[str], layout: TextLayout) -> bool:
    """Whether there is a field for each column, no text in a numeric column, and a number in half or more of those."""
    width = len(layout.columns)
    if len(fields) < width or any(fields[width:]):
        return False
    numeric_fields = [field for field, column in zip(fields, layout.columns, strict=False) if not column.is_text]
    try:
        for field in numeric_fields:
            parse_number(field, layout.decimal)
    except ValueError:
        return False
    return 0 < len(numeric_fields) <= 2 * count_numbers(numeric_fields)


def is_marked_name(line: str, layout: TextLayout) -> bool:
    """Whether a line that starts with a comment mark is a full row, and the mark is part of the name that starts it."""
    if not layout.columns[0].is_text:
        return False
    fields = split_fields(line.lstrip(), layout.delimiter)
    is_name = line.lstrip().startswith('"') or any(_MARKED_NAMES[m].fullmatch(fields[0]) for m in layout.name_marks)
    return is_name and _is_full_row(fields, layout)


def find_name_marks(lines: Sequence[str], layout: TextLayout) -> str:
    """The comment marks that start names in this table, judging by its first `lines`.

    % and ! do not if the file also uses them for true comments. # does not if other names start with a digit, since
    "#12" is then more likely 12 commented out.
    """
    if not layout.columns[0].is_text:
        return ""
    stripped = [line.strip() for line in lines]
    marks = []
    for mark, name_pattern in _MARKED_NAMES.items():
        if mark == "#":
            is_comment_mark = any(line[:1].isdigit() for line in stripped[layout.data_start :])
        else:
            rows = (split_fields(line, layout.delimiter) for line in stripped if line.startswith(mark))
            is_comment_mark = not all(name_pattern.fullmatch(row[0]) and _is_full_row(row, layout) for row in rows)
        if not is_comment_mark:
            marks.append(mark)
    return "".join(marks)


def without_mark(line: str) -> str | None:
    """A line without the comment mark that starts it. None if it has none, or a doubled one such as ##."""
    match = _MARK.match(line)
    return line[match.end() :] if match and not _MARK.match(line, match.end()) else None


def _is_commented_row(line: str, layout: TextLayout, *, is_above_data: bool) -> bool:
    if (row := without_mark(line)) is None:
        return False
    fields = split_fields(row, layout.delimiter)
    numbers_the_columns = fields == [str(number) for number in range(1, len(layout.columns) + 1)]
    # Where spaces are the delimiter, a remark such as "# version 2" has the shape of a row.
    may_be_remark = layout.delimiter == WHITESPACE and layout.columns[0].is_text and count_numbers(fields) == 1
    return _is_full_row(fields, layout) and not (is_above_data and (numbers_the_columns or may_be_remark))


def skipped_lines(layout: TextLayout, preamble: Sequence[str], comments: Iterable[tuple[int, str]]) -> SkippedLines:
    """Sort the lines above the data, and the numbered lines among the data that are skipped as `comments`."""
    skipped = SkippedLines([], [], [])
    for number, line in enumerate(preamble, 1):
        is_above_header = layout.header_line is not None and number <= layout.header_line
        fields = [field for field in split_fields(line, layout.delimiter) if field]
        if is_comment(line):
            if not is_above_header and _is_commented_row(line, layout, is_above_data=True):
                skipped.commented_rows.append((number, line))
        elif _is_full_row(split_fields(line, layout.delimiter), layout) or 1 < len(fields) == count_numbers(fields):
            skipped.rows_above.append((number, line))
        elif fields and (is_above_header or layout.header_line is None):
            skipped.titles.append((number, line))
    skipped.commented_rows.extend(row for row in comments if _is_commented_row(row[1], layout, is_above_data=False))
    return skipped
