"""The stages that depend only on the beams: reading them, fitting them, and transforming them to b_m(ℓ).

This is also where the default ℓ_max is chosen, and the number of azimuthal modes that the scan summary must keep.
Throughout, k = √(ℓ(ℓ+1)) is the flat-sky wavenumber.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

from ...beam import azimuthal
from ...beam.chromatic import Chromaticity
from ...beam.corrections import Corrections
from ...beam.gaussian import Gaussian
from ...beam.image import Image
from ...beam.model import BeamData
from ...core import limits, progress, units
from ...core.arrays import Array
from ...core.errors import InputError, errors_about
from ...core.multipoles import multipole
from ...core.notes import Note, gathered
from ...core.processes import worker_pool
from ...core.settings import Setting, value_of
from ...formalism.polarised.differentials import BY_NAME
from ...formats.beams.part import BeamOptions
from ...planets.measurement import MeasuredBeam, measure, measure_stack
from ...planets.response import Harmonics, Response, beam_harmonics, sampling_limit
from ...planets.response_diagnostics import response_notes
from ...planets.stacks import StackInputs, StackMember, prepare_member
from ...scan.pixel import Pixel, parse_pixel
from ...study.channels import chosen_channels
from ...study.inputs import read_source
from ...study.record import BeamInput, Study, is_file
from ..cache import File, Key, current_files, for_each, in_one_batch, slow_stage, stage
from .cluster_jobs import for_each_on_cluster, has_cluster
from .passbands import chromaticities, passband_notes
from .process_jobs import for_each_on_cores

Beams = tuple[BeamInput, ...]
T = TypeVar("T")
_OfSource = Callable[[BeamData | StackInputs, Corrections], T]

# The default ℓ_max.
_B2_AT_LMAX = 1e-4
"""The default ℓ_max is where B² falls to this (docs/guides/accuracy.md). A lower value adds only strongly suppressed
scales.
"""
_GAUSSIAN_LMAX_SIGMA = 3.04
"""ℓσ at which a Gaussian's B² = exp(−ℓ²σ²) reaches `_B2_AT_LMAX`: √(ln 10⁴), rounded up."""
_MIN_DEFAULT_LMAX = 10
"""Leaves a curve to plot even for a beam that fills much of the sky."""
_ROUNDING_GUARD = 1e-6
"""Keeps an integer ℓ from being truncated to ℓ − 1 after its round trip through k."""
_NOISE_FLOOR_MARGIN = 3
"""B² counts as signal only above this multiple of the map's noise floor, so that noise does not extend ℓ_max."""
_EXCESS_TO_EXTEND = 100
"""ℓ_max is extended only if B² near it is this far above the threshold. A judgement: with less, mildly non-Gaussian
beams would pay for a second transform."""
_EXCESS_TEST_FRACTIONS = np.linspace(0.8, 1, 6)
"""Where that is tested, as fractions of ℓ_max. There are several, since one could fall on a null of the beam."""
_MAX_LMAX_EXTENSION = 6
"""The largest factor by which ℓ_max is extended, which bounds the cost of the second transform."""
_EXTENSION_SAMPLES = 400
"""Locates the extended ℓ_max to 1/400 of the range searched. It is then rounded up to two significant figures."""

# How far past ℓ_max the beams are transformed.
_ELL_MARGIN = 16
"""Spare multipoles past (1 + ε) ℓ_max, for interpolating up to that point."""
_LIVE_EPSILON = 0.2
"""The end of the app's slider for ε. The app transforms this far, so that dragging it needs no new transform."""
_LIVE_MARGIN_DIVISOR = 50
"""The app's curves are sampled in steps of many ℓ, so it adds a further ℓ_max/50 for the last step."""
_LIVE_ROUNDING_LIMIT = 30_000
"""Below this ℓ the app rounds the highest k up to a power of √2, so that dragging ℓ_max seldom needs a new transform.
A judgement: above it, the up to 41% of extra k is not worth its time."""

