"""The smoothing by a map's pixels: the pixel window Π² alone, or jointly with the beams.

See Wu et al. (2001), section 8.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..scan.pixel import Pixel
from . import hits
from .pixel_shapes import PixelShapes
from .tophat import tophat_window


@dataclass(frozen=True)
class PixelWindow:
    """The pixel window Π² of a map, as a function of wavenumber.

    Attributes
    ----------
    pixel
        The map's pixel. With None, Π² = 1.
    source
        "tophat" for evenly filled pixels, "footprint" for those of `shapes`, "hits" for the samples' true offsets
        within them, or "off" for Π² = 1.
    cos_dec
        The cosine of the field's declination, by which a CAR pixel is narrower than it is tall.
    offsets
        The transform of the offsets of all samples together, which "hits" needs.
    shapes
        The pixels of this map's footprint, if they vary in shape. The standard top hat is used without them.
    stacked_shapes
        The pixels over which `offsets` were stacked. If they are given, the offsets only say how far the filling is
        from even, and Π² is the top hat of `shapes` times that ratio.
    """

    pixel: Pixel | None
    source: str = "off"
    cos_dec: float = 1.0
    offsets: hits.OffsetTransform | None = None
    shapes: PixelShapes | None = None
    stacked_shapes: PixelShapes | None = None

    @property
    def switched_on(self) -> "PixelWindow":
        """This window with "off" replaced by the top-hat. The map is smoothed even if the export omits Π²."""
        return replace(self, source="tophat") if self.source == "off" else self

    def __call__(self, k: Array) -> Array:
        """Π² at the wavenumbers `k`, in rad⁻¹. The top-hat is used above the range that the offsets describe."""
        if self.pixel is None or self.source == "off":
            return np.ones(len(k))
        window = self.shapes.window(k) if self.shapes else tophat_window(self.pixel, k, self.cos_dec)
        if self.offsets and self.source == "hits":
            in_range = k <= self.offsets.max_wavenumber
            stacked = hits.hits_window(self.offsets, k[in_range])
            if self.stacked_shapes:
                stacked *= window[in_range] / self.stacked_shapes.stacked_window(k[in_range])
            window[in_range] = stacked
        return window


@dataclass(frozen=True)
class JointOffsets:
    """The samples' offsets within their pixels, as the joint window of beam and pixel needs them.

    Attributes
    ----------
    pixel, cos_dec
        As in `PixelWindow`.
    all_samples
        The transform of the offsets of all samples together, for m = 0 only.
    by_group
        The transform of each group's offsets, jointly with its orientations.
    weighted
        Π² from the hits, weighted as the map is. The joint window is scaled by its ratio to that of `all_samples`.
    """

    pixel: Pixel
    cos_dec: float
    all_samples: hits.OffsetTransform
    by_group: list[hits.OffsetTransform]
    weighted: PixelWindow

    def window(self, group_modes: Array, average: Array, k: Array) -> Array:
        """B²_joint = ⟨|Σ_t χ_t B̃_t(k) e^(−ik·δ_t)|²⟩_φ, for offsets δ_t. Wu et al. (2001), eqs. 8-4 and 8-8.

        Modes m and wavenumbers beyond those that the scan summary describes use the product |b̄_m|² Π² (eq. 8-9).

        Parameters
        ----------
        group_modes
            Azimuthal modes b_g,m(k) of each group's beam, with shape (group, m, k).
        average
            The average beam b̄_m(k), with shape (m, k).
        k
            Wavenumbers in rad⁻¹, with shape (k,), which is also that of the result.
        """
        window = azimuthal.power(average) * tophat_window(self.pixel, k, self.cos_dec)
        in_range = k <= self.all_samples.max_wavenumber
        if in_range.any():
            low_modes, m_count = hits.joint_window(group_modes[:, :, in_range], self.by_group, k[in_range])
            high_mode_power = azimuthal.power_by_m(average[:, in_range])[m_count:].sum(axis=0)
            stacked = hits.hits_window(self.all_samples, k[in_range])
            window[in_range] = (low_modes / stacked + high_mode_power) * self.weighted(k[in_range])
        return window
