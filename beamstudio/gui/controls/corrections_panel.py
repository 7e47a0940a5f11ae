"""The Beam page's side panel: the selected beam's fitted parameters, its corrections, and how its file is read."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QCompleter, QFormLayout, QFrame, QPushButton, QScrollArea, QWidget

from ...beam.corrections import CENTRES, CORRECTIONS_WITH_ERRORS, Corrections
from ...core.frames import AXES
from ...core.units import DEGREE, show_angle
from ...formats.beams.part import NORMALISATIONS, BeamOptions
from ...planets.measurement import MeasuredBeam
from ...study.inputs import with_reading_options
from ...study.options import owned_by, text_entries, whole_number
from ...study.record import Study, is_file
from .. import theme
from ..state.document import Document
from .fields import Field, SettingField
from .widgets import OPTION, Choice, button, column, label, option_tip, row, set_name_and_tip

_NEGLIGIBLE_OFFSET = 1e-6
"""A centre offset below this fraction of the minor FWHM is displayed as 0, to hide rounding error."""
_CORRECTION_NAMES = {"exclude": "mask"}

# Checkboxes go last, under the fields. The option "corrections" is a button.
_OPTIONS = sorted(
    (option for option in owned_by("corrections") if option.name != "corrections"),
    key=lambda option: not option.metavar,
)


def automatic_button(document: Document) -> QPushButton:
    """The button that chooses the selected detectors' corrections."""
    tip = f"For the selected detectors, {OPTION['corrections'].help}. On the command line: --corrections auto"
    return button("Correct automatically", tip, document.correct_automatically)


def correction_value(name: str, text: str | None) -> Any:
    """The value of a correction for the text typed in its field, which is None if that is empty."""
    return None if text is None else OPTION[name].convert(text, OPTION[name].title.lower())


def correction_text(corrections: Corrections, name: str) -> str:
    """The text for a correction's field. A filter of order 0 is a filter, so only None is blank."""
    return "" if (value := getattr(corrections, name)) is None else str(value)


def _split_at_semicolons(text: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (text or "").split(";"))))


def _fit_rows(measured: MeasuredBeam) -> list[tuple[str, str]]:
    """Labels and values of the Gaussian fit, ending with the change in solid angle due to each correction."""
    fit = measured.fit
    centre = (offset if abs(offset) > _NEGLIGIBLE_OFFSET * fit.minor else 0.0 for offset in measured.centre)
    rows = [
        ("FWHM", f"{show_angle(fit.major, 4)} × {show_angle(fit.minor, 4)}"),
        ("Axis ratio", f"{fit.axis_ratio:.4f} at {fit.angle / DEGREE:.1f}°"),
        ("Centre", ", ".join(map(show_angle, centre)).replace("-", "−")),
        ("Noise", theme.noise_in_decibels(measured.noise) or "not detected"),
        ("Solid angle", f"{measured.solid_angle:.5g} sr"),
    ]
    for name, change in measured.solid_angle_changes:
        rows.append((f"… from {_CORRECTION_NAMES.get(name, name)}", f"{change:+.2%}".replace("-", "−")))
    return rows


