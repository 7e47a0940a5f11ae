"""The stages that depend on the beams alone: reading, measuring and transforming them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...beam import azimuthal
from ...beam.corrections import Corrections
from ...beam.gaussian import Gaussian
from ...beam.model import BeamData
from ...core import limits, progress, units
from ...core.arrays import Array
from ...core.errors import InputError, about
from ...core.multipoles import multipole
from ...core.notes import Note, gathered
from ...core.settings import value_of
from ...formats.beams.part import BeamOptions
from ...planets.measurement import MeasuredBeam, measure, measure_stack
from ...planets.response import Harmonics, Response, sampling_limit, transform
from ...planets.response_diagnostics import response_notes
from ...planets.stacks import StackedMaps, member
from ...scan.pixel import Pixel, parse_pixel
from ...study.inputs import read_source
from ...study.record import BeamInput, Study, is_file
from ..cache import File, current_files, for_each, in_one_batch, slow_stage, stage

_FURTHEST = 6
_ORDER_STEPS = (17, 33, 65, 129)
Beams = tuple[BeamInput, ...]


@dataclass(frozen=True, eq=False)
class Detectors:
    """`reach` is the last ℓ that may be asked of them: past ℓ_max, for the size error."""

    responses: tuple[Response, ...]
    lmax: int
    reach: int


class _Wanted(NamedTuple):
    file: File
    part: str | None
    options: BeamOptions


def _read(wanted: list[_Wanted]) -> list[BeamData]:
    """Each file is opened once."""
    by_file: dict[tuple[File, BeamOptions], list[_Wanted]] = {}
    for each in wanted:
        by_file.setdefault((each.file, each.options), []).append(each)
    beams: dict[_Wanted, BeamData] = {}
    for (file, options), parts in progress.tracked("Reading the beams", list(by_file.items())):
        read = read_source(file.source, [each.part for each in parts], options)
        if len(read) != len(parts):
            with about(file.source):
                raise InputError("a study needs one [[beams]] entry for each part of a file. Name each hdu, not 'all'.")
        beams.update(zip(parts, read, strict=True))
    return [beams[each] for each in wanted]


@stage
def _followed_files(beams: Beams) -> list[str]:
    """A beam that Python has read, or made from an array, has no file to follow."""
    return [
        "array:" if beam.data and beam.data.stamp is None else beam.source for entry in beams for beam in entry.read
    ]


@stage
def _places(beams: Beams) -> list[str]:
    return [beam.source if is_file(beam.source) else beam.name for beam in beams]


def _as_read(inputs: list[BeamInput], files: tuple[File, ...]) -> list[BeamData]:
    in_hand = {at: beam.data for at, beam in enumerate(inputs) if beam.data and beam.data.stamp == files[at].stamp}
    wanted = {at: _Wanted(files[at], beam.hdu, beam.options) for at, beam in enumerate(inputs) if at not in in_hand}
    in_hand.update(zip(wanted, in_one_batch(_read, list(wanted.values())), strict=True))
    return [in_hand[at] for at in range(len(inputs))]


def _measured(source: BeamData | StackedMaps, wanted: Corrections) -> MeasuredBeam:
    return measure(source, wanted) if isinstance(source, BeamData) else measure_stack(source, wanted)


@stage
def measured_beams(beams: Beams, files: tuple[File, ...]) -> tuple[MeasuredBeam, ...]:
    read = iter(_as_read([each for beam in beams for each in beam.read], files))
    loaded = [[(each.name, next(read), beam.corrections.on_the_map()) for each in beam.read] for beam in beams]
    in_stacks = [job for beam, jobs in zip(beams, loaded, strict=True) if beam.maps for job in jobs]
    members = iter(for_each("Preparing the maps", member, in_stacks, [name for name, *_ in in_stacks]))

    def source(beam: BeamInput, first: BeamData) -> BeamData | StackedMaps:
        if not beam.maps:
            return first
        names, dropped = zip(*((each.name, not each.enabled) for each in beam.maps), strict=True)
        return StackedMaps(names, tuple(next(members) for _ in names), dropped)

    jobs = [(source(beam, first), wanted) for beam, ((_, first, wanted), *_) in zip(beams, loaded, strict=True)]
    return for_each("Fitting the beams", _measured, jobs, _places(beams))


@stage
def fitted_lmax(measured: Sequence[MeasuredBeam]) -> int:
    """Where the narrowest beam's fit has B² = 1e-4, rounded up, and within what the inputs resolve."""
    ell = max(min(3.04 / m.fit.sigmas[1], float(multipole(sampling_limit(m))) + 1e-6) for m in measured)
    return _rounded(ell, measured)


def _rounded(ell: float, measured: Sequence[MeasuredBeam]) -> int:
    digit = 10 ** max(int(math.log10(max(ell, 1))) - 1, 0)
    resolved = max(float(multipole(sampling_limit(m))) for m in measured) + 1e-6
    return int(max(min(math.ceil(ell / digit) * digit, resolved, limits.LMAX), 10))


def _last_with_signal(measured: MeasuredBeam, harmonics: Harmonics, lmax: int) -> float:
    """Where a beam's own B² has fallen to 1e-4, if it is still well above that at `lmax`."""
    if isinstance(measured.shape, Gaussian):
        return lmax
    faintest, limit = max(1e-4, 3 * measured.noise_floor), min(sampling_limit(measured), _FURTHEST * lmax)
    if limit <= lmax + 1 or azimuthal.power(harmonics(np.linspace(0.8, 1, 6) * lmax)).max() < 100 * faintest:
        return lmax
    k = np.linspace(0, limit, 400)
    try:
        return float(k[np.flatnonzero(azimuthal.power(transform(measured, limit)(k)) > faintest)[-1]])
    except InputError:
        return lmax


