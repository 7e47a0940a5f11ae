"""Assembling a beam from polar cuts, for the GRASP, far-field and beamfits readers.

A cut is the power along θ at one φ, with angles in degrees. A negative θ lies at φ + 180°, so one cut may give two
*half-cuts*, each running outwards from the axis. Any regular grid in θ and φ can be given as a set of cuts.
"""

from collections import defaultdict

import numpy as np

from ...beam.polar import PolarBeam
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.frames import BeamFrame
from ...core.notes import Note
from ...core.units import DEGREE
from ..accounting import assume, leave_detail
from .part import LoadedBeam

Cut = tuple[float, Array, Array]
"""φ in degrees, θ in degrees, and the linear power at each θ."""
_HalfCut = tuple[Array, Array]
"""Increasing θ in degrees, and the power at each."""

MAX_THETA = 180.001
"""In degrees, with room for the rounding of printed angles."""
_MIN_POINTS = 4
"""A cubic spline needs this many."""
_MIN_THETA_STEP = 1e-9
"""In degrees. Closer values of θ are duplicates that differ by rounding."""
_THETA_ROUNDING = 1e-3
"""In steps of θ. A point this near the axis, or the end of a cut, is taken to be on it."""
_PHI_DECIMALS = 3
"""Half-cuts whose φ in degrees agree to this many decimals are the same, as at 0° and 360°."""
_UNEVEN_GAP_RATIO = 1.5
"""A gap in φ is a hole if it is this many times the median: halfway between an even grid (1) and a missing cut (2)."""
_MIN_GAP_TO_MIRROR = 44
"""In degrees. Gaps of 45° or more are filled by mirror symmetry, and narrower ones are left to interpolation in φ."""
_MIN_DIRECTIONS = 8
"""N directions resolve only the azimuthal modes m < N/2, so fewer than 8 see little beyond ellipticity (m = 2)."""


def _wrap_phi(phi: float) -> float:
    return round(phi % 360, _PHI_DECIMALS) % 360


def _half_cuts(cuts: list[Cut]) -> dict[float, list[_HalfCut]]:
    """The half-cuts at each φ. Each keeps its points at negative θ, which guide the spline across the axis."""
    half_cuts = defaultdict(list)
    for phi, theta, power in cuts:
        has_distinct_theta = len(theta) >= _MIN_POINTS and np.all(np.abs(np.diff(theta)) > _MIN_THETA_STEP)
        if not has_distinct_theta or np.abs(theta).max() > MAX_THETA:
            raise InputError("a cut needs four or more distinct θ, within ±180°. Write the file again.")
        for sign, phi_offset in ((1, 0), (-1, 180)):
            on_this_side = sign * theta > -_THETA_ROUNDING * abs(theta[1] - theta[0])
            if on_this_side.sum() >= _MIN_POINTS:
                order = np.argsort(sign * theta)
                half_cuts[_wrap_phi(phi + phi_offset)].append((sign * theta[order], power[order]))
    return half_cuts


def _common_theta(half_cuts: dict[float, list[_HalfCut]]) -> Array:
    """The θ ≥ 0 of the first half-cut, as far as the shortest one extends."""
    theta_max = min(theta[-1] for group in half_cuts.values() for theta, _ in group)
    first_theta = next(iter(half_cuts.values()))[0][0]
    rounding = _THETA_ROUNDING * (first_theta[1] - first_theta[0])
    theta = first_theta[(first_theta > -rounding) & (first_theta <= theta_max + rounding)]
    theta[theta < rounding] = 0
    return theta


def _fill_by_mirroring(power_at_phi: dict[float, Array], mirror_images: dict[float, Array]) -> dict[float, Array]:
    """Fill wide gaps in φ by reflecting the half-cuts: first φ → −φ, and then if need be φ → 180° − φ.

    `mirror_images` is what each half-cut becomes in one reflection. A second reflection restores it.
    """
    pairs = {phi: (power, mirror_images[phi]) for phi, power in power_at_phi.items()}
    for mirror in (0, 180):
        gaps = np.diff([*sorted(pairs), min(pairs) + 360])
        is_uneven = len(pairs) > 2 and gaps.max() > _UNEVEN_GAP_RATIO * np.median(gaps)
        if (is_uneven or len(pairs) == 3) and gaps.max() > _MIN_GAP_TO_MIRROR:
            pairs = {_wrap_phi(mirror - phi): (image, power) for phi, (power, image) in pairs.items()} | pairs
    return {phi: power for phi, (power, _) in pairs.items()}


def _resample(half_cuts: dict[float, list[_HalfCut]], theta: Array) -> dict[float, Array]:
    """The power at these θ, by cubic splines, averaged over the half-cuts at each φ."""
    from scipy.interpolate import make_interp_spline

    return {
        phi: np.mean([make_interp_spline(cut_theta, power, k=3)(theta) for cut_theta, power in group], axis=0)
        for phi, group in half_cuts.items()
    }


def from_cuts(cuts: list[Cut], frame: BeamFrame, mirror_images: list[Cut] | None = None) -> LoadedBeam:
    """A beam on a polar grid, from cuts whose φ is measured in `frame`.

    The half-cuts are interpolated to common θ by cubic splines, and those at the same φ are averaged. A single cut
    gives a circularly symmetric beam. `mirror_images` are the same cuts with the values that they take in a reflection,
    if those differ, as they do for Stokes U.
    """
    if not (half_cuts := _half_cuts(cuts)):
        raise InputError("no cut has four points on one side of the axis. Write the file again.")
    if len(theta := _common_theta(half_cuts)) < 2:
        raise InputError("the cuts have no range of θ in common. Write the file again.")
    measured = _resample(half_cuts, theta)
    if max(cut_theta[-1] for group in half_cuts.values() for cut_theta, _ in group) > 2 * theta[-1] - theta[-2]:
        leave_detail(f"the points beyond θ = {theta[-1]:g}°", "the shortest cut ends there")
    if len(cuts) == 1:
        note = Note("single cut", "there is a single cut, so the beam is assumed to be circularly symmetric.")
        return LoadedBeam(PolarBeam(theta * DEGREE, np.mean(list(measured.values()), axis=0)[:, None]), frame, [note])

    images = _resample(_half_cuts(mirror_images), theta) if mirror_images else measured
    power_at_phi, notes = _fill_by_mirroring(measured, images), []
    if len(power_at_phi) > len(measured):
        text = "the cuts cover only part of the range of φ. The rest was filled by assuming mirror symmetry."
        notes.append(Note("mirrored cuts", text))
        assume("the beam has mirror symmetry, which reverses any cross-polar U")
    if len(power_at_phi) < _MIN_DIRECTIONS:
        text = f"only {len(power_at_phi)} directions are sampled, so most kinds of asymmetry cannot be seen."
        notes.append(Note("few directions", text))
    phi = sorted(power_at_phi)
    power = np.stack([power_at_phi[angle] for angle in phi], axis=1)
    return LoadedBeam(PolarBeam.from_cuts(theta * DEGREE, np.radians(phi), power), frame, notes)
