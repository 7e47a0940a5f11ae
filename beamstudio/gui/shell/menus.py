"""The menu bar and its shortcuts."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QMenuBar, QMessageBox, QTabWidget

from ..._version import __version__
from ..controls.file_choice import choose_file
from ..dialogs import messages
from ..state.document import Document
from .file_actions import FileActions


class _Shell(Protocol):
    """What the menus act on."""

    document: Document
    files: FileActions
    tabs: QTabWidget
    theme: str

    def set_theme(self, choice: str) -> None: ...

    def escape(self) -> None: ...

    def close(self) -> bool: ...

    def menuBar(self) -> QMenuBar: ...


_GUIDE = (
    "1. Drop beam files on the app, or add a Gaussian from the File menu. Each becomes a detector.\n"
    "2. Drop a scan log or a schedule, or set f(β) by hand on the rose.\n"
    "3. Choose the map's pixel, and the error ε in the beam's size.\n"
    "4. Read the verdict and any warnings, under the plots.\n"
    "5. Export, saying whether the pixel window goes in.\n\n"
    "The ? on each plot says how to read it. Scroll to zoom, with Shift for y, and double-click to "
    "reset. ⤢ enlarges it."
)
_ABOUT = (
    f"beamstudio {__version__}\n\nEffective window functions for asymmetric beams, by the method of Wu et al. (2001), "
    "ApJS 132, 1.\n\nIt uses Qt (LGPL) and ducc0 (GPL)."
)


def _add(menu: QMenu, text: str, act: Callable[[], Any], keys: str = "", *, checked: bool | None = None) -> QAction:
    action = menu.addAction(text)
    action.setShortcut(QKeySequence(keys))
    action.setCheckable(checked is not None)
    action.setChecked(bool(checked))
    action.triggered.connect(lambda: act())
    return action


def _file_menu(shell: _Shell, menu: QMenu) -> None:
    files = shell.files
    _add(menu, "&New", files.new, "Ctrl+N")
    _add(menu, "&Open…", files.choose_files, "Ctrl+O")
    _add(menu, "Open Scan &Log…", files.choose_logs, "Ctrl+L")
    _add(menu, "Open a Folder of O&bservations…", files.choose_folder)
    _add(menu, "Open a &Focal Plane…", files.choose_plane)
    _add(menu, "Add a Scan La&w…", files.add_law)
    _add(menu, "Stack &Maps of One Beam…", files.choose_stack)
    _add(menu, "Add a &Gaussian Beam…", files.add_model, "Ctrl+G")
    _add(menu, "Cross with Another Stud&y…", lambda: choose_file(shell.tabs, shell.document, "cross", "Cross with"))
    recent = menu.addMenu("Open &Recent")

    def list_recent() -> None:
        recent.clear()
        for path in files.recent():
            _add(recent, path.replace("&", "&&"), partial(files.open, [path]))

    recent.aboutToShow.connect(list_recent)
    _add(menu, "Open the Example", files.example)
    menu.addSeparator()
    _add(menu, "&Save", files.save, "Ctrl+S")
    _add(menu, "Save &As…", lambda: files.save(ask=True), "Ctrl+Shift+S")
    menu.addSeparator()
    _add(menu, "&Export…", files.export, "Ctrl+E")
    _add(menu, "&Copy as Command", files.copy_command, "Ctrl+Shift+C")
    menu.addSeparator()
    _add(menu, "&Quit", shell.close, "Ctrl+Q")


def _edit_menu(shell: _Shell, menu: QMenu) -> None:
    document = shell.document
    undo, redo = document.history.createUndoAction(menu, "&Undo"), document.history.createRedoAction(menu, "&Redo")
    undo.setShortcut(QKeySequence("Ctrl+Z"))
    redo.setShortcuts([QKeySequence("Ctrl+Shift+Z"), QKeySequence("Ctrl+Y")])
    menu.addActions([undo, redo])
    menu.addSeparator()
    _add(menu, "Next Detector", lambda: document.step_detector(1), "Alt+Down")
    _add(menu, "Previous Detector", lambda: document.step_detector(-1), "Alt+Up")
    _add(menu, "Remove the Selected &Detectors", shell.files.remove_detector)
    _add(menu, "Load &Weights…", shell.files.choose_weights)
    menu.addSeparator()
    _add(menu, "Reload", document.reload, "F5")
    _add(menu, "Cancel, or Come Back", shell.escape, "Esc")


def _view_menu(shell: _Shell, menu: QMenu) -> None:
    document = shell.document

    def go_to(at: int) -> None:
        if shell.tabs.isTabVisible(at):
            shell.tabs.setCurrentIndex(at)

    pages = [
        _add(menu, shell.tabs.tabText(at), partial(go_to, at), f"Ctrl+{at + 1}") for at in range(shell.tabs.count())
    ]

    def list_pages(every: bool) -> None:
        """While the menu is closed, every page keeps its shortcut."""
        for at, page in enumerate(pages):
            page.setVisible(every or shell.tabs.isTabVisible(at))

    menu.aboutToShow.connect(partial(list_pages, False))
    menu.aboutToHide.connect(partial(list_pages, True))
    menu.addSeparator()

    def clear() -> None:
        document.set_pins(())
        document.edit("Clear comparisons", references=())

    _add(menu, "&Pin This Curve", document.pin, "Ctrl+P")
    _add(menu, "&Compare with a Published Window…", shell.files.choose_references, "Ctrl+R")
    _add(menu, "Choose Its Column…", shell.files.choose_reference_columns)
    _add(menu, "Clear Comparisons", clear, "Ctrl+Shift+P")
    menu.addSeparator()
    power = _add(
        menu,
        "Logarithmic B²",
        lambda: document.set_view(log_power=not document.log_power),
        "Ctrl+Shift+Y",
        checked=document.log_power,
    )
    ell = _add(
        menu,
        "Logarithmic ℓ",
        lambda: document.set_view(log_ell=not document.log_ell),
        "Ctrl+Shift+X",
        checked=document.log_ell,
    )
    document.view_restored.connect(lambda: power.setChecked(document.log_power))
    document.view_restored.connect(lambda: ell.setChecked(document.log_ell))
    themes, group = menu.addMenu("&Theme"), QActionGroup(menu)
    for choice in ("system", "light", "dark"):
        group.addAction(
            _add(themes, choice.capitalize(), partial(shell.set_theme, choice), checked=choice == shell.theme)
        )


def _help_menu(shell: _Shell, menu: QMenu) -> None:
    def tell(title: str, text: str) -> None:
        messages.message(shell.tabs, title, text).setIcon(QMessageBox.Icon.NoIcon)

    _add(menu, "&Quick Guide", partial(tell, "Quick guide", _GUIDE), "F1")
    _add(menu, "Open the Example &Season of Planet Maps", shell.files.season)
    _add(menu, "&About", partial(tell, "About beamstudio", _ABOUT))


def build_menus(shell: _Shell) -> None:
    for title, fill in (("&File", _file_menu), ("&Edit", _edit_menu), ("&View", _view_menu), ("&Help", _help_menu)):
        fill(shell, shell.menuBar().addMenu(title))
