"""The light and dark colour themes, and helpers that format text for Qt's labels."""

import html
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QIcon, QPalette
from PySide6.QtWidgets import QApplication, QWidget

from ..core.resources import resource

_NEGLIGIBLE_NOISE = 1e-9
"""Noise below this fraction of the peak (−90 dB) is not displayed: a noiseless map would show its rounding error."""


@dataclass(frozen=True)
class Theme:
    """Colours by role. The lines and bands that `present` builds name their colours by these roles.

    Attributes
    ----------
    backdrop, card, raised
        Backgrounds of the window, of plots and fields, and of buttons.
    border, edge
        Outlines of plots and tables, and the stronger outlines of fields and sliders.
    main, faint
        Primary and secondary text and curves.
    second, third
        Further curves. `second` is also the accent colour.
    reference
        Red, for comparison curves, outliers and errors.
    warning, good
        Amber and green, for status messages.
    band
        The fill between bounds, and behind selected rows.
    """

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
        """The colour of a role such as "faint", or of a code such as "#3b5bdb"."""
        colour = QColor(getattr(self, name, name))
        colour.setAlpha(alpha)
        return colour


LIGHT = Theme(
    backdrop="#eef1f5",
    card="#ffffff",
    border="#d3d9e2",
    main="#16212e",
    faint="#66717f",
    second="#3b5bdb",
    third="#8e44ad",
    reference="#c92a2a",
    warning="#9a5b00",
    good="#1b7a43",
    band="#d5ddf8",
    edge="#aab3c0",
    raised="#ffffff",
)
DARK = Theme(
    backdrop="#14181f",
    card="#1e242e",
    border="#364050",
    main="#e8edf4",
    faint="#96a2b3",
    second="#7c9cff",
    third="#c792ea",
    reference="#ff8080",
    warning="#f2b955",
    good="#62d394",
    band="#35436b",
    edge="#66748a",
    raised="#343e4e",
)
_current = LIGHT


def current() -> Theme:
    """The theme that was last applied."""
    return _current


def icon() -> QIcon:
    """The application's icon."""
    return QIcon(str(resource("icon.svg")))


@lru_cache(maxsize=512)
def to_html(text: str) -> str:
    """Escape text for a rich-text label, and turn `_ℓ`, `_ℓm`, `_{ℓ}` and the likes of N_eff into subscripts."""
    return re.sub(r"_\{(ℓ)\}|_(ℓm?)|(?<=\b[NωAn])_(eff|[bcs])\b", r"<sub>\1\2\3</sub>", html.escape(text))


def coloured_html(text: str, colour: str) -> str:
    """Text as escaped HTML in the given CSS colour."""
    return f'<span style="color:{colour}">{to_html(text)}</span>'


def as_sentence(text: str) -> str:
    """Capitalise a message, unless it starts with the user's names. It is in lower case, to follow a subject."""
    return text if re.match(r"[^ ]*[:/\\.]|([^ ]+, )+[^ ]+( and \d+ more)?:", text) else text[:1].upper() + text[1:]


def noise_in_decibels(noise: float) -> str:
    """A map's noise, as a fraction of its peak, formatted in dB. Empty if it is negligible."""
    return f"{10 * math.log10(noise):.1f} dB".replace("-", "−") if noise > _NEGLIGIBLE_NOISE else ""


def _palette(theme: Theme) -> QPalette:
    palette = QPalette(QColor(theme.card), QColor(theme.backdrop))
    role = QPalette.ColorRole
    colours = {
        theme.main: (role.WindowText, role.Text, role.ButtonText, role.ToolTipText),
        theme.card: (role.Base, role.ToolTipBase, role.HighlightedText),
        theme.backdrop: (role.Window, role.AlternateBase),
        theme.second: (role.Highlight, role.Link, role.Accent),
        theme.faint: (role.PlaceholderText,),
        theme.border: (role.Mid,),
    }
    for colour, roles in colours.items():
        for colour_role in roles:
            palette.setColor(colour_role, QColor(colour))
    palette.setColor(role.Button, QColor(theme.raised))
    for colour_role in colours[theme.main]:
        palette.setColor(QPalette.ColorGroup.Disabled, colour_role, theme.colour("faint", 150))
    return palette


def _style_sheet(t: Theme) -> str:
    return f"""
        #card {{ background: {t.card}; border: 1px solid {t.border}; border-radius: 6px; }}
        #heading, #primary {{ font-weight: bold; }}
        #faint {{ color: {t.faint}; }}
        #primary {{ background: {t.second}; color: {t.card}; border-radius: 5px; padding: 4px 18px; }}
        #primary:disabled {{ background: {t.border}; color: {t.faint}; }}
        #drawer {{ background: {t.card}; border: 2px solid {t.second}; border-radius: 6px; }}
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
        QCheckBox::indicator:unchecked, QTableView::indicator:unchecked, QTreeView::indicator:unchecked {{
            border: 1px solid {t.faint}; width: 12px; height: 12px;
        }}
        QRadioButton::indicator:unchecked {{
            border: 1px solid {t.faint}; border-radius: 7px; width: 12px; height: 12px;
        }}
    """


def apply(shell: QWidget, choice: str) -> None:
    """Apply the theme "system", "light" or "dark", and call `restyle` on every widget that has that method."""
    global _current
    dark = choice == "dark" or (
        choice == "system" and QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    )
    _current = DARK if dark else LIGHT
    if QApplication.style().objectName() != "fusion":
        QApplication.setStyle("Fusion")
    QApplication.setPalette(_palette(_current))
    shell.setStyleSheet(_style_sheet(_current))
    children: Any = shell.findChildren(QWidget)
    for child in children:
        if hasattr(type(child), "restyle"):
            child.restyle()
