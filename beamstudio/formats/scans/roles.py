"""Which of a log's columns plays which role, and in what unit."""

import numpy as np

from ...core import frames, units
from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from ...core.notes import Note, Remedy
from ...core.settings import value_of
from ..tables.assigned import column_named, column_names
from ..tables.table import Column, Table, find
from .options import BORESIGHT_SIGNS, ScanOptions, parse_site

_USUAL_NAMES = {
    "psi": ("psi", "ψ", "beta", "β", "pa", "posang", "posangle", "positionangle", "orientation", "angle"),
    "ra": ("ra", "rightascension", "raj2000", "ra2000"),
    "dec": ("dec", "decl", "declination", "decj2000", "dej2000", "dec2000"),
    "x": ("x", "dx", "xoffset"),
    "y": ("y", "dy", "yoffset"),
    "az": ("az", "azimuth"),
    "el": ("el", "elevation", "alt", "elev"),
    "boresight": ("boresight", "boresightangle", "boresightrotation", "roll", "deck", "dk"),
    "time": ("time", "mjd", "ctime", "unixtime", "unix", "utc", "timestamp", "timestamps", "datetime", "jd", "t"),
    "weight": ("weight", "weights", "w", "wt", "ivar", "invvar", "invvariance", "inversevariance"),
    "sigma": ("sigma", "σ", "noise", "rms"),
    "flag": ("flag", "flags", "flagged"),
    "detector": ("detector", "det", "detname", "detid", "detectorname", "detectorid"),
}
# Other longitudes and latitudes serve as well as RA and dec, since β is measured from the same north.
_OTHER_FRAMES = (("glon", "glat"), ("elon", "elat"), ("phi", "theta"), ("φ", "θ"))
_PARALLACTIC = ("parangle", "parang", "parallactic", "parallacticangle")
# Where a log has both, the pointing that was measured is preferred to the one that was asked for.
_SUFFIXES = (("real", "actual", "act", "enc", "meas", "obs", "true", "j2000", "icrs"), ("prg", "cmd", "prog"))
ANGLES = ("psi", "ra", "dec", "x", "y", "az", "el", "boresight")
_PARTNERS = {"ra": "dec", "dec": "ra", "az": "el", "el": "az", "x": "y", "y": "x"}
_SENTINELS = (999, 999.9, 999.99, 999.999, 999.9999, 999.99999, 9999, 9999.9, 9999.99, 99999, 32767, 32768)


def named(table: Table, name: str, option: str) -> Column:
    if column := column_named(table, name):
        return column
    raise Question(f"it has no column {name!r}.", f"Give {option} one of: {column_names(table)}.", "column")


def _usual(table: Table, role: str, taken: set[str]) -> Column | None:
    names = _USUAL_NAMES[role]
    free = [column for column in table.columns if column.name not in taken]
    # "angle" and "t" say little, so any other name goes first.
    tiers = [[c for c in free if c.key in names[:-1]], [c for c in free if c.key == names[-1]]]
    if role in ANGLES:
        tiers += [[c for c in free if len(c.words) == 2 and c.words[0] in names and c.words[1] in s] for s in _SUFFIXES]
    candidates = next((tier for tier in tiers if tier), [])
    # One quantity in two units is no ambiguity.
    differ = len({c.key for c in candidates}) > 1 or len({c.radians for c in candidates}) < len(candidates)
    if differ and role != "time":
        choices = listing([column.name for column in candidates])
        raise Question(f"the columns {choices} could each be {role}.", f"Choose with --column {role}=NAME.", "column")
    return candidates[0] if candidates else None


