"""The Window page: the beam, and the curves."""

from importlib import import_module

import numpy as np

from ...core.arrays import Array
from ...core.units import display_unit
from ...present import views
from ..controls.widgets import Choice, column, row
from ..plots.colours import colour_table
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot, link_multipoles
from ..state.document import Document, Frame
from .page import Page, why_empty

_COLOURS = "magma"


def _gentle(values: Array) -> Array:
    """A square root shows the wings without washing out the core."""
    return np.sqrt(np.maximum(values, 0))


class WindowPage(Page):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        shown = {True: "Average", False: "Selected"}
        self.which = Choice(
            "Beam shown",
            "The average beam, or the selected detector",
            shown,
            lambda value: document.set_view(show_average=value),
        )
        self.beam = ImagePlot(document, "beam", "", self.which, smooth=True)
        self.power = MultipolePlot(document, "window", x_label="")
        self.ratio = MultipolePlot(document, "ratio")
        self.asymmetry, self.pixel, self.size_error = (
            MultipolePlot(document, topic, legend_lines=2) for topic in ("asymmetry", "pixel window", "size error")
        )
        self.plots = [self.power, self.ratio, self.asymmetry, self.pixel, self.size_error]
        link_multipoles(self.plots)
        top = row((self.beam, 5), (column((self.power, 6), (self.ratio, 5)), 8))
        self.setLayout(column((top, 12), (row(*((plot, 1) for plot in self.plots[2:])), 7)))
        self._picture: views.Picture | None = None
        # Loaded now, so that the first curves do not stall the app.
        colour_table(_COLOURS)
        import_module("contourpy")

    def draw(self) -> None:
        document, frame = self.document, self.document.frame
        self.which.show_value(document.show_average)
        if frame is None:
            self._picture = None
            self.beam.set_title("Beam")
            self.beam.show_nothing(why_empty(self.document))
            for plot, title in zip(self.plots, ("B²_ℓ", "Ratio", "Asymmetry", "Π²_ℓ", "ΔC_ℓ/C_ℓ"), strict=True):
                plot.draw_nothing(title)
            return
        evaluation = frame.evaluation
        compared = (*evaluation.windows, *document.pins, *filter(None, [document.ghost]))
        panels = views.window_panels(evaluation, compared, self.selected(), document.log_power)
        for plot in self.plots:
            plot.draw_curves(panels[plot.topic], None if plot is self.pixel else evaluation.result.trusted)
        self._draw_beam(frame)

    def _draw_beam(self, frame: Frame) -> None:
        picture = frame.average
        if not self.document.show_average:
            plan, at = frame.evaluation.plan, self.selected()
            measured = plan.detectors.responses[at].measured
            picture = views.detector_picture(measured, plan.study.beams[at].name, picture.radius)
        if picture is not self._picture:
            self._picture = picture
            self.beam.set_title(picture.title)
            self.beam.show_image(picture.image(), display_unit(picture.radius), _COLOURS, (0, 1), _gentle)
            self.beam.set_home(0, 0, 0.85 * picture.radius)
            self.beam.show_contours(views.LEVELS)
            self.beam.show_caption("Over its peak, on a square-root scale")
