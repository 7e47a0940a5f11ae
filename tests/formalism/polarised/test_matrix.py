"""The beam matrix against direct sums in T, Q and U, which share no code with it."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.spectrum import default_spectra
from beamstudio.study.build import build_study
from tests.support import ARCMIN, SIGMA, ellipse, evaluated, gaussian_transform, grid, warned, window, write_log

SKIES, MAPS = ("tt", "ee", "bb", "te"), ("tt", "ee", "bb", "te", "tb", "eb")
PHI = np.linspace(0, 2 * np.pi, 64, endpoint=False)
# Widths, angle and offset of the beam, then γ, ρ and the weight.
DETECTORS = [
    ((12, 9, 20, 0.6, -0.3), 5, 1.0, 1.0),
    ((11, 10, 70, -0.4, 0.2), 93, 0.9, 1.3),
    ((10, 9, 130, 0.1, 0.7), 47, 0.95, 0.8),
    ((11, 8, 100, 0.0, 0.0), 138, 0.85, 1.1),
]


def inputs(detectors=DETECTORS):
    beams = [
        bs.gaussian_beam(f"{a}arcmin", f"{b}arcmin", f"{turn}deg", name=f"d{at}", centre=f"{-x},{-y}arcmin")
        for at, ((a, b, turn, x, y), *_) in enumerate(detectors)
    ]
    _, angles, efficiency, weights = zip(*detectors, strict=True)
    return beams, {"pol_angles": angles, "pol_efficiency": efficiency, "weights": weights, "polarised": True}


def response(shape, k, beta):
    """Ĩ* as [sample, φ], with φ from +y."""
    a, b, turn, x, y = shape
    wave = 1j * k * np.exp(1j * (PHI - beta[:, None]))
    shifted = np.exp(1j * (wave.real * x + wave.imag * y) * ARCMIN)
    return gaussian_transform(wave.real, wave.imag, a, b, np.radians(turn)) * shifted


def cell(detectors, ell, beta, weight, hwp=False, error=0.0, gains=(1,) * 99):
    """M[map, sky, φ] of one cell, by solving for T, Q and U from its time stream. `weight` is [detector, sample]."""
    normal, summed, k2 = np.zeros((3, 3)), np.zeros((3, 3, len(PHI)), complex), ell * (ell + 1)
    for (shape, gamma, rho, _), own, gain in zip(detectors, weight, gains, strict=False):
        power, polarised = (gain * response(shape, np.sqrt(k), beta) for k in (k2, k2 - 4))
        for chi in np.arange(7) * np.pi / 7 if hwp else [None]:
            assumed, true = (beta + (g if chi is None else 2 * chi - g) for g in np.radians([gamma, gamma + error]))
            a, turn = (
                np.array([1 + 0 * beta, rho * np.cos(2 * assumed), rho * np.sin(2 * assumed)]),
                2 * (PHI - true[:, None]),
            )
            normal += own * a @ a.T
            summed += np.einsum(
                "at,xtp->axp", own * a, [power, rho * polarised * np.cos(turn), rho * polarised * np.sin(turn)]
            )
    t, q, u = np.einsum("ab,bxp->axp", np.linalg.inv(normal), summed)
    return np.array([t, q * np.cos(2 * PHI) + u * np.sin(2 * PHI), q * np.sin(2 * PHI) - u * np.cos(2 * PHI)])


def elements(first, second, maps=MAPS):
    """From M[pair, map, sky, φ], each already times the root of its pair's share of the weight."""
    moments = np.einsum("nyxp,nzwp->yxzw", first, second.conj()).real / len(PHI)

    def one(sky, spectrum):
        (x, w), (y, z) = (map("teb".index, name) for name in (sky, spectrum))
        return moments[y, x, z, w] + (sky == "te") * moments[y, w, z, x]

    return {f"w_{sky}_{spectrum}": one(sky, spectrum) for sky in SKIES for spectrum in maps}


def assert_matrix(curves, ell, expected, rel=1e-5):
    assert {name: getattr(curves, name)[ell] for name in expected} == pytest.approx(expected, rel=rel, abs=2e-9)


