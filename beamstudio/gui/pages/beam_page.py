"""The Beam page: one detector's map, model, residual, profile, azimuthal modes, window and corrections."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtWidgets import QTabWidget, QWidget

from ...beam.corrections import Corrections
from ...core import units
from ...core.errors import InputError
from ...evaluation.evaluate import Evaluation
from ...planets.measurement import MeasuredBeam
from ...present import beam_panels, inspection
from ...present.beam_panels import decibels
from ...present.beam_pictures import LEVELS
from ...present.inspection import BeamViews
from ...present.panels import Panel, round_up
from ...study.record import BeamInput
from ..controls.corrections_panel import CorrectionsPanel
from ..controls.fields import Field, Spin
from ..controls.widgets import Choice, column, label, row
from ..help import AZIMUTHAL_MODES
from ..plots.curve_plot import CurvePlot
from ..plots.feature_outlines import FeatureOutlines
from ..plots.handles import Handles
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot, link_multipoles
from ..plots.view_box import Drag
from ..state.document import Document
from .page import Page, empty_message, purpose_line

_PURPOSE = "One detector's beam, as the window uses it. If a warning names a defect, press Correct automatically."
_VIEW_RADIUS_IN_FWHM = 2.4
"""The images' initial half-width. A Gaussian is at −69 dB there; a wider view shows more wing and less of the core."""

_MAX_CONTOURS = 12
"""More contours than this would hide the map, and slow its redrawing."""
_GRACE_SECONDS = 0.2
"""How long outdated images may go on being computed, so that they keep updating during a drag."""
_TOOLS = {
    None: "pan",
    "centre": "set the centre",
    "baseline_ring": "draw the baseline ring",
    "taper": "draw the taper",
    "wing": "draw the wing-fit ring",
    "exclude": "mask a disc",
}


