"""`verify` with a user's spectrum that has no power over a whole band."""

import numpy as np
import pytest

from beamstudio.core.errors import InputError
from beamstudio.evaluation.verify.window import VerifySettings, verify_study
from beamstudio.simulation.sky import smooth_spectrum
from beamstudio.study.build import build_study


def outcome_with_gap(path, start, stop, factor=0.0):
    """Test a patch whose bands start at ℓ = 405, with the spectrum times `factor` for start ≤ ℓ < stop."""
    ell = np.arange(2, 5000)
    power = ell * (ell + 1) / (2 * np.pi) * smooth_spectrum(ell) * np.where((ell >= start) & (ell < stop), factor, 1)
    np.savetxt(path, np.transpose([ell, power]), header="L TT")
    settings = VerifySettings(patch=16, skies=4, spectrum=str(path), noise=10.0, exact=True)
    return verify_study(build_study(["gauss:8x5arcmin"], {"pixel": "5arcmin"}), settings).outcome


def test_no_power_below_the_first_band_does_not_shift_the_bands(tmp_path):
    empty = outcome_with_gap(tmp_path / "empty.txt", 0, 406)
    faint = outcome_with_gap(tmp_path / "faint.txt", 0, 406, factor=1e-6)
    assert empty.edges[0] == 405
    np.testing.assert_allclose(empty.errors, faint.errors, rtol=0.2)
    np.testing.assert_allclose(empty.exact_bias, faint.exact_bias, atol=0.01)


def test_a_band_with_no_power_is_refused(tmp_path):
    with pytest.raises(InputError, match="no power from ℓ = 405 to"):
        outcome_with_gap(tmp_path / "gap.txt", 400, 1000)