@pytest.mark.parametrize("hwp", [False, True])
def test_angles_by_hand_match_a_time_stream(hwp):
    beams, options = inputs()
    curves = window(
        beams, angles=[0, 35, 200], angle_weights=[2, 1, 1], lmax=1700, hwp=hwp, angle_error="2deg", **options
    )
    weight = np.outer(options["weights"], [2, 1, 1])
    for ell in (3, 401, 1502):
        own = cell(DETECTORS, ell, np.radians([0, 35, 200]), weight, hwp, 2.0)[None]
        assert_matrix(curves, ell, elements(own, own))
    np.testing.assert_array_equal(curves.window2, curves.w_tt_tt)
    assert hwp == (not curves.w_tt_bb.any()) and abs(curves.w_ee_eb[401]) > 0.02


def rough_log(path, detectors, seed, size=5, shared=False):
    generator, count = np.random.default_rng(seed), 1 if shared else len(detectors)
    beta = generator.normal([0, 0.9, 2.5], 0.3, (size, size, count, 3))
    weight = generator.uniform(0.5, 2, beta.shape)
    y, x, number, _ = np.indices(beta.shape)
    names = {} if shared else {"detector": np.char.add("d", number.astype(str))}
    write_log(path, x=3.0 * x, y=3.0 * y, psi=np.degrees(beta), weight=weight, **names)
    weight = weight / weight.sum(axis=(0, 1, 3), keepdims=True) * np.array([own[3] for own in detectors])[:, None]
    return np.broadcast_to(beta, weight.shape), weight


def observed_cell_index(detectors, ell, beta, weight):
    own = np.eye(len(detectors))[:, :, None]
    return np.array(
        [
            [cell(detectors, ell, b.ravel(), (own * w).reshape(len(own), -1)) for b, w in zip(*row, strict=True)]
            for row in zip(beta, weight, strict=True)
        ]
    )


def paired(first, second, weights):
    """Every pair of neighbours, both ways round."""
    steps = [(np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])]
    steps += [step[::-1] for step in steps]
    a, b, w, v = (
        np.concatenate([own[step[side]].reshape(-1, *own.shape[2:]) for step in steps])
        for own, side in ((first, 0), (second, 1), (weights[0], 0), (weights[1], 1))
    )
    root = np.sqrt(w * v / (w @ v))[:, None, None, None]
    return a * root, b * root


@pytest.mark.parametrize(
    ("weighting", "copies", "shared"), [("hits", 1, False), ("uniform", 1, True), ("hits", 4, False)]
)
def test_the_local_matrix_and_its_white_part_match_a_sum_over_cells(tmp_path, weighting, copies, shared):
    detectors = [
        ((a + n / 3, b, turn + 9 * n, x, y), g + 20 * n, *rest)
        for n in range(copies)
        for (a, b, turn, x, y), g, *rest in DETECTORS
    ]
    beta, weight = rough_log(tmp_path / "log.fits", detectors, 0, 3 if copies > 1 else 5, shared)
    beams, options = inputs(detectors)
    curves = window(
        beams,
        scan=tmp_path / "log.fits",
        pixel="3arcmin",
        pixel_window="off",
        map_weight=weighting,
        lmax=1500,
        **options,
    )
    hits = weight.sum(axis=(2, 3)) ** (weighting == "hits")
    own = observed_cell_index(detectors, 700, beta, weight)
    expected = elements(*paired(own, own, (hits, hits)))
    assert_matrix(curves, 700, expected, 1e-5 if copies == 1 else 1e-4)
    if shared:
        sky, ell, scatter = default_spectra(), np.arange(2, 1501), []
        for at in (nodes := np.linspace(2, 1500, 16)):
            difference = np.subtract(*paired(*[observed_cell_index(detectors, at, beta, weight)] * 2, (hits, hits)))
            moved = elements(difference, difference)
            scatter.append([(moved[f"w_{x}_ee"] + moved[f"w_{x}_bb"]) / 4 for x in SKIES])
        fitted = [
            np.polynomial.Chebyshev.fit(nodes, own, 11)(ell) * sky.at(x, ell)
            for x, own in zip(SKIES, np.transpose(scatter), strict=True)
        ]
        # The map has its pixels, though the export leaves their window out.
        sides = np.multiply.outer(ell + 0.5, [np.cos(PHI), np.sin(PHI)]) * 3 * ARCMIN / (2 * np.pi)
        pixel2 = (np.sinc(sides).prod(axis=1) ** 2).mean(axis=1)
        white = (3 * ARCMIN) ** 2 * np.sum((2 * ell + 1) * sum(fitted) * pixel2) / (4 * np.pi) / pixel2[ell == 700][0]
        smooth = sum(expected[f"w_{x}_bb"] * sky.at(x, np.array([700]))[0] for x in ("tt", "ee", "te"))
        assert curves.leak_bb[700] * expected["w_bb_bb"] - smooth == pytest.approx(white, rel=0.01)


