"""Light and dark colours, and text for labels."""

import html
import re
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QIcon, QPalette
from PySide6.QtWidgets import QApplication, QWidget

from ..core.resources import resource


@dataclass(frozen=True)
class Theme:
    backdrop: str
    card: str
    border: str
    main: str
    faint: str
    second: str
    third: str
    reference: str
    warning: str
    good: str
    band: str
    edge: str
    raised: str

    def colour(self, name: str, alpha: int = 255) -> QColor:
        """By role, or by its own code."""
        colour = QColor(getattr(self, name, name))
        colour.setAlpha(alpha)
        return colour


LIGHT = Theme(
    "#eef1f5",
    "#ffffff",
    "#d3d9e2",
    "#16212e",
    "#66717f",
    "#3b5bdb",
    "#8e44ad",
    "#c92a2a",
    "#9a5b00",
    "#1b7a43",
    "#d5ddf8",
    "#aab3c0",
    "#ffffff",
)
DARK = Theme(
    "#14181f",
    "#1e242e",
    "#364050",
    "#e8edf4",
    "#96a2b3",
    "#7c9cff",
    "#c792ea",
    "#ff8080",
    "#f2b955",
    "#62d394",
    "#35436b",
    "#66748a",
    "#343e4e",
)
_current = LIGHT


def current() -> Theme:
    return _current


def icon() -> QIcon:
    return QIcon(str(resource("icon.svg")))


def rich(text: str) -> str:
    """Safe HTML: users' text stays text, and only `_ℓ`, `_ℓm` or `_{ℓ}` becomes a subscript."""
    return re.sub(r"_\{(ℓ)\}|_(ℓm?)", r"<sub>\1\2</sub>", html.escape(text))


def tinted(text: str, colour: str) -> str:
    return f'<span style="color:{colour}">{rich(text)}</span>'


def sentence(text: str) -> str:
    """Messages start in lower case, to follow a file's name."""
    return text if re.match(r"[^ ]*[:/\\.]", text) else text[:1].upper() + text[1:]


def _palette(theme: Theme) -> QPalette:
    palette, role = QPalette(QColor(theme.card), QColor(theme.backdrop)), QPalette.ColorRole
    colours = {
        theme.main: (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        theme.card: (role.Base, role.ToolTipBase, role.HighlightedText),
        theme.backdrop: (role.Window, role.AlternateBase),
        theme.second: (role.Highlight, role.Link, role.Accent),
        theme.faint: (role.PlaceholderText,),
        theme.border: (role.Mid,),
    }
    for colour, roles in colours.items():
        for each in roles:
            palette.setColor(each, QColor(colour))
    palette.setColor(role.Button, QColor(theme.raised))
    for each in colours[theme.main]:
        palette.setColor(QPalette.ColorGroup.Disabled, each, theme.colour("faint", 150))
    return palette


def _sheet(t: Theme) -> str:
    return f"""
        #card {{ background: {t.card}; border: 1px solid {t.border}; border-radius: 6px; }}
        #heading, #primary {{ font-weight: bold; }}
        #faint {{ color: {t.faint}; }}
        #primary {{ background: {t.second}; color: {t.card}; border-radius: 5px; padding: 4px 18px; }}
        #primary:disabled {{ background: {t.border}; color: {t.faint}; }}
        #plain {{ background: {t.card}; }}
        #reason {{
            background: {t.card}; color: {t.reference}; border: 1px solid {t.reference}; padding: 4px;
        }}
        QLineEdit {{ border: 1px solid {t.edge}; border-radius: 3px; padding: 2px; background: {t.card}; }}
        QLineEdit:focus {{ border-color: {t.second}; }}
        QLineEdit:disabled {{ border-color: {t.border}; background: {t.backdrop}; }}
        QAbstractSpinBox QLineEdit {{ border: none; padding: 0; }}
        QSlider::groove:horizontal {{ height: 4px; background: {t.edge}; border-radius: 2px; }}
        QSlider::sub-page:horizontal {{ background: {t.second}; border-radius: 2px; }}
        QSlider::handle:horizontal {{
            width: 10px; margin: -5px 0; border-radius: 7px; background: {t.card}; border: 2px solid {t.second};
        }}
        QSlider::handle:horizontal:focus {{ background: {t.second}; }}
        QTabWidget::pane {{ border: none; }}
        QTabBar::tab {{ padding: 5px 16px; color: {t.faint}; border-bottom: 2px solid transparent; }}
        QTabBar::tab:selected {{ color: {t.main}; border-bottom-color: {t.second}; }}
        QTableView {{ border: 1px solid {t.border}; gridline-color: {t.backdrop}; }}
        QAbstractItemView {{ selection-background-color: {t.band}; selection-color: {t.main}; }}
        QHeaderView::section {{
            background: {t.card}; color: {t.faint}; border: none; border-bottom: 1px solid {t.border}; padding: 2px 4px;
        }}
        QCheckBox::indicator:unchecked, QTableView::indicator:unchecked {{
            border: 1px solid {t.faint}; width: 12px; height: 12px;
        }}
        QRadioButton::indicator:unchecked {{
            border: 1px solid {t.faint}; border-radius: 7px; width: 12px; height: 12px;
        }}
    """


def apply(shell: QWidget, choice: str) -> None:
    """`choice` is "system", "light" or "dark"."""
    global _current
    dark = choice == "dark" or (
        choice == "system" and QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    )
    _current = DARK if dark else LIGHT
    if QApplication.style().objectName() != "fusion":
        QApplication.setStyle("Fusion")
    QApplication.setPalette(_palette(_current))
    shell.setStyleSheet(_sheet(_current))
    children: Any = shell.findChildren(QWidget)
    for child in children:
        if hasattr(type(child), "restyle"):
            child.restyle()
