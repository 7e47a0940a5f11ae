"""The shortcuts for a large experiment: each is within a thousandth, or else says what it may cost."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

from beamstudio.evaluation.polarised import matrix
from beamstudio.scan import cells
from tests.support import warned, window, write_log


def unlike_detectors(path, count, seed=0, fwhm=(32, 48)):
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(-5, 5, (2, count))
    columns = {
        "name": [f"d{at}" for at in range(count)],
        "x_deg": x,
        "y_deg": y,
        "pol_angle": generator.uniform(0, 180, count),
        "fwhm_arcmin": generator.uniform(*fwhm, count),
        "axis_ratio": generator.uniform(1.1, 1.4, count),
        "beam_angle": generator.normal(30, 30, count) + 5 * x,
    }
    Table(columns).write(path)
    return path


def patch(path, count=4000):
    generator = np.random.default_rng(1)
    ra, dec = generator.uniform(0, 60, count), generator.uniform(-75, -40, count)
    return write_log(path, ra=ra, dec=dec, psi=generator.choice([-30, 10, 40], count) + 0.3 * ra)


def error(rough, exact, name="b2_eff"):
    seen = (exact.b2_eff > 0.01) & (exact.ell >= 20)
    return np.abs(getattr(rough, name)[seen] / getattr(exact, name)[seen] - 1).max()


def stated(curves):
    """The approximations that bring a warning, each with its largest size where B² is over 0.01."""
    rows = curves.error_budget[curves.error_budget["category"] == "approximation"]
    return [
        SimpleNamespace(size=row["size"][curves.b2_eff > 0.01].max(), remedy=row["remedy"])
        for row in rows
        if warned(curves, row["source"])
    ]


def test_a_wafer_that_shares_its_pointing_keeps_the_window_to_a_thousandth_and_is_quiet(data, tmp_path):
    lines = (data / "scans/toast_chile_schedule_sat.txt").read_text().splitlines()
    (tmp_path / "few.txt").write_text("\n".join(lines[:3] + lines[3::40]))
    settings = {"focal_plane": data / "detectors/s4_SAT_MF2_wafer.txt", "unit": "deg", "scan": tmp_path / "few.txt"}
    shared, exact = (window("gauss:33x27arcmin", lmax=700, places=most, **settings) for most in (None, 200))
    assert warned(shared, "of 48 focal-plane offsets") and not warned(exact, "share the pointing")
    assert error(shared, exact) < 1e-3 and not stated(shared)


def test_shared_pointing_that_matters_says_so_and_its_remedy_helps(cli):
    inputs = {"focal_plane": unlike_detectors("plane.csv", 150), "cell": "healpix:16"}
    settings = {"lmax": 500, "map_weight": "uniform", "tolerance": "0.2%", **inputs}
    exact = window(scan=patch("log.fits"), **settings)
    assert not warned(exact, "share the pointing") and not stated(exact)
    shared = window(scan="log.fits", places=48, **settings)
    (note,) = stated(shared)
    assert 1e-3 < error(shared, exact) < note.size < 30 * error(shared, exact)
    assert "Limited by the pointing that neighbouring detectors share" in shared.verdict
    assert note.remedy == "Use --places 192."
    assert error(window(scan="log.fits", places=192, **settings), exact) < 1e-9
    cli("reduce", "log.fits", "--focal-plane", "plane.csv", "--cell", "healpix:16", "--places", "48", "-o", "s.fits")
    (stored,) = stated(window(scan="s.fits", **settings))
    assert stored.size == pytest.approx(note.size, rel=1e-4) and "Reduce the scan logs again" in stored.remedy
    with pytest.raises(ValueError, match="from 8 to 1,000"):
        window(scan="log.fits", places=5000, **settings)


@pytest.mark.slow
def test_a_few_basis_beams_represent_many_unlike_polarised_beams(tmp_path, monkeypatch, matrix_alone):
    """The beams are wide, so that few multipoles cover the whole of their window."""
    plane, scan = unlike_detectors(tmp_path / "plane.csv", 72, fwhm=(96, 144)), patch(tmp_path / "log.fits", 1500)
    settings = {"focal_plane": plane, "scan": scan, "cell": "healpix:8", "lmax": 100, "polarised": True}
    found = {}
    for most in (72, 48, 5):
        monkeypatch.setattr(matrix, "MAX_BASIS_BEAMS", most)
        found[most] = window(map_weight="hits", **settings)
    assert max(error(found[48], found[72], name) for name in ("w_tt_tt", "w_ee_ee")) < 1e-4
    assert error(found[48], found[72], "leak_bb") < 0.01 and not stated(found[48])
    assert error(found[5], found[72]) < stated(found[5])[0].size


@pytest.mark.parametrize("weight", ["hits", "uniform"])
@pytest.mark.slow
def test_leakage_spectra_from_shared_pointing_are_near_or_else_bring_a_warning(tmp_path, weight):
    plane = unlike_detectors(tmp_path / "plane.csv", 44, fwhm=(128, 192))
    inputs = {"focal_plane": plane, "scan": patch(tmp_path / "log.fits")}
    settings = {"pixel": "healpix:16", "lmax": 60, "polarised": True, "map_weight": weight, **inputs}
    shared, exact = window(places=20, **settings), window(**settings)
    near = shared.delta_r == pytest.approx(exact.delta_r, rel=0.1)
    assert near == (weight == "hits") != bool(warned(shared, "factor of several")) and not warned(exact, "of several")


@pytest.mark.parametrize("polarised", [False, True])
def test_a_small_sample_of_tiles_states_its_error(tmp_path, monkeypatch, matrix_alone, polarised):
    covered = []
    for seed in range(6):
        generator = np.random.default_rng(seed)
        x, y = np.meshgrid(*[np.repeat(5.0 * np.arange(size), 2) for size in generator.integers(90, 130, 2)])
        spread = 45 * (1 + np.sin(x / generator.uniform(30, 90)) * np.cos(y / generator.uniform(30, 90)))
        psi = spread * np.resize([0, 1], x.shape) + 30 * np.resize([0, 1], x.shape[::-1]).T
        scan = write_log(tmp_path / f"{seed}.fits", x=x, y=y, psi=psi)
        settings = {"scan": scan, "pixel": "5arcmin", "lmax": 900, "polarised": polarised, "map_weight": "hits"}
        whole = window("gauss:30x18arcmin", **settings)
        with monkeypatch.context() as patched:
            if polarised:
                patched.setattr(matrix, "MAX_CELLS", 4000)
            else:
                patched.setattr(cells, "MAX_CELL_MOMENTS", 60_000)
            sampled = window("gauss:30x18arcmin", **settings)
        (note,) = stated(sampled)
        assert not stated(whole) and "--cell" in note.remedy
        covered.append(error(sampled, whole) / note.size)
    assert 0.1 < max(covered) < 1.3