def test_a_cross_has_all_nine_spectra(cli, tmp_path):
    models, maps = [((12, 9, 20, 0, 0), 5, 1.0, 1.0), ((11, 8, 100, 0, 0), 80, 0.9, 1.0)], []
    for name, detectors in (
        ("a", models),
        ("b", [((13, 9, 60, 0, 0), 30, 1.0, 1.0), ((9, 9, 0, 0, 0), 125, 1.0, 1.0)]),
    ):
        beta, weight = rough_log(f"{name}.fits", detectors, ord(name), 4, shared=True)
        maps.append((observed_cell_index(detectors, 900, beta, weight), weight.sum(axis=(2, 3))))
        shapes, angles, rho, _ = zip(*detectors, strict=True)
        beams = [f"gauss:{a}x{b}arcmin@{turn}deg" for a, b, turn, *_ in shapes]
        window(beams, scan=f"{name}.fits", pixel="3arcmin", pol_angles=angles, pol_efficiency=rho).write(f"{name}.toml")
    curves = window("a.toml", cross="b.toml", polarised=True, pixel_window="off", lmax=1000)
    (first, second), weights = zip(*maps, strict=True)
    assert_matrix(curves, 900, elements(*paired(first, second, weights), (*MAPS, "et", "bt", "be")))


def test_a_round_beam_is_healpys_and_nothing_leaks():
    curves = window("gauss:3deg", angles=[0, 45], polarized=True, lmax=150)
    t, e, b, te = hp.gauss_beam(np.radians(3), 150, pol=True)[2:].T
    diagonal = {"w_tt_tt": t * t, "w_ee_ee": e * e, "w_bb_bb": b * b, "w_te_te": te * te}
    for name in (name for name in curves.table().colnames if name.startswith(("w_", "leak_"))):
        np.testing.assert_allclose(getattr(curves, name)[2:], diagonal.get(name, 0), rtol=1e-9, atol=1e-11)


def test_each_mismatch_is_that_pair_of_real_beams():
    width, e, d = 10 * np.array([1.02, 0.98]), np.array([0.015, -0.015]), 0.2 * np.array([1, -1])
    pair = [
        ((w * np.sqrt(1 + e), w * np.sqrt(1 - e), 30, -d * np.sin(1), d * np.cos(1)), g, 1.0, 1)
        for w, e, d, g in zip(width, e, d, (0, 90), strict=True)
    ]
    differentials = {
        "diff_gain": "1%",
        "diff_width": 0.04,
        "diff_ellipticity": "3%@30deg",
        "diff_pointing": "24arcsec@1rad",
    }
    curves = window("gauss:10arcmin", angles=[0, 50], polarised=True, lmax=1300, **differentials)
    own = cell(pair, 1200, np.radians([0, 50]), np.ones((2, 2)), gains=(1.005, 0.995))[None]
    assert_matrix(curves, 1200, elements(own, own))


@pytest.mark.parametrize("e", [0.0, 0.03])
def test_mismatches_of_width_and_ellipticity_are_those_pairs_for_an_elliptical_beam_too(e):
    variance, stretch = (14**2 + 7**2) / 2, (14**2 - 7**2) / 2 * np.exp(2j * np.radians(20))
    pair = []
    for side, gamma in ((1, 0), (-1, 90)):
        own = stretch + side * e / 2 * variance * np.exp(2j * np.radians(55))
        major, minor = (1 + side * 0.02) * np.sqrt(variance + abs(own) * np.array([1, -1]))
        pair.append(((major, minor, np.degrees(np.angle(own)) / 2, 0, 0), gamma, 1.0, 1))
    differentials = {"diff_width": 0.04, "diff_ellipticity": f"{e}@55deg"}
    curves = window("gauss:14x7arcmin@20deg", angles=[0, 50], polarised=True, lmax=1100, **differentials)
    own = cell(pair, 1000, np.radians([0, 50]), np.ones((2, 2)))[None]
    assert_matrix(curves, 1000, elements(own, own))


