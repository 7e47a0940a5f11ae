"""The local window, against direct sums over neighbouring pixels and against simulated maps."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import position_angle
from scipy.spatial.transform import Rotation

import beamstudio as bs
from beamstudio.formalism import basis
from beamstudio.scan import cells
from tests.support import (
    ARCMIN,
    convolved_sky,
    ellipse,
    gaussian_transform,
    grid,
    warned,
    wavevectors,
    window,
    write_log,
)

PAPER = "gauss:20x5arcmin"


def parallel_transport(ring, start, end):
    """Rotate B̃(φ) by the change in the great circle's bearing from one point to the other."""
    rotation = (position_angle(*end, *start) - position_angle(*start, *end)).rad - np.pi
    return np.fft.ifft(np.fft.fft(ring) * np.exp(-1j * rotation * np.fft.fftfreq(ring.shape[-1], 1 / ring.shape[-1])))


def pair_sum(pixel, pairs, weight, rings, centre):
    """Σ w_p w_p′ Re ⟨B̃_p B̃*_p′⟩ / Σ w_p w_p′, from each sample's own B̃(φ). A flat map has no `centre`."""
    beams = {p: (weight[pixel == p, None, None] * rings[pixel == p]).sum(axis=0) for p in np.unique(pixel)}
    pairs = [(p, q) for p, q in pairs if p in beams and q in beams]
    total = sum(weight[pixel == p].sum() * weight[pixel == q].sum() for p, q in pairs)
    transported = (parallel_transport(beams[p], centre(p), centre(q)) if centre else beams[p] for p, q in pairs)
    return (
        sum(np.mean(beam * beams[q].conj(), axis=-1).real for beam, (_, q) in zip(transported, pairs, strict=True))
        / total
    )


@pytest.mark.parametrize("kind", ["5arcmin", "car:5arcmin", "healpix:512", "healpix:600"])
def test_the_local_window_matches_a_sum_over_neighbours(tmp_path, kind):
    generator, ell, count = np.random.default_rng(5), np.array([400, 1100, 2000]), 500
    x, y, weight = *generator.uniform(-25, 25, (2, count)), generator.uniform(0.3, 2, count)
    psi, owner = 3 * x + generator.normal(0, 20, count), generator.integers(0, 2, count)
    positions = {"x": x, "y": y} if kind == "5arcmin" else {"ra": x / 60 % 360, "dec": y / 60 + 35}
    if kind.startswith("healpix"):
        nside = int(kind[8:])
        pixel = hp.ang2pix(nside, positions["ra"], positions["dec"], lonlat=True)
        pairs = [(p, q) for p in np.unique(pixel) for q in hp.get_all_neighbours(nside, p)[::2]]
    else:
        pixel = np.rint(x / 5) + 100 * np.rint(y / 5)
        pairs = [(p, p + step) for p in np.unique(pixel) for step in (1, 100)]

    def centre(p):
        if kind.startswith("healpix"):
            return np.radians(hp.pix2ang(nside, p, lonlat=True))
        return np.radians([(p - 100 * round(p / 100)) / 12, 35 + round(p / 100) / 12])

    scan = write_log(tmp_path / "log.fits", **positions, psi=psi, weight=weight, detector=np.array(["p", "q"])[owner])
    beams = [
        bs.gaussian_beam("20arcmin", "5arcmin", name="p"),
        bs.gaussian_beam("12arcmin", "8arcmin", "30deg", name="q"),
    ]
    curves = window(beams, scan=scan, pixel=kind, weights=[3, 1], lmax=2000)
    kx, ky = wavevectors(ell)
    rings = np.array(
        [
            gaussian_transform(kx, ky, *[(20, 5), (12, 8)][i], np.radians(p + 30 * i))
            for i, p in zip(owner, psi, strict=True)
        ]
    )
    weight = weight * (np.array([3, 1]) / np.bincount(owner, weight))[owner]
    assert curves.method == "local"
    expected = pair_sum(pixel, pairs, weight, rings, None if kind == "5arcmin" else centre)
    np.testing.assert_allclose(curves.b2_local[ell], expected, rtol=1e-5)


def test_a_drifting_flat_scan_has_the_local_windows_power(tmp_path):
    size, generator = 360, np.random.default_rng(0)
    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size, 5 * ARCMIN)] * 2)
    ell, beta = np.hypot(kx, ky), np.pi * np.arange(size) / size
    sky = np.fft.fft2(generator.standard_normal((size, size))) * (ell < 2150)
    # Each column is observed at its own angle, so each is its own convolution.
    columns = [
        np.fft.ifft(sky * gaussian_transform(kx, ky, 20, 5, b) @ np.exp(1j * kx[0] * at * 5 * ARCMIN)).real
        for at, b in enumerate(beta)
    ]
    power = np.abs(np.fft.fft2(np.transpose(columns) / size)) ** 2
    x, y = np.meshgrid(5.0 * np.arange(size), 5.0 * np.arange(6))
    curves = window(
        PAPER, scan=write_log(tmp_path / "log.fits", x=x, y=y, psi=np.degrees(beta)), pixel="5arcmin", lmax=2200
    )
    for low, min_ratio in ((400, 1.05), (800, 1.4), (1200, 2), (1600, 3)):
        band = (ell >= low) & (ell < low + 400)
        local, average = (
            power[band].sum() / (np.abs(sky[band]) ** 2 * np.interp(ell[band], curves.ell, b2)).sum()
            for b2 in (curves.b2_local, curves.b2_average)
        )
        assert local == pytest.approx(1, abs=0.03) and average > min_ratio
    assert warned(curves, "orientation varies across the map")


