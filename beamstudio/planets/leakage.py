"""Leakage beams: the response of a map's Q and U to T, measured on one or more maps of an unpolarised planet.

Each map is reduced on its own grid by leakage_maps.py. The reductions are linear, so they are averaged afterwards, and
their scatter gives a stack's errors. See docs/theory/measured-beams.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..beam import azimuthal
from ..beam.chromatic import vanishing_at_zero
from ..beam.image import Image
from ..beam.model import BeamData
from ..beam.transfer import MAX_DISC_PHASE, disc_transfer
from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError, listing
from ..core.notes import ErrorSource, Note, Remedy
from .leakage_maps import ReducedMap, TemperatureFit, polarised_regions, radial_stokes, reduce_map, symmetric_e_and_b
from .leakage_taper import CutLeakage, extension_note, find_cut_leakage, widened
from .measurement import MeasuredBeam
from .noise import MAX_NODES, ErrorModes, node_count
from .response import Response

MAPS_WITHOUT_LEAKAGE = ErrorSource("maps of a stack whose Q and U were not used")

_VIEW_RADIUS = 3
"""Of the pictures, in FWHM. Leakage peaks further out than T does."""
_SPLINE_DEGREE = 5
"""As for the error modes of T, whose nodes these tables share."""
_MIN_NOISE = 1e-7
"""Of T's peak, over the beam's width: the rounding of single precision. Quieter maps all get the same weight."""
_TAPER_PASSES = 3
"""Bounds the time, since the maps are reduced again each time that the taper is widened."""
_MIN_MAPS_FOR_JACKKNIFE_ALONE = 12
_NOISE_MODEL_FREEDOM = 10
_DIFFERENCE_PROBABILITY = 1e-3
_NOISE_ALLOWANCE = 1.4
"""These four treat a stack of few maps as jackknife.py treats its T."""


@dataclass(frozen=True, eq=False)
class MeasuredLeakage:
    """The mean Q and U of a planet's maps, over the integral of its T, with the wing.

    Attributes
    ----------
    k
        The nodes of the tables, evenly spaced from 0, in rad⁻¹.
    modes
        b_m(k) of Q and of U, with shape (2, m, k).
    errors
        For the symmetric E and for the symmetric B: independent 1σ errors, with shape (mode, k).
    radial_maps, view_radius
        Q_r and U_r over T's peak, with shape (2, row, column), on a square of this half-width in radians.
    noise_floor, noise_radius
        The variance that white noise gives the integral of Q or U, as if it filled a disc of this radius.
    """

    k: Array
    modes: Array
    errors: tuple[Array, ...]
    radial_maps: Array
    view_radius: float
    noise_floor: float
    noise_radius: float
    notes: tuple[Note, ...]

    def interpolate(self, table: Array, k: Array, parity: Array | float = 1.0) -> Array:
        """A table of shape (row, node) at any `k`. Each row is continued to negative k with its `parity`, ±1."""
        from scipy.interpolate import make_interp_spline

        nodes, mirrored = np.r_[-self.k[:0:-1], self.k], np.hstack([parity * table[:, :0:-1], table])
        return np.asarray(make_interp_spline(nodes, mirrored, _SPLINE_DEGREE, axis=1)(np.minimum(k, self.k[-1])))


@dataclass(frozen=True, eq=False)
class LeakageResponse:
    """A detector's measured leakage, with the corrections of its `intensity` beam, such as that for the planet's disc.

    Calling it with wavenumbers gives the azimuthal modes of the Q̃ + iŨ and Q̃ − iŨ that a unit of T makes, with shape
    (2, m, k). Here m runs from −M to M, and azimuth is counted from +y.
    """

    intensity: Response
    measured: MeasuredLeakage

    def _corrected(self, table: Array, k: Array) -> Array:
        parity = (-1.0) ** np.arange(len(table))[:, None]
        return self.intensity.apply_linear_corrections(lambda k: self.measured.interpolate(table, k, parity), k)

    def __call__(self, k: Array) -> Array:
        q, u = (azimuthal.modes_from_y_axis(self._corrected(table, k)) for table in self.measured.modes)
        q, u = (azimuthal.resize_modes(modes, max(len(q), len(u)) // 2) for modes in (q, u))
        # Rotating a detector rotates its directions of polarisation, as well as its beam pattern.
        phase = np.exp(2j * self.intensity.rotation)
        return np.array([(q + 1j * u) * phase, (q - 1j * u) / phase])

    def _held(self, k: Array) -> Array:
        """`k`, held at the last wavenumber that the maps measure."""
        return np.minimum(k, min(self.intensity.extrapolation_start, self.measured.k[-1]))

    def gamma(self, k: Array) -> Array:
        """γ_TE and γ_TB, with shape (2, k): the symmetric E and B over the symmetric T, for the wanted component."""
        held, for_component = self._held(k), self.intensity.symmetric_for_component
        b_0 = for_component(lambda k: self.intensity.harmonics(k)[:1], held)
        tables = symmetric_e_and_b(self.measured.modes)[:, None]
        e_and_b = [for_component(partial(self.measured.interpolate, table), held) for table in tables]
        return np.asarray(e_and_b / np.where(b_0 == 0, np.inf, b_0))

    def _converted(self, rows: Callable[[Array], Array], k: Array) -> Array:
        """Symmetric transforms with shape (row, k), converted to the wanted component but not deconvolved."""
        band, values = self.intensity.chromaticity, rows(k)
        if not (band and band.changes_the_beam and len(values)):
            return values
        return values + vanishing_at_zero(band.change(lambda k: rows(self._held(k)), k.max())(k), k)

    def _band_errors(self, k: Array) -> Array:
        """The change of γ for each stated error of α and of the band's centre, with shape (2, mode, k)."""
        band, changes = self.intensity.chromaticity, [np.zeros((2, 0, len(k)))]
        for name in ("index", "centre"):
            if band and band.changes_the_beam and getattr(band, f"{name}_error"):
                raised = replace(self, intensity=replace(self.intensity, chromaticity=band.plus_one_sigma(name)))
                changes.append((raised.gamma(k) - self.gamma(k))[:, None])
        return np.hstack(changes)

    def gamma_errors(self, k: Array) -> list[Array]:
        """For γ_TE and for γ_TB, independent 1σ errors with shape (mode, k): δγ = (δE − γ δT)/T, and the band's."""
        held, t_errors = self._held(k), self.intensity.measured.approximate_errors
        (b_0,) = self._converted(lambda k: self.intensity.harmonics(k)[:1].real, held)
        of_t = self._converted(t_errors, held) if t_errors else np.zeros((0, len(k)))
        errors = []
        for table, gamma, of_band in zip(self.measured.errors, self.gamma(k), self._band_errors(k), strict=True):
            of_noise = np.vstack([self._converted(partial(self.measured.interpolate, table), held), -gamma * of_t])
            errors.append(np.vstack([of_noise / np.where(b_0 == 0, np.inf, b_0), of_band]))
        return errors