def test_each_of_several_unlike_pairs_is_changed_by_its_own_size():
    """Scaled by the mean outline instead, the leakage of these would be off by tens of percent."""
    given, changed = [], []
    for (major, minor, turn), gamma in (((14, 11, 20), 0), ((9, 8, 110), 30), ((12, 9, 75), 70)):
        variance, stretch = (major**2 + minor**2) / 2, (major**2 - minor**2) / 2 * np.exp(2j * np.radians(turn))
        for side in (1, -1):
            longer = stretch + side * 0.01 * variance * np.exp(2j * np.radians(55))
            widths = (1 + side * 0.01) * np.sqrt(variance + abs(longer) * np.array([1, -1]))
            rest = gamma + 45 * (1 - side), 1.0, 1
            given.append(((major, minor, turn, 0, 0), *rest))
            changed.append(((*widths, np.degrees(np.angle(longer)) / 2, 0, 0), *rest))
    beams, options = inputs(given)
    curves = window(beams, angles=[0, 50], lmax=900, diff_width=0.02, diff_ellipticity="2%@55deg", **options)
    own = cell(changed, 800, np.radians([0, 50]), np.ones((6, 2)))[None]
    expected = elements(own, own)
    assert_matrix(curves, 800, {name: expected[name] for name in ("w_tt_tt", "w_tt_ee", "w_tt_bb", "w_tt_te")}, 2e-3)


@pytest.mark.slow
def test_a_requirement_gives_the_target_and_a_known_angle_gives_a_known_r():
    settings = {"scan": "example:scan", "polarised": True, "r_target": 0.002, "pixel": "20arcmin"}
    plain = window("gauss:66x60arcmin", **settings)
    sizes = plain.requirements
    for name, option, unit in (
        ("gain", "diff_gain", ""),
        ("pointing", "diff_pointing", f"rad@{plain.worst_directions['pointing']}rad"),
        ("angle", "angle_error", "rad"),
    ):
        r = [
            window("gauss:66x60arcmin", **settings, **{option: f"{sign * sizes[name]}{unit}"}).delta_r
            for sign in (1, -1)
        ]
        assert max(r) - plain.delta_r == pytest.approx(0.002, rel=0.03)
    rotated = {"hwp": True, "polarised": True, "angle_error": "1deg", "r_range": "30-100"}
    turned = window("gauss:10arcmin", **rotated)
    sky, ell = default_spectra(), np.arange(30, 101)
    false, weight = np.tan(np.radians(2)) ** 2 * sky.at("ee", ell), np.sqrt(2 * ell + 1) / sky.at("bb", ell)
    np.testing.assert_allclose(turned.leak_bb[ell], false, rtol=1e-6)
    (r,) = np.linalg.lstsq((sky.at("tensor", ell) * weight)[:, None], false * weight)[0]
    assert turned.delta_r == pytest.approx(r, rel=1e-6)
    assert evaluate(build_study(["gauss:10arcmin"], rotated), points=400).polarisation.delta_r == pytest.approx(
        r, rel=1e-4
    )


def test_a_scan_that_cannot_separate_q_from_u_says_what_would(tmp_path):
    with pytest.raises(ValueError, match=r"cannot separate Q from U.*--angles 0,60,120.*--hwp"):
        window("gauss:10arcmin", angles=[0, 90], polarised=True)
    assert window("gauss:10arcmin", angles=[0, 60, 120], pol_angles=[0], polarised=True).w_ee_ee[500] > 0
    x, y = grid(8, 3.0)
    log = write_log(tmp_path / "log.fits", x=[x + 1.5] * 2, y=[y + 1.5] * 2, psi=[0 * x, 45 * (x > -6)])
    assert warned(
        window("gauss:10arcmin", scan=log, pixel="3arcmin", polarised=True), "25% of the weight is in cells that cannot"
    )
    assert warned(window("gauss:10arcmin", hwp=True), "Give --polarised")


NSIDE, LMAX, WIDER = 32, 60, 16


