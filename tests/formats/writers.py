"""One asymmetric synthetic beam, written in every format in the way that the format's own program would.

`BEAMS` maps each format's name to a function that writes the beam to a path. Add an entry for a new format, and
beams/test_beams.py checks that it reads back as `IMAGE`.
"""

import gzip

import h5py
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
    """A writer of a FITS image with a celestial WCS, whose header is changed by `cards`."""
    return lambda path: fits.writeto(path, values, sky_header(PIXEL, SIZE, **cards))


def bare(**cards):
    """A writer of a FITS image with no WCS, and only these `cards`."""

    def write(path):
        hdu = fits.PrimaryHDU(IMAGE)
        hdu.header.update(cards)
        hdu.writeto(path)

    return write


def rotated(form):
    """A writer of a FITS image rotated by 25°, with the rotation in the keywords that `form` names."""
    cos, sin = np.cos(np.radians(25)), np.sin(np.radians(25))
    matrix = np.array([[-cos, -sin], [-sin, cos]])
    values = lopsided(-(matrix[0, 0] * X + matrix[0, 1] * Y), matrix[1, 0] * X + matrix[1, 1] * Y)
    cells = {f"{i + 1}_{j + 1}": matrix[i, j] for i in (0, 1) for j in (0, 1)}
    cards = {
        "CD": NO_CDELT | {f"CD{at}": STEP * value for at, value in cells.items()},
        "PC": {"CDELT1": 1.0, "CDELT2": 1.0} | {f"PC{at}": STEP * value for at, value in cells.items()},
        "PC00": {"CDELT1": STEP} | {f"PC00{at[0]}00{at[2]}": value for at, value in cells.items()},
        "PC0": {"CDELT1": STEP} | {f"PC0{at[0]}_0{at[2]}": value for at, value in cells.items()},
        "CROTA": {"CROTA2": 25.0},
    }
    return image(values, **cards[form])


def extension(kind, **keywords):
    return lambda path: fits.HDUList([fits.PrimaryHDU(), kind(IMAGE, sky_header(PIXEL, SIZE), **keywords)]).writeto(
        path
    )


def gzipped(write):
    def write_gzipped(path):
        write(path)
        path.write_bytes(gzip.compress(path.read_bytes()))

    return write_gzipped


def scaled_integers(path):
    raw = np.rint(IMAGE * 1e9 - 1e9).astype(np.int32)
    raw[3, 5] = -(2**31)
    hdu = fits.PrimaryHDU(raw, sky_header(PIXEL, SIZE))
    hdu.header.update(BSCALE=1e-9, BZERO=1.0, BLANK=-(2**31))
    hdu.writeto(path)


def right_handed(along, across):
    """The beam at θ cos φ and θ sin φ. Looking along the line of sight, φ = 0 is up and φ = 90° is to the right."""
    return lopsided(across, along)


def levels(centre):
    keywords = {"Nx": SIZE, "Ny": SIZE, "Xdelta": PIXEL * ARCMIN, "Ydelta": PIXEL * ARCMIN} | centre
    return lambda path: Table({"Beamdata": right_handed(X, Y).ravel()}, meta=keywords).write(path, format="fits")


THETA, PHI = np.linspace(0, 39, 66), np.arange(0, 360, 7.5)


def polar(theta, phi):
    """The beam with shape (θ, φ), for θ in arcminutes and φ in degrees."""
    return right_handed(
        np.multiply.outer(theta, np.cos(np.radians(phi))), np.multiply.outer(theta, np.sin(np.radians(phi)))
    )


def levels_polar(path):
    keywords = {"Ntheta": len(THETA), "Nphi": len(PHI), "Mintheta": 0.0, "Maxtheta": THETA[-1] * ARCMIN}
    Table({"Beamdata": polar(THETA, PHI).ravel()}, meta=keywords).write(path, format="fits")


def points(form, names=("x_arcmin", "y_arcmin", "power")):
    order = np.random.default_rng(0).permutation(IMAGE.size)
    return lambda path: Table([v.ravel()[order] for v in (X, Y, IMAGE)], names=names).write(path, format=form)


def _fields(power):
    """GRASP's rows of two complex components. The power is spread over them as 0.6² + 0.48² + 0.64² = 1."""
    return "".join(f" {0.6 * a:.10E} {0.48 * a:.10E} 0.0 {-0.64 * a:.10E}\n" for a in np.sqrt(power).ravel())


