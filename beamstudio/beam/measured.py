"""A beam made ready for the transform: holes filled, baseline and taper applied, fitted and centred."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, Question
from ..core.notes import Note, Remedy
from ..core.units import ARCMIN, DEGREE, percent, show_angle
from . import blanks, health
from .corrections import Corrections, baseline_plane, taper
from .fit import brightest, fit_gaussian
from .gaussian import Gaussian
from .image import Image
from .model import Beam, Shape
from .polar import Rings
from .sphere import Multipoles, Points

# Past these sizes a flat sky is off by more than about 1e-5 in B².
_FLAT_FWHM = 25 * ARCMIN
_FLAT_REACH = 10 * DEGREE


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """`noise` is the rms per pixel over the peak; `noise_floor` is the power that it adds to B²."""

    beam: Beam
    shape: Shape
    image: Image
    fit: Gaussian
    centre: tuple[float, float]
    solid_angle: float
    notes: tuple[Note, ...]
    noise: float = 0.0
    noise_floor: float = 0.0
    noise_radius: float = 0.0

    @property
    def reach(self) -> float:
        """The radius of the largest circle about the centre that the picture holds."""
        return self.image.margin(*self.centre)


@dataclass(frozen=True)
class _Edit:
    """The baseline and the taper, as one function of position."""

    centre: tuple[float, float]
    plane: Array
    radii: tuple[float, float] | None

    def weight(self, x: Array, y: Array) -> Array:
        if self.radii is None:
            return np.ones(np.broadcast(x, y).shape)
        return taper(np.hypot(x - self.centre[0], y - self.centre[1]), *self.radii)

    def values(self, shape: Image | Points | Rings) -> Array:
        x, y = shape.grid()
        level = self.plane[0] + self.plane[1] * (x - self.centre[0]) + self.plane[2] * (y - self.centre[1])
        return (shape.values - level) * self.weight(x, y)


def default_ring(reach: float) -> tuple[float, float]:
    return 0.8 * reach, reach


def _edit(shape: Image | Points | Rings, seen: Array | None, fit: Gaussian, wanted: Corrections) -> _Edit:
    plane = np.zeros(3)
    if wanted.baseline != "none":
        x, y = shape.grid()
        x, y = x - fit.x, y - fit.y
        radius = np.hypot(x, y)
        reach = shape.margin(fit.x, fit.y) if isinstance(shape, Image) else radius.max()
        if seen is not None:
            reach = min(reach, radius[seen].max())
        inner, outer = wanted.ring_radii() or default_ring(reach)
        ring = (radius >= inner) & (radius <= outer) & (True if seen is None else seen)
        tilted = wanted.baseline == "plane" and not (isinstance(shape, Rings) and x.shape[1] == 1)
        plane = baseline_plane(x[ring], y[ring], shape.values[ring], tilted=tilted)
    return _Edit((fit.x, fit.y), plane, wanted.taper_radii())


def _edit_notes(fit: Gaussian, wanted: Corrections, reach: float) -> list[Note]:
    notes = []
    ring = wanted.ring_radii() or default_ring(reach)
    if wanted.baseline != "none" and ring[0] < 1.8 * fit.major:
        text = (
            f"the baseline ring starts at {show_angle(ring[0])}, on the beam's flank, so it removes some of the beam."
        )
        remedy = Remedy("Move it outwards with --baseline-ring, or use a wider map.", baseline_ring=...)
        notes.append(Note("ring on the flank", text, remedy))
    if (radii := wanted.taper_radii()) and radii[0] < 1.5 * fit.major:
        text = f"the taper starts at {show_angle(radii[0])} and cuts into the main lobe."
        notes.append(Note("taper on the lobe", text, Remedy("Widen --taper.", taper=...)))
    return notes


def _filled(image: Image, notes: list[Note]) -> tuple[Image, Array | None, Array | None]:
    """The map with no NaN left, the mask of its blanks, and the mask of all but its blank or zero surround."""
    blank = np.isnan(image.values)
    if not blank.any():
        return image, None, blanks.within_padding(image.values)
    outside = blanks.surround(blank)
    holes = blank & ~outside
    values = np.where(outside, np.nanmedian(image.values), image.values)
    if holes.any():
        values = blanks.interpolated(values, holes)
        text = f"{holes.sum():,} blank pixel{'s were' if holes.sum() > 1 else ' was'} interpolated."
        notes.append(Note("blanks", text, size=0))
    if outside.any():
        notes.append(Note("blank surround", f"{outside.sum():,} blank pixels around the map count as zero.", size=0))
    return replace(image, values=values), blank, ~outside


def _centre(image: Image, fit: Gaussian, wanted: Corrections) -> tuple[float, float]:
    point = wanted.centre.value
    x: Array | float
    y: Array | float
    if point:
        x, y = image.offsets(point.x - 1, point.y - 1) if point.in_pixels else (point.x, point.y)
    elif wanted.centre == "centroid":
        x, y = ((axis * image.values).sum() / image.values.sum() for axis in image.grid())
    elif wanted.centre == "peak":
        x, y = image.offsets(*brightest(image.values)[::-1])
    elif wanted.centre == "header":
        x, y = image.offsets(*(image.reference or image.origin))
    else:
        x, y = fit.x, fit.y
    if not image.margin(float(x), float(y)) > 0:
        if wanted.centre == "fit":
            raise InputError("the beam's fitted centre lies outside the map. Check that it is a map of the main lobe.")
        raise InputError(f"the centre {wanted.centre!r} lies outside the map. Use --centre fit.", "centre")
    return float(x), float(y)


def _solid_angle(shape: Shape, fit: Gaussian, image: Image, wanted: Corrections) -> float:
    """∫ B dΩ over the beam's peak."""
    if isinstance(shape, Gaussian):
        return shape.solid_angle
    if isinstance(shape, Image):
        integral = float(shape.values.sum()) * shape.pixel_area
    else:
        integral = 1.0 if isinstance(shape, Multipoles) else shape.integral()
    if not integral > 0.02 * fit.peak * min(fit.solid_angle, 1):
        cause = "the beam's integral is not clearly positive, so it cannot be normalised."
        if wanted.baseline != "none":
            raise InputError(f"{cause} Keep less of the map's outskirts, with a tighter --taper.", "taper")
        raise Question(
            cause,
            "Remove the map's offset with --baseline constant, or its far wings with --taper.",
            "baseline",
            ("constant", "plane"),
        )
    # The true top lies between the pixels: the fit says by how much the brightest one falls short.
    row, column = brightest(image.values)
    return integral / float(image.values[row, column] * fit.peak / max(fit(*image.offsets(column, row)), fit.peak / 2))