@dataclass(frozen=True, eq=False)
class _SourceMap:
    name: str
    beam: BeamData
    temperature: TemperatureFit
    disc: float = 0.0


def has_source_maps(measured: MeasuredBeam) -> bool:
    """Whether the beam, or any map in its stack, is a planet's T with Q and U."""
    stack = measured.stack
    return any(stack.members[index].beam.is_source for index in stack.used) if stack else measured.beam.is_source


def _source_maps(measured: MeasuredBeam) -> list[_SourceMap]:
    """The maps that are in use, each with the centre, peak and corrections of its T."""
    beam, fit, regions = measured.beam, measured.fit, measured.regions
    if not (stack := measured.stack):
        regions = polarised_regions(regions, beam.image().margin(fit.x, fit.y))
        return [_SourceMap(beam.name, beam, TemperatureFit(fit, measured.centre, regions, fit.peak))]
    maps = []
    for member in (stack.members[index] for index in stack.used):
        image = member.beam.image()
        x, y = map(float, image.offsets(*member.image.origin))
        own_fit = replace(member.fit, x=member.fit.x + x, y=member.fit.y + y)
        own = replace(member.noise_map.regions, features=regions.features, keeps_all=regions.keeps_all)
        centre = x + measured.centre[0], y + measured.centre[1]
        own = polarised_regions(own, min(image.margin(x, y), measured.map_radius))
        temperature = TemperatureFit(own_fit, centre, own, member.peak * fit.peak)
        maps.append(_SourceMap(member.name, member.beam, temperature, member.disc))
    return maps


