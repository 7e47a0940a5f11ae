"""The test from end to end: the same skies and noise, through the real beams and through a round one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from .estimator import Estimator
from .exact import average_pixel_beam, signal_covariance
from .judgement import Judgement
from .mapmaker import MapMaker
from .patch import Patch
from .sky import FourierModes, Spectrum
from .timestream import Crew, Observer, beam_on_modes

LIMIT = 0.1
"""The bias, in error bars, that the paper counts as none."""
_GOLDEN = (np.sqrt(5) - 1) / 2
SMALLEST_PATCH, LARGEST_PATCH = 12, 72
LARGEST_EXACT_PATCH = 32
_BANDS = 10
# A box of two patches has so few directions in each ring of modes that λ picks up 0.08 from them alone.
_BOX = 3

Curve = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Experiment:
    """`b2` is the round beam's power against k, and `window2` what the estimator assumes, pixel and all.

    Bands reach `ltop`; the sky has modes up to `kmax`. `noise` is in µK per pixel. `own_scan` has the patch's
    local window over the whole map's, for two weightings of its pixels. With `turning`, the beams may be turned
    as a whole.
    """

    patch: Patch
    detector_groups: Sequence[Crew]
    b2: Curve
    window2: Curve
    spectrum: Spectrum
    ltop: float
    kmax: float
    noise: float
    noise_shape: Array | None = None
    own_scan: tuple[Curve, Curve] = (np.ones_like, np.ones_like)
    tolerance: float = 0.01
    turning: bool = True


@dataclass(frozen=True, eq=False)
class Outcome:
    """`recovered` is [band, sky] through the real beams, as a multiple of the input; `errors` are one sky's τ.

    `pixel_beams` holds the average pixel beam's power under white noise and under the correlated noise.
    """

    patch: Patch
    edges: Array
    bias: Array
    bias_error: Array
    recovered: Array
    errors: Array
    input_power: Array
    maps: tuple[Array, Array]
    judgement: Judgement
    exact_bias: Array | None = None
    pixel_beams: tuple[Array, Array] | None = None

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def status(self) -> str:
        return self.judgement.status

    def verdict(self) -> str:
        return self.judgement.verdict()


def band_edges(patch: Patch, ltop: float) -> Array:
    """Bands are at least 1.5 times as wide as the patch resolves, and start above its largest scales."""
    resolution = 2 * np.pi / (patch.size * patch.step)
    low = max(1.5 * resolution, 2)
    count = min(_BANDS, int((ltop - low) / max(1.5 * resolution, 2)))
    if count < 1:
        raise InputError(
            f"the patch is too small to measure any ℓ below {ltop:.0f}. "
            "Raise --patch or --lmax, or give a spectrum that reaches further.",
            "patch",
            "lmax",
        )
    return np.rint(np.linspace(low, ltop, count + 1)).astype(int)


def _estimator(experiment: Experiment, modes: FourierModes, edges: Array, maker: MapMaker) -> Estimator:
    """With one band below the edges and one above, which are estimated too, and then ignored."""
    band = np.searchsorted(edges - 0.5, multipole(modes.k))
    window = experiment.window2(np.minimum(modes.k, experiment.kmax))
    tables = [modes.correlation(window * (band == b), _BOX * experiment.patch.size) for b in range(len(edges) + 1)]
    return Estimator(experiment.patch, [table for table in tables if table[0, 0] > 0], maker.noise_covariance())


def _as_in_the_patch(experiment: Experiment, k: Array) -> Array:
    """The round beam that the patch would have, if the window were right for the whole map."""
    return np.sqrt(experiment.b2(k) * np.mean([ratio(k) for ratio in experiment.own_scan], axis=0))[None]


def _judged(experiment: Experiment, edges: Array, whole: Array, turned: Array) -> Judgement:
    """From each band's bias as [band, sky]: the `whole` of it, and that with the beams `turned`. One sky is exact.

    A small square patch weights the directions on the sky unevenly, which biases the power of a beam that is not round
    even under its exact window. Turning all the beams together, by another angle for each sky, averages that away.
    """
    ell = (edges[:-1] + edges[1:] - 1) / 2
    by_hits, evenly = (ratio(wavenumber(ell)) for ratio in experiment.own_scan)
    window, trials = 2 * turned / (by_hits + evenly)[:, None], whole.shape[1]
    patch = whole - window
    error, patch_error = (biases.std(axis=1) / np.sqrt(max(trials - 1, 1)) for biases in (window, patch))
    # The estimator weights pixels by hits where noise rules, and evenly where signal does.
    error = np.hypot(error, (by_hits - evenly) / (by_hits + evenly) / 2)
    freedom = trials - 1 or 10**6
    return Judgement(edges, window.mean(axis=1), error, freedom, patch.mean(axis=1), patch_error, experiment.tolerance)


def run_experiment(experiment: Experiment, skies: int, seed: int, *, exact: bool = False) -> Outcome:
    """λ_b = (C_b through the real beams − C_b through the round one) / τ_b."""
    patch, edges = experiment.patch, band_edges(experiment.patch, experiment.ltop)
    modes = FourierModes.of_box(_BOX * patch.size * patch.step, experiment.kmax, experiment.spectrum)
    maker = MapMaker(patch, experiment.noise, experiment.noise_shape)
    real = [
        beam_on_modes(crew, modes) if crew else np.zeros((1, *modes.kx.shape), np.complex64)
        for crew in experiment.detector_groups
    ]
    rounded = [beam_on_modes([(lambda k: np.sqrt(experiment.b2(k))[None], 1.0)], modes)]
    as_one = replace(patch, group=np.zeros_like(patch.group))
    observers = Observer(patch, modes, real), Observer(as_one, modes, rounded)
    as_in_the_patch = [beam_on_modes([(partial(_as_in_the_patch, experiment), 1.0)], modes)]
    control = Observer(as_one, modes, as_in_the_patch)
    generator, projected, noiseless = np.random.default_rng(seed), list[Array](), list[Array]()
    for number in progress.tracked("Observing skies", range(skies)):
        sky, noise = modes.draw(generator), maker.noise(generator)
        streams = [observer.observe(sky) for observer in observers]
        projected += [maker.project(stream + noise) for stream in streams]
        if number % 2 == 0:
            turns = np.pi * (number / 2 * _GOLDEN + np.array([0.25, 0.75]))
            turned = [observers[0].observe(sky, turn) for turn in turns] if experiment.turning else streams[:1] * 2
            noiseless += map(maker.project, [*streams, *turned, control.observe(sky)])
    maps = maker.solve(np.transpose(projected))
    estimator, shown = _estimator(experiment, modes, edges, maker), slice(1, len(edges))
    powers, errors = estimator.estimate(maps)[shown], estimator.errors[shown]
    bias = (powers[:, ::2] - powers[:, 1::2]) / errors[:, None]
    # Noise would add scatter to the judgement's differences, and nothing to their mean.
    quiet = estimator.estimate(maker.solve(np.transpose(noiseless)))[shown]
    as_scanned, through_round, first, second, expected = (quiet[:, at::5] for at in range(5))
    ell = (edges[:-1] + edges[1:] - 1) / 2
    outcome = Outcome(
        patch=patch,
        edges=edges,
        bias=bias.mean(axis=1),
        bias_error=bias.std(axis=1, ddof=1) / np.sqrt(skies),
        recovered=powers[:, ::2],
        errors=errors,
        input_power=experiment.spectrum(ell) * ell * (ell + 1) / (2 * np.pi),
        judgement=_judged(experiment, edges, as_scanned - through_round, (first + second) / 2 - expected),
        maps=(patch.image(maps[:, 0]), patch.image(maps[:, 0] - maps[:, 1])),
    )
    if exact and maker.shape is None:
        change = signal_covariance(patch, modes, real) - signal_covariance(as_one, modes, rounded)
        whole = estimator.shift(change)[shown]
        if patch.size <= LARGEST_EXACT_PATCH:
            change = signal_covariance(patch, modes, real, turning=experiment.turning)
            window = estimator.shift(change - signal_covariance(as_one, modes, as_in_the_patch))[shown]
            outcome = replace(outcome, judgement=_judged(experiment, edges, whole[:, None], window[:, None]))
        return replace(outcome, exact_bias=whole / errors)
    if exact:
        white, coloured = (
            average_pixel_beam(m, experiment.detector_groups, wavenumber(ell))
            for m in (replace(maker, shape=None), maker)
        )
        return replace(outcome, pixel_beams=(white, coloured))
    return outcome
