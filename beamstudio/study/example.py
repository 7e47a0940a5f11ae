"""The built-in synthetic examples, generated from the parameters in resources/example.toml.

One is a small experiment like MAXIMA-1, with four asymmetric beams and two raster scans. The other is a season of
planet maps (study/season.py). A study names their parts as "example:NAME", so they need no files.
"""

import tomllib
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.gaussian import Gaussian
from ..beam.image import Image, square_grid
from ..beam.model import BeamData
from ..beam.provenance import Provenance
from ..core.arrays import Array, phasors
from ..core.errors import InputError
from ..core.resources import resource
from ..core.units import ARCMIN, DEGREE
from ..formalism.orientations import UNIFORM
from ..formats.beams.provenance import POINT_SAMPLED_KEYWORD, POINT_SOURCE_KEYWORD
from ..formats.output import atomic_write
from ..formats.scans.log import ScanLog, open_log
from ..formats.scans.options import ScanOptions
from ..formats.tables.table import ArrayTable, Column
from . import season
from .record import STACK, BeamInput, ScanInput, Study

_SCAN = "example:scan"
_OF_THE_INPUTS = ("beams", "scans", "channel", "boresight_axis", "tracked", "study_file")
"""The fields of a study that describe its detectors and scans, and so mean nothing once those are replaced."""
_ROW_PHASE_STEP = 0.618
"""Each raster row starts this fraction of a sample later than the last. The golden ratio spreads the phases evenly,
so that samples do not line up from row to row."""


@lru_cache(maxsize=1)
def recipe() -> dict[str, Any]:
    """The tables of resources/example.toml."""
    return tomllib.loads(resource("example.toml").read_text("utf-8"))


def example_study() -> Study:
    """The study that the app opens when it is given no file."""
    beams = [BeamInput(f"example:{name}", name, weight=float(b["weight"])) for name, b in recipe()["beams"].items()]
    return Study(tuple(beams), (ScanInput(_SCAN),), **recipe()["study"])


def season_study() -> Study:
    """A study of the planet maps, stacked by detector. It sets no corrections, so that warnings can suggest them."""
    detectors = season.map_names(recipe()["season"]).items()
    stacks = (
        BeamInput(STACK, name, maps=tuple(BeamInput(f"example:{each}", each) for each in maps), channel=name)
        for name, maps in detectors
    )
    return Study(tuple(stacks), angles=UNIFORM, lmax=12_000)


def design_study() -> Study:
    """A synthetic satellite design: a slightly elliptical beam of a degree, on LiteBIRD's scan strategy."""
    return Study((BeamInput("gauss:60.5x59.5arcmin", "design"),), (ScanInput("satellite:litebird"),))


def is_synthetic(study: Study) -> bool:
    """Whether the study has beams, and all of them are the built-in examples'."""
    sources = (each.source for beam in study.beams for each in beam.map_inputs)
    return bool(study.beams) and all(source.startswith("example:") for source in sources)


def settings_made_on(study: Study) -> dict[str, Any]:
    """The settings of a synthetic study that the user has changed from the example's, by field."""
    original = season_study() if any(beam.maps for beam in study.beams) else example_study()
    names = (each.name for each in fields(Study) if each.name not in _OF_THE_INPUTS)
    return {name: value for name in names if (value := getattr(study, name)) != getattr(original, name)}


def _image(name: str) -> Image:
    if any(name in maps for maps in season.map_names(recipe()["season"]).values()):
        return season.night_map(recipe()["season"], name)
    if name not in recipe()["beams"]:
        raise InputError(f"the example has no such beam. Its beams are {', '.join(recipe()['beams'])}.")
    size, pixel = recipe()["map"]["size"], recipe()["map"]["pixel"]
    core, shoulder = (recipe()["beams"][name][part] for part in ("core", "shoulder"))
    x, y = square_grid(pixel * (size - 1) / 2, size)
    values = Gaussian(core["major"], core["minor"], core["angle"] * DEGREE)(x, y)
    values += Gaussian(shoulder["width"], shoulder["width"], 0, shoulder["x"], shoulder["y"], shoulder["height"])(x, y)
    return Image.square(values, pixel * ARCMIN)


