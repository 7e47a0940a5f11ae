"""From a beam as it was read to one that is ready to transform: corrected, fitted and centred, with its errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..beam.centre import check_centroid, check_chosen_centre, choose_centre
from ..beam.corrections import DESTRIPING_BASELINES, Corrections
from ..beam.fit import fit_gaussian
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.model import BeamData, BeamShape
from ..beam.polar import PolarBeam
from ..beam.published import GaussianWithTail, PublishedBeam
from ..beam.sphere import BeamSamples
from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError, listing
from ..core.multipoles import wavenumber
from ..core.notes import ErrorSource, Note, Remedy
from ..core.settings import Setting
from ..core.units import ARCMIN, DEGREE
from . import map_defects
from .core_defects import core_notes, stacked_core_notes
from .diagnostics import Diagnosis
from .error_sources import PUBLISHED_ERRORS
from .jackknife import Jackknife, compare_maps, with_shared_noise
from .map_corrections import CorrectionOperator
from .noise import ErrorModes, NoiseMap
from .preparation import PreparedMap, prepare_map, region_notes
from .regions import CorrectionRegions, Feature
from .sidelobes import features_of_samples, overlap, profile_fit, with_features
from .solid_angle import changes_by_correction, check_integral, fitted_wing, integral_of, peak_value
from .stack_rotation import rotation_notes
from .stacks import MapStack, StackInputs, stack_maps
from .tilt import Tilt
from .wing import Wing
from .wing_report import WingReport, check_wing_index, kept_features, possible_sources

# A wider beam or a larger map is transformed on the sphere, since a flat sky would err by over about 10⁻⁵ in B².
_MAX_FLAT_FWHM = 25 * ARCMIN
_MAX_FLAT_RADIUS = 10 * DEGREE
_SIDELOBE_ROUNDS = 4
"""Bounds the time, since each round fits and aligns every map again."""
_ROUNDING_NOISE = 1e-7
"""Of the peak. Less noise than this is the rounding of a model in single precision."""


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """A beam after the corrections that act in real space. Angles are in radians, and values in the input's units.

    Attributes
    ----------
    beam
        The input, as it was read.
    shape
        The corrected data that are to be transformed, without the wing model.
    stored_image
        See `image`. It is None for a Gaussian model, since the images of thousands of them would fill the memory.
    fit, centre
        The fitted Gaussian, and the offset (x, y) about which the beam is transformed.
    solid_angle, integral
        The integral divided by the peak, in steradians; and the integral itself. Both include the wing.
    noise
        The rms of the white noise in a pixel, as a fraction of the peak.
    noise_floor
        The power that this noise adds to B²: (rms × pixel area / integral)² × the effective number of pixels.
    noise_radius
        The radius of a disc with that number of pixels.
    solid_angle_changes
        The name of each correction in use, and the fraction of the solid angle that it added.
    baseline_subtracted
        The map less its baseline, before any mask or apodisation.
    noise_map, approximate_errors
        For a map: its binned copy less any tilt, and error modes that have the right variance but are quick to find. A
        published beam has no map, and its errors are those of its file.
    stack, jackknife
        For the mean of a stack: its maps, and their comparison if there are two or more.
    wing_report, wing_errors
        With a wing: what was kept in place of the model; and the error mode of a wing that does not fall as 1/θ³.
    """

    beam: BeamData
    shape: BeamShape
    stored_image: Image | None
    fit: Gaussian
    centre: tuple[float, float]
    solid_angle: float
    notes: tuple[Note, ...]
    noise: float = 0.0
    noise_floor: float = 0.0
    noise_radius: float = 0.0
    integral: float = 1.0
    regions: CorrectionRegions = field(default_factory=CorrectionRegions)
    solid_angle_changes: tuple[tuple[str, float], ...] = ()
    baseline_subtracted: Image | None = None
    wing: Wing | None = None
    noise_map: NoiseMap | None = None
    approximate_errors: ErrorModes | None = None
    stack: MapStack | None = None
    jackknife: Jackknife | None = None
    wing_report: WingReport | None = None
    wing_errors: ErrorModes | None = None

    @property
    def image(self) -> Image:
        """The corrected beam as a flat map, with the wing model added."""
        return self.stored_image or self.beam.image()

    @property
    def map_radius(self) -> float:
        """The radius of the largest circle about the centre that fits inside `image`."""
        return self.image.margin(*self.centre)

    @property
    def checksums(self) -> set[str | None]:
        """The SHA-256 of each file that the beam came from."""
        return {entry.beam.sha256 for entry in self.stack.members} if self.stack else {self.beam.sha256}

    @property
    def is_observed(self) -> bool:
        """Whether this is a map with noise, or a stack of them, and so was probably binned from samples."""
        return self.noise > _ROUNDING_NOISE and bool(self.stack or self.noise_map)

    @property
    def is_taken_as_unfiltered(self) -> bool:
        """Whether this is an observation, with noise, of which any map has no stated filter."""
        maps = [self.stack.members[index].noise_map for index in self.stack.used] if self.stack else [self.noise_map]
        return self.noise > _ROUNDING_NOISE and any(each and not each.regions.filter for each in maps)

    @property
    def error_source(self) -> ErrorSource | None:
        """What `errors` come from, unless that is the noise of a map."""
        return PUBLISHED_ERRORS if isinstance(self.shape, PublishedBeam) else None

    @cached_property
    def errors(self) -> ErrorModes | None:
        """The full error modes of the map's noise, with the right correlations between multipoles."""
        if self.jackknife or not self.noise_map:
            return self.approximate_errors
        return self.noise_map.modes(self.integral)


