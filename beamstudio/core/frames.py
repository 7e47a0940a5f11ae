"""Every handedness, zero and sign, each named for the program that defines it.

Inside, a beam is seen as a viewer shows it: x to the right and y up, looking along the line of sight. The orientation
β turns it counter-clockwise in that view, which on the sky is the IAU's position angle.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class BeamFrame:
    """How a file's two axes lie in the viewer's frame. An azimuth φ runs from the first axis to the second.

    The first points `quarters` right angles counter-clockwise from the viewer's +x. `hand` is +1 if φ runs
    counter-clockwise too, and −1 if the file is the viewer's mirror image.
    """

    quarters: int
    hand: int

    @property
    def matrix(self) -> Array:
        turn = 1j**self.quarters
        return np.array([[turn.real, -self.hand * turn.imag], [turn.imag, self.hand * turn.real]])

    def to_viewer(self, first: Array, second: Array) -> tuple[Array, Array]:
        x, y = first, (second if self.hand > 0 else -second)
        for _ in range(self.quarters % 4):
            x, y = -y, x
        return x, y

    def from_viewer(self, x: Array, y: Array) -> tuple[Array, Array]:
        return BeamFrame(-self.hand * self.quarters, self.hand).to_viewer(x, y)

    def series_to_viewer(self, series: Array) -> Array:
        """The Fourier series in φ of a real function, along the last axis from m = 0."""
        phases = np.array([1, -1j, -1, 1j])[self.quarters * np.arange(series.shape[-1]) % 4]
        return (series if self.hand > 0 else series.conj()) * phases

    def series_from_viewer(self, series: Array) -> Array:
        return BeamFrame(-self.hand * self.quarters, self.hand).series_to_viewer(series)

    def then(self, other: "BeamFrame") -> "BeamFrame":
        return BeamFrame((other.quarters + other.hand * self.quarters) % 4, self.hand * other.hand)


VIEWER = BeamFrame(0, +1)
"""DS9's, and that of any map with no sky to point at."""
CELESTIAL = BeamFrame(2, -1)
"""A FITS WCS's longitude and latitude: east is to the left, and north is up."""
HORIZONTAL = BeamFrame(0, +1)
"""Azimuth and elevation: azimuth, from north through east, rises to the right."""
HEALPIX = BeamFrame(1, -1)
"""Right-handed about the line of sight, with φ = 0 up. So φ = 90° is to the right."""
GRASP = LEVELS = PYUVDATA = FAR_FIELD = HEALPIX
"""Their θ and φ, and u = sin θ cos φ and v = sin θ sin φ, are right-handed too. pyuvdata's φ = 0 is east."""
GRASP_AZ_EL = BeamFrame(2, -1).then(GRASP)
"""IGRID 5: az = −θ cos φ and el = θ sin φ."""

_DIRECTIONS = ("right", "up", "left", "down")
AXES = {
    f"{_DIRECTIONS[quarters]},{_DIRECTIONS[(quarters + hand) % 4]}": BeamFrame(quarters, hand)
    for quarters in range(4)
    for hand in (1, -1)
}
"""Each frame by where its first and its second axis point."""


def axes_of(frame: BeamFrame) -> str:
    return next(name for name, other in AXES.items() if other == frame)


@dataclass(frozen=True)
class AngleConvention:
    """β = zero + sign · ψ."""

    zero: float
    sign: int
    runs: str

    def beta(self, psi: Array) -> Array:
        return psi if (self.zero, self.sign) == (0, 1) else self.zero + self.sign * psi


_FROM_SOUTH = AngleConvention(np.pi, -1, "south to east")
CONVENTIONS = {
    "iau": AngleConvention(0.0, +1, "north to east"),
    "healpix": _FROM_SOUTH,
    "cosmo": _FROM_SOUTH,
    "toast": _FROM_SOUTH,
    "litebird": AngleConvention(np.pi / 2, -1, "east to north"),
    "sotodlib": AngleConvention(0.0, -1, "north to west"),
}

ROLL = -1
"""β = the parallactic angle + this × TOAST's boresight angle, or so3g's roll. Both turn about the line of sight."""
SIMONS_ENCODER = +1
"""The same for the Simons Observatory's `boresight` encoder, which reads −roll."""


def east_and_north(lon: Array, lat: Array, lon0: Array | float, lat0: Array | float) -> tuple[Array, Array]:
    """Offsets along rising longitude and latitude from (lon0, lat0), with distances from that point kept true."""
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.sin(lat) * np.cos(lat0) - np.cos(lat) * np.sin(lat0) * np.cos(lon - lon0)
    ahead = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(lon - lon0)
    sine = np.maximum(np.hypot(east, north), 1e-300)
    stretch = np.arctan2(sine, ahead) / sine
    return east * stretch, north * stretch


def tangent_offsets(lon: Array, lat: Array, lon0: Array | float, lat0: Array | float) -> tuple[Array, Array]:
    """Where the viewer sees a point of the sky, when looking at (lon0, lat0)."""
    return CELESTIAL.to_viewer(*east_and_north(lon, lat, lon0, lat0))


def about_the_axis(vectors: Array) -> tuple[Array, Array]:
    """θ cos φ and θ sin φ of unit vectors."""
    sine = np.hypot(vectors[..., 0], vectors[..., 1])
    scale = np.arctan2(sine, vectors[..., 2]) / np.where(sine > 0, sine, 1)
    return vectors[..., 0] * scale, vectors[..., 1] * scale


def turn_of_north(lon: Array, lat: Array, to_lon: Array, to_lat: Array) -> Array:
    """δ: a direction at position angle a, carried along the great circle to the second point, lies at a + δ.

    tan(δ/2) = tan(Δλ/2) sin(mean dec) / cos(Δdec/2).
    """
    half = (to_lon - lon) / 2
    return 2 * np.arctan2(np.sin(half) * np.sin((lat + to_lat) / 2), np.cos(half) * np.cos((to_lat - lat) / 2))


SYSTEMS = {"C": "equatorial", "G": "galactic", "E": "ecliptic"}
"""By HEALPix's letters."""


def in_system(lon: Array, lat: Array, given: str, wanted: str) -> tuple[Array, Array]:
    from astropy.coordinates import SkyCoord

    names = {"C": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
    turn = (
        SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=names[given]).transform_to(names[wanted]).cartesian.xyz.value
    )
    x, y, z = turn @ [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
