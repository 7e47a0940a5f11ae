"""Scan logs: tables with one row for each pointing sample, from a telescope's control system or any simulation.

A scan log may be in any container that formats/tables reads. Its columns are matched to these roles (roles.py):

=============  ===============================================================================================
psi            the beam's orientation ψ, in the convention that the user names (`frames.CONVENTIONS`)
ra, dec        longitude and latitude on the sky, in any coordinate system; or a longitude and a colatitude θ
x, y           offsets on a flat sky, with x to the right and y up
az, el         azimuth, from north through east, and elevation
boresight      the rotation of the focal plane about the line of sight
time           MJD, JD, Unix seconds, ISO text or YYYYMMDDhhmmss.s; needed to get RA from az and el
weight, sigma  the sample's weight w, or its noise σ, which gives w = 1/σ². With neither, w = 1.
flag           non-zero for a row that is to be dropped
detector       the name of the beam that the row applies to. Without it, each row applies to every beam.
hwp            the half-wave plate's angle. It does not rotate the beam, and is only checked against --hwp.
=============  ===============================================================================================

Only the orientation is required. It is converted to β, the IAU position angle (north through east), from the column
ψ, from the parallactic angle with the boresight rotation, or from the direction of motion. Angles may be in any unit
(angles.py), and are returned in radians.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question
from ...core.notes import Note
from ...core.reading import Reading
from ...scan import orientation
from ...scan.samples import UNSELECTED, HwpColumn, Samples
from ..accounting import assume, leave_column, use_column
from ..tables.assignments import list_column_names
from ..tables.table import Column, Labels, Table, read_first_range
from . import diagnostics, hwp, leftovers
from .angles import convert_to_radians, find_angle_units
from .options import ScanOptions, Site
from .roles import find_boresight_sign, find_roles, is_parallactic, require_column
from .site import find_site
from .times import SECONDS_PER_DAY, mjd_from_iso, mjd_from_numbers

_MAX_WEIGHT = 1e150
"""Larger weights are dropped as invalid, since their squares would approach the largest double, 1.8e308."""
_SIGMA_RANGE = (1e-70, 1e70)
"""Noise levels outside this range are dropped as invalid. Within it, 1/σ² and its inverse stay under `_MAX_WEIGHT`."""
_MAX_MJD = 1e6
"""The year 4596. A time beyond it is a fill value."""


@dataclass(frozen=True, eq=False)
class ScanLog:
    """A scan log, with all that is needed to read it. It is a `Source` of samples, and `open_log` makes one.

    Attributes
    ----------
    roles
        The column for each role that is in use.
    angle_units
        For each role that is an angle, its unit in radians.
    selections
        For each column that rows are selected by, the values to keep.
    beta_source
        Where β comes from: "column", "parallactic", "motion" or "fixed".
    positions
        Where positions come from: "ra" (with dec), "x" (with y), "az" (with el and the date), or "undated" (az and el
        alone, which give the declination but no true RA). None if there are no positions.
    convention
        The convention of the column ψ: a key of `frames.CONVENTIONS`.
    site
        The observatory's position, if az and el are in use.
    boresight_sign
        The factor, ±1, with which the boresight rotation is added to β.
    hwp_columns
        Its column of the half-wave plate's angle, if it has one.
    time
        Its column of times, even if the positions do not need it.
    """

    name: str
    table: Table
    roles: dict[str, Column]
    angle_units: dict[str, float]
    selections: dict[str, list[str]]
    beta_source: str
    positions: str | None
    convention: str
    site: Site | None
    boresight_sign: int
    notes: tuple[Note, ...] = ()
    is_schedule: bool = False
    hwp_columns: tuple[HwpColumn, ...] = ()
    reading: Reading | None = None
    time: Column | None = None

    @property
    def frame(self) -> str | None:
        """Whether the positions are on the "sky" or "flat". None if they cannot be used to make a map."""
        return {"ra": "sky", "az": "sky", "x": "flat"}.get(self.positions or "")

    @property
    def system(self) -> str:
        """HEALPix's letter for the coordinate system, judged by the longitude's name. It is empty if unknown."""
        if self.positions != "ra":
            return "C" if self.positions == "az" else ""
        longitude = self.roles["ra"].key
        return "C" if longitude.startswith(("ra", "right")) else {"glon": "G", "elon": "E"}.get(longitude, "")

    @property
    def weighting(self) -> str:
        """What the samples are weighted by, in words for a message."""
        return "their own weights" if self._has_weights else "their number of rows"

    @property
    def _has_weights(self) -> bool:
        return "weight" in self.roles or "sigma" in self.roles

    @property
    def assumed(self) -> tuple[str, ...]:
        """How β is obtained, in words for the user."""
        if self.beta_source == "fixed" and "boresight" not in self.roles:
            return ("β is fixed at zero",)
        if self.beta_source == "column":
            source = f"column {self.roles['psi'].name!r}, which runs {frames.CONVENTIONS[self.convention].runs}"
        else:
            sources = {
                "parallactic": "the parallactic angle",
                "motion": "the direction of motion",
                "fixed": "a fixed zero",
            }
            source = sources[self.beta_source]
        if boresight := self.roles.get("boresight"):
            source += f", {'plus' if self.boresight_sign > 0 else 'minus'} column {boresight.name!r}"
        return (f"β is from {source}",)

    def with_undated_positions(self) -> "ScanLog":
        """This scan log, with positions from az and el even if it has no dates.

        The RA is then arbitrary, but β at a focal-plane offset depends only on the declination and the boresight's β.
        """
        if self.beta_source == "parallactic" and not self.positions:
            return replace(self, positions="undated")
        return self

    def row_ranges(self) -> Sequence[Any]:
        """Keys for `read` that together cover the table."""
        return self.table.row_ranges()

    def read(self, row_range: Any) -> Samples:
        """The usable samples in one row range, with a count of the rows that were dropped for each reason."""
        values, labels = self._read_columns(row_range)
        return self._drop_unusable(self._samples(values, labels), values, labels)

    def read_timed(self, row_range: Any) -> tuple[Samples, Array | None]:
        """As `read`, with each sample's time in seconds if the scan log gives that."""
        values, labels = self._read_columns(row_range)
        samples = self._samples(values, labels)
        seconds = _seconds(self.table, row_range, self.time) if self.time else None
        is_kept = self._usable_rows(samples, values, labels)[0]
        return samples.take(is_kept), None if seconds is None else seconds[is_kept]

    def read_all(self, row_range: Any) -> Samples:
        """Every row of one row range, even those that are flagged or blank."""
        return self._samples(*self._read_columns(row_range))

    def _samples(self, values: dict[str, Array], labels: dict[str, Labels]) -> Samples:
        row_count = len(next(iter(values.values()))) if values else len(next(iter(labels.values())).codes)
        lon, lat = self._positions(values)
        samples = Samples(np.zeros(row_count), _weights(values, row_count), lon, lat)
        if "detector" in self.roles:
            codes, names = labels[self.roles["detector"].name]
            samples = replace(samples, detector=codes, names=tuple(name or "(blank)" for name in names))
        return replace(samples, beta=self._beta(values, samples))

    def _read_columns(self, row_range: Any) -> tuple[dict[str, Array], dict[str, Labels]]:
        """Numbers by role, and text by column name. Angles are in radians, times are MJD, and blanks are NaN."""
        text_roles = {
            role for role, column in self.roles.items() if role == "detector" or (role == "time" and column.is_text)
        }
        numeric_names = {role: column.name for role, column in self.roles.items() if role not in text_roles}
        text_names = [self.roles[role].name for role in text_roles] + list(self.selections)
        if not numeric_names and not text_names:
            # A fixed orientation needs no column, but one must be read to count the rows.
            text_names = [self.table.columns[0].name]
        numbers, labels = self.table.read(
            row_range, list(dict.fromkeys(numeric_names.values())), list(dict.fromkeys(text_names))
        )
        values = {role: numbers[name] for role, name in numeric_names.items()}
        for role, unit in self.angle_units.items():
            values[role] = convert_to_radians(values[role], role, self.roles[role], unit)
        if "time" in text_roles:
            codes, distinct_times = labels[self.roles["time"].name]
            values["time"] = mjd_from_iso(distinct_times)[codes]
        elif "time" in values:
            mjd = mjd_from_numbers(values["time"])
            values["time"] = np.full(len(values["time"]), np.nan) if mjd is None else mjd
        return values, labels

    def _positions(self, values: dict[str, Array]) -> tuple[Array | None, Array | None]:
        """Longitude and latitude, or flat x and y, in radians."""
        if self.positions is None:
            return None, None
        if self.positions == "ra":
            return values["ra"], values["dec"]
        if self.positions == "x":
            return values["x"], values["y"]
        assert self.site
        latitude, longitude = self.site
        mjd = np.where(np.abs(values["time"]) < _MAX_MJD, values["time"], np.nan) if "time" in values else np.zeros(1)
        return orientation.equatorial(values["az"], values["el"], mjd, latitude, longitude or 0.0)

    def _beta(self, values: dict[str, Array], samples: Samples) -> Array:
        """Each sample's orientation β in radians, including the boresight rotation. It is NaN where undefined."""
        if self.beta_source == "column":
            beta = frames.CONVENTIONS[self.convention].beta(values["psi"])
        elif self.beta_source == "parallactic":
            assert self.site
            beta = orientation.parallactic_angle(values["az"], values["el"], self.site[0])
        elif self.beta_source == "motion":
            assert self.frame
            beta = _motion_by_detector(samples, self.frame)
        else:
            beta = np.zeros(len(samples))
        return beta + self.boresight_sign * values["boresight"] if "boresight" in values else beta

    def _drop_unusable(self, samples: Samples, values: dict[str, Array], labels: dict[str, Labels]) -> Samples:
        is_kept, dropped = self._usable_rows(samples, values, labels)
        return replace(samples.take(is_kept), dropped=dropped) if dropped else samples

    def _usable_rows(
        self, samples: Samples, values: dict[str, Array], labels: dict[str, Labels]
    ) -> tuple[Array, Counter[str]]:
        """A mask, and the other rows' count by the first reason that applies. The reasons are keys in `info --json`."""
        cuts = [(UNSELECTED, ~_is_selected(labels[name], selected)) for name, selected in self.selections.items()]
        if "flag" in values:
            cuts.append(("flagged", np.abs(values["flag"]) > 0))
        bad_angle = "with a blank or impossible angle"
        cuts += [(bad_angle, np.isnan(axis)) for axis in (samples.lon, samples.lat) if axis is not None]
        cuts.append(("at rest" if self.beta_source == "motion" else bad_angle, np.isnan(samples.beta)))
        if self._has_weights:
            cuts.append(("with no positive weight", ~((samples.weight > 0) & (samples.weight < _MAX_WEIGHT))))
        dropped: Counter[str] = Counter()
        is_kept = np.ones(len(samples), bool)
        for reason, is_cut in cuts:
            if is_cut.any() and (count := int(np.count_nonzero(is_cut & is_kept))):
                dropped[reason] += count
                is_kept &= ~is_cut
        return is_kept, dropped

    def describe(self) -> dict[str, Any]:
        """How the scan log is read, for `beamstudio info`."""
        unit_names = {units.angle_unit(name): name for name in ("deg", "rad", "arcmin", "arcsec", "hourangle")}
        columns = {role: column.name for role, column in self.roles.items()}
        for role, unit in self.angle_units.items():
            columns[role] += f" [{unit_names.get(unit, self.roles[role].unit)}]"
        used_names = {*(column.name for column in self.roles.values()), *self.selections}
        is_from_column = self.beta_source == "column"
        description: dict[str, Any] = {
            "format": self.table.kind,
            "part": self.table.name,
            "columns": columns,
            "unused_columns": [column.name for column in self.table.columns if column.name not in used_names],
            "orientation": f"column, {self.convention} convention" if is_from_column else self.beta_source,
            "assumed": list(self.assumed),
        }
        if self.site:
            degrees = [f"{angle / units.DEGREE:.6g}" for angle in self.site if angle is not None]
            description["site"] = ",".join(degrees) + "deg"
        return description