def _measure_map(beam: Beam, image: Image, wanted: Corrections, notes: list[Note]) -> MeasuredBeam:
    image, blank, seen = _filled(image, notes)
    fit = fit_gaussian(image)
    if blank is not None and seen is not None:
        blanks.check_core(image, blank, seen, fit)
    noise = health.pixel_noise(image, blank, fit)
    weight = seen
    edited = wanted.baseline != "none" or wanted.taper
    if edited:
        edit = _edit(image, seen if blank is None else ~blank, fit, wanted)
        weight = edit.weight(*image.grid()) * (1 if seen is None else seen)
        image = replace(image, values=edit.values(image))
        notes += _edit_notes(fit, wanted, image.margin(fit.x, fit.y))
    if seen is not None:
        image = replace(image, values=image.values * seen)
    if edited:
        fit = fit_gaussian(image)
    centre = _centre(image, fit, wanted)
    wide = fit.major > _FLAT_FWHM or image.margin(*centre) > _FLAT_REACH
    shape = Points.from_image(image) if wide else image
    solid_angle = _solid_angle(shape, fit, image, wanted)
    notes += health.faults(image, fit, noise, seen, wanted)
    noisy_pixels = np.count_nonzero(image.values) if weight is None else float(np.sum(weight**2))
    floor = float(noise**2 * noisy_pixels / image.values.sum() ** 2)
    if (scatter := 2 * np.sqrt(floor)) > 5e-3:
        text = f"the noise in the map's integral leaves B² uncertain by {percent(scatter)} at all but the lowest ℓ."
        notes.append(Note("noisy integral", text, Remedy("A tighter --taper lowers that.", taper=...), float(scatter)))
    radius = float(np.sqrt(noisy_pixels * image.pixel_area / np.pi))
    return MeasuredBeam(beam, shape, image, fit, centre, solid_angle, tuple(notes), noise / fit.peak, floor, radius)


