"""The stages from a study's detectors to its polarimeters: their Stokes beams, angles and pairs."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...beam.stokes import SpinTables, Stokes
from ...core.arrays import Array
from ...core.errors import InputError, about
from ...core.notes import Note, Remedy, gathered
from ...core.units import DEGREE, percent
from ...formalism.mixture import WeightFractions
from ...formalism.polarised.polarimeters import Polarimeters
from ...formats import files
from ...formats.beams.part import BeamOptions
from ...formats.beams.recognise import read_stokes
from ...planets.polarised_response import PolarisedResponse
from ...planets.response import Response
from ...study.record import BeamInput, is_file
from ..cache import for_each, in_one_batch, slow_stage, stage
from ..inputs.detectors import Beams, Detectors


class _Wanted(NamedTuple):
    source: str
    sha256: str | None
    options: BeamOptions
    part: str | None


def _read(wanted: list[_Wanted]) -> list[Stokes | None]:
    by_file: dict[_Wanted, list[_Wanted]] = {}
    for each in wanted:
        by_file.setdefault(each._replace(part=None), []).append(each)
    stokes_of: dict[_Wanted, Stokes | None] = {}
    for (source, sha256, options, _), parts in by_file.items():
        with about(source):
            if files.checksum(source) != sha256:
                raise InputError("it has changed since its beam was read. Read it again.")
        stokes_of.update(zip(parts, read_stokes(Path(source), [each.part for each in parts], options), strict=True))
    return [stokes_of[each] for each in wanted]


def _polarised(response: Response, stokes: Stokes) -> PolarisedResponse:
    """With its transforms made now, in the background."""
    polarised = PolarisedResponse(response, stokes)
    _ = polarised.polarisation, polarised.notes
    return polarised


@slow_stage
def _responses(sources: tuple[_Wanted | None, ...], detectors: Detectors) -> list[Response | PolarisedResponse]:
    wanted = list(dict.fromkeys(filter(None, sources)))
    read = dict(zip(wanted, in_one_batch(_read, wanted), strict=True))
    jobs = {
        at: (response, stokes)
        for at, (source, response) in enumerate(zip(sources, detectors.responses, strict=True))
        if source and (stokes := read[source])
    }
    places = [response.measured.beam.source for response, _ in jobs.values()]
    made = dict(zip(jobs, for_each("Transforming Q and U", _polarised, list(jobs.values()), places), strict=True))
    return [made.get(at, response) for at, response in enumerate(detectors.responses)]


def _wanted(beam: BeamInput, response: Response) -> _Wanted | None:
    read = response.measured.beam
    return _Wanted(beam.source, read.sha256, beam.options, read.part) if is_file(beam.source) else None


class _One(NamedTuple):
    detector: int
    share: float
    angle: float
    efficiency: float


def _of_a_detector(at: int, beam: BeamInput, response: Response | PolarisedResponse) -> list[_One]:
    stated = response.polarisation if isinstance(response, PolarisedResponse) else None
    efficiency = (
        beam.pol_efficiency if beam.pol_efficiency is not None else 1.0 if stated is None else min(abs(stated), 1.0)
    )
    if beam.pol_angle is not None:
        return [_One(at, 1.0, beam.pol_angle * DEGREE, efficiency)]
    if stated is not None:
        return [_One(at, 1.0, float(np.angle(stated)) / 2, efficiency)]
    return [_One(at, 0.5, angle, efficiency) for angle in (0.0, np.pi / 2)]


def _sites(places: Array, reach: float) -> Array:
    """A number for each place, which those within `reach` of one another share."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    distinct, which = np.unique(places, axis=0, return_inverse=True)
    distance, nearest = cKDTree(distinct).query(distinct, 4, distance_upper_bound=reach)
    near = np.isfinite(distance)
    links = coo_array((np.ones(near.sum()), (np.nonzero(near)[0], nearest[near])), shape=(len(distinct),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][which.ravel()])


def _sides(ones: list[_One], sites: Array) -> list[int]:
    """Each is paired with the latest before it that has its site and no partner, and is at right angles to it."""
    sides, waiting = [0] * len(ones), dict[int, dict[int, list[int]]]()
    for at, one in enumerate(ones):
        single, degrees = waiting.setdefault(sites[one.detector], {}), round(one.angle / DEGREE)
        across = (single.get((degrees + turn) % 180) for turn in range(80, 101))
        if partners := max(filter(None, across), key=lambda entry: entry[-1], default=None):
            sides[partners.pop()], sides[at] = 1, -1
        else:
            single.setdefault(degrees % 180, []).append(at)
    return sides