class BeamPage(Page):
    """Inspects and corrects the selected detector's beam. Its images are computed in the background."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        scales = {"db": "dB", "log": "Log", "linear": "Linear"}
        self.scale = Choice("Colour scale", "How values map to colours", scales, lambda _: self._draw_images())
        self.floor = Spin(document, "Floor", "The faintest level shown on the log and dB scales", (-120, -10), -40)
        self.floor.setSingleStep(5)
        self.floor.setSuffix(" dB")
        self.floor.valueChanged.connect(lambda _: self._draw_images())
        self.levels = Field(
            document, "Contour levels", "Levels in percent of the peak, separated by commas", self._set_levels, "none"
        )
        self.model_choice = Choice(
            "Compare with", "What to subtract from the data", {None: "Fitted Gaussian"}, lambda _: self.draw()
        )
        self.data, self.model, self.residual = (
            ImagePlot(document, topic, title)
            for topic, title in (("data", "Beam map"), ("model", "Model"), ("residual", "Residual, data − model"))
        )
        self.tool = Choice("Drag to", "What dragging on the map does", _TOOLS, self._set_tool)
        self.images = [self.data, self.model, self.residual]
        for image in self.images:
            image.linked = self.images
        self.profile = CurvePlot(document, "profile", "Radius")
        self.mode_power = MultipolePlot(document, AZIMUTHAL_MODES, legend_lines=2)
        self.power = MultipolePlot(document, "detector window")
        link_multipoles([self.mode_power, self.power])
        self.corrections = CorrectionsPanel(document)
        self.handles = Handles(document, self.data.box, self.corrections.correct)
        self.outlines = FeatureOutlines(self.data.box)
        tools = row(label("Drag to"), (self.tool, 2), label("Scale"), (self.scale, 1), label("to"), self.floor)
        display_options = row(label("Contours (%)"), (self.levels, 1), label("Model"), (self.model_choice, 1))
        self.comparison_tabs, self.curves = QTabWidget(), QTabWidget()
        for tabs, plots in (
            (self.comparison_tabs, {"Residual": self.residual, "Model": self.model}),
            (self.curves, {"Profile": self.profile, "m modes": self.mode_power, "Window": self.power}),
        ):
            for name, plot in plots.items():
                tabs.addTab(holder := QWidget(), name)
                holder.setLayout(column(plot))
        left = column(tools, display_options, (self.data, 1))
        right = column((self.comparison_tabs, 1), (self.curves, 1), spacing=0)
        self.setLayout(
            row(
                (column(purpose_line(_PURPOSE), (row((left, 6), (right, 4), spacing=8), 1)), 1),
                self.corrections,
                spacing=8,
            )
        )
        self._views: tuple[MeasuredBeam, BeamViews] | None = None
        self._requested: tuple[object, ...] = ()
        self._listed_beams: tuple[BeamInput, ...] = ()
        self._framed_for: tuple[object, ...] = ()
        self._set_levels(", ".join(f"{100 * level:g}" for level in LEVELS))

    def _set_levels(self, text: str | None) -> None:
        levels = tuple(
            units.fraction(word.rstrip("%") + "%", "a contour level") for word in (text or "").replace(",", " ").split()
        )
        if len(levels) > _MAX_CONTOURS or not all(0 < level < 1 for level in levels):
            raise InputError(f"give up to {_MAX_CONTOURS} contour levels between 0 and 100%, as in 90, 50, 10, 1.")
        self._levels = levels
        self.levels.show_value(", ".join(f"{100 * level:g}" for level in levels))
        self._draw_images()

    def _set_tool(self, name: str | None) -> None:
        self.data.box.set_drag_tool(partial(self._use_tool, name) if name else None)

    def _use_tool(self, name: str, drag: Drag) -> None:
        """Pass a drag to the chosen tool, and return to panning when the drag ends."""
        if self.document.study.beams:
            self.handles.draw(name, drag)
        if drag.last:
            self.tool.setCurrentIndex(0)

    def draw(self) -> None:
        frame, index = self.document.frame, self.selected()
        if frame is None:
            self._views, self._requested = None, ()
            self._clear()
            return
        evaluation = frame.evaluation
        responses, chosen = evaluation.channel.detectors.responses, self.model_choice.value
        if self._listed_beams is not evaluation.study.beams:
            self._listed_beams = evaluation.study.beams
            self.model_choice.set_choices(
                {None: "Fitted Gaussian"} | {n: beam.name for n, beam in enumerate(self._listed_beams)}
            )
        self.model_choice.show_value(chosen)
        measured = responses[index].measured
        other = None if self.model_choice.value is None else responses[self.model_choice.value].measured
        self.data.set_title(f"Beam map of {evaluation.study.beams[index].name}")
        self.model.set_title(self.model_choice.currentText())
        self.corrections.show_fit(measured)
        self._draw_curves(evaluation, index)
        if self._requested != (measured, other):
            self._requested = measured, other
            self.document.worker.submit(
                "beam page",
                lambda: (measured, inspection.beam_views(measured, other)),
                self._on_views_ready,
                self.document.error_raised.emit,
                _GRACE_SECONDS,
            )
        elif self._views:
            self._draw_profile(self._views[1])

    def _clear(self) -> None:
        for image in self.images:
            image.show_nothing(empty_message(self.document))
        self.images[0].set_title("Beam map")
        self.handles.show(None, Corrections(), units.display_unit(1))
        self.outlines.show([])
        self.corrections.show_fit(None)
        self.profile.draw(np.zeros(0), Panel(beam_panels.PROFILE_TITLE), 1)
        self.mode_power.draw_nothing(beam_panels.MODES_TITLE)
        self.power.draw_nothing(beam_panels.WINDOW_TITLE)

    def _on_views_ready(self, views: tuple[MeasuredBeam, BeamViews]) -> None:
        if self.document.frame:
            self._views = views
            self._draw_images()

    def _draw_curves(self, evaluation: Evaluation, index: int) -> None:
        self.mode_power.draw_curves(beam_panels.modes_panel(evaluation, index), None)
        self.power.draw_curves(*beam_panels.window_panel(evaluation, index, self.document.log_power))

    def _draw_images(self) -> None:
        """Draw the data, model and residual with the chosen scale, and the handles over the data."""
        if self._views is None or not self.document.study.beams:
            return
        measured, views = self._views
        scale = self.scale.value
        floor = self.floor.value()
        unit = units.display_unit(2 * measured.fit.major)
        self.floor.setEnabled(scale != "linear")
        for image, values in ((self.data, views.data.values), (self.model, views.model)):
            if scale == "db":
                image.show_image(replace(views.data, values=decibels(values)), unit, "magma", (floor, 0), suffix=" dB")
            else:
                span = (10 ** (floor / 10) if scale == "log" else 0, 1)
                image.show_image(
                    replace(views.data, values=values), unit, "magma", span, decibels if scale == "log" else None
                )
            image.show_contours(self._levels, replace(views.data, values=values))
        residual = beam_panels.residual_percent(views)
        limit = round_up(np.abs(residual).max()) or 1e-6
        self.residual.show_image(replace(views.data, values=residual), unit, "CET-D1", (-limit, limit), suffix="%")
        key = [("○", feature.colour, feature.label) for feature in views.features if feature.label]
        self.data.show_caption(f"{measured.beam.kind}, relative to its peak", key)
        self.model.show_caption("relative to the data's peak")
        self.residual.show_caption("in percent of the peak")
        self.outlines.show(views.features, unit[0])
        self.data.outlines = self.outlines.for_figure
        corrections = self.document.study.beams[self.document.selected].corrections
        self.handles.show(measured, corrections, unit)
        # Reset the view for another beam, or when a ring or a feature first appears, but never during a drag.
        rings = (
            corrections.baseline == "none",
            corrections.taper is None,
            corrections.wing is None,
            measured.wing is None,
            len(views.features),
            len(corrections.exclude),
        )
        source = measured.stack.members[0].beam if measured.stack else measured.beam
        if self._framed_for != (framed := (source, *rings)) and not self.document.is_dragging:
            self._framed_for = framed
            half_width = max(
                min(_VIEW_RADIUS_IN_FWHM * measured.fit.major, measured.map_radius),
                1.05 * max(self.handles.outermost() * unit[0], views.feature_extent),
            )
            for image in self.images:
                image.set_home(measured.fit.x, measured.fit.y, half_width)
        self._draw_profile(views)

    def _draw_profile(self, views: BeamViews) -> None:
        assert self._views
        size, _, name = units.display_unit(2 * self._views[0].fit.major)
        radii, shown = views.profile[0] / size, beam_panels.profile_panel(views, self.floor.value() - 10.0)
        self.profile.set_axis("bottom", f"Radius ({name})")
        self.profile.draw(
            radii, shown.panel, float(radii[-1]), log_x=views.wing_profile is not None, y_span=shown.y_span
        )
