"""The Beam page: one detector's map, fit and residual, its profile and orders, and its corrections."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtWidgets import QTabWidget, QWidget

from ...beam.corrections import Corrections
from ...core import units
from ...core.arrays import Array
from ...core.errors import InputError
from ...evaluation.evaluate import Evaluation
from ...planets.measurement import MeasuredBeam
from ...planets.response_diagnostics import trusted_to
from ...present import inspection
from ...present.inspection import BeamViews
from ...present.views import DETECTOR_COLOURS, LEVELS, Line, Panel, Shown, detector_colour, round_up
from ...study.record import BeamInput
from ..controls.corrections_panel import CorrectionsPanel
from ..controls.fields import Field, Spin
from ..controls.widgets import Choice, column, label, row
from ..plots.curve_plot import CurvePlot
from ..plots.handles import Handles
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot, link_multipoles
from ..plots.view_box import Drag
from ..state.document import Document
from .page import Page, why_empty

_ORDERS = 6
_TOOLS = {
    None: "pan",
    "centre": "set the centre",
    "baseline_ring": "draw the baseline ring",
    "taper": "draw the taper",
    "wing": "draw the wing's ring",
    "exclude": "leave out a disc",
}


def _decibels(values: Array) -> Array:
    return 10 * np.log10(np.maximum(values, 1e-30))


class BeamPage(Page):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        scales = {"db": "dB", "log": "Log", "linear": "Linear"}
        self.scale = Choice("Colour scale", "How values map to colours", scales, lambda _: self._paint())
        self.floor = Spin(document, "Floor", "The faintest level shown on the log and dB scales", (-120, -10), -40)
        self.floor.setSingleStep(5)
        self.floor.setSuffix(" dB")
        self.floor.valueChanged.connect(lambda _: self._paint())
        self.levels = Field(
            document, "Contour levels", "Levels in percent of the peak, separated by commas", self._set_levels, "none"
        )
        self.against = Choice(
            "Compare with", "What to subtract from the data", {None: "Fitted Gaussian"}, lambda _: self.draw()
        )
        self.data, self.model, self.residual = (
            ImagePlot(document, topic, topic.capitalize()) for topic in ("data", "model", "residual")
        )
        self.tool = Choice("Drag to", "What a drag on the map does", _TOOLS, self._take_tool)
        self.images = [self.data, self.model, self.residual]
        for image in self.images:
            image.linked = self.images
        self.profile = CurvePlot(document, "profile", "Radius")
        self.m_count = MultipolePlot(document, "orders", legend_lines=2)
        self.power = MultipolePlot(document, "detector window")
        link_multipoles([self.m_count, self.power])
        self.corrections = CorrectionsPanel(document)
        self.handles = Handles(document, self.data.box, self.corrections.correct)
        tools = row(label("Drag to"), (self.tool, 3), label("Scale"), (self.scale, 1), self.floor)
        more = row(label("Contours (%)"), (self.levels, 1), label("Model"), (self.against, 1))
        self.beside, self.curves = QTabWidget(), QTabWidget()
        for tabs, plots in (
            (self.beside, {"Residual": self.residual, "Model": self.model}),
            (self.curves, {"Profile": self.profile, "Orders": self.m_count, "Window": self.power}),
        ):
            for name, plot in plots.items():
                tabs.addTab(holder := QWidget(), name)
                holder.setLayout(column(plot))
        left, right = column(tools, more, (self.data, 1)), column((self.beside, 1), (self.curves, 1), spacing=0)
        self.setLayout(row((left, 6), (right, 4), self.corrections, spacing=8))
        self._views: tuple[MeasuredBeam, BeamViews] | None = None
        self._asked: tuple[object, ...] = ()
        self._listed: tuple[BeamInput, ...] = ()
        self._framed: tuple[object, ...] = ()
        self._set_levels(", ".join(f"{100 * level:g}" for level in LEVELS))

    def _set_levels(self, text: str | None) -> None:
        levels = tuple(
            units.fraction(word.rstrip("%") + "%", "a contour level") for word in (text or "").replace(",", " ").split()
        )
        if len(levels) > 12 or not all(0 < level < 1 for level in levels):
            raise InputError("contours need up to 12 levels between 0 and 100%, as in 90, 50, 10, 1.")
        self._levels = levels
        self.levels.show_value(", ".join(f"{100 * level:g}" for level in levels))
        self._paint()

    def _take_tool(self, name: str | None) -> None:
        self.data.box.lend(partial(self._use_tool, name) if name else None)

    def _use_tool(self, name: str, drag: Drag) -> None:
        if self.document.study.beams:
            self.handles.draw(name, drag)
        if drag.last:
            self.tool.setCurrentIndex(0)

    def draw(self) -> None:
        frame, at = self.document.frame, self.selected()
        if frame is None:
            self._views, self._asked = None, ()
            self._clear()
            return
        evaluation = frame.evaluation
        responses, chosen = evaluation.plan.detectors.responses, self.against.value
        if self._listed is not evaluation.study.beams:
            self._listed = evaluation.study.beams
            self.against.offer({None: "Fitted Gaussian"} | {n: beam.name for n, beam in enumerate(self._listed)})
        self.against.show_value(chosen)
        measured = responses[at].measured
        other = None if self.against.value is None else responses[self.against.value].measured
        self.data.set_title(evaluation.study.beams[at].name)
        self.model.set_title(self.against.currentText())
        self.corrections.show_figures(measured)
        self._draw_curves(evaluation, at)
        if self._asked != (measured, other):
            self._asked = measured, other
            self.document.worker.submit(
                "beam page",
                lambda: (measured, inspection.beam_views(measured, other)),
                self._receive,
                self.document.faulted.emit,
                0.2,
            )
        elif self._views:
            self._draw_profile(self._views[1])

    def _clear(self) -> None:
        for image in self.images:
            image.show_nothing(why_empty(self.document))
        self.images[0].set_title("Data")
        self.handles.show(None, Corrections(), units.display_unit(1))
        self.corrections.show_figures(None)
        self.profile.draw(np.zeros(0), Panel("Profile (dB)"), 1)
        self.m_count.draw_nothing("Power in each |m|")
        self.power.draw_nothing("B²_ℓ")

    def _receive(self, views: tuple[MeasuredBeam, BeamViews]) -> None:
        if self.document.frame:
            self._views = views
            self._paint()

    def _draw_curves(self, evaluation: Evaluation, at: int) -> None:
        response, result = evaluation.plan.detectors.responses[at], evaluation.result
        weight_fractions = inspection.power_fractions_by_m(evaluation, at, _ORDERS)
        lines = [
            Line(f"m = {m}", share, DETECTOR_COLOURS[-1 - m], m % 2 == 1) for m, share in enumerate(weight_fractions, 1)
        ]
        self.m_count.draw_curves(Shown(Panel("Power in each |m|", lines), True, (1e-8, 1)), response.trust[0])
        lines = [Line(evaluation.study.beams[at].name, result.detector_b2[at], detector_colour(at))]
        if (floor := response.measured.noise_floor) > 1e-7:
            lines.append(Line("noise floor", np.full(len(result.ell), floor), "faint", True))
        log = self.document.log_power
        self.power.draw_curves(
            Shown(Panel("B²_ℓ", lines), log, (1e-6, 1) if log else None), trusted_to(response, result.tolerance)
        )

    def _paint(self) -> None:
        if self._views is None or not self.document.study.beams:
            return
        (measured, views), scale, floor = self._views, self.scale.value, self.floor.value()
        unit = units.display_unit(2 * measured.fit.major)
        self.floor.setEnabled(scale != "linear")
        for image, values in ((self.data, views.data.values), (self.model, views.model)):
            if scale == "db":
                image.show_image(replace(views.data, values=_decibels(values)), unit, "magma", (floor, 0), suffix=" dB")
            else:
                span = (10 ** (floor / 10) if scale == "log" else 0, 1)
                image.show_image(
                    replace(views.data, values=values), unit, "magma", span, _decibels if scale == "log" else None
                )
            image.show_contours(self._levels, replace(views.data, values=values))
        residual = 100 * (views.data.values - views.model)
        top = round_up(np.abs(residual).max()) or 1e-6
        self.residual.show_image(replace(views.data, values=residual), unit, "CET-D1", (-top, top), suffix="%")
        for image, caption in zip(
            self.images, (measured.beam.kind, "over the data's peak", "data − model"), strict=True
        ):
            image.show_caption(caption)
        wanted = self.document.study.beams[self.document.selected].corrections
        self.handles.show(measured, wanted, unit)
        # The view reframes for another beam, or when a ring first appears; never in the middle of a drag.
        rings = wanted.baseline == "none", wanted.taper is None, wanted.wing is None, len(wanted.exclude)
        source = measured.stack.members[0].beam if measured.stack else measured.beam
        if self._framed != (framed := (source, *rings)) and not self.document.is_dragging:
            self._framed = framed
            reach = max(min(2.4 * measured.fit.major, measured.reach), 1.05 * self.handles.outermost() * unit[0])
            for image in self.images:
                image.set_home(measured.fit.x, measured.fit.y, reach)
        self._draw_profile(views)

    def _draw_profile(self, views: BeamViews) -> None:
        assert self._views
        size, _, name = units.display_unit(2 * self._views[0].fit.major)
        radii, mean, scatter = views.profile
        lines = [
            Line("mean", _decibels(np.abs(mean)), "main"),
            Line("Gaussian", _decibels(views.model_profile), "faint", True),
        ]
        panel = Panel(
            "Profile (dB)", lines, ("± scatter", _decibels(np.abs(mean) - scatter), _decibels(np.abs(mean) + scatter))
        )
        self.profile.set_axis("bottom", f"Radius ({name})")
        floor = self.floor.value() - 10.0
        if views.wing_profile is not None:
            lines.append(Line("A/θ³", _decibels(views.wing_profile), "warning"))
            floor = max(min(floor, float(lines[-1].y[-1]) - 10), -150)
        self.profile.draw(
            radii / size, panel, float(radii[-1] / size), log_x=views.wing_profile is not None, y_span=(floor, 0)
        )