def _with_wing(image: Image, model: Wing | None) -> Image:
    return replace(image, values=image.values + model(*image.grid())) if model else image


def _effective_pixel_count(image: Image, apodisation: Array | None) -> float:
    """Σ apodisation²/weight: the number of pixels of unit weight that would add as much white noise to the integral."""
    if apodisation is None and image.weights is None:
        return float(np.count_nonzero(image.values != 0))
    contribution = (image.values != 0) if apodisation is None else apodisation**2
    if image.weights is None:
        return float(contribution.sum())
    return float(np.sum(contribution / np.where(image.weights > 0, image.weights, 1)))


def _with_features(prepared: PreparedMap) -> PreparedMap:
    """The map with the features that its wing model must not replace."""
    operator, values = prepared.unclipped_operator(), prepared.image.values
    # Only stripes must be fitted at full resolution, before the map is binned.
    stripes = operator.with_outliers_clipped(values).fit_background(values) if prepared.regions.destripes else None
    coarse = Tilt(prepared.noise_map(stripes)).levelled
    flux = prepared.fit.peak * prepared.fit.solid_angle / coarse.image.pixel_area
    return replace(prepared, regions=with_features(coarse, flux).regions)


def _search_limit(operator: CorrectionOperator, coarse: NoiseMap) -> float | None:
    """The radius to which the coarse map is complete, if it leaves out part of the map."""
    is_cropped = operator.radius[operator.weight > 0].max() > coarse.operator.radius.max() + 2 * coarse.block_size
    return coarse.image.margin(0, 0) if is_cropped else None


