"""One synthetic beam, written in every format as the tools that own them would."""

import gzip

import healpy as hp
import numpy as np
from astropy.io import fits
from astropy.table import Table

from tests.support import ARCMIN, grid, lopsided, sky_header

SIZE, PIXEL = 65, 1.2
X, Y = grid(SIZE, PIXEL)
IMAGE = lopsided(X, Y)
STEP = PIXEL / 60
NO_CDELT = {"CDELT1": None, "CDELT2": None}


def image(values=IMAGE, **cards):
    return lambda path: fits.writeto(path, values, sky_header(PIXEL, SIZE, **cards))


def bare(**cards):
    def write(path):
        hdu = fits.PrimaryHDU(IMAGE)
        hdu.header.update(cards)
        hdu.writeto(path)

    return write


def rotated(form):
    cos, sin = np.cos(np.radians(25)), np.sin(np.radians(25))
    matrix = np.array([[-cos, -sin], [-sin, cos]])
    values = lopsided(-(matrix[0, 0] * X + matrix[0, 1] * Y), matrix[1, 0] * X + matrix[1, 1] * Y)
    cells = {f"{i + 1}_{j + 1}": matrix[i, j] for i in (0, 1) for j in (0, 1)}
    cards = {
        "CD": NO_CDELT | {f"CD{at}": STEP * value for at, value in cells.items()},
        "PC": {"CDELT1": 1.0, "CDELT2": 1.0} | {f"PC{at}": STEP * value for at, value in cells.items()},
        "CROTA": {"CROTA2": 25.0},
    }
    return image(values, **cards[form])


def extension(kind, **keywords):
    return lambda path: fits.HDUList([fits.PrimaryHDU(), kind(IMAGE, sky_header(PIXEL, SIZE), **keywords)]).writeto(
        path
    )


def gzipped(write):
    def both(path):
        write(path)
        path.write_bytes(gzip.compress(path.read_bytes()))

    return both


def scaled_integers(path):
    raw = np.rint(IMAGE * 1e9 - 1e9).astype(np.int32)
    raw[3, 5] = -(2**31)
    hdu = fits.PrimaryHDU(raw, sky_header(PIXEL, SIZE))
    hdu.header.update(BSCALE=1e-9, BZERO=1.0, BLANK=-(2**31))
    hdu.writeto(path)


def levels(centre):
    keywords = {"Nx": SIZE, "Ny": SIZE, "Xdelta": PIXEL * ARCMIN, "Ydelta": PIXEL * ARCMIN} | centre
    return lambda path: Table({"Beamdata": IMAGE.ravel()}, meta=keywords).write(path, format="fits")


THETA, PHI = np.linspace(0, 39, 66), np.arange(0, 360, 7.5)


def polar(theta, phi):
    return lopsided(
        np.multiply.outer(theta, np.cos(np.radians(phi))), np.multiply.outer(theta, np.sin(np.radians(phi)))
    )


def levels_polar(path):
    keywords = {"Ntheta": len(THETA), "Nphi": len(PHI), "Mintheta": 0.0, "Maxtheta": THETA[-1] * ARCMIN}
    Table({"Beamdata": polar(THETA, PHI).ravel()}, meta=keywords).write(path, format="fits")


def points(form, names=("x_arcmin", "y_arcmin", "power")):
    order = np.random.default_rng(0).permutation(IMAGE.size)
    return lambda path: Table([v.ravel()[order] for v in (X, Y, IMAGE)], names=names).write(path, format=form)


def _fields(power):
    return "".join(f" {0.6 * a:.10E} {0.48 * a:.10E} 0.0 {-0.64 * a:.10E}\n" for a in np.sqrt(power).ravel())


def grasp_grid(igrid, limited=False):
    edge = X.max() * (ARCMIN if igrid == 1 else 1 / 60)
    power = polar(THETA, np.append(PHI, 360)) if igrid == 7 else IMAGE
    corners = f"0 0 360 {THETA[-1] / 60}" if igrid == 7 else f"{-edge} {-edge} {edge} {edge}"
    rows = "".join(f"2 {SIZE - 2}\n{_fields(row[1:-1])}" for row in power) if limited else _fields(power)
    head = f"Field data in grid\n++++\n1\n1 3 2 {igrid}\n0 0\n{corners}\n{power.shape[1]} {len(power)} {int(limited)}\n"
    return lambda path: path.write_text(head + rows)


