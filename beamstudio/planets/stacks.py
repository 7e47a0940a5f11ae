"""The weighted mean of several maps of one beam.

Each map loses its baseline, is divided by its fitted peak, is resampled about its own centre, and is weighted by the
inverse variance of its noise on the beam's scale. See docs/theory/measured-beams.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.centre import choose_centre
from ..beam.corrections import CENTRES, Corrections
from ..beam.fit import fit_gaussian
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.model import BeamData
from ..beam.transfer import MAX_DISC_PHASE, disc_transfer
from ..core import limits, progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.notes import Note
from .core_defects import core_notes
from .noise import ErrorModes, NoiseMap
from .preparation import PreparedMap, prepare_map
from .regions import CorrectionRegions, Feature
from .tilt import Tilt

_MIN_NOISE = 1e-7
"""Of the peak: about the rounding of single precision. Quieter maps, such as models, all get the same weight."""
_HOLE_WEIGHT = 0.1
"""Of a typical pixel's. A judgement: maps with real data there dominate, but a hole that all maps share is filled."""
_SPLINE_ORDER = 5
"""The highest that scipy offers. With 3 pixels per FWHM, it lowers the beam by under 10⁻³ where B² is 0.1."""
_SPLINE_MARGIN = 24
"""In pixels. The effect of a cut edge on a quintic spline falls by 2.3 with each pixel, so to 2 × 10⁻⁹."""
_SAME_GRID_TOLERANCE = 1e-7
"""Pixel grids that differ by less than this fraction are only shifted: 10⁻⁴ pixels at 1000 from the centre."""
_PARALLEL_TOLERANCE = 1e-3
"""Rows at a smaller angle than this, in radians, stay within a pixel of each other across any usual map."""
_EXTENT_ROUNDING = 1e-6
"""In pixels. It keeps rounding errors from costing the common grid its last row or column."""
_MIN_PIXEL_WEIGHT = 0.02
"""Of the median weight. A judgement: a pixel of the mean that is over 7 times as noisy as most is treated as blank."""
_MIN_REMAINING_WEIGHT = 1e-6
"""Of a pixel's weight. If dropping a map leaves less, only that map covers the pixel, and the rest is rounding."""
_MIN_PIXEL_SHAPE_FRACTION = 0.1
"""Of the dominant pixel shape's flux. A judgement: a few lightly weighted coarse maps should not limit the stack."""


@dataclass(frozen=True, eq=False)
class StackMember:
    """One map that is ready to be stacked.

    Attributes
    ----------
    beam
        The map as it was read.
    image, fit
        The map less its baseline, and its Gaussian. Both are divided by `peak`, with offsets from the map's own centre.
    weight
        The relative weight of each pixel.
    pixel_noise
        The rms of the white noise in a pixel, divided by `peak`.
    noise_depth
        The rms of all the noise on the beam's scale, times the side of the area averaged, divided by `peak`: radians.
    baseline_integral
        The integral of the baseline that was subtracted, divided by `peak`: steradians.
    noise_map
        The binned map less any tilt, in its original units.
    peak
        The fitted peak, in those units.
    approximate_errors
        The error modes of this map alone, for a beam with its Gaussian's solid angle.
    disc
        The diameter of the map's own source, if it has been changed to the stack's. Otherwise 0.
    core_notes
        The defects of its main lobe.
    """

    name: str
    beam: BeamData
    image: Image
    weight: Array
    fit: Gaussian
    pixel_noise: float
    noise_depth: float
    baseline_integral: float
    noise_map: NoiseMap
    peak: float
    approximate_errors: ErrorModes
    disc: float = 0.0
    core_notes: tuple[Note, ...] = ()

    def errors(self, solid_angle: float, stack_regions: CorrectionRegions) -> ErrorModes:
        """The error modes of this map alone, for a beam with this solid angle and with the stack's features."""
        regions = replace(self.noise_map.regions, features=stack_regions.features, keeps_all=stack_regions.keeps_all)
        return replace(self.noise_map, regions=regions).modes(self.peak * solid_angle)

    def refitted_without(self, features: tuple[Feature, ...]) -> "StackMember":
        """The map with its baseline fitted again, leaving out features that only the stack could show."""
        regions = replace(self.noise_map.regions, features=features)
        prepared = PreparedMap(replace(self.image, weights=self.weight), None, None, self.fit, regions)
        baseline = prepared.operator().fit_background(self.image.values).baseline
        return replace(self, image=replace(self.image, values=self.image.values - baseline))