def observed_sphere(alm, beta):
    """Maps of T, Q and U for the skies T, E and B. Each sample sums the sky at points about its beam."""
    theta, phi = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))
    ahead = hp.ang2vec(theta, phi)
    east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
    north = np.cross(ahead, east)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    normal, summed = np.zeros((len(phi), 3, 3)), np.zeros((len(phi), 3, 3))
    for (a, b, turn, x, y), gamma, rho, weight in DETECTORS:
        offsets = (b * nodes + 1j * a * nodes[:, None]).ravel() * SIGMA * np.exp(1j * np.radians(turn)) + x + 1j * y
        for own in beta:
            turned, alpha = WIDER * ARCMIN * offsets[:, None] * np.exp(1j * own), own + np.radians(gamma)
            towards = (turned.imag[..., None] * north - turned.real[..., None] * east) / np.abs(turned)[..., None]
            far = np.abs(turned)[..., None]
            points = np.cos(far) * ahead + np.sin(far) * towards
            wire = np.cos(alpha)[:, None] * north + np.sin(alpha)[:, None] * east
            wire = wire - np.sum(wire * points, axis=-1, keepdims=True) * (ahead + points) / (1 + np.cos(far))
            where = ducc0.healpix.vec2ang(points.reshape(-1, 3)) % (2 * np.pi)
            wire = wire.reshape(-1, 3)
            eastwards = wire[:, 1] * np.cos(where[:, 1]) - wire[:, 0] * np.sin(where[:, 1])
            psi = np.arctan2(eastwards, -wire[:, 2] / np.sin(where[:, 0]))
            common = {"lmax": LMAX, "loc": where, "epsilon": 1e-5}
            (t,) = ducc0.sht.synthesis_general(alm=alm[None], spin=0, **common)
            q, u = ducc0.sht.synthesis_general(alm=np.array([alm, 0 * alm]), spin=2, **common)
            # As B, the same a_ℓm have Q and U of −u and q.
            cos, sin = rho * np.cos(2 * psi), rho * np.sin(2 * psi)
            data = weights @ np.reshape([t, q * cos + u * sin, q * sin - u * cos], (3, len(weights), -1))
            row = np.array([1 + 0 * alpha, rho * np.cos(2 * alpha), -rho * np.sin(2 * alpha)]).T
            normal += weight * row[:, :, None] * row[:, None]
            summed += weight * row[:, :, None] * data.T[:, None]
    return np.linalg.solve(normal, summed).transpose(2, 1, 0)


@pytest.mark.parametrize("rough", [0, 20])
def test_a_sphere_observed_in_real_space(tmp_path, rough):
    generator, ell = np.random.default_rng(0), np.arange(LMAX + 1)
    theta, phi = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))
    # Directions about two tilted poles, so that the scan is smooth nearly everywhere.
    beta = np.array([0.5 * np.sin(phi) * np.sin(theta), 0.9 + 0.4 * np.cos(theta)]) + np.radians(
        rough
    ) * generator.normal(size=(2, len(phi)))
    log = write_log(tmp_path / "log.fits", ra=np.degrees(phi), dec=90 - np.degrees(theta), psi=np.degrees(beta))
    beams, options = inputs(
        [((WIDER * a, WIDER * b, turn, WIDER * x, WIDER * y), *rest) for (a, b, turn, x, y), *rest in DETECTORS]
    )
    evaluation = evaluated(beams, scan=log, pixel=f"healpix:{NSIDE}", pixel_window="off", lmax=LMAX, **options)
    curves = bs.Curves(evaluation)
    alm = hp.almxfl(generator.normal(size=(hp.Alm.getsize(LMAX), 2)).view(complex)[:, 0], ell > 1)
    alm[: LMAX + 1] = alm[: LMAX + 1].real
    alm = hp.almxfl(alm, np.where(ell > 1, np.maximum(hp.alm2cl(alm), 1e-9) ** -0.5, 0))
    matrix, band = evaluation.polarisation.matrix, slice(20, 55)
    for sky, maps in zip(SKIES, observed_sphere(alm, beta), strict=False):
        found = dict(zip(("tt", "ee", "bb", "te", "eb", "tb"), hp.anafast(maps, lmax=LMAX, iter=1), strict=True))
        predicted = {name: getattr(curves, f"w_{sky}_{name}") for name in MAPS}
        for name in MAPS[1:]:
            predicted[name] = predicted[name] + (2 * ell + 1)[2:] @ matrix[f"white_{sky}_{name}"][2 : LMAX + 1] / len(
                phi
            )
        for name, power in found.items():
            size = np.sqrt(np.prod([predicted[2 * field][band].mean() for field in name]))
            if size > 1e-5 and (sky == "tt" or "t" not in name or not rough):
                assert power[band].mean() == pytest.approx(
                    predicted[name][band].mean(), abs=(2e-3 if name == sky else 0.07) * size
                ), (sky, name)
    assert min(abs(curves.w_tt_te[40]), abs(curves.w_tt_tb[40])) > 0.2 * np.sqrt(curves.w_tt_tt * curves.w_tt_ee)[40]


