"""The window that an estimator needs: for each weighting, and for a cross-spectrum, against simulated skies."""

from functools import cache

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pixell import enmap

import beamstudio as bs
from beamstudio.formats.windows.published import read_reference
from tests.support import (
    ARCMIN,
    convolved_sky,
    ellipse,
    gaussian_transform,
    grid,
    round_power,
    warned,
    wavevectors,
    window,
    write_beam,
    write_log,
)

BEAM = "gauss:12x8arcmin"


def deep_and_wide(path):
    x, y = (axis.ravel() - 1.5 for axis in grid(256, 3.0))
    deep = np.hypot(x, y) < 108
    weight = np.r_[1 + 15 * deep, np.full(deep.sum(), 15)]
    return write_log(path, x=np.r_[x, x[deep]], y=np.r_[y, y[deep]], psi=np.r_[0 * x, 90 + 0 * x[deep]], weight=weight)


def test_a_choice_that_matters_is_told_with_both_numbers_and_stated_in_every_export(cli, tmp_path):
    log = deep_and_wide(tmp_path / "log.fits")
    cli("reduce", log, "--pixel", "3arcmin", "-o", "summary.fits")
    unchosen, hits, uniform = (window(BEAM, scan="summary.fits", map_weight=w) for w in (None, "hits", "uniform"))
    assert (hits.b2_eff[1500], uniform.b2_eff[1500]) == pytest.approx((0.0356, 0.0425), abs=1e-4)
    np.testing.assert_array_equal(unchosen.b2_eff, hits.b2_eff)
    (note,) = (note for note in unchosen.warnings if "--map-weight" in note)
    ell = int(note.split("At ℓ = ")[1].split(",")[0])
    assert f"{hits.b2_eff[ell]:.4g}" in note and f"{uniform.b2_eff[ell]:.4g}" in note
    assert not warned(hits, "--map-weight") and not warned(window("example:a", scan="example:scan"), "--map-weight")
    for ending in ("fits", "txt", "csv", "ecsv", "svg"):
        uniform.write(f"w.{ending}")
        assert b"map_weight: uniform" in (tmp_path / f"w.{ending}").read_bytes() or ending == "fits"
    assert fits.getval("w.fits", "MAPWT", 1) == "uniform"


class Flat:
    """A field of 3′ pixels on the equator. `u` and `v` run from 0 to 1 across it."""

    size, bands = 250, range(300, 1800, 500)

    def __init__(self, folder):
        x, y = (axis + 1.5 for axis in grid(self.size, 3.0))
        self.u, self.v, self.pixel = x / x.max() / 2 + 0.5, y / y.max() / 2 + 0.5, "car:3arcmin"
        self.where, self.mask_path = {"ra": -x / 60 % 360, "dec": y / 60}, folder / "mask.fits"
        self.k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(self.size, 3 * ARCMIN)] * 2)
        self.ell = np.hypot(*self.k)

    def beam(self, major, minor):
        return f"gauss:{major}x{minor}arcmin"

    def write_mask(self, mask):
        wcs = enmap.geometry(np.radians([[-6.2, 6.2], [6.25, -6.25]]), res=3 * ARCMIN, proj="car")[1]
        enmap.write_map(str(self.mask_path), enmap.ndmap(mask, wcs))

    def sky(self, generator):
        return np.fft.fft2(generator.standard_normal(self.ell.shape))

    def observe(self, sky, major, minor, degrees):
        return np.fft.ifft2(sky * gaussian_transform(*self.k, major, minor, np.radians(degrees))).real

    def smooth(self, sky, b2):
        return np.fft.ifft2(sky * np.interp(self.ell, np.arange(len(b2)), np.sqrt(b2), right=0)).real

    def spectrum(self, first, second):
        power = (np.fft.fft2(first) * np.fft.fft2(second).conj()).real
        return np.array([power[(self.ell >= low) & (self.ell < low + 500)].sum() for low in self.bands])


class Sphere:
    """The whole sky, with beams 15 times as wide."""

    nside, lmax, bands = 64, 150, range(20, 119, 33)

    def __init__(self, folder):
        self.theta, self.phi = hp.pix2ang(self.nside, np.arange(12 * self.nside**2))
        self.u, self.v, self.pixel = self.phi / (2 * np.pi), self.theta / np.pi, f"healpix:{self.nside}"
        self.where = {"ra": np.degrees(self.phi), "dec": 90 - np.degrees(self.theta)}
        self.mask_path = folder / "mask.fits"

    def beam(self, major, minor):
        return f"gauss:{15 * major}x{15 * minor}arcmin"

    def write_mask(self, mask):
        hp.write_map(self.mask_path, hp.reorder(mask, r2n=True), nest=True, dtype=float)

    def sky(self, generator):
        alm = generator.standard_normal((hp.Alm.getsize(self.lmax), 2)).view(complex)[:, 0]
        alm[: self.lmax + 1] = np.sqrt(2) * alm[: self.lmax + 1].real
        return alm

    @classmethod
    @cache
    def blm(cls, major, minor):
        x, y = (axis.ravel() for axis in grid(61, 15 * ARCMIN))
        image = ellipse(x, y, 15 * major * ARCMIN, 15 * minor * ARCMIN, 90)
        loc = np.stack([np.hypot(x, y), np.arctan2(y, x) % (2 * np.pi)], axis=1)
        return ducc0.sht.adjoint_synthesis_general(
            map=image[None] / image.sum(), spin=0, lmax=cls.lmax, mmax=10, loc=loc, epsilon=1e-7
        )

    def observe(self, sky, major, minor, degrees):
        return convolved_sky(sky, self.blm(major, minor)[0], self.lmax, self.nside, np.pi - np.radians(degrees))

    def smooth(self, sky, b2):
        return hp.alm2map(hp.almxfl(sky, np.sqrt(b2[: self.lmax + 1])), self.nside)

    def spectrum(self, first, second):
        rings = ducc0.healpix.Healpix_Base(self.nside, "RING").sht_info()
        alms = (ducc0.sht.adjoint_synthesis(map=own[None], lmax=120, spin=0, **rings)[0] for own in (first, second))
        power = hp.alm2cl(*alms)
        return np.array([power[low : low + 33].sum() for low in self.bands])


