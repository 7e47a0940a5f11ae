"""The main window: the sidebar, the pages and the footer, all connected to one document."""

from functools import cached_property, partial, reduce
from pathlib import Path
from typing import Any, cast

from PySide6.QtCore import QSettings, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import (
    QFrame,
    QMainWindow,
    QMessageBox,
    QScrollArea,
    QSplitter,
    QStackedWidget,
    QTabWidget,
    QWidget,
)

from ...core.errors import listing
from ...evaluation.cache import File
from ...present.channel_facts import channels_page_title
from ...study.example import is_synthetic
from ...study.inputs import without_source
from ...study.open_request import OpenRequest
from ...study.record import Study
from .. import theme
from ..controls.fold import folds_around
from ..controls.widgets import column
from ..dialogs import messages
from ..help import CONTROLS
from ..pages.page import Page
from ..pages.window_page import WindowPage
from ..plots.card import Card
from ..state.document import Document
from ..state.last_seen import LastSeen
from ..state.recovery import Recovery, original_path
from ..state.watcher import Watcher
from .banner import Banner
from .file_actions import FileActions
from .footer import Footer
from .input_actions import InputActions
from .jobs import Jobs
from .menus import build_menus
from .sidebar import Sidebar
from .spotlight import Spotlight
from .start_screen import StartScreen
from .toolbar import Toolbar

PAGES = ("Window", "Beam", "Maps", "Detectors", "Channels", "Scan", "Polarisation", "Forecast", "Verify", "Simulate")
"""The result; then the inputs, from one beam to the whole survey; then what follows from the result, and its tests."""
_PREFERRED_SIZE = QSize(1500, 900)
"""The window's size at first launch. On a smaller screen it opens maximised."""
_TITLE_BAR = QSize(0, 28)
"""An allowance for the window manager's title bar, whose true height is not known before the window is shown."""