def example_beam(source: str) -> BeamData:
    """The beam map that a source such as "example:a" names."""
    name = source.removeprefix("example:")
    provenance = Provenance(is_point_sampled=True, is_of_point_source=True)
    return BeamData(name, _image(name), "synthetic map", source=source, provenance=provenance)


def _pointing() -> dict[str, Array]:
    """RA, dec and the IAU position angle ψ of every sample, in degrees.

    Each raster is laid out in the plane tangent to the field's centre, and brought to the sphere by the inverse
    gnomonic projection. ψ includes the convergence of the meridians, ΔRA sin(dec), to first order.
    """
    scan = recipe()["scan"]
    row, step = np.indices((scan["rows"], scan["samples_in_row"]), float)
    along = ((step + row * _ROW_PHASE_STEP % 1) / scan["samples_in_row"] - 0.5) * (-1) ** row
    across = (row + step / scan["samples_in_row"]) / scan["rows"] - 0.5
    angle = np.radians(np.add.outer(scan["directions"], scan["drift"] * across))
    offset = np.radians(scan["width"]) * phasors(-angle) * (along + 1j * across)
    west, north = offset.real, offset.imag
    centre_dec = np.radians(scan["dec"])
    equatorial_component = np.cos(centre_dec) - north * np.sin(centre_dec)
    ra = np.arctan2(-west, equatorial_component)
    dec = np.arctan2(np.sin(centre_dec) + north * np.cos(centre_dec), np.hypot(west, equatorial_component))
    psi = angle + ra * np.sin(centre_dec)
    return {"ra": scan["ra"] + np.degrees(ra).ravel(), "dec": np.degrees(dec).ravel(), "psi": np.degrees(psi).ravel()}


def example_scan(source: str, options: ScanOptions) -> ScanLog:
    """The example's pointing, opened as a scan log."""
    if source != _SCAN:
        raise InputError(f"this is not a scan log. The example's is {_SCAN}.")
    arrays = _pointing()
    table = ArrayTable("", "synthetic log", tuple(Column(name, "deg") for name in arrays), arrays)
    return open_log(source, table, options)


def write_map(path: Path, values: Array, pixel_arcmin: float) -> None:
    """Write a square map, or a cube of them, as FITS. It is centred on the beam, with east to the left."""
    from astropy.io import fits

    pixel, reference_pixel = round(pixel_arcmin, 9) / 60, (values.shape[-1] + 1) / 2
    header = fits.Header({"OBJECT": "synthetic beam", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
    header.update(CUNIT1="deg", CUNIT2="deg", CDELT1=-pixel, CDELT2=pixel)
    header.update(CRPIX1=reference_pixel, CRPIX2=reference_pixel, CRVAL1=0.0, CRVAL2=0.0)
    header[POINT_SAMPLED_KEYWORD] = True, "sampled at pixel centres, not binned"
    header[POINT_SOURCE_KEYWORD] = True, "the source is a point"
    with atomic_write(path) as scratch:
        fits.writeto(scratch, values, header)


def _write_maps(study: Study, folder: Path) -> Study:
    """Write each beam map as FITS, and return the study that names the files."""
    paths = {entry.name: folder / f"{entry.name}.fits" for entry in study.map_inputs()}
    for name, path in paths.items():
        image = _image(name)
        write_map(path, image.values, image.matrix[0, 0] / ARCMIN)
    return study.with_each_map(lambda entry: replace(entry, source=str(paths[entry.name])))


def write_season(folder: Path) -> Study:
    """Write the planet maps as files, and return the study that names them."""
    return _write_maps(season_study(), folder.absolute())


def write_example(folder: Path) -> Study:
    """Write the beams and the scan log as files, and return the study that names them."""
    from astropy.table import Table

    study, log = _write_maps(example_study(), folder.absolute()), folder / "scan.fits"
    with atomic_write(log) as scratch:
        Table(_pointing(), units=["deg"] * 3, meta={"OBJECT": "synthetic scan"}).write(scratch, format="fits")
    return replace(study, scans=(ScanInput(str(log.absolute())),))
