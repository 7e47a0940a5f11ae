"""One of the app's plots as a record of its data and axes, and that data as CSV. `figure_drawing` draws the record."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..beam.image import Image
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..formats.output import atomic_write
from ..formats.windows.export import escape_formulas
from .panels import Panel

FORMATS = {"pdf": "PDF figure", "svg": "SVG figure", "png": "PNG figure", "csv": "CSV data"}
"""Each extension that a figure can be saved with, and what a file dialog calls it."""

Limits = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


class Points(NamedTuple):
    """Values with symmetric error bars, one at each x of their figure."""

    label: str
    y: Array
    error: Array


@dataclass(frozen=True, eq=False)
class CurveFigure:
    """A panel against `x`, within the limits that are on screen.

    Attributes
    ----------
    y_label
        If it is empty, the panel's title labels the y axis.
    marks
        Vertical lines, each as its x and its legend entry.
    categories
        The position and name of each group of a bar chart.
    """

    x: Array
    panel: Panel
    x_label: str
    y_label: str
    limits: tuple[Limits, Limits]
    logs: tuple[bool, bool]
    marks: Ticks = ()
    points: Points | None = None
    categories: Ticks = ()


class Dots(NamedTuple):
    """Named discs of one `diameter`, at `centres` x + iy. They stand for the true `offsets`, which some may share."""

    names: Sequence[str]
    offsets: Array
    centres: Array
    diameter: float
    values: Array
    enabled: Array


class Outline(NamedTuple):
    """Lines over an image, each of shape (point, 2). The colour is a code such as "#12b886"."""

    label: str
    lines: Sequence[Array]
    colour: str


@dataclass(frozen=True, eq=False)
class ImageFigure:
    """An image or a set of dots, with its colour scale. All positions are in the unit of the axes.

    Attributes
    ----------
    colours, span, stretch
        RGB values of shape (256, 3), the values at their two ends, and a stretch such as a square root.
    ticks
        The labelled positions on the x and y axes, if those are not the usual numbers.
    sky_position
        For a sky map, gives the longitude and latitude in degrees at x and y.
    """

    title: str
    caption: str
    content: Image | Dots
    axis_labels: tuple[str, str]
    value_label: str
    limits: tuple[Limits, Limits]
    colours: Array
    span: Limits
    stretch: Callable[[Array], Array]
    outlines: Sequence[Outline] = ()
    ticks: tuple[Ticks, Ticks] | None = None
    texts: Mapping[tuple[float, float], str] = field(default_factory=dict)
    sky_position: Callable[[Array, Array], Array] | None = None


Columns = list[tuple[str, Array]]


def _bar_heights(figure: CurveFigure, outline: Array) -> Array:
    """The height of one series' bar in each category, from the outline that draws those bars."""
    bars = (np.nan_to_num(outline[np.abs(figure.x - position) < 0.5]) for position, _ in figure.categories)
    return np.array([bar[np.abs(bar).argmax()] for bar in bars])


def _curve_columns(figure: CurveFigure) -> Columns:
    panel = figure.panel
    if figure.categories:
        names = np.array([name for _, name in figure.categories])
        return [(figure.x_label, names), *((line.label, _bar_heights(figure, line.y)) for line in panel.lines)]
    columns = [(figure.x_label, figure.x)]
    if points := figure.points:
        columns += [(points.label, points.y), ("error bar", points.error)]
    for number, line in enumerate(panel.lines, 1):
        columns.append((line.label or (panel.title if len(panel.lines) == 1 else f"curve {number}"), line.y))
    for band in panel.bands:
        if band.label:
            columns += [(f"{band.label}: low", band.low), (f"{band.label}: high", band.high)]
    return columns


def _image_columns(figure: ImageFigure) -> Columns:
    content, labels = figure.content, (*figure.axis_labels, figure.value_label)
    if isinstance(content, Dots):
        columns = zip(labels, (content.offsets.real, content.offsets.imag, content.values), strict=True)
        return [*columns, ("detector", np.array(content.names)), ("included", content.enabled.astype(int))]
    known = np.isfinite(content.values)
    x, y = (np.broadcast_to(offsets, known.shape)[known] for offsets in content.grid())
    if figure.sky_position:
        labels, (x, y) = ("longitude (deg)", "latitude (deg)", figure.value_label), figure.sky_position(x, y)
    return list(zip(labels, (x, y, content.values[known]), strict=True))


def _plain(text: str) -> str:
    """A label without the braces of its subscripts, and which a spreadsheet will not run as a formula."""
    return re.sub(r"^(?=[=+\-@])", " ", " ".join(text.replace("_{ℓ}", "_ℓ").split()))


def _write_csv(path: Path, figure: CurveFigure | ImageFigure) -> None:
    if isinstance(figure, CurveFigure):
        title, columns = figure.panel.title, _curve_columns(figure)
    else:
        title, columns = ". ".join(filter(None, (figure.title, figure.caption))), _image_columns(figure)
    cells = (
        map(_plain, values) if values.dtype.kind == "U" else (f"{value:.10g}" for value in values.tolist())
        for _, values in columns
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(escape_formulas(f"# {_plain(title)}. As plotted by beamstudio {__version__}.\n"))
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_plain(label) for label, _ in columns)
        writer.writerows(zip(*cells, strict=True))


def write_figure(path: Path, figure: CurveFigure | ImageFigure) -> None:
    """Write the figure, or its data, as the path's extension says. A failure leaves any old file whole."""
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        with errors_about(path):
            raise InputError(f"a figure cannot be written with this extension. Use .{', .'.join(FORMATS)}.")
    with atomic_write(path) as scratch:
        if file_format == "csv":
            _write_csv(scratch, figure)
        else:
            from .figure_drawing import draw_figure

            draw_figure(scratch, figure, file_format)