def stokes(x, y):
    """A beam that is not co-polar, with Q along +y and U counter-clockwise from it."""
    power = ellipse(x, y, 11, 9, 25)
    angle = np.radians(20) + 0.01 * x - 0.002 * x * y
    return power, 0.9 * power * np.cos(2 * angle), 0.9 * power * np.sin(2 * angle)


def from_stokes_maps(ell):
    x, y = grid(61, 1.0)
    parts, k2 = np.reshape(stokes(x, y), (3, -1)), ell * (ell + 1)
    beta, rows, data = np.radians([0, 50, 110]), [], []
    for own in beta:
        waves = [1j * np.sqrt(k) * np.exp(1j * (PHI - own)) * ARCMIN for k in (k2, k2 - 4, k2 - 4)]
        i, q, u = (
            np.exp(1j * (np.outer(w.real, x) + np.outer(w.imag, y))) @ part / parts[0].sum()
            for w, part in zip(waves, parts, strict=True)
        )
        cos, sin = np.cos(2 * (PHI - own)), np.sin(2 * (PHI - own))
        data.append([i, q * cos + u * sin, q * sin - u * cos])
        rows.append([1, 0.9 * np.cos(2 * own + np.radians(40)), 0.9 * np.sin(2 * own + np.radians(40))])
    t, q, u = np.einsum("ab,bxp->axp", np.linalg.inv(rows), data)
    own = np.array([[t, q * np.cos(2 * PHI) + u * np.sin(2 * PHI), q * np.sin(2 * PHI) - u * np.cos(2 * PHI)]])
    return elements(own, own)


def write_stokes(path, form):
    x, y = grid(61, 1.0)
    header = fits.Header({"CDELT1": 1 / 60, "CDELT2": 1 / 60, "CUNIT1": "deg", "CUNIT2": "deg"})
    i, q, u = stokes(x, y)
    if form == "hdus":
        fits.HDUList(
            [fits.PrimaryHDU(), *(fits.ImageHDU(own, header, name) for own, name in zip((i, q, u), "IQU", strict=True))]
        ).writeto(path)
    elif form == "cosmo cube":
        fits.writeto(path, np.array([i, q, -u]), header + fits.Header({"CTYPE3": "STOKES", "POLCCONV": "COSMO"}))
    else:
        # GRASP's first axis, u, is up; and its second is to the right. The unpolarised part needs a second field.
        i, q, u = stokes(y, x)
        co, phi = np.sqrt((i + q) / 2), np.arctan2(y, x)
        cross = (-u + 1j * np.sqrt(i * i - q * q - u * u)) / (2 * co)
        fields = {
            3: (co, cross),
            1: (co * np.cos(phi) + cross * np.sin(phi), cross * np.cos(phi) - co * np.sin(phi)),
            2: ((co + 1j * cross) / 2**0.5, (co - 1j * cross) / 2**0.5),
        }[form]
        with open(path, "w") as file:
            file.write(
                f"synthetic\n++++\n1\n1 {form} 2 1\n0 0\n"
                + "{0} {0} {1} {1}\n".format(-30 * ARCMIN, 30 * ARCMIN)
                + "61 61 0\n"
            )
            np.savetxt(file, np.stack(fields, axis=-1).astype(complex).reshape(-1, 2).view(float))


