"""Ten million samples to a window, from FITS and from CSV; and a change of mask."""

from concurrent.futures import ThreadPoolExecutor

import healpy as hp
import numpy as np
import pyarrow as pa
from astropy.io import fits
from pyarrow import csv

import beamstudio as bs
from beamstudio.api.window import study_from
from beamstudio.core.arrays import THREADS
from beamstudio.evaluation.cache import Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.tables.readers import open_tables
from tests.benchmarks.timing import race, report
from tests.support import gaussian_transform, wavevectors, window

BEAM, ROWS, NSIDE = "gauss:11x9arcmin", 10**7, 1024
NAMES = ("ra_rad", "dec_rad", "psi_rad")


def pointing(first, count, *, full_sky=False):
    """Sweeps of a 40° field, 0.6′ a sample; or great circles through the poles that cover the sphere."""
    t = np.arange(first, first + count, dtype=float)
    if full_sky:
        phase, turn = t * 2 * np.pi / 10_000.37, t * np.pi / 10**8
        return (turn + np.pi * (np.cos(phase) < 0)) % (2 * np.pi), np.arcsin(np.sin(phase)), 3 * turn + np.sin(phase)
    ra = 1 + 0.7 * np.abs(t / 4000.37 % 2 - 1)
    return ra, -0.6 + 0.5 * (t / ROWS * 1.0003 % 1), 4 * ra + 0.3 * np.sin(t / 3000)


