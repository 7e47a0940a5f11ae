"""The budget of Δr: a row for the beams as they are, and one for the what-if value of each differential parameter."""

import math
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QLabel, QToolButton

from ...core import units
from ...evaluation.polarised.causes import Causes
from ...evaluation.polarised.requirements import Requirement
from ...formalism.polarised.differentials import PARAMETERS, DifferentialParameter, Unit
from ...present.polarised_budget import BEAMS, BEAMS_COLOUR, CAUSE_COLOURS, requirement_cell, show_delta_r
from .. import theme
from ..state.document import Document
from ..state.last_seen import LastSeen
from .fields import Field
from .sliders import MarkedSlider
from .widgets import label, option_tip, set_name_and_tip

_STEPS = 400
"""Positions on a track. The first is zero, and the rest are spaced logarithmically."""
_DECADES = 4
"""The length of a track, unless its requirement needs more."""
_BELOW_LIMIT = 0.99
"""A track ends at most this close to the parameter's limit, so that rounding to three digits cannot pass that."""
_HANDLE_RADIUS = 7
_PENDING = "…"
_BARE_UNITS = {Unit.FRACTION: "%", Unit.OFFSET: "arcsec", Unit.ROTATION: "deg"}


def _with_unit(text: str, unit: str) -> str:
    """A bare number takes the unit that its empty field shows."""
    try:
        float(text)
    except ValueError:
        return text
    return text.strip() + unit


def _cleared(parameter: DifferentialParameter) -> dict[str, Any]:
    return {parameter.option: 0.0 if parameter.is_plain_fraction else None}


def _reset_button(text: str, name: str, tip: str) -> QToolButton:
    reset = QToolButton()
    set_name_and_tip(reset, name, tip).setText(text)
    reset.setAutoRaise(True)
    return reset


class _Track(MarkedSlider):
    """A logarithmic slider from zero, with a tick at each power of ten."""

    ends, tick_unit = (1e-4, 1.0), 1.0

    def fraction_of(self, size: float) -> float:
        low, high = self.ends
        return math.log(max(size, low) / low) / math.log(high / low)

    def size_at(self, step: int) -> float:
        low, high = self.ends
        return float(low * (high / low) ** (step / _STEPS)) if step else 0.0

    def paintEvent(self, event: QPaintEvent) -> None:
        low, high = (math.log10(end / self.tick_unit) for end in self.ends)
        with QPainter(self) as painter:
            for decade in range(math.ceil(low), math.floor(high) + 1):
                x = _HANDLE_RADIUS + (self.width() - 2 * _HANDLE_RADIUS) * (decade - low) / (high - low)
                painter.fillRect(QRectF(x, self.height() / 2 - 6, 1, 4), theme.current().colour("edge"))
        super().paintEvent(event)


