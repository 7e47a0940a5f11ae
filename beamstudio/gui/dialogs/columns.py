"""A table's columns with a preview, for the user to say what it is and to assign their roles and units."""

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
from ...formats.scans.roles import ANGLES
from ...formats.windows import published
from ...study.opening import TablePreview
from .. import theme
from ..controls.widgets import Choice, described, label, option_tip, row
from .messages import Dialog

KINDS = {
    "scan": ("A scan log", "column", ROLES),
    "beam": ("A beam: a profile, a grid of points, or a far field", "beam_column", part.ROLES),
    "window": ("A window function to compare with", "reference_column", published.ROLES),
    "detectors": ("A table of detectors' weights", "detector_column", detector_table.ROLES),
}
"""What a table may be: in words, the option that assigns its columns, and their roles."""
_ANGLES = (*ANGLES, "radius", "theta", "phi")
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
_SIGNS = {"auto": "From the column's name", "minus": "Subtracted, as TOAST's and so3g's", "plus": "Added"}


def _brief(value: str) -> str:
    try:
        return f"{float(value):.8g}"
    except ValueError:
        return value if len(value) <= 24 else value[:23] + "…"


class ColumnsDialog(Dialog):
    """The table is the first of `kinds`, unless the user says that it is another. `answer` gets keywords."""

    def __init__(
        self,
        parent: QWidget,
        preview: TablePreview,
        options: ScanOptions,
        kinds: Sequence[str],
        why: str,
        answer: Callable[..., None],
    ) -> None:
        super().__init__(parent, "Read the table")
        self._preview, self._options, self._answer = preview, options, answer
        self.kind = Choice("Kind of table", "What it holds", {k: KINDS[k][0] for k in kinds}, lambda _: self._offer())
        self.kind.setEnabled(len(kinds) > 1)
        self.roles: dict[str, Choice] = {}
        self.units: dict[str, Choice] = {}
        self.table, self._log_form = self._table(), self._form(options)
        self.why = label(theme.sentence(why), wrap=True)
        self.fill(self.why, row(label("This table is"), (self.kind, 1)), (self.table, 1), self._log_form)
        self.resize(820, 620)
        self._offer()

    def _table(self) -> QTableWidget:
        preview, given = self._preview, dict(self._options.assigned().values())
        table = QTableWidget(len(preview.columns), 4)
        described(table, "Columns", "Each column of the table, with its first values")
        table.setHorizontalHeaderLabels(["Column", "Role", "Unit", "First values"])
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setWordWrap(False)
        table.verticalHeader().hide()
        table.horizontalHeader().setSectionResizeMode(3, QHeaderView.ResizeMode.Stretch)
        table.setColumnWidth(0, 170)
        choices = {None: "not known"} | {unit: unit for unit in _UNITS}
        for at, (column, values) in enumerate(zip(preview.columns, preview.values, strict=True)):
            name = column.name
            self.roles[name] = Choice(f"Role of {name}", "What it holds", {None: "–"}, partial(self._assign, name))
            self.units[name] = Choice(f"Unit of {name}", "The unit of this angle", choices, lambda _: None)
            self.units[name].show_value(units.unit_name(given.get(name) or column.radians))
            table.setItem(at, 0, QTableWidgetItem(name))
            table.setCellWidget(at, 1, self.roles[name])
            table.setCellWidget(at, 2, self.units[name])
            table.setItem(at, 3, QTableWidgetItem(",  ".join(map(_brief, values))))
        return table

    def _form(self, options: ScanOptions) -> QWidget:
        self.source = Choice("Orientation from", option_tip("orientation"), _SOURCES, lambda _: None)
        self.convention = Choice("Convention", option_tip("convention"), _CONVENTIONS, lambda _: None)
        self.sign = Choice("Boresight's column", option_tip("boresight_sign"), _SIGNS, lambda _: None)
        self.source.show_value(options.orientation)
        self.convention.show_value("healpix" if options.convention in ("cosmo", "toast") else options.convention)
        self.sign.show_value(options.boresight_sign)
        self.site = described(QLineEdit(options.site or ""), "Site", option_tip("site"))
        self.site.setPlaceholderText("latitude and longitude, e.g. -22.96,-67.79deg")
        self.select = described(QLineEdit("; ".join(options.select)), "Keep rows", option_tip("select"))
        self.select.setPlaceholderText("all rows; or e.g. type=SCAN")
        holder = QWidget()
        form = QFormLayout(holder)
        form.setContentsMargins(0, 0, 0, 0)
        for widget in (self.source, self.convention, self.sign, self.site, self.select):
            form.addRow(widget.accessibleName(), widget)
        return holder

    def _offer(self) -> None:
        is_log = self.kind.value == "scan"
        self._log_form.setVisible(is_log)
        for name, choice in self.roles.items():
            choice.offer({None: "–"} | {role: role for role in KINDS[self.kind.value][2]})
            choice.show_value(self._preview.roles.get(name) if is_log else None)
        self._assign("", None)

    def _assign(self, name: str, role: str | None) -> None:
        """A role belongs to one column."""
        for other, choice in self.roles.items():
            if other != name and choice.value == role:
                choice.show_value(None)
            self.units[other].setEnabled(choice.value in _ANGLES)
        self.ok.setEnabled(self.kind.value == "scan" or any(choice.value for choice in self.roles.values()))

    def _reading(self, columns: tuple[str, ...]) -> ScanOptions:
        answers: dict[str, Any] = {
            "columns": columns,
            "select": tuple(each.strip() for each in self.select.text().split(";") if each.strip()),
            "convention": self.convention.value,
            "orientation": self.source.value,
            "boresight_sign": self.sign.value,
            "site": self.site.text().strip() or None,
        }
        return replace(self._options, **answers)

    def accept(self) -> None:
        kind = self.kind.value
        assigned = dict.fromkeys(ROLES, "none") if kind == "scan" else {}
        for name, choice in self.roles.items():
            if choice.value:
                unit = self.units[name].value if choice.value in _ANGLES else None
                assigned[choice.value] = f"{name}:{unit}" if unit else name
        columns = tuple(f"{role}={name}" for role, name in assigned.items())
        try:
            answers: dict[str, Any] = (
                {"reading": self._reading(columns)} if kind == "scan" else {KINDS[kind][1]: columns}
            )
        except InputError as error:
            self.why.setText(theme.rich(theme.sentence(str(error))))
            return
        super().accept()
        self._answer(kind=kind, **answers)
