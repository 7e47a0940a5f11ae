"""Every convention for axes, handedness and the zero and sign of angles, each named for the program that defines it.

Input is converted to the following on reading (docs/theory/conventions.md). Angles are in radians.

The viewer's frame
    A beam is a function of the offset (x, y) as an observer at the telescope sees it, looking outwards along the line
    of sight: x to the right, y up. The beam is the detector's response to a source at that offset. Since the line of
    sight points into the picture, (x, y, line of sight) is left-handed.
The orientation β
    At β = 0 the beam's +y points north on the sky, and its +x points west. Increasing β rotates the beam
    counter-clockwise in the picture. So β is the IAU position angle of the beam's +y axis, from north through east.

A `BeamFrame` says how the axes of a beam file lie in the viewer's frame. An `AngleConvention` turns the angle ψ of a
scan log into β. docs/reference/validation.md lists the comparisons with the other programs' own output.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class BeamFrame:
    """How the two axes of a beam file lie in the viewer's frame.

    The file's azimuth φ is 0 along its first axis, and π/2 along its second. A direction at φ is seen at the angle
    quarter_turns × π/2 + handedness × φ, counter-clockwise from the viewer's +x.

    Attributes
    ----------
    quarter_turns
        Where the first axis points: 0 is right, 1 up, 2 left and 3 down.
    handedness
        +1 if the second axis is 90° counter-clockwise from the first in the picture, and −1 if it is clockwise.
    """

    quarter_turns: int
    handedness: int

    @property
    def matrix(self) -> Array:
        """The 2×2 matrix from the file's coordinates to the viewer's (x, y). Its columns are the file's two axes."""
        first_axis = 1j**self.quarter_turns
        cos, sin = first_axis.real, first_axis.imag
        return np.array([[cos, -self.handedness * sin], [sin, self.handedness * cos]])

    def _inverse(self) -> "BeamFrame":
        return BeamFrame(-self.handedness * self.quarter_turns, self.handedness)

    def to_viewer(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The viewer's (x, y), from coordinates along the file's first and second axes."""
        x, y = first, (second if self.handedness > 0 else -second)
        for _ in range(self.quarter_turns % 4):
            x, y = -y, x
        return x, y

    def from_viewer(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Coordinates along the file's first and second axes, from the viewer's (x, y)."""
        return self._inverse().to_viewer(x, y)

    def series_to_viewer(self, series: Array) -> Array:
        """Convert the coefficients c_m of a real function Σ c_m e^(imφ) from the file's azimuth to the viewer's.

        The last axis runs over m = 0, 1, …. For q quarter turns the result is (−i)^(qm) c_m, with c_m conjugated first
        if the handedness is −1.
        """
        phases = np.array([1, -1j, -1, 1j])[self.quarter_turns * np.arange(series.shape[-1]) % 4]
        return (series if self.handedness > 0 else series.conj()) * phases

    def series_from_viewer(self, series: Array) -> Array:
        """The inverse of `series_to_viewer`."""
        return self._inverse().series_to_viewer(series)

    def then(self, other: "BeamFrame") -> "BeamFrame":
        """The frame that applies this conversion and then `other`'s. Its matrix is other.matrix @ self.matrix."""
        return BeamFrame(
            (other.quarter_turns + other.handedness * self.quarter_turns) % 4, self.handedness * other.handedness
        )


VIEWER = BeamFrame(0, +1)
"""First axis right, second axis up: how DS9 shows FITS axes 1 and 2, and imshow(origin="lower") an array [y, x].
It is used for every map that has no sky coordinates."""
CELESTIAL = BeamFrame(2, -1)
"""First axis left, second axis up: increasing longitude (east) and increasing latitude (north) of a FITS celestial WCS.
These are the world coordinates, after CDELT or the CD matrix has been applied, and not the pixel axes."""
HORIZONTAL = BeamFrame(0, +1)
"""First axis right, second axis up: increasing azimuth, counted from north through east, and increasing elevation."""
HEALPIX = BeamFrame(1, -1)
"""First axis up, second axis right: the X and Y of a right-handed frame whose Z is the outward line of sight.
A direction is (sin θ cos φ, sin θ sin φ, cos θ), as in healpy.ang2vec, with the beam at the north pole θ = 0. So φ = 0
is up, φ = 90° is to the right, and φ increases clockwise in the picture. b_ℓm files use this frame.

The handedness follows from those definitions. That φ = 0 is up is this project's choice. With it, a convolver that puts
the beam's φ = 0 at the HEALPix angle ψ has β = 180° − ψ."""
GRASP = HEALPIX
"""TICRA GRASP's θ and φ (polar cuts, and grids with IGRID 7), and its u = sin θ cos φ and v = sin θ sin φ (IGRID 1),
with the beam along +z. So u is up, and v is to the right."""
GRASP_AZ_EL = BeamFrame(2, -1).then(GRASP)
"""GRASP's grids with IGRID 5, where Az = −θ cos φ and El = θ sin φ. So Az is down, and El is to the right."""
LEVELS = HEALPIX
"""Planck LevelS: the φ of a polar grid runs from the x of a Cartesian grid to its y. So x is up, and y to the right."""
PYUVDATA = HEALPIX
"""pyuvdata's "az_za" beams: θ is the zenith angle, and φ the azimuth, from east (0) towards north (90°). So east is up,
and north is to the right."""
FAR_FIELD = HEALPIX
"""The Theta and Phi of CST and HFSS far-field tables: θ from +z, and φ from +x towards +y, with the beam along +z."""

_DIRECTIONS = ("right", "up", "left", "down")
AXES = {
    f"{_DIRECTIONS[quarter_turns]},{_DIRECTIONS[(quarter_turns + handedness) % 4]}": BeamFrame(
        quarter_turns, handedness
    )
    for quarter_turns in range(4)
    for handedness in (1, -1)
}
"""The eight frames, by the values of --axes: where the first and the second axis point, as in "left,up"."""


def axes_of(frame: BeamFrame) -> str:
    """The value of --axes that describes a frame, such as "up,right" for `HEALPIX`."""
    return next(name for name, candidate in AXES.items() if candidate == frame)


@dataclass(frozen=True)
class AngleConvention:
    """How a program's orientation angle ψ gives the IAU position angle: β = zero + sign × ψ.

    Attributes
    ----------
    zero
        The position angle of the direction ψ = 0, in radians.
    sign
        +1 if ψ increases from north towards east, and −1 if it increases the other way.
    runs
        The directions on the sky of ψ = 0 and of ψ = 90°, in words for the user.
    """

    zero: float
    sign: int
    runs: str

    def beta(self, psi: Array) -> Array:
        """β for each ψ, both in radians. The result is not wrapped into any range."""
        if (self.zero, self.sign) == (0, 1):
            return psi
        return self.zero + self.sign * psi


_FROM_SOUTH = AngleConvention(np.pi, -1, "south to east")
CONVENTIONS = {
    # β = ψ: the position angle, 0 at north and 90° at east.
    "iau": AngleConvention(0.0, +1, "north to east"),
    # β = 180° − ψ. ψ is 0 along e_θ (south) and 90° along e_φ (east), so it is right-handed about the outward line of
    # sight. ducc0 uses the same angle, and FITS headers name this handedness POLCCONV = 'COSMO'.
    "healpix": _FROM_SOUTH,
    "cosmo": _FROM_SOUTH,
    # The same angle, for the x axis of a detector's quaternion, whose z axis is the line of sight. It includes the
    # detector's polarisation angle. TOAST's x axis points down, so this β is 180° from that of the run's schedule.
    "toast": _FROM_SOUTH,
    # β = 90° − ψ, for the third column of litebird_sim's pointings: the HEALPix angle less 90°, without `pol_angle`.
    # This follows what its code computes, which differs from its manual.
    "litebird": AngleConvention(np.pi / 2, -1, "east to north"),
    # β = −ψ, for so3g and sotodlib: 0 at north and 90° at west, so clockwise as seen from the telescope.
    "sotodlib": AngleConvention(0.0, -1, "north to west"),
}
"""The values of --convention. North and east are those of the scan log's own coordinate system."""

ROLL_SIGN = -1
"""β = q − roll, for TOAST's boresight angle and so3g's roll. q is the parallactic angle: the position angle of the
zenith. Both programs rotate right-handedly about the outward line of sight, which the viewer sees as clockwise."""
SIMONS_ENCODER_SIGN = +1
"""β = q + boresight, for the Simons Observatory's `boresight` encoder, which reads −roll."""


def east_and_north(lon: Array, lat: Array, lon0: Array | float, lat0: Array | float) -> tuple[Array, Array]:
    """The azimuthal equidistant projection of (lon, lat) about (lon0, lat0). All angles are in radians.

    Returns (θ sin a, θ cos a), the offsets towards increasing longitude and latitude. θ is the great-circle distance
    from the centre, and a is the position angle there. The arguments are broadcast together.
    """
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.sin(lat) * np.cos(lat0) - np.cos(lat) * np.sin(lat0) * np.cos(lon - lon0)
    cos_theta = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(lon - lon0)
    sin_theta = np.maximum(np.hypot(east, north), 1e-300)  # Avoids 0/0 at the centre.
    theta_over_sine = np.arctan2(sin_theta, cos_theta) / sin_theta
    return east * theta_over_sine, north * theta_over_sine


def tangent_offsets(lon: Array, lat: Array, lon0: Array | float, lat0: Array | float) -> tuple[Array, Array]:
    """The viewer's offsets (x, y) = (−east, north) of (lon, lat), when looking at (lon0, lat0) with north up.

    The projection is the azimuthal equidistant one of `east_and_north`. All angles are in radians.
    """
    return CELESTIAL.to_viewer(*east_and_north(lon, lat, lon0, lat0))


def polar_offsets(vectors: Array) -> tuple[Array, Array]:
    """(θ cos φ, θ sin φ) in radians, for unit vectors (sin θ cos φ, sin θ sin φ, cos θ) of shape (…, 3).

    The offsets are along the vectors' own X and Y axes, and not in the viewer's frame.
    """
    sin_theta = np.hypot(vectors[..., 0], vectors[..., 1])
    theta_over_sine = np.arctan2(sin_theta, vectors[..., 2]) / np.where(sin_theta > 0, sin_theta, 1)
    return vectors[..., 0] * theta_over_sine, vectors[..., 1] * theta_over_sine


def parallel_transport_angle(lon: Array, lat: Array, to_lon: Array, to_lat: Array) -> Array:
    """The change δ in position angle under parallel transport along the great circle between two points.

    A direction at the position angle a at (lon, lat) arrives at (to_lon, to_lat) with the position angle a + δ, where

        tan(δ/2) = tan(Δlon/2) sin(mean latitude) / cos(Δlat/2)

    and each Δ is the destination less the start. So δ is positive for a step east in the northern hemisphere. All
    angles are in radians.
    """
    half_lon_step = (to_lon - lon) / 2
    numerator = np.sin(half_lon_step) * np.sin((lat + to_lat) / 2)
    denominator = np.cos(half_lon_step) * np.cos((to_lat - lat) / 2)
    return 2 * np.arctan2(numerator, denominator)


SYSTEMS = {"C": "equatorial", "G": "galactic", "E": "ecliptic"}
"""The celestial coordinate systems, by the letters of HEALPix's COORDSYS keyword."""
_ASTROPY_FRAMES = {"C": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}


def convert_coordinates(lon: Array, lat: Array, from_system: str, to_system: str) -> tuple[Array, Array]:
    """Convert 1-D arrays of longitude and latitude, in radians, between two of `SYSTEMS`.

    "C" is the ICRS, and "E" is the barycentric mean ecliptic of J2000, as astropy defines them. The longitudes returned
    run from −π to π.
    """
    from astropy.coordinates import SkyCoord

    # Transforming only the three basis vectors gives the rotation matrix, which is quick to apply to many points.
    basis = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=_ASTROPY_FRAMES[from_system])
    rotation = basis.transform_to(_ASTROPY_FRAMES[to_system]).cartesian.xyz.value
    x, y, z = rotation @ [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