def write_fits(path, rows, pointing=pointing, **keywords):
    header = fits.BinTableHDU.from_columns([fits.Column(name, "D") for name in NAMES]).header
    header["NAXIS2"] = rows
    with open(path, "wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for first in range(0, rows, 10**6):
            np.stack(pointing(first, 10**6, **keywords), axis=1).astype(">f8").tofile(file)
        file.write(bytes(-file.tell() % 2880))
    return path


def binned_moments(path):
    rows = fits.getdata(path)
    ra, dec, psi = (rows[name].astype(float) for name in NAMES)
    pixel, turn, term = hp.ang2pix(NSIDE, np.pi / 2 - dec, ra), np.exp(-1j * psi), 1
    sums = [np.bincount(pixel, minlength=12 * NSIDE**2)]
    seen = np.flatnonzero(sums[0])
    sums[0] = sums[0][seen]
    for _ in range(16):
        term = term * turn
        sums.append(np.bincount(pixel, term.real)[seen] + 1j * np.bincount(pixel, term.imag)[seen])
    return seen, np.array(sums)


def window_from(products, ell):
    """Σ_m |b_m|² products_m / products_0, with b_m from the Gaussian's own transform."""
    power = np.abs(np.fft.fft(gaussian_transform(*wavevectors(np.array([ell])), 11, 9, 0)[0], norm="forward")[:17]) ** 2
    return (2 * power @ products - power[0] * products[0]) / products[0]


def from_fits(folder):
    path = write_fits(folder / "log.fits", ROWS)
    times, (curves, (seen, sums)) = race(
        lambda: window(BEAM, scan=path, pixel=f"healpix:{NSIDE}"), lambda: binned_moments(path), rounds=3
    )
    products = 0
    for beside in hp.get_all_neighbours(NSIDE, seen)[::2]:
        at = np.minimum(np.searchsorted(seen, beside), len(seen) - 1)
        products += (sums * sums[:, at].conj()).real @ (seen[at] == beside)
    error = abs(curves.b2_local[2000] / window_from(products, 2000) - 1)
    assert error < 1e-4
    report(
        "1e7 samples in FITS to the local window, HEALPix 1024", *times, note=f"(target 3.5×) B² agrees to {error:.0e}"
    )


def polarised(folder):
    keywords = {"scan": write_fits(folder / "log.fits", ROWS), "pixel": f"healpix:{NSIDE}"}
    times, (matrix, plain) = race(
        lambda: window([BEAM] * 4, polarised=True, pol_angles=[0, 90, 45, 135], **keywords),
        lambda: window([BEAM] * 4, **keywords),
        rounds=3,
    )
    error = abs(matrix.w_tt_tt[2000] / plain.window2[2000] - 1)
    assert error < 1e-4
    report("the polarised matrix from 1e7 samples, beside T alone", *times, f"TT agrees to {error:.0e}")


def of_quickpols_size(folder):
    """Four detectors, each with its own moments in every pixel of nside 256."""
    count, generator = 12 * 256**2, np.random.default_rng(0)
    theta, phi = hp.pix2ang(256, np.arange(count))
    for at in range(4):
        psi = np.pi / 4 * at + np.sin(phi) * np.sin(theta) + generator.normal(0, 0.5, (6, 1))
        sums = [part(s * psi).sum(axis=0) for s in range(1, 7) for part in (np.cos, np.sin)]
        names = [f"SUM_{part}_{s}_PSI" for s in range(1, 7) for part in ("COS", "SIN")]
        hp.write_map(folder / f"polmoments_d{at}.fits", sums, column_names=names, dtype=np.float32)
        hp.write_map(folder / f"polmoments_d{at}_hits.fits", np.full(count, 6.0), dtype=np.float32)
    beams = [bs.gaussian_beam(f"{11 + at / 10}arcmin", "9arcmin", name=f"d{at}") for at in range(4)]
    scan = str(folder / "polmoments_*.fits")
    (seconds,), (curves,) = race(lambda: window(beams, scan=scan, polarised=True, lmax=2000), rounds=2)
    assert curves.method == "local" and curves.w_tt_bb[500] > 0
    print(f"{'the matrix of four detectors from moment maps, nside 256, ℓ ≤ 2000':<62}{1e3 * seconds:9.1f} ms")


def change_of_mask(folder):
    """Each round starts from an empty cache, with the libraries already imported."""
    height = np.abs(np.transpose(hp.pix2vec(64, np.arange(12 * 64**2))) @ [0, 0.5, 0.866])
    studies = []
    for cut in (0.3, 0.5):
        path = folder / f"mask_{cut}.fits"
        hp.write_map(path, np.clip((height - cut) / 0.15, 0, 1), coord="E", dtype=float, overwrite=True)
        keywords = {"polarised": True, "diff_ellipticity": "1%", "map_weight": path}
        studies.append(study_from(["gauss:30arcmin"], ["satellite:litebird"], keywords))
    runs = []

    def first():
        runs[:] = [Run()]
        return evaluate(studies[0], runs[0])

    (before, after), (_, changed) = race(first, lambda: evaluate(studies[1], runs[0]), rounds=3)
    kept, fresh = (bs.Curves(each).table() for each in (changed, evaluate(studies[1])))
    assert all(np.allclose(kept[name], fresh[name], rtol=1e-9, atol=0, equal_nan=True) for name in fresh.colnames)
    report(
        "a pair on LiteBIRD's scan, another mask, beside the first", after, before, "(target 3×) as from an empty cache"
    )


def from_csv(folder):
    path = folder / "log.csv"
    csv.write_csv(pa.table(dict(zip(NAMES, np.round(pointing(0, ROWS), 9), strict=True))), path)
    times, (curves, rows) = race(
        lambda: window(BEAM, scan=path, pixel=f"healpix:{NSIDE}"),
        lambda: np.loadtxt(path, delimiter=",", skiprows=1),
        rounds=3,
    )
    moments = np.array([abs(np.exp(1j * m * rows[:, 2]).mean()) ** 2 for m in range(17)])
    error = abs(curves.b2_average[2000] / window_from(moments, 2000) - 1)
    assert error < 1e-6
    report("1e7 rows of CSV to the local window, beside loadtxt", *times, note=f"B² agrees to {error:.0e}")
    (table,) = open_tables(path)

    def parse():
        with ThreadPoolExecutor(THREADS) as pool:
            return sum(pool.map(lambda span: table.read(span, NAMES)[0]["psi_rad"].sum(), table.row_ranges()))

    (seconds,), (total,) = race(parse, rounds=3)
    assert np.isclose(total, rows[:, 2].sum(), rtol=1e-12)
    report("1e7 rows of CSV, parsed only, beside loadtxt", seconds, times[1])


def run(folder):
    from_fits(folder)
    change_of_mask(folder)
    polarised(folder)
    of_quickpols_size(folder)
    from_csv(folder)