def _unbalanced(ones: list[_One], sites: Array, zeta: Array) -> float:
    """Σ |Σ ζ ρ e^(2iγ)|² over Σ (Σ ζ ρ²)², where the inner sums are over one site."""
    detectors, weight_fractions, angles, efficiency = map(np.array, zip(*ones, strict=True))
    weights, where = weight_fractions * zeta[detectors] * efficiency, sites[detectors]
    left = sum(np.bincount(where, weights * part(2 * angles)) ** 2 for part in (np.cos, np.sin))
    return float(np.sum(left) / (np.sum(np.bincount(where, weights * efficiency) ** 2) or 1))


def _unpaired(ones: list[_One], sides: list[int], zeta: Array) -> list[Note]:
    """With no pair at all, the tolerances say so themselves."""
    share = sum(one.share * zeta[one.detector] for one, side in zip(ones, sides, strict=True) if not side)
    text = f"{percent(share)} of the weight is in detectors with no partner, which mismatches and tolerances leave out."
    remedy = Remedy("A pair is two at right angles, within a third of a beam of each other.")
    return [Note("unpaired", text, remedy, size=0)] if share and any(sides) else []


def _notes(beam: BeamInput, response: Response | PolarisedResponse) -> list[Note]:
    if not isinstance(response, PolarisedResponse):
        return []
    file_angle, notes = float(np.angle(response.polarisation)) / 2 / DEGREE, []
    if beam.pol_angle is not None and abs((beam.pol_angle - file_angle + 90) % 180 - 90) > 5:
        text = f"the beam is polarised at {file_angle:.1f}°, and the map maker assumes {beam.pol_angle:g}°."
        words = "If its file is drawn along its polarisation, give --beam-frame polarisation."
        notes.append(Note("another angle", text, Remedy(words, beam_frame="polarisation")))
    if beam.pol_efficiency and abs((file_efficiency := abs(response.polarisation)) / beam.pol_efficiency - 1) > 0.05:
        text = f"the beam's efficiency is {file_efficiency:.3f}, and the map maker assumes {beam.pol_efficiency:g}."
        words = "Check --pol-efficiency" + (
            ", and --normalisation." if isinstance(response.stokes, SpinTables) else "."
        )
        notes.append(Note("another efficiency", text, Remedy(words, pol_efficiency=...)))
    notes += response.notes
    notes += [Note("taken", f"taken: {each}.", size=0) for each in response.stokes.assumed]
    return [replace(note, detectors=(beam.name,)) for note in notes]


@stage
def polarimeters_of(
    beams: Beams, detectors: Detectors, weight_fractions: WeightFractions, hwp: bool
) -> tuple[Polarimeters, list[Note]]:
    responses = _responses(tuple(map(_wanted, beams, detectors.responses)), detectors)
    used = [at for at, zeta in enumerate(weight_fractions.zeta) if zeta]
    ones = [one for at in used for one in _of_a_detector(at, beams[at], responses[at])]
    distinct = {response: number for number, response in enumerate(dict.fromkeys(responses[at] for at in used))}
    fwhm = np.median([detectors.responses[at].measured.fit.fwhm for at in used]) / DEGREE
    sites = _sites(np.array([beam.place for beam in beams]), fwhm / 3)
    sides = _sides(ones, sites)
    rows = [
        (
            group,
            distinct[responses[one.detector]],
            one.share * weight_fractions.scales[one.detector],
            one.angle,
            one.efficiency,
            side,
        )
        for one, side in zip(ones, sides, strict=True)
        for group in weight_fractions.membership[one.detector]
    ]
    group, beam, scale, angle, efficiency, side = map(np.array, zip(*rows, strict=True))
    columns, unbalanced = (group, beam, scale, angle, efficiency, side), _unbalanced(ones, sites, weight_fractions.zeta)
    polarimeters = Polarimeters(list(distinct), len(weight_fractions.groups), *columns, hwp, unbalanced)
    notes = gathered(note for at in used for note in _notes(beams[at], responses[at]))
    return polarimeters, [*notes, *_unpaired(ones, sides, weight_fractions.zeta)]
