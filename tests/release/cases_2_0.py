"""Commands and Python calls that use all that 2.0 added, with the inputs that they need beyond those of `cases`."""

import json
import shutil
from pathlib import Path

import astropy.units as u
import h5py
import healpy as hp
import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.spatial.transform import Rotation

import beamstudio as bs
from tests.support import ellipse, grid, lopsided, round_power, sky_header, write_beam, write_log


def _write_maps():
    x, y = grid(65, 1.25)
    # The old generator's stream is fixed for good.
    random = np.random.RandomState(2)
    winged = lopsided(x, y) + 0.02 / (1 + (np.hypot(x, y) / 9) ** 3)
    nights = [
        (1 + n / 10) * (lopsided(x - n / 4, y + n / 5) + 4e-4 * random.normal(size=x.shape))
        + 3e-4 * random.normal(size=(65, 1))
        for n in range(4)
    ]
    for n, night in enumerate(nights):
        write_beam(f"n{n}.fits", night, 1.25)

    def write_parts(path, **images):
        hdus = [fits.ImageHDU(image, sky_header(1.25, 65), name=name) for name, image in images.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)

    write_parts("season.fits", **{f"N{n}": night for n, night in enumerate(nights[:3])})
    hits = 1 + 3 * np.exp(-(x**2 + y**2) / 900)
    write_parts("negative.fits", MAP=5e-4 * random.normal(size=x.shape) / hits**0.5 - lopsided(x, y), HITS=hits)
    write_parts("stokes.fits", I=ellipse(x, y, 12, 9), Q=0.9 * ellipse(x, y, 11, 9), U=2e-4 * x * y * lopsided(x, y))
    write_beam(
        "winged.fits", winged + 0.03 * ellipse(x, y, 4, 4, 0, 20, -15) + 1e-4 * random.normal(size=x.shape), 1.25
    )
    radius = np.arange(100) * 0.3
    Table({"n": np.arange(100), "R": 60 * radius, "G": ellipse(radius, 0, 9, 9)}).write("named.csv")
    blm = hp.blm_gauss(np.radians(1), 300, pol=True)
    blm[1:] *= 0.8
    hp.write_alm("blm.fits", list(blm), mmax_in=2)


def _write_observation():
    """As TOAST writes one, with two pairs and a plate that turns."""
    time = np.arange(1200.0)
    turns = np.c_[30 + np.sin(time / 17), 91 + np.sin(time / 71), 80 * np.sin(time / 5)]
    places = [[0, 0.1, 0], [0, 0.1, 90], [90, 0.2, -45], [90, 0.2, 45]]
    names = ["pa", "pb", "qa", "qb"]
    plane = {"name": np.array(names, "S"), "quat": Rotation.from_euler("ZYZ", places, degrees=True).as_quat()}
    plane |= {"fwhm": [30, 31, 32, 32] * u.arcmin, "pol_leakage": [0, 0.01, 0.02, 0], "psd_net": [1, 1, 1.2, 1.2]}
    with h5py.File("toast.h5", "w") as file:
        file.attrs.update(toast_format_version=1, observation_detectors=json.dumps(names))
        file.create_group("instrument").attrs["site_lat_deg"] = -23.0
        file["shared/boresight_radec"] = Rotation.from_euler("ZYZ", turns, degrees=True).as_quat()
        file["shared/times"], file["shared/hwp_angle"] = time, time % 6
    Table(plane).write("toast.h5", path="instrument/focalplane", append=True, serialize_meta=True)


def _write_scans():
    random = np.random.RandomState(3)
    x, y = grid(60, 1.7)
    for name, spread in (("field", 50), ("other", 25)):
        psi = x / 2 + spread * random.normal(size=x.shape)
        write_log(f"{name}.fits", ra=30 + x / 60, dec=y / 60 - 1, psi=psi, weight=1 + (y > spread - 40))
    write_log("deck.ecsv", az=np.linspace(100, 160, 50), el=50.0, boresight=np.linspace(0, 70, 50))
    Path("logs").mkdir()
    for name in ("field.fits", "other.fits"):
        shutil.copy(name, "logs")
    mask = np.exp(-(np.add(*np.square(grid(30, 4))) / 2000))
    write_beam("car.fits", mask, 4, CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CRVAL1=30.0, CRVAL2=0.0, CRPIX2=30.5)
    hp.write_map("healpix.fits", np.abs(hp.pix2vec(4, np.arange(192))[2]), coord="E", dtype=float)
    _write_observation()


