"""Which profiles a map allows its beam to have outside the main lobe, and what any corrections would get wrong of them.

Each of the `outer_profiles` is fitted, with a free baseline, to the map's means in rings, using their full noise
covariance. The corrections are linear, so their bias for a profile f is known exactly:

    δ(k) = Σ_x a_k(x) f(x) Ω_block − 2π ∫ f(θ) J₀(kθ) θ dθ,

with a_k the kernel of the corrections, and the integral taken to infinite radius. The range of δ over all the profiles
and amplitudes that fit is an error of the window, which the map's noise alone does not include. If a 1/θ³ wing is
modelled and the map allows it, that range is instead the size of a stated assumption.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import taper
from ..core.arrays import Array
from ..core.multipoles import multipole
from ..core.notes import ErrorCurves
from .map_corrections import CorrectionOperator
from .outer_profiles import RADII, RadialSums, hankel_weights, profile_table
from .outskirts import Outskirts
from .radial_tables import at_radii
from .regions import CorrectionRegions, Feature
from .robust import TINY
from .wing import INDEX

_FIRST_RADIUS = 2.2
"""In FWHM. A Gaussian main lobe has fallen to 1.5 × 10⁻⁶ there."""
_MAX_FIRST_FRACTION = 0.78
"""Of the largest radius with data. A judgement: a small map keeps its corners for the fit."""
_RING_SIGMA, _RING_GROWTH = 0.55, 0.1
"""A ring's Gaussian σ in FWHM, which passes 0.2% of the diffraction rings; or this fraction of its radius if more."""
_RING_REACH = 4
"""In σ."""
_RIPPLE_PERIODS = np.array([0.8, 0.88, 0.97])
"""Of the diffraction rings, in FWHM: from an aperture with a −20 dB edge to a uniform one."""
_LAST_RIPPLE = 20
"""In FWHM. Beyond this, `RADII` are too far apart to follow those rings, which the wide means there remove anyway."""
_RIPPLES = np.exp(2j * np.pi * np.outer(RADII[RADII < _LAST_RIPPLE], 1 / _RIPPLE_PERIODS))
_MIN_RINGS = 3
_MIN_RING_BLOCKS = 6
"""A judgement: a ring that is masked but for fewer blocks says little about its radius."""
_PROFILE_ERROR, _INNER_PROFILE_ERROR = 0.01, 0.4
"""A profile may be wrong by the first fraction, plus the second times (FWHM/θ)². That is the order of the next term in
the diffraction pattern of a tapered aperture, so a deep map of one does not reject 1/θ³."""
_EIGENVALUE_CUTOFF = 1e-3
"""Of the largest, among the rings' correlations. The modes that the baseline has removed lie below it."""

_ACCEPTABLE_CHI2 = 4
"""Above the best fit's: 2σ, like the other errors of the budget."""
_REJECTED_CHI2 = 6
"""Above the best fit's, which has paid a penalty of at least 1: a true 1/θ³ wing exceeds it in about 1 map of 100."""
_DETECTED_CHI2 = 12
"""A profile must lower χ² by this to be seen at all. A judgement: 3.5σ, since many profiles are tried."""
_SECOND_COMPONENT_CHI2 = 6
"""Added for an error beam on top of a 1/θ³ wing. A judgement: it exceeds `_ACCEPTABLE_CHI2`, so that such a pair counts
only if the map shows some sign of it."""
_PENALTY_WITHOUT_WING = 3
"""The most that is added to any χ² if 1/θ³ alone does not fit. A judgement: the beam is then known to be unusual, and
an error beam may hide the aperture's own wing."""
_GOOD_FIT_SIGMA = 3
"""Of the χ² distribution. Rings are taken for sidelobes only if no smooth profile fits this well with them left in."""
_UNIFORM_APERTURE_WING = 0.0377
"""Of the peak, times (θ/FWHM)³: the mean 4/(πz³) of the Airy pattern. An unseen wing is taken to be no brighter."""