@pytest.mark.parametrize("form", ["hdus", "cosmo cube", 1, 2, 3])
def test_truly_polarised_beams_match_a_direct_sum_and_survive_an_export(tmp_path, form):
    write_stokes(tmp_path / "beam", form)
    settings = {"polarised": True, "pol_angles": [20], "pol_efficiency": 0.9, "lmax": 1000, "centre": "0,0arcmin"}
    expected = from_stokes_maps(800)
    assert_matrix(window(tmp_path / "beam", angles=[0, 50, 110], **settings), 800, expected, 1e-4)
    if form == "hdus":
        window(tmp_path / "beam", angles=[0], hwp=True, **settings).write(tmp_path / "blm.fits", "blm")
        again = window(tmp_path / "blm.fits", angles=[0, 50, 110], **settings)
        assert {name: getattr(again, name)[800] for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-6)
        assert warned(again, "normalised as in LevelS")


def write_round_blm(path, efficiency, normalisation="healpy"):
    blm = hp.blm_gauss(np.radians(1), 400, pol=True)
    blm[1:] *= efficiency * {"healpy": 1, "levels": -(2**0.5)}[normalisation]
    hp.write_alm(path, list(blm), mmax_in=2)
    return path


@pytest.mark.parametrize("normalisation", ["healpy", "levels"])
@pytest.mark.parametrize("efficiency", [1, 0.9, 0.7, 0.3])
def test_a_normalisation_is_recognised_or_asked_for(tmp_path, normalisation, efficiency):
    path = write_round_blm(tmp_path / "blm.fits", efficiency, normalisation)
    settings = {"polarised": True, "pol_angles": [0], "pol_efficiency": efficiency, "angles": [0, 60, 120], "lmax": 300}
    if efficiency < {"healpy": 1, "levels": 0.8}[normalisation]:
        with pytest.raises(ValueError, match=rf"blm.fits.* {efficiency:.3f} in .*--normalisation levels or healpy"):
            window(path, **settings)
        settings["normalisation"] = normalisation
    curves = window(path, **settings)
    np.testing.assert_allclose(curves.w_te_te[2:], curves.w_tt_tt[2:], rtol=5e-3)
    assert curves.w_ee_bb.max() < 1e-10 and not warned(curves, "map maker assumes")


def test_a_stated_efficiency_shows_up_the_one_case_that_is_misread(tmp_path):
    path = write_round_blm(tmp_path / "blm.fits", 0.707, "levels")
    curves = window(path, polarised=True, pol_efficiency=0.707, angles=[0, 60, 120], lmax=300)
    assert warned(curves, "efficiency is 1.000, and the map maker assumes 0.707") and warned(curves, "--normalisation")


def write_cube(path, planes, **cards):
    fits.writeto(path, np.array(planes), fits.Header(cards | {"CTYPE3": "STOKES", "SECPIX": 60.0}))
    return path


@pytest.mark.parametrize(
    ("order", "cards"),
    [
        ([2, 1, 0], {"CRVAL3": 3, "CRPIX3": 1, "CDELT3": -1}),
        ([3, 2, 1, 0], {"CRVAL3": 1, "CRPIX3": 4, "CDELT3": -1}),
        ([0, 1, 2], {"CRVAL3": 2, "CRPIX3": 2}),
        ([0, 1, 2], {"CRVAL3": 0, "CRPIX3": 1}),
    ],
)
def test_a_stokes_axis_says_which_plane_is_which(tmp_path, order, cards):
    i, q, u = stokes(*grid(61, 1.0))
    cube = write_cube(tmp_path / "cube.fits", np.array([i, q, u, 0 * i])[order], **cards)
    settings = {"polarised": True, "pol_angles": [20], "pol_efficiency": 0.9, "lmax": 1000, "centre": "0,0arcmin"}
    curves = window(cube, angles=[0, 50, 110], **settings)
    assert_matrix(curves, 800, from_stokes_maps(800), 1e-4)
    assert not warned(curves, "defect")


def test_a_stokes_axis_with_no_intensity_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"cube.fits.*runs 2, 3, 4"):
        window(write_cube(tmp_path / "cube.fits", stokes(*grid(61, 1.0)), CRVAL3=2, CRPIX3=1))


