"""What a map's pixel does to the window: Π² on its own, or jointly with the beams."""

from dataclasses import dataclass, replace

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..scan.pixel import Pixel
from . import hits
from .tophat import tophat_window


@dataclass(frozen=True)
class PixelWindow:
    """`source` is "tophat", "hits" or "off". `shift` describes all the hits together."""

    pixel: Pixel | None
    source: str = "off"
    cos_dec: float = 1.0
    shift: hits.Shifts | None = None

    @property
    def of_the_map(self) -> "PixelWindow":
        """The map has its pixels, whether or not the export holds their window."""
        return replace(self, source="tophat") if self.source == "off" else self

    def __call__(self, k: Array) -> Array:
        if self.pixel is None or self.source == "off":
            return np.ones(len(k))
        window = tophat_window(self.pixel, k, self.cos_dec)
        if self.shift and self.source == "hits":
            known = k <= self.shift.limit
            window[known] = hits.hits_window(self.shift, k[known])
        return window


@dataclass(frozen=True)
class JointShifts:
    """The hits' shifts: of `each` group, and of all `together`."""

    pixel: Pixel
    cos_dec: float
    together: hits.Shifts
    each: list[hits.Shifts]

    def window(self, grouped: Array, average: Array, k: Array) -> Array:
        """B²_joint. Orders past the summary's, and k past its reach, take the factorised form."""
        window = azimuthal.power(average) * tophat_window(self.pixel, k, self.cos_dec)
        if (known := k <= self.together.limit).any():
            joint, m_count = hits.joint_window(grouped[:, :, known], self.each, k[known])
            rest = azimuthal.power_by_m(average[:, known])[m_count:].sum(axis=0)
            window[known] = joint + rest * hits.hits_window(self.together, k[known])
        return window