PLANE = """name,x_deg,y_deg,pol_angle,pol_efficiency,fwhm_arcmin,axis_ratio,beam_angle,weight
a,0.1,0,0,0.98,20,1.1,10,1
b,0.1,0,90,0.96,20.5,1.05,40,1
c,-0.1,0.15,45,1,22,1.2,100,2
d,-0.1,0.15,135,1,22,1.15,90,2
"""
OTHER = """format = 1
pixel = "10arcmin"
{}
[[beams]]
source = "gauss:16x12arcmin@50deg"
jitter = "1arcmin"
jitter_error = "10arcsec"
[[scans]]
source = "other.fits"
"""


def _write_tables():
    Path("plane.csv").write_text(PLANE)
    Path("renamed.csv").write_text("id,across,along,size\na,6,0,15\nb,-6,9,18\n")
    Path("levels.csv").write_text("id,level\na,2\nb,1\n")
    # Eight tight groups, which any clustering finds.
    at = np.repeat(np.exp(2j * np.pi * np.arange(8) / 8), 2) + np.tile([0, 0.002], 8)
    wide = {"name": [f"d{n}" for n in range(16)], "x_deg": at.real / 2, "y_deg": at.imag / 2}
    Table(wide).write("wide.csv")
    Path("other.toml").write_text(OTHER.format(""))
    Path("other_pol.toml").write_text(OTHER.format("polarised = true\ndiff_gain = 0.004"))
    Path("by_hand.toml").write_text('format = 1\nangles = [20]\n[[beams]]\nsource = "b.fits"\n')
    ell = np.arange(2.0, 3000)
    tt = 1000 + 4000 * np.exp(-(((ell - 220) / 120) ** 2))
    np.savetxt("sky.txt", np.c_[ell, tt, ell / 50, ell / 8000, 30 * np.sin(ell / 60)], header="L TT EE BB TE")
    ell = np.arange(1500)
    Table({"L": ell, "wide": round_power(ell, 14), "narrow": round_power(ell, 9)}).write("windows.csv")


def write_inputs():
    """Into the current folder."""
    _write_maps()
    _write_scans()
    _write_tables()