# How many azimuthal modes each cell of the scan summary keeps.
_CELL_M_COUNTS = (17, 33, 65, 129)
"""m_max is 16, 32, 64 or 128. With so few choices, a small change of beam seldom means reading the scans again."""
_NEGLIGIBLE_M_POWER = 2e-6
"""The fraction of B² that the omitted modes may hold. A judgement: lower values cost memory in every cell."""
_FAINTEST_B2_FOR_M = 1e-3
"""Where B² is below this, that fraction is taken of this value, so that the beam's faint tail does not set m_max."""
_M_POWER_SAMPLES = 48
"""The multipoles at which that is tested. The power in each m varies slowly with ℓ, so a coarse grid serves."""

_MAX_DEFAULT_CELL = 0.5
"""In radians. Keeps the default cell of a very wide beam small enough for the sphere to hold several rows of cells."""


@dataclass(frozen=True, eq=False)
class Detectors:
    """The transformed beams of a study's detectors.

    Attributes
    ----------
    responses
        Each detector's corrected b_m(k), in the order of the study's beams.
    lmax
        The highest multipole of the results.
    ell_limit
        The highest multipole at which the responses may be evaluated. It exceeds `lmax`, since the beam-size error
        needs the window at (1 + ε) ℓ: Wu et al. (2001), eq. 7-5.
    members
        The indices of the detectors of the chosen channels. They alone set ℓ_max and the scan summary's recipe.
    """

    responses: tuple[Response, ...]
    lmax: int
    ell_limit: int
    members: tuple[int, ...]

    @property
    def member_responses(self) -> list[Response]:
        return [self.responses[index] for index in self.members]


class _BeamRequest(NamedTuple):
    file: File
    part: str | None
    options: BeamOptions


def _read_requests(requests: list[_BeamRequest]) -> list[BeamData | InputError]:
    """Read each requested beam, opening each file only once. A file that cannot be read gives its error."""
    by_file: dict[tuple[File, BeamOptions], list[_BeamRequest]] = {}
    for request in requests:
        by_file.setdefault((request.file, request.options), []).append(request)
    beams: dict[_BeamRequest, BeamData | InputError] = {}
    for (file, options), file_requests in progress.track("Reading the beams", list(by_file.items())):
        try:
            file_beams = read_source(file.source, [request.part for request in file_requests], options)
        except InputError as error:
            beams.update(dict.fromkeys(file_requests, error.with_traceback(None)))
            continue
        if len(file_beams) != len(file_requests):
            with errors_about(file.source):
                raise InputError("a study needs one [[beams]] entry for each part of a file. Name each hdu, not 'all'.")
        beams.update(zip(file_requests, file_beams, strict=True))
    return [beams[request] for request in requests]


@stage
def _followed_files(beams: Beams) -> list[str]:
    """The source to watch for each beam map. A beam from the Python interface holds its data, so it has none."""
    return [
        "array:" if beam.data and beam.data.stamp is None else beam.source
        for entry in beams
        for beam in entry.map_inputs
    ]


@stage
def _followed_weight_files(beams: Beams) -> dict[int, str]:
    """The weight file to watch for each beam map that has one, by the map's index."""
    maps = zip((beam for entry in beams for beam in entry.map_inputs), _followed_files(beams), strict=True)
    return {
        index: path
        for index, (beam, source) in enumerate(maps)
        if (path := beam.options.weight_path) and is_file(source)
    }


@stage
def error_subjects(beams: Beams) -> list[str]:
    """What an error message calls each detector."""
    return [beam.source if is_file(beam.source) else beam.name for beam in beams]


def _current_beam_data(inputs: list[BeamInput], files: tuple[File, ...]) -> list[BeamData | InputError]:
    """Each input's data: those it already holds if its file is unchanged, and otherwise read afresh."""
    data: dict[int, BeamData | InputError] = {}
    requests = {}
    for index, (beam, file) in enumerate(zip(inputs, files, strict=True)):
        if beam.data and beam.data.stamp == file.stamp:
            data[index] = beam.data
        else:
            requests[index] = _BeamRequest(file, beam.hdu, beam.options)
    data.update(zip(requests, in_one_batch(_read_requests, list(requests.values())), strict=True))
    return [data[index] for index in range(len(inputs))]


def _prepare_map(
    name: str, data: BeamData | InputError, corrections: Corrections, discs: tuple[float, float] | None
) -> StackMember | str:
    return str(data) if isinstance(data, InputError) else prepare_member(name, data, corrections, discs)