def grasp_grid(igrid, limited=False):
    edge = X.max() * (ARCMIN if igrid == 1 else 1 / 60)
    power = polar(THETA, np.append(PHI, 360)) if igrid == 7 else right_handed(X if igrid == 1 else -X, Y)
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


def far_field(header, delimiter, columns):
    """A writer of a far-field table. `columns` builds its columns from θ, φ and the power."""
    phi, theta = (axis.ravel() for axis in np.meshgrid(PHI, THETA / 60))
    rows = np.transpose(columns(theta, phi, polar(THETA, PHI).ravel()))
    return lambda path: np.savetxt(path, rows, "%.9g", delimiter, header=header, comments="")


def decibels(power):
    return 10 * np.log10(power) + 31


CST = "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  Abs(Phi  )[dBi   ]\n" + "-" * 90


def hfss_wide(path):
    names = ['"Theta [deg]"', *(f"\"dB(GainTotal) [] - Freq='90GHz' Phi='{phi:g}deg'\"" for phi in PHI)]
    np.savetxt(path, np.c_[THETA / 60, decibels(polar(THETA, PHI))], "%.9g", ",", header=",".join(names), comments="")


def beamfits(field):
    header = fits.Header({"COORDSYS": "az_za", "BTYPE": "efield" if field else "power"})
    steps = {"AZIMUTH": 7.5, "ZENANGLE": 0.01, "FREQ": 1, "FEEDIND": 1, "IF": 1, "VECIND": 1, "COMPLEX": 1}
    for axis, (name, step) in enumerate(list(steps.items())[: 6 + field], 1):
        header.update({f"CTYPE{axis}": name, f"CRVAL{axis}": 0.0, f"CRPIX{axis}": 1, f"CDELT{axis}": step})
    power = polar(THETA, PHI)[None, None, None]
    data = np.multiply.outer([[0.6, 0.0], [0.48, -0.64]], np.sqrt(power)) if field else power[None]
    return lambda path: fits.writeto(path, data, header)


def npz(**arrays):
    def write(path):
        with open(path, "wb") as file:
            np.savez(file, **arrays)

    return write


def hdf5(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["maps/beam"], file["maps/weight"] = IMAGE, 1 + 0 * IMAGE
        for name in ("az", "el"):
            file.create_dataset(f"maps/{name}", data=60 * X[0]).attrs["units"] = "arcsec"


BEAMS = {
    "PC001001": rotated("PC00"),
    "PC01_01": rotated("PC0"),
    "a comment's own number": bare(CDELT1=(STEP, "1.2 arcmin pixels"), CDELT2=(STEP, "1.2 arcmin pixels")),
    "a comment on the sky": image(CDELT1=(-STEP, "1.2 arcmin pixels"), CDELT2=(STEP, "1.2 arcmin pixels")),
    "ALON": image(CTYPE1="ALON-TAN", CTYPE2="ALAT-TAN", CDELT1=STEP, CRVAL2=50.0),
    "ALON, falling": image(IMAGE[:, ::-1], CTYPE1="ALON-GLS", CTYPE2="ALAT-GLS", CRVAL1=0.0, CRVAL2=0.0),
    "azimuth, falling": image(IMAGE[:, ::-1], CTYPE1="AZ", CTYPE2="EL", CUNIT1="deg", CRVAL1=0.0, CRVAL2=0.0),
    "CST": far_field(CST, " ", lambda t, p, b: (t, p, decibels(b), decibels(b) - 3, decibels(b) - 3)),
    "CST field": far_field("Theta [deg.] Phi [deg.] Abs(E   )[V/m   ]", " ", lambda t, p, b: (t, p, np.sqrt(b))),
    "HFSS": far_field('"Phi [deg]","Theta [deg]","dB(GainTotal) []"', ",", lambda t, p, b: (p, t, decibels(b))),
    "HFSS, a column for each φ": hfss_wide,
    "beamfits": beamfits(False),
    "beamfits field": beamfits(True),
    "NPZ": npz(beam=IMAGE, x_arcmin=X[0], y_arcmin=Y[:, 0]),
    "NPZ as [x, y]": npz(map=IMAGE[1:].T, x_arcmin=X[0], y_arcmin=Y[1:, 0]),
    "NPZ with grids": npz(map=IMAGE.T, dra_arcmin=-X.T, ddec_arcmin=Y.T),
    "HDF5": hdf5,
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