class ParameterRow:
    """The widgets of one differential parameter. `direction` is None if it has none."""

    def __init__(self, document: Document, parameter: DifferentialParameter) -> None:
        self._document, self.parameter = document, parameter
        name, tip, unit = parameter.short_title, option_tip(parameter.option), _BARE_UNITS[parameter.unit]
        self.title = label("")
        self.title.setToolTip(parameter.title)
        self.field = Field(document, f"{name} value", f"{tip}. A bare number is in {unit}.", self._type, f"0{unit}")
        self.direction: Field | None = None
        if parameter.direction is not None:
            hint = f"{parameter.direction / units.DEGREE:g}deg"
            direction_tip = "The direction in the beam's frame, in degrees counter-clockwise from up"
            self.direction = Field(document, f"{name} direction", direction_tip, self._type_direction, hint)
        self.track = _Track(Qt.Orientation.Horizontal)
        set_name_and_tip(self.track, name, f"{tip}. Ticks are a factor of 10 apart; green is within the requirement.")
        self.track.setObjectName(name)
        self.track.tick_unit = units.angle(f"1{unit}", name) if parameter.unit is not Unit.FRACTION else 1.0
        self.track.setRange(0, _STEPS)
        self.track.setSingleStep(4)
        self.track.setPageStep(40)
        self.track.setMinimumSize(90, 22)
        self.track.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.track.sliderPressed.connect(document.begin_drag)
        self.track.sliderReleased.connect(document.end_drag)
        self.track.valueChanged.connect(self._slide)
        self.requirement, self.delta_r = label(""), label("")
        self.reset = _reset_button("Reset", f"Reset {name.lower()}", f"Set the {parameter.title.lower()} to zero")
        self.reset.clicked.connect(lambda: document.edit(f"Reset {parameter.title.lower()}", **_cleared(parameter)))
        self._is_sliding, self._shown_for = False, LastSeen()

    def _stored(self) -> tuple[str, str]:
        """The size and the direction, as they were typed."""
        stored = getattr(self._document.study, self.parameter.option)
        text = f"{100 * stored:.6g}%" if stored and self.parameter.is_plain_fraction else str(stored or "")
        size, _, direction = text.partition("@")
        # On the command line and in a study, a bare number is a fraction.
        if size and self.parameter.unit is Unit.FRACTION and "%" not in size:
            size = f"{100 * units.fraction(size, self.parameter.title):.6g}%"
        return size, direction

    def _set(self, size: str, direction: str) -> None:
        parameter, unit = self.parameter, _BARE_UNITS[self.parameter.unit]
        text = _with_unit(size or "0", unit) + (f"@{_with_unit(direction, 'deg')}" if direction else "")
        value = parameter.parse(text).size if parameter.is_plain_fraction else text
        self._document.edit(
            parameter.title, **({parameter.option: value} if size or direction else _cleared(parameter))
        )

    def _type(self, text: str | None) -> None:
        size, _, direction = (text or "").partition("@")
        self._set(size, direction or self._stored()[1])

    def _type_direction(self, text: str | None) -> None:
        self._set(self._stored()[0], text or "")

    def _slide(self, step: int) -> None:
        """The track sets the size, and keeps the sign and the direction that were typed."""
        size = math.copysign(self.track.size_at(step), self._document.study.differentials[self.parameter.name].size)
        self._is_sliding = True
        try:
            self._set(self.parameter.as_typed(size) if size else "", self._stored()[1])
        finally:
            self._is_sliding = False

    def sync(self, sigma: float, requirement: Requirement | None) -> None:
        """Show the study's value, for a beam whose σ is `sigma` radians, and mark the requirement on the track."""
        parameter, (size_text, direction) = self.parameter, self._stored()
        self.field.show_value(size_text)
        if self.direction:
            self.direction.show_value(direction)
        self.reset.setEnabled(bool(size_text or direction))
        allowed = requirement.size if requirement else math.nan
        if not (self._is_sliding or self.track.isSliderDown()):
            high = parameter.scaled(parameter.slider_end, sigma)
            low = high / 10**_DECADES
            if allowed > high / 2:
                high = _BELOW_LIMIT * parameter.scaled(parameter.limit, sigma)
            self.track.ends = (allowed / 10 if 0 < allowed < 10 * low else low), high
            size = abs(self._document.study.differentials[parameter.name].size)
            with QSignalBlocker(self.track):
                self.track.setValue(max(round(_STEPS * self.track.fraction_of(size)), 1) if size else 0)
        mark = min(self.track.fraction_of(allowed), 1)
        self.track.marks = None if math.isnan(allowed) else (0, mark, mark)
        if self._shown_for.changed(self.track.marks, self.track.ends):
            self.track.update()