def test_a_drifting_scan_of_the_sphere_has_the_local_windows_power(tmp_path):
    nside, lmax, mmax, generator = 256, 400, 16, np.random.default_rng(0)
    theta, phi = hp.pix2ang(nside, np.arange(12 * nside**2))
    x, y = (axis.ravel() for axis in grid(101, 0.0015))
    image, loc = ellipse(x, y, 0.03, 0.01, 90), np.stack([np.hypot(x, y), np.arctan2(y, x) % (2 * np.pi)], axis=1)
    beam = ducc0.sht.adjoint_synthesis_general(
        map=image[None] / image.sum(), spin=0, lmax=lmax, mmax=mmax, loc=loc, epsilon=1e-8
    )[0]
    psi, observed, input_power = (phi + theta) % (2 * np.pi), 0, 0
    for _ in range(3):
        sky = generator.standard_normal((hp.Alm.getsize(lmax), 2)).view(complex)[:, 0]
        sky[: lmax + 1] = np.sqrt(2) * sky[: lmax + 1].real
        observed += hp.anafast(convolved_sky(sky, beam, lmax, nside, psi), lmax=lmax, iter=1)
        input_power += hp.alm2cl(sky)
    scan = write_log(tmp_path / "log.fits", ra=np.degrees(phi), dec=90 - np.degrees(theta), psi=np.degrees(psi))
    curves = window(
        "gauss:0.03x0.01rad", scan=bs.read_scan(scan, convention="healpix"), pixel=f"healpix:{nside}", lmax=lmax
    )
    for low in (120, 200, 280):
        local, average = (
            observed[low : low + 80].sum() / (input_power * b2)[low : low + 80].sum()
            for b2 in (curves.b2_local, curves.b2_average)
        )
        assert local == pytest.approx(1, abs=0.03) and average > 1.2


def test_a_sparse_scan_log_falls_back_with_a_note(tmp_path):
    scan = write_log(tmp_path / "log.fits", x=50.0 * np.arange(20), y=0.0, psi=9.0 * np.arange(20))
    curves = window(PAPER, scan=scan, pixel="5arcmin")
    assert curves.method == "average" and warned(curves, "too sparse")
    assert window(PAPER, scan=scan, pixel="5arcmin", cell="50arcmin").method == "local"


@pytest.mark.parametrize("pixel", ["5arcmin", "healpix:512"])
def test_a_sample_of_tiles_represents_a_large_map(tmp_path, monkeypatch, pixel):
    ra, dec = np.meshgrid(np.linspace(100, 130, 500), np.linspace(-40, -20, 400))
    psi = np.where(dec > -30, 6 * ra, 90.0 * (np.arange(ra.size) % 2).reshape(ra.shape))
    scan = write_log(tmp_path / "log.fits", ra=ra, dec=dec, psi=psi)
    all_tiles = window(PAPER, scan=scan, pixel=pixel, lmax=1000)
    monkeypatch.setattr(cells, "MAX_CELL_MOMENTS", 300_000)
    sampled = window(PAPER, scan=scan, pixel=pixel, lmax=1000)
    assert warned(sampled, "even sample") and not warned(all_tiles, "even sample")
    np.testing.assert_allclose(sampled.b2_local, all_tiles.b2_local, rtol=0.02)


@pytest.mark.parametrize("pixel", ["healpix:256", "15arcmin"])
@pytest.mark.parametrize("dec", [90, -90, 87])
def test_a_scan_rotated_onto_a_pole_gives_the_same_curve(tmp_path, pixel, dec):
    x, y = (np.radians(axis).ravel() for axis in grid(240, 0.025))

    def curve(dec):
        rotation = Rotation.from_euler("YZ", [-dec, 40], degrees=True)
        # Two rasters, whose angles drift across the field.
        angle = np.r_[12 * x, 12 * x + 0.5]
        sight = np.tile(np.c_[1 + 0 * x, x, y], (2, 1))
        ahead = sight + 1e-7 * np.c_[0 * angle, np.sin(angle), np.cos(angle)]
        here, there = (np.radians(hp.vec2ang(rotation.apply(points), lonlat=True)) for points in (sight, ahead))
        psi = position_angle(*here, *there).deg
        scan = write_log(tmp_path / "log.fits", ra=np.degrees(here[0]), dec=np.degrees(here[1]), psi=psi)
        return window(PAPER, scan=scan, pixel=pixel, map_weight="hits", lmax=1600).b2_local

    np.testing.assert_allclose(curve(dec), curve(0), rtol=1e-3)


def test_many_detectors_with_their_own_samples_match_the_sum_over_every_pair_of_them(tmp_path, monkeypatch):
    generator, count = np.random.default_rng(1), 90
    shapes = generator.uniform([10, 7, 0], [14, 9, 180], (count, 3))
    beams = [
        bs.gaussian_beam(f"{a}arcmin", f"{b}arcmin", f"{c}deg", name=f"d{at}") for at, (a, b, c) in enumerate(shapes)
    ]
    owner = np.repeat(np.arange(count), 200)
    x, y = generator.uniform(0, 40, (2, len(owner))) + np.array([4 * shapes[owner, 0], shapes[owner, 2] / 6])
    scan = write_log(tmp_path / "log.fits", x=x, y=y, psi=x, detector=np.char.add("d", owner.astype(str)))
    with_svd = window(beams, scan=scan, pixel="5arcmin", map_weight="uniform", lmax=2000)
    monkeypatch.setattr(basis, "MAX_GROUPS_WITHOUT_SVD", count)
    every_pair = window(beams, scan=scan, pixel="5arcmin", map_weight="uniform", lmax=2000)
    assert np.abs(every_pair.b2_local / every_pair.b2_average - 1).max() > 0.1
    np.testing.assert_allclose(with_svd.b2_local, every_pair.b2_local, rtol=1e-5)
