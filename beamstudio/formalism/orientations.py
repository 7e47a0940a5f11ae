"""The orientation distribution f(β): the fraction of the weight at each orientation of the beam on the sky.

It enters the average beam (Wu et al. 2001, eq. 4-17) only through its Fourier moments f_m.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..scan.summary import ScanSummary

UNIFORM = "uniform"


@dataclass(frozen=True)
class Orientations:
    """The source of f(β): a list of angles, or else a scan. With neither, every β is 0.

    Attributes
    ----------
    angles
        Orientations in degrees, or `UNIFORM` for an even distribution. They override those of `summary`.
    weights
        The relative weight of each angle, or None for equal weights.
    summary
        The summary of the scan, if there is one.
    """

    angles: tuple[float, ...] | str | None
    weights: tuple[float, ...] | None
    summary: ScanSummary | None

    @property
    def known(self) -> bool:
        """Whether the user gave any orientations, as angles or as a scan."""
        return self.angles is not None or self.summary is not None

    def listed_angles(self) -> tuple[Array, Array] | None:
        """The listed angles in radians and their relative weights, or None if there is no list."""
        if not isinstance(self.angles, tuple):
            return None
        return np.radians(self.angles), np.array(self.weights or [1.0] * len(self.angles))

    def moments(self, m_count: int) -> Array:
        """The moments f_g,m = Σ_t w_t e^(−imβ_t) for m = 0 … `m_count` − 1, with shape (group, m).

        A scan has a row for each group of samples, with that group's own unnormalised weights, and zeros for the
        modes beyond those in its summary. Otherwise there is one row, with f_0 = 1.
        """
        if listed := self.listed_angles():
            angles, weights = listed
            phases = np.exp(-1j * np.outer(np.arange(m_count), angles))
            return (phases @ (weights / weights.sum()))[None]
        if self.angles == UNIFORM:
            return np.eye(1, m_count, dtype=complex)
        if self.summary is None:
            return np.ones((1, m_count), complex)
        moments = np.array([total.moments[:m_count] for total in self.summary.totals.values()])
        return np.pad(moments, ((0, 0), (0, m_count - moments.shape[1])))
