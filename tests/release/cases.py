"""Commands and Python calls that between them use every released option, with their synthetic inputs."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from tests.support import ellipse, grid, lopsided, round_power, sky_header, write_beam, write_log


def _write_beams():
    x, y = grid(81, 1.0)
    noise = np.random.default_rng(0).normal(0, 1, x.shape)
    write_beam("a.fits", lopsided(x, y))
    write_beam("b.fits", ellipse(x, y, 11, 9, 70, 0.4, -0.3))
    write_beam("planet.fits", lopsided(x, y) + 0.002 + 1e-5 * x + 2e-4 * noise)
    write_beam("noisy.fits", lopsided(x, y) + 3e-3 * noise)
    write_beam("coarse.fits", lopsided(*grid(15, 3.5)), 3.5)
    write_beam("holes.fits", np.where((noise > 3) | (np.hypot(x, y) > 39), np.nan, lopsided(x, y)))
    fits.writeto("bare_db.fits", 10 * np.log10(lopsided(x, y) + 1e-12))
    hdus = [fits.ImageHDU(ellipse(x, y, w, 8, 20), sky_header(1, 81), name=n) for n, w in (("P", 10), ("Q", 13))]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("two.fits")
    radius = np.arange(120) * 0.3
    np.savetxt("profile.txt", np.c_[radius, ellipse(radius, 0, 10, 10)])
    Table({"x_arcmin": x.ravel(), "y_arcmin": y.ravel(), "power": lopsided(x, y).ravel()}).write("points.csv")


def _write_logs():
    x, y = grid(90, 1.3)
    psi = 40 * np.sin(x / 25) + 60 * (np.arange(90) % 2)
    write_log("flat.fits", x=x, y=y, psi=psi, weight=1 + (y > 0))
    write_log("sky.fits", ra=30 + x / 60, dec=y / 60 - 1, psi=psi)
    write_log("each.fits", x=x, y=y, psi=psi, detector=np.where(np.arange(90)[:, None] % 3, "a", "b"))
    write_log("azel.ecsv", az=np.linspace(100, 160, 50), el=50.0)
    Path("odd.csv").write_text("turn,type,bad,sigma\n0.1,SCAN,0,1\n0.9,SCAN,0,2\n2.0,SLEW,0,1\n0.4,SCAN,1,1\n")
    tables = [fits.table_to_hdu(Table({"psi": [a, 0.7]}, meta={"EXTNAME": n})) for n, a in (("N1", 0.1), ("N2", 1.5))]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto("nights.fits")
    scan = "2027-06-01 00:00:00 2027-06-01 01:00:00 0 patch 100 140 50 0 0\n"
    Path("schedule.txt").write_text("SITE TEL -23.0 -67.8 5200.0\n" + scan)


def write_inputs():
    """Into the current folder."""
    _write_beams()
    _write_logs()
    ell = np.arange(3000)
    np.savetxt("published.txt", np.c_[ell, np.sqrt(round_power(ell, 10))], header="ell B")
    np.savetxt("camb.txt", np.c_[ell[2:], 1000 + 0 * ell[2:]])
    Path("nets.csv").write_text("name,net,time\na,2,8\nb,1,6\n")


EXPORTS = {
    "a model": "gauss:20x5arcmin@30deg",
    "angles": "a.fits b.fits --angles 0,40,95 --angle-weights 1,2,0.5 --weights 3,1 --lmax 1500",
    "uniform": "a.fits --angles uniform --tolerance 0.1% --advice",
    "nets": "a.fits b.fits --net 1,2 --time 3,5 --method ms --pixel car:3arcmin@-40deg",
    "a table of nets": "a.fits b.fits --detector-table nets.csv --method sm --pixel car:3arcmin",
    "size error": "a.fits --epsilon 4% --bands 36-110,111-685 --pixel healpix:512 --lmax 1200 --method mid",
    "advice": "a.fits --epsilon 0.03 --bands 100-300 --angles 0,90 --pixel 4arcmin --advice --normalise-at 200",
    "no pixel window": "a.fits --pixel 5arcmin --pixel-window off --reference published.txt --method average",
    "local": "a.fits b.fits --scan flat.fits --pixel 4arcmin --advice",
    "local by choice": "a.fits b.fits --scan each.fits --cell 6arcmin --method local",
    "average by choice": "a.fits --scan flat.fits --scan each.fits --method average --pixel 4arcmin",
    "on the sky": "a.fits --scan sky.fits --pixel healpix:1024 --pixel-window hits --convention toast",
    "joint": "a.fits b.fits --scan each.fits --pixel 5arcmin --method joint --epsilon 2% --advice",
    "pairs": "gauss:20x5arcmin --method pairs --footprint 3x2deg --pixel 6arcmin --lmax 900 --epsilon 2%",
    "the log's footprint": "a.fits --scan flat.fits --footprint log --pixel 5arcmin --lmax 700",
    "angles over a log": "a.fits --scan sky.fits --angles 10 --pixel 5arcmin --pixel-window hits",
    "coloured noise": "a.fits --pixel 1arcmin --scan-speed 1deg/s --f-knee 0.1Hz --f-cutoff 30Hz --advice",
    "a planet": "planet.fits --baseline plane --baseline-ring 30,39arcmin --taper 28,36arcmin --disc 50arcsec",
    "a planet as it is": "planet.fits --centre centroid",
    "noise": "noisy.fits --subtract-noise --centre peak --taper 30arcmin --baseline constant",
    "smearing": "a.fits --jitter 30arcsec --time-constant 20ms --scan-speed 2deg/s --remove-map-pixel --centre header",
    "one way": "a.fits --time-constant 20ms --scan-speed 2deg/s --sweep one-way --sweep-angle 30deg --centre 42,40.5",
    "off centre": "a.fits --centre 5,-3arcmin --taper 10,30arcmin --baseline-ring 12,30arcmin",
    "coarse": "coarse.fits holes.fits --lmax 4000",
    "idle options": "gauss:9arcmin --sweep one-way --cell 5arcmin --bands 2-9000 --subtract-noise --taper 30arcmin",
    "decibels": "bare_db.fits --scale 1x1.1arcmin --values db",
    "another scale": "a.fits --scale 2arcmin",
    "parts": "two.fits --hdu all --angles 0,20",
    "one part": "two.fits --hdu q",
    "tables": "profile.txt points.csv --unit arcmin --angles 0",
    "columns": "a.fits --scan odd.csv --column psi=turn:rad --column flag=bad --select type=SCAN --convention litebird",
    "doubts": "a.fits --scan odd.csv --column psi=turn --scan-unit rad --convention sotodlib",
    "a night": "a.fits --scan nights.fits --scan-hdu n2 --scan-unit rad",
    "parallactic": "a.fits --scan azel.ecsv --site -22.96,-67.79deg --orientation parallactic",
    "motion": "a.fits --scan flat.fits --orientation motion --cell 5arcmin",
    "a schedule": "gauss:40x30arcmin --scan schedule.txt --convention toast",
    "the example": "example:a example:b --scan example:scan --pixel 5arcmin",
}
FORMS = "a.fits b.fits --angles 0,30 --pixel 4arcmin --epsilon 2% --lmax 600"
SMALL = "--patch 12 --skies 6 --seed 3"
COMMANDS = {f"export: {name}": [f"export {words} -o out.ecsv"] for name, words in EXPORTS.items()} | {
    **{f"form: {form}": [f"export {FORMS} -o out.{form}"] for form in ("fits", "txt", "csv", "toml", "pdf", "svg")},
    "form: png": [f"export {FORMS} --format png -o out.picture"],
    "form: blm": [f"export {FORMS} --format blm -o out.fits"],
    "each detector": [f"export {FORMS} --per-detector -o out.txt"],
    "a study": [f"export {EXPORTS['a planet']} --scan sky.fits -o out.toml", "export out.toml --lmax 900 -o out.csv"],
    "example": ["example demo", "export demo/study.toml --advice -o out.ecsv", "info demo/study.toml --json"],
    "info": [f"info {name}" for name in ("planet.fits", "two.fits --json", "flat.fits", "nets.csv", "published.txt")],
    "info with options": ["info profile.txt --unit arcmin --json", "info schedule.txt --json", "info gauss:5arcmin"],
    "reduce": [
        "reduce flat.fits each.fits --pixel 5arcmin --cell 6arcmin --mmax 12 --method joint -o summary.fits",
        "export a.fits b.fits --scan summary.fits --pixel 5arcmin --method joint -o out.ecsv",
        "export gauss:30x5arcmin --scan summary.fits --pixel 4arcmin --select a=b -o out.csv",
    ],
    "reduce with no cells": ["reduce sky.fits -o summary.fits", "export a.fits --scan summary.fits -o out.ecsv"],
    "verify": [f"verify a.fits --angles 0,45 --pixel 5arcmin {SMALL} --exact --noise 20 -o out.ecsv"],
    "verify a log": [f"verify a.fits --scan flat.fits --pixel 5arcmin {SMALL} --spectrum camb.txt -o out.csv"],
    "refusals": [
        "export a.fits --pixel 5 -o out.fits",
        "export a.fits --method local -o out.fits",
        "export a.fits --method joint --pixel 4arcmin -o out.fits",
        "export a.fits --method joint --scan flat.fits --angles 0 -o out.fits",
        "export a.fits --method pairs -o out.fits",
        "export a.fits --taper 40,30arcmin -o out.fits",
        "export bare_db.fits --values db -o out.fits",
        "export two.fits -o out.fits",
        "export a.fits --scan odd.csv -o out.fits",
        "export a.fits -o a.fits",
        "reduce flat.fits --mmax 1 --scheduler tcp://127.0.0.1:1 -o summary.fits",
    ],
}


def _from_objects():
    beams = [
        bs.read_beam("planet.fits", name="planet", baseline="constant", taper=(28 * u.arcmin, 36 * u.arcmin)),
        *bs.read_beam("two.fits", hdu="all", jitter=20 * u.arcsec),
        bs.beam_from_array(10 * np.log10(lopsided(*grid(64, 1))), 1 * u.arcmin, name="mine", values="db"),
        bs.gaussian_beam(11 * u.arcmin, "9arcmin", angle=30 * u.deg, name="model"),
    ]
    scan = bs.read_scan("odd.csv", column={"psi": "turn", "flag": "bad"}, select={"type": "SCAN"}, unit="rad")
    return bs.effective_window(beams, scan=scan, weights=[2, 1, 1, 3, 1], pixel=5 * u.arcmin, epsilon=0.05, lmax=1400)


def _after_its_file_has_gone():
    beam = bs.read_beam(write_beam(Path("brief.fits"), lopsided(*grid(64, 1))))
    Path("brief.fits").unlink()
    return bs.effective_window(beam, angles=[0, 0.5] * u.rad, bands=[(10, 200)], epsilon="1%")


CALLS = {
    "objects": _from_objects,
    "paths": lambda: bs.effective_window(
        [Path("bare_db.fits")], scan=["azel.ecsv"], scale="1arcmin", values="db", site="-23deg", normalise_at=50
    ),
    "a beam outlives its file": _after_its_file_has_gone,
}