def grasp_cuts(signed):
    theta, phi = (np.linspace(-39, 39, 131), PHI[:24]) if signed else (THETA, PHI)
    cuts = (
        f"{'' if signed else 'cut'}\n{theta[0] / 60} 0.01 {len(theta)} {p} 3 1 2\n{_fields(polar(theta, p))}"
        for p in phi
    )
    text = "".join(cuts)
    return lambda path: path.write_text(text)


def healpix(centre=None, nest=False):
    def write(path):
        nside = 2048
        axis = np.array([0.0, 0, 1]) if centre is None else hp.ang2vec(*centre, lonlat=True)
        index = hp.query_disc(nside, axis, 38 * ARCMIN, nest=nest)
        vectors = np.transpose(hp.pix2vec(nside, index, nest=nest))
        # At the pole the beam's x axis is its up; elsewhere north is.
        up = np.array([1.0, 0, 0]) if centre is None else np.array([0, 0, 1]) - axis[2] * axis
        up /= np.linalg.norm(up)
        values = lopsided(vectors @ np.cross(axis, up) / ARCMIN, vectors @ up / ARCMIN)
        keywords = {"PIXTYPE": "HEALPIX", "NSIDE": nside, "ORDERING": "NESTED" if nest else "RING"}
        Table({"PIXEL": index, "SIGNAL": values}, meta=keywords).write(path, format="fits")

    return write


BEAMS = {
    "wcs": image(),
    "gzip": gzipped(image()),
    "float32": image(IMAGE.astype(">f4")),
    "arcsec": image(CUNIT1="arcsec", CUNIT2="arcsec", CDELT1=-72.0, CDELT2=72.0),
    "mirrored": image(IMAGE[:, ::-1], CDELT1=STEP),
    "swapped axes": image(
        IMAGE.T, CTYPE1="DEC--TAN", CTYPE2="RA---TAN", CDELT1=STEP, CDELT2=-STEP, CRVAL1=-30.0, CRVAL2=40.0
    ),
    "oblong pixels": image(lopsided(X, 0.9 * Y), CDELT2=0.9 * STEP),
    "CD": rotated("CD"),
    "PC": rotated("PC"),
    "CROTA": rotated("CROTA"),
    "CRPIX outside": image(CRPIX1=-5000.0, CRVAL2=0.0, CTYPE1="RA---CAR", CTYPE2="DEC--CAR"),
    "degenerate axes": image(IMAGE[None, None]),
    "decibels": image(10 * np.log10(IMAGE) + 40, BUNIT="dBi"),
    "empty primary": extension(fits.ImageHDU),
    "tiles": extension(fits.CompImageHDU, compression_type="GZIP_2", quantize_level=0),
    "integers": scaled_integers,
    "linear axes": bare(CDELT1=PIXEL, CDELT2=PIXEL, CUNIT1="arcmin", CUNIT2="arcmin"),
    "PIXSCALE": bare(PIXSCALE=(72.0, "arcsec per pixel")),
    "SECPIX": bare(SECPIX=72.0),
    "LevelS": levels({"Xcentre": 33, "Ycentre": 33}),
    "QuickBeam": levels({"XCENTER": 32, "YCENTER": 32}),
    "LevelS polar": levels_polar,
    "points, FITS": points("fits"),
    "points, CSV": points("ascii.csv", ("AZ (arcmin)", "EL (arcmin)", "Beam")),
    "GRASP uv": grasp_grid(1),
    "GRASP az el": grasp_grid(5, limited=True),
    "GRASP polar": gzipped(grasp_grid(7)),
    "GRASP cuts": grasp_cuts(False),
    "GRASP signed cuts": grasp_cuts(True),
    "HEALPix at the pole": healpix(),
    "HEALPix elsewhere": healpix((70, -20), nest=True),
}