def _weights(values: dict[str, Array], row_count: int) -> Array:
    """Each row's weight: 1/σ², or the column of weights, or 1."""
    if "sigma" in values:
        is_valid = (values["sigma"] > _SIGMA_RANGE[0]) & (values["sigma"] < _SIGMA_RANGE[1])
        return np.where(is_valid, values["sigma"], np.nan) ** -2
    return values.get("weight", np.ones(row_count))


def _motion_by_detector(samples: Samples, frame: str) -> Array:
    """The position angle of each sample's motion, following each detector's own rows."""
    assert samples.lon is not None and samples.lat is not None
    beta = np.zeros(len(samples))
    codes = np.zeros(len(samples), int) if samples.detector is None else samples.detector
    by_detector = np.argsort(codes, kind="stable")
    for rows in np.split(by_detector, np.flatnonzero(np.diff(codes[by_detector])) + 1):
        beta[rows] = orientation.direction_of_motion(samples.lon[rows], samples.lat[rows], frame)
    return beta


def _is_selected(labels: Labels, selected: list[str]) -> Array:
    """A mask of the rows that have one of the selected values. Case is ignored, and "1" matches "1.0"."""

    def canonical(text: str) -> str:
        try:
            return repr(float(text))
        except ValueError:
            return text.casefold()

    allowed = set(map(canonical, selected))
    return np.array([canonical(name) in allowed for name in labels.names], bool)[labels.codes]


