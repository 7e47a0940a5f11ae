"""Which column of a scan log has which role: the orientation ψ, a position, the weight and so on.

The user's assignments come first, and the remaining roles are filled by the columns' names. If two columns fit one
role equally well, the user is asked. log.py describes the roles.
"""

from collections.abc import Collection

from ...core import frames
from ...core.errors import Question, listing
from ...core.notes import Note, Remedy
from ..tables.assignments import column_named, list_column_names
from ..tables.names import best_match, key_of
from ..tables.table import Column, Table, find_column
from .options import BORESIGHT_SIGNS, ScanOptions

ANGLE_ROLES = ("psi", "ra", "dec", "x", "y", "az", "el", "boresight")
"""The roles that are angles, and so need a unit."""
OTHER_COORDINATE = {"ra": "dec", "dec": "ra", "az": "el", "el": "az", "x": "y", "y": "x"}
"""For each coordinate, the one that completes a position."""

_USUAL_NAMES = {
    "psi": ("psi", "beta", "pa", "posang", "posangle", "positionangle", "orientation", "angle"),
    "ra": ("ra", "rightascension", "raj2000", "ra2000"),
    "dec": ("dec", "decl", "declination", "decj2000", "dej2000", "dec2000"),
    "x": ("x", "dx", "xoffset"),
    "y": ("y", "dy", "yoffset"),
    "az": ("az", "azimuth"),
    "el": ("el", "elevation", "alt", "elev"),
    "boresight": ("boresight", "boresightangle", "boresightrotation", "roll", "deck", "dk"),
    "time": ("time", "mjd", "ctime", "unixtime", "unix", "utc", "timestamp", "timestamps", "datetime", "jd", "t"),
    "weight": ("weight", "weights", "w", "wt", "ivar", "invvar", "invvariance", "inversevariance"),
    "sigma": ("sigma", "noise", "rms"),
    "flag": ("flag", "flags", "flagged"),
    "detector": ("detector", "det", "detname", "detid", "detectorname", "detectorid"),
    "hwp": ("hwpangle", "hwpang", "hwpphase", "hwppos", "hwpposition", "hwpchi", "hwp"),
}
"""Each role's names, as values of `Column.key`. The last, such as the vague "angle", is used only if no other is."""
_VAGUE_NAMES = ("angle", "beta", "pa", "posang", "x", "y", "dx", "dy", "xoffset", "yoffset", "alt", "t", "w", "det")
"""Names that a prefix or a band gives another meaning, as in "scan_angle", "det_x" and "T_150"."""
_OTHER_SKY_COORDINATES = (("glon", "glat"), ("elon", "elat"), ("phi", "theta"))
"""Longitudes and latitudes that can take the roles of RA and dec. β is then measured from that system's north."""
_PARALLACTIC_NAMES = ("parangle", "parang", "parallactic", "parallacticangle")
_MEASURED_SUFFIXES = ("real", "actual", "act", "enc", "meas", "obs", "true", "j2000", "icrs")
_COMMANDED_SUFFIXES = ("prg", "cmd", "prog")


def require_column(table: Table, name: str, option: str) -> Column:
    """The column that the user named in `option`. If there is none, the user is asked to choose another."""
    if column := column_named(table, name):
        return column
    raise Question(f"it has no column {name!r}.", f"Give {option} one of: {list_column_names(table)}.", "column")


def _column_by_usual_name(table: Table, role: str, assigned_names: set[str]) -> Column | None:
    names = _USUAL_NAMES[role]
    unassigned = [column for column in table.columns if column.name not in assigned_names]
    by_preference = [
        [column for column in unassigned if column.key in names[:-1]],
        [column for column in unassigned if column.key == names[-1]],
    ]
    if role in ANGLE_ROLES:
        # Names such as az_real and az_cmd. Measured pointing is preferred to commanded pointing.
        with_suffix = [column for column in unassigned if len(column.words) == 2 and column.words[0] in names]
        for suffixes in (_MEASURED_SUFFIXES, _COMMANDED_SUFFIXES):
            by_preference.append([column for column in with_suffix if column.words[1] in suffixes])
    candidates = next((columns for columns in by_preference if columns), [])
    # One quantity in two units, such as psi_deg and psi_rad, is not ambiguous.
    names_differ = len({column.key for column in candidates}) > 1
    units_repeat = len({column.radians for column in candidates}) < len(candidates)
    if (names_differ or units_repeat) and role != "time":
        choices = listing([column.name for column in candidates])
        raise Question(f"the columns {choices} could each be {role}.", f"Choose with --column {role}=NAME.", "column")
    return candidates[0] if candidates else None


def _distinctive_names(role: str) -> list[str]:
    return [name for name in _USUAL_NAMES[role] if name not in _VAGUE_NAMES]