def bump(field, u, v, width):
    return np.exp(-(((field.u - u) / width) ** 2) - ((field.v - v) / width) ** 2)


def log_of(field, path, passes):
    angles, hits = (np.concatenate([np.ravel(0 * field.u + each[part]) for each in passes]) for part in (0, 1))
    where = {name: np.tile(values.ravel(), len(passes)) for name, values in field.where.items()}
    return write_log(path, **where, psi=angles, weight=hits)


@pytest.mark.parametrize("kind", [Flat, Sphere])
@pytest.mark.slow
def test_simulated_skies_have_the_window_of_each_weighting_and_of_a_cross(cli, tmp_path, kind):
    field, generator = kind(tmp_path), np.random.default_rng(0)
    # A wide survey at one angle with a cross-linked deep field, and a second band that is scanned otherwise.
    maps = {
        "a": ((12, 8), [(0, 1), (90, 3 * bump(field, 0.35, 0.5, 0.2))]),
        "b": ((11, 7), [(70, 0.2 + 3 * bump(field, 0.6, 0.45, 0.2)), (20, 1)]),
    }
    mask = bump(field, 0.45, 0.5, 0.22)
    field.write_mask(mask)
    scans = {name: log_of(field, tmp_path / f"{name}.fits", passes) for name, (_, passes) in maps.items()}
    cli("export", field.beam(11, 7), "--scan", scans["b"], "-o", "b.toml")
    cases = [(weight, other) for weight in ("hits", "uniform", field.mask_path) for other in "ab"]
    windows = [
        window(
            field.beam(12, 8), scan=scans["a"], pixel=field.pixel, map_weight=w, cross="b.toml" if o == "b" else None
        )
        for w, o in cases
    ]
    ratios = np.zeros((2, len(cases), 3))
    for _ in range(10):
        sky = field.sky(generator)
        hits = {name: sum(weight for _, weight in passes) for name, (_, passes) in maps.items()}
        seen = {
            name: sum(weight * field.observe(sky, *widths, angle) for angle, weight in passes) / hits[name]
            for name, (widths, passes) in maps.items()
        }
        for at, ((weight, other), curves) in enumerate(zip(cases, windows, strict=True)):
            first, second = ({"hits": hits[name], "uniform": 1}.get(weight, mask) for name in ("a", other))
            claimed = field.smooth(sky, curves.b2_eff)
            ratios[0, at] += field.spectrum(first * seen["a"], second * seen[other])
            ratios[1, at] += field.spectrum(first * claimed, second * claimed)
    np.testing.assert_allclose(ratios[0] / ratios[1], 1, atol=0.01)
    last = sorted(curves.b2_eff[field.bands[-1] + field.bands.step // 2] for curves in windows)
    assert last[0] > 0.01 and np.all(np.diff(last) / last[1:] > 0.01)


def test_a_mask_in_other_coordinates_or_finer_pixels_is_the_same_mask(tmp_path):
    field = Sphere(tmp_path)
    scan = log_of(field, tmp_path / "log.fits", [(0, 1), (90, 3 * bump(field, 0.35, 0.5, 0.2))])
    mask = bump(field, 0.45, 0.5, 0.22)
    hp.write_map(tmp_path / "own.fits", mask, coord="C", dtype=float)
    hp.write_map(tmp_path / "galactic.fits", hp.Rotator(coord="CG").rotate_map_pixel(mask), coord="G", dtype=float)
    hp.write_map(
        tmp_path / "fine.fits", hp.ud_grade(np.where(mask > 0.01, mask, hp.UNSEEN), 256), partial=True, dtype=float
    )
    own, *others = (
        window(field.beam(12, 8), scan=scan, pixel=field.pixel, map_weight=tmp_path / f"{name}.fits", lmax=100).b2_eff
        for name in ("own", "galactic", "fine")
    )
    np.testing.assert_allclose(others, [own, own], rtol=5e-4)


@pytest.mark.parametrize(
    ("columns", "coord", "count", "words"),
    [
        (("ra", "dec"), "G", 1, None),
        (("phi", "theta"), None, 1, None),
        (("glon", "glat"), None, 1, "taken to be galactic, like the scan"),
        (("phi", "theta"), "E", 1, "taken to be ecliptic, like this mask"),
        (("ra", "dec"), "C", 3, "the first is used"),
    ],
)
def test_a_guess_about_a_mask_is_told(tmp_path, columns, coord, count, words):
    lon, lat = np.random.default_rng(0).uniform(20, 50, (2, 4000))
    scan = write_log(tmp_path / "log.fits", psi=0 * lon, **dict(zip(columns, (lon, lat), strict=True)))
    hp.write_map(tmp_path / "mask.fits", np.ones((count, 192)), coord=coord, dtype=float)
    curves = window("gauss:5deg", scan=scan, convention="iau", cell="healpix:16", map_weight=tmp_path / "mask.fits")
    told = [text for text in curves.warnings if "mask.fits" in text]
    assert [words in text for text in told] == [True] * bool(words)


@pytest.mark.parametrize(
    ("mask", "words"), [(0.0, "no two neighbouring cells"), (-1.0, "negative values"), (None, "no such file")]
)
def test_bad_masks(cli, mask, words):
    if mask is not None:
        hp.write_map("mask.fits", np.full(192, mask))
    assert (
        words
        in cli("export", BEAM, "--scan", "example:scan", "--map-weight", "mask.fits", "-o", "w.fits", status=2).err
    )


def test_crossed_ellipses_have_less_than_the_product_of_their_windows(cli):
    cli("export", "gauss:20x5arcmin", "--angles", "80", "--pixel", "4arcmin", "-o", "b.toml")
    curves, ell = (
        window(BEAM, angles=[10], pixel="6arcmin", cross="b.toml", epsilon=0.02, lmax=2400),
        np.array([500, 1500]),
    )

    def direct(scale):
        k = scale * np.array(wavevectors(ell))
        return (gaussian_transform(*k, 12, 8, np.radians(10)) * gaussian_transform(*k, 20, 5, np.radians(80))).mean(
            axis=1
        )

    np.testing.assert_allclose(curves.b2_eff[ell], direct(1), rtol=1e-6)
    np.testing.assert_allclose(curves.dcl_plus[ell], direct(1.02) / direct(1) - 1, atol=1e-6)
    ours, theirs = window(BEAM, angles=[10], pixel="6arcmin"), window("b.toml")
    assert curves.pixel2[1500] == pytest.approx(np.sqrt(ours.pixel2[1500] * theirs.pixel2[1500]))
    assert curves.b2_eff[1500] < 0.7 * np.sqrt(ours.b2_eff[1500] * theirs.b2_eff[1500])


@pytest.mark.parametrize("options", [(), ("--angles", "0,30"), ("--scan", "example:scan", "--pixel", "5arcmin")])
def test_a_study_crossed_with_itself_has_its_own_window(cli, options):
    cli("export", "example:a", "example:d", *options, "-o", "s.toml")
    np.testing.assert_allclose(window("s.toml", cross="s.toml").window2, window("s.toml").window2, rtol=1e-6)


def test_a_cross_keeps_its_sign_in_every_export(cli, tmp_path):
    x, y = grid(161, 0.4)
    write_beam("ring.fits", np.exp(-0.5 * ((np.hypot(x, y) - 8) / 2.5) ** 2), 0.4)
    (tmp_path / "sub").mkdir()
    cli("export", "gauss:4arcmin", "--angles", "0", "-o", "sub/b.toml")
    cli("export", "ring.fits", "--angles", "0", "--cross", "sub/b.toml", "-o", "a.toml")
    curves, expected = window("a.toml"), -0.226 * np.sqrt(round_power(1400, 4))
    assert curves.window2[1400] == pytest.approx(expected, abs=1e-3) and warned(curves, "negative from")
    for ending in ("fits", "txt", "csv", "ecsv"):
        assert "with its sign" in cli("export", "a.toml", "-o", f"w.{ending}").out
        assert read_reference(tmp_path / f"w.{ending}").b2[1400] == pytest.approx(expected, abs=1e-3)
    assert hp.read_cl("w.fits")[1400] == pytest.approx(-np.sqrt(-expected), abs=1e-3)
    assert [entry["source"] for entry in Table.read("w.ecsv").meta["inputs"]][1:] == [
        "sub/b.toml",
        "gauss:4arcmin",
        "a.toml",
    ]
    assert "never overwritten" in cli("export", "a.toml", "-o", "sub/b.toml", status=2).err


def test_maps_that_do_not_overlap_have_no_cross(cli):
    x, y = grid(20, 5.0)
    cli("export", BEAM, "--scan", write_log("b.fits", x=x + 500, y=y, psi=0), "-o", "b.toml")
    with pytest.raises(ValueError, match="do not overlap"):
        bs.effective_window(BEAM, scan=write_log("a.fits", x=x, y=y, psi=0), pixel="5arcmin", cross="b.toml")
