"""The end-to-end test of a window function, after Wu et al. (2001), section 9.

The same skies and noise are observed twice: through the real beams, and through a symmetric beam whose power is the
window under test. If the window is right, both give the same band powers on average. The bias λ of a band is the
difference between the two, in units of one sky's error bar (eq. 9-3).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from .estimator import Estimator
from .exact import average_pixel_beam, signal_covariance
from .mapmaker import MapMaker
from .patch import Patch
from .sky import FourierModes, Spectrum
from .timestream import DetectorGroup, Observer, beam_on_modes
from .window_bias import WindowBias

NEGLIGIBLE_BIAS = 0.1
"""The bias λ, in units of one sky's error bar, that Wu et al. (2001) treat as negligible."""
SMALLEST_PATCH = 12
"""Pixels along a side. This leaves room for about three bands below the Nyquist wavenumber."""
LARGEST_PATCH = 72
"""The estimator's dense matrices take 2.4 GB at this size (docs/reference/performance.md), and grow as its fourth
power.
"""
_LARGEST_EXACT_PATCH = 32
"""Up to this size, the exact covariance also decides the result. That costs one more covariance for every mode m."""
_MAX_BANDS = 10
"""Each band costs the estimator one dense matrix, and narrower bands have larger errors."""
_MIN_BAND_WIDTH = 1.5
"""In units of the patch's resolution, 2π/side. Narrower bands are strongly correlated with each other."""
_MIN_ELL = 2
"""The quadrupole. It is also the least width of a band in ℓ."""
_BOX_IN_PATCHES = 3
"""The side of the periodic sky. With 2, each ring of wavevectors has so few directions that λ gains 0.08 from that."""
_EXACT_DEGREES_OF_FREEDOM = 10**6
"""For a result with no sampling error: large enough that Student's t is the normal distribution."""
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, fill the unit interval evenly however many are taken."""

Curve = Callable[[Array], Array]
"""A function of the wavenumber k."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """What is simulated, and the window that is tested.

    Attributes
    ----------
    patch
        The samples.
    detector_groups
        The detectors of each group in the patch, with their real beams.
    b2
        The beam window B²(k) under test, without the pixel window. The symmetric beam is its square root.
    window2
        The window that the estimator assumes, including the pixel window.
    spectrum
        The input C_ℓ.
    band_lmax
        The upper edge of the last band.
    kmax
        The sky has no power beyond this wavenumber.
    noise
        The white noise of the median pixel, in µK.
    noise_shape
        The noise power relative to its white level, from `mapmaker.noise_shape`. None for white noise.
    patch_window_ratios
        The patch's local window divided by the whole map's, with pixels weighted by hits and then uniformly.
    tolerance
        The allowed fractional error in C_ℓ.
    rotate_beams
        Whether the window is unchanged by a common rotation of all the beams, so that the test may average over it.
    """

    patch: Patch
    detector_groups: Sequence[DetectorGroup]
    b2: Curve
    window2: Curve
    spectrum: Spectrum
    band_lmax: float
    kmax: float
    noise: float
    noise_shape: Array | None = None
    patch_window_ratios: tuple[Curve, Curve] = (np.ones_like, np.ones_like)
    tolerance: float = 0.01
    rotate_beams: bool = True


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of an `Experiment`. Arrays have one value for each band, unless a shape is given.

    Attributes
    ----------
    patch
        The samples that were observed.
    edges
        Band b covers edges[b] ≤ ℓ < edges[b + 1].
    bias, bias_error
        The mean of λ over the skies, and its standard error.
    recovered
        Band powers through the real beams, relative to the input spectrum, with shape (band, sky).
    errors
        τ, the 1σ error of those band powers for one sky.
    input_power
        The input ℓ(ℓ+1)C_ℓ/2π at the bands' centres, in µK².
    maps
        Images of the first sky, in µK: through the real beams, and that minus the map through the symmetric beam.
    window_bias
        The fractional bias that is due to the window itself, which decides the result.
    exact_bias
        λ from the exact covariance, if that was asked for and the noise is white.
    pixel_beams
        The average pixel beam's power under white and under correlated noise, if the exact calculation was asked for
        and the noise is correlated.
    """

    patch: Patch
    edges: Array
    bias: Array
    bias_error: Array
    recovered: Array
    errors: Array
    input_power: Array
    maps: tuple[Array, Array]
    window_bias: WindowBias
    exact_bias: Array | None = None
    pixel_beams: tuple[Array, Array] | None = None

    @property
    def pixel_beam_change(self) -> float | None:
        """The largest fractional change in the average pixel beam's power from correlated noise, if it was computed."""
        return float(np.abs(self.pixel_beams[1] / self.pixel_beams[0] - 1).max()) if self.pixel_beams else None

    @property
    def centres(self) -> Array:
        """The central ℓ of each band."""
        return _band_centres(self.edges)

    @property
    def status(self) -> str:
        """One of "biased", "unbiased" and "undecided": see `WindowBias.status`."""
        return self.window_bias.status

    def verdict(self) -> str:
        """The result in words."""
        return self.window_bias.describe()