NIGHTS = "n0.fits n1.fits n2.fits n3.fits"
LOG = "--scan field.fits --pixel 10arcmin --lmax 600"
PAIR = "gauss:22x18arcmin@20deg --polarised --angles 0,25,70 --lmax 400"
LAW = "gauss:70x50arcmin --duration 30day --cell healpix:4 --lmax 200"
SMEARED = "--jitter 40arcsec --disc 2arcmin --time-constant 20ms --scan-speed 2deg/s"
EXPORTS = {
    "axes": "a.fits b.fits --axes up,right --angles 0,30 --lmax 1200",
    "named columns": "named.csv --beam-column radius=R:arcsec --beam-column value=G --lmax 1200",
    "a table's columns": "a.fits b.fits --detector-table levels.csv --detector-column name=id "
    "--detector-column net=level --lmax 1200",
    "a negative source": "negative.fits --invert --weight-hdu HITS --baseline plane --errors --lmax 1200",
    "a wing": "winged.fits --wing 22,38arcmin --exclude 20,-15,6arcmin --baseline constant --errors --lmax 1200",
    "columns of a map": "n1.fits --baseline columns --taper 28,36arcmin --lmax 1200",
    "a stack": f"{NIGHTS} --stack --baseline rows --taper 28,36arcmin --errors --lmax 1200",
    "a stack of parts": "season.fits --stack --baseline constant --subtract-noise --errors --lmax 1200",
    "errors of settings": f"gauss:12x9arcmin {SMEARED} --jitter-error 5arcsec --disc-error 10arcsec "
    "--time-constant-error 2ms --epsilon 1% --normalise-at 300 --pixel 4arcmin --lmax 1200",
    "boresight plus": "a.fits --scan deck.ecsv --site -23deg --boresight-sign plus --lmax 1200",
    "boresight minus": "a.fits --scan deck.ecsv --site -23deg --boresight-sign minus --lmax 1200",
    "uniform weights": f"gauss:20x10arcmin {LOG} --map-weight uniform",
    "a CAR mask": f"gauss:20x10arcmin {LOG} --map-weight car.fits",
    "a HEALPix mask": f"{LAW} --scan satellite:planck --map-weight healpix.fits",
    "a folder of logs": "gauss:20x10arcmin --scan logs --cell 10arcmin --map-weight hits --lmax 600",
    "wmap": f"{LAW} --scan satellite:wmap",
    "pico": f"{LAW} --scan satellite:pico",
    "a law of one's own": "gauss:70x50arcmin --scan satellite:40deg,55deg,30min,190min --duration 1day "
    "--cell healpix:4 --lmax 200",
    "litebird": f"{LAW} --scan satellite:litebird --polarised --diff-gain 0.1%",
    "a focal plane": f"--focal-plane plane.csv {LOG}",
    "a polarised focal plane": f"--focal-plane plane.csv {LOG} --polarised",
    "the beam's frame": f"gauss:22x16arcmin --focal-plane plane.csv --beam-frame polarisation {LOG}",
    "an observation": "--scan toast.h5 --pixel 30arcmin --polarised --lmax 300",
    "a cross": "a.fits --angles 0,50 --cross by_hand.toml --epsilon 2% --lmax 1200",
    "a cross of logs": f"n0.fits --baseline rows {LOG} --cross other.toml --errors --epsilon 1% --normalise-at 100",
    "a polarised cross": "gauss:20x16arcmin --polarised --diff-pointing 20arcsec --cross other_pol.toml "
    f"{LOG} --errors --epsilon 1% --normalise-at 100",
    "polarimeters": "gauss:20x18arcmin gauss:21x18arcmin@40deg --polarized --pol-angles 5,95 "
    "--pol-efficiency 0.95,0.9 --angles 0,45,70 --spectrum sky.txt --r-range 30-150 --r-target 0.01 --lmax 400",
    "gain": f"{PAIR} --diff-gain 0.2%",
    "width": f"{PAIR} --diff-width 1%",
    "ellipticity": f"{PAIR} --diff-ellipticity 1%@30deg",
    "pointing": f"{PAIR} --diff-pointing 10arcsec@60deg",
    "angle": f"{PAIR} --angle-error 0.5deg --advice",
    "a plate": f"{PAIR} --hwp --angle-error 0.5deg --diff-gain 1%",
    "Stokes maps": "stokes.fits --polarised --angles 0,60,110 --lmax 400",
    "polarised multipoles": "blm.fits --polarised --normalisation healpy --pol-angles 0 --angles 0,60,120 --lmax 200",
}
LEAKY = f"{PAIR} --diff-width 1% --diff-ellipticity 2%@20deg --pixel 8arcmin"
ERRORS = "gauss:12x9arcmin --jitter 40arcsec --jitter-error 5arcsec --epsilon 1% --pixel 4arcmin --lmax 600"
SMALL = "--patch 12 --skies 4 --seed 3"
COMMANDS = {f"export: {name}": [f"export {words} -o out.ecsv"] for name, words in EXPORTS.items()} | {
    **{f"polarised form: {form}": [f"export {LEAKY} -o out.{form}"] for form in ("fits", "txt", "csv", "toml")},
    **{f"polarised form: {form}": [f"export {LEAKY} --format {form} -o out.fits"] for form in ("wl", "blm")},
    "polarised form: leakage": [f"export {LEAKY} --format leakage -o out.txt"],
    "forms with errors": [f"export {ERRORS} --output out.{form}" for form in ("fits", "txt", "csv")],
    "forms of a cross": [f"export {EXPORTS['a cross']} -o out.{form}" for form in ("fits", "txt", "toml")],
    "a reference's columns": [
        "export gauss:9arcmin --reference windows.csv --reference-column b2=narrow --reference-column ell=L "
        "--lmax 600 -o out.toml",
        "info windows.csv --reference-column b2=wide --reference-column ell=L --json",
    ],
    "a season": [
        "example season --season",
        "info season/study.toml --json",
        "export season/f150_night1.fits season/f150_night2.fits --stack --baseline rows --wing 5,15arcmin "
        "--lmax 2000 -o out.ecsv",
    ],
    "info": [
        "info plane.csv --json",
        "info toast.h5 --json",
        "info satellite:40deg,55deg,30min,190min --duration 1day --json",
        "info season.fits --stack --baseline rows --json",
        "info winged.fits --wing 22,38arcmin --exclude 20,-15,6arcmin --json",
        "info negative.fits --invert --weight-hdu HITS --axes up,right --json",
        "info named.csv --beam-column radius=R:arcsec --beam-column value=G --json",
    ],
    "reduce with a focal plane": [
        "reduce field.fits --focal-plane plane.csv --pixel 10arcmin --mmax 8 -o summary.fits",
        "info summary.fits --json",
        "export --scan summary.fits --pixel 10arcmin --polarised --lmax 400 -o out.ecsv",
    ],
    "reduce with named columns": [
        "reduce field.fits --focal-plane renamed.csv --detector-column name=id --detector-column x=across "
        "--detector-column y=along --detector-column fwhm=size --unit arcmin --cell 10arcmin --mmax 8 -o summary.fits",
        "export --scan summary.fits --lmax 600 -o out.ecsv",
    ],
    "shared places": [
        "reduce field.fits --focal-plane wide.csv --places 8 --cell 20arcmin --mmax 8 -o summary.fits",
        "export gauss:30x20arcmin --scan summary.fits --lmax 400 -o out.txt",
        "export gauss:30x20arcmin --scan field.fits --focal-plane wide.csv --places 8 --cell 20arcmin --lmax 400 "
        "-o out.txt",
    ],
    "verify": [f"verify gauss:20x14arcmin --scan field.fits --pixel 10arcmin --map-weight uniform {SMALL} -o out.fits"],
    "verify polarised": [
        f"verify gauss:20x16arcmin --polarised --angles 0,25,70 --diff-gain 1% --pixel 10arcmin {SMALL} -o out.ecsv"
    ],
    "refusals": [
        "export gauss:9arcmin --format wl -o out.fits",
        "export gauss:9arcmin --format leakage -o out.txt",
        f"export {PAIR} --diff-gain 30% -o out.fits",
        f"export {PAIR} --method ms -o out.fits",
        "export blm.fits --polarised --angles 0,60,120 -o out.fits",
        "export gauss:9arcmin --cross nowhere.toml -o out.fits",
        "export gauss:9arcmin --scan satellite:unknown -o out.fits",
        "export gauss:9arcmin --scan field.fits --focal-plane wide.csv --places 2 -o out.fits",
        "export --focal-plane plane.csv -o plane.csv",
    ],
}


