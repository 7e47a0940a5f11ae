"""Structure in the scan, against the exact mean spectrum of a periodic flat map; and the time constant's velocity."""

import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.formats.spectrum import default_spectra
from beamstudio.scan import cells

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIDE, PIXEL = 128, np.radians(2 / 60)
ROW, COLUMN = np.indices((SIDE, SIDE))
BANDS = (ROW + 3) // 8 % 2
ROUND, CROSSED = [(8.5, 8.5, 0), (7.5, 7.5, 0)], [(9, 6, 0), (9, 6, 90)]


def write(path, **columns):
    units = {name: "deg" for name in columns if name not in ("time", "weight", "detector")}
    Table(columns, units=units).write(path)
    return str(path)


def transform(kx, ky, major, minor, degrees):
    along = ky * np.cos(np.radians(degrees)) - kx * np.sin(np.radians(degrees))
    return np.exp(-(along**2 * (major**2 - minor**2) + (kx**2 + ky**2) * minor**2) * (PIXEL / 2) ** 2 / np.log(2**16))


def window(path, beams, hits, on_sky=False, **settings):
    which, row, column = np.nonzero(hits)
    x, y = (column - SIDE // 2) / 30, (row - SIDE // 2) / 30
    log = write(
        path / "log.fits",
        **({"ra": -x % 360, "dec": y} if on_sky else {"x": x, "y": y}),
        psi=np.array([float(beam[2]) for beam in beams])[which],
        weight=np.array(hits, float)[which, row, column],
        detector=which.astype(str),
    )
    models = [bs.gaussian_beam(f"{a}arcmin", f"{b}arcmin", name=str(i)) for i, (a, b, _) in enumerate(beams)]
    return bs.effective_window(models, scan=log, pixel_window="off", lmax=2600, map_weight="hits", **settings)


def true_and_counted(curves, beams, hits, ell):
    """The map's mean spectrum less what the window predicts through the same weights, over C_ℓ B²_ℓ; and the budget."""
    k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(SIDE, PIXEL)] * 2)
    size = np.hypot(*k)
    cl = default_spectra().at("tt", size)
    weights, transforms = np.fft.fft2(hits) / SIDE**2, [transform(*k, *beam) for beam in beams]

    def convolve(a, b):
        return np.fft.ifft2(np.fft.fft2(a) * np.fft.fft2(b)).real

    pairs = [(i, j) for i in range(2) for j in range(2)]
    seen = sum(convolve(weights[i] * weights[j].conj(), transforms[i] * transforms[j] * cl) for i, j in pairs)
    signal = cl * np.interp(size - 0.5, curves.ell, curves.window2)
    excess = (seen - convolve(np.abs(weights.sum(axis=0)) ** 2, signal)) / np.mean(np.sum(hits, axis=0) ** 2)
    counted = signal * np.interp(size, curves.ell, curves.error_budget.meta["total"])
    ring = np.abs(size - ell) < 100
    return abs(excess[ring].sum()) / signal[ring].sum(), counted[ring].sum() / signal[ring].sum()


SLANTED = (ROW + COLUMN) // 8 % 2


@pytest.mark.parametrize(
    ("beams", "hits", "settings"),
    [
        (ROUND, [BANDS, 1 - BANDS], {"pixel": "2arcmin"}),
        (CROSSED, [BANDS, 1 - BANDS], {"pixel": "2arcmin"}),
        (CROSSED, [BANDS, 1 - BANDS], {}),
        (ROUND, [BANDS, 1 + 0 * BANDS], {"pixel": "2arcmin"}),
        ([(9, 6, 0)] * 2, [1 + BANDS / 2] * 2, {"pixel": "2arcmin"}),
        ([(9, 6, 20), (9, 7, 60)], [SLANTED, 1 + 0 * BANDS], {"pixel": "car:2arcmin", "on_sky": True}),
    ],
    ids=["two sizes", "two angles", "no pixel", "a detector that drops out", "striped hits", "on the sky"],
)
def test_bands_move_the_power_that_the_budget_counts(tmp_path, beams, hits, settings):
    curves = window(tmp_path, beams, hits, **settings)
    true, counted = true_and_counted(curves, beams, hits, 2100)
    # Far above the limit, the error depends on the pixels, so it is known only if they are given.
    assert true > 0.1 and (counted == pytest.approx(true, rel=0.3) if "pixel" in settings else counted > 0.1)
    below, *above = (true_and_counted(curves, beams, hits, curves.accurate_to + step)[0] for step in (-100, 200, 500))
    assert below < 0.01 and max(above) > 0.005
    assert ("finer than" in curves.verdict) == ("pixel" not in settings)


