"""The app: the sidebar, the pages and the footer, around one document."""

from functools import partial, reduce
from pathlib import Path
from typing import Any, cast

from PySide6.QtCore import QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication
from PySide6.QtWidgets import QFrame, QMainWindow, QMessageBox, QScrollArea, QSplitter, QTabWidget, QWidget

from ...core.errors import listing
from ...evaluation.cache import File
from ...study.inputs import without
from ...study.opening import Request
from ...study.record import Study
from .. import theme
from ..controls.widgets import column
from ..dialogs import messages
from ..help import CONTROLS
from ..pages.page import Page
from ..pages.window_page import WindowPage
from ..plots.card import Card
from ..state.document import Document
from ..state.recovery import Recovery, own_path
from ..state.watcher import Watcher
from .banner import Banner
from .file_actions import FileActions
from .footer import Footer
from .menus import build_menus
from .sidebar import Sidebar
from .spotlight import Spotlight

PAGES = ("Window", "Beam", "Scan", "Verify", "Detectors", "Maps", "Polarisation")
_PREFERRED, _FRAME = QSize(1500, 900), QSize(0, 28)


class Shell(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self._settings = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "beamstudio", "beamstudio")
        self.theme = str(self._settings.value("theme", "system"))
        theme.apply(self, self.theme)
        self.document = document = Document(self)
        for name in ("log_power", "log_ell"):
            setattr(document, name, self._settings.value(name, getattr(document, name), bool))
        self.files, self.recovery = FileActions(self, document, self._settings), Recovery(document)
        self.sidebar, self.footer = Sidebar(document), Footer(document, self.files.export, self.reveal)
        self.tabs, self.banner, self.notice = QTabWidget(), Banner(), Banner()
        self.watcher = Watcher(document)
        self.watcher.changed.connect(self._offer_reload)
        self._pages: dict[str, Page] = {}
        self._fault: QMessageBox | None = None
        self._may_close = False
        self._lay_out()
        build_menus(self)
        self.setWindowIcon(theme.icon())
        self.setAcceptDrops(True)
        self.files.said.connect(self.footer.say)
        document.faulted.connect(self.report_fault)
        for changed in (document.history.cleanChanged, document.status_changed, document.study_changed):
            changed.connect(self._show_title)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._follow_system)
        document.study_changed.connect(self._show_pages)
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
        right = QWidget()
        right.setLayout(layout := column(self.banner, self.notice, (self.tabs, 1), self.footer))
        layout.setContentsMargins(0, 2, 8, 8)
        self._splitter = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._splitter.addWidget(self.sidebar)
        self._splitter.addWidget(right)
        self._splitter.setStretchFactor(1, 1)
        self._splitter.setSizes([1, 10_000])
        self.setCentralWidget(middle := QWidget())
        middle.setLayout(column(self._splitter))
        self.spotlight = Spotlight(middle)
        self.tabs.currentChanged.connect(self._turn_to)
        self._splitter.splitterMoved.connect(self._note_layout)
        self.document.enlarging.connect(self._enlarge)
        self.document.view_restored.connect(self._restore_layout)
        room = self.screen().availableSize()
        self.resize(_PREFERRED.boundedTo(room - _FRAME))
        # Only the window manager knows how much of a small screen the title bar takes.
        self.opens_maximised = _PREFERRED.boundedTo(room) != _PREFERRED and not self._settings.contains("geometry")
        for name, restore in (("geometry", self.restoreGeometry), ("splitter", self._splitter.restoreState)):
            if state := self._settings.value(name):
                restore(state)

    def page(self, name: str) -> Any:
        """Pages are built when first wanted, so that the app opens sooner."""
        if name not in self._pages:
            self._pages[name] = self._build_page(name)
            cast(QScrollArea, self.tabs.widget(PAGES.index(name))).setWidget(self._pages[name])
        return self._pages[name]

    def _turn_to(self, at: int) -> None:
        self.spotlight.come_back()
        self.page(PAGES[at])
        self._note_layout()

    def _enlarge(self, card: Card) -> None:
        self.spotlight.toggle(card)
        self._note_layout()

    def escape(self) -> None:
        if self.spotlight.card:
            self._enlarge(self.spotlight.card)
        else:
            self.document.worker.cancel()

    def _note_layout(self) -> None:
        enlarged = self.spotlight.card.topic if self.spotlight.card else ""
        self.document.layout = {
            "page": PAGES[self.tabs.currentIndex()],
            "enlarged": enlarged,
            "sidebar": self.sidebar.width(),
        }

    def _restore_layout(self) -> None:
        layout = self.document.layout
        self.spotlight.come_back()
        if layout.get("page") in PAGES and self.tabs.isTabVisible(at := PAGES.index(layout["page"])):
            self.tabs.setCurrentIndex(at)
            for card in self.page(PAGES[at]).findChildren(Card):
                if card.topic == layout.get("enlarged"):
                    self.spotlight.toggle(card)
        if isinstance(width := layout.get("sidebar"), int) and 0 < width < self.width() / 2:
            self._splitter.setSizes([width, self._splitter.width() - width - self._splitter.handleWidth()])
        self._note_layout()

    def reveal(self, option: str) -> None:
        """Go to an option's control."""
        name, page = CONTROLS[option]
        if page and self.tabs.isTabVisible(PAGES.index(page)):
            self.tabs.setCurrentIndex(PAGES.index(page))
        for control in (self.page(page) if page else self.sidebar).findChildren(QWidget):
            if control.accessibleName() == name:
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
                document, files.choose_logs, lambda at: files.opener.edit_columns(at, files.accept), files.add_law
            )
        if name == "Verify":
            from ..pages.verify_page import VerifyPage

            return VerifyPage(document)
        if name == "Detectors":
            from ..pages.detectors_page import DetectorsPage

            return DetectorsPage(document, files.choose_weights, files.choose_plane)
        if name == "Maps":
            from ..pages.maps_page import MapsPage

            return MapsPage(document)
        if name == "Polarisation":
            from ..pages.polarisation_page import PolarisationPage

            return PolarisationPage(document)
        return WindowPage(document)

    def _show_pages(self) -> None:
        """Those that serve one kind of study appear with it."""
        wanted = {
            "Maps": any(beam.maps for beam in self.document.study.beams),
            "Polarisation": self.document.study.polarised,
        }
        for name, shown in wanted.items():
            if self.tabs.isTabVisible(at := PAGES.index(name)) != shown:
                if self.tabs.currentIndex() == at:
                    self.tabs.setCurrentIndex(0)
                self.tabs.setTabVisible(at, shown)

    def start(self, request: Request) -> None:
        """Open the command line's files, or the example; and offer any work that a crash left behind."""
        self.files.opener.open(request, self.document.reset)
        if left := self.recovery.abandoned():
            self._offer(left)

    def _offer(self, left: Path) -> None:
        def settle() -> None:
            left.unlink(missing_ok=True)
            self.banner.hide()

        def restored(study: Study, _path: Path | None, _modified: bool) -> None:
            self.document.reset(study, own_path(left), True)
            self.recovery.keep()
            settle()

        def restore() -> None:
            self.files.once_saved(lambda: self.files.opener.open(Request((str(left),)), restored))

        text = "beamstudio did not close properly last time, and kept your unsaved study."
        self.banner.offer(text, {"Restore": ("Open that study", restore), "Discard": ("Delete it", settle)})

    def _offer_reload(self, stale: list[File]) -> None:
        changed, gone = ([file.source for file in stale if bool(file.stamp) == exists] for exists in (True, False))
        told = [
            f"{listing([Path(source).name for source in sources], 4)} {'has' if len(sources) == 1 else 'have'} {what}."
            for sources, what in ((changed, "changed on disk"), (gone, "gone from the disk"))
            if sources
        ]
        choices = {"Reload": ("Read every input again (F5)", self.document.reload)}
        if gone:
            remove = partial(self.document.change, "Remove missing inputs", partial(reduce, without, gone))
            choices["Go on without"] = "Take what is missing out of the study", remove
        if stale:
            self.notice.offer(" ".join([*told, "The curves on show are from before."]), choices)
        else:
            self.notice.hide()

    def set_theme(self, choice: str) -> None:
        self.theme = choice
        theme.apply(self, choice)
        self.document.view_changed.emit()

    def _follow_system(self) -> None:
        self.set_theme(self.theme)

    def report_fault(self, error: BaseException) -> None:
        """One dialog at a time, since a fault in painting recurs with every frame."""
        self.recovery.keep()
        if self._fault is None:
            self._fault = messages.fault(self, error)
            self._fault.finished.connect(lambda: setattr(self, "_fault", None))

    def _show_title(self) -> None:
        document = self.document
        beams = document.study.beams
        name = "Synthetic example" if beams and beams[0].read[0].source.startswith("example:") else "Untitled"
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
            self.files.once_saved(self.close_now)
            return
        document = self.document
        remembered = {"geometry": self.saveGeometry(), "splitter": self._splitter.saveState(), "theme": self.theme}
        for name, value in (remembered | {"log_power": document.log_power, "log_ell": document.log_ell}).items():
            self._settings.setValue(name, value)
        self._settings.sync()
        self.watcher.timer.stop()
        document.stop()
        self.recovery.close()