def _corrected_beams():
    smeared = {"jitter": 30 * u.arcsec, "disc": "1arcmin", "time_constant": 10 * u.ms}
    smeared |= {"jitter_error": 3 * u.arcsec, "disc_error": "5arcsec", "time_constant_error": 1 * u.ms}
    negative, hits = (fits.getdata("negative.fits", part) for part in ("MAP", "HITS"))
    beams = [
        bs.read_beam(["n0.fits", bs.read_beam("n1.fits")], stack=True, name="stack", baseline="rows"),
        bs.read_beam("winged.fits", wing=(22 * u.arcmin, 38 * u.arcmin), exclude=["20,-15,6arcmin"], axes="up,right"),
        bs.read_beam("negative.fits", invert=True, weight_hdu="HITS"),
        bs.read_beam("named.csv", beam_column={"radius": "R:arcsec", "value": "G"}),
        bs.beam_from_array(negative, 1.25 * u.arcmin, invert=True, weights=hits, baseline="plane"),
        bs.gaussian_beam("10arcmin", name="model", **smeared),
    ]
    scan = bs.read_scan("deck.ecsv", site="-23deg", boresight_sign="minus")
    return bs.effective_window(beams, scan=scan, errors=True, scan_speed="1deg/s", lmax=900)


def _mismatched_pair():
    return bs.effective_window(
        [bs.gaussian_beam("60arcmin", "50arcmin", name=name) for name in "ab"],
        scan=bs.read_scan("satellite:litebird", duration="30day"),
        cell="healpix:4",
        map_weight=Path("healpix.fits"),
        polarised=True,
        pol_angles=[0, 90] * u.deg,
        pol_efficiency=0.95,
        diff_gain=0.001,
        diff_width="0.5%",
        diff_ellipticity="1%@10deg",
        diff_pointing=5 * u.arcsec,
        angle_error=0.2 * u.deg,
        spectrum=Path("sky.txt"),
        r_range="10-100",
        r_target=0.01,
        lmax=200,
    )


CALLS = {
    "corrected beams": _corrected_beams,
    "a mismatched pair": _mismatched_pair,
    "a focal plane alone": lambda: bs.effective_window(
        focal_plane="renamed.csv",
        detector_column={"name": "id", "x": "across", "y": "along", "fwhm": "size"},
        unit="arcmin",
        scan="logs/*.fits",
        cell="20arcmin",
        places=8,
        lmax=600,
    ),
    "a stack in a cross": lambda: bs.effective_window(
        "season.fits", stack=True, baseline="rows", angles=[0], cross=Path("by_hand.toml"), lmax=900
    ),
    "multipoles behind a plate": lambda: bs.effective_window(
        bs.read_beam("blm.fits", normalisation="healpy"),
        polarized=True,
        hwp=True,
        pol_angles=[30],
        beam_frame="polarisation",
        lmax=200,
    ),
}