def band_edges(patch: Patch, lmax: float) -> Array:
    """Integer edges of equal bands in ℓ up to `lmax`. They are wide enough, and start high enough, for this patch.

    The first edge and the least width are both max(1.5 × 2π/side, 2), for a side in radians. There are at most ten
    bands, and an `InputError` is raised if not even one fits.
    """
    resolution = 2 * np.pi / (patch.size * patch.step)
    lmin = min_width = max(_MIN_BAND_WIDTH * resolution, _MIN_ELL)
    count = min(_MAX_BANDS, int((lmax - lmin) / min_width))
    if count < 1:
        raise InputError(
            f"the patch is too small to measure any ℓ below {lmax:.0f}. "
            "Raise --patch or --lmax, or give a spectrum that extends to higher ℓ.",
            "patch",
            "lmax",
        )
    return np.rint(np.linspace(lmin, lmax, count + 1)).astype(int)


def _band_centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:] - 1) / 2


class _Instrument(NamedTuple):
    """Samples, and the beam of each of their groups from `beam_on_modes`."""

    patch: Patch
    beams: list[Array]


class _Instruments(NamedTuple):
    """The three ways in which the sky is observed.

    `control` is the symmetric beam that this patch should have if the window is right for the whole map. It differs
    from `symmetric` because the patch holds only one part of the scan.
    """

    real: _Instrument
    symmetric: _Instrument
    control: _Instrument


def _build_instruments(experiment: Experiment, modes: FourierModes) -> _Instruments:
    patch = experiment.patch
    one_group = replace(patch, group=np.zeros_like(patch.group))

    def symmetric_instrument(b2: Curve) -> _Instrument:
        return _Instrument(one_group, [beam_on_modes([(lambda k: np.sqrt(b2(k))[None], 1.0)], modes)])

    def control_b2(k: Array) -> Array:
        return np.asarray(experiment.b2(k) * np.mean([ratio(k) for ratio in experiment.patch_window_ratios], axis=0))

    real_beams = [
        beam_on_modes(group, modes) if group else np.zeros((1, *modes.kx.shape), np.complex64)
        for group in experiment.detector_groups
    ]
    return _Instruments(
        _Instrument(patch, real_beams), symmetric_instrument(experiment.b2), symmetric_instrument(control_b2)
    )


