"""f(β): the share of the weight at each orientation."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..scan.summary import ScanSummary
from .bounds import hand_moments

UNIFORM = "uniform"


@dataclass(frozen=True)
class Orientations:
    """`angles` by hand, in degrees, take the place of the summary's. With neither, every β is 0."""

    angles: tuple[float, ...] | str | None
    weights: tuple[float, ...] | None
    summary: ScanSummary | None

    @property
    def known(self) -> bool:
        return self.angles is not None or self.summary is not None

    def by_hand(self) -> tuple[Array, Array] | None:
        """The angles in radians, and their weights."""
        if not isinstance(self.angles, tuple):
            return None
        return np.radians(self.angles), np.array(self.weights or [1.0] * len(self.angles))

    def moments(self, m_count: int) -> Array:
        """Σ w e^(−imβ) as [group, m]."""
        if given := self.by_hand():
            return hand_moments(*given, m_count)[None]
        if self.angles == UNIFORM:
            return np.eye(1, m_count, dtype=complex)
        if self.summary is None:
            return np.ones((1, m_count), complex)
        moments = np.array([total.moments[:m_count] for total in self.summary.totals.values()])
        return np.pad(moments, ((0, 0), (0, m_count - moments.shape[1])))
