"""The cached stages that turn a study's detectors into polarimeters.

They read each detector's Q and U beams, settle its polarisation angle γ and efficiency ρ, and find the orthogonal
pairs. docs/guides/polarisation.md gives the rules.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...beam.stokes import SpinTables, Stokes
from ...core.arrays import Array
from ...core.errors import InputError, errors_about
from ...core.notes import Note, Remedy, gathered
from ...core.units import DEGREE, percent
from ...formalism.mixture import WeightFractions
from ...formalism.polarised.differentials import SIDES
from ...formalism.polarised.polarimeters import Polarimeters
from ...formats import files
from ...formats.beams.part import BeamOptions
from ...formats.beams.recognise import read_stokes
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ...study.record import BeamInput, is_file
from ..cache import for_each, in_one_batch, slow_stage, stage
from ..inputs.detectors import Beams, Detectors
from .pair_offsets import centre_shifts, recentred
from .planet_leakage import planet_leakages

_PAIR_RADIUS_IN_FWHM = 1 / 3
"""Detectors closer than this share a focal-plane pixel. It is a judgement: large enough for the differential pointing
of a real pair, and small enough not to join adjacent pixels, which are usually a FWHM or more apart."""
_PAIR_ANGLE_TOLERANCE_DEG = 10
"""How far from 90° apart a pair's angles may be. It is a judgement: it allows errors of several degrees, and excludes
the detectors at 45° or 60° that may share the pixel."""
_LINKED_NEIGHBOURS = 4
"""Each offset is linked to at most this many nearest ones, itself included, which keeps the graph sparse. Larger
clusters are joined through chains of links."""
_ANGLE_WARNING_DEG = 5
_EFFICIENCY_WARNING_FRACTION = 0.05
"""A stated γ or ρ this far from the beam's own brings a warning. Both are judgements: smaller differences are plausible
calibration errors, while a wrong frame or normalisation (a factor of √2) gives much larger ones."""


class _StokesRequest(NamedTuple):
    """The Q and U beams to read: from one `part` (such as an HDU) of the file `source`, which had this checksum."""

    source: str
    sha256: str | None
    options: BeamOptions
    part: str | None


def _stokes_request(beam: BeamInput, response: Response) -> _StokesRequest | None:
    """Where this detector's intensity beam came from, or None if that was not a file, or is a planet's map."""
    loaded = response.measured.beam
    if not is_file(beam.source) or loaded.is_source:
        return None
    return _StokesRequest(beam.source, loaded.sha256, beam.options, loaded.part)


def _read_stokes_beams(requests: list[_StokesRequest]) -> list[Stokes | None]:
    """Read the requested beams, opening each file once. A beam with no polarisation in its file gives None."""
    requests_by_file: dict[_StokesRequest, list[_StokesRequest]] = {}
    for request in requests:
        requests_by_file.setdefault(request._replace(part=None), []).append(request)
    results: dict[_StokesRequest, Stokes | None] = {}
    for (source, sha256, options, _), file_requests in requests_by_file.items():
        with errors_about(source):
            if files.checksum(source) != sha256:
                raise InputError("this file has changed since its beam was read. Read it again.")
        stokes_beams = read_stokes(Path(source), [request.part for request in file_requests], options)
        results.update(zip(file_requests, stokes_beams, strict=True))
    return [results[request] for request in requests]


def _transform_stokes_beams(response: Response, stokes: Stokes) -> PolarisedResponse:
    polarised = PolarisedResponse(response, stokes)
    # Fill the slow cached properties now, while this runs in the background.
    _ = polarised.polarisation, polarised.notes
    return polarised


@slow_stage
def _polarised_responses(
    requests: tuple[_StokesRequest | None, ...], detectors: Detectors
) -> list[Response | PolarisedResponse]:
    """Each detector's beam: with Q and U if its file has them, and otherwise the intensity beam unchanged."""
    distinct_requests = list(dict.fromkeys(filter(None, requests)))
    stokes_beams = dict(zip(distinct_requests, in_one_batch(_read_stokes_beams, distinct_requests), strict=True))
    jobs = {
        detector: (response, stokes)
        for detector, (request, response) in enumerate(zip(requests, detectors.responses, strict=True))
        if request and (stokes := stokes_beams[request])
    }
    sources = [response.measured.beam.source for response, _ in jobs.values()]
    transformed = for_each("Transforming Q and U", _transform_stokes_beams, list(jobs.values()), sources)
    polarised = dict(zip(jobs, transformed, strict=True))
    return [polarised.get(detector, response) for detector, response in enumerate(detectors.responses)]


class _Polarimeter(NamedTuple):
    """One polarisation of the study's detector with index `detector`, with this `fraction` of that detector's weight.

    The `angle` γ, in radians, and the `efficiency` ρ are those that the map maker assumes.
    """

    detector: int
    fraction: float
    angle: float
    efficiency: float