def _check_enough_were_read(beam: BeamInput, data: list[BeamData | InputError]) -> None:
    """A stack goes on without the maps that cannot be read, unless they are most of it."""
    enabled = [each for each, entry in zip(data, beam.map_inputs, strict=True) if entry.enabled or not beam.maps]
    errors = [each for each in enabled if isinstance(each, InputError)]
    if 2 * len(errors) > len(enabled):
        raise errors[0]


def _disc_of(beam: BeamInput, map_input: BeamInput) -> float:
    return value_of(map_input.corrections.disc or beam.corrections.disc) or 0.0


def _common_disc(beam: BeamInput) -> float | None:
    """If a stack's maps have discs of their own: the rms of the diameters, to which they are all brought."""
    if not any(map_input.corrections.disc for map_input in beam.maps):
        return None
    return math.sqrt(fmean(_disc_of(beam, map_input) ** 2 for map_input in beam.maps))


def _transform_corrections(beam: BeamInput) -> Corrections:
    if (disc := _common_disc(beam)) is None:
        return beam.corrections
    return replace(beam.corrections, disc=Setting(units.write_angle(disc) if disc else "0", disc))


def _measure(source: BeamData | StackInputs, corrections: Corrections) -> MeasuredBeam:
    return measure(source, corrections) if isinstance(source, BeamData) else measure_stack(source, corrections)


class _UnpreparedStack(NamedTuple):
    """The arguments of `_prepare_map` for each of a stack's maps, and whether each map is dropped."""

    jobs: tuple[Key, ...]
    dropped: tuple[bool, ...]

    def with_members(self, members: Iterator[StackMember | str]) -> StackInputs:
        names = tuple(name for name, *_ in self.jobs)
        return StackInputs(names, tuple(next(members) for _ in names), self.dropped)


def _unprepared_sources(beams: Beams, files: tuple[File, ...]) -> list[BeamData | _UnpreparedStack]:
    all_data = iter(_current_beam_data([map_input for beam in beams for map_input in beam.map_inputs], files))
    sources: list[BeamData | _UnpreparedStack] = []
    for beam in beams:
        data = [next(all_data) for _ in beam.map_inputs]
        _check_enough_were_read(beam, data)
        common_disc, jobs = _common_disc(beam), []
        for map_input, map_data in zip(beam.maps, data, strict=False):
            discs = (_disc_of(beam, map_input), common_disc) if common_disc else None
            jobs.append((map_input.name, map_data, beam.corrections_of(map_input).map_corrections(), discs))
        source = _UnpreparedStack(tuple(jobs), tuple(not each.enabled for each in beam.maps)) if jobs else data[0]
        assert not isinstance(source, InputError)
        sources.append(source)
    return sources


def _prepared(sources: Sequence[BeamData | _UnpreparedStack]) -> list[BeamData | StackInputs]:
    """The maps of all stacks are prepared in one batch, so that each map's result is cached separately."""
    jobs = [job for source in sources if isinstance(source, _UnpreparedStack) for job in source.jobs]
    members = iter(for_each_on_cores("Preparing the maps", _prepare_map, jobs, [name for name, *_ in jobs]))
    return [source.with_members(members) if isinstance(source, _UnpreparedStack) else source for source in sources]


def _prepare_and_compute(compute: _OfSource[T], source: BeamData | _UnpreparedStack, corrections: Corrections) -> T:
    return compute(_prepared([source])[0], corrections)


@worker_pool()
def for_each_source(
    label: str, compute: _OfSource[T], beams: Beams, files: tuple[File, ...], indices: Sequence[int]
) -> tuple[T, ...]:
    """`compute(source, corrections)` for the detectors at `indices`, with their map-domain corrections.

    The source is the detector's beam as it was read; or for a stack, its maps with their baselines subtracted. `files`
    has the state of each map's file, with stacks expanded into their maps. On a cluster, each detector is one task,
    which also prepares its maps.
    """
    sources, all_subjects = _unprepared_sources(beams, files), error_subjects(beams)
    corrections = {index: beams[index].corrections.map_corrections() for index in indices}
    subjects = [all_subjects[index] for index in indices]
    # A Gaussian model is measured in less time than a task takes to start.
    if has_cluster() and not all(isinstance(each, BeamData) and isinstance(each.shape, Gaussian) for each in sources):
        jobs = [(compute, sources[index], corrections[index]) for index in indices]
        return for_each_on_cluster(label, _prepare_and_compute, jobs, subjects)
    prepared = _prepared(sources)
    return for_each_on_cores(label, compute, [(prepared[index], corrections[index]) for index in indices], subjects)


