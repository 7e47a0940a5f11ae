"""The Polarisation page: the false BB, the beam matrix, where Q and U separate, and what-if mismatches."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QFormLayout, QWidget

from ...core import units
from ...core.errors import InputError
from ...evaluation.cache import Run, running
from ...evaluation.evaluate import Evaluation
from ...present import inspection, polarised, polarised_views
from ...present.inspection import CellViews
from ...present.views import Shown
from .. import theme
from ..controls.detector_table import set_figure, show_figure
from ..controls.fields import Field, SettingField, percentage
from ..controls.file_choice import FileChoice
from ..controls.legend import Legend
from ..controls.sliders import SliderField
from ..controls.widgets import Choice, Switch, column, label, option_tip, row
from ..plots.image_plot import ImagePlot
from ..plots.multipole_plot import MultipolePlot
from ..state.document import Document
from .page import Page

_OPTIONS = {name: f"diff_{name}" for name in ("gain", "pointing", "width", "ellipticity")} | {"angle": "angle_error"}
_NOT_YET = (
    "This page shows how the beams and the scan turn T into false E and B. The foot of the app says what it lacks."
)


def _percent(text: str, what: str) -> float:
    """Mismatches are mostly under 1%, so here a bare 0.1 could mean either."""
    if "%" not in text and 0.01 <= abs(value := units.fraction(text, what)) < 1:
        raise InputError(f"{what} could be {value:g}% or {100 * value:g}%. Type one of those.")
    return percentage(text, what)


class PolarisationPage(Page):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.verdict = Legend(1, 1.0)
        self.verdict.setAccessibleName("Leakage verdict")
        self.which = Choice(
            "Matrix element", "From a spectrum of the sky to one of the map", {"w_tt_bb": ""}, lambda _: self.redraw()
        )
        self.which.setMinimumContentsLength(8)
        self.false, self.element = MultipolePlot(document, "false BB"), MultipolePlot(document, "matrix", self.which)
        self.qu_conditioning = ImagePlot(document, "separation", "Separation of Q from U")
        self.sliders = {
            name: SliderField(
                document,
                title,
                title,
                option_tip(_OPTIONS[name]),
                partial(self._slide, name),
                partial(self._type, name),
                "0",
            )
            for name, (title, _) in polarised.MISMATCHES.items()
        }
        self.own = {
            key: Field(
                document,
                name,
                f"For the selected detectors. {option_tip(option)}",
                partial(self._set_own, key),
                hint,
                of_the_selection=True,
            )
            for key, name, option, hint in (
                ("pol_angle", "Polarisation angle", "pol_angles", "its own, or a pair"),
                ("pol_efficiency", "Efficiency", "pol_efficiency", "its own, or 1"),
            )
        }
        form = QFormLayout()
        form.setSpacing(4)
        form.addRow("Target r", SettingField(document, "r_target", "Target r", "0.001"))
        form.addRow("Over ℓ", SettingField(document, "r_range", "Range for r", "20-200"))
        form.addRow("Sky", FileChoice(document, "spectrum", "Sky's spectrum", {None: "Built-in, lensed"}, "A file…"))
        form.addRow(Switch(document, "hwp", "Half-wave plate"))
        form.addRow(label("Selected detectors", "heading"))
        form.addRow("Angle γ (°)", self.own["pol_angle"])
        form.addRow("Efficiency ρ", self.own["pol_efficiency"])
        side, why = (
            QWidget(),
            label("After each is the size at which it alone would add the target r.", "faint", wrap=True),
        )
        side.setLayout(
            column(
                label("What if each pair differed in", "heading"), *self.sliders.values(), why, form, None, spacing=4
            )
        )
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("Ellipticity ≤ over 20% healpix:2048") + 40)
        plots = column(self.verdict, (self.false, 6), (row((self.element, 1), (self.qu_conditioning, 1)), 5))
        self.setLayout(row((plots, 1), side, spacing=10))
        self._sigma = 4 * units.ARCMIN
        self._asked: dict[str, object] = {}
        document.study_changed.connect(self._follow)
        document.view_changed.connect(self._follow)
        self._follow()

    def _set_own(self, key: str, text: str | None) -> None:
        set_figure(self.document, self.document.selection, key, text)

    def _direction(self, name: str) -> str:
        return "".join(str(getattr(self.document.study, _OPTIONS[name]) or "").partition("@")[1:])

    def _slide(self, name: str, size: float) -> None:
        texts = {"pointing": units.write_angle(size, 3), "angle": f"{size / units.DEGREE:.3g}deg"}
        self._type(
            name,
            texts.get(name, f"{100 * size:.3g}%") + self._direction(name) if size or self._direction(name) else None,
        )

    def _type(self, name: str, text: str | None) -> None:
        value: Any = text
        if name in ("gain", "width"):
            value = _percent(text, f"the {name}") if text else 0.0
        elif name == "ellipticity" and text:
            size, at, direction = text.partition("@")
            value = f"{100 * _percent(size, 'the ellipticity'):.6g}%{at}{direction}"
        self.document.edit(polarised.MISMATCHES[name][0], **{_OPTIONS[name]: value})

    def _follow(self) -> None:
        study = self.document.study
        tops = {
            "gain": 0.02,
            "pointing": 0.2 * self._sigma,
            "width": 0.1,
            "ellipticity": 0.1,
            "angle": 2 * units.DEGREE,
        }
        for name, slider in self.sliders.items():
            given, size = getattr(study, _OPTIONS[name]), getattr(study.differentials, name)
            text = f"{100 * given:.6g}%" * bool(given) if isinstance(given, float) else given or ""
            slider.show_value(abs(getattr(size, "size", size)), text, (0, tops[name]))
        for key, field in self.own.items():
            show_figure(self.document, field, key)

    def draw(self) -> None:
        frame, colours = self.document.frame, theme.current()
        if not (frame and (polarisation := frame.evaluation.polarisation)):
            self._asked = {}
            self.verdict.show_html(theme.tinted(_NOT_YET, colours.faint))
            self.false.draw_nothing("False BB")
            self.element.draw_nothing("Beam matrix")
            self.qu_conditioning.show_nothing("")
            self._show_allowed({})
            return
        evaluation = frame.evaluation
        over = abs(polarisation.r or 0) >= evaluation.study.r_target
        verdict = theme.tinted(polarised.leakage_verdict(evaluation), colours.reference if over else colours.main)
        self.verdict.show_html(f"<b>{verdict}</b>", may_shrink=False)
        ell, panel = polarised_views.false_bb(evaluation)
        self.false.draw_curves(Shown(panel, True, polarised_views.bb_span(panel)), None, ell, log_x=True)
        chosen = self.which.value
        self.which.offer(polarised_views.element_names(polarisation))
        self.which.show_value(chosen)
        ell, panel = polarised_views.element(evaluation, self.which.value)
        self.element.draw_curves(Shown(panel), evaluation.result.trusted, ell)
        if self._sigma != (sigma := polarisation.instrument.sides[0].sigma):
            self._sigma = sigma
            self._follow()
        self._ask(evaluation)

    def _ask(self, evaluation: Evaluation) -> None:
        """These take longer than a frame, so they wait for the end of a drag."""
        assert evaluation.polarisation
        document, polarisation, differentials = self.document, evaluation.polarisation, evaluation.study.differentials
        run = Run(document.cache)

        def allowed() -> dict[str, str]:
            with running(run):
                return polarised.allowed_sizes(evaluation)

        directions = differentials.pointing.angle, differentials.ellipticity.angle
        jobs: dict[str, tuple[object, Any, Any]] = {
            "tolerances": (
                (polarisation.instrument, polarisation.setting, evaluation.study.r_target, directions),
                allowed,
                self._show_allowed,
            ),
            "separation": (
                [polarisation.instrument.local],
                partial(inspection.qu_conditioning_view, evaluation),
                self._show_separation,
            ),
        }
        for lane, (key, work, show) in jobs.items():
            if self._asked.get(lane) != key and not (document.is_dragging and self._asked.get(lane)):
                self._asked[lane] = key
                document.worker.submit(lane, work, show, document.faulted.emit)

    def _show_allowed(self, sizes: dict[str, str]) -> None:
        for name, slider in self.sliders.items():
            size = sizes.get(name, "")
            slider.remark.setText(theme.rich(f"≤ {size}" if size[:1].isdigit() else size))

    def _show_separation(self, cells: CellViews | None) -> None:
        if cells is None:
            self.qu_conditioning.show_nothing(
                "With no positions, the whole map is one cell. Open a scan to see this map."
            )
        else:
            self.qu_conditioning.show_cells(cells, "separation", (0, 1), "1 is ideal")