def _simulate_maps(
    experiment: Experiment, instruments: _Instruments, modes: FourierModes, maker: MapMaker, skies: int, seed: int
) -> tuple[Array, Array]:
    """Maps with and without noise, each with shape (pixel, map).

    Every sky gives two noisy maps in a row: through the real beams and the symmetric beam. Every other sky also gives
    five noiseless maps: those two, two with the real beams rotated by angles 90° apart, and the control. Noise would
    add scatter to the differences between these, and nothing to their mean.
    """
    real, symmetric, control = (Observer(patch, modes, beams) for patch, beams in instruments)
    generator = np.random.default_rng(seed)
    noisy: list[Array] = []
    noiseless: list[Array] = []
    for number in progress.track("Observing skies", range(skies)):
        sky, noise = modes.draw(generator), maker.noise(generator)
        streams = [real.observe(sky), symmetric.observe(sky)]
        noisy += [maker.project(stream + noise) for stream in streams]
        if number % 2 == 0:
            rotations = np.pi * (number / 2 * _GOLDEN_RATIO + np.array([0.25, 0.75]))
            rotated = [real.observe(sky, angle) if experiment.rotate_beams else streams[0] for angle in rotations]
            noiseless += map(maker.project, [*streams, *rotated, control.observe(sky)])
    return maker.solve(np.transpose(noisy)), maker.solve(np.transpose(noiseless))


def _build_estimator(
    experiment: Experiment, modes: FourierModes, edges: Array, maker: MapMaker
) -> tuple[Estimator, slice]:
    """The band-power estimator, and the slice of its bands that lie between the `edges`.

    Band b adds this to the covariance of two pixels at the separation Δ, in µK², where W² is `experiment.window2`:

        K_b(Δ) = Σ_(k in b) (C_ℓ / side²) W²(k) e^(ik·Δ)

    The sum is over the modes of the periodic box. An extra band below the edges and one above absorb the power
    outside them, and each is left out if it has none. A band between the edges with no power raises an `InputError`,
    since band powers are relative to the input spectrum.
    """
    band = np.searchsorted(edges - 0.5, multipole(modes.k))
    window = experiment.window2(np.minimum(modes.k, experiment.kmax))
    box_pixels = _BOX_IN_PATCHES * experiment.patch.size
    tables = [modes.correlation(window * (band == b), box_pixels) for b in range(len(edges) + 1)]
    has_power = [table[0, 0] > 0 for table in tables]
    for b in range(1, len(edges)):
        if not has_power[b]:
            raise InputError(
                f"the simulated sky has no power from ℓ = {edges[b - 1]} to {edges[b] - 1}, so that band cannot be "
                "tested. Give a --spectrum that is positive there.",
                "spectrum",
            )
    first_inner = 1 if has_power[0] else 0
    estimator = Estimator(experiment.patch, list(compress(tables, has_power)), maker.noise_covariance())
    return estimator, slice(first_inner, first_inner + len(edges) - 1)


def _separate_biases(experiment: Experiment, edges: Array, total: Array, rotated: Array) -> WindowBias:
    """Split the measured bias into the window's part and the patch's part (docs/guides/verify.md).

    A small square patch weights the directions on the sky unevenly. That biases the power seen by an asymmetric beam,
    even with its exact window. Averaging over a common rotation of all the beams removes the effect.

    The window's part is `rotated` over the mean of the two `patch_window_ratios`, and the patch's part is the rest
    of `total`. Both are fractions of the input C_ℓ.

    Parameters
    ----------
    total
        Band powers through the real beams minus those through the symmetric beam, with shape (band, sky). A single
        column is taken to be exact.
    rotated
        The same for the rotated real beams minus the control.
    """
    by_hits, uniform = (ratio(wavenumber(_band_centres(edges))) for ratio in experiment.patch_window_ratios)
    window_part = 2 * rotated / (by_hits + uniform)[:, None]
    patch_part = total - window_part
    freedom = total.shape[1] - 1
    sampling_error, patch_error = (part.std(axis=1) / np.sqrt(max(freedom, 1)) for part in (window_part, patch_part))
    # The estimator weights pixels by hits where noise dominates, and uniformly where signal does. The control is midway
    # between the two, and half the distance to either is counted as an error.
    weighting_error = (by_hits - uniform) / (by_hits + uniform) / 2
    return WindowBias(
        edges=edges,
        bias=window_part.mean(axis=1),
        error=np.hypot(sampling_error, weighting_error),
        degrees_of_freedom=freedom or _EXACT_DEGREES_OF_FREEDOM,
        patch_bias=patch_part.mean(axis=1),
        patch_error=patch_error,
        tolerance=experiment.tolerance,
    )


