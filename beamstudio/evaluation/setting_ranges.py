"""The ranges of pixel size and ℓ_max that suit a study's beams, for a user who is choosing them."""

import math
from dataclasses import dataclass

from ..core import limits, units
from ..scan.pixel import Pixel
from .evaluate import Evaluation
from .inputs.detectors import fitted_lmax

_PIXELS_PER_FWHM = 3
"""Sets the size first offered for a pixel. Coarser pixels smooth the map more; finer ones get fewer hits each."""


@dataclass(frozen=True)
class SettingRanges:
    """Ranges that scale with the beams' FWHM, in radians, and with the ℓ_max that their widths call for.

    The factors are judgements: each range holds any value in common use, with a margin.
    """

    fwhm: float = 10 * units.ARCMIN
    auto_lmax: int = 2000

    @classmethod
    def of(cls, evaluation: Evaluation) -> "SettingRanges":
        measured = [response.measured for response in evaluation.channel.detectors.responses]
        return cls(evaluation.result.sigma * units.FWHM_PER_SIGMA, fitted_lmax(measured))

    @property
    def suggested_pixel(self) -> float:
        """A pixel size in radians that samples the beam well."""
        return float(f"{self.fwhm / _PIXELS_PER_FWHM:.2g}")

    @property
    def pixel(self) -> tuple[float, float]:
        return self.fwhm / 20, min(2.5 * self.fwhm, 0.5)

    @property
    def lmax(self) -> tuple[float, float]:
        return max(self.auto_lmax / 8, 10), min(3 * self.auto_lmax + 10, limits.LMAX)


def nearest_pixel(kind: str, size: float) -> Pixel:
    """The pixel of this kind nearest to `size` in radians, with a power-of-two nside or a size of three digits."""
    if kind == "healpix":
        return Pixel.healpix(min(2 ** max(round(math.log2(Pixel.healpix(1).size / size)), 0), limits.NSIDE))
    return Pixel(kind, units.angle(units.write_angle(size, 3), "pixel"))