class StackInputs(NamedTuple):
    """The maps that are offered for a stack.

    For each there is its name; its `StackMember`, or the reason why it has none; and whether the user has dropped it.
    """

    names: tuple[str, ...]
    members: tuple[StackMember | str, ...]
    dropped: tuple[bool, ...]


def _with_other_disc(image: Image, own: float, wanted: float) -> Image:
    """The map that a source of diameter `wanted` would have given, from that of a source of diameter `own`.

    Its transform is multiplied by the ratio of the two discs', which is held constant from where the larger one can no
    longer be deconvolved. A cosine transform reflects the map at its edges, so that they do not wrap around.
    """
    from scipy.fft import dctn, idctn

    steps = np.hypot(*image.matrix)[::-1]
    k_y, k_x = (
        np.pi * np.arange(length) / (length * step) for length, step in zip(image.values.shape, steps, strict=True)
    )
    k = np.minimum(np.hypot(k_y[:, None], k_x), 2 * MAX_DISC_PHASE / max(own, wanted))
    ratio = disc_transfer(k, wanted) / disc_transfer(k, own) if own else disc_transfer(k, wanted)
    return replace(image, values=idctn(dctn(image.values) * ratio))


def prepare_member(
    name: str, beam: BeamData, corrections: Corrections, discs: tuple[float, float] | None = None
) -> StackMember | str:
    """Prepare one map for stacking. If no beam can be fitted in it, return the reason, so that the others can go on.

    If the stack's sources differ in size, `discs` holds the diameter of this map's and the one that all are brought to.
    """
    if not isinstance(beam.shape, Image):
        raise InputError(f"only flat maps can be stacked, and this is a {beam.kind}. Give it as a detector of its own.")
    try:
        prepared, _ = prepare_map(beam.shape, corrections)
        image, fit, background, baseline_integral = prepared.image, prepared.fit, None, 0.0
        if corrections.subtracts_background:
            background = prepared.operator().fit_background(image.values)
            image = replace(image, values=image.values - background.baseline)
            baseline_integral = float(np.sum(background.baseline * (prepared.weight > 0))) * image.pixel_area
        if discs:
            image = _with_other_disc(image, *discs)
        if background or discs:
            fit = fit_gaussian(image)
        # A centre that is given as a position belongs to the stack, and not to each map.
        x, y = choose_centre(image, fit, corrections if corrections.centre in CENTRES else Corrections())
    except InputError as error:
        return str(error)
    noise_map, weight = Tilt(prepared.noise_map(background)).levelled, prepared.weight
    if prepared.footprint is not None:
        weight = np.where(weight > 0, weight, _HOLE_WEIGHT) * prepared.footprint
    column, row = image.pixels(x, y)
    approximate_errors = noise_map.approximate_modes(fit.peak * fit.solid_angle)
    return StackMember(
        name,
        beam,
        Image(image.values / fit.peak, image.matrix, (float(column), float(row))),
        weight,
        replace(fit, x=fit.x - x, y=fit.y - y, peak=1.0),
        prepared.pixel_noise / fit.peak,
        noise_depth=float(np.sqrt(noise_map.noise_variance * noise_map.image.pixel_area) / fit.peak),
        baseline_integral=baseline_integral / fit.peak,
        # A copy has none of the cached arrays, which would fill the memory for a season of maps.
        noise_map=replace(noise_map),
        peak=fit.peak,
        approximate_errors=approximate_errors,
        disc=discs[0] if discs else 0.0,
        core_notes=tuple(core_notes(prepared)),
    )