def _with_exact_bias(
    outcome: Outcome,
    experiment: Experiment,
    instruments: _Instruments,
    modes: FourierModes,
    estimator: Estimator,
    inner_bands: slice,
) -> Outcome:
    """Add λ from the exact covariance. On a small patch, also replace the simulated window bias by the exact one."""

    def exact_shift(reference: _Instrument, rotate: bool) -> Array:
        change = signal_covariance(instruments.real.patch, modes, instruments.real.beams, rotate_beams=rotate)
        change -= signal_covariance(reference.patch, modes, reference.beams)
        return estimator.mean_shift(change)[inner_bands]

    total = exact_shift(instruments.symmetric, rotate=False)
    outcome = replace(outcome, exact_bias=total / outcome.errors)
    if experiment.patch.size > _LARGEST_EXACT_PATCH:
        return outcome
    rotated = exact_shift(instruments.control, rotate=experiment.rotate_beams)
    return replace(outcome, window_bias=_separate_biases(experiment, outcome.edges, total[:, None], rotated[:, None]))


def _with_pixel_beams(outcome: Outcome, experiment: Experiment, maker: MapMaker) -> Outcome:
    k = wavenumber(outcome.centres)
    white = average_pixel_beam(replace(maker, shape=None), experiment.detector_groups, k)
    correlated = average_pixel_beam(maker, experiment.detector_groups, k)
    return replace(outcome, pixel_beams=(white, correlated))


def run_experiment(experiment: Experiment, skies: int, seed: int, *, exact: bool = False) -> Outcome:
    """Simulate skies and measure the bias of each band, as in Wu et al. (2001), eq. 9-3.

    λ_b = (C_b through the real beams − C_b through the symmetric beam) / τ_b

    Parameters
    ----------
    experiment
        The patch, beams, noise and window.
    skies, seed
        The number of realisations of the sky and noise, and the random seed.
    exact
        Also compute λ from the exact pixel covariance; or, if the noise is correlated, the average pixel beam.
    """
    patch, edges = experiment.patch, band_edges(experiment.patch, experiment.band_lmax)
    modes = FourierModes.of_box(_BOX_IN_PATCHES * patch.size * patch.step, experiment.kmax, experiment.spectrum)
    maker = MapMaker(patch, experiment.noise, experiment.noise_shape)
    instruments = _build_instruments(experiment, modes)
    noisy_maps, noiseless_maps = _simulate_maps(experiment, instruments, modes, maker, skies, seed)

    estimator, inner_bands = _build_estimator(experiment, modes, edges, maker)
    powers, errors = estimator.estimate(noisy_maps)[inner_bands], estimator.errors[inner_bands]
    recovered, recovered_symmetric = powers[:, ::2], powers[:, 1::2]
    bias = (recovered - recovered_symmetric) / errors[:, None]

    noiseless_powers = estimator.estimate(noiseless_maps)[inner_bands]
    real, symmetric, rotated, rotated_further, control = (noiseless_powers[:, i::5] for i in range(5))
    ell = _band_centres(edges)
    outcome = Outcome(
        patch=patch,
        edges=edges,
        bias=bias.mean(axis=1),
        bias_error=bias.std(axis=1, ddof=1) / np.sqrt(skies),
        recovered=recovered,
        errors=errors,
        input_power=experiment.spectrum(ell) * ell * (ell + 1) / (2 * np.pi),
        window_bias=_separate_biases(experiment, edges, real - symmetric, (rotated + rotated_further) / 2 - control),
        maps=(patch.image(noisy_maps[:, 0]), patch.image(noisy_maps[:, 0] - noisy_maps[:, 1])),
    )
    if not exact:
        return outcome
    if maker.shape is None:
        return _with_exact_bias(outcome, experiment, instruments, modes, estimator, inner_bands)
    return _with_pixel_beams(outcome, experiment, maker)
