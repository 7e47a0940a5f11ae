"""Error modes that were exported are the same when the files are read as beams."""

import numpy as np
import pytest

from tests.support import round_power, window

ELL = np.array([500, 1000, 2000])
STUDY = "format = 2\nepsilon = 0.01\nerrors = true\nlmax = 2100\n" + "".join(
    f'[[beams]]\nsource = "gauss:{fwhm}arcmin"\nchannel = "{name}"\npassband = "{name[1:]}GHz,25%"\n'
    for name, fwhm in (("f090", 5), ("f150", 4))
)


def size_error(*widths):
    """The fractional error of a spectrum whose beams are all 1% too narrow."""
    return 1 - np.prod([round_power(ELL, 1.01 * fwhm) / round_power(ELL, fwhm) for fwhm in widths], axis=0) ** 0.5


@pytest.mark.parametrize(("form", "pixel"), [("sacc", "none"), ("txt", "none"), ("fits", "none"), ("fits", "4arcmin")])
def test_joint_modes_keep_their_size_and_their_correlation(cli, tmp_path, form, pixel):
    (tmp_path / "study.toml").write_text(STUDY)
    if form == "sacc":
        cli("export", "study.toml", "--format", "sacc", "-o", "beams.fits")
        beams, options = "beams.fits", {"hdu": "all"}
    else:
        cli("export", "study.toml", "--channel", "all", "--pixel", pixel, "-o", f"W.{form}")
        beams, options = [f"W_f090.{form}", f"W_f150.{form}"], {}
    for channel, widths in ("f090", (5, 5)), ("f090,f150", (5, 4)):
        curves = window(beams, channel=channel, errors=True, lmax=2000, **options)
        np.testing.assert_allclose((curves.b2_error / curves.b2_eff)[ELL], size_error(*widths), rtol=0.015)
