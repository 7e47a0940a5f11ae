"""A log's columns with a preview, for the user to assign their roles and units."""

from collections.abc import Callable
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
from ...formats.scans.options import ROLES, ScanOptions
from ...formats.scans.roles import ANGLES
from ...study.opening import LogPreview
from .. import theme
from ..controls.widgets import Choice, described, label, option_tip
from .messages import Dialog

_UNITS = ("deg", "rad", "arcmin", "arcsec", "hourangle")
_CONVENTIONS = {
    "iau": "IAU: north to east",
    "healpix": "HEALPix, TOAST, ducc0: south to east",
    "litebird": "litebird_sim: east to north",
    "sotodlib": "sotodlib: north to west",
}
_SOURCES = {
    "auto": "Automatic",
    "column": "The column psi",
    "parallactic": "Parallactic angle, from az, el and the site",
    "motion": "The direction of motion",
    "fixed": "None: the beam never turns",
}


def _brief(value: str) -> str:
    try:
        return f"{float(value):.8g}"
    except ValueError:
        return value if len(value) <= 24 else value[:23] + "…"


class ColumnsDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        preview: LogPreview,
        options: ScanOptions,
        why: str,
        answer: Callable[[ScanOptions], None],
    ) -> None:
        super().__init__(parent, "Read the scan log")
        self._options, self._answer = options, answer
        self.table = described(
            QTableWidget(len(preview.columns), 4), "Columns", "Each column of the log, with its first values"
        )
        self.table.setHorizontalHeaderLabels(["Column", "Role", "Unit", "First values"])
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setWordWrap(False)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        self.table.setColumnWidth(0, 170)
        self.roles: dict[str, Choice] = {}
        self.units: dict[str, Choice] = {}
        given = dict(options.assigned().values())
        for at, (column, values) in enumerate(zip(preview.columns, preview.values, strict=True)):
            name = column.name
            self.roles[name] = Choice(
                f"Role of {name}",
                "What this column holds",
                {None: "–"} | {r: r for r in ROLES},
                partial(self._assign, name),
            )
            self.units[name] = Choice(
                f"Unit of {name}",
                "The unit of this angle",
                {None: "not known"} | {u: u for u in _UNITS},
                lambda _: None,
            )
            self.roles[name].show_value(preview.roles.get(name))
            self.units[name].show_value(
                next((u for u in _UNITS if units.angle_unit(u) == (given.get(name) or column.radians)), None)
            )
            self.units[name].setEnabled(preview.roles.get(name) in ANGLES)
            self.table.setItem(at, 0, QTableWidgetItem(name))
            self.table.setCellWidget(at, 1, self.roles[name])
            self.table.setCellWidget(at, 2, self.units[name])
            self.table.setItem(at, 3, QTableWidgetItem(",  ".join(map(_brief, values))))
        self.why = label(theme.sentence(why), wrap=True)
        self.fill(self.why, (self.table, 1), self._form(options))
        self.resize(820, 580)

    def _form(self, options: ScanOptions) -> QFormLayout:
        self.source = Choice("Orientation from", option_tip("orientation"), _SOURCES, lambda _: None)
        self.convention = Choice("Convention", option_tip("convention"), _CONVENTIONS, lambda _: None)
        self.source.show_value(options.orientation)
        self.convention.show_value("healpix" if options.convention in ("cosmo", "toast") else options.convention)
        self.site = described(QLineEdit(options.site or ""), "Site", option_tip("site"))
        self.site.setPlaceholderText("latitude and longitude, e.g. -22.96,-67.79deg")
        self.select = described(QLineEdit("; ".join(options.select)), "Keep rows", option_tip("select"))
        self.select.setPlaceholderText("all rows; or e.g. type=SCAN")
        form = QFormLayout()
        for widget in (self.source, self.convention, self.site, self.select):
            form.addRow(widget.accessibleName(), widget)
        return form

    def _assign(self, name: str, role: str | None) -> None:
        """A role belongs to one column."""
        for other, choice in self.roles.items():
            if other != name and choice.value == role:
                choice.show_value(None)
            self.units[other].setEnabled(choice.value in ANGLES)

    def accept(self) -> None:
        columns = dict.fromkeys(ROLES, "none")
        for name, choice in self.roles.items():
            if choice.value:
                unit = self.units[name].value if choice.value in ANGLES else None
                columns[choice.value] = f"{name}:{unit}" if unit else name
        answers: dict[str, Any] = {
            "columns": tuple(f"{role}={name}" for role, name in columns.items()),
            "select": tuple(part.strip() for part in self.select.text().split(";") if part.strip()),
            "convention": self.convention.value,
            "orientation": self.source.value,
            "site": self.site.text().strip() or None,
        }
        try:
            options = replace(self._options, **answers)
        except InputError as error:
            self.why.setText(theme.rich(theme.sentence(str(error))))
            return
        super().accept()
        self._answer(options)
