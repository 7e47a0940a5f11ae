"""A control for every correction, and the figures of the selected beam."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFormLayout, QFrame, QScrollArea, QWidget

from ...beam.corrections import CENTRES, Corrections
from ...beam.measured import MeasuredBeam
from ...core.frames import AXES
from ...core.units import DEGREE, show_angle
from ...study.options import owned_by
from ...study.record import Study, is_file
from .. import theme
from ..state.document import Document
from .widgets import OPTION, Choice, Field, SettingField, button, column, described, label, option_tip, row

# Switches go last, under the fields.
_OPTIONS = sorted(owned_by("corrections"), key=lambda option: not option.metavar)


def _figures(measured: MeasuredBeam) -> list[tuple[str, str]]:
    fit = measured.fit
    return [
        ("FWHM", f"{show_angle(fit.major, 4)} × {show_angle(fit.minor, 4)}"),
        ("Axis ratio", f"{fit.axis_ratio:.4f} at {fit.angle / DEGREE:.1f}°"),
        (
            "Centre",
            ", ".join(show_angle(c if abs(c) > 1e-6 * fit.minor else 0.0) for c in measured.centre).replace("-", "−"),
        ),
        ("Solid angle", f"{measured.solid_angle:.5g} sr"),
        (
            "Noise",
            f"{10 * math.log10(measured.noise):.1f} dB".replace("-", "−") if measured.noise > 1e-9 else "none seen",
        ),
    ]


class CorrectionsPanel(QScrollArea):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.figures = document, label("")
        self.figures.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.controls: dict[str, Any] = {}
        form = QFormLayout()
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
        self.axes = Choice("Axes", option_tip("axes"), frames, self._set_axes)
        content = QWidget()
        content.setLayout(
            column(
                *(label("Fit", "heading"), self.figures, label("Corrections", "heading"), form, self.to_all),
                *(label("Reading", "heading"), self.assumed, row(label("Axes point"), (self.axes, 1)), None),
            )
        )
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("Time constant e.g. 30,40arcmin") + 48)
        document.study_changed.connect(self._follow)
        document.view_changed.connect(self._follow)
        self._follow()

    def _control(self, name: str, title: str) -> Any:
        act, tip = partial(self.correct, name), option_tip(name)
        if OPTION[name].choices:
            return Choice(title, tip, {choice: choice for choice in OPTION[name].choices}, act)
        if OPTION[name].metavar:
            return Field(self._document, title, tip, act, f"e.g. {OPTION[name].metavar}")
        box = described(QCheckBox(title), title, tip)
        box.clicked.connect(lambda: act(box.isChecked()))
        return box

    def correct(self, name: str, value: Any) -> None:
        at, changes = self._document.selected, {name: getattr(Corrections, name) if value is None else value}

        def make(study: Study) -> Study:
            corrections = study.beams[at].corrections
            if name == "baseline_ring" and value and corrections.baseline == "none":
                changes["baseline"] = "constant"
            return study.with_beam(at, corrections=replace(corrections, **changes))

        self._document.change(OPTION[name].title, make)

    def _set_axes(self, axes: Any) -> None:
        at = self._document.selected
        self._document.change(
            "Axes", lambda study: study.with_beam(at, options=replace(study.beams[at].options, axes=axes), data=None)
        )

    def _apply_to_all(self) -> None:
        beams = self._document.study.beams
        own = beams[self._document.selected].corrections
        # A centre given as a point belongs to one map.
        shared = (replace(own, centre=beam.corrections.centre) if own.centre not in CENTRES else own for beam in beams)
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
            + "".join(f"<tr><td>{name}&nbsp;&nbsp;</td><td>{text}</td></tr>" for name, text in rows)
            + "</table>"
        )

    def _follow(self) -> None:
        beams = self._document.study.beams
        self.setEnabled(bool(beams))
        self.to_all.setEnabled(len(beams) > 1)
        corrections = beams[self._document.selected].corrections if beams else Corrections()
        self.axes.setEnabled(bool(beams) and is_file(beams[self._document.selected].source))
        self.axes.show_value(beams[self._document.selected].options.axes if beams else None)
        self.controls["centre"].offer({centre: centre for centre in (*CENTRES, corrections.centre)})
        for name, control in self.controls.items():
            (control.setChecked if isinstance(control, QCheckBox) else control.show_value)(getattr(corrections, name))
