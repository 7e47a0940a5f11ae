"""The test from end to end: the same skies and noise, through the real beams and through a round one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..core import progress
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.multipoles import multipole, wavenumber
from .estimator import Estimator
from .exact import average_pixel_beam, signal_covariance
from .mapmaker import MapMaker
from .patch import Patch
from .sky import Modes, Spectrum
from .timestream import Crew, Observer, beam_on_modes

LIMIT = 0.1
"""The bias, in error bars, that counts as none."""
SMALLEST_PATCH, LARGEST_PATCH = 12, 72
_BANDS = 10
# A box of two patches has so few directions in each ring of modes that λ picks up 0.08 from them alone.
_BOX = 3

Curve = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Experiment:
    """`b2` is the round beam's power against k, and `window2` what the estimator assumes, pixel and all.

    Bands reach `ltop`; the sky has modes up to `kmax`. `noise` is in µK per pixel.
    """

    patch: Patch
    crews: Sequence[Crew]
    b2: Curve
    window2: Curve
    spectrum: Spectrum
    ltop: float
    kmax: float
    noise: float
    noise_shape: Array | None = None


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
    exact_bias: Array | None = None
    pixel_beams: tuple[Array, Array] | None = None

    @property
    def centres(self) -> Array:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def status(self) -> str:
        excess = np.abs(self.bias) - LIMIT
        # Student's t: a standard error from few skies is itself uncertain. These are 3σ and 2σ for many.
        sure, likely = stdtrit(self.recovered.shape[1] - 1, [0.99865, 0.97725])
        if np.any(excess > sure * self.bias_error):
            return "biased"
        vague = np.any(self.bias_error > LIMIT) or np.any(excess > likely * self.bias_error) or self.errors.min() > 1
        return "undecided" if vague else "unbiased"

    def verdict(self) -> str:
        worst = int(np.argmax(np.abs(self.bias)))
        digits = 2 if self.bias_error[worst] >= 0.01 else 3
        band = (
            f"{self.bias[worst]:+.{digits}f} ± {self.bias_error[worst]:.{digits}f} for ℓ = "
            f"{self.edges[worst]}–{self.edges[worst + 1] - 1}"
        )
        if self.status == "biased":
            return f"flagged: this window biases the spectrum. The mean λ is {band}, against a limit of {LIMIT}."
        if self.errors.min() > 1:
            return "undecided: no band has signal above the noise. Lower the noise, or take a larger patch."
        if self.status == "undecided":
            return (
                f"undecided: the standard errors, up to {self.bias_error.max():.2f}, are too "
                "large to tell. Simulate more skies."
            )
        return f"passed: the mean λ is within {LIMIT} in every band, allowing for its standard error (at worst {band})."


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


def _estimator(experiment: Experiment, modes: Modes, edges: Array, maker: MapMaker) -> Estimator:
    """With one band below the edges and one above, which are estimated too, and then ignored."""
    band = np.searchsorted(edges - 0.5, multipole(modes.k))
    window = experiment.window2(np.minimum(modes.k, experiment.kmax))
    tables = [modes.correlation(window * (band == b), _BOX * experiment.patch.size) for b in range(len(edges) + 1)]
    return Estimator(experiment.patch, [table for table in tables if table[0, 0] > 0], maker.noise_covariance())


def run_experiment(experiment: Experiment, skies: int, seed: int, *, exact: bool = False) -> Outcome:
    """λ_b = (C_b through the real beams − C_b through the round one) / τ_b."""
    patch, edges = experiment.patch, band_edges(experiment.patch, experiment.ltop)
    modes = Modes.of_box(_BOX * patch.size * patch.step, experiment.kmax, experiment.spectrum)
    maker = MapMaker(patch, experiment.noise, experiment.noise_shape)
    real = [
        beam_on_modes(crew, modes) if crew else np.zeros((1, *modes.kx.shape), np.complex64)
        for crew in experiment.crews
    ]
    rounded = [beam_on_modes([(lambda k: np.sqrt(experiment.b2(k))[None], 1.0)], modes)]
    as_one = replace(patch, group=np.zeros_like(patch.group))
    observers = Observer(patch, modes, real), Observer(as_one, modes, rounded)
    generator, projected = np.random.default_rng(seed), []
    for _ in progress.tracked("Observing skies", range(skies)):
        sky, noise = modes.draw(generator), maker.noise(generator)
        projected += [maker.project(observer.observe(sky) + noise) for observer in observers]
    maps = maker.solve(np.transpose(projected))
    estimator, shown = _estimator(experiment, modes, edges, maker), slice(1, len(edges))
    powers, errors = estimator.estimate(maps)[shown], estimator.errors[shown]
    bias = (powers[:, ::2] - powers[:, 1::2]) / errors[:, None]
    ell = (edges[:-1] + edges[1:] - 1) / 2
    outcome = Outcome(
        patch=patch,
        edges=edges,
        bias=bias.mean(axis=1),
        bias_error=bias.std(axis=1, ddof=1) / np.sqrt(skies),
        recovered=powers[:, ::2],
        errors=errors,
        input_power=experiment.spectrum(ell) * ell * (ell + 1) / (2 * np.pi),
        maps=(patch.image(maps[:, 0]), patch.image(maps[:, 0] - maps[:, 1])),
    )
    if exact and maker.shape is None:
        change = signal_covariance(patch, modes, real) - signal_covariance(as_one, modes, rounded)
        return replace(outcome, exact_bias=estimator.shift(change)[shown] / errors)
    if exact:
        white, coloured = (
            average_pixel_beam(m, experiment.crews, wavenumber(ell)) for m in (replace(maker, shape=None), maker)
        )
        return replace(outcome, pixel_beams=(white, coloured))
    return outcome