def _measure_map(beam: BeamData, source: Image, corrections: Corrections, stack: MapStack | None) -> MeasuredBeam:
    """Correct a flat map, fit it, and estimate its errors.

    The baseline is subtracted, excluded discs are filled, and the map is apodised, in that order. The integral
    includes any fitted wing. The white-noise floor in B² is N (σ Ω_pixel / integral)², for the pixel noise σ and the
    effective number N of pixels after apodisation.
    """
    prepared, notes_on_regions = prepare_map(source, corrections)
    image, fit, footprint, regions = prepared.image, prepared.fit, prepared.footprint, prepared.regions
    # The blanks of a stack's mean are its poorly covered pixels, and not a property of any input.
    notes = [*beam.notes, *([] if stack else prepared.blank_notes()), *notes_on_regions]
    if footprint is not None:
        image = replace(image, values=image.values * footprint)

    if regions.wing:
        prepared = _with_features(prepared)
        regions = prepared.regions

    baseline_subtracted, apodisation, background, model = image, footprint, None, None
    solid_angle_changes: tuple[tuple[str, float], ...] = ()
    operator = prepared.operator() if corrections.edits_the_map or stack else None
    if operator and corrections.edits_the_map:
        as_read = integral_of(image)
        if stack:
            as_read += float(stack.weight_fractions @ [entry.baseline_integral for entry in stack.members])
        background, apodisation = operator.fit_background(prepared.image.values), operator.apodisation
        baseline_subtracted = replace(image, values=(prepared.image.values - background.baseline) * operator.footprint)
        filled = replace(image, values=operator.fill_excluded(baseline_subtracted.values) * operator.footprint)
        image = replace(image, values=operator.apodised(filled.values, background.wing_height))
        integrals = [as_read, *map(integral_of, (baseline_subtracted, filled, image))]
        model = fitted_wing(regions, background, fit, integrals[-1])
        solid_angle_changes = changes_by_correction(integrals, model, regions)
        fit = fit_gaussian(image)

    centre = choose_centre(image, fit, corrections)
    needs_sphere = fit.major > _MAX_FLAT_FWHM or image.margin(*centre) > _MAX_FLAT_RADIUS
    shape = BeamSamples.from_image(image) if needs_sphere else image
    wing_integral = model.integral if model else 0
    tilt = Tilt(prepared.noise_map(background))
    integral, noise_map = integral_of(shape) + wing_integral, tilt.levelled
    check_integral(integral, fit, corrections, noise_map)

    comparison = compare_maps(stack, prepared, operator, centre) if stack and operator and len(stack.used) > 1 else None
    if stack and comparison:
        errors = with_shared_noise(comparison.stack_errors(integral, regions), stack, noise_map, integral)
        notes += comparison.notes()
    else:
        errors = noise_map.approximate_modes(integral)
    noise = stack.pixel_noise if stack else prepared.pixel_noise
    notes += map_defects.pixel_notes(image, fit, noise)
    if stack:
        notes += stacked_core_notes([entry.core_notes for entry in stack.members], stack.weight_fractions)
        notes += rotation_notes(stack)
    else:
        notes += core_notes(prepared)
    # A map that cuts the beam off has no outskirts to diagnose.
    truncation = map_defects.truncation_notes(image, fit, noise, footprint)
    maps_differ = comparison.maps_differ(integral) if comparison else None
    diagnosis = None if truncation else Diagnosis(noise_map, integral, tilt)
    notes += diagnosis.notes(errors.solid_angle_error, maps_differ) if diagnosis else truncation
    wing_report, index_test = None, None
    if model and operator:
        residual = operator.fill_excluded(baseline_subtracted.values) - model.height * operator.wing_profile
        features = kept_features(operator, residual, lambda values: float(values.sum()) * image.pixel_area / integral)
        wing_report = WingReport(
            features, profile_fit(noise_map), regions.keeps_all, _search_limit(operator, noise_map)
        )
        notes += () if comparison else possible_sources(features)
        members = stack.members if stack else ()
        is_filter_stated = bool(regions.filter) or any(each.noise_map.regions.filter for each in members)
        # Diffraction rings alone can pass this test for another power law, on a deep map.
        index_test = None if diagnosis and diagnosis.confirms_wing else check_wing_index(noise_map, integral)
        notes += [*wing_report.notes(), *(index_test.notes(is_filter_stated=is_filter_stated) if index_test else [])]

    pixel_count = _effective_pixel_count(image, apodisation)
    return MeasuredBeam(
        beam,
        shape,
        _with_wing(image, model),
        fit,
        centre,
        solid_angle=integral / peak_value(image, fit),
        notes=tuple(notes),
        noise=noise / fit.peak,
        noise_floor=float((noise * image.pixel_area / (integral_of(image) + wing_integral)) ** 2 * pixel_count),
        noise_radius=float(np.sqrt(pixel_count * image.pixel_area / np.pi)),
        integral=integral,
        regions=regions,
        solid_angle_changes=solid_angle_changes,
        baseline_subtracted=baseline_subtracted,
        wing=model,
        noise_map=noise_map.without_working_arrays(),
        approximate_errors=errors,
        stack=stack,
        jackknife=comparison,
        wing_report=wing_report,
        wing_errors=index_test.mode if index_test else None,
    )