_CURVE_NODES = 16
_FIRST_PHASE = 0.02
"""k times the largest radius. Under 2% of a 1/θ³ wing's effect has appeared by then."""
_LAST_K = 2.4
"""In 1/FWHM, or kσ = 1. Flux outside the main lobe has dropped out of the transform by then, and only rescales it."""


class _Fits(NamedTuple):
    """Weighted least-squares fits of a wing of 1/θ³ and one other profile, either of which may be absent.

    `amplitudes` has shape (fit, 2), in that order, and `covariance` (fit, 2, 2). `profile` indexes the table.
    """

    profile: Array
    amplitudes: Array
    covariance: Array
    chi2: Array
    penalty: Array


def _single_fits(design: Array, data: Array, profiles: Array) -> _Fits:
    """Each profile alone. `design` has shape (profile, mode), and both it and `data` have noise of unit variance."""
    precision = np.sum(design[profiles] ** 2, axis=1) + TINY
    amplitudes, covariance = np.zeros((len(profiles), 2)), np.zeros((len(profiles), 2, 2))
    amplitudes[:, 1], covariance[:, 1, 1] = design[profiles] @ data / precision, 1 / precision
    chi2 = data @ data - np.maximum(amplitudes[:, 1], 0) ** 2 * precision
    return _Fits(profiles, amplitudes, covariance, chi2, profile_table().penalties[profiles])


def _paired_fits(design: Array, data: Array, profiles: Array, penalty: float) -> _Fits:
    """Each profile together with 1/θ³, which may be absent. A profile that comes out negative has infinite χ²."""
    pairs = np.stack(np.broadcast_arrays(design[0], design[profiles]), axis=1)
    norms = np.linalg.norm(pairs, axis=2) + TINY
    pairs = pairs / norms[..., None]
    covariance = np.linalg.inv(pairs @ pairs.swapaxes(1, 2) + 1e-10 * np.eye(2))
    amplitudes = np.einsum("fij,fj->fi", covariance, pairs @ data)
    has_no_wing = amplitudes[:, 0] < 0
    amplitudes[has_no_wing] = np.outer(pairs[has_no_wing, 1] @ data, [0, 1])
    chi2 = np.sum((data - np.einsum("fi,fim->fm", amplitudes, pairs)) ** 2, axis=1)
    chi2[amplitudes[:, 1] <= 0] = np.inf
    covariance /= norms[:, None] * norms[..., None]
    return _Fits(profiles, amplitudes / norms, covariance, chi2, np.full(len(profiles), penalty))


def _ring_weights(outskirts: Outskirts, first: float, last: float, weight: Array) -> tuple[Array, Array]:
    """The radii of overlapping rings between these two, and their means' Gaussian weights: (ring, row, column)."""
    narrowest = min(_RING_SIGMA * outskirts.fit.major, (last - first) / (2 * _MIN_RINGS + 2))
    radii = [first + 2 * narrowest]
    while (following := radii[-1] + 2 * max(narrowest, _RING_GROWTH * radii[-1])) < last - narrowest:
        radii.append(following)
    centres = np.array(radii)[:, None, None]
    distance = ((outskirts.radius - centres) / np.maximum(narrowest, _RING_GROWTH * centres)) ** 2
    rings = np.exp(-distance / 2, out=np.zeros(distance.shape), where=distance < _RING_REACH**2)
    rings *= weight * (1 - taper(outskirts.radius, first - narrowest / 2, first + narrowest))
    totals = rings.sum(axis=(1, 2))
    used = totals > _MIN_RING_BLOCKS * np.median(weight[weight > 0]) if weight.any() else totals > 0
    return centres.ravel()[used], rings[used] / totals[used, None, None]


def _profile_covariance(radii: Array, means: Array, responses: Array) -> Array:
    """How far the ring means of a real aperture may stray from a smooth profile, as a covariance.

    `radii` are the rings' in FWHM, and `responses`, with shape (ring, radius), their weights over `RADII`.
    """
    unit_wing = profile_table().values[0]
    of_wing = responses @ unit_wing
    height = abs(means @ of_wing) / (of_wing @ of_wing + TINY)
    level = np.abs(means - means[-1]) + height * radii[-1] ** -INDEX
    leeway = level * (_PROFILE_ERROR + _INNER_PROFILE_ERROR / radii**2)
    # Diffraction rings modulate a wing fully, and a ring that is cut by a mask or by the map's edge lets some through.
    ripples = (responses * unit_wing)[:, : len(_RIPPLES)] @ _RIPPLES
    return np.asarray(np.diag(leeway**2) + height**2 * (ripples @ ripples.conj().T).real / (2 * len(_RIPPLE_PERIODS)))