def find_roles(table: Table, options: ScanOptions) -> dict[str, Column]:
    assigned = options.assigned()
    roles = {role: named(table, name, "--column") for role, (name, _) in assigned.items() if name.lower() != "none"}
    taken = {column.name for column in roles.values()}
    for role in _USUAL_NAMES:
        if role not in assigned and (column := _usual(table, role, taken)):
            roles[role] = column
    if not {"ra", "dec", "x", "y", "az", "el"} & {*roles, *assigned}:
        for pair in _OTHER_FRAMES:
            lon, lat = (find(table, key) for key in pair)
            if lon and lat and not {lon.name, lat.name} & taken:
                roles |= {"ra": lon, "dec": lat}
                break
    parallactic = next(filter(is_parallactic, table.columns), None)
    if parallactic and "psi" not in assigned and options.orientation in ("auto", "column"):
        roles.setdefault("psi", parallactic)
    return _without_rivals(roles, set(assigned))


def _without_rivals(roles: dict[str, Column], assigned: set[str]) -> dict[str, Column]:
    """One kind of position, whole, and one kind of weight. What the user `assigned` wins."""
    # Beside a telescope's own angles, x and y are more likely a mirror's position than the sky's.
    flat = "x" in assigned and "x" in roles
    if not flat and ({"ra", "dec"} <= roles.keys() or {"az", "el"} <= roles.keys()):
        roles = {role: column for role, column in roles.items() if role not in ("x", "y")}
    for role in ("ra", "dec") if flat else ():
        roles.pop(role, None)
    for role, partner in _PARTNERS.items():
        if role in roles and partner not in roles:
            if role in assigned:
                raise Question(
                    f"{role} needs {partner} beside it.", f"Name that with --column {partner}=NAME.", "column"
                )
            del roles[role]
    if "weight" in roles and "sigma" in roles:
        del roles["weight" if "sigma" in assigned and "weight" not in assigned else "sigma"]
    return roles


def boresight_sign(column: Column, options: ScanOptions) -> tuple[int, list[Note]]:
    """The sign with which the column adds to the parallactic angle, and a warning if its name does not settle that."""
    if given := BORESIGHT_SIGNS[options.boresight_sign]:
        return given, []
    if column.key in ("boresightangle", "boresightrotation", "rotation") or "roll" in column.words:
        return frames.ROLL, []
    whose = ", as the Simons Observatory's encoder is" if column.key == "boresight" else ""
    text = (
        f"column {column.name!r} is added to the parallactic angle{whose}. "
        "TOAST's boresight angle and so3g's roll are subtracted, and the name does not settle which this is."
    )
    remedy = Remedy("Say which with --boresight-sign plus or minus.", boresight_sign=...)
    return frames.SIMONS_ENCODER, [Note("boresight's sign", text, remedy)]


def is_parallactic(column: Column) -> bool:
    return column.key in _PARALLACTIC


def is_colatitude(column: Column) -> bool:
    return column.key in ("theta", "θ", "colat", "colatitude")


def missing(values: Array) -> Array | None:
    """Which values are blank, or a logger's stand-in for one. None if there are none."""
    if not len(values) or (values.min() > -998 and values.max() < 998):
        return None
    size = np.abs(values)
    return ~(size < 1e9) | np.isin(np.round(np.where(size < 1e9, size, 0), 4), np.round(_SENTINELS, 4))


def _largest(table: Table, column: Column, flag: Column | None) -> float:
    """The largest size of a column's good values, looking no further once they are plainly degrees."""
    largest = 0.0
    for row_range in table.row_ranges():
        block = table.read(row_range, [column.name, *([flag.name] if flag else [])])[0]
        values = block[column.name]
        good = ~(np.abs(block[flag.name]) > 0) if flag else np.ones(len(values), bool)
        if (blank := missing(values)) is not None:
            good &= ~blank
        largest = max(largest, float(np.abs(values[good]).max(initial=0)))
        if largest > 24:
            break
    return largest


def _doubt(role: str, column: Column, largest: float) -> list[Note]:
    other = "hours" if role == "ra" else "rad" if role == "psi" and largest < 4 * np.pi else ""
    text, instead = f"column {column.name!r} has no unit, and is read as degrees.", f"{role}={column.name}:{other}"
    remedy = Remedy(f"If it is not, say so, as in --column {instead}.", column=instead)
    return [Note("guessed unit", text, remedy)] if other and largest <= 24 else []