class CorrectionsPanel(QScrollArea):
    """One control for each beam correction in the option table, acting on the selected detectors."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.fit_table = document, label("", wrap=True)
        self.fit_table.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.automatic, self.wing_report = automatic_button(document), label("", "faint", wrap=True)
        self.wing_report.setAccessibleName("Wing fit")
        self.controls: dict[str, Any] = {}
        self._form = form = QFormLayout()
        form.setSpacing(4)
        for name, title in ((option.name, option.title) for option in _OPTIONS):
            control = self.controls[name] = self._make_control(name, title)
            form.addRow(*([control] if isinstance(control, QCheckBox) else [title, control]))
            if name == "wing":
                form.addRow(self.wing_report)
            if name == "time_constant":
                form.addRow("Scan speed", SettingField(document, "scan_speed", "Scan speed", "e.g. 1deg/s"))
        self.apply_to_all = button(
            "Apply to all detectors",
            "Copy these corrections to all detectors, except an explicit centre or masked discs",
            self._apply_to_all,
        )
        self.assumed = label("", "faint", wrap=True)
        self.assumed.setAccessibleName("Assumed")
        frames = {None: "Format's default"} | {name: name.replace(",", ", then ") for name in AXES}
        self.axes = Choice("Axes", option_tip("axes"), frames, partial(self._set_read_option, "axes"))
        names = {None: "Automatic"} | {key: name for key, (name, _) in NORMALISATIONS.items()}
        self.normalisation = Choice(
            "Normalisation", option_tip("normalisation"), names, partial(self._set_read_option, "normalisation")
        )
        self._normalisation = QWidget()
        self._normalisation.setLayout(row(label("E/B convention"), (self.normalisation, 1)))
        self.invert = set_name_and_tip(QCheckBox("The source is negative"), "Invert", option_tip("invert"))
        self.invert.clicked.connect(lambda: self._set_read_option("invert", self.invert.isChecked()))
        self.weights = Field(
            document,
            "Weight map",
            option_tip("weight_hdu"),
            partial(self._set_read_option, "weight_hdu"),
            "e.g. WEIGHT",
            edits_selection=True,
        )
        content, self._heading = QWidget(), label("Corrections", "heading")
        content.setLayout(
            column(
                *(label("Fit", "heading"), self.fit_table, self._heading, self.automatic, form, self.apply_to_all),
                *(label("File conventions", "heading"), self.assumed, row(label("Axes point"), (self.axes, 1))),
                *(row(label("Weight map"), (self.weights, 1)), self._normalisation, self.invert, None),
            )
        )
        content.setContentsMargins(0, 0, 4, 0)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("Time constant ± 12,-3,2arcmin") + 66)
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self._sync()

    def _make_control(self, name: str, title: str) -> Any:
        """A text field, drop-down list or checkbox, as suits the option's type."""
        callback = partial(self.correct, name)
        tip = option_tip(name)
        example = f"e.g. {OPTION[name].metavar}"
        if name == "centre":
            field = Field(
                self._document, title, tip, lambda text: callback(text and text.lower()), "fit", edits_selection=True
            )
            field.setCompleter(QCompleter(list(CENTRES), field))
            return field
        if OPTION[name].choices:
            return Choice(title, tip, {choice: choice for choice in OPTION[name].choices}, callback)
        if OPTION[name].convert is text_entries:
            return Field(
                self._document,
                title,
                f"{tip}. Separate several with semicolons.",
                lambda text: callback(_split_at_semicolons(text)),
                example,
                edits_selection=True,
            )
        if OPTION[name].convert is whole_number:
            return Field(
                self._document,
                title,
                tip,
                lambda text: callback(correction_value(name, text)),
                example,
                edits_selection=True,
            )
        if OPTION[name].metavar:
            return Field(self._document, title, tip, callback, example, edits_selection=True)
        box = set_name_and_tip(QCheckBox(title), title, tip)
        box.clicked.connect(lambda: callback(box.isChecked()))
        return box

    def correct(self, name: str, value: Any) -> None:
        """Set one correction for all selected detectors. None restores its default.

        A position (an explicit centre or a masked disc) is specific to one map, so it is set only for the displayed
        detector. Setting a baseline annulus also turns on a constant baseline, if there was none.
        """
        document = self._document
        changes = {name: getattr(Corrections, name) if value is None else value}
        is_position = name == "exclude" or (name == "centre" and changes[name] not in (None, *CENTRES))
        chosen = {document.selected} if is_position else set(document.selection)

        @cache
        def corrected(corrections: Corrections) -> Corrections:
            needs_a_baseline = name == "baseline_ring" and value and corrections.baseline == "none"
            start = replace(corrections, baseline="constant") if needs_a_baseline else corrections
            return start.with_changes(**changes)

        def edited(study: Study) -> Study:
            beams = (
                replace(b, corrections=corrected(b.corrections)) if index in chosen else b
                for index, b in enumerate(study.beams)
            )
            return replace(study, beams=tuple(beams))

        self._document.change(OPTION[name].title, edited)

    def _set_read_option(self, name: str, value: Any) -> None:
        """Change how the displayed detector's file is read."""
        index = self._document.selected
        self._document.change("File conventions", lambda study: with_reading_options(study, index, **{name: value}))

    def _apply_to_all(self) -> None:
        if not self._document.commit_edits():
            return
        beams = self._document.study.beams
        selected = beams[self._document.selected].corrections
        # An explicit centre or a masked disc is specific to one map, so it is not copied.
        shared = (
            replace(
                selected,
                exclude=b.corrections.exclude,
                centre=selected.centre if selected.centre in (None, *CENTRES) else b.corrections.centre,
            )
            for b in beams
        )
        self._document.edit(
            "Apply to all", beams=tuple(replace(b, corrections=c) for b, c in zip(beams, shared, strict=True))
        )

    def show_fit(self, measured: MeasuredBeam | None) -> None:
        """Display a beam's fitted parameters and the conventions assumed in reading it. None clears them."""
        rows = _fit_rows(measured) if measured else []
        lines = measured.wing_report.lines() if measured and measured.wing_report else []
        self.wing_report.setText("<br>".join(theme.to_html(f"{theme.as_sentence(line)}.") for line in lines))
        self._form.setRowVisible(self.wing_report, bool(lines))
        self.assumed.setText(
            theme.to_html(
                " ".join(f"Assumed: {assumption}." for assumption in measured.beam.assumed) if measured else ""
            )
        )
        self.fit_table.setText(
            "<table>"
            + "".join(f"<tr><td nowrap>{name}&nbsp;&nbsp;</td><td>{text}</td></tr>" for name, text in rows)
            + "</table>"
        )

    def _sync(self) -> None:
        beams = self._document.study.beams
        self.setEnabled(bool(beams))
        self.apply_to_all.setEnabled(len(beams) > 1)
        count = len(self._document.selection)
        self._heading.setText(f"Corrections for {count:,} detectors" if count > 1 else "Corrections")
        corrections = beams[self._document.selected].corrections if beams else Corrections()
        first_input = beams[self._document.selected].map_inputs[0] if beams else None
        reading = first_input.options if first_input else BeamOptions()
        for control in (self.axes, self.invert, self.weights, self.normalisation):
            control.setEnabled(first_input is not None and is_file(first_input.source))
        self.axes.show_value(reading.axes)
        self.normalisation.show_value(reading.normalisation)
        self._normalisation.setVisible(self._document.study.polarised)
        self.invert.setChecked(reading.invert)
        self.weights.show_value(reading.weight_hdu)
        selected = {beams[index].corrections for index in self._document.selection if index < len(beams)}
        for name, control in self.controls.items():
            value = getattr(corrections, name)
            if isinstance(control, QCheckBox):
                control.setChecked(value)
            elif isinstance(control, Field) and name != "exclude" and beams:
                control.show_values([correction_text(each, name) for each in selected])
            else:
                control.show_value("; ".join(value) if isinstance(value, tuple) else value)
        for name in CORRECTIONS_WITH_ERRORS:
            error = f"{name}_error"
            self._form.setRowVisible(
                self.controls[error], self._document.study.errors or bool(getattr(corrections, error))
            )