@pytest.mark.parametrize("level", [0, 2e-4, -2e-3])
def test_a_baseline_in_q_alone_is_told_with_its_size_and_removed(tmp_path, level):
    power = ellipse(*grid(81, 1.0), 11, 9, 25)
    noise = 1e-5 * np.random.default_rng(0).normal(size=(3, 81, 81))
    cube = write_cube(tmp_path / "cube.fits", np.array([power, 0.9 * power + level, 0 * power]) + noise)
    settings = {"polarised": True, "pol_angles": [0], "pol_efficiency": 0.9, "angles": [0, 60, 120], "lmax": 900}
    curves = window(cube, **settings)
    budget = curves.error_budget
    rows = budget[(budget["category"] == "input") & np.isfinite(budget["size"][:, 0])]
    error = np.abs(curves.w_tt_tt[2:] / curves.w_ee_ee[2:] - 1).max()
    assert [size.max() for size in rows["size"]] == pytest.approx([error] if level else [], rel=0.2)
    assert bool(level) == warned(curves, "Q has a defect") == (curves.accurate_to < 900) == any(rows["limiting"])
    mended = window(cube, baseline="constant", **settings)
    assert not warned(mended, "has a defect") and mended.w_ee_ee[2] == pytest.approx(1, abs=2e-3)


def test_a_cross_says_whose_differential_parameters_and_size_error_count(tmp_path):
    settings, other = {"angles": [0, 45], "polarised": True, "lmax": 300}, tmp_path / "other.toml"
    window("gauss:30arcmin", epsilon=0.02, **settings).write(other)
    ours = window("gauss:30arcmin", cross=other, angle_error="1deg", **settings)
    assert warned(ours, "these two differ") and warned(ours, "size error of 2%")
    assert "in both maps alike" in ours.verdict
    # An HWP mirrors the angle, so its cross with a map that has none leaks as much, with the other sign.
    sizes = [window("gauss:30arcmin", cross=other, hwp=on, **settings).requirements for on in (False, True)]
    assert sizes[1]["angle"] == pytest.approx(sizes[0]["angle"], rel=1e-3)
    window("gauss:30arcmin", angle_error=f"{sizes[0]['angle']}rad", **settings).write(other)
    both = window("gauss:30arcmin", cross=other, angle_error=f"{sizes[0]['angle']}rad", **settings)
    assert both.delta_r == pytest.approx(1e-3, rel=0.01) and not both.warnings


@pytest.mark.parametrize("block", [1, 6])
def test_a_scatter_in_the_response_to_e_makes_false_b(tmp_path, block):
    """Symmetric beams behind an HWP turn no E into B, but each cell has its own mix of two widths."""
    generator, size, step = np.random.default_rng(0), 240, 4.0
    share = generator.uniform(0.05, 0.95, (size // block,) * 2)
    y, x = np.indices(share.shape) * block * step
    names = np.array(["narrow", "wide"])[:, None, None]
    log = write_log(tmp_path / "log.fits", x=x, y=y, psi=0.0, weight=np.array([share, 1 - share]), detector=names)
    beams = [bs.gaussian_beam(width, name=name) for width, name in (("8arcmin", "narrow"), ("12arcmin", "wide"))]
    cells = {"pixel": f"{step}arcmin", "cell": f"{block * step}arcmin", "pixel_window": "off"}
    curves = window(beams, scan=log, polarised=True, hwp=True, lmax=2700, **cells)

    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size, step * ARCMIN)] * 2)
    k, spin, share = np.hypot(kx, ky), np.exp(2j * np.arctan2(ky, kx)), np.kron(share, np.ones((block, block)))
    pixel = np.sinc(kx * step * ARCMIN / (2 * np.pi)) * np.sinc(ky * step * ARCMIN / (2 * np.pi))
    amplitude, power = np.sqrt(default_spectra().at("ee", np.rint(k)) * (k < 2700)) * pixel, 0
    for _ in range(20):
        e = np.fft.fft2(generator.standard_normal(k.shape)) * amplitude * spin
        narrow, wide = (np.fft.ifft2(e * gaussian_transform(kx, ky, fwhm, fwhm, 0)) for fwhm in (8, 12))
        seen = share * narrow + (1 - share) * wide
        b = np.fft.fft2(seen.imag) * spin.real - np.fft.fft2(seen.real) * spin.imag
        power += np.abs(b / pixel / size) ** 2 / 20
    band = (k > 600) & (k < 1200)
    predicted = (curves.leak_bb * curves.w_bb_bb)[np.rint(k[band]).astype(int)]
    assert predicted.mean() == pytest.approx(power[band].mean(), rel=0.06 if block == 1 else 0.3)