def find_units(table: Table, roles: dict[str, Column], options: ScanOptions) -> tuple[dict[str, float], list[Note]]:
    """Radians in each angle's unit, and warnings. With no label, only values past 2π show that they are degrees."""
    assigned, given = options.assigned(), value_of(options.unit)
    angles = {role: column for role, column in roles.items() if role in ANGLES}
    radians = {role: assigned.get(role, ("", None))[1] or column.radians for role, column in angles.items()}
    for role, column in angles.items():
        if not radians[role] and column.unit:
            raise Question(
                f"column {column.name!r} is in {column.unit!r}, which is not a unit of angle.",
                f"If that label is wrong, give --column {role}={column.name}:deg, or :rad.",
                "column",
            )
    unlabelled = [role for role in angles if not radians[role]]
    for role in unlabelled:
        # Arcminutes are meant for offsets; they cannot be the unit of an orientation or a declination.
        if role in ("x", "y") or given in (1.0, units.angle_unit("deg")):
            radians[role] = given
    largest = {
        r: _largest(table, angles[r], roles.get("flag")) for r in unlabelled if not radians[r] and r not in ("x", "y")
    }
    wide = [role for role, size in largest.items() if size > 2 * np.pi + 1e-3]
    for role in unlabelled:
        if role in wide or (not radians[role] and _PARTNERS.get(role) in wide):
            radians[role] = units.DEGREE
        if not radians[role]:
            name, flat = angles[role].name, role in ("x", "y")
            why = "" if flat else ", and its values all lie within ±2π, so they could be degrees or radians"
            remedy = f"--unit {'arcmin, arcsec, ' if flat else ''}deg or rad"
            if given:
                remedy = f"--column {role}={name}:deg, or :rad"
            raise Question(f"column {name!r} has no unit{why}.", f"Give it with {remedy}.", "column")
    notes = [note for role, size in largest.items() for note in _doubt(role, angles[role], size)]
    return {role: unit for role, unit in radians.items() if unit}, notes


def find_site(table: Table, options: ScanOptions) -> tuple[float, float | None] | None:
    """The site's latitude and longitude: the user's, or the file's if their unit is clear."""
    if options.site:
        return options.site.value
    meta = {"".join(filter(str.isalnum, key)): value for key, value in table.meta.items()}
    stems = ("site", "obs", "obsgeo", "tel", "")
    values = [
        next((meta[stem + end] for stem in stems for end in ends if stem + end in meta), None)
        for ends in (("latitude", "lat", "b"), ("longitude", "long", "lon", "l"))
    ]
    if values[0] is None:
        return None
    texts = [units.as_text(value) for value in values if value is not None]
    try:
        bare = [float(text) for text in texts]
    except ValueError:
        return parse_site(",".join(texts))
    if abs(bare[0]) > np.pi / 2 or abs(bare[-1]) > 2 * np.pi:
        return parse_site(",".join(texts) + "deg")
    if len(bare) == 2 and all(column.radians == 1 for column in table.columns if column.radians):
        # No observatory lies within 1.6° of the equator in the Gulf of Guinea.
        return bare[0], bare[1]
    raise Question(
        f"the site's latitude, {bare[0]:g}, has no unit.", "Give it with --site, as in --site=-22.96deg.", "column"
    )


def check_latitudes(values: Array, column: Column) -> Array | None:
    """Which rows are past a pole. If most are, the unit is wrong."""
    if not len(values) or np.fmax.reduce(np.abs(values)) <= np.pi / 2:
        return None
    beyond = np.abs(values) > np.pi / 2 + 1e-6
    if len(values) > 8 and beyond.mean() > 0.5:
        raise InputError(
            f"most of column {column.name!r} lies past ±90°. Check the column and its unit (--unit).", "unit"
        )
    return beyond
