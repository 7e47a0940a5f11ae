"""A beam's integral and peak, whose ratio is its solid angle, and what each correction does to the integral."""

from dataclasses import replace

import numpy as np

from ..beam.corrections import BASELINES, DESTRIPING_BASELINES, Corrections
from ..beam.fit import peak_pixel
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.model import BeamShape
from ..beam.polar import PolarBeam
from ..beam.sphere import BeamSamples
from ..core.errors import InputError, Question
from .filter_residuals import scan_filter_residuals
from .map_corrections import BackgroundFit
from .noise import NoiseMap
from .outskirts import Outskirts
from .regions import CorrectionRegions
from .wing import Wing

_MIN_INTEGRAL_FRACTION = 0.02
"""Of the fitted Gaussian's integral. A judgement: below it, negative regions have all but cancelled the main lobe."""
_MAX_REFERENCE_SOLID_ANGLE = 1.0
"""In steradians. The flat-sky integral of a wider Gaussian overstates that on the sphere."""


def integral_of(shape: BeamShape) -> float:
    """The integral of a sampled beam, in its own units times steradians. Other kinds of beam are normalised to 1."""
    if isinstance(shape, Image):
        return float(shape.values.sum()) * shape.pixel_area
    return shape.integral() if isinstance(shape, BeamSamples | PolarBeam) else 1.0


def peak_value(image: Image, fit: Gaussian) -> float:
    """The beam's true peak, which lies between pixels: the brightest pixel, scaled up as the fit implies.

    The factor is at most 2, in case that pixel is far from the fitted centre.
    """
    row, column = peak_pixel(image.values)
    fit_at_pixel = max(fit(*image.offsets(column, row)), fit.peak / 2)
    return float(image.values[row, column] * fit.peak / fit_at_pixel)


def check_integral(integral: float, fit: Gaussian, corrections: Corrections, coarse: NoiseMap | None = None) -> None:
    """Refuse a beam whose integral is too small to normalise by, and suggest the correction that may repair it."""
    if integral > _MIN_INTEGRAL_FRACTION * fit.peak * min(fit.solid_angle, _MAX_REFERENCE_SOLID_ANGLE):
        return
    cause = "the beam's integral is not clearly positive, so it cannot be normalised."
    residuals = scan_filter_residuals(Outskirts(coarse, fit.peak * fit.solid_angle)) if coarse else None
    if residuals and corrections.baseline != (lines := residuals[0]):
        cause += f" Negative filter residuals run along the {lines} through the source."
        raise Question(cause, f"Undo them with --baseline {lines}, or use --corrections auto.", "baseline", (lines,))
    if corrections.baseline != "none":
        raise InputError(f"{cause} Keep less of the map's outskirts, with a tighter --taper.", "taper")
    remedy = (
        "Remove the map's offset with --baseline constant, or its far wings with --taper; or use --corrections auto."
    )
    choices = tuple(name for name in BASELINES if name != "none" and (coarse or name not in DESTRIPING_BASELINES))
    raise Question(cause, remedy, "baseline", choices)


def fitted_wing(
    regions: CorrectionRegions, background: BackgroundFit, fit: Gaussian, data_integral: float
) -> Wing | None:
    """The wing model, if there is one, for a beam whose apodised data have this integral."""
    if not regions.wing:
        return None
    model = Wing(regions.wing, background.wing_height, fit.x, fit.y)
    return replace(model, flux_fraction=model.integral / (model.integral + data_integral))


def changes_by_correction(
    integrals: list[float], model: Wing | None, regions: CorrectionRegions
) -> tuple[tuple[str, float], ...]:
    """The name of each correction in use, and what it added to the integral, as a fraction of the final integral.

    `integrals` are those of the data as read, after the baseline, after the excluded discs, and after apodisation.
    """
    final = integrals[-1] + (model.integral if model else 0)
    by_baseline, by_discs, by_apodisation = (float(change) for change in np.diff([*integrals[:-1], final]) / final)
    changes = []
    if regions.baseline != "none":
        changes.append(("baseline", by_baseline))
    if regions.discs:
        changes.append(("exclude", by_discs))
    if model or regions.taper:
        changes.append(("wing" if model else "taper", by_apodisation))
    return tuple(changes)
