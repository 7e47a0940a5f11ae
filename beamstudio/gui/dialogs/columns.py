"""A dialog for a table that could not be read automatically: the user says what it is and what its columns mean."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import (
    QAbstractItemView,
    QFormLayout,
    QHeaderView,
    QLineEdit,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ...core import units
from ...core.errors import InputError
from ...formats import detector_table
from ...formats.beams import part
from ...formats.scans.options import ROLES, ScanOptions
from ...formats.scans.roles import ANGLE_ROLES
from ...formats.windows import published
from ...study.open_request import TablePreview
from .. import theme
from ..controls.widgets import Choice, label, option_tip, row, set_name_and_tip
from .messages import Dialog

KINDS = {
    "scan": ("A scan log", "column", ROLES),
    "beam": ("A beam: a profile, a grid of points, or a far field", "beam_column", part.ROLES),
    "window": ("A window function to compare with", "reference_column", published.ROLES),
    "detectors": ("A table of detector weights", "detector_column", detector_table.ROLES),
}
"""For each kind of table: its label, the option that assigns its columns, and the roles that they can have."""
_ANGULAR_ROLES = (*ANGLE_ROLES, "radius", "theta", "phi")
_UNITS = ("deg", "rad", "arcmin", "arcsec", "hourangle")
_CONVENTIONS = {
    "iau": "IAU: north to east",
    "healpix": "HEALPix, ducc0: south to east",
    "toast": "TOAST: south to east",
    "litebird": "litebird_sim: east to north",
    "sotodlib": "sotodlib: north to west",
}
_ORIENTATION_SOURCES = {
    "auto": "Automatic",
    "column": "The column psi",
    "parallactic": "Parallactic angle, from az, el and the site",
    "motion": "The direction of motion",
    "fixed": "None: the beam does not rotate",
}
_SIGNS = {"auto": "From the column's name", "minus": "Subtracted, as in TOAST and so3g", "plus": "Added"}


def _abbreviate(value: str) -> str:
    try:
        return f"{float(value):.8g}"
    except ValueError:
        return value if len(value) <= 24 else value[:23] + "…"


class ColumnsDialog(Dialog):
    """Previews a table, with a role and a unit to choose for each column.

    Parameters
    ----------
    options
        The initial options for reading it as a scan log.
    kinds
        The keys of `KINDS` to offer. The first is preselected.
    reason
        Why the user is being asked.
    answer
        Called with the keyword `kind`, and either `reading` (a scan log's options) or that kind's column option.
    """

    def __init__(
        self,
        parent: QWidget,
        preview: TablePreview,
        options: ScanOptions,
        kinds: Sequence[str],
        reason: str,
        answer: Callable[..., None],
    ) -> None:
        super().__init__(parent, "Assign columns")
        self._preview, self._options, self._answer = preview, options, answer
        self.kind = Choice(
            "Kind of table", "What the table contains", {k: KINDS[k][0] for k in kinds}, lambda _: self._list_roles()
        )
        self.kind.setEnabled(len(kinds) > 1)
        self.roles: dict[str, Choice] = {}
        self.units: dict[str, Choice] = {}
        self.table, self._scan_form = self._build_table(), self._build_scan_form(options)
        self.reason = label(theme.as_sentence(reason), wrap=True)
        self.fill(self.reason, row(label("This table is"), (self.kind, 1)), (self.table, 1), self._scan_form)
        self.resize(820, 620)
        self._list_roles()

    def _build_table(self) -> QTableWidget:
        preview, assigned_units = self._preview, dict(self._options.assigned().values())
        table = QTableWidget(len(preview.columns), 4)
        set_name_and_tip(table, "Columns", "Each column of the table, with its first values")
        table.setHorizontalHeaderLabels(["Column", "Role", "Unit", "First values"])
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setWordWrap(False)
        table.verticalHeader().hide()
        table.horizontalHeader().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        table.setColumnWidth(0, 170)
        choices = {None: "unknown"} | {unit: unit for unit in _UNITS}
        for index, (column, values) in enumerate(zip(preview.columns, preview.values, strict=True)):
            name = column.name
            self.roles[name] = Choice(
                f"Role of {name}", "The quantity in this column", {None: "–"}, partial(self._assign, name)
            )
            self.units[name] = Choice(f"Unit of {name}", "The unit of this angle", choices, lambda _: None)
            self.units[name].show_value(units.unit_name(assigned_units.get(name) or column.radians))
            table.setItem(index, 0, QTableWidgetItem(name))
            table.setCellWidget(index, 1, self.roles[name])
            table.setCellWidget(index, 2, self.units[name])
            table.setItem(index, 3, QTableWidgetItem(",  ".join(map(_abbreviate, values))))
        return table

    def _build_scan_form(self, options: ScanOptions) -> QWidget:
        self.source = Choice("Orientation from", option_tip("orientation"), _ORIENTATION_SOURCES, lambda _: None)
        self.convention = Choice("Convention", option_tip("convention"), _CONVENTIONS, lambda _: None)
        self.sign = Choice("Boresight angle sign", option_tip("boresight_sign"), _SIGNS, lambda _: None)
        self.source.show_value(options.orientation)
        self.convention.show_value("healpix" if options.convention == "cosmo" else options.convention)
        self.sign.show_value(options.boresight_sign)
        self.site = set_name_and_tip(QLineEdit(options.site or ""), "Site", option_tip("site"))
        self.site.setPlaceholderText("latitude and longitude, e.g. -22.96,-67.79deg")
        self.select = set_name_and_tip(QLineEdit("; ".join(options.select)), "Keep rows", option_tip("select"))
        self.select.setPlaceholderText("all rows; or e.g. type=SCAN")
        holder = QWidget()
        form = QFormLayout(holder)
        form.setContentsMargins(0, 0, 0, 0)
        for widget in (self.source, self.convention, self.sign, self.site, self.select):
            form.addRow(widget.accessibleName(), widget)
        return holder

    def _list_roles(self) -> None:
        is_log = self.kind.value == "scan"
        self._scan_form.setVisible(is_log)
        for name, choice in self.roles.items():
            choice.set_choices({None: "–"} | {role: role for role in KINDS[self.kind.value][2]})
            choice.show_value(self._preview.roles.get(name) if is_log else None)
        self._assign("", None)

    def _assign(self, name: str, role: str | None) -> None:
        """Give a role to the column `name`, and take it from any other column."""
        for other, choice in self.roles.items():
            if other != name and choice.value == role:
                choice.show_value(None)
            self.units[other].setEnabled(choice.value in _ANGULAR_ROLES)
        self.ok.setEnabled(self.kind.value == "scan" or any(choice.value for choice in self.roles.values()))

    def _scan_options(self, columns: tuple[str, ...]) -> ScanOptions:
        answers: dict[str, Any] = {
            "columns": columns,
            "select": tuple(condition.strip() for condition in self.select.text().split(";") if condition.strip()),
            "convention": self.convention.value,
            "orientation": self.source.value,
            "boresight_sign": self.sign.value,
            "site": self.site.text().strip() or None,
        }
        return replace(self._options, **answers)

    def accept(self) -> None:
        kind = self.kind.value
        # "hwp=none" would also turn off the check for a ψ that includes the half-wave plate's angle.
        assigned = {role: "none" for role in ROLES if role != "hwp"} if kind == "scan" else {}
        for name, choice in self.roles.items():
            if choice.value:
                unit = self.units[name].value if choice.value in _ANGULAR_ROLES else None
                assigned[choice.value] = f"{name}:{unit}" if unit else name
        columns = tuple(f"{role}={name}" for role, name in assigned.items())
        try:
            answers: dict[str, Any] = (
                {"reading": self._scan_options(columns)} if kind == "scan" else {KINDS[kind][1]: columns}
            )
        except InputError as error:
            self.reason.setText(theme.to_html(theme.as_sentence(str(error))))
            return
        super().accept()
        self._answer(kind=kind, **answers)