def _choose_beta_source(table: Table, roles: dict[str, Column], options: ScanOptions) -> str:
    beta_source = options.orientation
    if beta_source == "auto":
        beta_source = "parallactic" if "az" in roles and "psi" not in roles else "column"
    if beta_source == "column" and "psi" not in roles:
        alternative = ", or take it from the motion with --orientation motion" if {"ra", "x"} & roles.keys() else ""
        raise Question(
            f"none of its columns ({list_column_names(table)}) is known as the orientation.",
            f"Name it with --column psi=NAME{alternative}.",
            "column",
        )
    if beta_source == "parallactic" and "az" not in roles:
        raise Question(
            "the parallactic angle needs az and el.", "Name them with --column az=NAME --column el=NAME.", "column"
        )
    return beta_source


def _has_dates(table: Table, time: Column | None) -> bool:
    if time is None or not table.row_ranges():
        return False
    return time.is_text or mjd_from_numbers(read_first_range(table, time)) is not None


def _choose_positions(
    table: Table, roles: dict[str, Column], options: ScanOptions, beta_source: str
) -> tuple[str | None, Site | None]:
    """The `positions` of a `ScanLog`, and its site if azimuth and elevation are needed."""
    positions: str | None = next((role for role in ("ra", "x") if role in roles), None)
    needs_horizon_positions = positions is None and "az" in roles and (options.site or beta_source == "motion")
    site = None
    if beta_source == "parallactic" or needs_horizon_positions:
        site = find_site(table, options)
        if site is None:
            raise Question(
                "the parallactic angle needs the site's latitude, and the scan log does not give it.",
                "Give it with --site, as in --site=-22.96deg; or name an orientation with --column psi=NAME.",
                "column",
            )
        if positions is None and _has_dates(table, roles.get("time")):
            positions = "az"
    if beta_source == "motion" and positions is None:
        raise Question(
            "the direction of motion needs positions: ra and dec, or x and y.", "Name them with --column.", "column"
        )
    return positions, site