@stage
def measured_beams(beams: Beams, files: tuple[File, ...]) -> tuple[MeasuredBeam, ...]:
    """Read each detector's beam, co-add it if it is a stack, apply the map-domain corrections, and fit it."""
    return for_each_source("Fitting the beams", _measure, beams, files, range(len(beams)))


def beam_files(beams: Beams) -> tuple[File, ...]:
    """The present state of each map's file, together with that of its weight file."""
    states = current_files(_followed_files(beams))
    if not (weight_files := _followed_weight_files(beams)):
        return states
    combined = list(states)
    for index, weights in zip(weight_files, current_files(list(weight_files.values())), strict=True):
        combined[index] = File(states[index].source, (*(states[index].stamp or ()), *(weights.stamp or ())))
    return tuple(combined)


def _highest_resolved_ell(beam: MeasuredBeam) -> float:
    return float(multipole(sampling_limit(beam))) + _ROUNDING_GUARD


@stage
def fitted_lmax(measured: Sequence[MeasuredBeam]) -> int:
    """The default ℓ_max from the Gaussian fits: where B² along the narrowest minor axis is 10⁻⁴.

    It is rounded up, and limited to what the beams' sampling resolves.
    """
    ell = max(min(_GAUSSIAN_LMAX_SIGMA / beam.fit.sigmas[1], _highest_resolved_ell(beam)) for beam in measured)
    return _round_lmax(ell, measured)


@stage
def _of_members(measured: tuple[MeasuredBeam, ...], members: tuple[int, ...]) -> tuple[MeasuredBeam, ...]:
    return tuple(measured[index] for index in members)


def _round_lmax(ell: float, measured: Sequence[MeasuredBeam]) -> int:
    """Round up to two significant figures, but not past what the best-sampled beam resolves."""
    step = 10 ** max(int(math.log10(max(ell, 1))) - 1, 0)
    resolved = max(map(_highest_resolved_ell, measured))
    return int(max(min(math.ceil(ell / step) * step, resolved, limits.LMAX), _MIN_DEFAULT_LMAX))


def _transformed(measured: tuple[MeasuredBeam, ...], kmax: float, subjects: list[str]) -> tuple[Harmonics, ...]:
    # A spherical transform has its own threads, and a stack would take longer to send than to transform.
    are_single_maps = all(isinstance(beam.shape, Image) and not beam.stack for beam in measured)
    run = for_each_on_cores if are_single_maps else for_each
    return run("Transforming the beams", beam_harmonics, [(beam, kmax) for beam in measured], subjects)


def _last_ell_with_signal(measured: MeasuredBeam, harmonics: Harmonics, lmax: int) -> float:
    """Where a beam's true B² falls to 10⁻⁴ or to its noise. It is `lmax` unless B² is well above that there."""
    if isinstance(measured.shape, Gaussian):
        return lmax
    threshold = max(_B2_AT_LMAX, _NOISE_FLOOR_MARGIN * measured.noise_floor)
    search_limit = min(sampling_limit(measured), _MAX_LMAX_EXTENSION * lmax)
    if search_limit <= lmax + 1:
        return lmax
    if azimuthal.power(harmonics(_EXCESS_TEST_FRACTIONS * lmax)).max() < _EXCESS_TO_EXTEND * threshold:
        return lmax
    k = np.linspace(0, search_limit, _EXTENSION_SAMPLES)
    try:
        b2 = azimuthal.power(beam_harmonics(measured, search_limit)(k))
    except InputError:
        return lmax
    return float(k[np.flatnonzero(b2 > threshold)[-1]])


@slow_stage
def _extended_lmax(
    measured: tuple[MeasuredBeam, ...], members: tuple[int, ...], lmax: int, kmax: float, subjects: list[str]
) -> int:
    """Raise the default ℓ_max for a beam with power far past its fitted Gaussian's, such as a double beam."""
    harmonics = _transformed(measured, kmax, subjects)
    beams = progress.track("Choosing the highest multipole", list({measured[i]: harmonics[i] for i in members}.items()))
    last = max(_last_ell_with_signal(*beam, lmax) for beam in beams)
    return _round_lmax(last, _of_members(measured, members)) if last > lmax else lmax