@dataclass(frozen=True, eq=False)
class OuterBeam:
    """The fits of every profile to one map.

    Attributes
    ----------
    null_chi2, degrees_of_freedom
        The χ² with no outer beam at all, and the number of independent ring means.
    has_rings
        Whether sidelobe rings had to be left out of the fits.
    """

    outskirts: Outskirts
    sums: RadialSums
    fits: _Fits
    null_chi2: float
    degrees_of_freedom: int
    has_rings: bool

    @cached_property
    def _best(self) -> int:
        return int(np.argmin(self.fits.chi2 + self.fits.penalty))

    @cached_property
    def _misfit(self) -> float:
        """The factor on every variance that makes the best fit a fair one."""
        return max(float(self.fits.chi2[self._best]) / self.degrees_of_freedom, 1.0)

    @cached_property
    def _excess_chi2(self) -> Array:
        scores = self.fits.chi2 / self._misfit + self.fits.penalty
        return np.asarray(scores - scores.min())

    def _is_good_fit(self, index: int) -> bool:
        freedom = self.degrees_of_freedom
        return bool(self.fits.chi2[index] < freedom + _GOOD_FIT_SIGMA * np.sqrt(2 * freedom))

    @property
    def fits_well(self) -> bool:
        """Whether any profile describes the map to within its noise."""
        return self._is_good_fit(self._best)

    @property
    def is_detected(self) -> bool:
        """Whether the map shows any outer beam."""
        return bool(self.null_chi2 - self.fits.chi2[self._best] > _DETECTED_CHI2 * self._misfit)

    @property
    def rejects_wing(self) -> bool:
        """Whether the map shows an outer beam that does not fall as 1/θ³."""
        return bool(self.is_detected and self._excess_chi2[0] > _REJECTED_CHI2)

    @property
    def allows_wing(self) -> bool:
        """Whether a 1/θ³ wing fits well, and no other profile beats it by more than chance.

        It must be among the profiles that fit. A true 1/θ³ wing fails that in about 1 synthetic map of 25.
        """
        return self._is_good_fit(0) and bool(self._excess_chi2[0] < _ACCEPTABLE_CHI2)

    @property
    def confirms_wing(self) -> bool:
        """Whether a 1/θ³ wing fits well, and better than any other profile."""
        return self.is_detected and self.fits_well and self._best == 0

    @property
    def description(self) -> str:
        """The profile that fits best, in words."""
        profile = profile_table().profiles[self.fits.profile[self._best]].describe(self.outskirts.fit.major)
        return f"a 1/θ³ wing and {profile}" if self.fits.amplitudes[self._best, 0] else profile

    @cached_property
    def _handover(self) -> tuple[Array, Array]:
        """The weights in a profile's true transform: of each block, and of `RADII` beyond them, per block area."""
        outskirts, fwhm = self.outskirts, self.outskirts.fit.major
        radii = outskirts.map_radius / 2, outskirts.map_radius
        beyond = (1 - taper(RADII * fwhm, *radii)) * fwhm**2 / outskirts.coarse.image.pixel_area
        return taper(outskirts.radius, *radii), beyond

    def _bias_weights(self, kernels: Array, k: Array) -> Array:
        """Weights over `RADII`, as (k, radius), whose product with a profile is δ(k) over the beam's integral.

        Within the map the true transform is summed over the same blocks as the kernel, so that their errors cancel.
        """
        from scipy.special import j0

        outskirts, (summed, integrated) = self.outskirts, self._handover
        bessel = at_radii(j0, k, outskirts.radius, summed > 0) if k.any() else 1.0
        beyond = hankel_weights(k * outskirts.fit.major) * integrated
        return np.asarray((self.sums(kernels - bessel * summed) - beyond) / outskirts.total_flux)

    def _extremes(self, weights: Array) -> Array:
        """The products of `weights`, as (sum, radius), with each profile that fits: (case, sum).

        Each profile appears twice, with the amplitudes that make the first sum lowest and highest.
        """
        fits, table = self.fits, profile_table().values
        of_wing = weights @ table[0]
        if not self.is_detected:
            # Every aperture has a 1/θ³ wing at some level. Nothing suggests any other profile.
            height, variance = fits.amplitudes[0, 1], fits.covariance[0, 1, 1] * self._misfit
            highest = height + np.sqrt(min(height, 0) ** 2 + _ACCEPTABLE_CHI2 * variance)
            return np.outer([0, min(highest, _UNIFORM_APERTURE_WING * self.outskirts.fit.peak)], of_wing)
        kept = np.flatnonzero(self._excess_chi2 < _ACCEPTABLE_CHI2)
        per_amplitude = np.stack(np.broadcast_arrays(of_wing, table[fits.profile[kept]] @ weights.T), axis=1)
        # The step in the amplitudes that changes the first sum the most, for the χ² that is left to spend.
        step = np.einsum("fij,fj->fi", fits.covariance[kept], per_amplitude[..., 0])
        room = (_ACCEPTABLE_CHI2 - self._excess_chi2[kept]) * self._misfit
        step *= np.sqrt(room / (np.sum(step * per_amplitude[..., 0], axis=1) + TINY))[:, None]
        extremes = np.maximum(fits.amplitudes[kept] + np.array([step, -step]), 0)
        return np.asarray(np.einsum("sfi,fik->sfk", extremes, per_amplitude).reshape(-1, len(weights)))

    def integral_bias(self, kernel: Array) -> tuple[float, float]:
        """The lowest and highest fractional bias of the beam's integral, for corrections with this integral kernel."""
        biases = self._extremes(self._bias_weights(kernel[None], np.zeros(1)))
        return float(biases.min()), float(biases.max())

    def largest_baseline(self, blocks: Array) -> float:
        """The most by which the map's mean in this mask differs from that of any profile that fits."""
        mean = blocks / np.count_nonzero(blocks)
        level = np.vdot(mean, self.outskirts.coarse.baseline_subtracted)
        return float(np.abs(level - self._extremes(self.sums(mean[None]))).max())

    def wing_loss(self, kernel: Array) -> float:
        """The fraction of the beam's integral that such corrections lose of the best-fitting 1/θ³ wing."""
        per_height = self._bias_weights(kernel[None], np.zeros(1))[0] @ profile_table().values[0]
        return float(-self.fits.amplitudes[0, 1] * per_height)

    def window_errors(self, better: CorrectionRegions | None = None) -> ErrorCurves:
        """The range of the fractional error in B² under the user's corrections: [B (1 − δ(0)) / (B − δ)]² − 1.

        It takes in the change that the corrections `better` would make, if any are given.
        """
        outskirts, coarse = self.outskirts, self.outskirts.coarse
        last_k = min(_LAST_K / outskirts.fit.major, coarse.image.nyquist)
        k = np.r_[0, np.geomspace(_FIRST_PHASE / outskirts.radius.max(), last_k, _CURVE_NODES)]
        kernels = coarse.operator.kernels(k, coarse.image.pixel_area)
        biases = self._extremes(self._bias_weights(kernels, k))
        transform = np.tensordot(kernels, coarse.image.values, 2) / outskirts.total_flux
        if better:
            others = coarse.operator_for(better).kernels(k, coarse.image.pixel_area)
            biases = np.vstack(
                [biases, transform - np.tensordot(others, coarse.image.values, 2) / outskirts.total_flux]
            )
        biases[:, -1] = 0
        true = np.maximum(transform - biases, TINY)
        errors = (transform / transform[0] * true[:, :1] / true) ** 2 - 1
        return ErrorCurves(multipole(k), np.array([errors.min(axis=0), errors.max(axis=0)]))


