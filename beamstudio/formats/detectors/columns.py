"""Which column of a table of detectors has which role, and reading it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property, lru_cache

import numpy as np

from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import assume, leave_column, use_column
from ..tables.assignments import Assignment, assign_roles, column_named
from ..tables.names import matching
from ..tables.table import Column, Table, data_columns, find_column, read_column, read_labels

KEYS_BY_ROLE: dict[str, tuple[str, ...]] = {
    "name": ("name", "detector", "det", "detname", "channel", "detsdetid", "detsreadoutid", "detid", "readoutid"),
    "weight": ("weight", "weights", "zeta"),
    "net": ("net", "nets", "netcmb", "netrj", "psdnet", "netukrts", "netuksqrts", "nep"),
    "time": (
        *("time", "t", "obstime", "tobs", "duration", "hours", "seconds", "days", "exposure", "integrationtime"),
        *("times", "timeh"),
    ),
    "pol_angle": (
        *("polangle", "polang", "gamma", "polarisationangle", "polarizationangle", "polangledeg", "polanglerad"),
        "gamma0",
    ),
    "pol_efficiency": ("polefficiency", "poleff", "efficiency", "rho"),
    "x": ("x", "xi", "xoffset", "dx", "offsetx", "xi0"),
    "y": ("y", "eta", "yoffset", "dy", "offsety", "eta0"),
    "fwhm": ("fwhm", "beamfwhm"),
    "axis_ratio": ("axisratio",),
    "beam_angle": ("beamangle",),
    "channel": ("channel", "bandcenter", "bandcentre", "nucen", "bandpass", "frequency", "freq", "nu", "band"),
    "flag": (),
}
"""The accepted names of each role's column, as values of `Column.key`, in order of preference."""
DESCRIPTIONS = {
    "name": "the detector's name",
    "weight": "the weight",
    "net": "the NET",
    "time": "the observing time",
    "pol_angle": "the polarisation angle",
    "pol_efficiency": "the polarisation efficiency",
    "x": "the offset to the right",
    "y": "the offset up",
    "fwhm": "the beam's FWHM",
    "axis_ratio": "the beam's axis ratio",
    "beam_angle": "the angle of the beam's major axis",
    "channel": "the channel",
    "flag": "the mark of a bad detector",
}
WEIGHT_ROLES = ("weight", "net", "time")
POLARISATION_ROLES = ("pol_angle", "pol_efficiency")
GEOMETRY_ROLES = ("x", "y", "fwhm", "axis_ratio", "beam_angle")

ANGLE_DECIMALS = 10
"""Decimals kept in an angle converted to degrees, so that a saved study shows 45 and not 44.99999999999999."""
ROUNDING_TOLERANCE = 0.01
"""Two columns that differ by less than this fraction hold one quantity. It admits values written to three digits."""
_RADIAN_LIKE_RANGE = (0.7, 6.3)
"""Unlabelled angles whose largest lies here look like radians: it runs from just under 45° to just over 360°."""
_LENGTH_UNITS = re.compile(r"[uµμmc]?m|microns?|(micro|milli|centi)?met(er|re)s?|inch(es)?")
_NO_COLUMN = "none"
_NO_UNIT = ("-", "n/a", "none")
"""Placeholders for a unit, which must not hide one in the column's name."""


class Form(StrEnum):
    """Whose conventions a table follows. geometry.py and polarisation.py state them."""

    PLAIN = "plain"
    SO3G = "so3g"
    TOAST = "TOAST"
    PLANCK = "Planck"


def relevance_of(role: str) -> Relevance:
    """When a column of this role could change the result."""
    return Relevance.IF_POLARISED if role in POLARISATION_ROLES else Relevance.ALWAYS


def assignment_remedy(role: str) -> Remedy:
    """How to give a role its column, or to say that it has none."""
    words = f"Name {DESCRIPTIONS[role]} with --detector-column {role}=NAME, or give {role}=none if there is none."
    return Remedy(words, detector_column=...)


def length_unit(column: Column) -> str:
    """The unit of length that a column states, in its unit or at the end of its name; or ""."""
    words = [column.unit] if column.unit else re.findall(r"[^\W_]+", column.name)[1:][-1:]
    return next((word for word in words if _LENGTH_UNITS.fullmatch(word.lower())), "")


def looks_like_radians(angles: Array) -> bool:
    """Whether unlabelled angles are fractional, and span a range that suits radians and not degrees."""
    finite = angles[np.isfinite(angles)]
    largest = np.abs(finite).max(initial=0)
    return bool(_RADIAN_LIKE_RANGE[0] < largest < _RADIAN_LIKE_RANGE[1] and np.any(finite % 1))


def are_proportional(first: Array, second: Array) -> bool:
    """Whether two columns differ only by a positive factor, and so give the same relative weights."""
    with np.errstate(all="ignore"):
        return bool(np.allclose(first / first.sum(), second / second.sum(), rtol=ROUNDING_TOLERANCE, atol=0))


