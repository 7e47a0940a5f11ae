"""The stages that fit the templates to each pair's difference beam, and take the fit out of the map maker's sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...beam import azimuthal
from ...core import progress
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import Note, Remedy
from ...formalism.exact import curvature
from ...formalism.polarised import deprojection
from ...formalism.polarised.deprojection import FITTED_M, TEMPLATE_M
from ...formalism.polarised.differentials import SIDES, Differentials
from ...formalism.polarised.polarimeters import Polarimeters, Projection, sky_responses
from ...formats.spectrum import Spectra
from ...planets.response import Response
from ...study.record import Study
from ..cache import aside, slow_stage, stage
from ..inputs.detectors import fitted_lmax
from ..window.curves import Multipoles
from .interpolation import matrix_nodes, spline_weights
from .sky import input_sky


class Coefficients(NamedTuple):
    """The templates' fitted amplitudes, and the part of them that the sky's TE causes. Each is (pair, template)."""

    total: Array
    te_bias: Array


@dataclass(frozen=True, eq=False)
class PairRegression:
    """All of a channel's fit that does not depend on the differential parameters.

    Attributes
    ----------
    modes, lmax
        What is deprojected, and the last ℓ of the fit. The first is 2.
    entries
        An entry of `polarimeters` for each detector, with shape (side, pair).
    sigma
        The width of each pair's templates, in radians.
    k
        The wavenumbers at which the beams are sampled.
    responses
        For each side, the `folded_responses` of its detectors to T, E and B, on a flat sky.
    measured_leakage
        What leakage that was measured on a planet adds to the products with the templates, as (pair, template).
    weights
        Those of the inner product with a template, for the responses to T and E, with shape (field, m, k).
    inverse_normal
        The inverse of each pair's normal matrix.
    """

    polarimeters: Polarimeters
    modes: tuple[str, ...]
    lmax: int
    entries: Array
    sigma: Array
    k: Array
    responses: Array
    measured_leakage: Array
    weights: Array
    inverse_normal: Array

    def coefficients(self, differentials: Differentials) -> Coefficients:
        """The fit to each pair's difference beam, once these parameters have changed its two beams."""
        variances, own = self.polarimeters.variances, self.polarimeters.detector_variances
        first, second = (
            deprojection.distorted_products(
                responses,
                self.weights,
                self.sigma,
                self.k,
                differentials.distortion(side),
                variances[side],
                own[entries],
            )
            for side, responses, entries in zip(SIDES, self.responses, self.entries, strict=True)
        )
        products = (first - second) / 2
        products[0] += self.measured_leakage
        from_t, from_e = np.einsum("pij,fpj->fpi", self.inverse_normal, products)
        return Coefficients(from_t + from_e, from_e)


coefficients_of = stage(PairRegression.coefficients)


@stage
def _coefficients_of_the_beams_alone(regression: PairRegression) -> Array:
    return regression.coefficients(Differentials()).total


def _detector_responses(polarimeters: Polarimeters, entries: Array, k: Array) -> Array:
    """The responses of these entries, with shape (field, entry, m, k) and |m| ≤ FITTED_M."""
    by_beam, responses = {}, []
    for entry in progress.track("Fitting the deprojection templates", entries.tolist()):
        beam = polarimeters.beams[polarimeters.beam[entry]]
        if beam not in by_beam:
            # Converting Q and U to E and B shifts m by 2.
            parts = curvature.flat_equivalent_modes(beam, k)
            by_beam[beam] = np.array([azimuthal.resize_modes(part, FITTED_M + 2) for part in parts])
        copolar = polarimeters.polarisation[entry] if isinstance(beam, Response) else 1
        stokes = by_beam[beam] * np.array([1, copolar, np.conj(copolar)])[:, None, None]
        responses.append(azimuthal.resize_modes(sky_responses(stokes[None, :, None], False)[0, :, 0], FITTED_M, 1))
    return np.stack(responses, axis=1)


def _measured_leakage(polarimeters: Polarimeters, entries: Array, k: Array) -> Array:
    """The part of (A − B)/2 that `with_measured_leakage` adds, with shape (pair, m, k)."""
    difference = np.zeros((entries.shape[1], 2 * TEMPLATE_M + 1, len(k)), complex)
    for beam, leakage in polarimeters.leakages.items():
        plus, minus = azimuthal.resize_modes(leakage(k), TEMPLATE_M, 1)
        factor = (np.array(SIDES) @ (polarimeters.polarisation * (polarimeters.beam == beam))[entries])[:, None, None]
        difference += (factor.conj() * plus + factor * minus) / 4
    return difference


def _node_weights(sky: Spectra, lmax: int) -> tuple[Array, Array]:
    """The nodes' k, and the weights there that give the inner product's sum over every ℓ, as (field, m, k)."""
    ell = np.arange(2, lmax + 1)
    with aside("deprojection"):
        k, (interpolation,) = matrix_nodes(lmax).k, spline_weights(lmax, Multipoles.of(ell))
    # The templates and the response to T each take the sphere's factor. A co-polar response to E needs none.
    sphere = curvature.sphere_over_flat(TEMPLATE_M, wavenumber(ell))
    by_ell = (2 * ell + 1) * np.array([sky.at("tt", ell) * sphere**2, sky.at("te", ell) * sphere])
    return k, by_ell @ interpolation.T


