"""The Simulate page: the map that the instrument would make of a sky, its residual, their spectra and Δr."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QFileDialog

from ...core.units import display_unit
from ...evaluation.cache import File, Run, file_now
from ...evaluation.simulate.modes import MAX_MMAX, MIN_MMAX
from ...evaluation.simulate.simulation import MAX_SEED, Simulation, SimulationSettings, simulate_study
from ...formats.output import check_output
from ...present import simulation as words
from ...present import simulation_views as views
from ...present.panels import Panel
from ...study.toml_file import all_input_files
from .. import theme
from ..controls.fields import Spin
from ..controls.legend import Legend
from ..controls.widgets import button, column, label, row
from ..help import note_text, without_flags
from ..plots.card import saved_message
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..plots.topics import SIMULATED_MAPS
from ..state.document import Document
from .page import JobPage, purpose_line

_LANE = "simulate"
_AUTOMATIC = MIN_MMAX - 1
"""The value of the spin box that leaves the highest azimuthal mode to be chosen."""
_PURPOSE = (
    "A sky as your instrument would map it. The residual is what a symmetric beam would not give. Blank: not observed."
)
_INTRODUCTION = (
    "Press Run to observe a sky with your beams and scan. The sky is a random CMB, unless you open a map or a_ℓm."
)


class SimulatePage(JobPage):
    """Runs the simulation in the background on request. Its result stays, marked as outdated if an input changes."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.simulation: Simulation | None = None
        self.sky: str | None = None
        self._input_files: dict[str, File] = {}
        self._plotted: tuple[object, ...] = ()
        self.sky_name = label("")
        self.seed = Spin(document, "Sky seed", "The same seed draws the same CMB.", (0, MAX_SEED), 0)
        tip = "The beams' highest azimuthal mode m. Far sidelobes need many."
        self.mmax = Spin(document, "Highest mode", tip, (_AUTOMATIC, MAX_MMAX), _AUTOMATIC)
        self.mmax.setSpecialValueText("auto")
        self.seed.setFixedWidth(self.mmax.sizeHint().width())
        self.draw_cmb = button("Draw a CMB", "Observe a realisation of the study's spectrum", self._use_cmb)
        self.start = button("Run", "Start the simulation", self._start, "primary")
        self.stop = button("Cancel", "Stop the simulation", lambda: document.worker.drop(_LANE))
        self.save = button("Save…", "Save the maps and their spectra as HEALPix FITS", self._save)
        self.summary = Legend(2, 1.0)
        self.summary.setAccessibleName("Simulation result")
        self.maps = [
            ImagePlot(document, topic, f"{topic[0].upper()}{topic[1:-2]} map {topic[-1]}") for topic in SIMULATED_MAPS
        ]
        self.spectra = [CurvePlot(document, f"{kind} spectra", "Multipole ℓ") for kind in ("observed", "residual")]
        controls = row(
            *(button("Open Sky…", "Observe a HEALPix map or a_ℓm, in FITS", self._open_sky), self.draw_cmb),
            *(self.sky_name, None, label("Seed"), self.seed, label("Beam modes up to m"), self.mmax),
            *(self.save, self.stop, self.start),
        )
        rows = (row(*((plot, 1) for plot in plots)) for plots in (self.maps[:3], self.maps[3:], self.spectra))
        self.setLayout(column(purpose_line(_PURPOSE), controls, self.summary, *((each, 1) for each in rows)))
        for changed in (document.worker.busy_changed, self.seed.valueChanged, self.mmax.valueChanged):
            changed.connect(self.redraw)
        document.view_restored.connect(self._clear_result)

    def _settings(self) -> SimulationSettings:
        mmax = self.mmax.value()
        return SimulationSettings(self.sky, self.seed.value(), None if mmax == _AUTOMATIC else mmax)

    def _open_sky(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a sky", "", "FITS (*.fits *.fit *.fits.gz);;All (*)")[0]:
            self.sky = name
            self.redraw()

    def _use_cmb(self) -> None:
        self.sky = None
        self.redraw()

    def _clear_result(self) -> None:
        """Cancel any run and discard the result, because another study has been opened."""
        self.document.worker.drop(_LANE)
        self.simulation, self._failure = None, ""
        self.redraw()

    def _start(self) -> None:
        if not self.document.commit_edits():
            return
        study, settings, run = self.document.study, self._settings(), Run(self.document.cache.copy())
        self._failure, input_files = "", dict(run.cache.files)
        if self.sky:
            input_files[self.sky] = file_now(self.sky)

        def finish(simulation: Simulation) -> None:
            self.simulation, self._input_files = simulation, input_files
            self.redraw()

        self.document.worker.submit(_LANE, lambda: simulate_study(study, settings, run), finish, self._fail)
        self.draw()

    def _save(self) -> None:
        name = QFileDialog.getSaveFileName(self, "Save the maps", "maps.fits", "HEALPix FITS (*.fits)")[0]
        if name and (simulation := self.simulation):
            protected = [*self.document.protected_files(), self.sky or "", simulation.settings.sky or ""]
            self._failure = ""

            def write() -> None:
                check_output(Path(name), [*protected, *all_input_files(simulation.study)])
                words.write_simulation(Path(name), simulation)

            self.document.worker.submit("save simulation", write, lambda _: self._saved(Path(name)), self._fail)

    def _saved(self, path: Path) -> None:
        self.document.notified.emit(saved_message(path))
        self.redraw()

    def _has_replaced_input(self) -> bool:
        current = self.document.cache.files | ({self.sky: file_now(self.sky)} if self.sky else {})
        return any(current.get(source, file) != file for source, file in self._input_files.items())

    def draw(self) -> None:
        document, colours, simulation = self.document, theme.current(), self.simulation
        is_running, is_replaced = document.worker.is_busy(_LANE), self._has_replaced_input()
        self.start.setEnabled(document.frame is not None and not document.problem and not is_running)
        self.stop.setEnabled(is_running)
        self.save.setEnabled(simulation is not None and not is_replaced)
        for control, is_enabled in ((self.draw_cmb, bool(self.sky)), (self.seed, not self.sky)):
            control.setEnabled(is_enabled)
        self.sky_name.setText(f"Sky: {Path(self.sky).name if self.sky else 'a CMB realisation'}")
        lines = [theme.coloured_html(_INTRODUCTION, colours.main)]
        if self._failure:
            lines = [theme.coloured_html(theme.as_sentence(without_flags(self._failure)), colours.reference)]
        elif simulation:
            headline, colour = words.headline(simulation), colours.main
            if is_replaced:
                headline, colour = f"For another version of an input: {headline}", colours.faint
            elif (simulation.study, simulation.settings) != (document.study, self._settings()):
                headline, colour = f"For earlier settings: {headline}", colours.faint
            facts = theme.coloured_html(" ".join(words.facts(simulation)), colour)
            lines = [f"<b>{theme.coloured_html(headline, colour)}</b> {facts}"]
            # The footer already lists the study's own warnings.
            shown = document.frame.evaluation.notes if document.frame else ()
            warnings = " ".join(theme.as_sentence(note_text(note)) for note in simulation.notes if note not in shown)
            lines += [theme.coloured_html(warnings, colours.warning)] if warnings else []
        self.summary.show_html("<br>".join(lines))
        if self._plotted != (plotted := (simulation, colours)):
            self._plotted = plotted
            self._draw_plots()

    def _draw_plots(self) -> None:
        simulation = self.simulation
        images = views.map_images(simulation) if simulation else [None] * len(self.maps)
        scale, unit = views.display_unit_of(simulation) if simulation else (1.0, "")
        for card in (*self.maps, *self.spectra):
            card.other_inputs = (
                [*all_input_files(simulation.study), simulation.settings.sky or ""] if simulation else []
            )
        for plot, shown in zip(self.maps, images, strict=True):
            plot.legend.setVisible(shown is None)
            if shown is None:
                plot.show_nothing("The scan cannot separate Q from U." if simulation else "Press Run.")
                continue
            image, span = replace(shown[0], values=scale * shown[0].values), scale * shown[1]
            plot.show_image(image, display_unit(np.pi), "CET-D1", (-span, span), suffix=f" {unit}".rstrip())
            for side, axis in (("left", "y"), ("bottom", "x")):
                plot.set_axis(side, f"Mollweide {axis} (deg)")
                plot.plot.showAxis(side, False)
            plot.set_home(0, 0, 2 * views.HALF_HEIGHT, views.HALF_HEIGHT)
            plot.show_caption("")
        empty = np.zeros(0), [Panel("Observed spectra D_ℓ"), Panel("Residual spectra D_ℓ")]
        ell, panels = views.spectrum_panels(simulation) if simulation else empty
        for curves, panel in zip(self.spectra, panels, strict=True):
            curves.empty_message, curves.remark = "Press Run.", "Flat in the first band of ℓ. Gaps are negative values."
            curves.draw(ell, panel, float(ell.max(initial=3)), log_x=True, log_y=True)
