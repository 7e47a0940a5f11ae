"""The curves of one evaluation, and the few facts needed to read them."""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array
from ..formalism.error_modes import BeamUncertainty
from ..formalism.methods import METHODS, Method
from ..formalism.noise import ColouredNoise
from ..scan.pixel import Pixel

# Comparisons between curves stop where the beam has taken away all but this much power.
USEFUL_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class Result:
    """`detector_b2` and `detector_ioa` are [detector, ℓ]. `pixel_source` is "tophat", "hits", "joint" or "off".

    `sigma` is the width of the Gaussian that is most like the beams. `trusted` is None if no ℓ is in doubt.
    """

    ell: Array
    columns: dict[str, Array]
    detector_b2: Array
    detector_ioa: Array
    lmax: int
    method: str
    chosen_by_user: bool
    pixel: Pixel | None
    pixel_source: str
    epsilon: float
    tolerance: float
    sigma: float
    trusted: int | None
    noise: ColouredNoise | None
    bands: tuple[tuple[int, int], ...]
    map_weight: str = "hits"
    crossed_with: str = ""
    cross: dict[str, Array] | None = None
    """For a cross-spectrum, its curve by each method; and the `product` of the two maps' own windows."""
    other_pixel: Pixel | None = None
    budget: BeamUncertainty = field(default_factory=lambda: BeamUncertainty({}))
    normalised_at: int = 0

    @property
    def how(self) -> Method:
        return METHODS[self.method]

    @property
    def rivals(self) -> dict[str, Array]:
        """The curves that b2_eff was chosen from."""
        return self.cross or self.columns

    @property
    def includes_pixel(self) -> bool:
        return self.pixel_source != "off"

    @property
    def useful(self) -> Array:
        """Which ℓ are within ℓ_max and still have signal."""
        return (self.columns["b2_ms"] > USEFUL_POWER) & (self.ell <= self.lmax)

    def relative(self, error: Array) -> Array:
        """An error of √B²_eff as a share of C_ℓ. It is 0 where the beam has left next to nothing."""
        power = np.abs(self.columns["b2_eff"])
        return np.where(self.columns["b2_ms"] > 1e-6, 2 * error / np.sqrt(np.maximum(power, 1e-12)), 0)

    def normalised(self, column: str) -> Array:
        """A ΔC/C, once the window is made 1 at the ℓ that was asked for."""
        return (1 + self.columns[column]) / (1 + self.at(column, self.normalised_at) or 1e-300) - 1

    def at(self, column: str, ell: float) -> float:
        return float(np.interp(ell, self.ell, self.columns[column]))

    def holds_to(self, error: Array) -> int | None:
        """The last ℓ before `error` passes the tolerance, or None if it does not within ℓ_max."""
        over = (error > self.tolerance) & (self.ell <= self.lmax)
        if not over.any():
            return None
        pair = slice(max(int(over.argmax()) - 1, 0), int(over.argmax()) + 1)
        return int(np.interp(self.tolerance, np.minimum(error[pair], 1e6), self.ell[pair]))

    def departure(self, column: str, reference: str) -> Array:
        """|column/reference − 1| at the useful ℓ, and 0 elsewhere."""
        top, bottom = (self.rivals.get(name, self.columns[name]) for name in (column, reference))
        ratio = top / np.where(np.abs(bottom) > 1e-200, bottom, 1e-200)
        return np.where(self.useful, np.abs(ratio - 1), 0)

    def pixel_statement(self) -> str:
        if not (self.includes_pixel and self.pixel):
            return "not included"
        how = {"tophat": "top-hat", "hits": "from the hits", "joint": "joint with the beam"}[self.pixel_source]
        other = f" by {self.other_pixel.describe()}" if self.other_pixel else ""
        return f"included ({self.pixel.describe()}{other}, {how})"