@slow_stage
def _natural_lmax(measured: tuple[MeasuredBeam, ...], lmax: int, kmax: float, places: list[str]) -> int:
    """A ring or a double beam has power far past its fitted Gaussian's."""
    harmonics = for_each("Transforming the beams", transform, [(beam, kmax) for beam in measured], places)
    beams = progress.tracked("Finding the beams' reach", list(dict(zip(measured, harmonics, strict=True)).items()))
    last = max(_last_with_signal(*beam, lmax) for beam in beams)
    return _rounded(last, measured) if last > lmax else lmax


def _response(
    measured: MeasuredBeam,
    harmonics: Harmonics,
    corrections: Corrections,
    kmax: float,
    speed: float | None,
    turn: float,
) -> Response:
    """With its limit of trust found now, in the background, and not when it is first shown."""
    response = Response(measured, harmonics, corrections, kmax, speed, turn)
    _ = response.trust, response.excess
    return response


@stage
def _responses(
    beams: Beams, measured: tuple[MeasuredBeam, ...], kmax: float, speed: float | None, frame: str
) -> tuple[Response, ...]:
    places = _places(beams)
    harmonics = for_each("Transforming the beams", transform, [(beam, kmax) for beam in measured], places)
    jobs = [
        (
            measurement,
            transformed,
            beam.corrections,
            kmax,
            speed if beam.corrections.has_lag else None,
            beam.rotation_in(frame),
        )
        for beam, measurement, transformed in zip(beams, measured, harmonics, strict=True)
    ]
    return for_each("Checking the beams", _response, jobs, places)


# A change of weight alone then leaves the detectors the same object, and every later stage in its cache.
_same_detectors = stage(Detectors)


def _check_size(count: int, last: int) -> None:
    if 2 * last * count > limits.EXPORT_VALUES:
        limit = limits.EXPORT_VALUES // 2
        raise InputError(f"detectors × multipoles is past the limit of {limit:.1e}. Lower --lmax.", "lmax")


def _reaches(lmax: int, epsilon: float, live: bool) -> tuple[int, float]:
    """The last ℓ that may be asked for, and the k to transform to.

    `live` goes further than is needed now, so that ε and ℓ_max can be dragged with no new transform.
    """
    if not live:
        reach = int(lmax * (1 + epsilon)) + 16
        return reach, float(reach + 1)
    reach = int(lmax * (1 + max(epsilon, 0.2))) + lmax // 50 + 16
    return reach, 2 ** (math.ceil(2 * math.log2(reach + 1)) / 2) if reach < 30_000 else float(reach + 1)


def detectors(study: Study, *, live: bool = False) -> Detectors:
    if not study.beams:
        raise InputError("there is no beam. Give a beam file, or a model such as gauss:10arcmin.")
    exported = 0 if live else len(study.beams)
    _check_size(exported, study.lmax or 0)
    measured = measured_beams(study.beams, current_files(_followed_files(study.beams)))
    if not (lmax := study.lmax):
        pixel = study.pixel.value
        lmax = max(fitted_lmax(measured), 3 * pixel.nside - 1 if pixel else 0)
        _check_size(exported, lmax)
        lmax = _natural_lmax(measured, lmax, _reaches(lmax, study.epsilon, live)[1], _places(study.beams))
    reach, kmax = _reaches(lmax, study.epsilon, live)
    _check_size(exported, reach)
    return _same_detectors(
        _responses(study.beams, measured, kmax, value_of(study.scan_speed), study.beam_frame), lmax, reach
    )


@slow_stage
def m_count_for_cells(detectors: Detectors) -> tuple[int, Array]:
    """How many moments each cell needs; and for each n, the largest share of the power in orders n and over."""
    k = np.linspace(0, detectors.lmax, 48)
    needed, left = 1, np.zeros(limits.CELL_M_COUNT + 1)
    for response in progress.tracked("Sampling the beams", list(dict.fromkeys(detectors.responses))):
        b = response(np.minimum(k, max(response.trust[0], 1)))
        needed = max(needed, azimuthal.m_count_needed(b, 2e-6, 1e-3))
        tails = np.cumsum(azimuthal.power_by_m(b)[::-1], axis=0)[::-1][: len(left)]
        left[: len(tails)] = np.maximum(left[: len(tails)], (tails / np.maximum(azimuthal.power(b), 1e-3)).max(axis=1))
    return next((m_count for m_count in _ORDER_STEPS if m_count >= needed), _ORDER_STEPS[-1]), left


@stage
def half_fwhm(detectors: Detectors) -> Pixel:
    """The cell to use when there is no pixel."""
    fwhm = float(np.median([response.measured.fit.fwhm for response in detectors.responses]))
    cell = parse_pixel(units.write_angle(min(fwhm / 2, 0.5)))
    assert cell
    return cell


def changed_since_saved(source: str) -> Note:
    return Note("changed input", f"{source} has changed since the study was saved: its checksum differs.", size=0)


@stage
def notes_of_each(detectors: Detectors) -> dict[Response, list[Note]]:
    return {response: response_notes(response, detectors.lmax) for response in dict.fromkeys(detectors.responses)}


@stage
def beam_notes(beams: Beams, detectors: Detectors) -> list[Note]:
    notes, of_each = [], notes_of_each(detectors)
    for beam, response in zip(beams, detectors.responses, strict=True):
        if beam.enabled:
            now = response.measured.checksums
            changed = [each.source for each in beam.read if each.sha256 and each.sha256 not in now]
            raised = [*of_each[response], *map(changed_since_saved, dict.fromkeys(changed))]
            notes += [replace(note, detectors=(beam.name,)) for note in raised]
    return gathered(notes)
