"""b_ℓm in each layout of beamconv and healpy give the same beam as its map."""

import healpy as hp
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.core import frames
from tests.formats.beams.test_readings import warnings_of
from tests.support import ellipse, exported_blm, grid, round_power, warned, window

LMAX = 96
ELL, M = hp.Alm.getlm(LMAX)
BEAMCONV_AT_ELL_20 = [
    [1.9622115, 0.0885104 + 0.362738j, 0.1965474 + 0.4123883j, -0.0574512 + 0.0655806j, -0.0336514 + 0.0418478j],
    [0.1965474 - 0.4123883j, -0.0885104 + 0.362738j, 1.9622115, 0.0885104 + 0.362738j, 0.1965474 + 0.4123883j],
    [0.1965474 + 0.4123883j, -0.0574512 + 0.0655806j, -0.0336514 + 0.0418478j, -0.0097968 - 0.0018226j],
]
"""Spin 0, −2 and +2 from m = 0, as beamconv's `get_copol_blm(blm, normalize=True)` gave them for `beam`."""
BEAMCONV_SAMPLES = {
    (36, 12, 0): (0.13108, 0.12915, -0.00201),
    (44, 13, 30): (0.20202, 0.10442, -0.17067),
    (41, 5, 75): (0.16922, -0.14468, -0.08436),
    (38, 7, -130): (0.19380, -0.03490, -0.18832),
}
"""What beamconv's `ScanStrategy.scan` gave with those tables, at each RA, dec and qpoint position angle in degrees.
The sky was a 6° Gaussian at (40°, 10°), in each of HEALPix's I, Q and U."""
STUDY = {"polarised": True, "angles": [0, 45, 100], "lmax": 30, "pol_angles": [0]}


def beam(x, y):
    """Elliptical, rotated and off centre. Offsets are in degrees."""
    return ellipse(x, y, 12, 8, 30, 1.0, -0.5)


@pytest.fixture(scope="module")
def spin_tables():
    """The co-polar beam's coefficients of spin 0, −2 and +2: b_ℓm, b_ℓ,m−2 and b_ℓ,m+2."""
    theta, phi = hp.pix2ang(64, np.arange(12 * 64**2))
    scalar = hp.map2alm(beam(np.degrees(theta) * np.sin(phi), np.degrees(theta) * np.cos(phi)), LMAX)
    table = np.zeros((2 * LMAX + 5, LMAX + 1), complex)
    table[-M, ELL], table[M, ELL] = (-1.0) ** M * scalar.conj(), scalar
    return np.array([scalar, table[M - 2, ELL] * (ELL > 1), table[M + 2, ELL] * (ELL > 1)]) / scalar[0].real


@pytest.fixture(scope="module")
def from_map():
    return window(bs.beam_from_array(beam(*grid(101, 0.6)), "0.6deg"), **STUDY)


def test_the_tables_are_those_of_beamconv(spin_tables):
    for table, expected in zip(spin_tables, BEAMCONV_AT_ELL_20, strict=True):
        np.testing.assert_allclose(table[ELL == 20][: len(expected)], expected, atol=2e-7)


def test_beamconv_scans_with_the_beam_in_the_viewers_frame():
    """Its position angle is β, and its detector is polarised along +y. Any other frame misses by 0.02 or more."""
    theta, lon = hp.pix2ang(64, np.arange(12 * 64**2))
    lat = np.pi / 2 - theta
    sky = ellipse(*np.degrees(frames.east_and_north(lon, lat, *np.radians([40, 10]))), 6, 6)
    for pointing, expected in BEAMCONV_SAMPLES.items():
        ra, dec, beta = np.radians(pointing)
        x, y = np.degrees(frames.tangent_offsets(lon, lat, ra, dec))
        offsets = (x + 1j * y) * np.exp(-1j * beta)
        response = beam(offsets.real, offsets.imag)
        angle = 2 * (frames.parallel_transport_angle(lon, lat, ra, dec) - beta)
        samples = [np.average(sky * factor, weights=response) for factor in (1, np.cos(angle), np.sin(angle))]
        np.testing.assert_allclose(samples, expected, atol=3e-3)


def test_a_files_beam_is_neither_rotated_nor_mirrored(tmp_path, spin_tables):
    hp.write_alm(tmp_path / "blm.fits", list(spin_tables))
    expected = exported_blm(bs.beam_from_array(beam(*grid(101, 0.6)), "0.6deg"), 30, centre="header")
    np.testing.assert_allclose(exported_blm(tmp_path / "blm.fits", 30, centre="header"), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("layout", "scaled", "suffix"),
    [
        ("T", True, "npy"),
        ("spin", False, "fits"),
        ("spin", True, "npy"),
        ("with V", True, "fits"),
        ("EB", True, "fits"),
    ],
)
def test_every_layout_gives_the_maps_windows(tmp_path, spin_tables, from_map, layout, scaled, suffix):
    t, minus, plus = spin_tables * (np.sqrt(4 * np.pi / (2 * ELL + 1)) if scaled else 1)
    tables = {
        "T": [t],
        "spin": [t, minus, plus],
        "with V": [t, minus, plus, 0.01 * t],
        "EB": [t, -(plus + minus) / 2, 0.5j * (plus - minus)],
    }[layout]
    path = tmp_path / f"blm.{suffix}"
    (hp.write_alm if suffix == "fits" else np.save)(path, tables if len(tables) > 1 else t)
    curves = window(path, **STUDY)
    assert curves.w_tt_tt[20] == pytest.approx(from_map.w_tt_tt[20], rel=1e-4) and not warnings_of(path)
    # Shifting m is an approximation to a co-polar beam, good to about 2% for one so wide.
    for name in ("w_ee_ee", "w_bb_bb", "w_tt_te", "w_tt_tb", "w_ee_eb"):
        assert getattr(curves, name)[20] == pytest.approx(getattr(from_map, name)[20], rel=0.03), name


@pytest.mark.parametrize("degrees", [1, 25, 60])
def test_a_window_stored_as_b_l0(tmp_path, degrees):
    hp.write_alm(tmp_path / "b.fits", hp.gauss_beam(np.radians(degrees), 500) + 0j, lmax=500, mmax=0, mmax_in=0)
    curves = window(tmp_path / "b.fits", lmax=20)
    if degrees > 30:
        assert warned(curves, "as in beamconv")
    else:
        np.testing.assert_allclose(curves.b2_ms[:5], round_power(np.arange(5), 60 * degrees), rtol=1e-4)


def test_tables_that_are_not_e_and_b_bring_a_warning(tmp_path, spin_tables):
    t, minus, plus = spin_tables
    hp.write_alm(tmp_path / "swapped.fits", [t, plus, minus])
    assert "not the E and B" in warnings_of(tmp_path / "swapped.fits")
    assert not warnings_of(tmp_path / "swapped.fits", polarised=False)
    hp.write_alm(tmp_path / "two.fits", [t, t.conj()])
    assert "another beam" in warnings_of(tmp_path / "two.fits", polarised=False)
    assert not warnings_of(tmp_path / "two.fits", "1") and not warnings_of(tmp_path / "two.fits", "2")
