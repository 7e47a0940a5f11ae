"""Detection of a text table's layout: its delimiter, decimal mark, header, units and first row of data.

Text tables come from spreadsheets, scripts and telescope control software, and follow no standard. `detect_layout`
tries each delimiter on the first lines of the file, and keeps the one under which they look most like a table. The
data may be preceded by a title, comments, a header (commented or not), a row of units and a rule of dashes.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...core import units
from ...core.errors import InputError
from .table import Column

WHITESPACE = " "
"""The delimiter that means any run of spaces and tabs."""
SPREADSHEET_ERROR = r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
"""Values of failed spreadsheet cells. They start with #, but their rows are data and not comments."""
DATE_THEN_TIME = r"(\d{4}-\d\d-\d\d) +(\d\d?:\d\d)"
"""A date and a time with a space between them, which are one field even where spaces are the delimiter."""

_DELIMITERS = (";", "\t", ",", "|", WHITESPACE)
"""In order of preference, for ties. The semicolon precedes the comma, which may be a decimal mark."""
_CHANNEL_COLUMNS = {"channel", "band"}
_COMMENT_MARKS = ("#", "%", "!", "//")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-")
_BOOLEANS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_NUMBER = re.compile(r"[-+−]?((\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
"""A number, allowing a decimal comma, Fortran's D exponent and a typographic minus."""
_NON_ANGLE_UNIT = re.compile(
    r"[\[(].*[\])]|(m?s|secs?|seconds|min|h|hours?|d|days?|[kMG]?Hz|dBi?|%|counts)|([mnuµμ]?K|m?Jy)([\W_].*)?"
)
_HORIZONTAL_RULE = r"[-=+|\s]*[-=]{3}[-=+|\s]*"
_HEADER_LOOKAHEAD = 20
"""Lines past the first row of numbers in which a header is still sought, since a preamble can look like data.

A judgement: fewer would miss the header after a long preamble, and more could take a stray line of text for one.
"""


@dataclass(frozen=True)
class TextLayout:
    """How to parse a text table.

    Attributes
    ----------
    decimal
        "." or ",".
    data_start, header_line
        The number of lines before the data; and before the header, if there is one.
    name_marks
        The comment marks with which a name in the first column may start: see skipped_lines.py.
    """

    delimiter: str
    decimal: str
    columns: tuple[Column, ...]
    data_start: int
    header_line: int | None = None
    name_marks: str = ""


def split_fields(line: str, delimiter: str) -> list[str]:
    """The fields of a line, without padding or quotes. With `WHITESPACE`, a trailing # comment is dropped too."""
    if delimiter == WHITESPACE:
        if ":" in line:
            line = re.sub(DATE_THEN_TIME, r"\1T\2", line)
        if '"' not in line:
            return line.partition(" #")[0].split()
        line = " ".join(line.split())
    if '"' not in line:
        return [field.strip() for field in line.split(delimiter)]
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    """Whether a line starts with #, %, ! or //, even inside the quotes that a spreadsheet adds."""
    line = line.lstrip(' \t"')
    return line.startswith(_COMMENT_MARKS) and not re.match(SPREADSHEET_ERROR, line, re.IGNORECASE)


def parse_number(field: str, decimal: str) -> float:
    """A field's value: NaN for a blank, and 1 or 0 for a Boolean. Any other text raises ValueError."""
    lower = field.lower()
    if lower in _BLANKS:
        return float("nan")
    if lower in _BOOLEANS:
        return _BOOLEANS[lower]
    if not _NUMBER.fullmatch(field) or (decimal == "," and "." in field):
        raise ValueError(field)
    return float(lower.replace("−", "-").replace("d", "e").replace(decimal, "."))


def count_numbers(fields: list[str]) -> int:
    """How many of the fields are numbers."""
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


def _non_blank(fields: list[str]) -> list[str]:
    return [field for field in fields if field.lower() not in _BLANKS]


def _commonest(values: Iterable[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def _header_fields(line: str, delimiter: str) -> list[str]:
    """The fields of a line that may be a header, and may be commented out."""
    if is_comment(line):
        line = line.strip("\r\n").lstrip("#%!/ ")
    if delimiter == WHITESPACE:
        # Remove the spaces inside and before brackets: "Abs(Phi  )[dBi   ]" is one name, and so is "RA (deg)".
        line = re.sub(r"(?<=\S)\s+(?=[\])])", "", line)
        is_row_of_bracketed_units = line.strip()[:1] in "[("
        if not is_row_of_bracketed_units:
            line = re.sub(r"\s+(?=[\[(])", "", line.strip())
    return split_fields(line, delimiter)


def _is_header(fields: list[str], width: int) -> bool:
    """Whether the fields could name `width` columns: at least half are filled, with some letters and no numbers."""
    if len(fields) != width or (width == 1 and re.search("[,;]", fields[0])):
        return False
    names = _non_blank(fields)
    has_letters = any(character.isalpha() for name in names for character in name)
    return 2 * len(names) >= width and has_letters and not count_numbers(names)


def _is_header_after_zero(fields: list[str], width: int) -> bool:
    """Whether the fields are like "0,xi,eta": two or more names, after the 0 that pandas calls an unnamed column."""
    names = fields[1:]
    return fields[:1] == ["0"] and len(_non_blank(names)) == width - 1 > 1 and _is_header(names, width - 1)


def _is_units_row(fields: list[str]) -> bool:
    """Whether a row has no numbers, and either a unit of angle or nothing but other units, brackets and dashes."""
    filled = _non_blank(fields)
    if not (filled or "-" in fields) or count_numbers(fields):
        return False
    has_angle_unit = any(units.angle_unit(field.strip("[]()")) for field in filled)
    return has_angle_unit or all(map(_NON_ANGLE_UNIT.fullmatch, filled))


def _make_columns(names: list[str], units_row: list[str], rows: list[list[str]]) -> tuple[Column, ...]:
    """Columns with unique names. A column is text if fewer than half of its values are numbers."""
    columns: list[Column] = []
    name_counts: Counter[str] = Counter()
    for index, name in enumerate(names):
        name = name or f"col{index + 1}"
        name_counts[name] += 1
        unique_name = name if name_counts[name] == 1 else f"{name} [{name_counts[name]}]"
        unit = units_row[index].strip("[]()") if units_row else ""
        unit = "" if unit.lower() in _BLANKS else unit
        values = [field for field in _non_blank([row[index] for row in rows]) if field.lower() not in _BOOLEANS]
        columns.append(Column(unique_name, unit, is_text=2 * count_numbers(values) < len(values)))
    return tuple(columns)


def _decimal_mark(rows: list[list[str]], delimiter: str) -> str:
    """The mark that more of the numbers have. Numbers that all look like 1,234 are ambiguous, and are refused."""
    numbers = [field for row in rows for field in row if _NUMBER.fullmatch(field)]
    with_commas = [field for field in numbers if "," in field]
    if len(with_commas) <= sum("." in field for field in numbers):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", field) for field in with_commas):
        raise InputError(
            f"{with_commas[0]!r} could have a decimal comma or a thousands separator. Save it with decimal points."
        )
    return ","


class _DelimiterTrial(NamedTuple):
    """What the first lines of a file look like when they are split by one delimiter.

    `regularity` is the fraction of a typical row's fields that are numbers, times the fraction of the rows with numbers
    that have the usual `width`. `header_line` and `first_data_line` count from 0.
    """

    width: int
    regularity: float
    header_line: int | None
    first_data_line: int
    rows: list[list[str]]

    @property
    def score(self) -> tuple[bool, float, int]:
        """Finding a header counts most, then regular rows of numbers, then having more columns."""
        return self.header_line is not None, self.regularity, self.width


def _choose_header(lines: list[str], candidates: list[int], delimiter: str, width: int) -> int | None:
    """The last of the candidate lines above the data, unless that is a row of units or a nearly empty row of data."""
    if len(candidates) > 1 and _is_units_row(_header_fields(lines[candidates[-1]], delimiter)):
        candidates = candidates[:-1]
    # A first row whose numbers are blank, such as "a,", looks like a second header directly under the true one.
    if len(candidates) > 1 and candidates[-2] == candidates[-1] - 1:
        upper, lower = (_non_blank(_header_fields(lines[index], delimiter)) for index in candidates[-2:])
        if len(upper) == width and 2 * len(lower) <= width:
            candidates = candidates[:-1]
    return candidates[-1] if candidates else None


def _try_delimiter(lines: list[str], delimiter: str) -> _DelimiterTrial | None:
    """Locate the header and the data under one delimiter. None if it gives no numbers at all."""
    rows = {
        index: split_fields(line, delimiter)
        for index, line in enumerate(lines)
        if line.strip() and not is_comment(line)
    }
    numeric_rows = {index: row for index, row in rows.items() if count_numbers(row)}
    if not numeric_rows:
        return None
    # Counting from the end makes a tie go to the data and not to the preamble.
    width = _commonest(len(row) for row in reversed(numeric_rows.values()))
    data_rows = {index: row for index, row in numeric_rows.items() if len(row) == width}
    numbers_per_row = _commonest(map(count_numbers, data_rows.values()))
    first_data_line = next(index for index, row in data_rows.items() if 2 * count_numbers(row) > numbers_per_row)

    searched_lines = lines[: first_data_line + _HEADER_LOOKAHEAD]
    header_like = [i for i, line in enumerate(searched_lines) if _is_header(_header_fields(line, delimiter), width)]
    commented_or_not = [index for index in header_like if index < first_data_line]
    uncommented = [index for index in commented_or_not if index in rows]
    # Only if the data hold no text can such a line be told from their first row.
    if not uncommented and numbers_per_row == width and _is_header_after_zero(rows.get(first_data_line - 1, []), width):
        uncommented = [first_data_line - 1]
    below = [index for index in header_like if index > first_data_line and index in rows]
    if not uncommented and below and below[0] < max(data_rows):
        # The numbers above this header were a preamble.
        uncommented = below[:1]
        first_data_line = min(index for index in data_rows if index > below[0])
    return _DelimiterTrial(
        width,
        regularity=numbers_per_row / width * len(data_rows) / len(numeric_rows),
        header_line=_choose_header(lines, uncommented or commented_or_not, delimiter, width),
        first_data_line=first_data_line,
        rows=[row for index, row in data_rows.items() if index >= first_data_line],
    )


def _try_as_text_alone(lines: list[str], delimiter: str) -> _DelimiterTrial | None:
    """A table of detectors' channels, which has no numbers. Only its header tells it from prose."""
    rows = {at: split_fields(line, delimiter) for at, line in enumerate(lines) if line.strip() and not is_comment(line)}
    if len(rows) < 2:
        return None
    (header_line, header), (first_data_line, _), *_ = rows.items()
    if len(header) < 2 or not _CHANNEL_COLUMNS & {field.strip().casefold() for field in header}:
        return None
    data = list(rows.values())[1:]
    is_regular = all(len(row) == len(header) for row in data)
    return _DelimiterTrial(len(header), 0.0, header_line, first_data_line, data) if is_regular else None


def detect_layout(lines: list[str]) -> TextLayout:
    """Work out a table's layout from its first lines. With no header, its columns are named col1, col2 and so on."""
    trials = {delimiter: trial for delimiter in _DELIMITERS if (trial := _try_delimiter(lines, delimiter))}
    trials = trials or {each: trial for each in _DELIMITERS if (trial := _try_as_text_alone(lines, each))}
    if not trials:
        raise InputError("no rows of numbers were found in it. Check that it is the file you meant, and complete.")
    delimiter, best = max(trials.items(), key=lambda item: item[1].score)
    names, units_row, data_start = [""] * best.width, [], best.first_data_line
    if best.header_line is not None:
        names = _header_fields(lines[best.header_line], delimiter)
        # Whatever follows the header is data, so that a bad first row is reported and not skipped.
        data_start = best.header_line + 1
        next_fields = _header_fields(lines[data_start], delimiter)
        if len(next_fields) == best.width and _is_units_row(next_fields):
            units_row = next_fields
            data_start += 1
        if re.fullmatch(_HORIZONTAL_RULE, lines[data_start]):
            data_start += 1
    decimal = _decimal_mark(best.rows, delimiter)
    return TextLayout(delimiter, decimal, _make_columns(names, units_row, best.rows), data_start, best.header_line)
