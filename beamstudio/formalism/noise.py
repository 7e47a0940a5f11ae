"""The pixel sizes for which the formalism, derived for white noise, also applies to coloured noise.

See Wu et al. (2001), appendix A.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ColouredNoise:
    """Time-stream noise that is white only between a 1/f knee and a low-pass cut-off.

    Attributes
    ----------
    speed
        The scan speed v on the sky, in rad/s.
    knee, cutoff
        The two frequencies, in Hz.
    """

    speed: float
    knee: float
    cutoff: float

    @property
    def pixel_range(self) -> tuple[float, float]:
        """v/f_cutoff and v/f_knee, in radians. The pixel size δx should lie well between them.

        The rate at which pixels are crossed is then in the white band: f_cutoff ≫ v/δx ≫ f_knee. Wu et al. (2001),
        eq. A10.
        """
        return self.speed / self.cutoff, self.speed / self.knee

    @property
    def suggested_pixel(self) -> float:
        """The geometric mean of `pixel_range`, δx = v/√(f_cutoff f_knee), in radians. Wu et al. (2001), eq. A11."""
        return self.speed / math.sqrt(self.cutoff * self.knee)
