"""The corrections that a user may ask for. All are off by default."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, one_of

CENTRES = ("fit", "centroid", "peak", "header")
BASELINES = ("none", "constant", "plane")
SWEEPS = ("one-way", "both-ways")


@dataclass(frozen=True)
class Corrections:
    """Quantities are held as the user wrote them, with their units."""

    centre: str = "fit"
    baseline: str = "none"
    baseline_ring: str | None = None
    taper: str | None = None
    disc: str | None = None
    remove_map_pixel: bool = False
    jitter: str | None = None
    time_constant: str | None = None
    sweep: str = "both-ways"
    sweep_angle: str = "0deg"
    subtract_noise: bool = False

    def __post_init__(self) -> None:
        one_of("baseline", self.baseline, BASELINES)
        one_of("sweep", self.sweep, SWEEPS)
        units.angle(self.sweep_angle, "sweep angle", positive=False)
        for name in ("disc", "jitter"):
            if value := getattr(self, name):
                units.angle(value, name)
        if self.time_constant:
            units.duration(self.time_constant, "time constant")
        self.centre_point()
        self.ring_radii()
        self.taper_radii()

    def on_the_map(self) -> "Corrections":
        """Only the corrections that act before the transform."""
        return replace(
            Corrections(),
            centre=self.centre,
            baseline=self.baseline,
            baseline_ring=self.baseline_ring,
            taper=self.taper,
        )

    def centre_point(self) -> tuple[float, float, bool] | None:
        """A centre given as X,Y, and whether it is in pixels (from 1, as in FITS) or an offset in radians."""
        if self.centre in CENTRES:
            return None
        if match := re.fullmatch(rf"\s*({units.NUMBER})\s*,\s*({units.NUMBER})\s*", self.centre):
            return float(match[1]), float(match[2]), True
        if "," not in self.centre:
            raise InputError(
                f"centre {self.centre!r} is not known. Use {', '.join(CENTRES)}, a pixel such as 129,128.5, "
                "or an offset such as 0.2,-0.1arcmin."
            )
        return *units.angle_pair(self.centre, "centre", ",", positive=False), False

    def ring_radii(self) -> tuple[float, float] | None:
        if self.baseline_ring and "," not in self.baseline_ring:
            return units.angle(self.baseline_ring, "baseline ring"), np.pi
        return _radii(self.baseline_ring, "baseline ring")

    def taper_radii(self) -> tuple[float, float] | None:
        if self.taper and "," not in self.taper:
            outer = units.angle(self.taper, "taper")
            return 0.8 * outer, outer
        return _radii(self.taper, "taper")


def _radii(text: str | None, what: str) -> tuple[float, float] | None:
    if not text:
        return None
    inner, outer = units.angle_pair(text, what, ",")
    if inner >= outer:
        raise InputError(f"{what} {text!r} needs the inner radius first, as in 30,40arcmin.")
    return inner, outer


def baseline_plane(x: Array, y: Array, values: Array, *, tilted: bool) -> Array:
    """The coefficients of 1, x and y that fit these pixels, with sources and spikes clipped at 4σ."""
    if len(values) < 12:
        raise InputError("the baseline ring holds under 12 pixels. Move it onto the map with --baseline-ring.")
    reach = np.hypot(x, y).max()
    design = np.stack([np.ones_like(x), tilted * x / reach, tilted * y / reach], axis=1)
    kept = np.ones(len(values), bool)
    for _ in range(4):
        plane = np.linalg.lstsq(design[kept], values[kept], rcond=None)[0]
        residual = values - design @ plane
        deviation = np.abs(residual - np.median(residual))
        kept = deviation <= 4 * 1.4826 * np.median(deviation)
    return plane / [1, reach, reach]


def taper(radius: Array, inner: float, outer: float) -> Array:
    """1 within `inner`, falling as a raised cosine to 0 at `outer`."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((radius - inner) / (outer - inner), 0, 1))


def disc_transfer(k: Array, diameter: float) -> Array:
    """2 J₁(kr)/(kr), the transform of an evenly bright disc."""
    from scipy.special import j1

    kr = np.maximum(k * diameter / 2, 1e-30)
    return 2 * j1(kr) / kr


def map_pixel_transfer(kx: Array, ky: Array, matrix: Array) -> Array:
    (a, b), (c, d) = matrix / (2 * np.pi)
    return np.sinc(kx * a + ky * c) * np.sinc(kx * b + ky * d)


def lag_transfer(kx: Array, ky: Array, lag: float, angle: float, sweep: str) -> Array:
    """1/(1 − i k·v τ), for a detector that trails the scan by vτ; both ways, its real part."""
    one_way = 1 / (1 - 1j * lag * (ky * np.cos(angle) - kx * np.sin(angle)))
    return one_way if sweep == "one-way" else one_way.real
