"""A beam made ready for the transform: corrected, fitted and centred, with its figures and its errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..beam.centre import choose_centre, off_centre, rival_centre
from ..beam.corrections import BASELINES, LINES, Corrections
from ..beam.fit import brightest, fit_gaussian
from ..beam.flat import ring_sampler
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.model import BeamData, Shape
from ..beam.polar import PolarBeam
from ..beam.sphere import BeamSamples
from ..core.arrays import Array
from ..core.errors import InputError, Question, listing
from ..core.notes import Note, Remedy
from ..core.units import ARCMIN, DEGREE, percent
from . import jackknife, map_defects, wing
from .diagnostics import Diagnosis
from .jackknife import Repeats
from .map_corrections import Cleaning, Fitted, Regions
from .noise import ErrorModes, NoiseMap
from .preparation import Prepared, prepared, region_notes
from .stacks import MapStack, StackedMaps, stacked
from .wing import Wing

# Past these sizes a flat sky is off by more than about 1e-5 in B².
_FLAT_FWHM = 25 * ARCMIN
_FLAT_REACH = 10 * DEGREE


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """`noise` is the rms per pixel over the peak; `noise_floor` is the power that it adds to B².

    `shape` holds the data alone, and `image` the `wing` too. `changes` is what each correction added to the solid
    angle, as a share of it. `levelled` is the map less its baseline, before anything is faded or left out.
    """

    beam: BeamData
    shape: Shape
    picture: Image | None
    fit: Gaussian
    centre: tuple[float, float]
    solid_angle: float
    notes: tuple[Note, ...]
    noise: float = 0.0
    noise_floor: float = 0.0
    noise_radius: float = 0.0
    integral: float = 1.0
    regions: Regions = field(default_factory=Regions)
    changes: tuple[tuple[str, float], ...] = ()
    levelled: Image | None = None
    wing: Wing | None = None
    noise_map: NoiseMap | None = None
    quick_errors: ErrorModes | None = None
    stack: MapStack | None = None
    repeats: Repeats | None = None

    @property
    def image(self) -> Image:
        """A model keeps no `picture`, since thousands of them would fill the memory."""
        return self.picture or self.beam.image()

    @property
    def reach(self) -> float:
        """The radius of the largest circle about the centre that the picture holds."""
        return self.image.margin(*self.centre)

    @property
    def checksums(self) -> set[str | None]:
        return {each.beam.sha256 for each in self.stack.members} if self.stack else {self.beam.sha256}

    @cached_property
    def errors(self) -> ErrorModes | None:
        """The modes of the noise, of which `quick_errors` have only the size."""
        if self.repeats or not self.noise_map:
            return self.quick_errors
        return self.noise_map.modes(self.integral)

    @cached_property
    def wing_errors(self) -> ErrorModes | None:
        if not (self.wing and self.noise_map):
            return None
        k = np.linspace(0, min(20 / self.wing.ring[0], self.noise_map.image.nyquist), 40)
        return ErrorModes(k, self.noise_map.wing_error(k, self.integral)[None])


def _check_integral(integral: float, fit: Gaussian, wanted: Corrections, noise: NoiseMap | None = None) -> None:
    if integral > 0.02 * fit.peak * min(fit.solid_angle, 1):
        return
    cause = "the beam's integral is not clearly positive, so it cannot be normalised."
    trough = noise and Diagnosis(noise, fit.peak * fit.solid_angle).trough
    if trough and (lines := trough.remedy.ready.get("baseline")):
        cause += f" A trough runs along the {lines} through the source, as a filter on the scan leaves."
        raise Question(cause, trough.remedy.words, "baseline", (lines,))
    if wanted.baseline != "none":
        raise InputError(f"{cause} Keep less of the map's outskirts, with a tighter --taper.", "taper")
    remedy = "Remove the map's offset with --baseline constant, or its far wings with --taper."
    raise Question(cause, remedy, "baseline", BASELINES[1:] if noise else BASELINES[1:3])


def _top(image: Image, fit: Gaussian) -> float:
    """The true top lies between the pixels: the fit says by how much the brightest one falls short."""
    row, column = brightest(image.values)
    return float(image.values[row, column] * fit.peak / max(fit(*image.offsets(column, row)), fit.peak / 2))


def _integral(shape: Shape) -> float:
    if isinstance(shape, Image):
        return float(shape.values.sum()) * shape.pixel_area
    return shape.integral() if isinstance(shape, BeamSamples | PolarBeam) else 1.0


def _wing_of(regions: Regions, fitted: Fitted, fit: Gaussian, integral: float) -> Wing | None:
    if not regions.wing:
        return None
    model = Wing(regions.wing, fitted.height, fit.x, fit.y)
    return replace(model, share=model.integral / (model.integral + integral))


def _changes(steps: dict[str, float], model: Wing | None, regions: Regions) -> tuple[tuple[str, float], ...]:
    """`steps` are the integrals as read, and after each correction."""
    steps = steps | ({"wing": steps.pop("taper") + model.integral} if model else {})
    asked = {"baseline": regions.baseline != "none", "exclude": regions.discs, "taper": regions.taper, "wing": model}
    integrals = list(steps.values())
    added = zip(list(steps)[1:], np.diff(integrals) / integrals[-1], strict=True)
    return tuple((name, float(share)) for name, share in added if asked[name])


def _repeats(stack: MapStack, ready: Prepared, cleaning: Cleaning, centre: tuple[float, float]) -> Repeats:
    fit, area = ready.fit, ready.image.pixel_area
    reach = min(ready.regions.outermost, float(cleaning.radius.max()))
    last = min(3.5 / fit.sigmas[1], ready.image.nyquist)
    k = np.linspace(0, last, min(int(last * reach / 1.4) + 8, 160))
    sample = ring_sampler(ready.image, *centre, k, 8)
    model = wing.transform(k, ready.regions.wing) / area if ready.regions.wing else 0.0

    def transform(values: Array) -> Array:
        fitted = cleaning.fitted(values)
        b = sample(cleaning.filled(values - fitted.baseline) * cleaning.gate)
        b[0] += fitted.height * model
        return b

    return jackknife.repeats(stack, ready.image.values, transform, k)


def _errors_of_few(stack: MapStack, repeats: Repeats, integral: float) -> ErrorModes:
    """Their own noise; or their differences, if those are larger."""
    modes = [stack.weight_fractions[at] * stack.members[at].errors(integral)(repeats.k) for at in stack.used]
    scatter = ErrorModes(repeats.k, np.vstack(modes))
    return max(scatter, repeats.errors, key=lambda errors: float(np.sum(errors.table**2)))


def _measure_map(beam: BeamData, source: Image, wanted: Corrections, stack: MapStack | None) -> MeasuredBeam:
    ready = prepared(source, wanted)
    image, fit, seen, regions = ready.image, ready.fit, ready.seen, ready.regions
    notes = [*beam.notes, *(note for note in ready.notes if not (stack and str(note.kind).startswith("blank")))]
    if seen is not None:
        image = replace(image, values=image.values * seen)
    levelled, gate, fitted, model, steps = image, seen, None, None, {"as read": _integral(image)}
    cleaning = ready.cleaning() if wanted.edits_the_map or stack else None
    if cleaning and wanted.edits_the_map:
        fitted, gate = cleaning.fitted(ready.image.values), cleaning.gate
        levelled = replace(image, values=(ready.image.values - fitted.baseline) * cleaning.seen)
        filled = replace(image, values=cleaning.filled(levelled.values) * cleaning.seen)
        image = replace(image, values=filled.values * gate)
        steps |= {"baseline": _integral(levelled), "exclude": _integral(filled), "taper": _integral(image)}
        model = _wing_of(regions, fitted, fit, steps["taper"])
        fit = fit_gaussian(image)
    if stack:
        steps["as read"] += float(stack.weight_fractions @ [each.removed for each in stack.members])
    centre = choose_centre(image, fit, wanted)
    shape = BeamSamples.from_image(image) if fit.major > _FLAT_FWHM or image.margin(*centre) > _FLAT_REACH else image
    integral, noise_map = _integral(shape) + (model.integral if model else 0), ready.noise_map(fitted)
    _check_integral(integral, fit, wanted, noise_map)

    repeats = _repeats(stack, ready, cleaning, centre) if stack and cleaning and len(stack.used) > 1 else None
    if stack and repeats:
        errors = repeats.errors if len(stack.used) >= jackknife.FEWEST else _errors_of_few(stack, repeats, integral)
        notes += repeats.notes()
    else:
        errors = noise_map.quick_modes(integral)
    noise = stack.white if stack else ready.noise
    cut_off = map_defects.cut_off(image, fit, noise, seen)
    notes += map_defects.faults(image, fit, noise) + cut_off
    notes += [] if cut_off else Diagnosis(noise_map, integral).notes(errors.of_the_integral, of_a_stack=bool(repeats))

    variance = 1.0 if image.weights is None else 1 / np.where(image.weights > 0, image.weights, 1)
    counted = (image.values != 0) if gate is None else gate**2
    noisy_pixels = float(np.sum(counted * variance) if np.ndim(variance) else counted.sum())
    floor = float(
        (noise * image.pixel_area / (_integral(image) + (model.integral if model else 0))) ** 2 * noisy_pixels
    )
    whole = replace(image, values=image.values + model(*image.grid())) if model else image
    return MeasuredBeam(
        *(beam, shape, whole, fit, centre, integral / _top(image, fit), tuple(notes)),
        noise=noise / fit.peak,
        noise_floor=floor,
        noise_radius=float(np.sqrt(noisy_pixels * image.pixel_area / np.pi)),
        integral=integral,
        regions=regions,
        changes=_changes(steps, model, regions) if fitted else (),
        levelled=levelled,
        wing=model,
        noise_map=noise_map,
        quick_errors=errors,
        stack=stack,
        repeats=repeats,
    )


def _cleaned(measured: MeasuredBeam, shape: BeamSamples | PolarBeam, wanted: Corrections) -> MeasuredBeam:
    """Samples that are not on a lattice, and their picture."""
    fit, image = measured.fit, measured.image
    if wanted.baseline in LINES:
        raise InputError(f"this beam has no {wanted.baseline}. Use --baseline constant or plane.", "baseline")
    step = float(np.sqrt(image.pixel_area))

    def cleaning_of(picture: Image | BeamSamples | PolarBeam, regions: Regions) -> Cleaning:
        x, y = picture.grid()
        return Cleaning(regions, x - fit.x, y - fit.y, step, np.ones(picture.values.shape))

    regions = Regions.of(wanted, float(cleaning_of(shape, Regions()).radius.max()))
    if isinstance(shape, PolarBeam) and shape.values.shape[1] == 1 and regions.baseline == "plane":
        regions = replace(regions, baseline="constant")
    notes = (*measured.notes, *region_notes(fit, regions, wanted))
    cleaning, of_the_picture = cleaning_of(shape, regions), cleaning_of(image, regions)
    cleaning.check()
    fitted = cleaning.without_sources(shape.values).fitted(shape.values)
    levelled = shape.values - fitted.baseline
    values = {"as read": shape.values, "baseline": levelled, "exclude": cleaning.filled(levelled)}
    values["taper"] = values["exclude"] * cleaning.gate
    steps = {name: _integral(replace(shape, values=picture)) for name, picture in values.items()}
    model = _wing_of(regions, fitted, fit, steps["taper"])
    plane = zip(fitted.terms, (1, of_the_picture.x, of_the_picture.y), strict=False)
    picture = replace(image, values=image.values - sum(term * template for term, template in plane))
    image = replace(image, values=of_the_picture.filled(picture.values) * of_the_picture.gate)
    return replace(
        measured,
        shape=replace(shape, values=values["taper"]),
        picture=replace(image, values=image.values + model(*image.grid())) if model else image,
        fit=fit_gaussian(image),
        notes=notes,
        regions=regions,
        changes=_changes(steps, model, regions),
        levelled=picture,
        wing=model,
    )


def _polar_notes(shape: PolarBeam) -> list[Note]:
    notes = []
    if shape.values.shape[1] > 1 and shape.unresolved > 2e-3:
        text = (
            f"too few directions are sampled for this beam: the last order in φ is {percent(shape.unresolved)} of "
            "its peak, and B² may be off by several times that."
        )
        notes.append(Note("too few cuts", text, Remedy("Use more cuts, with the beam on their axis.")))
    if (rim := shape.values[-1].max() / shape.values.max()) > 2e-3 and shape.theta[-1] < 3:
        text = f"the file cuts the beam off, at {percent(rim)} of its peak."
        notes.append(Note("cut off", text, Remedy("Use one that reaches further.")))
    return notes


def _measure_other(beam: BeamData, wanted: Corrections) -> MeasuredBeam:
    shape = beam.shape
    if isinstance(shape, Gaussian) and wanted.centre == "fit" and not wanted.edits_the_map:
        return MeasuredBeam(
            beam, shape, None, shape, (0.0, 0.0), shape.solid_angle, beam.notes, integral=shape.solid_angle
        )
    image = beam.image()
    fit = shape if isinstance(shape, Gaussian) else fit_gaussian(image)
    measured = MeasuredBeam(beam, shape, image, fit, (0.0, 0.0), 0.0, beam.notes)
    if wanted.edits_the_map and isinstance(shape, BeamSamples | PolarBeam):
        measured = _cleaned(measured, shape, wanted)
    elif wanted.edits_the_map:
        text = "a baseline or a taper needs a map, so neither was applied."
        text = (
            "a wing or a disc to leave out needs a map, so none was applied." if wanted.wing or wanted.exclude else text
        )
        remedy = Remedy("", **dict.fromkeys(("baseline", "baseline_ring", "taper", "wing", "exclude")))
        measured = replace(measured, notes=(*measured.notes, Note("needs a map", text, remedy, size=0)))
    shape, image, fit, notes = measured.shape, measured.image, measured.fit, measured.notes
    if isinstance(shape, PolarBeam):
        notes += tuple(_polar_notes(shape))
        if shape.values.shape[1] == 1:
            fit = replace(fit, x=0.0, y=0.0, angle=0.0, minor=fit.major)
    centre, solid_angle, integral = choose_centre(image, fit, wanted), fit.solid_angle, fit.solid_angle
    if not isinstance(shape, Gaussian):
        integral = _integral(shape) + (measured.wing.integral if measured.wing else 0)
        _check_integral(integral, fit, wanted)
        solid_angle = integral / _top(image, fit)
    return replace(measured, fit=fit, centre=centre, solid_angle=solid_angle, integral=integral, notes=notes)


def measure(beam: BeamData, wanted: Corrections, stack: MapStack | None = None) -> MeasuredBeam:
    """Apply the corrections that act on the map, and take the beam's figures. The beam may be the mean of a `stack`."""
    shape = beam.shape
    measured = _measure_map(beam, shape, wanted, stack) if isinstance(shape, Image) else _measure_other(beam, wanted)
    notes = off_centre(measured.centre, measured.fit, wanted)
    if not notes and wanted.centre == "fit" and not isinstance(shape, Gaussian):
        notes = rival_centre(measured.image, measured.fit, measured.noise)
    return replace(measured, notes=(*measured.notes, *notes))


