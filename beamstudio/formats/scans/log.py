"""A table read as a scan log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from ...core.notes import Note
from ...scan import orientation
from ...scan.samples import UNSELECTED, Samples
from ..tables.table import Column, Labels, Table
from . import diagnostics, times
from . import roles as finding
from .options import ScanOptions


@dataclass(frozen=True, eq=False)
class Log:
    """`method` says where β comes from. `positions` is "ra", "x", "az" (with the time), "undated", or None."""

    name: str
    table: Table
    roles: dict[str, Column]
    radians: dict[str, float]
    selections: dict[str, list[str]]
    method: str
    positions: str | None
    convention: str
    site: tuple[float, float | None] | None
    boresight_sign: int
    notes: tuple[Note, ...] = ()
    is_schedule: bool = False

    @property
    def frame(self) -> str | None:
        return {"ra": "sky", "az": "sky", "x": "flat"}.get(self.positions or "")

    @property
    def system(self) -> str:
        if self.positions != "ra":
            return "C" if self.positions == "az" else ""
        key = self.roles["ra"].key
        return "C" if key.startswith(("ra", "right")) else {"glon": "G", "elon": "E"}.get(key, "")

    @property
    def weighting(self) -> str:
        return "their own weights" if {"weight", "sigma"} & self.roles.keys() else "their count of rows"

    @property
    def assumed(self) -> tuple[str, ...]:
        beta = {"parallactic": "the parallactic angle", "motion": "the direction of motion", "fixed": "0"}
        if self.method == "column":
            beta["column"] = f"column {self.roles['psi'].name!r}, which runs {frames.CONVENTIONS[self.convention].runs}"
        turn = self.roles.get("boresight")
        added = f", {'plus' if self.boresight_sign > 0 else 'minus'} column {turn.name!r}" if turn else ""
        return (f"β is from {beta[self.method]}{added}",)

    def for_a_focal_plane(self) -> "Log":
        """With no dates, az and el still give the declination, and that is all that an offset's β depends on."""
        return replace(self, positions="undated") if self.method == "parallactic" and not self.positions else self

    def row_ranges(self) -> Sequence[Any]:
        return self.table.row_ranges()

    def read(self, row_range: Any) -> Samples:
        values, labels = self._columns(row_range)
        rows = len(next(iter(values.values()))) if values else len(next(iter(labels.values())).codes)
        lon, lat = self._positions(values)
        samples = Samples(np.zeros(rows), self._weights(values, rows), lon, lat)
        if "detector" in self.roles:
            codes, names = labels[self.roles["detector"].name]
            samples = replace(samples, detector=codes, names=tuple(name or "(blank)" for name in names))
        samples = replace(samples, beta=self._beta(values, samples))
        return self._kept(samples, values, labels)

    def _columns(self, row_range: Any) -> tuple[dict[str, Array], dict[str, Labels]]:
        """Numbers by role, with angles in radians and NaN for every kind of blank; and text by column."""
        textual = {
            role for role, column in self.roles.items() if role == "detector" or (role == "time" and column.is_text)
        }
        numbers = {role: column.name for role, column in self.roles.items() if role not in textual}
        text = [self.roles[role].name for role in textual] + list(self.selections)
        if not numbers and not text:
            text = [self.table.columns[0].name]
        block, labels = self.table.read(row_range, list(dict.fromkeys(numbers.values())), list(dict.fromkeys(text)))
        values = {role: block[name] for role, name in numbers.items()}
        for role, unit in self.radians.items():
            if (blank := finding.missing(values[role])) is not None:
                values[role] = np.where(blank, np.nan, values[role])
            if unit != 1:
                values[role] = values[role] * unit
            if role == "dec" and finding.is_colatitude(self.roles[role]):
                values[role] = np.pi / 2 - values[role]
            if (
                role in ("dec", "el")
                and (beyond := finding.check_latitudes(values[role], self.roles[role])) is not None
            ):
                values[role] = np.where(beyond, np.nan, values[role].clip(-np.pi / 2, np.pi / 2))
        if "time" in textual:
            codes, names = labels[self.roles["time"].name]
            values["time"] = times.from_iso(names)[codes]
        elif "time" in values:
            mjd = times.from_numbers(values["time"])
            values["time"] = np.full(len(values["time"]), np.nan) if mjd is None else mjd
        return values, labels

    def _positions(self, values: dict[str, Array]) -> tuple[Array | None, Array | None]:
        if self.positions in ("az", "undated"):
            assert self.site
            mjd = np.where(np.abs(values["time"]) < 1e6, values["time"], np.nan) if "time" in values else np.zeros(1)
            return orientation.equatorial(values["az"], values["el"], mjd, self.site[0], self.site[1] or 0.0)
        if self.positions is None:
            return None, None
        return (values["ra"], values["dec"]) if self.positions == "ra" else (values["x"], values["y"])

    @staticmethod
    def _weights(values: dict[str, Array], rows: int) -> Array:
        if "sigma" in values:
            usable = (values["sigma"] > 1e-70) & (values["sigma"] < 1e70)
            return np.where(usable, values["sigma"], np.nan) ** -2
        return values.get("weight", np.ones(rows))

    def _beta(self, values: dict[str, Array], samples: Samples) -> Array:
        if self.method == "column":
            beta = frames.CONVENTIONS[self.convention].beta(values["psi"])
        elif self.method == "parallactic":
            assert self.site
            beta = orientation.parallactic_angle(values["az"], values["el"], self.site[0])
        else:
            beta = np.zeros(len(samples))
        if self.method == "motion":
            assert samples.lon is not None and samples.lat is not None and self.frame
            codes = np.zeros(len(samples), int) if samples.detector is None else samples.detector
            order = np.argsort(codes, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                beta[rows] = orientation.direction_of_motion(samples.lon[rows], samples.lat[rows], self.frame)
        return beta + self.boresight_sign * values["boresight"] if "boresight" in values else beta

    def _kept(self, samples: Samples, values: dict[str, Array], labels: dict[str, Labels]) -> Samples:
        reasons = [(UNSELECTED, ~_matches(labels[name], wanted)) for name, wanted in self.selections.items()]
        if "flag" in values:
            reasons.append(("flagged", np.abs(values["flag"]) > 0))
        blank = "with a blank or impossible angle"
        reasons += [(blank, np.isnan(axis)) for axis in (samples.lon, samples.lat) if axis is not None]
        reasons.append(("at rest" if self.method == "motion" else blank, np.isnan(samples.beta)))
        if {"weight", "sigma"} & values.keys():
            reasons.append(("with no positive weight", ~((samples.weight > 0) & (samples.weight < 1e150))))
        dropped: Counter[str] = Counter()
        good = np.ones(len(samples), bool)
        for reason, rows in reasons:
            if rows.any():
                dropped[reason] += int(np.count_nonzero(rows & good))
                good &= ~rows
        return replace(samples.take(good), dropped=+dropped) if dropped else samples

    def describe(self) -> dict[str, Any]:
        unit_names = {units.angle_unit(name): name for name in ("deg", "rad", "arcmin", "arcsec", "hourangle")}
        columns = {
            role: column.name
            + (f" [{unit_names.get(self.radians[role], column.unit)}]" if role in self.radians else "")
            for role, column in self.roles.items()
        }
        described: dict[str, Any] = {"format": self.table.kind, "part": self.table.name, "columns": columns}
        used = {*(column.name for column in self.roles.values()), *self.selections}
        described["unused_columns"] = [column.name for column in self.table.columns if column.name not in used]
        described["orientation"] = f"column, {self.convention} convention" if self.method == "column" else self.method
        described["assumed"] = list(self.assumed)
        if self.site:
            described["site"] = ",".join(f"{a / units.DEGREE:.6g}" for a in self.site if a is not None) + "deg"
        return described


def _matches(labels: Labels, wanted: list[str]) -> Array:
    def canonical(text: str) -> str:
        try:
            return repr(float(text))
        except ValueError:
            return text.casefold()

    allowed = set(map(canonical, wanted))
    return np.array([canonical(name) in allowed for name in labels.names], bool)[labels.codes]


def _method(table: Table, roles: dict[str, Column], options: ScanOptions) -> str:
    method = options.orientation
    if method == "auto":
        method = "parallactic" if "az" in roles and "psi" not in roles else "column"
    if method == "column" and "psi" not in roles:
        moving = ", or take it from the motion with --orientation motion" if {"ra", "x"} & roles.keys() else ""
        raise Question(
            f"none of its columns ({listing([c.name for c in table.columns], 24)}) is known as the orientation.",
            f"Name it with --column psi=NAME{moving}.",
            "column",
        )
    if method == "parallactic" and "az" not in roles:
        raise Question(
            "the parallactic angle needs az and el.", "Name them with --column az=NAME --column el=NAME.", "column"
        )
    return method


def _has_dates(table: Table, column: Column | None) -> bool:
    if column is None or not table.row_ranges():
        return False
    return (
        column.is_text
        or times.from_numbers(table.read(table.row_ranges()[0], [column.name])[0][column.name]) is not None
    )


def open_log(name: str, table: Table, options: ScanOptions) -> Log:
    roles = finding.find_roles(table, options)
    method = _method(table, roles, options)
    positions: str | None = next((role for role in ("ra", "x") if role in roles), None)
    site = None
    if method == "parallactic" or (positions is None and "az" in roles and (options.site or method == "motion")):
        site = finding.find_site(table, options)
        if site is None:
            raise Question(
                "the parallactic angle needs the site's latitude, and the log does not give it.",
                "Give it with --site, as in --site=-22.96deg; or name an orientation with --column psi=NAME.",
                "column",
            )
        if positions is None and _has_dates(table, roles.get("time")):
            positions = "az"
    if method == "motion" and positions is None:
        raise Question(
            "the direction of motion needs positions: ra and dec, or x and y.", "Name them with --column.", "column"
        )
    if method == "motion":
        diagnostics.check_time_order(table, roles.get("time"))
    notes = diagnostics.passed_over(table, roles, options)
    unused = {"time"} if positions != "az" else set()
    unused |= {"az", "el"} if site is None else set()
    unused |= {"psi"} if method != "column" else set()
    # A column of ψ already holds the boresight's rotation; the parallactic angle does not.
    turned = method == "parallactic" or (method == "column" and finding.is_parallactic(roles["psi"]))
    unused |= set() if turned or "boresight" in options.assigned() else {"boresight"}
    if "boresight" in unused & roles.keys() and method == "column":
        notes += diagnostics.unadded_boresight(roles["psi"], roles["boresight"])
    roles = {role: column for role, column in roles.items() if role not in unused}
    for role, column in roles.items():
        if column.is_text and role not in ("time", "detector"):
            raise InputError(
                f"column {column.name!r} holds text, and {role} needs numbers. Choose another "
                f"with --column {role}=NAME, or none.",
                "column",
            )
    selections = {finding.named(table, key, "--select").name: values for key, values in options.selections().items()}
    radians, guesses = finding.find_units(table, roles, options)
    notes += guesses if selections else guesses + diagnostics.mixed_modes(table)
    sign, unsettled = finding.boresight_sign(roles["boresight"], options) if "boresight" in roles else (0, [])
    notes += unsettled
    return Log(name, table, roles, radians, selections, method, positions, options.convention, site, sign, tuple(notes))
