"""The four jobs that the start screen offers, as steps; and the progress of the one that the user chose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from ...study.example import design_study, example_study, season_study
from ...study.record import Study
from ..state.document import Document
from .file_actions import FileActions


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a job.

    Attributes
    ----------
    button, purpose
        Its button's text, and a sentence that says why it is taken.
    is_done
        Whether the study shows that it has been taken, by any route.
    needs_beam, is_optional
        Whether it must wait for a beam, and whether it may be skipped.
    """

    button: str
    purpose: str
    take: Callable[[], Any]
    is_done: Callable[[], Any]
    needs_beam: bool = True
    is_optional: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """A route from inputs to a result. `synthetic` makes a study on which to try it."""

    title: str
    summary: str
    steps: tuple[Step, ...]
    synthetic: Callable[[], Study]


class Jobs(QObject):
    """The jobs, and the next step of the `current` one. `changed` is emitted when that may have changed.

    `show_page` turns to a page by its name, and `reveal` to the control of an option.
    """

    changed = Signal()

    def __init__(
        self, document: Document, files: FileActions, show_page: Callable[[str], None], reveal: Callable[[str], None]
    ) -> None:
        super().__init__(document)
        self._document, self._files, self._show_page = document, files, show_page
        self.current: Job | None = None
        self._skipped: set[Step] = set()
        self._pages_seen: set[str] = set()
        self._exported: set[str] = set()
        self.all = self._define(reveal)
        files.exported.connect(self._on_exported)
        document.view_restored.connect(partial(self.begin, None))
        document.study_changed.connect(self._update)
        document.frame_changed.connect(self._update)

    def _define(self, reveal: Callable[[str], None]) -> tuple[Job, ...]:
        document, files, show_page = self._document, self._files, self._show_page

        def has_beam() -> bool:
            return bool(document.study.beams)

        def has_orientations() -> bool:
            return bool(document.study.scans or document.study.angles)

        def shows_polarisation() -> bool:
            return bool(
                "Polarisation" in self._pages_seen and document.frame and document.frame.evaluation.polarisation
            )

        beam = Step("Open a beam…", "A map, a profile, b_ℓm or a GRASP file.", files.choose_beams, has_beam, False)
        scan = Step(
            "Open a scan…",
            "A scan gives the beam's orientations.",
            files.choose_scan_logs,
            has_orientations,
            needs_beam=False,
            is_optional=True,
        )
        pixel = Step(
            "Set the pixel size",
            "Type a size, or an nside, in the sidebar.",
            partial(reveal, "pixel"),
            lambda: document.study.pixel.value,
            is_optional=True,
        )
        export = Step("Export the window…", "Write it as B²_ℓ, or as B_ℓ.", files.export, lambda: self._exported)
        maps = Step("Open the maps…", "Select all the maps of one beam.", files.choose_stack, has_beam, False)
        correct = Step(
            "Correct the maps",
            "Remove baselines, stripes and outlying maps.",
            partial(document.correct_automatically, every_detector=True),
            lambda: document.choice_log.choices(document.study),
            is_optional=True,
        )
        source = Step(
            "Give the planet's size",
            "If the maps are binned, also deconvolve their pixel.",
            partial(reveal, "disc"),
            lambda: any(each.corrections.disc for each in document.study.beams),
            is_optional=True,
        )
        compare = Step(
            "Compare the maps",
            "See each map against the rest of the stack.",
            partial(show_page, "Maps"),
            lambda: "Maps" in self._pages_seen or not any(each.maps for each in document.study.beams),
            is_optional=True,
        )
        focal_plane = Step(
            "Open a focal plane…",
            "It gives the offsets and polarisation angles.",
            files.choose_focal_plane,
            lambda: any(each.x is not None or each.pol_angle is not None for each in document.study.beams),
            needs_beam=False,
            is_optional=True,
        )

        def polarise(view: str) -> None:
            document.edit("Polarised", polarised=True)
            show_page(f"Polarisation/{view}")

        matrix = Step(
            "Compute the matrix",
            "See how T, E and B mix.",
            partial(polarise, "Beam matrix"),
            lambda: document.study.polarised,
        )
        export_matrix = Step(
            "Export the matrix…",
            "Write it in Planck's Wl format.",
            partial(files.export, "wl"),
            lambda: "wl" in self._exported,
        )
        model = Step("Describe the beam…", "Give its width and its axis ratio.", files.add_model, has_beam, False)
        strategy = Step(
            "Choose a scan strategy…",
            "Pick a satellite's, or set the orientation weights.",
            files.add_strategy,
            has_orientations,
            needs_beam=False,
        )
        requirements = Step(
            "Show the requirements",
            "See how large each beam difference may be.",
            partial(polarise, "Spurious B modes"),
            shows_polarisation,
        )
        return (
            Job(
                "A beam and a scan to a window",
                "The effective window function B²_ℓ of a map, and the ℓ up to which it is accurate.",
                (beam, scan, pixel, export),
                example_study,
            ),
            Job(
                "Planet maps to a beam",
                "A season of planet maps, cleaned and stacked into one beam and its transform B_ℓ.",
                (maps, correct, source, compare, replace(export, button="Export the beam…")),
                season_study,
            ),
            Job(
                "A survey to a beam matrix",
                "How a survey's beams and pointing mix the spectra of T, E and B.",
                (replace(beam, button="Open the beams…"), scan, focal_plane, matrix, export_matrix),
                example_study,
            ),
            Job(
                "A design to its requirements",
                "The differential gain, pointing, width and ellipticity that a target on r allows.",
                (model, strategy, requirements),
                design_study,
            ),
        )

    @property
    def next_step(self) -> Step | None:
        """The current job's first step that is neither done nor skipped."""
        steps = self.current.steps if self.current else ()
        return next((step for step in steps if step not in self._skipped and not step.is_done()), None)

    def begin(self, job: Job | None) -> None:
        """Follow this job from now on. None ends the guidance."""
        self.current, self._skipped, self._pages_seen, self._exported = job, set(), set(), set()
        self.changed.emit()

    def take(self, job: Job, step: Step) -> None:
        if job is not self.current:
            self.begin(job)
        step.take()

    def skip(self) -> None:
        if step := self.next_step:
            self._skipped.add(step)
            self._update()

    def try_out(self, job: Job) -> None:
        """Open a job's synthetic study, and follow the job from there."""

        def start() -> None:
            self._document.reset(job.synthetic(), None)
            self.begin(job)
            # The synthetic study has all the inputs that it needs.
            self._skipped = {step for step in job.steps if step.is_optional and not step.needs_beam}
            self._update()

        self._files.after_saving(start)

    def note_page(self, name: str) -> None:
        """Record that the user has turned to a page."""
        self._pages_seen.add(name)
        self._update()

    def _on_exported(self, form: str) -> None:
        self._exported.add(form)
        self._update()

    def _update(self) -> None:
        if self.current and self.current.steps[-1].is_done():
            self.current = None
        self.changed.emit()