def _polarimeters_of_detector(
    detector: int, beam: BeamInput, response: Response | PolarisedResponse, *, is_array: bool
) -> list[_Polarimeter]:
    """Take γ and ρ from the user, or else from a polarised beam's own ρ e^(2iγ).

    With neither, ρ is 1, and a detector with no angle becomes a matched pair at 0° and 90°. If it stands for the
    whole array that made a T, Q, U map, it has a second pair at 45° to the first.
    """
    beam_polarisation = response.polarisation if isinstance(response, PolarisedResponse) else None
    efficiency = beam.pol_efficiency
    if efficiency is None:
        efficiency = 1.0 if beam_polarisation is None else min(abs(beam_polarisation), 1.0)
    if beam.pol_angle is not None:
        return [_Polarimeter(detector, 1.0, beam.pol_angle * DEGREE, efficiency)]
    if beam_polarisation is not None:
        return [_Polarimeter(detector, 1.0, float(np.angle(beam_polarisation)) / 2, efficiency)]
    angles = (0.0, np.pi / 2, np.pi / 4, 3 * np.pi / 4) if is_array else (0.0, np.pi / 2)
    return [_Polarimeter(detector, 1 / len(angles), angle, efficiency) for angle in angles]


def _focal_plane_pixels(offsets: Array, radius: float) -> Array:
    """Label the detectors by focal-plane pixel, joining those whose `offsets` (detector, 2) lie within `radius`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    distinct, offset_index = np.unique(offsets, axis=0, return_inverse=True)
    distance, nearest = cKDTree(distinct).query(distinct, _LINKED_NEIGHBOURS, distance_upper_bound=radius)
    is_linked = np.isfinite(distance)
    link_ends = np.nonzero(is_linked)[0], nearest[is_linked]
    links = coo_array((np.ones(is_linked.sum()), link_ends), shape=(len(distinct), len(distinct)))
    _, labels = connected_components(links, directed=False)
    return np.asarray(labels[offset_index.ravel()])


def _orthogonal_pairs(polarimeters: list[_Polarimeter], pixel_labels: Array) -> list[tuple[int, int]]:
    """The indices of the first and the second polarimeter of each orthogonal pair.

    Each polarimeter is paired with the latest unpaired one before it that is in its focal-plane pixel and at about a
    right angle to it.
    """
    pairs = []
    right_angles = range(90 - _PAIR_ANGLE_TOLERANCE_DEG, 90 + _PAIR_ANGLE_TOLERANCE_DEG + 1)
    # The indices of those still unpaired, by pixel and then by angle in whole degrees.
    unpaired: dict[int, dict[int, list[int]]] = {}
    for index, polarimeter in enumerate(polarimeters):
        unpaired_by_angle = unpaired.setdefault(pixel_labels[polarimeter.detector], {})
        degrees = round(polarimeter.angle / DEGREE)
        candidates = (unpaired_by_angle.get((degrees + difference) % 180) for difference in right_angles)
        latest = max(filter(None, candidates), key=lambda indices: indices[-1], default=None)
        if latest:
            pairs.append((latest.pop(), index))
        else:
            unpaired_by_angle.setdefault(degrees % 180, []).append(index)
    return sorted(pairs)


def _unbalanced_fraction(polarimeters: list[_Polarimeter], pixel_labels: Array, zeta: Array) -> float:
    """The fraction of the temperature power that the detectors of a focal-plane pixel fail to cancel in one sample.

    It is Σ |Σ ζ ρ e^(2iγ)|² / Σ (Σ ζ ρ²)², with the inner sums over one pixel's polarimeters and the outer ones over
    pixels. ζ is each polarimeter's fraction of the weight. Matched pairs give 0, and single detectors 1/ρ².
    """
    detector, fraction, angle, efficiency = map(np.array, zip(*polarimeters, strict=True))
    pixel = pixel_labels[detector]
    weight = fraction * zeta[detector] * efficiency
    residual_q = np.bincount(pixel, weight * np.cos(2 * angle))
    residual_u = np.bincount(pixel, weight * np.sin(2 * angle))
    polarised_weight = np.bincount(pixel, weight * efficiency)
    return float(np.sum(residual_q**2 + residual_u**2) / (np.sum(polarised_weight**2) or 1))


def _unpaired_notes(polarimeters: list[_Polarimeter], sides: list[int], zeta: Array) -> list[Note]:
    """Warn if only some detectors are paired. If none is, the table of requirements says so itself."""
    unpaired = [polarimeter for polarimeter, side in zip(polarimeters, sides, strict=True) if not side]
    unpaired_weight = sum(polarimeter.fraction * zeta[polarimeter.detector] for polarimeter in unpaired)
    if not (unpaired_weight and any(sides)):
        return []
    text = (
        f"{percent(unpaired_weight)} of the weight is in detectors with no partner. "
        "The differential parameters and their requirements do not apply to those."
    )
    remedy = Remedy("A pair is two detectors polarised at right angles, within a third of a FWHM of each other.")
    return [Note("unpaired", text, remedy, size=0)]


def _polarised_beam_notes(beam: BeamInput, response: Response | PolarisedResponse) -> list[Note]:
    """Notes on one detector's Q and U beams, including any disagreement with the γ and ρ that the user gave."""
    if not isinstance(response, PolarisedResponse):
        return []
    notes = []
    beam_angle = float(np.angle(response.polarisation)) / 2 / DEGREE
    if beam.pol_angle is not None and abs((beam.pol_angle - beam_angle + 90) % 180 - 90) > _ANGLE_WARNING_DEG:
        text = f"the beam is polarised at {beam_angle:.1f}°, but the map maker assumes {beam.pol_angle:g}°."
        advice = "If the file's axes are aligned with the polarisation direction, give --beam-frame polarisation."
        notes.append(Note("conflicting polarisation angle", text, Remedy(advice, beam_frame="polarisation")))
    beam_efficiency = abs(response.polarisation)
    if beam.pol_efficiency and abs(beam_efficiency / beam.pol_efficiency - 1) > _EFFICIENCY_WARNING_FRACTION:
        text = (
            f"the beam's polarisation efficiency is {beam_efficiency:.3f}, "
            f"and the map maker assumes {beam.pol_efficiency:g}."
        )
        advice = "Check --pol-efficiency."
        if isinstance(response.stokes, SpinTables):
            advice = "Check --pol-efficiency and --normalisation."
        notes.append(Note("conflicting polarisation efficiency", text, Remedy(advice, pol_efficiency=...)))
    notes += response.notes
    notes += [Note("assumption", f"assumed: {assumption}.", size=0) for assumption in response.stokes.assumed]
    return [replace(note, detectors=(beam.name,)) for note in notes]


