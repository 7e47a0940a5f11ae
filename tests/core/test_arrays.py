"""The tabulated complex exponential agrees with NumPy's."""

import numpy as np

from beamstudio.core.arrays import phasors


def test_phasors_are_the_exponential_for_angles_of_either_sign_and_many_revolutions():
    angle = np.r_[np.random.default_rng(1).uniform(-40, 40, 10_000), 0, np.pi, -np.pi, 2 * np.pi]
    np.testing.assert_allclose(phasors(angle), np.exp(-1j * angle), rtol=0, atol=3e-14)
