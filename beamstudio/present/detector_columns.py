"""The columns of the table of detectors. The filters, the histograms and the report use the same ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.units import display_unit, show_angle
from ..evaluation.cache import stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.inputs.detector_figures import fitted_figures, resolved_to
from ..evaluation.inputs.detectors import Beams


class DetectorColumn(NamedTuple):
    """A column's heading, and how one of its values is written."""

    title: str
    show: Callable[[Any], str] = "{:.6g}".format


FIGURES = {
    "fwhm": DetectorColumn("FWHM", show_angle),
    "ratio": DetectorColumn("Axis ratio", "{:.3f}".format),
    "angle": DetectorColumn("Angle", "{:.1f}°".format),
    "solid_angle": DetectorColumn("Solid angle", "{:.4g} sr".format),
    "ioa": DetectorColumn("ϖ", "{:.4f}".format),
    "trusted": DetectorColumn("Map resolves to ℓ", lambda ell: f"{int(ell):,}" if np.isfinite(ell) else "past ℓ max"),
    "x": DetectorColumn("x", "{:.3f}°".format),
    "y": DetectorColumn("y", "{:.3f}°".format),
    "pol_angle": DetectorColumn("γ (°)", "{:.5g}".format),
    "pol_efficiency": DetectorColumn("ρ", "{:.4g}".format),
    "net": DetectorColumn("NET", "{:.4g}".format),
    "time": DetectorColumn("Time"),
    "weight": DetectorColumn("Weight"),
    "share": DetectorColumn("Share", lambda zeta: f"{zeta:.{3 if zeta >= 99.5 else 2}g}%"),
}
GIVEN = ("x", "y", "pol_angle", "pol_efficiency", "net", "time", "weight")
"""Those that the study holds. The rest are measured."""


@stage
def _given(beams: Beams) -> dict[str, Array]:
    return {key: np.array([getattr(beam, key) for beam in beams], float) for key in GIVEN}


def figures(beams: Beams, evaluation: Evaluation | None, key: str, ell: float = 0) -> Array:
    """One column of FIGURES, with NaN where a value is not given or not yet known. ϖ is taken at `ell`."""
    if key in GIVEN:
        return _given(beams)[key]
    if evaluation is None or len(evaluation.study.beams) != len(beams):
        return np.full(len(beams), np.nan)
    channel, result = evaluation.pair.first, evaluation.result
    if key == "ioa":
        return result.detector_ioa[:, np.abs(result.ell - ell).argmin()]
    if key == "trusted":
        return resolved_to(channel.detectors)
    return 100 * channel.weight_fractions.zeta if key == "share" else fitted_figures(channel.detectors)[key]


def as_typed(key: str, values: Array) -> tuple[Array, str]:
    """A column's values in the unit that the table shows, and that unit's symbol."""
    if key != "fwhm" or not np.isfinite(values).any():
        return values, ""
    unit, symbol, _ = display_unit(float(np.nanmedian(values)))
    return values / unit, symbol
