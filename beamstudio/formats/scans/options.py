"""What the user says about how to read a scan log."""

import math
import re
from dataclasses import dataclass

from ...core import units
from ...core.errors import InputError, one_of
from ...scan.orientation import CONVENTIONS

ROLES = ("psi", "ra", "dec", "x", "y", "az", "el", "boresight", "time", "weight", "sigma", "flag", "detector")
FOR_LOGS = {"column": "columns"} | {name: name for name in ("select", "convention", "orientation", "site")}
"""The options that only a log can use, and their fields."""
ORIENTATIONS = ("auto", "column", "parallactic", "motion", "fixed")


@dataclass(frozen=True)
class ScanOptions:
    """`columns` holds `role=name` or `role=name:unit`; `select` holds `name=value` or `name=this,that`."""

    columns: tuple[str, ...] = ()
    select: tuple[str, ...] = ()
    unit: str | None = None
    hdu: str | None = None
    convention: str = "iau"
    orientation: str = "auto"
    site: str | None = None

    def __post_init__(self) -> None:
        one_of("convention", self.convention, tuple(CONVENTIONS))
        one_of("orientation", self.orientation, ORIENTATIONS)
        if self.unit is not None:
            units.require_unit(self.unit)
        self.assigned()
        self.selections()
        self.site_angles()

    def assigned(self) -> dict[str, tuple[str, float | None]]:
        """For each role that the user has assigned, the column's name and its unit."""
        roles = {}
        for entry in self.columns:
            role, equals, name = (part.strip() for part in entry.partition("="))
            if not (equals and name):
                raise InputError(f"column {entry!r} should read role=name, as in psi=par_angle.")
            one_of("the role", role.lower(), ROLES)
            bare, _, unit = name.rpartition(":")
            roles[role.lower()] = (bare, units.angle_unit(unit)) if bare and units.angle_unit(unit) else (name, None)
        return roles

    def selections(self) -> dict[str, list[str]]:
        chosen: dict[str, list[str]] = {}
        for entry in self.select:
            name, equals, values = entry.partition("=")
            if not (equals and name.strip()):
                raise InputError(f"select {entry!r} should read column=value, as in type=SCAN.")
            chosen.setdefault(name.strip(), []).extend(value.strip() for value in values.split(","))
        return chosen

    def site_angles(self) -> tuple[float, float | None] | None:
        """The latitude, and the longitude east if it was given."""
        if self.site is None:
            return None
        if not re.search(r"[^-+.,\d\s]", self.site):
            raise InputError(f"site {self.site!r} needs a unit, as in -22.96deg, or -22.96,-67.79deg with a longitude.")
        latitude, longitude = units.angle_pair(self.site, "site", ",", positive=False)
        if abs(latitude) > math.pi / 2 + 1e-9:
            raise InputError(f"site {self.site!r} needs the latitude first, within ±90deg.")
        return latitude, longitude if "," in self.site else None