class BudgetTable(QFrame):
    """The table. Its page supplies the results, and it edits the study itself."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setAccessibleName("Budget of Δr")
        self._document, self._sigma = document, 4 * units.ARCMIN
        self._requirements: dict[str, Requirement] = {}
        self.rows = {parameter.name: ParameterRow(document, parameter) for parameter in PARAMETERS}
        self._beams_title, self.beams_delta_r, self.total_delta_r = label(""), label(""), label("", "heading")
        self._total_title, self.remark = label("", "heading"), label("", "faint")
        self.reset_all = _reset_button("Reset all", "Reset all what-if values", "Return to the beams as they are")
        self.reset_all.clicked.connect(self._reset_all)
        self._titled_for = LastSeen()
        self._lay_out()
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self._sync()

    def _lay_out(self) -> None:
        grid, width = QGridLayout(self), self.fontMetrics().horizontalAdvance
        grid.setContentsMargins(9, 5, 4, 4)
        grid.setHorizontalSpacing(7)
        grid.setVerticalSpacing(1)
        headings = {
            "Cause": "Each has a curve of the same colour in the plot of spurious B modes",
            "What-if value": "An error that you suppose, on top of the beams as they are. It is included in exports.",
            "Direction": "In the beam's frame, counter-clockwise from up",
            "Drag (×10 a tick)": "Ticks are a factor of 10 apart. The green bar ends at the requirement.",
            "Requirement, alone": "The size at which this adds the required Δr, with its worst sign and direction",
            "Adds to Δr": "What this alone adds to the Δr of the beams as they are",
        }
        for place, (text, tip) in enumerate(headings.items()):
            grid.addWidget(set_name_and_tip(label(text, "heading"), f"{text} column", tip), 0, place)
        grid.addWidget(self._beams_title, 1, 0)
        grid.addWidget(label("Your inputs, with no what-if values", "faint"), 1, 1, 1, 4)
        grid.addWidget(self.beams_delta_r, 1, 5)
        grid.setRowMinimumHeight(1, self.fontMetrics().height() + 6)
        for line, entry in enumerate(self.rows.values(), 2):
            cells = (entry.title, entry.field, entry.direction, entry.track, entry.requirement, entry.delta_r)
            for place, cell in enumerate((*cells, entry.reset)):
                if cell:
                    grid.addWidget(cell, line, place)
            entry.field.setFixedWidth(width("0.0123arcsec") + 12)
            if entry.direction:
                entry.direction.setFixedWidth(width("22.5deg") + 12)
        last = len(self.rows) + 2
        grid.addWidget(self._total_title, last, 0)
        grid.addWidget(self.remark, last, 1, 1, 4)
        grid.addWidget(self.total_delta_r, last, 5)
        grid.addWidget(self.reset_all, last, 6)
        grid.setColumnStretch(3, 1)
        grid.setColumnMinimumWidth(4, width("≤ 0.012%, worst at 122.5°"))
        grid.setColumnMinimumWidth(5, width("−8.8 × 10⁻¹⁰") + 2)

    def restyle(self) -> None:
        # With no what-if values, the beams' curve is the total.
        has_what_if = any(size for size, _ in self._document.study.differentials.values)
        if not self._titled_for.changed(has_what_if, theme.current()):
            return
        titles = [
            (self._beams_title, BEAMS, BEAMS_COLOUR if has_what_if else "main"),
            (self._total_title, "Total", "main"),
        ]
        titles += [(entry.title, entry.parameter.short_title, CAUSE_COLOURS[name]) for name, entry in self.rows.items()]
        for title, text, colour in titles:
            title.setText(f"{theme.coloured_html('━', theme.current().colour(colour).name())} {text}")

    def _reset_all(self) -> None:
        cleared = {option: value for parameter in PARAMETERS for option, value in _cleared(parameter).items()}
        self._document.change("Reset what-if values", lambda study: replace(study, **cleared))

    def _sync(self) -> None:
        for name, entry in self.rows.items():
            entry.sync(self._sigma, self._requirements.get(name))
        self.reset_all.setEnabled(any(entry.reset.isEnabled() for entry in self.rows.values()))
        self.restyle()

    def show_requirements(self, requirements: list[Requirement], sigma: float | None, *, is_final: bool) -> None:
        """Those that are not final are faint. `sigma` is the beam's in radians, or None if there is no result."""
        by_name = {requirement.parameter.name: requirement for requirement in requirements}
        if (by_name, sigma or self._sigma) != (self._requirements, self._sigma):
            self._requirements, self._sigma = by_name, sigma or self._sigma
            self._sync()
        for name, entry in self.rows.items():
            absent = "" if is_final else _PENDING
            _show(
                entry.requirement,
                requirement_cell(by_name[name]) if by_name else absent,
                "main" if is_final else "faint",
            )

    def show_causes(self, total: float | None, causes: Causes | None, *, is_final: bool) -> None:
        """Fill the column of Δr. A value is red if it reaches the requirement, and faint if it is not final."""

        def show(cell: QLabel, delta_r: float | None, *, final: bool = is_final) -> None:
            colour = "reference" if abs(delta_r or 0) >= self._document.study.r_target else "main"
            _show(cell, show_delta_r(delta_r), colour if final else "faint")

        if total is None or causes is None:
            for cell in (self.beams_delta_r, *(entry.delta_r for entry in self.rows.values())):
                _show(cell, "" if total is None else _PENDING, "faint")
        else:
            show(self.beams_delta_r, causes.beams.delta_r)
            for name, entry in self.rows.items():
                if name in causes.added:
                    show(entry.delta_r, causes.added[name].delta_r)
                else:
                    _show(entry.delta_r, "–", "faint")
        show(self.total_delta_r, total, final=total is not None and self._document.is_current)
        if causes and causes.cross_terms and total is not None:
            self.remark.setText(f"Includes {show_delta_r(causes.cross_terms)} from cross terms between the parameters")
        elif any(math.isnan(requirement.size) for requirement in self._requirements.values()):
            self.remark.setText("No two detectors form a pair, so only the angle error has an effect.")
        else:
            self.remark.setText("Drag or type to try an error. Green is within the requirement.")


def _show(cell: QLabel, text: str, colour: str) -> None:
    cell.setText(theme.coloured_html(text, getattr(theme.current(), colour)))
    cell.setAccessibleDescription(text)