def measure_stack(maps: StackedMaps, wanted: Corrections) -> MeasuredBeam:
    """The mean of the maps in which a beam was found."""
    readable = [(each, out) for each, out in zip(maps.members, maps.dropped, strict=True) if not isinstance(each, str)]
    failed = [
        (name, why)
        for name, why, out in zip(maps.names, maps.members, maps.dropped, strict=True)
        if isinstance(why, str) and not out
    ]
    used = [each for each, out in readable if not out]
    if len(failed) > len(used):
        raise InputError(f"in the map {failed[0][0]}, {failed[0][1]}")
    if not used:
        raise InputError("every map of the stack is dropped. Tick at least one.")
    notes = list({note.kind: note for each in used for note in each.beam.notes}.values())
    if failed:
        names = tuple(name for name, _ in failed)
        text = (
            f"{listing(names, 4)} could not be stacked, and {'was' if len(names) == 1 else 'were'} left out: "
            f"{failed[0][1]}"
        )
        notes.append(Note("unstacked", text, Remedy("", drop=names), size=0))
    stack = stacked(*zip(*readable, strict=True))
    kind = f"stack of {len(used)} map{'s' * (len(used) > 1)}"
    return measure(BeamData("stack", stack.mean(), kind, tuple(notes), assumed=used[0].beam.assumed), wanted, stack)