def _is_from_parallactic(roles: dict[str, Column], beta_source: str) -> bool:
    return beta_source == "parallactic" or (beta_source == "column" and is_parallactic(roles["psi"]))


def _roles_in_use(
    roles: dict[str, Column], options: ScanOptions, beta_source: str, positions: str | None, site: Site | None
) -> dict[str, Column]:
    """The roles that have an effect. The others need no unit, and their blanks drop no rows."""
    # A position angle already includes the boresight rotation, but the parallactic angle does not.
    is_needed = {
        "time": positions == "az",
        "az": site is not None,
        "el": site is not None,
        "psi": beta_source == "column",
        "boresight": _is_from_parallactic(roles, beta_source) or "boresight" in options.assigned(),
        "hwp": False,
    }
    return {role: column for role, column in roles.items() if is_needed.get(role, True)}


def _check_numeric(roles: dict[str, Column]) -> None:
    for role, column in roles.items():
        if column.is_text and role not in ("time", "detector"):
            raise InputError(
                f"column {column.name!r} holds text, and {role} needs numbers. Choose another "
                f"with --column {role}=NAME, or none.",
                "column",
            )


def _seconds(table: Table, row_range: Any, time: Column) -> Array | None:
    """One row range's times in seconds, if they are dates or are labelled as seconds."""
    if time.is_text:
        codes, texts = table.read(row_range, (), [time.name])[1][time.name]
        return mjd_from_iso(texts)[codes] * SECONDS_PER_DAY
    values = table.read(row_range, [time.name])[0][time.name]
    if time.unit == "s" or time.name.endswith(("_s", "[s]", "(s)")):
        return values
    mjd = mjd_from_numbers(values)
    return None if mjd is None else mjd * SECONDS_PER_DAY