class Shell(QMainWindow):
    """The main window. `is_starting` says that `start` will follow, so that the start screen is not needed yet.

    Attributes
    ----------
    banner, notice
        The strips that offer to restore unsaved work, and to reload changed inputs.
    spotlight
        The overlay that holds an enlarged plot.
    """

    def __init__(self, *, is_starting: bool = False) -> None:
        super().__init__()
        self._settings = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "beamstudio", "beamstudio")
        self.theme = str(self._settings.value("theme", "system"))
        theme.apply(self, self.theme)
        self.document = document = Document(self)
        for name in ("log_power", "log_ell"):
            setattr(document, name, self._settings.value(name, getattr(document, name), bool))
        self.files = FileActions(self, document, self._settings)
        self.recovery = Recovery(document)
        self.sidebar = Sidebar(document, InputActions(self, document, self.files, self.reveal))
        self.jobs = Jobs(document, self.files, self.show_page, self.reveal)
        self.toolbar = Toolbar(document, self.files, self.jobs)
        self.footer = Footer(document, self.reveal)
        self.tabs, self.banner, self.notice = QTabWidget(), Banner(), Banner()
        self.watcher = Watcher(document)
        self.watcher.changed.connect(self._offer_reload)
        self._pages: dict[str, Page] = {}
        self._error_box: QMessageBox | None = None
        self._may_close, self._is_starting = False, is_starting
        self._revealed_page = ""
        self._pages_shown_for = LastSeen()
        self._lay_out()
        build_menus(self)
        self.setWindowIcon(theme.icon())
        self.setAcceptDrops(True)
        self.files.confirmed.connect(self.footer.say)
        document.undone.connect(lambda: self.footer.say(""))
        document.error_raised.connect(self.report_unexpected_error)
        for changed in (document.history.cleanChanged, document.status_changed, document.study_changed):
            changed.connect(self._show_title)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._follow_system)
        document.study_changed.connect(self._show_pages)
        document.frame_changed.connect(self._show_pages)
        document.worker.busy_changed.connect(self._on_busy)
        self._show_pages()
        self._show_title()
        self.footer.restyle()

    def _lay_out(self) -> None:
        for name in PAGES:
            # In a small window a page scrolls, and never makes the window grow.
            holder = QScrollArea(widgetResizable=True)
            holder.setFrameShape(QFrame.Shape.NoFrame)
            holder.setViewportMargins(0, 6, 0, 0)
            self.tabs.addTab(holder, name)
        self.page(PAGES[0])
        self.addToolBar(self.toolbar)
        self._stack = QStackedWidget()
        self._stack.addWidget(self.tabs)
        right = QWidget()
        right.setLayout(layout := column(self.banner, self.notice, (self._stack, 1), self.footer))
        layout.setContentsMargins(0, 2, 8, 8)
        self._right_layout = layout
        self._splitter = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._splitter.addWidget(self.sidebar)
        self._splitter.addWidget(right)
        self._splitter.setStretchFactor(1, 1)
        self._splitter.setSizes([1, 10_000])
        self.setCentralWidget(middle := QWidget())
        middle.setLayout(column(self._splitter))
        self.spotlight = Spotlight(middle)
        self.document.drawing.painting_allowed.connect(middle.setUpdatesEnabled)
        self.tabs.currentChanged.connect(self._on_page_changed)
        self._splitter.splitterMoved.connect(self._record_layout)
        self.document.enlarge_requested.connect(self._enlarge)
        self.document.view_restored.connect(self._restore_layout)
        screen_size = self.screen().availableSize()
        self.resize(_PREFERRED_SIZE.boundedTo(screen_size - _TITLE_BAR))
        # Only the window manager knows how much of a small screen the title bar takes.
        self.opens_maximised = _PREFERRED_SIZE.boundedTo(
            screen_size
        ) != _PREFERRED_SIZE and not self._settings.contains("geometry")
        for name, restore in (("geometry", self.restoreGeometry), ("splitter", self._splitter.restoreState)):
            if state := self._settings.value(name):
                restore(state)

    @cached_property
    def start_screen(self) -> StartScreen:
        """What is shown in place of the pages while there is no beam. It too is built on first use."""
        self._stack.addWidget(screen := StartScreen(self.document, self.files, self.jobs))
        return screen

    def page(self, name: str) -> Any:
        """The page of this name. Pages are built on first use, so that the app starts sooner."""
        if name not in self._pages:
            self._pages[name] = self._build_page(name)
            cast(QScrollArea, self.tabs.widget(PAGES.index(name))).setWidget(self._pages[name])
        return self._pages[name]

    def _on_page_changed(self, index: int) -> None:
        self.spotlight.restore_card()
        self.page(name := PAGES[index])
        self.sidebar.settings.show_temperature_controls(name != "Polarisation")
        if show_for_page := getattr(self.footer, "show_for_page", None):
            show_for_page(name)
        self.jobs.note_page(name)
        self._record_layout()

    def show_page(self, name: str) -> None:
        """Turn to a page, or to a "page/view". Those on which a first input is given are shown even while empty."""
        name, _, view = name.partition("/")
        if name in ("Channels", "Scan", "Detectors"):
            self._revealed_page = name
            self.tabs.setTabVisible(PAGES.index(name), True)
        if self.tabs.isTabVisible(PAGES.index(name)):
            self.tabs.setCurrentIndex(PAGES.index(name))
            self.jobs.note_page(name)
            if view:
                self.page(name).show_view(view)

    def _enlarge(self, card: Card) -> None:
        self.spotlight.toggle(card)
        self._record_layout()

    def escape(self) -> None:
        """Handle Esc: close an enlarged plot or a drawer if there is one, and otherwise cancel the calculation."""
        if self.spotlight.card:
            self._enlarge(self.spotlight.card)
        elif not self.footer.close_drawers():
            self.document.worker.cancel()

    def _record_layout(self) -> None:
        """Store the page, enlarged plot and sidebar width in the document, to be saved with the study."""
        enlarged = self.spotlight.card.topic if self.spotlight.card else ""
        self.document.layout = {
            "page": PAGES[self.tabs.currentIndex()],
            "enlarged": enlarged,
            "sidebar": self.sidebar.width(),
        }

    def _restore_layout(self) -> None:
        layout = self.document.layout
        self.spotlight.restore_card()
        if not self.document.study.beams:
            self.tabs.setCurrentIndex(0)
        if layout.get("page") in PAGES and self.tabs.isTabVisible(index := PAGES.index(layout["page"])):
            self.tabs.setCurrentIndex(index)
            for card in self.page(PAGES[index]).findChildren(Card):
                if card.topic == layout.get("enlarged"):
                    self.spotlight.toggle(card)
        if isinstance(width := layout.get("sidebar"), int) and 0 < width < self.width() / 2:
            self._splitter.setSizes([width, self._splitter.width() - width - self._splitter.handleWidth()])
        self._record_layout()

    def reveal(self, option: str) -> None:
        """Turn to the page with an option's control, and give that control the focus."""
        name, page = CONTROLS[option]
        if page:
            self.show_page(page)
        elif option == "epsilon" and self.sidebar.settings.epsilon.isHidden():
            self.show_page("Window")
        for control in (self.page(page) if page else self.sidebar).findChildren(QWidget):
            if control.accessibleName() == name:
                for fold in folds_around(control):
                    fold.setChecked(True)
                control.setFocus(Qt.FocusReason.TabFocusReason)
                for area in self.findChildren(QScrollArea):
                    if area.isAncestorOf(control):
                        area.ensureWidgetVisible(control)

    def _build_page(self, name: str) -> Page:
        document, files = self.document, self.files
        if name == "Beam":
            from ..pages.beam_page import BeamPage

            return BeamPage(document)
        if name == "Scan":
            from ..pages.scan_page import ScanPage

            return ScanPage(
                document,
                files.choose_scan_logs,
                lambda index: files.opener.edit_columns(index, files.accept),
                files.add_strategy,
            )
        if name == "Verify":
            from ..pages.verify_page import VerifyPage

            return VerifyPage(document)
        if name == "Detectors":
            from ..pages.detectors_page import DetectorsPage

            return DetectorsPage(document, files.choose_weights, files.choose_focal_plane)
        if name == "Maps":
            from ..pages.maps_page import MapsPage

            return MapsPage(document)
        if name == "Polarisation":
            from ..pages.polarisation_page import PolarisationPage

            return PolarisationPage(document)
        if name == "Forecast":
            from ..pages.forecast_page import ForecastPage

            return ForecastPage(document)
        if name == "Simulate":
            from ..pages.simulate_page import SimulatePage

            return SimulatePage(document)
        if name == "Channels":
            from ..pages.channels_page import ChannelsPage

            return ChannelsPage(document, files.open_passband, files.choose_passbands)
        return WindowPage(document)

    def _has_scan_on_sky(self) -> bool:
        frame = self.document.frame
        summary = frame.evaluation.channel.summary if frame and self.document.study.scans else None
        return bool(summary and summary.frame == "sky")

    def _show_pages(self) -> None:
        """Show a tab only if the study has something for it to show, and the start screen if it has no beam."""
        study = self.document.study
        is_empty = not (study.beams or self._is_starting)
        scan_settings = (study.angles, study.cross, study.map_weight, study.footprint, study.scan_speed, study.f_knee)
        inputs = (study.beams, study.scans, study.copied_files, study.component, study.polarised, any(scan_settings))
        if not (self._pages_shown_for.changed(inputs, is_empty, self._has_scan_on_sky()) or self._revealed_page):
            return
        self._stack.setCurrentWidget(self.start_screen if is_empty else self.tabs)
        self.sidebar.setHidden(is_empty and not study.scans)
        self._right_layout.setContentsMargins(8 if self.sidebar.isHidden() else 0, 2, 8, 8)
        if is_empty:
            self.spotlight.restore_card()
        channels_title = channels_page_title(study)
        self.tabs.setTabText(PAGES.index("Channels"), channels_title or "Passband")
        # A single detector is given its channel and its beam frame on the Detectors page.
        has_detector_settings = bool(channels_title or study.polarised or study.copied_files)
        visible_pages = {
            "Maps": any(beam.maps for beam in study.beams),
            "Detectors": len(study.beams) > 1 or has_detector_settings,
            "Channels": bool(channels_title),
            "Scan": bool(study.scans) or any(scan_settings),
            "Polarisation": study.polarised,
            "Simulate": self._has_scan_on_sky(),
        }
        if self._revealed_page != PAGES[self.tabs.currentIndex()] or visible_pages.get(self._revealed_page):
            self._revealed_page = ""
        elif self._revealed_page:
            visible_pages[self._revealed_page] = True
        for name, shown in visible_pages.items():
            if self.tabs.isTabVisible(index := PAGES.index(name)) != shown:
                if self.tabs.currentIndex() == index:
                    self.tabs.setCurrentIndex(0)
                self.tabs.setTabVisible(index, shown)

    def _on_busy(self, busy: bool) -> None:
        if self._is_starting and not busy:
            # The worker falls idle just before it hands over the study, and until then there seems to be no beam.
            QTimer.singleShot(0, self, self._finish_starting)

    def _finish_starting(self) -> None:
        if not self.document.worker.is_busy():
            self._is_starting = False
            self._show_pages()

    def start(self, request: OpenRequest) -> None:
        """Open the command line's files, or else the example. Offer to restore any study left by a crash."""
        # The start screen must not flash past while the first files are read.
        self._is_starting = True
        self._show_pages()
        self.files.opener.open(request, self.document.reset)
        if recovery_file := self.recovery.abandoned():
            self._offer_recovery(recovery_file)

    def _offer_recovery(self, recovery_file: Path) -> None:
        def discard() -> None:
            recovery_file.unlink(missing_ok=True)
            self.banner.hide()

        def restored(study: Study, _path: Path | None, _modified: bool) -> None:
            self.document.reset(study, original_path(recovery_file), True)
            self.recovery.keep()
            discard()

        def restore() -> None:
            self.files.after_saving(lambda: self.files.opener.open(OpenRequest((str(recovery_file),)), restored))

        text = "beamstudio did not close normally last time. Your unsaved study can be restored."
        self.banner.ask(
            text, {"Restore": ("Open the unsaved study", restore), "Discard": ("Delete the unsaved study", discard)}
        )

    def _offer_reload(self, stale: list[File]) -> None:
        """Name the inputs that have changed or vanished, and offer to reload or remove them."""
        changed, gone = ([file.source for file in stale if bool(file.stamp) == exists] for exists in (True, False))
        sentences = [
            f"{listing([Path(source).name for source in sources], 4)} {'has' if len(sources) == 1 else 'have'} {what}."
            for sources, what in ((changed, "changed on disk"), (gone, "been moved or deleted"))
            if sources
        ]
        choices = {"Reload": ("Read every input again (F5)", self.document.reload)}
        if gone:
            remove = partial(self.document.change, "Remove missing inputs", partial(reduce, without_source, gone))
            choices["Remove missing"] = "Remove the missing files from the study", remove
        if stale:
            self.notice.ask(" ".join([*sentences, "The plots still show the earlier data."]), choices)
        else:
            self.notice.hide()

    def set_theme(self, choice: str) -> None:
        """Switch to the theme "system", "light" or "dark"."""
        self.theme = choice
        theme.apply(self, choice)
        self.document.view_changed.emit()

    def _follow_system(self) -> None:
        self.set_theme(self.theme)

    def report_unexpected_error(self, error: BaseException) -> None:
        """Save a recovery file and report an unexpected error. Only one box is shown, since a painting error recurs."""
        self.recovery.keep()
        if self._error_box is None:
            self._error_box = messages.show_unexpected_error(self, error)
            self._error_box.finished.connect(lambda: setattr(self, "_error_box", None))

    def _show_title(self) -> None:
        document = self.document
        name = "Synthetic example" if is_synthetic(document.study) else "Untitled"
        self.setWindowTitle(f"{document.path.name if document.path else name}[*] – beamstudio")
        if self.isWindowModified() == document.history.isClean():
            self.setWindowModified(not document.history.isClean())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.files.open([url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()])
        event.acceptProposedAction()

    def close_now(self) -> None:
        """Close without asking about unsaved work."""
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.document.commit_edits()
        if not (self._may_close or self.document.history.isClean()):
            event.ignore()
            self.files.after_saving(self.close_now)
            return
        document = self.document
        remembered = {"geometry": self.saveGeometry(), "splitter": self._splitter.saveState(), "theme": self.theme}
        for name, value in (remembered | {"log_power": document.log_power, "log_ell": document.log_ell}).items():
            self._settings.setValue(name, value)
        self._settings.sync()
        self.watcher.timer.stop()
        document.stop()
        self.recovery.close()
