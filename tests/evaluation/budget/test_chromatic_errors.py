"""The budget's entries for a beam that is converted to a foreground's, against direct sums over the band."""

import numpy as np
import pytest

from beamstudio.beam.source_spectra import COMPONENTS
from tests.support import round_power, warned, window


def over_top_hat(component, centre, width, beam_at=lambda nu: np.ones(len(nu))):
    nu = centre * np.linspace(1 - width / 2, 1 + width / 2, 201)
    return np.trapezoid(beam_at(nu) * COMPONENTS[component].intensity(nu), nu)


@pytest.mark.parametrize("centres", [(93, 93), (85, 98)])
def test_unlike_passbands_in_a_channel_limit_a_foregrounds_window(tmp_path, centres):
    entry = '[[beams]]\nsource = "gauss:{}arcmin"\npassband = "{}GHz,25%"\nmeasured_on = "{}GHz"\n'
    (path := tmp_path / "study.toml").write_text("format = 2\n" + "".join(entry.format(450 / f, f, f) for f in centres))
    curves = window(path, lmax=3000, component="dust")
    calibrations = [over_top_hat("cmb", centre, 0.25) for centre in centres]

    def signal(ell):
        sums = [over_top_hat("dust", centre, 0.25, lambda nu: round_power(ell, 450 / nu) ** 0.5) for centre in centres]
        return np.sum(np.divide(sums, calibrations))

    def error(ell):
        return abs(curves.window2[ell] / (signal(ell) / signal(0)) ** 2 - 1)

    assert error(curves.accurate_to) < 0.01
    if centres[0] == centres[1]:
        assert curves.accurate_to == 3000 and not curves.warnings
    else:
        assert error(int(1.2 * curves.accurate_to)) > 0.01 and warned(curves, "brighter in some detectors' passbands")


@pytest.mark.parametrize(("centre", "width", "component"), [(280, 0.25, "dust"), (39, 0.46, "radio")])
def test_the_limit_holds_where_an_airy_beams_window_ends(tmp_path, centre, width, component):
    def amplitude(source):
        def airy(nu):
            q = np.minimum(np.outer(np.arange(7000), centre / nu) / 4500, 1)
            return np.arccos(q) - q * np.sqrt(1 - q**2)

        signal = over_top_hat(source, centre, width, airy)
        return signal / signal[0]

    measured = amplitude("cmb")
    np.savetxt(path := tmp_path / "bl.txt", np.c_[np.arange(7000), measured][measured > 1e-3], header="ell B")
    curves = window(path, passband=f"{centre}GHz,{width:.0%}", component=component)
    within = slice(curves.accurate_to + 1)
    np.testing.assert_allclose(curves.window2[within], amplitude(component)[within] ** 2, rtol=0.01)
    assert curves.window2[curves.accurate_to] < 0.03
