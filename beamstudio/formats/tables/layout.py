"""How a text table is laid out: its delimiter, decimal mark, header and first row of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from ...core import units
from ...core.errors import InputError
from .table import Column

WHITESPACE = " "
COMMENTS = ("#", "%", "!", "//")
SPREADSHEET_ERROR = r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-")
_TRUTHS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_NUMBER = re.compile(r"[-+−]?((\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_OTHER_UNIT = re.compile(
    r"[\[(].*[\])]|(m?s|secs?|seconds|min|h|hours?|d|days?|[kMG]?Hz|dBi?|%|counts)|([mnuµμ]?K|m?Jy)([\W_].*)?"
)
DATE_THEN_TIME = r"(\d{4}-\d\d-\d\d) +(\d\d?:\d\d)"


@dataclass(frozen=True)
class TextLayout:
    """`start` counts the lines before the data."""

    delimiter: str
    decimal: str
    columns: tuple[Column, ...]
    start: int


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        line = re.sub(DATE_THEN_TIME, r"\1T\2", line) if ":" in line else line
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
    line = line.lstrip(' \t"')
    return line.startswith(COMMENTS) and not re.match(SPREADSHEET_ERROR, line, re.IGNORECASE)


def to_number(field: str, decimal: str) -> float:
    """Raises ValueError for what is neither a number nor a blank."""
    lower = field.lower()
    if lower in BLANKS:
        return float("nan")
    if lower in _TRUTHS:
        return _TRUTHS[lower]
    if not _NUMBER.fullmatch(field) or (decimal == "," and "." in field):
        raise ValueError(field)
    return float(lower.replace("−", "-").replace("d", "e").replace(decimal, "."))


def _numbers(fields: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


def _header_fields(line: str, delimiter: str) -> list[str]:
    line = line.strip("\r\n").lstrip("#%!/ ") if is_comment(line) else line
    if delimiter != WHITESPACE:
        return split(line, delimiter)
    # "RA (deg)" is one name, and so is "Abs(Phi  )[dBi   ]".
    line = re.sub(r"(?<=\S)\s+(?=[\])])", "", line)
    return split(re.sub(r"\s+(?=[\[(])", "", line.strip()) if line.strip()[:1] not in "[(" else line, delimiter)


def _filled(fields: list[str]) -> list[str]:
    return [field for field in fields if field.lower() not in BLANKS]


def _is_header(fields: list[str], width: int) -> bool:
    named = _filled(fields)
    if width == 1 and re.search("[,;]", "".join(fields)):
        return False
    return len(fields) == width and 2 * len(named) >= width and not _numbers(named) and any(map(_has_letter, named))


def _has_letter(field: str) -> bool:
    return any(character.isalpha() for character in field)


def _is_units(fields: list[str]) -> bool:
    """A row with no numbers that has a unit of angle, or that has nothing but other units, brackets and dashes."""
    filled = _filled(fields)
    if not (filled or "-" in fields) or _numbers(fields):
        return False
    return any(units.angle_unit(field.strip("[]()")) for field in filled) or all(map(_OTHER_UNIT.fullmatch, filled))


def _columns(names: list[str], row_of_units: list[str], rows: list[list[str]]) -> tuple[Column, ...]:
    columns: list[Column] = []
    seen: Counter[str] = Counter()
    for at, name in enumerate(names):
        name = name or f"col{at + 1}"
        seen[name] += 1
        values = [row[at] for row in rows if row[at].lower() not in BLANKS and row[at].lower() not in _TRUTHS]
        unit = row_of_units[at].strip("[]()") if row_of_units else ""
        is_text = 2 * _numbers(values) < len(values)
        columns.append(Column(name if seen[name] == 1 else f"{name} [{seen[name]}]", unit, is_text))
    return tuple(columns)


def _decimal(rows: list[list[str]], delimiter: str) -> str:
    numbers = [field for row in rows for field in row if _NUMBER.fullmatch(field)]
    commas = [field for field in numbers if "," in field]
    if len(commas) <= sum("." in field for field in numbers):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", field) for field in commas):
        raise InputError(
            f"{commas[0]!r} could have a decimal comma or a thousands separator. Save it with decimal points."
        )
    return ","


def _attempt(lines: list[str], delimiter: str) -> tuple[tuple[bool, float, int], int, int, list[list[str]]] | None:
    """A score for this delimiter, the lines of the header (or −1) and of the first data, and the rows."""
    rows = {at: split(line, delimiter) for at, line in enumerate(lines) if line.strip() and not is_comment(line)}
    numeric = {at: row for at, row in rows.items() if _numbers(row)}
    if not numeric:
        return None
    width = Counter(len(row) for row in reversed(numeric.values())).most_common(1)[0][0]
    data = {at: row for at, row in numeric.items() if len(row) == width}
    typical = Counter(map(_numbers, data.values())).most_common(1)[0][0]
    first = next(at for at, row in data.items() if 2 * _numbers(row) > typical)
    headers = [
        at for at in range(min(first + 20, len(lines))) if _is_header(_header_fields(lines[at], delimiter), width)
    ]
    before = [at for at in headers if at < first]
    later = [at for at in headers if at > first and at in rows]
    if later and not any(at in rows for at in before) and later[0] < max(data):
        before, first = later[:1], min(at for at in data if at > later[0])
    before = [at for at in before if at in rows] or before
    if len(before) > 1 and _is_units(_header_fields(lines[before[-1]], delimiter)):
        before.pop()
    # A first row with blanks for its numbers, such as "a,", is data under the header and not a second header.
    if len(before) > 1 and before[-2] == before[-1] - 1:
        upper, lower = (_filled(_header_fields(lines[at], delimiter)) for at in before[-2:])
        if len(upper) == width and 2 * len(lower) <= width:
            before.pop()
    header = before[-1] if before else -1
    body = [row for at, row in data.items() if at >= first]
    return (header >= 0, typical / width * len(data) / len(numeric), width), header, first, body


def sniff(lines: list[str]) -> TextLayout:
    attempts = {d: attempt for d in (";", "\t", ",", "|", WHITESPACE) if (attempt := _attempt(lines, d))}
    if not attempts:
        raise InputError("no rows of numbers were found in it. Check that it is the file you meant, and complete.")
    delimiter = max(attempts, key=lambda d: attempts[d][0])
    (_, _, width), header, start, rows = attempts[delimiter]
    names, row_of_units = [""] * width, []
    if header >= 0:
        names = _header_fields(lines[header], delimiter)
        under = _header_fields(lines[header + 1], delimiter)
        row_of_units = under if len(under) == width and _is_units(under) else []
        # Whatever follows the header is data, so that a bad first row is reported and not skipped.
        start = header + 1 + bool(row_of_units)
        start += bool(re.fullmatch(r"[-=+|\s]*[-=]{3}[-=+|\s]*", lines[start]))
    return TextLayout(delimiter, _decimal(rows, delimiter), _columns(names, row_of_units, rows), start)
