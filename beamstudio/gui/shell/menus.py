"""The menu bar and its shortcuts."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QMenuBar, QMessageBox, QTabWidget

from ..._version import __version__
from ..controls.file_choice import choose_file
from ..dialogs import messages
from ..plots.card import save_current_figure
from ..state.document import Document
from .file_actions import FileActions


class _MenuTarget(Protocol):
    """What the menus need of the main window. It is a protocol, because the window's module imports this one."""

    document: Document
    files: FileActions
    tabs: QTabWidget
    theme: str

    def set_theme(self, choice: str) -> None: ...

    def escape(self) -> None: ...

    def close(self) -> bool: ...

    def menuBar(self) -> QMenuBar: ...


_GUIDE = (
    "New Study lists four jobs, and leads you through the steps of each. For a window function:\n\n"
    "1. Open Beam, or drop beam files on the app. Each becomes a detector.\n"
    "2. Open Scan, or set the orientation weights f(β) in the sidebar.\n"
    "3. Set the map's pixel size and the beam-size error ε. A bare number in a % field is a percentage.\n"
    "4. Read up to which ℓ the window is accurate, and any warnings.\n"
    "5. Export the window function, with or without the pixel window.\n\n"
    "Inputs, in the sidebar, lists every file. Inspect shows how one was read, and lets you correct that. "
    "A heading marked ▸ unfolds further settings.\n\n"
    "The ? on each plot explains it. Scroll to zoom (with Shift for the y axis), and double-click to "
    "reset. ⤢ enlarges a plot."
)
_ABOUT = (
    f"beamstudio {__version__}\n\nEffective window functions for asymmetric beams, by the method of Wu et al. (2001), "
    "ApJS 132, 1.\n\nIt uses Qt (LGPL) and ducc0 (GPL)."
)


def _add(
    menu: QMenu, text: str, callback: Callable[[], Any], keys: str = "", *, checked: bool | None = None
) -> QAction:
    """Add a menu entry with an optional shortcut. It is checkable if `checked` is given."""
    action = menu.addAction(text)
    action.setShortcut(QKeySequence(keys))
    action.setCheckable(checked is not None)
    action.setChecked(bool(checked))
    action.triggered.connect(lambda: callback())
    return action


def _file_menu(shell: _MenuTarget, menu: QMenu) -> None:
    files = shell.files
    _add(menu, "&New", files.new, "Ctrl+N")
    _add(menu, "&Open…", files.choose_files, "Ctrl+O")
    _add(menu, "Open Scan &Log…", files.choose_scan_logs, "Ctrl+L")
    _add(menu, "Open a Folder of O&bservations…", files.choose_folder)
    _add(menu, "Open a &Focal Plane…", files.choose_focal_plane)
    _add(menu, "Open &Passband…", files.choose_passbands)
    _add(menu, "Add Top-Hat Passban&d…", files.add_top_hat)
    _add(menu, "Add a Scan S&trategy…", files.add_strategy)
    _add(menu, "Stack &Maps of One Beam…", files.choose_stack)
    _add(menu, "Add a &Gaussian Beam…", files.add_model, "Ctrl+G")
    _add(
        menu,
        "Cross-Spectrum with Another Stud&y…",
        lambda: choose_file(shell.tabs, shell.document, "cross", "Cross-spectrum"),
    )
    recent = menu.addMenu("Open &Recent")

    def list_recent() -> None:
        recent.clear()
        for path in files.recent():
            _add(recent, path.replace("&", "&&"), partial(files.open, [path]))

    recent.aboutToShow.connect(list_recent)
    _add(menu, "Open the Example", files.example)
    _add(menu, "&How the Files Were Read…", files.show_readings, "Ctrl+I")
    menu.addSeparator()
    _add(menu, "&Save", files.save, "Ctrl+S")
    _add(menu, "Save &As…", lambda: files.save(ask=True), "Ctrl+Shift+S")
    menu.addSeparator()
    _add(menu, "&Export…", files.export, "Ctrl+E")
    _add(menu, "Save Figure…", lambda: save_current_figure(shell.tabs.window()), "Ctrl+Shift+F")
    _add(menu, "&Copy as Command", files.copy_command, "Ctrl+Shift+C")
    menu.addSeparator()
    _add(menu, "&Quit", shell.close, "Ctrl+Q")


def _edit_menu(shell: _MenuTarget, menu: QMenu) -> None:
    document = shell.document
    undo = document.history.createUndoAction(menu, "&Undo")
    redo = document.history.createRedoAction(menu, "&Redo")
    undo.setShortcut(QKeySequence("Ctrl+Z"))
    redo.setShortcuts([QKeySequence("Ctrl+Shift+Z"), QKeySequence("Ctrl+Y")])
    menu.addActions([undo, redo])
    menu.addSeparator()
    _add(menu, "Next Detector", lambda: document.step_detector(1), "Alt+Down")
    _add(menu, "Previous Detector", lambda: document.step_detector(-1), "Alt+Up")
    _add(menu, "Remove the Selected &Detectors", shell.files.remove_detector)
    _add(menu, "Load &Weights…", shell.files.choose_weights)
    menu.addSeparator()
    _add(menu, "Reload Input Files", document.reload, "F5")
    _add(menu, "Cancel, or Close the Enlarged Plot", shell.escape, "Esc")


def _view_menu(shell: _MenuTarget, menu: QMenu) -> None:
    document = shell.document

    def shown_pages() -> list[int]:
        return [index for index in range(shell.tabs.count()) if shell.tabs.isTabVisible(index)]

    def go_to(position: int) -> None:
        if position < len(shown := shown_pages()):
            shell.tabs.setCurrentIndex(shown[position])

    pages = [
        _add(menu, f"Page {position + 1}", partial(go_to, position), f"Ctrl+{(position + 1) % 10}")
        for position in range(shell.tabs.count())
    ]

    def list_pages(show_all: bool) -> None:
        """A shortcut counts the tabs on show. While the menu is closed, every shortcut is active."""
        shown = shown_pages()
        for position, page in enumerate(pages):
            page.setVisible(show_all or position < len(shown))
            if position < len(shown):
                page.setText(shell.tabs.tabText(shown[position]))

    menu.aboutToShow.connect(partial(list_pages, False))
    menu.aboutToHide.connect(partial(list_pages, True))
    menu.addSeparator()

    def clear_comparisons() -> None:
        document.set_pins(())
        document.edit("Clear comparisons", references=())

    _add(menu, "&Pin This Curve", document.pin, "Ctrl+P")
    _add(menu, "&Compare with a Published Window…", shell.files.choose_references, "Ctrl+R")
    _add(menu, "Choose the Published Column…", shell.files.choose_reference_columns)
    _add(menu, "Clear Comparisons", clear_comparisons, "Ctrl+Shift+P")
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


def _help_menu(shell: _MenuTarget, menu: QMenu) -> None:
    def show_text(title: str, text: str) -> None:
        messages.message(shell.tabs, title, text).setIcon(QMessageBox.Icon.NoIcon)

    _add(menu, "&Quick Guide", partial(show_text, "Quick guide", _GUIDE), "F1")
    _add(menu, "Open the Example &Season of Planet Maps", shell.files.season)
    _add(menu, "&About", partial(show_text, "About beamstudio", _ABOUT))


def build_menus(shell: _MenuTarget) -> None:
    """Fill the main window's menu bar."""
    for title, fill in (("&File", _file_menu), ("&Edit", _edit_menu), ("&View", _view_menu), ("&Help", _help_menu)):
        fill(shell, shell.menuBar().addMenu(title))
