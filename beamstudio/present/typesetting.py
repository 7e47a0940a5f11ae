"""A small typesetter for the PDF report: headings, paragraphs and tables on A4 pages, drawn with matplotlib.

Positions are fractions of the page's width and height, from its bottom left corner. Font sizes are in points.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import accumulate
from typing import Any

from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

SECONDARY_COLOUR = "#66717f"
"""The colour of secondary text and of rules."""
WARNING_COLOUR = "#9a5b00"
_TEXT_COLOUR = "#16212e"
_DEFAULT_FONT = "DejaVu Sans"
"""It comes with matplotlib, so every machine has it."""
_LAST_ASCII = 126

_A4_INCHES = (8.27, 11.69)
_PAGE_WIDTH, _PAGE_HEIGHT = (72 * inches for inches in _A4_INCHES)
# The margins are about 17 mm wide.
_LEFT = 0.08
_RIGHT = 0.92
_TOP = 0.945
_BOTTOM = 0.06
_FOOTER_Y = 0.03
_BULLET_INDENT = 0.02
_CELL_GAP = 0.015

_BODY_SIZE = 8.5
_HEADING_SIZE = 11
SMALL_SIZE = 7.5
_FOOTER_SIZE = 7

_LINE_HEIGHT = 0.0142
"""12 points, for body text. The vertical spaces below are in units of this."""
_SPACE_AFTER_PARAGRAPH = 0.35
_SPACE_BEFORE_HEADING = 0.6
_SPACE_AFTER_TABLE = 0.5
_SPACE_AFTER_RULE = 0.15
_RULE_HEIGHT = 0.7
"""How far the rule under a table's titles is above the next line."""
_LINES_KEPT_WITH_HEADING = 5
"""A heading moves to the next page unless this many lines fit, so that it is not left alone at the foot of one."""
_LINES_KEPT_WITH_TITLES = 3
"""The same for a table's row of titles."""

_BOLD_WIDTH = 1.16
"""DejaVu Sans Bold is about this much wider than the regular face."""

# Room round a plot, in points: for the numbers of its vertical axis, for its title, and for its horizontal axis.
_PLOT_LEFT, _PLOT_ABOVE, _PLOT_BELOW = 42, 18, 42
_LEGEND_ALLOWANCE = 50
"""Points. A row of plots moves to the next page unless there is also this much room for its legends."""