def _roles_by_longer_names(table: Table, roles: dict[str, Column], settled: Collection[str]) -> dict[str, Column]:
    """Further roles, from names with a prefix or a band, such as "det_psi" and "weight_150".

    They never displace a plain name: a role is not filled if it, or one that does the same job, is already `settled`.
    """
    same_job = {"psi": ("az", "el"), "weight": ("sigma",), "sigma": ("weight",)}
    same_job |= dict.fromkeys(("az", "el"), ("psi", "x")) | dict.fromkeys(("ra", "dec"), ("x", "az"))
    # A "scan_flag" is as likely to mark the good rows as the bad ones.
    free = [
        column
        for column in table.columns
        if column not in roles.values() and not column.is_text and not column.key.startswith("scanflag")
    ]
    further = {}
    for role in _USUAL_NAMES:
        if role not in settled and not any(other in roles for other in same_job.get(role, ())):
            index = best_match([column.name for column in free], _distinctive_names(role))
            if index is not None:
                further[role] = free[index]
    return further


def role_suggested_by(name: str) -> str:
    """The role that has this among its usual names, perhaps with a prefix or a band; or ""."""
    for role, names in _USUAL_NAMES.items():
        if key_of(name) in names or best_match([name], _distinctive_names(role)) is not None:
            return role
    return "psi" if key_of(name) in _PARALLACTIC_NAMES else ""


def is_version_of_pointing(column: Column, roles: Collection[str]) -> bool:
    """Whether a column is named as a variant of an angle among the `roles`, such as "az-prg" beside "az-real"."""
    names = {name for role in roles if role in ANGLE_ROLES for name in _USUAL_NAMES[role]}
    return bool(column.words) and (
        column.words[0] in names or role_suggested_by(column.name) in {*roles} & {*ANGLE_ROLES}
    )


def find_roles(table: Table, options: ScanOptions) -> dict[str, Column]:
    """The column for each role that the table can fill. Raises a `Question` if that is ambiguous."""
    assigned = options.assigned()
    roles = {
        role: require_column(table, name, "--column") for role, (name, _) in assigned.items() if name.lower() != "none"
    }
    assigned_names = {column.name for column in roles.values()}
    for role in _USUAL_NAMES:
        if role not in assigned and (column := _column_by_usual_name(table, role, assigned_names)):
            roles[role] = column
    if not OTHER_COORDINATE.keys() & {*roles, *assigned}:
        for keys in _OTHER_SKY_COORDINATES:
            lon, lat = (find_column(table, key) for key in keys)
            if lon and lat and not {lon.name, lat.name} & assigned_names:
                roles |= {"ra": lon, "dec": lat}
                break
    parallactic = next(filter(is_parallactic, table.columns), None)
    if parallactic and "psi" not in assigned and options.orientation in ("auto", "column"):
        roles.setdefault("psi", parallactic)
    roles |= _roles_by_longer_names(table, roles, {*roles, *assigned})
    return _resolve_conflicts(roles, set(assigned))


def _resolve_conflicts(roles: dict[str, Column], assigned: set[str]) -> dict[str, Column]:
    """Keep only complete pairs of coordinates, either flat or on the sky, and one kind of weight.

    The roles that the user has `assigned` take precedence.
    """
    superseded: tuple[str, ...] = ()
    if "x" in assigned and "x" in roles:
        superseded = ("ra", "dec")
    elif {"ra", "dec"} <= roles.keys() or {"az", "el"} <= roles.keys():
        # Next to a telescope's own angles, x and y are more likely a mirror's position than offsets on the sky.
        superseded = ("x", "y")
    roles = {role: column for role, column in roles.items() if role not in superseded}
    for role, partner in OTHER_COORDINATE.items():
        if role in roles and partner not in roles:
            if role in assigned:
                raise Question(
                    f"{role} needs a column for {partner} too.", f"Name that with --column {partner}=NAME.", "column"
                )
            del roles[role]
    if "weight" in roles and "sigma" in roles:
        prefers_sigma = "sigma" in assigned and "weight" not in assigned
        del roles["weight" if prefers_sigma else "sigma"]
    return roles


def find_boresight_sign(column: Column, options: ScanOptions) -> tuple[int, list[Note]]:
    """The sign s in β = parallactic angle + s × boresight rotation, with a warning if it had to be assumed.

    TOAST's boresight angle and so3g's roll have s = −1. Any other name is given s = +1, which is right for the
    Simons Observatory's `boresight` encoder.
    """
    if chosen_sign := BORESIGHT_SIGNS[options.boresight_sign]:
        return chosen_sign, []
    if is_roll(column):
        return frames.ROLL_SIGN, []
    precedent = ", as the Simons Observatory's encoder is" if column.key == "boresight" else ""
    text = (
        f"column {column.name!r} is added to the parallactic angle{precedent}. "
        "Its name does not fix the sign: TOAST's boresight angle and so3g's roll are subtracted."
    )
    remedy = Remedy("State the sign with --boresight-sign plus or minus.", boresight_sign=...)
    return frames.SIMONS_ENCODER_SIGN, [Note("assumed boresight sign", text, remedy)]


def is_roll(column: Column) -> bool:
    """Whether a column is named as TOAST's boresight angle or so3g's roll."""
    is_toast_name = best_match([column.name], ("boresightangle", "boresightrotation", "rotation")) is not None
    return is_toast_name or "roll" in column.words


def is_parallactic(column: Column) -> bool:
    """Whether a column is named as the parallactic angle, which excludes any boresight rotation."""
    return column.key in _PARALLACTIC_NAMES


def is_colatitude(column: Column) -> bool:
    """Whether a column is named as the colatitude θ = 90° − latitude."""
    return column.key in ("theta", "colat", "colatitude")
