"""The offset between the two beams of a pair, which centring each on its own fit removes, and `--centre pair` restores.

It is the pair's differential pointing only if the two files share an origin, which no header can guarantee. Offsets
here are complex numbers x + iy in radians, in the focal plane's frame.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...beam.image import Image
from ...core.arrays import Array
from ...core.units import ARCSEC, DEGREE
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response, beam_harmonics
from ..cache import for_each, slow_stage
from ..inputs.detectors import Beams, Detectors

_NEGLIGIBLE_OFFSET = 0.01 * ARCSEC
"""It gives a Δr of about 3 × 10⁻⁸ for a pair that is seen at four orientations over 180°."""
_SAME_GRID = 0.01
"""Pixel matrices that agree to this fraction belong to one projection, evaluated at two nearby points."""
_FALSE_ALARM = 1e-4
"""The probability that noise alone gives a pair a significant offset. A judgement."""


class PairOffset(NamedTuple):
    """The centre of the beam of detector `first` less that of `second`, and whether it stands out from the noise.

    An offset of more than the beams' FWHM is not `is_plausible`: the files' origins are then unrelated.
    """

    first: int
    second: int
    offset: complex
    is_significant: bool
    is_plausible: bool


class _Centres(NamedTuple):
    """For each map of a beam: the fitted centre less the file's origin in pixels, as (map, 2); and the matrices that
    take pixels to the focal plane's frame, as (map, 2, 2)."""

    pixels: Array
    matrices: Array

    def offsets(self, matrices: Array | None = None) -> Array:
        return np.asarray(
            ((self.matrices if matrices is None else matrices) @ self.pixels[..., None])[..., 0] @ [1, 1j]
        )


def _centres(response: Response) -> _Centres:
    measured = response.measured
    maps: list[tuple[Image | None, tuple[Array | float, Array | float]]]
    if stack := measured.stack:
        maps = [(stack.members[index].beam.image(), stack.members[index].image.origin) for index in stack.used]
    else:
        image = measured.stored_image
        maps = [(image, image.pixels(*measured.centre) if image else (0.0, 0.0))]
    cos, sin = np.cos(response.rotation), np.sin(response.rotation)
    pixels = [np.array(centre) - (image.reference or image.origin) if image else centre for image, centre in maps]
    matrices = [image.matrix if image else np.eye(2) for image, _ in maps]
    return _Centres(np.array(pixels), np.array([[cos, -sin], [sin, cos]]) @ np.array(matrices))


def _noise_variance(response: Response) -> float:
    """Of a fitted centre along one axis: 2 σ² Ω_pixel/π for a Gaussian of unit peak, with σ the noise in a pixel."""
    measured = response.measured
    if not (coarse := measured.noise_map):
        return 0.0
    # The binned map's variance includes the noise that is correlated on the beam's scale.
    return 2 / np.pi * coarse.noise_variance * coarse.image.pixel_area / measured.fit.peak**2


def _difference(first: Response, second: Response) -> tuple[complex, float]:
    """How much further the first beam was recentred than the second; and the largest size that noise would give."""
    from scipy.special import fdtri

    a, b = _centres(first), _centres(second)
    is_matched = len(a.pixels) == len(b.pixels)
    # A projection's origin may be far off the map, where the slightest difference in scale would move it.
    same_grid = is_matched and np.abs(a.matrices - b.matrices).max() < _SAME_GRID * np.abs(a.matrices).max()
    of_a, of_b = a.offsets(), b.offsets(a.matrices if same_grid else None)
    limit = -2 * np.log(_FALSE_ALARM) * (_noise_variance(first) + _noise_variance(second))
    # Stacks of the same observations share their pointing errors, which then cancel map by map.
    for offsets in [of_a - of_b] if is_matched else [of_a, of_b]:
        if (count := len(offsets)) > 1:
            limit += fdtri(2, 2 * count - 2, 1 - _FALSE_ALARM) * np.var(offsets, ddof=1) / count
    return complex(of_a.mean() - of_b.mean()), float(np.sqrt(limit))


def pair_offsets(
    beams: Beams, detectors: Detectors, pairs: Sequence[tuple[int, int]], centre: str | None
) -> list[PairOffset]:
    """The offsets that were removed from those `pairs` of detectors that have this setting of --centre.

    The part that their focal-plane offsets account for is left out, since the pointing already has it. Maps that were
    each made about their own detector's offset have no such part.
    """
    offsets = []
    for first, second in pairs:
        a, b, settings = detectors.responses[first], detectors.responses[second], (beams[first], beams[second])
        if a is b or not all(beam.corrections.centres_on_fit for beam in settings):
            continue
        stated = {beam.corrections.centre for beam in settings}
        if ("pair" if "pair" in stated else None if None in stated else "fit") != centre:
            continue
        difference, noise_limit = _difference(a, b)
        in_focal_plane = (complex(*beams[first].offset) - complex(*beams[second].offset)) * DEGREE
        offset = min(difference, difference - in_focal_plane, key=abs)
        if (size := abs(offset)) > _NEGLIGIBLE_OFFSET:
            offsets.append(PairOffset(first, second, offset, size > noise_limit, size < a.measured.fit.fwhm))
    return offsets


def centre_shifts(beams: Beams, detectors: Detectors, pairs: Sequence[tuple[int, int]]) -> dict[int, complex]:
    """For `--centre pair`: the step from each detector's fitted centre to the middle of its pair, by its index."""
    shifts: dict[int, complex] = {}
    for pair in pair_offsets(beams, detectors, pairs, "pair"):
        if pair.is_plausible:
            shifts |= {pair.first: -pair.offset / 2, pair.second: pair.offset / 2}
    return shifts


def _recentred(response: Response | PolarisedResponse, shift: complex) -> Response | PolarisedResponse:
    intensity = response.intensity if isinstance(response, PolarisedResponse) else response
    centre = complex(*intensity.measured.centre) + shift * np.exp(-1j * intensity.rotation)
    measured = replace(intensity.measured, centre=(centre.real, centre.imag))
    intensity = replace(intensity, measured=measured, harmonics=beam_harmonics(measured, intensity.kmax))
    if not isinstance(response, PolarisedResponse):
        return intensity
    polarised = PolarisedResponse(intensity, response.stokes)
    # Fill the slow cached properties now, while this runs in the background.
    _ = polarised.polarisation, polarised.notes
    return polarised


@slow_stage
def recentred(
    responses: tuple[Response | PolarisedResponse, ...], shifts: dict[int, complex]
) -> list[Response | PolarisedResponse]:
    """Each detector's beam, transformed again if it has one of the `centre_shifts`."""
    jobs = [(responses[detector], shift) for detector, shift in shifts.items()]
    moved = dict(zip(shifts, for_each("Centring the pairs", _recentred, jobs, [""] * len(jobs)), strict=True))
    return [moved.get(detector, response) for detector, response in enumerate(responses)]
