"""Each detector's figures, as columns for tables, filters and colours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.units import DEGREE, display_unit, show_angle
from ..evaluation.cache import stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.inputs.detectors import Beams, Detectors
from ..planets.response_diagnostics import doubts_by_multipole

_OUTLYING = 4.0


class DetectorColumn(NamedTuple):
    title: str
    show: Callable[[Any], str] = "{:.6g}".format


FIGURES = {
    "fwhm": DetectorColumn("FWHM", show_angle),
    "ratio": DetectorColumn("Axis ratio", "{:.3f}".format),
    "angle": DetectorColumn("Angle", "{:.1f}°".format),
    "solid_angle": DetectorColumn("Solid angle", "{:.4g} sr".format),
    "ioa": DetectorColumn("ϖ", "{:.4f}".format),
    "trusted": DetectorColumn("Trusted to ℓ", lambda ell: f"{ell:,.0f}" if np.isfinite(ell) else "any"),
    "x": DetectorColumn("x", "{:.3f}°".format),
    "y": DetectorColumn("y", "{:.3f}°".format),
    "pol_angle": DetectorColumn("γ (°)", "{:.5g}".format),
    "pol_efficiency": DetectorColumn("ρ", "{:.4g}".format),
    "net": DetectorColumn("NET", "{:.4g}".format),
    "time": DetectorColumn("Time"),
    "weight": DetectorColumn("Weight"),
    "share": DetectorColumn("Share", lambda share: f"{share:.{3 if share >= 99.5 else 2}g}%"),
}
GIVEN = ("x", "y", "pol_angle", "pol_efficiency", "net", "time", "weight")
"""Those that the study holds. The rest are measured."""


@stage
def _fitted(detectors: Detectors) -> dict[str, Array]:
    rows = [
        (m.fit.fwhm, m.fit.axis_ratio, m.fit.angle / DEGREE, m.solid_angle)
        for m in (r.measured for r in detectors.responses)
    ]
    return dict(zip(("fwhm", "ratio", "angle", "solid_angle"), np.transpose(rows), strict=True))


@stage
def _doubts(detectors: Detectors) -> Array:
    """Rows of detector, ℓ and size."""
    return np.array(
        [(at, *doubt) for at, each in enumerate(detectors.responses) for doubt in doubts_by_multipole(each)]
    )


def _trusted(detectors: Detectors, tolerance: float) -> Array:
    which, ell, size = _doubts(detectors).T
    trusted = np.full(len(detectors.responses), np.inf)
    np.minimum.at(trusted, which[size > tolerance].astype(int), ell[size > tolerance])
    return trusted


@stage
def _given(beams: Beams) -> dict[str, Array]:
    return {key: np.array([getattr(beam, key) for beam in beams], float) for key in GIVEN}


def figures(beams: Beams, evaluation: Evaluation | None, key: str, ell: float = 0) -> Array:
    """NaN where it is not given, or not yet known. ϖ is at `ell`."""
    if key in GIVEN:
        return _given(beams)[key]
    if evaluation is None or len(evaluation.study.beams) != len(beams):
        return np.full(len(beams), np.nan)
    plan, result = evaluation.plan, evaluation.result
    if key == "ioa":
        return result.detector_ioa[:, np.abs(result.ell - ell).argmin()]
    if key == "trusted":
        return _trusted(plan.detectors, result.tolerance)
    return 100 * plan.weight_fractions.zeta if key == "share" else _fitted(plan.detectors)[key]


def as_typed(key: str, values: Array) -> tuple[Array, str]:
    """In the unit that the table shows, and that unit's symbol."""
    if key != "fwhm" or not np.isfinite(values).any():
        return values, ""
    unit, symbol, _ = display_unit(float(np.nanmedian(values)))
    return values / unit, symbol


def outliers(values: Array) -> Array:
    """Those over 4σ from the median, with σ from the median deviation."""
    apart = np.abs(values - np.median(values))
    return np.asarray(apart > _OUTLYING * max(1.4826 * np.median(apart), 1e-3 * abs(np.median(values))))
