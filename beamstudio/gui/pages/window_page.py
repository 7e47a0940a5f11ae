"""The Window page: the average beam, its asymmetry, and the window function that will be exported."""

from importlib import import_module

import numpy as np

from ...core.arrays import Array
from ...core.units import display_unit
from ...present import beam_pictures, window_views
from ..controls.component_notice import ComponentNotice
from ..controls.widgets import Choice, column, row
from ..plots.colours import colour_table
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot, link_multipoles
from ..state.document import Document, Frame
from .page import Page, empty_message

_COLOURS = "magma"


def _sqrt_stretch(values: Array) -> Array:
    """A square root shows the wings without washing out the core."""
    return np.sqrt(np.maximum(values, 0))


class WindowPage(Page):
    """The first page: an image of the beam, and the plots that share one range of ℓ."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        shown = {True: "Average", False: "Selected"}
        self.beam_choice = Choice(
            "Beam shown",
            "The average beam, or the selected detector",
            shown,
            lambda value: document.set_view(show_average=value),
        )
        self.beam = ImagePlot(document, "beam", "", self.beam_choice, smooth=True)
        self.power = MultipolePlot(document, "window", x_label="")
        self.ratio = MultipolePlot(document, "ratio")
        self.pixel = MultipolePlot(document, "pixel window")
        self.asymmetry = MultipolePlot(document, "asymmetry")
        self.plots = [self.power, self.ratio, self.asymmetry, self.pixel]
        link_multipoles(self.plots)
        self.component = ComponentNotice(document)
        window = column((self.power, 13), (self.ratio, 7), spacing=0)
        causes = column((self.beam, 8), (row((self.asymmetry, 6), (self.pixel, 5)), 7))
        self.setLayout(column(self.component, (row((window, 1), (causes, 1)), 1)))
        self.component.start()
        self._picture: beam_pictures.Picture | None = None
        # Loaded now, so that the first curves do not stall the app.
        colour_table(_COLOURS)
        import_module("contourpy")

    def draw(self) -> None:
        document, frame = self.document, self.document.frame
        self.beam_choice.show_value(document.show_average)
        if frame is None:
            self._picture = None
            self.beam.set_title("Beam")
            self.beam.show_nothing(empty_message(self.document))
            for plot, title in zip(self.plots, ("Window function", "Ratio", "Asymmetry", "Pixel window"), strict=True):
                plot.draw_nothing(title)
            return
        evaluation = frame.evaluation
        compared = (*evaluation.windows, *document.pins, *filter(None, [document.before_remedy]))
        panels = window_views.first_page_panels(evaluation, compared, self.selected(), document.log_power)
        mark = window_views.accuracy_mark(evaluation)
        unlabelled = (mark[0], "") if mark else None
        # With no pixel, and no published pixel window to compare, Π²_ℓ would be a flat line.
        self.pixel.setVisible(evaluation.result.includes_pixel or len(panels["pixel window"].panel.lines) > 1)
        for plot in self.plots:
            plot.draw_curves(panels[plot.topic], {self.power: mark, self.pixel: None}.get(plot, unlabelled))
        self._draw_beam(frame)

    def _draw_beam(self, frame: Frame) -> None:
        picture = frame.average
        if not self.document.show_average:
            channel, index = frame.evaluation.channel, self.selected()
            measured = channel.detectors.responses[index].measured
            beam, chosen = channel.study.beams[index], channel.whole_study.channel
            elsewhere = chosen and beam.channel not in chosen.split(",")
            name = f"{beam.name} (not in {chosen})" if elsewhere else beam.name
            picture = beam_pictures.detector_picture(measured, name, picture.radius)
        if picture is not self._picture:
            self._picture = picture
            self.beam.set_title(picture.title)
            self.beam.show_image(picture.image(), display_unit(picture.radius), _COLOURS, (0, 1), _sqrt_stretch)
            self.beam.set_home(0, 0, 0.85 * picture.radius)
            self.beam.show_contours(beam_pictures.LEVELS)
            self.beam.show_caption("Peak-normalised, square-root scale")
