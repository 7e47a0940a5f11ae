"""A control for every correction, and the figures of the selected beam."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QCompleter, QFormLayout, QFrame, QScrollArea, QWidget

from ...beam.corrections import CENTRES, UNCERTAIN, Corrections
from ...core.frames import AXES
from ...core.units import DEGREE, show_angle
from ...formats.beams.part import NORMALISATIONS, BeamOptions
from ...planets.measurement import MeasuredBeam
from ...study.inputs import read_otherwise
from ...study.options import owned_by, several
from ...study.record import Study, is_file
from .. import theme
from ..state.document import Document
from .fields import Field, SettingField
from .widgets import OPTION, Choice, button, column, described, label, option_tip, row

# Switches go last, under the fields.
_OPTIONS = sorted(owned_by("corrections"), key=lambda option: not option.metavar)


def _split(text: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (text or "").split(";"))))


def _figures(measured: MeasuredBeam) -> list[tuple[str, str]]:
    fit = measured.fit
    return [
        ("FWHM", f"{show_angle(fit.major, 4)} × {show_angle(fit.minor, 4)}"),
        ("Axis ratio", f"{fit.axis_ratio:.4f} at {fit.angle / DEGREE:.1f}°"),
        (
            "Centre",
            ", ".join(show_angle(c if abs(c) > 1e-6 * fit.minor else 0.0) for c in measured.centre).replace("-", "−"),
        ),
        (
            "Noise",
            f"{10 * math.log10(measured.noise):.1f} dB".replace("-", "−") if measured.noise > 1e-9 else "none seen",
        ),
        ("Solid angle", f"{measured.solid_angle:.5g} sr"),
        *(
            (f"… by the {name.replace('exclude', 'discs')}", f"{share:+.2%}".replace("-", "−"))
            for name, share in measured.changes
        ),
    ]


class CorrectionsPanel(QScrollArea):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.figures = document, label("", wrap=True)
        self.figures.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.controls: dict[str, Any] = {}
        self._form = form = QFormLayout()
        form.setSpacing(4)
        for name, title in ((option.name, option.title) for option in _OPTIONS):
            control = self.controls[name] = self._control(name, title)
            form.addRow(*([control] if isinstance(control, QCheckBox) else [title, control]))
            if name == "time_constant":
                form.addRow("Scan speed", SettingField(document, "scan_speed", "Scan speed", "e.g. 1deg/s"))
        self.to_all = button("Apply to all detectors", "Give every detector these corrections", self._apply_to_all)
        self.assumed = label("", "faint", wrap=True)
        self.assumed.setAccessibleName("Assumed")
        frames = {None: "As the format says"} | {name: name.replace(",", ", then ") for name in AXES}
        self.axes = Choice("Axes", option_tip("axes"), frames, partial(self._read_with, "axes"))
        names = {None: "As the file shows"} | {key: name for key, (name, _) in NORMALISATIONS.items()}
        self.normalisation = Choice(
            "Normalisation", option_tip("normalisation"), names, partial(self._read_with, "normalisation")
        )
        self._normalisation = QWidget()
        self._normalisation.setLayout(row(label("E and B as in"), (self.normalisation, 1)))
        self.invert = described(QCheckBox("The source is negative"), "Invert", option_tip("invert"))
        self.invert.clicked.connect(lambda: self._read_with("invert", self.invert.isChecked()))
        self.weights = Field(
            document,
            "Weight map",
            option_tip("weight_hdu"),
            partial(self._read_with, "weight_hdu"),
            "e.g. WEIGHT",
            of_the_selection=True,
        )
        content, self._heading = QWidget(), label("Corrections", "heading")
        content.setLayout(
            column(
                *(label("Fit", "heading"), self.figures, self._heading, form, self.to_all),
                *(label("Reading", "heading"), self.assumed, row(label("Axes point"), (self.axes, 1))),
                *(row(label("Weight map"), (self.weights, 1)), self._normalisation, self.invert, None),
            )
        )
        content.setContentsMargins(0, 0, 4, 0)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("Time constant ± 12,-3,2arcmin") + 66)
        document.study_changed.connect(self._follow)
        document.view_changed.connect(self._follow)
        self._follow()

    def _control(self, name: str, title: str) -> Any:
        act, tip, example = partial(self.correct, name), option_tip(name), f"e.g. {OPTION[name].metavar}"
        if name == "centre":
            field = Field(
                self._document, title, tip, lambda text: act(text and text.lower()), "fit", of_the_selection=True
            )
            field.setCompleter(QCompleter(list(CENTRES), field))
            return field
        if OPTION[name].choices:
            return Choice(title, tip, {choice: choice for choice in OPTION[name].choices}, act)
        if OPTION[name].convert is several:
            return Field(
                self._document,
                title,
                f"{tip}. Separate several with semicolons.",
                lambda text: act(_split(text)),
                example,
                of_the_selection=True,
            )
        if OPTION[name].metavar:
            return Field(self._document, title, tip, act, example, of_the_selection=True)
        box = described(QCheckBox(title), title, tip)
        box.clicked.connect(lambda: act(box.isChecked()))
        return box

    def correct(self, name: str, value: Any) -> None:
        """For every selected detector. A place on the map is only for the one on show."""
        document, changes = self._document, {name: getattr(Corrections, name) if value is None else value}
        is_a_place = name == "exclude" or (name == "centre" and changes[name] not in CENTRES)
        chosen = {document.selected} if is_a_place else set(document.selection)

        @cache
        def corrected(corrections: Corrections) -> Corrections:
            needs_a_baseline = name == "baseline_ring" and value and corrections.baseline == "none"
            return replace(replace(corrections, baseline="constant") if needs_a_baseline else corrections, **changes)

        def edited(study: Study) -> Study:
            beams = (
                replace(b, corrections=corrected(b.corrections)) if at in chosen else b
                for at, b in enumerate(study.beams)
            )
            return replace(study, beams=tuple(beams))

        self._document.change(OPTION[name].title, edited)

    def _read_with(self, name: str, value: Any) -> None:
        at = self._document.selected
        self._document.change("Reading", lambda study: read_otherwise(study, at, **{name: value}))

    def _apply_to_all(self) -> None:
        if not self._document.commit_edits():
            return
        beams = self._document.study.beams
        selected = beams[self._document.selected].corrections
        # A centre given as a point, or a disc to leave out, belongs to one map.
        shared = (
            replace(
                selected,
                exclude=b.corrections.exclude,
                centre=selected.centre if selected.centre in CENTRES else b.corrections.centre,
            )
            for b in beams
        )
        self._document.edit(
            "Apply to all", beams=tuple(replace(b, corrections=c) for b, c in zip(beams, shared, strict=True))
        )

    def show_figures(self, measured: MeasuredBeam | None) -> None:
        rows = _figures(measured) if measured else []
        self.assumed.setText(
            theme.rich(" ".join(f"Taken: {each}." for each in measured.beam.assumed) if measured else "")
        )
        self.figures.setText(
            "<table>"
            + "".join(f"<tr><td nowrap>{name}&nbsp;&nbsp;</td><td>{text}</td></tr>" for name, text in rows)
            + "</table>"
        )

    def _follow(self) -> None:
        beams = self._document.study.beams
        self.setEnabled(bool(beams))
        self.to_all.setEnabled(len(beams) > 1)
        count = len(self._document.selection)
        self._heading.setText("Corrections" + f" of {count:,} detectors" * (count > 1))
        corrections = beams[self._document.selected].corrections if beams else Corrections()
        first = beams[self._document.selected].read[0] if beams else None
        reading = first.options if first else BeamOptions()
        for control in (self.axes, self.invert, self.weights, self.normalisation):
            control.setEnabled(first is not None and is_file(first.source))
        self.axes.show_value(reading.axes)
        self.normalisation.show_value(reading.normalisation)
        self._normalisation.setVisible(self._document.study.polarised)
        self.invert.setChecked(reading.invert)
        self.weights.show_value(reading.weight_hdu)
        selected = {beams[at].corrections for at in self._document.selection if at < len(beams)}
        for name, control in self.controls.items():
            value = getattr(corrections, name)
            if isinstance(control, QCheckBox):
                control.setChecked(value)
            elif isinstance(control, Field) and name != "exclude" and beams:
                control.show_values([getattr(each, name) for each in selected])
            else:
                control.show_value("; ".join(value) if isinstance(value, tuple) else value)
        for name in UNCERTAIN:
            error = f"{name}_error"
            self._form.setRowVisible(
                self.controls[error], self._document.study.errors or bool(getattr(corrections, error))
            )