def _measure_other(beam: Beam, image: Image, wanted: Corrections, notes: list[Note]) -> MeasuredBeam:
    shape = beam.shape
    fit = shape if isinstance(shape, Gaussian) else fit_gaussian(image)
    if wanted.baseline != "none" or wanted.taper:
        if isinstance(shape, Gaussian | Multipoles):
            text = "a baseline or a taper needs a map, so neither was applied."
            notes.append(Note("needs a map", text, Remedy(baseline=None, baseline_ring=None, taper=None), size=0))
        else:
            edit = _edit(shape, None, fit, wanted)
            notes += _edit_notes(fit, wanted, float(np.hypot(*shape.grid()).max()))
            shape, image = replace(shape, values=edit.values(shape)), replace(image, values=edit.values(image))
            fit = fit_gaussian(image)
    if isinstance(shape, Rings):
        if shape.values.shape[1] == 1:
            fit = replace(fit, x=0.0, y=0.0, angle=0.0, minor=fit.major)
        elif shape.unresolved > 2e-3:
            text = (
                f"too few directions are sampled for this beam: the last order in φ is {percent(shape.unresolved)} of "
                "its peak, and B² may be off by several times that."
            )
            notes.append(Note("too few cuts", text, Remedy("Use more cuts, with the beam on their axis.")))
        if (rim := shape.values[-1].max() / shape.values.max()) > 2e-3 and shape.theta[-1] < 3:
            text = f"the file cuts the beam off, at {percent(rim)} of its peak."
            notes.append(Note("cut off", text, Remedy("Use one that reaches further.")))
    centre = _centre(image, fit, wanted)
    return MeasuredBeam(beam, shape, image, fit, centre, _solid_angle(shape, fit, image, wanted), tuple(notes))


def _cost_of_offset(offset: float, fit: Gaussian) -> float:
    """What turning about a point so far from the beam's middle takes from B², where that is 0.1."""
    return float(-np.expm1(-np.log(10) * offset**2 / (2 * np.prod(fit.sigmas))))


def _rival_centre(measured: MeasuredBeam) -> list[Note]:
    """The fit follows one lobe. The centroid of all the bright pixels, which noise hardly moves, may lie elsewhere."""
    image, fit = measured.image, measured.fit
    row, column = np.nonzero(image.values > max(0.1, 6 * measured.noise) * fit.peak)
    if len(row) < 9:
        return []
    # Heights over the threshold, so that it does not matter which pixels just pass it.
    height = image.values[row, column] - max(0.1, 6 * measured.noise) * fit.peak
    x, y = image.offsets(np.average(column, weights=height), np.average(row, weights=height))
    offset = float(np.hypot(x - fit.x, y - fit.y))
    size = _cost_of_offset(offset, fit)
    text = (
        f"the fitted centre is {show_angle(offset)} from the centroid, as for a beam with two lobes. "
        f"Which of them the scan turns about changes B² by up to {percent(size)}."
    )
    remedy = Remedy("If your pointing follows the centroid, use --centre centroid.", centre="centroid")
    return [Note("two centres", text, remedy, size, minor=True)] if size > 1e-3 else []


def measure(beam: Beam, wanted: Corrections) -> MeasuredBeam:
    """Apply the corrections that act on the map, and take the beam's figures."""
    how = _measure_map if isinstance(beam.shape, Image) else _measure_other
    measured = how(beam, beam.image(), wanted, list(beam.notes))
    fit, notes = measured.fit, list(measured.notes)
    if (offset := float(np.hypot(measured.centre[0] - fit.x, measured.centre[1] - fit.y))) > fit.minor / 2:
        text = f"the centre is {show_angle(offset)} from the beam's own, and that offset counts as asymmetry."
        remedy = Remedy("Unless it is a real pointing error, use --centre fit.", centre="fit")
        notes.append(Note("off centre", text, remedy, _cost_of_offset(offset, fit)))
    elif wanted.centre == "fit" and not isinstance(beam.shape, Gaussian):
        notes += _rival_centre(measured)
    return replace(measured, notes=tuple(notes))
