"""Coloured noise: the pixel sizes for which white-noise weights still hold."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ColouredNoise:
    """A scan speed in radians a second, the 1/f knee and the filter's cut-off in hertz."""

    speed: float
    knee: float
    cutoff: float

    @property
    def pixel_range(self) -> tuple[float, float]:
        """f_cutoff ≫ v/δx ≫ f_knee puts the pixel size δx well inside v/f_cutoff … v/f_knee."""
        return self.speed / self.cutoff, self.speed / self.knee

    @property
    def suggested_pixel(self) -> float:
        """δx = v/√(f_cutoff f_knee)."""
        return self.speed / math.sqrt(self.cutoff * self.knee)