def test_bands_are_counted_from_a_sample_of_the_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELL_MOMENTS", 2**16)
    curves = window(tmp_path, ROUND, [BANDS, 1 - BANDS], pixel="2arcmin")
    (size,) = (row["size"] for row in curves.error_budget if "scatter" in row["source"])
    true = true_and_counted(curves, ROUND, [BANDS, 1 - BANDS], 2100)[0]
    assert "tiles" in str(curves.warnings) and 0.9 * true < size[2100] < 2 * true


def test_a_smooth_scan_keeps_its_limit(tmp_path):
    share = 0.5 + 0.1 * np.sin(2 * np.pi * ROW / SIDE)
    curves = window(tmp_path, CROSSED, [share, 1 - share], pixel="2arcmin")
    assert curves.accurate_to == 2600 and "not checked" not in curves.verdict


def test_cells_that_hide_the_bands_are_a_warning(tmp_path):
    curves = window(tmp_path, CROSSED, [BANDS, 1 - BANDS], pixel="2arcmin", cell="32arcmin")
    assert "finer than 32′ is not checked" in curves.verdict and "Leave out --cell" in str(curves.warnings)


def test_typed_angles_are_said_to_hold_everywhere():
    assert "scanned alike" in bs.effective_window("gauss:12x9arcmin", angles="0,60deg").verdict
    assert "scanned alike" not in bs.effective_window("gauss:12x9arcmin").verdict


SECONDS = np.arange(0, 200, 0.05)
SPEED = np.cos(np.radians(50))


def smeared(**settings):
    settings = {"scan_speed": f"{SPEED}deg/s", "lmax": 2000} | settings
    return bs.effective_window("gauss:9x7arcmin", time_constant="30ms", **settings)


def sweep_error(curves):
    return next((row["size"] for row in curves.error_budget if "time constant's" in row["source"]), None)


@pytest.mark.parametrize(
    ("azimuth", "settings", "remedy"),
    [
        (np.abs(SECONDS % 40 - 20), {}, "--sweep-angle 90deg"),
        (np.abs(SECONDS % 40 - 20), {"sweep_angle": "90deg", "scan_speed": "1deg/s"}, "--scan-speed 0.643deg/s"),
        (SECONDS % 20, {"sweep_angle": "90deg"}, "--sweep one-way"),
    ],
)
def test_the_sweep_is_compared_with_the_scan_log(tmp_path, azimuth, settings, remedy):
    log = write(tmp_path / "log.fits", time=1.7e9 + SECONDS, az=170 + azimuth, el=50 + 0 * SECONDS)
    scan = {"scan": log, "site": "-22.96,-67.79deg", "cell": "20arcmin", "map_weight": "hits"}
    curves = smeared(**scan, **settings)
    (words,) = (warning.split("values: ")[1].removesuffix(".") for warning in curves.warnings if "values: " in warning)
    assert remedy.split("deg")[0][:-1] in words
    phi = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    kx, ky = 1500.5 * np.cos(phi), 1500.5 * np.sin(phi)
    passes = 1 if "one-way" in remedy else 2
    true = np.mean(transform(kx, ky, 9, 7, 0) ** 2 / (1 + (kx * np.radians(SPEED) * 0.03) ** 2) ** passes)
    ratio = curves.b2_eff[1500] / true
    assert sweep_error(curves)[1500] == pytest.approx(max(ratio, 1 / ratio) - 1, rel=0.05)
    changes = {flag[2:].replace("-", "_"): value for flag, value in zip(*[iter(words.split())] * 2, strict=True)}
    mended = smeared(**scan, **settings | changes)
    assert sweep_error(mended)[1500] < 0.005 and "time constant" not in str(mended.warnings)


def test_an_unstated_direction_counts_the_perpendicular_one():
    unstated, along_y, along_x = (smeared(angles="0deg", sweep_angle=angle) for angle in (None, "0deg", "90deg"))
    assert np.array_equal(unstated.b2_eff, along_y.b2_eff) and sweep_error(along_y) is None
    assert sweep_error(unstated)[1500] == pytest.approx(along_y.b2_eff[1500] / along_x.b2_eff[1500] - 1, rel=0.01)
    assert "--sweep-angle" in str(unstated.warnings) and not along_y.warnings