def _correct_samples(measured: MeasuredBeam, shape: BeamSamples | PolarBeam, corrections: Corrections) -> MeasuredBeam:
    """Correct a beam whose samples are not on a flat pixel grid, and apply the same fit to its image."""
    fit, image = measured.fit, measured.image
    if corrections.baseline in DESTRIPING_BASELINES:
        raise InputError(f"this beam has no {corrections.baseline}. Use --baseline constant or plane.", "baseline")
    if corrections.filter_order is not None:
        raise InputError("this beam is not a map, and has no scan lines. Leave out --filter-order.", "filter_order")
    spacing = float(np.sqrt(image.pixel_area))

    def operator_on(samples: Image | BeamSamples | PolarBeam, regions: CorrectionRegions) -> CorrectionOperator:
        x, y = samples.grid()
        return CorrectionOperator(regions, x - fit.x, y - fit.y, spacing, np.ones(samples.values.shape))

    regions = CorrectionRegions.of(corrections, float(operator_on(shape, CorrectionRegions()).radius.max()), fit.major)
    is_radial_profile = isinstance(shape, PolarBeam) and shape.values.shape[1] == 1
    if is_radial_profile and regions.baseline == "plane":
        regions = replace(regions, baseline="constant")
    notes = (*measured.notes, *region_notes(fit, regions, corrections))

    operator = operator_on(shape, regions)
    operator.check()
    as_read = integral_of(shape)

    def flux_fraction_of(values: Array) -> float:
        # These values alone may be nowhere positive, and so not a valid beam.
        return (integral_of(replace(shape, values=shape.values + values)) - as_read) / (fit.peak * fit.solid_angle)

    if regions.wing:
        operator = features_of_samples(operator, shape.values, fit.major, flux_fraction_of)
        regions = operator.regions
    background = operator.with_outliers_clipped(shape.values).fit_background(shape.values)
    subtracted = shape.values - background.baseline
    filled = operator.fill_excluded(subtracted)
    apodised = operator.apodised(filled, background.wing_height)
    integrals = [integral_of(replace(shape, values=values)) for values in (shape.values, subtracted, filled, apodised)]
    model = fitted_wing(regions, background, fit, integrals[-1])
    wing_report = None
    if model:
        scale = fit.peak * fit.solid_angle / (integrals[-1] + model.integral)
        residual = (filled - model.height * operator.wing_profile) * scale
        wing_report = WingReport(kept_features(operator, residual, flux_fraction_of), keeps_all=regions.keeps_all)
        notes += tuple(wing_report.notes())

    on_image = operator_on(image, regions)
    terms = zip(background.coefficients, (1, on_image.x, on_image.y), strict=False)
    baseline_subtracted = replace(image, values=image.values - sum(size * template for size, template in terms))
    image = replace(
        image, values=on_image.apodised(on_image.fill_excluded(baseline_subtracted.values), background.wing_height)
    )
    return replace(
        measured,
        shape=replace(shape, values=apodised),
        stored_image=_with_wing(image, model),
        fit=fit_gaussian(image),
        notes=notes,
        regions=regions,
        solid_angle_changes=changes_by_correction(integrals, model, regions),
        baseline_subtracted=baseline_subtracted,
        wing=model,
        wing_report=wing_report,
    )


def _needs_map_note(corrections: Corrections) -> Note:
    if corrections.wing or corrections.exclude or corrections.filter_order is not None:
        text = "a wing, a filter or an excluded disc needs a map, so none was applied."
    else:
        text = "a baseline or a taper needs a map, so neither was applied."
    remedy = Remedy("", **dict.fromkeys(("baseline", "baseline_ring", "taper", "wing", "exclude", "filter_order")))
    return Note("needs a map", text, remedy, size=0)


def _measure_without_map(beam: BeamData, corrections: Corrections) -> MeasuredBeam:
    """For a Gaussian model, b_ℓm, a polar grid or samples on the sphere. None of these has a noise estimate."""
    shape = beam.shape
    if isinstance(shape, Gaussian) and corrections.centres_on_fit and not corrections.edits_the_map:
        return MeasuredBeam(
            beam, shape, None, shape, (0.0, 0.0), shape.solid_angle, beam.notes, integral=shape.solid_angle
        )
    image = beam.image()
    fit = shape if isinstance(shape, Gaussian) else fit_gaussian(image)
    measured = MeasuredBeam(beam, shape, image, fit, (0.0, 0.0), 0.0, beam.notes)
    if corrections.edits_the_map and isinstance(shape, BeamSamples | PolarBeam):
        measured = _correct_samples(measured, shape, corrections)
    elif corrections.edits_the_map:
        measured = replace(measured, notes=(*measured.notes, _needs_map_note(corrections)))

    shape, image, fit, notes = measured.shape, measured.image, measured.fit, measured.notes
    if isinstance(shape, PolarBeam):
        notes += tuple(map_defects.polar_grid_notes(shape))
        if shape.values.shape[1] == 1:
            # A radial profile is exactly symmetric about its axis, whatever the fit to its image says.
            fit = replace(fit, x=0.0, y=0.0, angle=0.0, minor=fit.major)
    if isinstance(shape, PublishedBeam):
        fit = GaussianWithTail(fit.fwhm, fit.fwhm, peak=fit.peak, decay=shape.decay)
        if shape.errors is not None:
            errors = ErrorModes(wavenumber(np.arange(shape.lmax + 1)), shape.errors, smooth=False)
            measured = replace(measured, approximate_errors=errors)
    centre, solid_angle, integral = choose_centre(image, fit, corrections), fit.solid_angle, fit.solid_angle
    if not isinstance(shape, Gaussian):
        integral = integral_of(shape) + (measured.wing.integral if measured.wing else 0)
        check_integral(integral, fit, corrections)
        solid_angle = integral / peak_value(image, fit)
    return replace(measured, fit=fit, centre=centre, solid_angle=solid_angle, integral=integral, notes=notes)