def _spin_notes(log: ScanLog, time: Column | None) -> list[Note]:
    """A warning if ψ spins in the first or the middle row range. Errors in those rows are raised on reduction."""
    row_ranges = log.row_ranges()
    if not (row_ranges and (log.frame or time)):
        return []
    for index in sorted({0, len(row_ranges) // 2}):
        with suppress(InputError):
            samples = log.read_all(row_ranges[index])
            seconds = _seconds(log.table, row_ranges[index], time) if time and not log.frame else None
            is_finite = np.isfinite(samples.beta + sum(a for a in (samples.lon, samples.lat) if a is not None))
            if seconds is not None:
                seconds = seconds[is_finite] if len(seconds) == len(samples) else None
            if notes := hwp.spin_notes(log.roles["psi"], samples.take(is_finite), log.frame, seconds):
                return notes
    return []


def _account_for(log: ScanLog, all_roles: dict[str, Column], warned_of: list[Column], options: ScanOptions) -> None:
    """Say what each column was used as, or why it was not. `warned_of` are those that the log's notes name."""
    table = log.table
    for column in table.columns:
        if column.name in log.selections:
            use_column(table, column, "the selection of rows")
    for role, column in all_roles.items():
        if role in log.roles:
            use_column(table, column, role, units.unit_name(log.angle_units.get(role)))
        elif role == "hwp":
            leave_column(table, column, "the half-wave plate's angle, which does not rotate the beam")
        else:
            leave_column(table, column, f"{role} is not needed")
    for column in warned_of:
        leave_column(table, column, "its sense is not known")
    assume(*log.assumed)
    for role, unit in log.angle_units.items():
        if not (log.roles[role].radians or options.unit or options.assigned().get(role, ("", None))[1]):
            assume(f"column {log.roles[role].name!r} is in {units.unit_name(unit)}, judging by the values")
    if log.site and not options.site:
        assume(f"the site is at {log.describe()['site']}, from the file's keywords")
    if log.positions == "az" and log.site and log.site[1] is None:
        assume("the site's longitude is 0, which shifts every RA alike")
    if not log.frame:
        assume("the samples have no positions")
    if not {"weight", "sigma"} & log.roles.keys():
        assume("every row has the same weight")
    if "flag" not in log.roles:
        assume("no row is flagged")
    if "detector" not in log.roles:
        assume("every row applies to every beam")
    known = [*all_roles.values(), *warned_of]
    others = [column for column in table.columns if column not in known and column.name not in log.selections]
    lacks_rotation = _is_from_parallactic(all_roles, log.beta_source)
    leftovers.leave_columns(
        table, others, all_roles, options, lacks_rotation=lacks_rotation, has_positions=bool(log.frame)
    )
    leftovers.leave_other_parts(all_roles, options)


def open_log(name: str, table: Table, options: ScanOptions) -> ScanLog:
    """Decide how to read a table as a scan log, which messages will call `name`.

    Whatever is ambiguous raises a `Question` that names the option to set. What can be assumed is noted in the result.
    """
    all_roles = find_roles(table, options)
    beta_source = _choose_beta_source(table, all_roles, options)
    positions, site = _choose_positions(table, all_roles, options, beta_source)
    if beta_source == "motion":
        diagnostics.check_time_order(table, all_roles.get("time"))
    roles = _roles_in_use(all_roles, options, beta_source, positions, site)
    _check_numeric(roles)
    selections = {require_column(table, key, "--select").name: values for key, values in options.selections().items()}
    angle_units, unit_notes = find_angle_units(table, roles, options)

    notes, warned_of = diagnostics.unused_column_notes(table, all_roles, options)
    flag_notes, further_flags = diagnostics.further_flag_notes(table, all_roles, options)
    notes += flag_notes + diagnostics.unused_detector_notes(table, all_roles, options)
    if beta_source == "column" and "boresight" in all_roles and "boresight" not in roles:
        notes += diagnostics.unused_boresight_notes(roles["psi"], all_roles["boresight"])
    notes += unit_notes + diagnostics.toast_detector_notes(roles, options)
    if not selections:
        notes += diagnostics.mixed_mode_notes(table)
    sign = 0
    if "boresight" in roles:
        sign, sign_notes = find_boresight_sign(roles["boresight"], options)
        notes += sign_notes
    log = ScanLog(name, table, roles, angle_units, selections, beta_source, positions, options.convention, site, sign)
    has_no_hwp = "hwp" in options.assigned() and "hwp" not in all_roles
    if beta_source == "column" and not has_no_hwp:
        notes += _spin_notes(log, all_roles.get("time"))
    hwp_columns = (hwp.judge_hwp_column(name, table, all_roles["hwp"]),) if "hwp" in all_roles else ()
    _account_for(log, all_roles, warned_of + further_flags, options)
    return replace(log, notes=tuple(notes), hwp_columns=hwp_columns, time=all_roles.get("time"))