def _kernel_radius(source: _SourceMap) -> float:
    """The distance from the centre to the furthest pixel that counts."""
    image, regions, (x, y) = source.beam.image(), source.temperature.regions, source.temperature.centre
    rows, columns = image.values.shape
    corner_x, corner_y = image.offsets(np.array([0, columns]), np.array([[0], [rows]]))
    return min(regions.outer_radius, float(np.hypot(corner_x - x, corner_y - y).max()))


def _change_of_disc(k: Array, own: float, common: float) -> Array:
    """The factor that takes the transform of a source of diameter `own` to that of the stack's `common` diameter."""
    if not common:
        return np.ones(len(k))
    k = np.minimum(k, 2 * MAX_DISC_PHASE / max(own, common))
    return disc_transfer(k, common) / (disc_transfer(k, own) if own else 1)


def _propagated_errors(maps: Sequence[ReducedMap], factors: Array, weights: Array, k: Array) -> list[Array]:
    """The errors of the mean's E and B from each map's noise, each as (mode, k). `factors` (map, k) scale the maps.

    To bound the time, only the maps of most weight are propagated, and they stand for the rest.
    """
    heaviest, nodes = np.argsort(-weights)[:_MIN_MAPS_FOR_JACKKNIFE_ALONE], k[:MAX_NODES]
    covariances = np.zeros((2, len(nodes), len(nodes)))
    for index in progress.track("Propagating the noise of Q and U", list(heaviest)):
        scale = weights[index] * factors[index, :MAX_NODES]
        covariances += maps[index].covariances(nodes) * np.outer(scale, scale)
    # With inverse-variance weights, each map's share of the mean's variance is its weight.
    variances, vectors = np.linalg.eigh(covariances / weights[heaviest].sum())
    modes = vectors.swapaxes(1, 2) * np.sqrt(variances.clip(0))[..., None]
    return [ErrorModes(nodes, table)(k) for table in modes]


def _errors(maps: Sequence[ReducedMap], factors: Array, weights: Array, k: Array) -> list[Array]:
    """The errors of the mean's E and B, each as (mode, k): propagated for one map, and by a jackknife for many.

    A few maps measure their own scatter poorly. Unless they differ by more than their noise, the two covariances are
    then averaged, each weighted by its degrees of freedom.
    """
    from scipy.special import chdtri

    if len(maps) == 1:
        return _propagated_errors(maps, factors, weights, k)
    e_and_b = symmetric_e_and_b(np.array([each.modes for each in maps])) * factors[:, None]
    # Leaving out a map of weight w changes the mean by −w (map − mean)/(1 − w). Its error mode is √(1 − w) of that.
    leverage = weights / np.sqrt(np.maximum(1 - weights, np.finfo(float).eps))
    jackknife = list((leverage[:, None, None] * (e_and_b - np.tensordot(weights, e_and_b, 1))).swapaxes(0, 1))
    freedom = max(1 / float(weights @ weights) - 1, 1.0)
    if freedom + 1 >= _MIN_MAPS_FOR_JACKKNIFE_ALONE:
        return jackknife
    errors, share = [], freedom / (freedom + _NOISE_MODEL_FREEDOM)
    limit = _NOISE_ALLOWANCE**2 * chdtri(freedom, _DIFFERENCE_PROBABILITY) / freedom
    for scatter, noise in zip(jackknife, _propagated_errors(maps, factors, weights, k), strict=True):
        maps_differ = np.any(np.sum(scatter**2, axis=0)[1:] > limit * np.sum(noise**2, axis=0)[1:])
        errors.append(scatter if maps_differ else np.vstack([np.sqrt(share) * scatter, np.sqrt(1 - share) * noise]))
    return errors