def measure(beam: BeamData, corrections: Corrections, stack: MapStack | None = None) -> MeasuredBeam:
    """Apply the real-space corrections to a beam, and find its centre, solid angle, errors and warnings.

    If the beam is the mean of a `stack`, its errors come from comparing the stack's maps.
    """
    if isinstance(beam.shape, Image):
        measured = _measure_map(beam, beam.shape, corrections, stack)
    else:
        measured = _measure_without_map(beam, corrections)
    notes = check_chosen_centre(measured.centre, measured.fit, corrections)
    if not notes and corrections.centres_on_fit and not isinstance(beam.shape, Gaussian):
        notes = check_centroid(measured.image, measured.fit, measured.noise)
    return replace(measured, notes=(*measured.notes, *notes))


def measure_stack(maps: StackInputs, corrections: Corrections) -> MeasuredBeam:
    """Stack the maps and `measure` their mean."""
    return measure(*mean_of_maps(maps, corrections))


def mean_of_maps(maps: StackInputs, corrections: Corrections) -> tuple[BeamData, Corrections, MapStack]:
    """The maps' mean, the corrections that it needs, and the stack.

    Maps with no beam are left out, unless they are the majority.
    """
    members, dropped, used, failures = [], [], [], []
    for name, entry, is_dropped in zip(maps.names, maps.members, maps.dropped, strict=True):
        if not isinstance(entry, str):
            members.append(entry)
            dropped.append(is_dropped)
            if not is_dropped:
                used.append(entry)
        elif not is_dropped:
            failures.append((name, entry))
    if len(failures) > len(used):
        name, reason = failures[0]
        raise InputError(f"in the map {name}, {reason}")
    if not used:
        raise InputError("every map of the stack is dropped. Enable at least one.")

    one_of_each_kind = {note.kind: note for entry in used for note in entry.beam.notes}
    notes = list(one_of_each_kind.values())
    if failures:
        names, reasons = zip(*failures, strict=True)
        verb = "was" if len(names) == 1 else "were"
        text = f"{listing(names, 4)} could not be stacked, and {verb} left out: {reasons[0]}"
        notes.append(Note("unstacked", text, Remedy("", drop=names), size=0))
    stack = stack_maps(members, dropped)
    description = "stack of 1 map" if len(used) == 1 else f"stack of {len(used)} maps"
    corrections = _corrections_of_mean(stack, corrections)
    if not stack.has_common_lines and corrections.wing:
        stack = _refitted_without_sidelobes(stack, corrections)
    mean = BeamData("stack", stack.mean(), description, tuple(notes), assumed=used[0].beam.assumed)
    return mean, corrections, stack


def _refitted_without_sidelobes(stack: MapStack, corrections: Corrections) -> MapStack:
    """Each map's own fit took part of any sidelobe with it, and no one fit to their mean can put that back.

    That loss leaves false features in the mean, so only the strongest is trusted before the maps are fitted again.
    """
    members, sidelobes = stack.members, tuple[Feature, ...]()
    for remaining in reversed(range(_SIDELOBE_ROUNDS)):
        features = _with_features(prepare_map(stack.mean(), corrections)[0]).regions.features
        new = [each for each in features if each.is_peak and not any(overlap(each, known) for known in sidelobes)]
        if not new:
            break
        sidelobes += tuple(new[:1] if remaining else new)
        refitted = [entry.refitted_without(sidelobes) for entry in progress.track("Refitting the maps", members)]
        stack = stack_maps(refitted, stack.dropped)
    return stack


def _corrections_of_mean(stack: MapStack, corrections: Corrections) -> Corrections:
    """The mean is fitted along the maps' scan lines if they share them. Otherwise a constant is all that it needs."""
    regions = [stack.members[index].noise_map.regions for index in stack.used]
    if not (filtered := next((each for each in regions if each.filter), None)):
        return corrections
    changes: dict[str, Any] = {"filter_order": None, "filter_mask": None, "filter_angle": None, "baseline": "constant"}
    if stack.has_common_lines and filtered.filter:
        order, angle = filtered.filter
        changes |= {"filter_order": order, "filter_angle": None if angle is None else Setting("shared", angle)}
    if filtered.wing:
        changes["wing"] = Setting("shared", filtered.wing)
    return replace(corrections, **changes)