def _without_baseline(operator: CorrectionOperator, tests: Array) -> Array:
    """The kernels that apply these tests to the map less its baseline."""
    if operator.line_fit:
        return np.asarray(tests - operator.line_fit.transpose(tests))
    templates = np.array([np.ones(operator.x.shape), operator.x, operator.y])
    overlaps = np.tensordot(tests, templates, ((1, 2), (1, 2)))
    return np.asarray(tests - np.tensordot(overlaps, operator.coefficient_kernels(), 1))


def _fit_without(outskirts: Outskirts, sidelobes: tuple[Feature, ...]) -> OuterBeam | None:
    coarse, fwhm, regions = outskirts.coarse, outskirts.fit.major, outskirts.regions
    last = float(outskirts.radius[coarse.weight > 0].max())
    first = min(_FIRST_RADIUS * fwhm, _MAX_FIRST_FRACTION * last)
    baseline = outskirts.trial_baseline
    operator = coarse.operator_for(
        CorrectionRegions(
            "plane" if baseline == "constant" else baseline,
            ring=(first, np.inf),
            discs=(*regions.discs, *(source.mask for source in outskirts.compact_sources)),
            filter=regions.filter,
            features=sidelobes,
        )
    )
    weight = coarse.weight * ~operator.excluded * (1 - operator.regions.in_features(operator.x, operator.y)) ** 2
    radii, rings = _ring_weights(outskirts, first, last, weight)
    if len(radii) < 2:
        return None
    if not regions.filter:
        # The baseline is taken mostly from far out, with a smooth weight so that diffraction rings average out.
        operator = replace(operator, weight=coarse.weight * (1 - taper(outskirts.radius, first, last)))
    kernels, sums, table = _without_baseline(operator, rings), RadialSums(outskirts.radius / fwhm), profile_table()
    means = np.tensordot(kernels, coarse.image.values - outskirts.main_lobe, 2)
    responses = sums(kernels)
    covariance = coarse.covariance(kernels) + _profile_covariance(radii / fwhm, means, responses)
    if not (sigmas := np.sqrt(np.diag(covariance))).all():
        return None
    variances, modes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    kept = variances > _EIGENVALUE_CUTOFF * variances[-1]
    whitening = (modes[:, kept] / np.sqrt(variances[kept])).T / sigmas
    on_map = np.searchsorted(RADII, last / fwhm) + 1
    design, data = table.values[:, :on_map] @ (whitening @ responses[:, :on_map]).T, whitening @ means
    allowed = table.map_radius_needed <= outskirts.map_radius / fwhm
    single = _single_fits(design, data, np.flatnonzero(allowed))
    scores, penalty = single.chi2 + single.penalty, _SECOND_COMPONENT_CHI2
    if scores[0] > scores.min() + _ACCEPTABLE_CHI2:
        penalty = _PENALTY_WITHOUT_WING
        single = single._replace(penalty=np.minimum(single.penalty, penalty))
    paired = _paired_fits(design, data, np.flatnonzero(allowed & table.is_error_beam), penalty)
    fits = _Fits(*(np.concatenate(parts) for parts in zip(single, paired, strict=True)))
    return OuterBeam(outskirts, sums, fits, float(data @ data), len(data), any(each.radius for each in sidelobes))


def fit_outer_beam(outskirts: Outskirts, features: tuple[Feature, ...]) -> OuterBeam | None:
    """Fit every profile to a map. None for a noiseless model with empty outskirts, or if there are no outskirts.

    `features` are where the map disagrees with a 1/θ³ wing. A ring among them may only be that wing's own misfit, so
    it is left out only if no profile fits with it.
    """
    if outskirts.coarse.is_noiseless or not outskirts.total_flux > 0 or not outskirts.map_radius > outskirts.fit.major:
        return None
    peaks = tuple(each for each in features if each.is_peak)
    compact = tuple(each for each in peaks if not each.radius)
    smooth = _fit_without(outskirts, compact)
    if peaks == compact or (smooth and smooth.fits_well):
        return smooth
    return _fit_without(outskirts, peaks) or (smooth and replace(smooth, has_rings=True))