@stage
def polarimeters_of(
    beams: Beams, detectors: Detectors, weight_fractions: WeightFractions, hwp: bool
) -> tuple[Polarimeters, list[Note]]:
    """The polarimeters of those detectors that have any weight, and notes for the user.

    Parameters
    ----------
    beams
        The user's inputs for each detector, including its focal-plane offset and any stated γ and ρ.
    detectors
        Their intensity beams.
    weight_fractions
        Their weights, and their groups of samples.
    hwp
        Whether there is an ideal, fast-rotating half-wave plate.
    """
    zeta = weight_fractions.zeta
    responses = _polarised_responses(tuple(map(_stokes_request, beams, detectors.responses)), detectors)
    active = [detector for detector, weight in enumerate(zeta) if weight]
    leakages = planet_leakages(beams, detectors, active)
    polarimeters = [
        polarimeter
        for detector in active
        for polarimeter in _polarimeters_of_detector(
            detector, beams[detector], responses[detector], is_array=detector in leakages
        )
    ]

    fwhm_deg = np.median([detectors.responses[detector].measured.fit.fwhm for detector in active]) / DEGREE
    pixel_labels = _focal_plane_pixels(np.array([beam.offset for beam in beams]), _PAIR_RADIUS_IN_FWHM * fwhm_deg)
    sides, pair_indices, pair_names = [0] * len(polarimeters), [-1] * len(polarimeters), []
    pairs = _orthogonal_pairs(polarimeters, pixel_labels)
    for number, (first, second) in enumerate(pairs):
        sides[first], sides[second] = SIDES
        pair_indices[first] = pair_indices[second] = number
        pair_names.append((beams[polarimeters[first].detector].name, beams[polarimeters[second].detector].name))

    paired_detectors = [(polarimeters[first].detector, polarimeters[second].detector) for first, second in pairs]
    if shifts := centre_shifts(beams, detectors, paired_detectors):
        responses = recentred(tuple(responses), shifts)

    distinct_beams = list(dict.fromkeys(responses[detector] for detector in active))
    beam_index = {response: index for index, response in enumerate(distinct_beams)}
    entries = [
        (group, beam_index[responses[detector]], fraction * weight_fractions.scales[detector], *assumed, side, pair)
        for (detector, fraction, *assumed), side, pair in zip(polarimeters, sides, pair_indices, strict=True)
        for group in weight_fractions.membership[detector]
    ]
    group, beam, scale, angle, efficiency, side, pair = map(np.array, zip(*entries, strict=True))
    unbalanced = _unbalanced_fraction(polarimeters, pixel_labels, zeta)
    result = Polarimeters(
        distinct_beams,
        len(weight_fractions.groups),
        group,
        beam,
        scale,
        angle,
        efficiency,
        side,
        pair,
        pair_names,
        hwp,
        unbalanced,
        {beam_index[responses[detector]]: leakage for detector, leakage in leakages.items()},
        paired_detectors,
    )
    notes = gathered(
        note for detector in active for note in _polarised_beam_notes(beams[detector], responses[detector])
    )
    leakage_notes = gathered(
        replace(note, detectors=(beams[detector].name,))
        for detector, leakage in leakages.items()
        for note in leakage.measured.notes
    )
    return result, [*notes, *leakage_notes, *_unpaired_notes(polarimeters, sides, zeta)]
