"""What the plots of the Beam page show: one detector's residual, radial profile, azimuthal modes and window."""

import numpy as np

from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from .inspection import BeamViews, power_fractions_by_m
from .panels import DETECTOR_COLOURS, Band, Line, Panel, Shown, detector_colour

PROFILE_TITLE, MODES_TITLE, WINDOW_TITLE = "Radial profile (dB)", "Power in each mode |m|", "Detector's window B²_ℓ"

_MIN_NOISE_FLOOR = 1e-7
"""A lower noise floor is not drawn: it lies a decade below the logarithmic plot of B², which ends at 10⁻⁶."""
_MAX_M = 6
"""The highest azimuthal mode plotted. This covers ellipticity, coma and up to six struts; more would crowd the plot."""
_MODES_SPAN = (1e-8, 1)
_LOWEST_DECIBELS = -150


def decibels(values: Array) -> Array:
    """10 log₁₀ of a power. Zero and negative values become −300 dB."""
    return 10 * np.log10(np.maximum(values, 1e-30))


def residual_percent(views: BeamViews) -> Array:
    """The data minus the model, in percent of the data's peak."""
    return 100 * (views.data.values - views.model)


def modes_panel(evaluation: Evaluation, detector: int) -> Shown:
    """The fraction of a detector's power in each mode. The legend names any mode that stays below the axis."""
    lines = [
        Line(
            f"m = {m}" if np.any(fraction > _MODES_SPAN[0]) else f"m = {m} (none)",
            fraction,
            DETECTOR_COLOURS[-1 - m],
            m % 2 == 1,
        )
        for m, fraction in enumerate(power_fractions_by_m(evaluation, detector, _MAX_M), 1)
    ]
    return Shown(Panel(MODES_TITLE, lines), True, _MODES_SPAN)


def window_panel(evaluation: Evaluation, detector: int, log_power: bool) -> tuple[Shown, tuple[float, str]]:
    """A detector's B²_ℓ with its map's noise floor; and the mark at the ℓ up to which its beam is measured."""
    response, result = evaluation.channel.detectors.responses[detector], evaluation.result
    lines = [Line(evaluation.study.beams[detector].name, result.detector_b2[detector], detector_colour(detector))]
    if (floor := response.measured.noise_floor) > _MIN_NOISE_FLOOR:
        lines.append(Line("noise floor", np.full(len(result.ell), floor), "faint", True))
    shown = Shown(Panel(WINDOW_TITLE, lines), log_power, (1e-6, 1) if log_power else None)
    return shown, (response.signal_limit.ell, f"the map's {response.signal_limit.cause} takes over")


def profile_panel(views: BeamViews, floor: float) -> Shown:
    """The profile in dB at the radii of `views.profile`. The axis goes down to `floor`, or further for a wing."""
    radii, mean, scatter = views.profile
    size = np.abs(mean)
    lines = [Line("mean", decibels(size), "main"), Line("Gaussian", decibels(views.model_profile), "faint", True)]
    if views.wing_profile is not None:
        lines.append(Line("wing A/θ³", decibels(views.wing_profile), "warning"))
        floor = max(min(floor, float(lines[-1].y[-1]) - 10), _LOWEST_DECIBELS)
    features = []
    for feature in views.features:
        in_range = np.where((radii >= feature.radii[0]) & (radii <= feature.radii[1]), 1.0, np.nan)
        features.append(Band(feature.label, floor * in_range, 0 * in_range, feature.colour))
    band = "± scatter", decibels(size - scatter), decibels(size + scatter)
    return Shown(Panel(PROFILE_TITLE, lines, band, features), y_span=(floor, 0))