def _checked_response(
    measured: MeasuredBeam,
    harmonics: Harmonics,
    corrections: Corrections,
    kmax: float,
    speed: float | None,
    rotation: float,
    chromaticity: Chromaticity | None,
) -> Response:
    """A `Response` with its lazy diagnostics computed now, on the worker thread, not when the app first shows them."""
    response = Response(measured, harmonics, corrections, kmax, speed, rotation, chromaticity)
    _ = response.signal_limit, response.excess_power
    return response


@stage
def _responses(
    beams: Beams,
    measured: tuple[MeasuredBeam, ...],
    kmax: float,
    speed: float | None,
    frame: tuple[str, str],
    bands: tuple[Chromaticity | None, ...],
) -> tuple[Response, ...]:
    subjects = error_subjects(beams)
    harmonics = _transformed(measured, kmax, subjects)
    jobs = [
        (
            measurement,
            transformed,
            _transform_corrections(beam),
            kmax,
            speed if beam.corrections.has_time_constant else None,
            beam.rotation_in(*frame),
            band,
        )
        for beam, measurement, transformed, band in zip(beams, measured, harmonics, bands, strict=True)
    ]
    return for_each("Checking the beams", _checked_response, jobs, subjects)


# `Detectors` compares by identity. Caching its constructor returns the same object after a change of weights alone,
# so that the stages which take it stay cached.
_same_detectors = stage(Detectors)


def _check_export_size(detector_count: int, ell_count: int) -> None:
    """An export has two columns for each detector, b2_<name> and ioa_<name>."""
    if 2 * ell_count * detector_count > limits.EXPORT_VALUES:
        limit = limits.EXPORT_VALUES // 2
        raise InputError(f"detectors × multipoles is past the limit of {limit:.1e}. Lower --lmax.", "lmax")


def _widest_rescaling(study: Study, live: bool) -> float:
    """The largest factor on k that a differential width needs: the study's, its requirement's, or any in the app."""
    width = BY_NAME["width"]
    return 1 + (width.limit if live else max(abs(study.diff_width), width.probe)) / 2 if study.polarised else 1.0


def _transform_limits(lmax: int, study: Study, live: bool) -> tuple[int, float]:
    """The highest ℓ at which the beams may be evaluated, and the highest k to which they are transformed."""
    ell_limit = int(lmax * (1 + study.epsilon)) + _ELL_MARGIN
    if live:
        ell_limit = int(lmax * (1 + max(study.epsilon, _LIVE_EPSILON))) + lmax // _LIVE_MARGIN_DIVISOR + _ELL_MARGIN
    kmax = (ell_limit + 1) * _widest_rescaling(study, live)
    if not live or ell_limit >= _LIVE_ROUNDING_LIMIT:
        return ell_limit, kmax
    half_octaves = math.ceil(2 * math.log2(kmax))
    return ell_limit, 2 ** (half_octaves / 2)


@stage
def _members(beams: Beams, chosen: tuple[str, ...]) -> tuple[int, ...]:
    """The indices of the detectors in the chosen channels, enabled or not. With no choice, those of all."""
    return tuple(index for index, beam in enumerate(beams) if not chosen or beam.channel in chosen)


@worker_pool()
def detectors(study: Study, *, live: bool = False, measured: tuple[MeasuredBeam, ...] = ()) -> Detectors:
    """Read, fit and transform a study's beams, and choose ℓ_max if the study does not set it.

    `live` is for the app. It transforms further than is needed now, so that ε and ℓ_max can be dragged smoothly.
    `measured` spares reading and fitting the beams, if that has been done in another cache.
    """
    if not study.beams:
        raise InputError("there is no beam. Give a beam file, or a model such as gauss:10arcmin.")
    members = _members(study.beams, chosen_channels(study))
    exported_count = 0 if live else len(members)
    _check_export_size(exported_count, study.lmax or 0)
    measured = measured or measured_beams(study.beams, beam_files(study.beams))
    bands = chromaticities(study, measured, members)
    # Converting a beam to another spectrum needs it further out in k.
    reach = max((band.reach for band in set(bands) if band), default=1.0)
    if not (lmax := study.lmax):
        pixel = study.pixel.value
        lmax = max(fitted_lmax(_of_members(measured, members)), 3 * pixel.nside - 1 if pixel else 0)
        _check_export_size(exported_count, lmax)
        kmax = reach * _transform_limits(lmax, study, live)[1]
        lmax = _extended_lmax(measured, members, lmax, kmax, error_subjects(study.beams))
    ell_limit, kmax = _transform_limits(lmax, study, live)
    if study.polarised and study.deprojected_modes:
        # The templates are fitted to the whole beam, whatever ℓ_max is.
        kmax = max(kmax, fitted_lmax(_of_members(measured, members)) + _ELL_MARGIN)
    _check_export_size(exported_count, ell_limit)
    frame = study.beam_frame, study.boresight_axis
    responses = _responses(study.beams, measured, reach * kmax, value_of(study.scan_speed), frame, bands)
    return _same_detectors(responses, lmax, ell_limit, members)