@lru_cache(maxsize=1 << 12)
def _fits(name: str, keys: tuple[str, ...]) -> bool:
    return bool(matching([name], keys))


def _parse_cells(cells: Sequence[str]) -> tuple[Array, str] | None:
    """The numbers in cells such as "90°" or "95 %", with NaN for blanks, and their one unit; or else None."""
    matches = [re.fullmatch(rf"({units.NUMBER})\s*(.*)", cell.replace("−", "-").replace("º", "°")) for cell in cells]
    if any(cell and not match for cell, match in zip(cells, matches, strict=True)):
        return None
    # A zero is often written with no unit.
    labels = {match[2] for match in matches if match and (match[2] or float(match[1]))}
    unit = next(iter(labels), "")
    if len(labels) > 1 or not any(matches) or not (unit in ("", "%") or units.angle_unit(unit)):
        return None
    return np.array([float(match[1]) if match else np.nan for match in matches]), unit


@dataclass(eq=False)
class DetectorColumns:
    """A table of detectors, with the roles of its columns. Finding a column records nothing; using one does.

    Attributes
    ----------
    assigned
        By role, the column that the user named, with any unit that they gave.
    declined
        The roles that the user says have no column, by `role=none`.
    rows
        The rows to read: all of them, or a mask of those that are not flagged.
    used_roles, settled
        The roles that have been read, and the names of the columns that have been accounted for.
    """

    table: Table
    assigned: dict[str, Column] = field(default_factory=dict)
    declined: frozenset[str] = frozenset()
    rows: Array | slice = field(default_factory=lambda: slice(None))
    used_roles: set[str] = field(default_factory=set)
    settled: set[str] = field(default_factory=set)
    _labels_by_name: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def by_position(self) -> dict[str, Column]:
        """The roles in a table with no header, if its columns fit name, x, y and perhaps the polarisation angle."""
        columns = self.table.columns
        is_headerless = len(columns) in (3, 4) and [column.name for column in columns[:2]] == ["col1", "col2"]
        if not (is_headerless and [column.is_text for column in columns[:3]] == [True, False, False]):
            return {}
        by_position = dict(zip(("name", "x", "y", "pol_angle"), data_columns(self.table), strict=False))
        # Columns that the user has put in another order are not in this layout.
        usual_roles = {column.name: role for role, column in by_position.items()}
        return by_position if all(usual_roles[c.name] == role for role, c in self.assigned.items()) else {}

    def candidates(self, role: str, *more_keys: str) -> list[Column]:
        """The columns whose names fit a role, the best first. Those that the user gave another role are excluded."""
        keys = (*KEYS_BY_ROLE[role], *more_keys)
        taken = {column.name for other_role, column in self.assigned.items() if other_role != role}
        fitting = [c for c in self.table.columns if c.name not in taken and _fits(c.name, keys)]

        def rank(column: Column) -> tuple[bool, int, bool]:
            # Of "net_mK" and "net", the plain name comes first.
            has_suffix = role in WEIGHT_ROLES and bool(re.match(rf"\W*{column.key}_(?!db)\w", column.name.lower()))
            return bool(length_unit(column)), keys.index(column.key) if column.key in keys else len(keys), has_suffix

        return sorted(fitting, key=rank)

    def find(self, role: str, *more_keys: str) -> Column | None:
        """The column of a role, if there is one. "net_90" and "net_150" are a choice, so neither is taken."""
        if role in self.declined:
            return None
        if column := self.assigned.get(role) or self.by_position.get(role):
            return column
        candidates = self.candidates(role, *more_keys)
        is_clear = len(candidates) == 1 or (candidates and candidates[0].key in (*KEYS_BY_ROLE[role], *more_keys))
        return candidates[0] if is_clear else None

    def named(self, *keys: str) -> Column | None:
        """A column that belongs to one program's form, such as TOAST's `quat`."""
        return find_column(self.table, *keys)

    def is_chosen(self, role: str) -> bool:
        """Whether the user has named this role's column, or said that there is none."""
        return role in self.assigned or role in self.declined

    @cached_property
    def form(self) -> Form:
        x, y = self.find("x"), self.find("y")
        if not {"x", "y"} <= self.assigned.keys():
            if self.named("quat"):
                return Form.TOAST
            if self.named("phiuv") or (self.named("psiuv") and self.named("psipol") and not x):
                return Form.PLANCK
        if not x and self._has_sotodlib_names:
            return Form.SO3G
        is_so3g = x and y and {"xi", "xi0"} & set(x.words) and {"eta", "eta0"} & set(y.words)
        return Form.SO3G if is_so3g else Form.PLAIN

    @property
    def _has_sotodlib_names(self) -> bool:
        return any(column.name.startswith("dets:") for column in self.table.columns)

    @property
    def is_sotodlibs(self) -> bool:
        """Whether sotodlib wrote it: its metadata tables name their detectors in a column such as "dets:det_id"."""
        return self.form is Form.SO3G and self._has_sotodlib_names

    def _all_labels(self, column: Column) -> list[str]:
        if column.name not in self._labels_by_name:
            self._labels_by_name[column.name] = read_labels(self.table, column.name)
        return self._labels_by_name[column.name]

    def labels(self, column: Column) -> list[str]:
        """A column as text."""
        return list(np.array(self._all_labels(column), object)[self.rows])

    def quantity(self, column: Column) -> tuple[Array, Column]:
        """A column's numbers, and the column with any unit that its cells state."""
        if column.unit in _NO_UNIT:
            column = replace(column, unit="")
        try:
            values = read_column(self.table, column)
        except InputError:
            if not (parsed := _parse_cells(self.labels(column))):
                raise
            values, unit = parsed
            column = replace(column, unit=unit) if unit and not column.radians else column
        else:
            if len(values) != self._row_count:
                raise InputError(f"column {column.name!r} does not hold one number for each detector. Choose another.")
            values = values[self.rows]
        return values, column

    def fractions(self, column: Column) -> Array:
        """A column's numbers as fractions, though it may be labelled as percentages."""
        values, column = self.quantity(column)
        return values / 100 if re.search(r"%|percent", f"{column.name} {column.unit}".lower()) else values

    @cached_property
    def _row_count(self) -> int:
        return len(self._all_labels(self.find("name") or self.table.columns[0]))

    def has_one_value_per_row(self, column: Column) -> bool:
        """Whether a column holds one value for each detector, and not a vector."""
        try:
            return len(self._all_labels(column)) == self._row_count
        except InputError:
            return False

    def numbers(self, column: Column) -> Array:
        """A column's numbers, in its own unit."""
        return self.quantity(column)[0]

    def numbers_if_any(self, column: Column) -> Array | None:
        """A column's numbers, or None if it holds something else."""
        try:
            return self.numbers(column)
        except InputError:
            return None

    def quaternions(self) -> Array:
        """TOAST's quaternions, with shape (detector, 4)."""
        column = self.named("quat")
        assert column
        values = read_column(self.table, column)
        if len(values) != 4 * self._row_count:
            raise InputError(f"column {column.name!r} does not hold four numbers for each detector. Rename it.")
        return values.reshape(-1, 4)[self.rows]

    def degrees(self, role: str, column: Column) -> Array:
        """A column of rotation angles in degrees. Those with no unit are degrees, unless they look like radians."""
        values, column = self.quantity(column)
        if column.radians:
            return np.asarray(np.degrees(values * column.radians).round(ANGLE_DECIMALS))
        if looks_like_radians(values):
            raise Question(
                f"the angles in column {column.name!r} have no unit, and look like radians.",
                f"State the unit, as in --detector-column {role}={column.name}:rad.",
                "detector_column",
            )
        assume(f"column {column.name!r} is in degrees")
        return values

    def use(self, column: Column, description: str, unit: str | None = None) -> None:
        """Record that a column was used."""
        self.settled.add(column.name)
        use_column(self.table, column, description, unit)

    def use_as(self, role: str, column: Column, unit: str | None = None) -> None:
        """Record that a column was used for a role."""
        self.used_roles.add(role)
        self.use(column, DESCRIPTIONS[role], unit)

    def leave(
        self, column: Column, reason: str, relevance: Relevance = Relevance.NEVER, remedy: Remedy = Remedy()
    ) -> None:
        """Record that a column was not used, unless it has been accounted for already."""
        if column.name not in self.settled:
            self.settled.add(column.name)
            leave_column(self.table, column, reason, relevance, remedy)

    def read_names(self) -> list[str]:
        """The detectors' names, from a table that is known to have them."""
        column = self.find("name")
        assert column
        if not self._row_count:
            raise InputError("the table has no rows. Check that it was written in full.")
        self.use_as("name", column)
        return self.labels(column)

    def has_one_row_per_name(self) -> bool:
        """Whether it has names, is short and never repeats one, unlike a scan log."""
        if not (column := self.find("name")) or len(self.table.row_ranges()) != 1:
            return False
        names = self._all_labels(column)
        return len(set(names)) == len(names)


def with_assignments(tables: Sequence[Table], assignments: Sequence[Assignment]) -> list[DetectorColumns]:
    """Each table that has all the columns that the user named. If none has, the user is asked."""
    by_role = {assignment.role: assignment for assignment in assignments}
    declined = frozenset(
        role
        for role, name, _ in by_role.values()
        if name.lower() == _NO_COLUMN and not any(column_named(table, name) for table in tables)
    )
    named = [assignment for role, assignment in by_role.items() if role not in declined]
    assign_roles(tables, named, "detector_column")
    views = []
    for table in tables:
        assigned = {
            role: replace(column, unit=units.unit_name(radians)) if radians else column
            for role, name, radians in named
            if (column := column_named(table, name))
        }
        if len(assigned) == len(named):
            views.append(DetectorColumns(table, assigned, declined))
    return views
