"""The batched deprojection, against a plain version that distorts and fits each pair's beam in turn."""

import numpy as np
import pytest
from scipy.sparse import csc_array

from beamstudio.formalism.polarised import deprojection
from beamstudio.formalism.polarised.deprojection import FITTED_M, TEMPLATE_M, TEMPLATES
from beamstudio.formalism.polarised.differentials import DIRECTIONS, Distortion
from beamstudio.formalism.polarised.polarimeters import interpolated_at_width

K, SIGMA = np.linspace(2, 2500, 30), np.array([1.0e-3, 1.1e-3, 1.3e-3])
MIXED_M = FITTED_M - TEMPLATE_M


def random_complex(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def template_modes(sigma):
    """With shape (template, m, k), from each template's definition."""
    modes = np.zeros((len(TEMPLATES), 2 * TEMPLATE_M + 1, len(K)), complex)
    for row, (_, _, m, amplitude, power) in zip(modes, TEMPLATES, strict=True):
        radial = np.exp(-((K * sigma) ** 2) / 2) * (K * sigma) ** power
        row[TEMPLATE_M + m] += radial * amplitude / 2
        row[TEMPLATE_M - m] += radial * (-1) ** m * np.conj(amplitude) / 2
    return modes


def plain_products(responses, weights, sigma, distortion, variance):
    """For one detector, whose responses to T, E and B have shape (field, m, k)."""
    to_t, to_e, to_b = interpolated_at_width(responses, K, distortion.width)
    fields = np.array([to_t, np.cos(2 * distortion.rotation) * to_e + np.sin(2 * distortion.rotation) * to_b])
    factor = distortion.transfer(K, DIRECTIONS, variance)
    factor = factor + (sigma**2 - variance) * distortion.transfer_slope(K, DIRECTIONS, variance)
    factor_modes = np.fft.fft(factor, axis=0, norm="forward")
    distorted = sum(
        fields[:, MIXED_M - m : MIXED_M - m + 2 * TEMPLATE_M + 1] * factor_modes[m]
        for m in range(-MIXED_M, MIXED_M + 1)
    )
    return np.einsum("imk,fmk,fmk->fi", template_modes(sigma).conj(), weights, distorted).real


@pytest.mark.parametrize(
    "distortion",
    [
        Distortion(),
        Distortion(gain=1.05, width=0.97, rotation=0.1),
        Distortion(offset=2e-4 + 1e-4j),
        Distortion(0.95, 1.04, 0.05 - 0.03j, 1e-4 - 3e-4j, -0.05),
    ],
)
def test_products_with_the_templates(distortion):
    responses, variance = random_complex(3, len(SIGMA), 2 * FITTED_M + 1, len(K)), np.mean(SIGMA**2)
    weights = np.random.default_rng(1).uniform(size=(2, TEMPLATE_M + 1, len(K)))[:, [2, 1, 0, 1, 2]]
    folded = deprojection.folded_responses(responses)
    batched = deprojection.distorted_products(folded, weights, SIGMA, K, distortion, variance, SIGMA**2)
    for pair, sigma in enumerate(SIGMA):
        plain = plain_products(responses[:, pair], weights, sigma, distortion, variance)
        np.testing.assert_allclose(batched[:, pair], plain, rtol=0, atol=1e-12 * np.abs(plain).max())


@pytest.mark.parametrize("container", [np.asarray, csc_array])
def test_sums_of_the_fitted_beams(container):
    factors, coefficients = random_complex(2, 4, len(SIGMA)), random_complex(len(SIGMA), len(TEMPLATES)).real
    plain = np.einsum("srp,pi,pimk->srmk", factors, coefficients, np.array([template_modes(each) for each in SIGMA]))
    batched = deprojection.summed_fits([container(matrix) for matrix in factors], coefficients, SIGMA, K)
    np.testing.assert_allclose(batched, plain, rtol=0, atol=1e-13)