@slow_stage
def _regression(polarimeters: Polarimeters, modes: tuple[str, ...], sky: Spectra) -> PairRegression:
    with aside("deprojection"):
        lmax = min(fitted_lmax([beam.measured for beam in polarimeters.intensity_beams]), int(sky.ell[-1]))
    k, weights = _node_weights(sky, lmax)
    entries = np.zeros((len(SIDES), len(polarimeters.pair_names)), int)
    for row, side in zip(entries, SIDES, strict=True):
        on_side = np.flatnonzero(polarimeters.side == side)
        row[polarimeters.pair[on_side]] = on_side
    sigma = np.sqrt(polarimeters.detector_variances[entries].mean(axis=0))
    responses = np.array([deprojection.folded_responses(_detector_responses(polarimeters, row, k)) for row in entries])
    leakage = deprojection.template_products(_measured_leakage(polarimeters, entries, k), weights[0], sigma, k)
    inverse_normal = deprojection.inverse_normal_matrices(modes, weights[0], sigma, k)
    return PairRegression(polarimeters, modes, lmax, entries, sigma, k, responses, leakage, weights, inverse_normal)


def pair_regression(study: Study, polarimeters: Polarimeters, lmax: int) -> PairRegression | None:
    """The fit that the study asks for; or None if there is none to make, for a reason in `deprojection_remarks`."""
    if not study.deprojected_modes or polarimeters.hwp or not polarimeters.pair_names:
        return None
    return _regression(polarimeters, study.deprojected_modes, input_sky(study, lmax)[0])


def deprojection_remarks(study: Study, polarimeters: Polarimeters) -> Iterator[Note]:
    """Say so if some or all of the detectors are not deprojected, although the study asks for it."""
    if not study.deprojected_modes:
        return
    if polarimeters.hwp:
        text = "nothing is deprojected: behind an ideal half-wave plate, no T leaks through a pair's difference."
        yield Note("no deprojection", text, Remedy("Leave out --deproject or --hwp."), size=0)
    elif not polarimeters.pair_names:
        text = "nothing is deprojected: no two detectors form a pair, with one offset and orthogonal polarisations."
        yield Note("no deprojection", text, Remedy("Check --pol-angles.", pol_angles=...), size=0)
    elif not polarimeters.side.all():
        text = "the detectors with no partner are not deprojected, so all their leakage remains."
        yield Note("partial deprojection", text, Remedy("Check --pol-angles.", pol_angles=...), size=0)


@stage
def _factors_on_the_fits(polarimeters: Polarimeters, project: Projection) -> list[Any]:
    """For each side and then each spin, how the pairs' fits enter the sums: a matrix of shape (basis beam, pair)."""
    from scipy.sparse import csc_array

    spin_factors = np.ones(len(polarimeters.side)), polarimeters.polarisation, polarimeters.polarisation.conj()
    shape, matrices = (polarimeters.groups, len(polarimeters.pair_names)), []
    for side in SIDES:
        members = polarimeters.side == side
        indices = polarimeters.group[members], polarimeters.pair[members]
        for s, factor in enumerate(spin_factors):
            values = -side * (polarimeters.scale * factor)[members] + 0j
            matrices.append(project(s, csc_array((values, indices), shape=shape)))
    return matrices


@stage
def _fraction_on_sphere(regression: PairRegression) -> Array:
    """The fraction of each pair's two beams that were transformed on the sphere, with shape (pair, 1)."""
    polarimeters = regression.polarimeters
    on_sphere = np.array([curvature.is_on_sphere(beam) for beam in polarimeters.intensity_beams])
    return np.asarray(on_sphere[polarimeters.beam[regression.entries]].mean(axis=0)[:, None])


def fit_on_each_side(
    regression: PairRegression, differentials: Differentials, k: Array, project: Projection, *, is_flat: bool
) -> Array:
    """What deprojection adds to the sums of intensity beams, with shape (side, spin s, basis beam, m, k).

    The first detector of each pair loses the fit and the second gains it. `is_flat` says that the beams' sums are of
    `flat_equivalent_modes`. Otherwise a beam that was transformed on the sphere has the sphere's factors, and so must
    the fit to it. The differential parameters never have them.
    """
    factors, sigma = _factors_on_the_fits(regression.polarimeters, project), regression.sigma
    fit = deprojection.summed_fits(factors, coefficients_of(regression, differentials).total, sigma, k)
    if not is_flat and (on_sphere := _fraction_on_sphere(regression)).any():
        own_fit = deprojection.summed_fits(factors, on_sphere * _coefficients_of_the_beams_alone(regression), sigma, k)
        fit += own_fit * (curvature.sphere_over_flat(TEMPLATE_M, k) - 1)
    return fit.reshape(len(SIDES), -1, *fit.shape[1:])


def add_to_intensity(sums: Array, change: Array) -> Array:
    """Sums with shape (…, Stokes part, basis beam, m, k), plus a change to Ĩ with shape (…, basis beam, m, k)."""
    m_max = max(sums.shape[-2] // 2, TEMPLATE_M)
    total = np.array(azimuthal.resize_modes(sums, m_max, sums.ndim - 2))
    total[..., 0, :, m_max - TEMPLATE_M : m_max + TEMPLATE_M + 1, :] += change
    return total