@slow_stage
def m_count_for_cells(detectors: Detectors) -> tuple[int, Array]:
    """How many azimuthal modes each cell of the scan summary must keep for these beams.

    Returns
    -------
    m_count
        The number of modes, m = 0 … m_count − 1.
    omitted_power
        Element n is the largest fraction of B² in modes |m| ≥ n, over all detectors and multipoles. Past the
        multipole up to which a beam is reliable, its value there is used.
    """
    k = np.linspace(0, detectors.lmax, _M_POWER_SAMPLES)
    needed, omitted_power = 1, np.zeros(limits.CELL_M_COUNT + 1)
    for response in progress.track("Sampling the beams", list(dict.fromkeys(detectors.member_responses))):
        b_m = response(np.minimum(k, max(response.signal_limit[0], 1)))
        needed = max(needed, azimuthal.m_count_needed(b_m, _NEGLIGIBLE_M_POWER, _FAINTEST_B2_FOR_M))
        tail_power = np.cumsum(azimuthal.power_by_m(b_m)[::-1], axis=0)[::-1][: len(omitted_power)]
        tail_fraction = (tail_power / np.maximum(azimuthal.power(b_m), _FAINTEST_B2_FOR_M)).max(axis=1)
        omitted_power[: len(tail_fraction)] = np.maximum(omitted_power[: len(tail_fraction)], tail_fraction)
    return next((m_count for m_count in _CELL_M_COUNTS if m_count >= needed), _CELL_M_COUNTS[-1]), omitted_power


@stage
def half_fwhm_cell(detectors: Detectors) -> Pixel:
    """The local window's cell when the study has no pixel: a square of half the detectors' median FWHM."""
    fwhm = float(np.median([response.measured.fit.fwhm for response in detectors.member_responses]))
    cell = parse_pixel(units.write_angle(min(fwhm / 2, _MAX_DEFAULT_CELL)))
    assert cell
    return cell


def changed_since_saved(source: str) -> Note:
    """The warning for an input whose checksum differs from the one in the saved study."""
    return Note("changed input", f"{source} has changed since the study was saved: its checksum differs.", size=0)


@stage
def notes_by_response(detectors: Detectors) -> dict[Response, list[Note]]:
    """The warnings about each distinct beam. Detectors that share a beam share an entry."""
    return {response: response_notes(response, detectors.lmax) for response in dict.fromkeys(detectors.responses)}


@stage
def band_notes(beams: Beams, detectors: Detectors) -> list[Note]:
    """The warnings about the enabled detectors' passbands."""
    return passband_notes(beams, detectors.responses)


@stage
def beam_notes(beams: Beams, detectors: Detectors) -> list[Note]:
    """The warnings about the enabled detectors' beams, labelled with their names. Identical ones are merged."""
    notes, by_response = [], notes_by_response(detectors)
    for beam, response in zip(beams, detectors.responses, strict=True):
        if beam.enabled:
            checksums = response.measured.checksums
            stacked = {member.name for member in stack.members} if (stack := response.measured.stack) else set()
            entries = [entry for entry in beam.maps if entry.name in stacked] if stack else [beam]
            changed = [entry.source for entry in entries if entry.sha256 and entry.sha256 not in checksums]
            detector_notes = [*by_response[response], *map(changed_since_saved, dict.fromkeys(changed))]
            notes += [replace(note, detectors=(beam.name,)) for note in detector_notes]
    return gathered(notes)