def measure_leakage(
    measured: MeasuredBeam, read: Callable[[BeamData], tuple[Image, Image]], last_k: float, common_disc: float
) -> MeasuredLeakage:
    """Measure the leakage in a planet's map, or in a stack of them, each weighted by the noise of its Q and U.

    The taper starts as that of T, and is widened to keep any leakage that is detected beyond it.

    Parameters
    ----------
    measured
        The T beam, for which `has_source_maps` holds.
    read
        Gives the Q and U of a map. Only one map's are held at a time.
    last_k
        The highest wavenumber needed, in rad⁻¹.
    common_disc
        If the sources of a stack differ in size, the diameter to which its T maps were brought. Otherwise 0.
    """
    sources, extent = _source_maps(measured), 0.0
    for remaining in reversed(range(_TAPER_PASSES)):
        leakage, cut = _measure_within_taper(measured, sources, read, last_k, common_disc)
        wider = [_with_wider_taper(source, cut.radius, measured) for source in sources] if cut else sources
        if not (cut and remaining) or all(new is old for new, old in zip(wider, sources, strict=True)):
            break
        sources, extent = wider, max(source.temperature.regions.outer_radius for source in wider)
    notes = [*([extension_note(extent)] if extent else []), *([cut.note()] if cut else [])]
    return replace(leakage, notes=(*leakage.notes, *notes))


def _with_wider_taper(source: _SourceMap, radius: float, measured: MeasuredBeam) -> _SourceMap:
    """The map with its Q and U kept out to `radius`, or as far as they can be. It is the same object if they were."""
    temperature = source.temperature
    map_radius = min(source.beam.image().margin(temperature.fit.x, temperature.fit.y), measured.map_radius)
    regions = widened(temperature.regions, radius, map_radius, measured.fit.major)
    return (
        source if regions == temperature.regions else replace(source, temperature=replace(temperature, regions=regions))
    )


def _measure_within_taper(
    measured: MeasuredBeam,
    sources: Sequence[_SourceMap],
    read: Callable[[BeamData], tuple[Image, Image]],
    last_k: float,
    common_disc: float,
) -> tuple[MeasuredLeakage, CutLeakage | None]:
    """The leakage with the sources' present tapers, and any that is detected beyond them."""
    view_radius = _VIEW_RADIUS * measured.fit.major
    k = np.linspace(0, last_k, node_count(last_k, max(map(_kernel_radius, sources))))
    maps, discs, failures = [], [], {}
    for source in progress.track("Measuring the leakage", sources):
        if not source.beam.is_source:
            failures[source.name] = "it has no Q and U maps of leakage."
            continue
        q_and_u = read(source.beam)
        try:
            maps.append(reduce_map(q_and_u, source.temperature, k, view_radius))
            discs.append(source.disc)
        except InputError as error:
            failures[source.name] = str(error)
    notes = []
    if failures:
        name, reason = next(iter(failures.items()))
        if not maps:
            raise InputError(f"in the map {name}, {reason}")
        text = f"the leakage is measured without {listing(list(failures), 4)}, of {len(sources)} maps: {reason}"
        notes.append(Note(MAPS_WITHOUT_LEAKAGE, text, Remedy("", drop=tuple(failures)), size=0))

    weights = np.maximum([each.noise_depth / measured.fit.minor for each in maps], _MIN_NOISE) ** -2.0
    weights /= weights.sum()
    factors = (
        np.array([_change_of_disc(k, disc, common_disc) for disc in discs]) * measured.fit.peak / measured.integral
    )
    modes = np.einsum("i,ik,ismk->smk", weights, factors, [each.modes for each in maps])
    radial_maps = radial_stokes(np.tensordot(weights, [each.pictures for each in maps], 1))
    radius = float(np.mean([source.temperature.regions.taper or 0.0 for source in sources]))
    depth = np.linalg.norm(weights * [each.noise_depth for each in maps]) * measured.fit.peak / measured.integral
    errors, noise_floor = tuple(_errors(maps, factors, weights, k)), float(np.pi * (radius * depth) ** 2)
    cut = find_cut_leakage(maps, weights, measured.fit.peak / measured.integral, k, symmetric_e_and_b(modes))
    return MeasuredLeakage(k, modes, errors, radial_maps, view_radius, noise_floor, radius, tuple(notes)), cut
