"""Focal planes: tables with one row for each detector, giving its offset from the boresight, polarisation and beam.

Every form is converted to one frame: the sky as it is seen at β = 0, with x to the right and y up. Offsets and angles
are then in degrees, and angles run counter-clockwise from up. Each form may also have the columns of weights and
polarisation that detector_table.py describes.

**Plain tables**, in any container, are already in that frame. They have `name`, `x` and `y`, and perhaps `fwhm` (the
geometric mean of the two widths), `axis_ratio` and `beam_angle` (of the major axis). Offsets and widths need a unit;
other angles are in degrees unless labelled. With no header, the columns are name, x, y and the polarisation angle.

**so3g's** and sotodlib's tables are plain tables with `xi`, `eta` and `gamma`. ξ is to the right and η up, but they are
sines: a detector is arcsin √(ξ² + η²) from the boresight, with both in radians. γ runs clockwise.

**TOAST's** table has `name`, `quat`, and perhaps `fwhm` and `pol_leakage`. Each quaternion (x, y, z, w) rotates the
boresight's frame, whose x axis points down, into the detector's, whose x axis is along its polarisation.

**Planck's** RIMO and LevelS focal-plane database give each detector's frame as the ZYZ rotation by PHI_UV, THETA_UV and
PSI_UV − PHI_UV. PSI_POL, and POSANG for the beam's major axis, are measured from that frame's x axis. These angles are
right-handed about the line of sight, which is clockwise on the sky. ELLIPTICITY is the axis ratio, and EPSILON the
cross-polar leakage. Angles are in degrees and widths in arcminutes, even where a label says otherwise.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.errors import InputError, Question
from ..scan.focal_plane import Detector, FocalPlane
from .accounting import accounting, assume
from .detectors.bands import read_bands
from .detectors.columns import DetectorColumns, Form, with_assignments
from .detectors.flags import apply_flags, leave_flags
from .detectors.geometry import DetectorFields, read_beams, read_offsets, refuse_lengths
from .detectors.geometry import gaussian_models as gaussian_models
from .detectors.polarisation import read_planck_angle, read_pol_angle, read_pol_efficiency
from .detectors.unused import leave_other_tables, leave_remaining_columns
from .detectors.weights import read_weights
from .tables.assignments import Assignment, list_column_names
from .tables.readers import open_tables
from .tables.table import Table

_MAX_OFFSET_DEGREES = 90
"""A detector further than this from the boresight would look backwards, so the unit must be wrong."""


def _has_names_and_offsets(columns: DetectorColumns) -> bool:
    has_offsets = columns.named("quat", "phiuv") or (columns.find("x") and columns.find("y"))
    return bool(has_offsets and columns.find("name"))


def is_focal_plane(table: Table) -> bool:
    """Whether a table is a focal plane. A scan log may have names and offsets too, but it repeats its names."""
    columns = DetectorColumns(table)
    return _has_names_and_offsets(columns) and columns.has_one_row_per_name() and not columns.named("psi", "mjd")


def _check_names(names: Sequence[str]) -> None:
    earlier_names: set[str] = set()
    for name in names:
        if not name.strip():
            raise InputError("a detector has no name. Give each row one.")
        if name.casefold() in ("total", "sum", "mean", "average"):
            raise InputError(f"its row {name!r} seems to sum up the others. Remove it, or rename that detector.")
        if name.casefold() in earlier_names:
            raise InputError(f"detector {name!r} is listed twice. Give each one row.")
        earlier_names.add(name.casefold())


def make_detectors(names: Sequence[str], fields: DetectorFields) -> tuple[Detector, ...]:
    """One `Detector` for each name, after checking that the names are distinct and the values are possible."""
    if len(names) > limits.DETECTORS:
        raise InputError(f"it has {len(names):,} detectors, and the limit is {limits.DETECTORS:,}. Split it.")
    _check_names(names)
    for field, values in fields.items():
        if field != "model" and not (is_finite := np.isfinite(values)).all():
            name = names[int(is_finite.argmin())]
            raise InputError(f"detector {name!r} lacks a number for {field}. Fill in its row.")
    if "x" in fields and np.hypot(fields["x"], fields["y"]).max() > _MAX_OFFSET_DEGREES:
        raise InputError(
            f"a detector lies over {_MAX_OFFSET_DEGREES}° from the boresight. Check the unit of the offsets."
        )
    rows = zip(*(np.asarray(values).tolist() for values in fields.values()), strict=True)
    return tuple(Detector(name, **dict(zip(fields, row, strict=True))) for name, row in zip(names, rows, strict=True))


def _read_columns(columns: DetectorColumns, default_unit: float | None) -> FocalPlane:
    apply_flags(columns)
    names = columns.read_names()
    if columns.by_position:
        assume(f"with no header, its columns are {', '.join(columns.by_position)}")
    if columns.form is Form.PLANCK and not columns.is_chosen("pol_angle"):
        read_planck_angle(columns, "psipol", "the polarisation angle within the horn")
    fields = read_offsets(columns, default_unit) | read_weights(columns) | read_pol_angle(columns, default_unit)
    fields |= read_pol_efficiency(columns) | read_beams(columns, default_unit)
    bands, passbands = read_bands(columns, names)
    leave_flags(columns, ask=columns.form in (Form.PLAIN, Form.SO3G))
    leave_remaining_columns(columns, with_geometry=True)
    axis = "toast" if columns.form is Form.TOAST else ""
    return FocalPlane(make_detectors(names, fields), axis=axis, bands=bands, passbands=passbands)


def focal_plane_from_table(table: Table, default_unit: float | None = None) -> FocalPlane:
    """Read a table in any form, and account for its columns. `default_unit` is as `unit` in `read_focal_plane`."""
    return _read_columns(DetectorColumns(table), default_unit)


def _explain_missing_columns(tables: Sequence[Table]) -> Question:
    for table in tables:
        for column in table.columns:
            if column.words[:1] in (["x"], ["y"]):
                refuse_lengths(column)
    actual_columns = f", and this has {list_column_names(tables[0])}" if tables else ""
    return Question(
        f"a focal plane needs the columns name, x and y{actual_columns}.",
        "Add a header, or assign them as in --detector-column name=ID --detector-column x=AZ:deg.",
        "detector_column",
    )


def read_focal_plane(path: Path, unit: float | None = None, assigned: Sequence[Assignment] = ()) -> FocalPlane:
    """Read the first table in a file that has detectors' names and offsets. Its `reading` accounts for the file.

    Parameters
    ----------
    unit
        The unit of unlabelled offsets and widths, in radians (`--unit`).
    assigned
        The user's assignments of columns to roles (`--detector-column`).
    """
    with accounting(path, "focal plane") as account:
        tables = open_tables(path)
        if not (columns := next(filter(_has_names_and_offsets, with_assignments(tables, assigned)), None)):
            raise _explain_missing_columns(tables)
        focal_plane = _read_columns(columns, unit)
        leave_other_tables(tables, columns.table, with_geometry=True)
        return replace(focal_plane, reading=account.reading())
