"""Files exchanged with other programs, which write our inputs or read our exports. These need the `peers` extra."""

import healpy as hp
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.formats.spectrum import read_spectrum
from tests.support import as_orders, exported_blm, lopsided, window


def wide_beam(theta, phi):
    """The lopsided beam, 10° across. Angles are in degrees."""
    return lopsided(theta * np.sin(np.radians(phi)), theta * np.cos(np.radians(phi)))


def grasp_fields(power):
    """The rows of a GRASP grid with this power, all in the real part of the co-polar field."""
    return "".join(f"{amplitude:.9E} 0 0 0\n" for amplitude in np.sqrt(power).ravel())


def test_litebird_sim_makes_the_same_blm_of_a_grasp_file(tmp_path):
    """Only az, el grids are compared: its other readers pair φ-fastest values with θ-fastest directions."""
    grasp2alm = pytest.importorskip("litebird_sim.grasp2alm")
    az, el = np.meshgrid(*[np.linspace(-36, 36, 361)] * 2)
    text = "x\nFREQUENCIES [GHz]:\n90\n++++\n1\n1 3 2 5\n0 0\n-36 -36 36 36\n361 361 0\n"
    text += grasp_fields(wide_beam(np.hypot(az, el), np.degrees(np.arctan2(el, -az))))
    (tmp_path / "b.grd").write_text(text)
    with open(tmp_path / "b.grd") as file:
        litebird_blm = grasp2alm.ticra_grid_to_alm(file_obj=file, nside=64, lmax=30, mmax=6).values[0]
    beamstudio_blm = exported_blm(bs.read_beam(tmp_path / "b.grd", centre="header"), 30)
    assert np.abs(beamstudio_blm[1].imag).max() > 0.02
    np.testing.assert_allclose(beamstudio_blm, as_orders(litebird_blm, 30, 6), atol=3e-3)


def test_litebird_sim_reads_our_blm(tmp_path):
    lbs = pytest.importorskip("litebird_sim")
    window("gauss:40x20arcmin@25deg", angles=[0], lmax=300).write(tmp_path / "blm.fits", "blm")
    litebird_blm = lbs.SphericalHarmonics.read_fits(str(tmp_path / "blm.fits"))
    np.testing.assert_array_equal(litebird_blm.values, hp.read_alm(tmp_path / "blm.fits", (1, 2, 3)))


@pytest.mark.parametrize("form", ["efield", "power", "healpix"])
def test_pyuvdatas_beamfits(tmp_path, form):
    pyuvdata = pytest.importorskip("pyuvdata")
    az, za = np.arange(0, 360, 3.0), np.arange(0, 90.1, 0.5)
    beam = pyuvdata.UniformBeam().to_uvbeam(
        np.array([1e8, 2e8]), axis1_array=np.radians(az), axis2_array=np.radians(za)
    )
    beam.data_array *= np.sqrt(wide_beam(za[:, None], az))
    power = beam.efield_to_power(inplace=False, calc_cross_pols=False)
    pixels = power.to_healpix(nside=64, inplace=False)
    {"efield": beam, "power": power, "healpix": pixels}[form].write_beamfits(str(tmp_path / "b.beamfits"))
    full_sky = np.zeros(hp.nside2npix(64))
    full_sky[pixels.pixel_array] = pixels.data_array[0, 0, 0].real
    beams = bs.read_beam(tmp_path / "b.beamfits", hdu="all", centre="header")
    assert len(beams) == 4 and "200MHz" in beams[-1].name
    np.testing.assert_allclose(exported_blm(beams[0], 30), as_orders(hp.map2alm(full_sky, 30, 6), 30, 6), atol=1e-3)


def test_cambs_own_file(tmp_path):
    camb = pytest.importorskip("camb")
    results = camb.get_results(camb.set_params(H0=67.4, ombh2=0.0224, omch2=0.12, lmax=400))
    camb_spectra = results.get_cmb_power_spectra(lmax=400, CMB_unit="muK", raw_cl=True)["total"]
    for unit in ("muK", "K", None):
        results.save_cmb_power_spectra(str(tmp_path / "cl.txt"), lmax=400, CMB_unit=unit)
        spectra = read_spectrum(tmp_path / "cl.txt").power
        np.testing.assert_allclose([spectra[kind] for kind in ("tt", "ee", "bb", "te")], camb_spectra[2:].T, rtol=1e-5)
        assert not read_spectrum(tmp_path / "cl.txt").reading.warnings(polarised=True)
    np.savetxt(tmp_path / "raw.txt", np.c_[np.arange(401), camb_spectra])
    np.testing.assert_allclose(list(read_spectrum(tmp_path / "raw.txt").power.values()), camb_spectra[2:].T)
