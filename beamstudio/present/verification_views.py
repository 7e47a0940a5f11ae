"""What the Verify page shows of a finished test: its plots of band powers, its maps, and its description."""

from typing import NamedTuple

import numpy as np

from ..beam.image import Image
from ..evaluation.verify.window import Verified
from ..simulation.experiment import NEGLIGIBLE_BIAS, Outcome
from .figures import Points
from .panels import Line, Panel, round_up

TITLES = (
    "Bias in C_ℓ from this window (%)",
    "Bias in one sky's error bars, λ",
    "Recovered spectrum D_ℓ (µK²)",
    "Spurious B modes D_ℓ (µK²)",
)
"""Of the plots of `band_views`, in their order."""
_SHOWN_PERCENTILE = 99
"""A map's colours span this much of its pixels, so that a few noisy ones do not hide the rest."""


class BandView(NamedTuple):
    """Points at the centres of the bands, over a panel of curves."""

    panel: Panel
    points: Points
    y_span: tuple[float, float]


def details(outcome: Outcome) -> str:
    """A description of the simulated patch, and of the effect of correlated noise if that was computed."""
    if (change := outcome.pixel_beam_change) is None:
        return outcome.patch.description
    return (
        f"{outcome.patch.description} Relative to white noise, the correlated noise changes the average pixel "
        f"beam's power by up to {change:.2%}."
    )


def _bias_view(title: str, lines: list[Line], points: Points, allowed: float, allowed_label: str) -> BandView:
    limit = np.full(len(points.y), allowed)
    span = round_up(max(1.5 * allowed, (np.abs(points.y) + points.error).max()))
    return BandView(Panel(title, lines, (allowed_label, -limit, limit)), points, (-span, span))


def _leakage_view(verified: Verified) -> BandView | None:
    if not (leakage := verified.leakage):
        return None
    points, predicted = Points("simulated", leakage.simulated["bb"], leakage.error["bb"]), leakage.predicted["bb"]
    top = round_up(max((points.y + points.error).max(), predicted.max())) or 1e-12
    return BandView(Panel(TITLES[3], [Line("predicted", predicted, "second")]), points, (0, top))


def band_views(verified: Verified) -> list[BandView | None]:
    """The window's bias, the bias λ, the recovered spectrum, and the leakage if it was tested."""
    outcome, label = verified.outcome, "mean ± standard error"
    window, power = outcome.window_bias, outcome.input_power
    patch = Line("small patch's own bias, removed", 100 * window.patch_bias, "faint", True)
    exact = [] if outcome.exact_bias is None else [Line("exact", outcome.exact_bias, "second", True)]
    percent, in_error_bars = (
        Points(label, 100 * window.bias, 100 * window.error),
        Points(label, outcome.bias, outcome.bias_error),
    )
    recovered = Points(
        "recovered, with one sky's errors", power * outcome.recovered.mean(axis=1), power * outcome.errors
    )
    return [
        _bias_view(TITLES[0], [patch], percent, 100 * window.tolerance, "tolerance"),
        _bias_view(TITLES[1], exact, in_error_bars, NEGLIGIBLE_BIAS, f"negligible, ±{NEGLIGIBLE_BIAS}"),
        BandView(Panel(TITLES[2], [Line("input", power, "second")]), recovered, (0, 1.4 * power.max())),
        _leakage_view(verified),
    ]


def map_images(outcome: Outcome) -> list[tuple[Image, float]]:
    """One simulated map and its difference from the symmetric beam's, each with the half-range of its colours."""
    return [
        (Image.square(values, outcome.patch.step), round_up(np.nanpercentile(np.abs(values), _SHOWN_PERCENTILE)) or 1)
        for values in outcome.maps
    ]