def _common_lattice(members: Sequence[StackMember]) -> Image:
    """An empty map with the finest pixels among the members, extending on each side as far as half of them do."""
    images = [entry.image for entry in members]
    matrix = min(images, key=lambda image: image.pixel_area).matrix
    extents = []
    for image in images:
        rows, columns = image.values.shape
        x, y = image.offsets(np.array([0, columns - 1]), np.array([[0], [rows - 1]]))
        corners = np.linalg.solve(matrix, np.array([x.ravel(), y.ravel()]))
        extents.append([-corners.min(axis=1), corners.max(axis=1)])
    lower_median = np.sort(extents, axis=0)[(len(members) - 1) // 2]
    before, after = np.floor(lower_median + _EXTENT_ROUNDING).astype(int)
    columns, rows = before + after + 1
    if rows * columns * len(members) > limits.STACK_PIXELS:
        limit = limits.STACK_PIXELS
        raise InputError(f"the maps hold over {limit:.0e} pixels in all, the limit. Cut them closer to the source.")
    return Image(np.zeros((rows, columns)), matrix, (float(before[0]), float(before[1])))


def _shift(values: Array, offsets: Array, shape: tuple[int, ...], order: int) -> Array:
    """The spline through a map, at the (row, column) of each pixel of `shape` plus `offsets`.

    This is what `scipy.ndimage.affine_transform` gives with mode "nearest". Taking one axis at a time is several times
    quicker.
    """
    from scipy.interpolate import BSpline
    from scipy.ndimage import correlate1d, spline_filter1d

    basis = BSpline.basis_element(np.arange(order + 2) - (order + 1) / 2)
    for axis, (offset, length) in enumerate(zip(offsets, shape, strict=True)):
        whole, fraction = divmod(offset, 1)
        wanted = np.arange(-_SPLINE_MARGIN, length + _SPLINE_MARGIN) + int(whole)
        values = values.take(wanted, axis, mode="clip")
        coefficients = spline_filter1d(values, order, axis) if order > 1 else values
        taps = basis(np.arange(order + 1) - (order - 1) / 2 - fraction)
        values = correlate1d(coefficients, taps, axis, origin=-1).take(np.arange(length) + _SPLINE_MARGIN, axis)
    return values


def _resample(entry: StackMember, lattice: Image) -> tuple[Array, Array]:
    """A member's values and weights on the lattice. Weights are interpolated linearly, so that none is negative."""
    from scipy.ndimage import affine_transform

    matrix = np.linalg.solve(entry.image.matrix, lattice.matrix)
    offset = np.array(entry.image.origin) - matrix @ lattice.origin
    if np.allclose(matrix, np.eye(2), rtol=0, atol=_SAME_GRID_TOLERANCE):
        shape = lattice.values.shape
        weight = _shift(np.pad(entry.weight, 1), offset[::-1] + 1, shape, 1)
        return _shift(entry.image.values, offset[::-1], shape, _SPLINE_ORDER), weight
    in_row_column_order = matrix[::-1, ::-1], offset[::-1], lattice.values.shape
    values = affine_transform(entry.image.values, *in_row_column_order, order=_SPLINE_ORDER, mode="nearest")
    return values, affine_transform(entry.weight, *in_row_column_order, order=1, mode="grid-constant")


@dataclass(frozen=True, eq=False)
class MapStack:
    """Maps of one beam, aligned on a common pixel grid.

    Attributes
    ----------
    lattice
        An empty map that defines the grid. The beam's centre is at its origin.
    values, weights
        The maps with unit peak, and their inverse variances, with shape (map, row, column).
    dropped
        Whether each map is left out of the mean. Dropped maps are kept so that they can be compared with it.
    """

    members: tuple[StackMember, ...]
    lattice: Image
    values: Array
    weights: Array
    dropped: tuple[bool, ...]

    @cached_property
    def used(self) -> list[int]:
        """The indices of the maps in the mean."""
        return [index for index, dropped in enumerate(self.dropped) if not dropped]

    @cached_property
    def _mean_and_weight(self) -> tuple[Array, Array]:
        included = 1.0 - np.array(self.dropped)
        weighted_sum = np.einsum("i,ijk,ijk->jk", included, self.weights, self.values)
        weight = np.tensordot(included, self.weights, 1)
        return weighted_sum / np.where(weight > 0, weight, np.inf), weight

    @cached_property
    def _central_weights(self) -> Array:
        """Each map's weight in the central 3 × 3 pixels, dropped or not, over the total of the maps in the mean."""
        column, row = map(int, self.lattice.origin)
        weights = self.weights[:, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].sum(axis=(1, 2))
        return np.asarray(weights / weights[self.used].sum())

    @cached_property
    def weight_fractions(self) -> Array:
        """Each map's fraction of the weight at the beam's centre, which is 0 if it is dropped."""
        return np.where(self.dropped, 0.0, self._central_weights)

    @cached_property
    def pixel_shapes(self) -> tuple[tuple[float, Array], ...]:
        """For each distinct pixel among the original maps: its fraction of the mean's flux, and its 2 × 2 matrix."""
        fluxes = self.weight_fractions * [entry.fit.solid_angle for entry in self.members]
        shapes: dict[bytes, tuple[float, Array]] = {}
        for index in self.used:
            matrix = self.members[index].image.matrix
            fraction_so_far, _ = shapes.get(matrix.tobytes(), (0.0, matrix))
            shapes[matrix.tobytes()] = fraction_so_far + float(fluxes[index] / fluxes.sum()), matrix
        return tuple(shapes.values())

    @property
    def nyquist(self) -> float:
        """The Nyquist wavenumber of the coarsest maps that matter. Resampling onto a finer lattice cannot raise it."""
        smallest = _MIN_PIXEL_SHAPE_FRACTION * max(fraction for fraction, _ in self.pixel_shapes)
        matrices = [matrix for fraction, matrix in self.pixel_shapes if fraction > smallest]
        return min(replace(self.lattice, matrix=matrix).nyquist for matrix in matrices)

    @property
    def largest_disc(self) -> float:
        """The diameter of the largest source, if the sources differ. Otherwise 0."""
        return max(self.members[index].disc for index in self.used)

    @cached_property
    def has_common_lines(self) -> bool:
        """Whether all the maps have the same filter, along the same lines, so that their mean can be refitted."""
        filters = {self.members[index].noise_map.regions.filter for index in self.used}
        grids = (self.members[index].image.matrix for index in self.used)
        tolerance = _PARALLEL_TOLERANCE * np.sqrt(self.lattice.pixel_area)
        are_parallel = all(np.allclose(grid, self.lattice.matrix, rtol=0, atol=tolerance) for grid in grids)
        return filters == {None} or (len(filters) == 1 and are_parallel)

    def leverage(self, index: int) -> float:
        """`leave_one_out_change` at the centre, per unit difference between this map and the mean of the others.

        For a map of relative weight w, that is −w if it is in the mean, and w/(1 + w) if it is dropped.
        """
        weight = float(self._central_weights[index])
        return weight / (1 + weight) if self.dropped[index] else -weight

    def mean(self) -> Image:
        """The weighted mean of the maps, with its weights. Poorly covered pixels are blank."""
        mean, weight = self._mean_and_weight
        is_covered = weight > _MIN_PIXEL_WEIGHT * np.median(weight)
        return replace(self.lattice, values=mean).with_weights(np.where(is_covered, weight, 0))

    def leave_one_out_change(self, index: int) -> Array:
        """The change in the mean map from dropping this map; or from restoring it, if it is dropped.

        It is ∓w (map − mean) / (W ∓ w) in each pixel, for this map's weight w and the total W, with the upper signs
        for dropping. It is 0 where W is 0, or where almost no weight would remain.
        """
        mean, weight = self._mean_and_weight
        added_weight = self.weights[index] if self.dropped[index] else -self.weights[index]
        new_weight = weight + added_weight
        is_covered = (weight > 0) & (new_weight > _MIN_REMAINING_WEIGHT * weight)
        return np.asarray(added_weight * (self.values[index] - mean) / np.where(is_covered, new_weight, np.inf))

    @property
    def pixel_noise(self) -> float:
        """The mean's white noise per pixel, from its members'. Resampling smooths the noise in the mean itself.

        It is √Σ f² σ² Ω/Ω_stack, for each map's weight fraction f, noise σ over its peak, and pixel area Ω.
        """
        variances = [entry.pixel_noise**2 * entry.image.pixel_area / self.lattice.pixel_area for entry in self.members]
        return float(np.sqrt(self.weight_fractions**2 @ variances))


def stack_maps(members: Sequence[StackMember], dropped: Sequence[bool]) -> MapStack:
    """Resample the maps onto a common grid, and weight each by its noise."""
    lattice = _common_lattice([entry for entry, is_dropped in zip(members, dropped, strict=True) if not is_dropped])
    values, weights = (np.empty((len(members), *lattice.values.shape)) for _ in range(2))
    pixel_side = np.sqrt(lattice.pixel_area)
    for index, entry in enumerate(progress.track("Aligning the maps", members)):
        values[index], relative_weight = _resample(entry, lattice)
        weights[index] = relative_weight / max(entry.noise_depth / pixel_side, _MIN_NOISE) ** 2
    return MapStack(tuple(members), lattice, values, weights, tuple(dropped))
