"""A forecast's two bar charts. The parameters are at x = 0, 1, 2, …, and each bar is a shaded outline."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..evaluation.forecast.parameters import Forecast
from .forecast import SYMBOLS, growth, survey_statement
from .panels import Band, Line, Panel, detector_colour

SHIFT_TITLE, GROWTH_TITLE = "Shift of each parameter (σ)", "Growth of σ from the error modes (%)"
_GROUP_WIDTH, _BAR_FILL = 0.8, 0.85


def _bar_chart(title: str, series: Sequence[tuple[str, Array, str]]) -> tuple[Array, Panel]:
    """Bars side by side, from each series' label, heights and colour. With no series, the chart is empty."""
    if not series:
        return np.zeros(0), Panel(title)
    count, width = len(series[0][1]), _GROUP_WIDTH / len(series)
    centres = np.arange(count)[:, None] + width * (np.arange(len(series)) - (len(series) - 1) / 2)
    # The four corners of each bar, and a fifth point that breaks the line: shape (parameter, series, 5).
    x = centres[..., None] + width * _BAR_FILL / 2 * np.array([-1, -1, 1, 1, 1])
    lines, bands = [], []
    for index, (label, heights, colour) in enumerate(series):
        y = np.full(x.shape, np.nan)
        y[:, index, :4] = np.outer(heights, [0, 1, 1, 0])
        lines.append(Line(label, y.ravel(), colour))
        bands.append(Band("", np.zeros(y.size), np.nan_to_num(y.ravel()), colour))
    return x.ravel(), Panel(title, lines, errors=bands)


def shift_chart(forecast: Forecast) -> tuple[Array, Panel]:
    """A bar for each cause that applies. A cause keeps its colour as others come and go."""
    series = [
        (cause.title, shift, detector_colour(index))
        for index, (cause, shift) in enumerate(forecast.shifts.items())
        if cause.change is not None
    ]
    return _bar_chart(SHIFT_TITLE, series)


def growth_chart(forecast: Forecast) -> tuple[Array, Panel]:
    series = [("Marginalised", 100 * growth(forecast), "second")] if forecast.mode_sources else []
    return _bar_chart(GROWTH_TITLE, series)


def empty_charts() -> list[tuple[Array, Panel]]:
    return [_bar_chart(title, []) for title in (SHIFT_TITLE, GROWTH_TITLE)]


def number_rows(forecast: Forecast) -> list[list[str]]:
    """The cells of the app's table: a row of symbols, and one for each column of the forecast that applies."""
    rows = [["", *SYMBOLS], ["σ", *(f"{value:.3g}" for value in forecast.sigma)]]
    if forecast.mode_sources:
        rows.append(["σ, marginalised", *(f"{value:.3g}" for value in forecast.sigma_marginalised)])
    for cause, shift in forecast.shifts.items():
        if cause.change is not None:
            rows.append([cause.title, *(f"{value:+.2f}σ".replace("-", "−") for value in shift)])
    return rows


def assumptions(forecast: Forecast) -> list[str]:
    """What the survey is taken to be, and what each cause means for this study."""
    return [survey_statement(forecast), *(f"{cause.title}: {cause.statement}" for cause in forecast.shifts)]
