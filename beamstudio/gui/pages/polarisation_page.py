"""The Polarisation page: spurious B modes, the beam matrix, Q/U conditioning, and differential beam parameters."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QFormLayout, QWidget

from ...core import units
from ...core.errors import InputError
from ...evaluation.cache import Run, running
from ...evaluation.evaluate import Evaluation
from ...formalism.polarised.differentials import PARAMETERS, DifferentialParameter, Unit
from ...present import inspection, polarised, polarised_views
from ...present.deprojection import deprojection_lines
from ...present.inspection import CellViews
from ...present.leakage_views import leakage_view
from ...present.panels import Shown, round_up
from .. import theme
from ..controls.detector_table import set_detector_value, show_detector_value
from ..controls.fields import Field, SettingField, percentage
from ..controls.file_choice import FileChoice
from ..controls.legend import Legend
from ..controls.sliders import SliderField
from ..controls.widgets import Choice, Switch, column, label, option_tip, row
from ..help import QU_CONDITIONING, SPURIOUS_BB
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot
from ..state.document import Document
from .page import Page

_NO_RESULT_YET = (
    "This page shows the leakage of T into spurious E and B. The message at the bottom says what is still needed."
)
_LEAKAGE_BEAMS, _RADIAL_Q, _RADIAL_U = "leakage beams", "radial Q", "radial U"


def _unambiguous_percentage(text: str, what: str) -> float:
    """Parse a differential parameter. Most are below 1%, so a bare 0.1 is rejected: it could be 0.1% or 10%."""
    if "%" not in text and 0.01 <= abs(value := units.fraction(text, what)) < 1:
        raise InputError(f"{what} could be {value:g}% or {100 * value:g}%. Type it with a % sign.")
    return percentage(text, what)


class PolarisationPage(Page):
    """Shows the leakage for the study's beams and scan, with sliders that add differences within each detector pair."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.leakage_summary = Legend(1, 1.0)
        self.leakage_summary.setAccessibleName("Leakage summary")
        self.element_choice = Choice(
            "Matrix element", "Input spectrum → observed spectrum", {"w_tt_bb": ""}, lambda _: self.redraw()
        )
        self.element_choice.setMinimumContentsLength(8)
        self.spurious_bb = MultipolePlot(document, SPURIOUS_BB)
        self.element = MultipolePlot(document, "matrix", self.element_choice)
        self.qu_conditioning = ImagePlot(document, QU_CONDITIONING, "Q/U conditioning")
        self.leakage_beams = MultipolePlot(document, _LEAKAGE_BEAMS)
        self.radial_maps = [ImagePlot(document, _RADIAL_Q, "Radial Q"), ImagePlot(document, _RADIAL_U, "Radial U")]
        self.measured_leakage = QWidget()
        self.measured_leakage.setLayout(row((self.leakage_beams, 3), *((plot, 2) for plot in self.radial_maps)))
        self.measured_leakage.hide()
        self.sliders = {
            parameter.name: SliderField(
                document,
                parameter.short_title,
                parameter.short_title,
                option_tip(parameter.option),
                partial(self._slide, parameter),
                partial(self._set_from_text, parameter),
                "0",
            )
            for parameter in PARAMETERS
        }
        self.detector_fields = {
            key: Field(
                document,
                name,
                f"For the selected detectors. {option_tip(option)}",
                partial(self._set_detector_value, key),
                hint,
                edits_selection=True,
            )
            for key, name, option, hint in (
                ("pol_angle", "Polarisation angle", "pol_angles", "beam's, or a pair"),
                ("pol_efficiency", "Efficiency", "pol_efficiency", "beam's, or 1"),
            )
        }
        form = QFormLayout()
        form.setSpacing(4)
        form.addRow("Deproject", SettingField(document, "deproject", "Deproject", "all, or gain,…"))
        form.addRow("Δr requirement", SettingField(document, "r_target", "Δr requirement", "0.001"))
        form.addRow("Fit over ℓ", SettingField(document, "r_range", "Range for Δr", "20-200"))
        form.addRow(
            label("Input C_ℓ"),
            FileChoice(document, "spectrum", "Input spectrum", {None: "Built-in, lensed"}, "A file…"),
        )
        form.addRow(Switch(document, "hwp", "Half-wave plate"))
        form.addRow(label("Selected detectors", "heading"))
        form.addRow("Angle γ (°)", self.detector_fields["pol_angle"])
        form.addRow("Efficiency ρ", self.detector_fields["pol_efficiency"])
        side = QWidget()
        explanation = label(
            "Beside each is the size at which it alone would reach the Δr requirement.", "faint", wrap=True
        )
        side.setLayout(
            column(
                label("Differential parameters", "heading"), *self.sliders.values(), explanation, form, None, spacing=4
            )
        )
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("Ellipticity ≤ over 20% healpix:2048") + 40)
        self._lower_plots = row((self.element, 1), (self.qu_conditioning, 1))
        plots = column(self.leakage_summary, (self.measured_leakage, 6), (self.spurious_bb, 6), (self._lower_plots, 5))
        self._plots = plots
        self.setLayout(row((plots, 1), side, spacing=10))
        self._sigma = 4 * units.ARCMIN
        self._requested: dict[str, object] = {}
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self._sync()

    def _set_detector_value(self, key: str, text: str | None) -> None:
        set_detector_value(self.document, self.document.selection, key, text)

    def _slide(self, parameter: DifferentialParameter, size: float) -> None:
        # The slider sets the size, and keeps any "@angle" that was typed.
        direction = "".join(str(getattr(self.document.study, parameter.option) or "").partition("@")[1:])
        self._set_from_text(parameter, parameter.as_typed(size) + direction if size or direction else None)

    def _set_from_text(self, parameter: DifferentialParameter, text: str | None) -> None:
        value: Any = text
        what = f"the {parameter.name}"
        if parameter.is_plain_fraction:
            value = _unambiguous_percentage(text, what) if text else 0.0
        elif parameter.unit is Unit.FRACTION and text:
            size, separator, direction = text.partition("@")
            value = f"{100 * _unambiguous_percentage(size, what):.6g}%{separator}{direction}"
        self.document.edit(parameter.title, **{parameter.option: value})

    def _sync(self) -> None:
        study = self.document.study
        differentials = study.differentials
        for parameter in PARAMETERS:
            stored = getattr(study, parameter.option)
            text = f"{100 * stored:.6g}%" if stored and parameter.is_plain_fraction else stored or ""
            slider_end = parameter.scaled(parameter.slider_end, self._sigma)
            self.sliders[parameter.name].show_value(abs(differentials[parameter.name].size), text, (0, slider_end))
        for key, field in self.detector_fields.items():
            show_detector_value(self.document, field, key)

    def draw(self) -> None:
        frame, colours = self.document.frame, theme.current()
        if not (frame and (polarisation := frame.evaluation.polarisation)):
            self._requested = {}
            self.leakage_summary.show_html(theme.coloured_html(_NO_RESULT_YET, colours.faint))
            self.spurious_bb.draw_nothing("Spurious B modes")
            self.element.draw_nothing("Beam matrix")
            self.qu_conditioning.show_nothing("")
            self._show_requirements({})
            self._show_measured_leakage(shown=False)
            return
        evaluation = frame.evaluation
        exceeds_requirement = abs(polarisation.delta_r or 0) >= evaluation.study.r_target
        summary = theme.coloured_html(
            polarised.leakage_summary(evaluation), colours.reference if exceeds_requirement else colours.main
        )
        deprojected = "".join(f"<br>{theme.to_html(line)}" for line in deprojection_lines(evaluation, 1))
        self.leakage_summary.show_html(f"<b>{summary}</b>{deprojected}", may_shrink=False)
        ell, panel = polarised_views.spurious_bb_panel(evaluation)
        self.spurious_bb.draw_curves(Shown(panel, True, polarised_views.bb_span(panel)), None, ell, log_x=True)
        chosen = self.element_choice.value
        self.element_choice.set_choices(polarised_views.element_names(polarisation))
        self.element_choice.show_value(chosen)
        ell, panel = polarised_views.element_panel(evaluation, self.element_choice.value)
        self.element.draw_curves(Shown(panel), None, ell)
        if self._sigma != (sigma := polarisation.instrument.sigma):
            self._sigma = sigma
            self._sync()
        self._draw_measured_leakage(evaluation)
        self._request_slow_results(evaluation)

    def _show_measured_leakage(self, *, shown: bool) -> None:
        """A planet's leakage takes the upper row, and the spurious BB then joins the lower one."""
        if self.measured_leakage.isHidden() != shown:
            return
        self.measured_leakage.setVisible(shown)
        if shown:
            self._lower_plots.insertWidget(0, self.spurious_bb, 1)
        else:
            self._plots.insertWidget(self._plots.indexOf(self.measured_leakage) + 1, self.spurious_bb, 6)

    def _draw_measured_leakage(self, evaluation: Evaluation) -> None:
        view = leakage_view(evaluation, next(iter(self.document.selection), 0))
        self._show_measured_leakage(shown=view is not None)
        if view is None:
            return
        self.leakage_beams.draw_curves(Shown(view.panel()), None, view.ell)
        unit, limit = units.display_unit(view.radius), round_up(view.largest_percent) or 1
        for plot, image in zip(self.radial_maps, view.images().values(), strict=True):
            plot.show_image(image, unit, "CET-D1", (-limit, limit), suffix="%")
            plot.show_caption(f"{view.name}, over the peak of T")
            plot.set_home(0, 0, view.radius)

    def _request_slow_results(self, evaluation: Evaluation) -> None:
        """Compute the requirements and the conditioning map in the background.

        They are slow, so not again during a drag.
        """
        assert evaluation.polarisation
        document = self.document
        polarisation = evaluation.polarisation
        run = Run(document.cache)

        def requirements() -> dict[str, str]:
            with running(run):
                return polarised.requirement_texts(evaluation)

        jobs: dict[str, tuple[object, Any, Any]] = {
            "requirements": (
                (polarisation.instrument, polarisation.context, polarisation.exact_model, evaluation.study.r_target),
                requirements,
                self._show_requirements,
            ),
            "qu conditioning": (
                [polarisation.instrument.local],
                partial(inspection.qu_conditioning_view, evaluation),
                self._show_qu_conditioning,
            ),
        }
        for lane, (key, work, show) in jobs.items():
            if self._requested.get(lane) != key and not (document.is_dragging and self._requested.get(lane)):
                self._requested[lane] = key
                document.worker.submit(lane, work, show, document.error_raised.emit)

    def _show_requirements(self, sizes: dict[str, str]) -> None:
        """Display beside each slider the size at which that parameter alone would reach the Δr requirement."""
        for name, slider in self.sliders.items():
            size = sizes.get(name, "")
            slider.remark.setText(theme.to_html(f"≤ {size}" if size[:1].isdigit() else size))

    def _show_qu_conditioning(self, cells: CellViews | None) -> None:
        if cells is None:
            self.qu_conditioning.show_nothing(
                "There is no pointing, so the map is one cell. Open a scan with sky positions."
            )
        else:
            self.qu_conditioning.show_cells(cells, "separation", (0, 1), "1 is ideal")