@cache
def _code_points(font_path: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(font_path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _font_with(character: str) -> str | None:
    """The name of an installed font that has a character, preferring the default font and upright styles."""
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda font: (font.name != _DEFAULT_FONT, font.style != "normal")
    )
    # "Last Resort" claims every character, but draws only placeholders.
    real_fonts = (font for font in fonts if not font.name.startswith("Last Resort"))
    return next((font.name for font in real_fonts if ord(character) in _code_points(font.fname)), None)


def fonts_for(text: str) -> list[str]:
    """The font families that a text needs: the default, then installed ones for the characters that it lacks."""
    non_ascii = sorted(character for character in set(text) if ord(character) > _LAST_ASCII)
    fallbacks = [font for character in non_ascii if (font := _font_with(character))]
    return list(dict.fromkeys([_DEFAULT_FONT, *fallbacks]))


def replace_missing_glyphs(text: str) -> str:
    """Replace each character that no font has by its code, as in <U+4E2D>, so that different names stay different."""
    return "".join(
        character if ord(character) <= _LAST_ASCII or _font_with(character) else f"<U+{ord(character):04X}>"
        for character in text
    )


@cache
def _advance(character: str) -> float:
    """A character's width in ems. One that the default font lacks is taken to be square, as Chinese characters are."""
    path = font_manager.findfont(_DEFAULT_FONT)
    if ord(character) not in _code_points(path):
        return 1.0
    font, size = font_manager.get_font(path), 100
    font.set_size(size, 72)
    # FreeType gives this in 16.16 fixed point.
    return float(font.load_char(ord(character)).linearHoriAdvance / 65536 / size)


def text_width(text: str, size: float) -> float:
    """In points."""
    return size * sum(map(_advance, text))


def wrap(text: str, width: float, size: float) -> list[str]:
    """The text as lines of at most `width` points. A word that is longer than that, such as a path, is broken."""
    lines, line = [], ""
    for word in replace_missing_glyphs(" ".join(text.split())).split(" "):
        if line and text_width(f"{line} {word}", size) > width:
            lines.append(line)
            line = ""
        if text_width(word, size) <= width:
            line = f"{line} {word}" if line else word
            continue
        for character in word:
            if line and text_width(line + character, size) > width:
                lines.append(line)
                line = ""
            line += character
    return [*lines, line]


def shortened(text: str, width: float, size: float) -> str:
    """The text on one line of `width` points, with an ellipsis if it is cut."""
    if len(lines := wrap(text, width, size)) == 1:
        return lines[0]
    line = " ".join(lines[:2])
    while line and text_width(f"{line}…", size) > width:
        line = line[:-1]
    return f"{line}…"


def _line_height(size: float) -> float:
    return _LINE_HEIGHT * size / _BODY_SIZE


SMALL_LINE_HEIGHT = _line_height(SMALL_SIZE)
SUBHEADING_HEIGHT = (1 + _SPACE_AFTER_PARAGRAPH) * _LINE_HEIGHT


def _row_height(plot_height: float) -> float:
    return (_PLOT_ABOVE + plot_height + _PLOT_BELOW + _LEGEND_ALLOWANCE) / _PAGE_HEIGHT


def _entry_lines(text: str, remark: str) -> list[str]:
    width = (_RIGHT - _LEFT - _BULLET_INDENT - _CELL_GAP) * _PAGE_WIDTH - text_width(remark, SMALL_SIZE)
    return wrap(text, width, SMALL_SIZE)


def entry_height(text: str, remark: str = "") -> float:
    """The height that `Pages.entry` takes."""
    return len(_entry_lines(text, remark)) * SMALL_LINE_HEIGHT


class Pages:
    """A document that is written from the top down, and starts a new page when it runs out of room.

    Attributes
    ----------
    figures
        One matplotlib figure for each page so far.
    y
        The height of the next line on the last page. A caller that draws on the page lowers it by the space used.
    """

    def __init__(self, footer: str) -> None:
        self.figures: list[Figure] = []
        self.y = 0.0
        self._footer = shortened(footer, 0.9 * (_RIGHT - _LEFT) * _PAGE_WIDTH, _FOOTER_SIZE)

    def new_page(self) -> Figure:
        """Start a page, with the footer and its page number."""
        self.figures.append(Figure(_A4_INCHES))
        self.y = _TOP
        self._write(_LEFT, _FOOTER_Y, self._footer, size=_FOOTER_SIZE, color=SECONDARY_COLOUR)
        self._write(_RIGHT, _FOOTER_Y, str(len(self.figures)), size=_FOOTER_SIZE, color=SECONDARY_COLOUR, ha="right")
        return self.figures[-1]

    def _write(self, x: float, y: float, text: str, **font: Any) -> Text:
        font = {"color": _TEXT_COLOUR, "family": fonts_for(text), **font}
        return self.figures[-1].text(x, y, text.replace("_ℓ", "ℓ"), parse_math=False, **font)

    @property
    def room(self) -> float:
        """The height that is left on this page."""
        return self.y - _BOTTOM

    def _make_room(self, height: float) -> None:
        if height > self.room:
            self.new_page()

    def skip(self, points: float) -> None:
        self.y -= points / _PAGE_HEIGHT

    def paragraph(self, text: str, *, size: float = _BODY_SIZE, lead: str = "", **font: Any) -> None:
        """Write wrapped text. `lead` is a bullet in front of it, and `font` holds matplotlib's text properties."""
        indent = _BULLET_INDENT if lead else 0.0
        width = (_RIGHT - _LEFT - indent) * _PAGE_WIDTH / (_BOLD_WIDTH if font.get("weight") == "bold" else 1)
        for index, line in enumerate(wrap(text, width, size)):
            self._make_room(_line_height(size))
            if lead and index == 0:
                self._write(_LEFT, self.y, lead, size=size, **font)
            self._write(_LEFT + indent, self.y, line, size=size, **font)
            self.y -= _line_height(size)
        self.y -= _SPACE_AFTER_PARAGRAPH * _LINE_HEIGHT

    def bullets(self, texts: Sequence[str]) -> None:
        for text in texts:
            self.paragraph(text, lead="•")

    def heading(self, text: str, *, above_plots: float = 0.0) -> None:
        """Write a section's heading, on the same page as its first lines; or as plots `above_plots` points high."""
        self.y -= _SPACE_BEFORE_HEADING * _LINE_HEIGHT
        self._make_room(_LINES_KEPT_WITH_HEADING * _LINE_HEIGHT + (_row_height(above_plots) if above_plots else 0))
        self.paragraph(text, size=_HEADING_SIZE, weight="bold")

    def subheading(self, text: str) -> None:
        """Write a small heading, which takes SUBHEADING_HEIGHT."""
        self.y -= _SPACE_AFTER_PARAGRAPH * _LINE_HEIGHT
        self._write(_LEFT, self.y, text, size=_BODY_SIZE, weight="bold")
        self.y -= _LINE_HEIGHT

    def reference(self) -> Text:
        """Keep one small line, whose text is set once the page that it refers to is known."""
        line = self._write(_LEFT, self.y, "", size=SMALL_SIZE, color=WARNING_COLOUR)
        self.y -= SMALL_LINE_HEIGHT
        return line

    def entry(self, text: str, remark: str = "") -> None:
        """Write one item of a list in small type, with a short `remark` at the right. It takes `entry_height`."""
        for index, line in enumerate(_entry_lines(text, remark)):
            self._make_room(SMALL_LINE_HEIGHT)
            self._write(_LEFT + (_BULLET_INDENT if index else 0), self.y, line, size=SMALL_SIZE)
            if remark and index == 0:
                self._write(_RIGHT, self.y, remark, size=SMALL_SIZE, ha="right", color=SECONDARY_COLOUR)
            self.y -= SMALL_LINE_HEIGHT

    def plot_row(self, count: int, height: float) -> list[Any]:
        """Empty axes side by side, `height` points high. The caller then skips the height of their legends.

        They are placed directly, since matplotlib's layout engines draw everything twice more.
        """
        self._make_room(_row_height(height))
        cell, margin = (_RIGHT - _LEFT) / count, _PLOT_LEFT / _PAGE_WIDTH
        self.skip(_PLOT_ABOVE + height)
        boxes = [(_LEFT + i * cell + margin, self.y, cell - margin, height / _PAGE_HEIGHT) for i in range(count)]
        self.skip(_PLOT_BELOW)
        return [self.figures[-1].add_axes(box) for box in boxes]

    def _rule(self, left: float, right: float, y: float, **style: Any) -> None:
        self.figures[-1].add_artist(Line2D([left, right], [y, y], **style))

    def table(
        self,
        titles: Sequence[str],
        rows: Sequence[Sequence[str]],
        label_width: float = 0.24,
        keys: Mapping[int, Mapping[str, Any]] | None = None,
    ) -> None:
        """Write a table, repeating its titles on each page.

        The first column holds labels, which are wrapped to `label_width`, a fraction of the page's width. The other
        columns share the remaining width, and are aligned to the right. `keys` gives some rows, by number, the
        style of a curve, so that the table serves as a plot's legend.
        """
        columns = list(zip(titles, *rows, strict=True))[1:]
        widths = [max(text_width(cell, SMALL_SIZE) for cell in cells) / _PAGE_WIDTH + _CELL_GAP for cells in columns]
        label_width = min(label_width, _RIGHT - _LEFT - sum(widths))
        spare = (_RIGHT - _LEFT - label_width - sum(widths)) / len(widths)
        right_edges = [_LEFT + label_width + edge for edge in accumulate(width + spare for width in widths)]
        indent = 2 * _BULLET_INDENT if keys else 0.0

        def write_row(label: Sequence[str], cells: Sequence[str], **font: Any) -> None:
            for index, line in enumerate(label):
                self._write(_LEFT + indent, self.y - index * SMALL_LINE_HEIGHT, line, size=SMALL_SIZE, **font)
            for right_edge, cell in zip(right_edges, cells, strict=True):
                self._write(right_edge, self.y, cell, size=SMALL_SIZE, ha="right", **font)
            self.y -= len(label) * SMALL_LINE_HEIGHT

        for index, (label, *cells) in enumerate(rows):
            lines = wrap(label, (label_width - indent) * _PAGE_WIDTH, SMALL_SIZE)
            height = len(lines) * SMALL_LINE_HEIGHT
            if index == 0 or height > self.room:
                self._make_room(height + _LINES_KEPT_WITH_TITLES * SMALL_LINE_HEIGHT)
                write_row(titles[:1], titles[1:], color=SECONDARY_COLOUR)
                self._rule(_LEFT, _RIGHT, self.y + _RULE_HEIGHT * SMALL_LINE_HEIGHT, color=SECONDARY_COLOUR, lw=0.5)
                self.y -= _SPACE_AFTER_RULE * _LINE_HEIGHT
            if keys and index in keys:
                self._rule(_LEFT, _LEFT + indent - _CELL_GAP / 2, self.y + SMALL_LINE_HEIGHT / 4, **keys[index])
            write_row(lines, cells)
        self.y -= _SPACE_AFTER_TABLE * _LINE_HEIGHT
