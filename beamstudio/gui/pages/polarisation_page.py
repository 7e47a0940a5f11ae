"""The Polarisation page: Δr against its requirement, its budget, the spurious B modes and the beam matrix."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QFrame, QScrollArea, QTabWidget, QWidget

from ...core import units
from ...evaluation.cache import running
from ...evaluation.evaluate import Evaluation
from ...evaluation.polarised.causes import Contribution
from ...evaluation.polarised.leakage_beams import measured_leakages
from ...present import inspection, polarised_budget, polarised_views
from ...present.deprojection import deprojection_lines
from ...present.inspection import CellViews
from ...present.leakage_views import leakage_view
from ...present.panels import Shown, round_up
from .. import theme
from ..controls.budget_table import BudgetTable
from ..controls.detector_table import set_detector_value, show_detector_value
from ..controls.fields import Field, SettingField
from ..controls.file_choice import FileChoice
from ..controls.legend import Legend
from ..controls.widgets import Switch, column, label, option_tip, row, set_name_and_tip
from ..help import QU_CONDITIONING, SPURIOUS_BB
from ..plots.fit_range_plot import FitRangePlot
from ..plots.image_plot import ImagePlot
from ..plots.matrix_grid import MatrixGrid
from ..plots.multipole_plot import MultipolePlot
from ..state.document import Document
from ..state.last_seen import LastSeen
from ..state.leakage_budget import LeakageBudget
from .page import Page

_NO_RESULT_YET = (
    "This page shows the leakage of T into spurious E and B. The message at the bottom says what is still needed."
)
_LEAKAGE_BEAMS, _RADIAL_Q, _RADIAL_U = "leakage beams", "radial Q", "radial U"
_LISTED_PAIRS = 12
"""Up to this many deprojected pairs get a line each, which is about as many as fit."""


def _holder(*items: object) -> QWidget:
    """A widget with a layout, which a plot needs in order to return from being enlarged."""
    holder = QWidget()
    holder.setLayout(row(*items))
    return holder


class PolarisationPage(Page):
    """A headline, then one of several views, then the budget table and the settings, which stay for every view."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.leakage_summary = Legend(2, 1.0)
        self.leakage_summary.setAccessibleName("Leakage summary")
        self.spurious_bb = FitRangePlot(document, SPURIOUS_BB)
        self.matrix = MatrixGrid(document)
        self.qu_conditioning = ImagePlot(document, QU_CONDITIONING, "Q/U conditioning")
        self.leakage_beams = MultipolePlot(document, _LEAKAGE_BEAMS)
        self.radial_maps = [ImagePlot(document, _RADIAL_Q, "Radial Q"), ImagePlot(document, _RADIAL_U, "Radial U")]
        self.measured_leakage = _holder((self.leakage_beams, 3), *((plot, 2) for plot in self.radial_maps))
        self.deprojection = label("", "card", wrap=True)
        self.deprojection.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.deprojection.setMargin(9)
        self.deprojection.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        deprojection = QScrollArea(widgetResizable=True)
        deprojection.setFrameShape(QFrame.Shape.NoFrame)
        deprojection.setWidget(self.deprojection)
        self._views = {
            "Spurious B modes": _holder(self.spurious_bb),
            "Beam matrix": self.matrix,
            "Planet's leakage": self.measured_leakage,
            "Deprojection": deprojection,
            "Q/U conditioning": _holder(self.qu_conditioning),
        }
        self.views = QTabWidget()
        self.views.setAccessibleName("Polarisation views")
        set_name_and_tip(self.views.tabBar(), "Polarisation view", "Choose what is shown above the budget")
        for title, view in self._views.items():
            self.views.addTab(view, title)
        self._show_views(None)
        self.table, self._budget = BudgetTable(document), LeakageBudget(document, self._redraw_budget)
        lower = row((self.table, 1), self._settings())
        self.setLayout(column(self.leakage_summary, (self.views, 1), lower, spacing=4))
        self._conditioning_for: object = None
        self._headline_for = LastSeen()
        self.views.currentChanged.connect(lambda _: self.redraw())
        document.status_changed.connect(self._show_headline)
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self._sync()

    def _settings(self) -> QWidget:
        document = self.document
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
        settings = QFrame()
        settings.setObjectName("card")
        form = QFormLayout(settings)
        form.setContentsMargins(9, 5, 6, 4)
        form.setVerticalSpacing(2)
        form.addRow("Δr requirement", SettingField(document, "r_target", "Δr requirement", "0.001"))
        form.addRow("Fit over ℓ", SettingField(document, "r_range", "Fit over ℓ", "20-200"))
        form.addRow("Deproject", SettingField(document, "deproject", "Deproject", "all, or gain,…"))
        form.addRow(
            label("Input C_ℓ"),
            FileChoice(document, "spectrum", "Input spectrum", {None: "Built-in, lensed"}, "A file…"),
        )
        form.addRow(Switch(document, "hwp", "Half-wave plate"))
        form.addRow(label("Selected detectors", "heading"))
        form.addRow("Angle γ (°)", self.detector_fields["pol_angle"])
        form.addRow("Efficiency ρ", self.detector_fields["pol_efficiency"])
        settings.setFixedWidth(self.fontMetrics().horizontalAdvance("Δr requirement Built-in, lensed") + 54)
        return settings

    def _set_detector_value(self, key: str, text: str | None) -> None:
        set_detector_value(self.document, self.document.selection, key, text)

    def _sync(self) -> None:
        for key, field in self.detector_fields.items():
            show_detector_value(self.document, field, key)

    def _evaluation(self) -> Evaluation | None:
        frame = self.document.frame
        return frame.evaluation if frame and frame.evaluation.polarisation else None

    def _show_headline(self) -> None:
        evaluation, colours = self._evaluation(), theme.current()
        if not self.isVisible():
            return
        if evaluation is None:
            self._headline_for = LastSeen()
            self.leakage_summary.show_html(theme.coloured_html(_NO_RESULT_YET, colours.faint))
            return
        if not self._headline_for.changed(
            evaluation, evaluation.whole_study is self.document.study, self.document.problem, colours
        ):
            return
        statement, detail, exceeds = polarised_budget.headline(evaluation)
        if self.document.problem:
            caution = "Not up to date."
        elif evaluation.whole_study is not self.document.study:
            caution = "Updating…"
        else:
            caution = "Provisional." if evaluation.provisional else ""
        headline = theme.coloured_html(statement, colours.reference if exceeds else colours.main)
        self.leakage_summary.show_html(
            f'<b style="font-size:large">{headline} {theme.coloured_html(caution, colours.warning)}</b><br>'
            + theme.coloured_html(detail, colours.faint),
            may_shrink=False,
        )

    def show_view(self, title: str) -> None:
        self.views.setCurrentWidget(self._views[title])

    def _show_views(self, evaluation: Evaluation | None) -> None:
        """Offer a view only if the study has something for it to show."""
        polarisation = evaluation.polarisation if evaluation else None
        applies = {
            "Planet's leakage": polarisation and measured_leakages(polarisation),
            "Deprojection": polarisation and polarisation.instrument.channels[0].regression,
            "Q/U conditioning": polarisation and polarisation.instrument.local,
        }
        for title, shown in applies.items():
            if self.views.isTabVisible(index := self.views.indexOf(self._views[title])) != bool(shown):
                if self.views.currentIndex() == index:
                    self.views.setCurrentIndex(0)
                self.views.setTabVisible(index, bool(shown))

    def draw(self) -> None:
        evaluation = self._evaluation()
        self._show_headline()
        self._show_views(evaluation)
        if evaluation is None:
            self._budget.clear()
            self.spurious_bb.show_range(None)
            self.spurious_bb.draw_nothing("Spurious B modes")
            self.matrix.draw(None)
            self.table.show_requirements([], None, is_final=True)
            self.table.show_causes(None, None, is_final=True)
            return
        self._draw_budget(evaluation)
        if self._is_shown("Beam matrix", self.matrix.element):
            self.matrix.draw(evaluation)
        if self._is_shown("Planet's leakage", self.leakage_beams, *self.radial_maps):
            self._draw_measured_leakage(evaluation)
        if self._is_shown("Deprojection"):
            lines = deprojection_lines(evaluation, _LISTED_PAIRS)
            heading = "<b>What the regression found in each pair's difference, and removed</b>"
            self.deprojection.setText("".join(f"<p>{text}</p>" for text in (heading, *map(theme.to_html, lines))))
        if self._is_shown("Q/U conditioning", self.qu_conditioning):
            self._request_qu_conditioning(evaluation)

    def _is_shown(self, title: str, *plots: QWidget) -> bool:
        # A study may be restored with a plot enlarged, whichever view is chosen.
        return self.views.currentWidget() is self._views[title] or any(plot.isVisible() for plot in plots)

    def _redraw_budget(self) -> None:
        if self.isVisible() and (evaluation := self._evaluation()):
            with running(self.document.run):
                self._draw_budget(evaluation)

    def _draw_budget(self, evaluation: Evaluation) -> None:
        polarisation, budget = evaluation.polarisation, self._budget
        assert polarisation
        ell = polarised_views.bb_multipoles(polarisation)
        total = Contribution(polarisation.spurious_bb(ell), polarisation.delta_r)
        budget.follow(polarisation, ell, total, evaluation.study.r_target)
        is_final = not evaluation.provisional
        self.table.show_requirements(
            budget.requirements, polarisation.instrument.sigma, is_final=is_final and budget.has_requirements
        )
        self.table.show_causes(total.delta_r, budget.causes, is_final=is_final and budget.has_causes)
        if not self._is_shown("Spurious B modes", self.spurious_bb):
            return
        panel = polarised_budget.causes_panel(evaluation, ell, total.bb, budget.causes)
        self.spurious_bb.show_range(polarisation.context.r_range, polarisation.context.lmax)
        self.spurious_bb.draw_curves(Shown(panel, True, polarised_views.bb_span(panel)), None, ell, log_x=True)

    def _draw_measured_leakage(self, evaluation: Evaluation) -> None:
        view = leakage_view(evaluation, next(iter(self.document.selection), 0))
        if view is None:
            return
        self.leakage_beams.draw_curves(Shown(view.panel()), None, view.ell)
        unit, limit = units.display_unit(view.radius), round_up(view.largest_percent) or 1
        for plot, image in zip(self.radial_maps, view.images().values(), strict=True):
            plot.show_image(image, unit, "CET-D1", (-limit, limit), suffix="%")
            plot.show_caption(f"{view.name}, over the peak of T")
            plot.set_home(0, 0, view.radius)

    def _request_qu_conditioning(self, evaluation: Evaluation) -> None:
        """Compute the map in the background. It is slow, so not again during a drag."""
        assert evaluation.polarisation
        document, key = self.document, [evaluation.polarisation.instrument.local]
        if self._conditioning_for != key and not (document.is_dragging and self._conditioning_for):
            self._conditioning_for = key
            work = partial(inspection.qu_conditioning_view, evaluation)
            document.worker.submit("qu conditioning", work, self._show_qu_conditioning, document.error_raised.emit)

    def _show_qu_conditioning(self, cells: CellViews | None) -> None:
        if cells is None:
            self.qu_conditioning.show_nothing("The cells of this scan cannot be drawn as a map.")
        else:
            self.qu_conditioning.show_cells(cells, "separation", (0, 1), "1 is ideal")
