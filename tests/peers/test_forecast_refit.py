"""The linear forecast against a fit in which CAMB computes the spectra again at every step."""

import numpy as np
import pytest

from tests.evaluation.fisher import CAMB_REFIT, DirectFit, gaussian

TRUTH = np.array([67.36, 0.02237, 0.12, 0.0544, np.log(21), 0.9649, 3.044])


def test_a_refit_with_camb_gives_the_stored_shifts():
    camb = pytest.importorskip("camb")
    fit = DirectFit(lambda ell: gaussian(ell, 5))

    def spectra(values):
        named = dict(zip(("H0", "ombh2", "omch2", "tau", "As", "ns", "nnu"), values, strict=True))
        named["As"] = 1e-10 * np.exp(named["As"])
        results = camb.get_results(camb.set_params(lmax=4000, lens_potential_accuracy=2, mnu=0.06, **named))
        return results.get_lensed_scalar_cls(3000, CMB_unit="muK", raw_cl=True)[fit.ell][:, [0, 1, 3]].T

    model, values = spectra(TRUTH), TRUTH
    observed = model * gaussian(fit.ell, 5.01) / gaussian(fit.ell, 5)
    # Gauss–Newton steps on CAMB's own residuals. The table serves only as their Jacobian.
    for _ in range(6):
        step = fit.shift(observed - model) - fit.covariance @ fit.prior @ (values - TRUTH) / fit.sigma
        values = values + step * fit.sigma
        if np.abs(step).max() < 0.005:
            break
        model = spectra(values)
    np.testing.assert_allclose((values - TRUTH) / fit.sigma, CAMB_REFIT, atol=0.01)
    assert np.abs(step).max() < 0.005
