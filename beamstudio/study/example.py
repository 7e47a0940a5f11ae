"""The synthetic example, generated from its recipe."""

import tomllib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.gaussian import Gaussian
from ..beam.image import Image, square_grid
from ..beam.model import BeamData
from ..core.arrays import Array, phasors
from ..core.errors import InputError, about
from ..core.resources import resource
from ..core.units import ARCMIN, DEGREE
from ..formalism.orientations import UNIFORM
from ..formats import files
from ..formats.scans.log import Log, open_log
from ..formats.scans.options import ScanOptions
from ..formats.tables.table import ArrayTable, Column
from . import season
from .record import STACK, BeamInput, ScanInput, Study

_SCAN = "example:scan"


@lru_cache(maxsize=1)
def _recipe() -> dict[str, Any]:
    return tomllib.loads(resource("example.toml").read_text("utf-8"))


def example_study() -> Study:
    beams = [BeamInput(f"example:{name}", name, weight=float(b["weight"])) for name, b in _recipe()["beams"].items()]
    return Study(tuple(beams), (ScanInput(_SCAN),), **_recipe()["study"])


def season_study() -> Study:
    """No corrections are set, so that the notes can lead to them."""
    detectors = season.map_names(_recipe()["season"]).items()
    stacks = (
        BeamInput(STACK, name, maps=tuple(BeamInput(f"example:{each}", each) for each in maps))
        for name, maps in detectors
    )
    return Study(tuple(stacks), angles=UNIFORM, lmax=12_000)


def _image(name: str) -> Image:
    if any(name in maps for maps in season.map_names(_recipe()["season"]).values()):
        return season.night_map(_recipe()["season"], name)
    if name not in _recipe()["beams"]:
        raise InputError(f"the example has no such beam. Its beams are {', '.join(_recipe()['beams'])}.")
    size, pixel = _recipe()["map"]["size"], _recipe()["map"]["pixel"]
    core, side = (_recipe()["beams"][name][part] for part in ("core", "shoulder"))
    x, y = square_grid(pixel * (size - 1) / 2, size)
    values = Gaussian(core["major"], core["minor"], core["angle"] * DEGREE)(x, y)
    values += Gaussian(side["width"], side["width"], 0, side["x"], side["y"], side["height"])(x, y)
    return Image.square(values, pixel * ARCMIN)


def beam(source: str) -> BeamData:
    name = source.removeprefix("example:")
    return BeamData(name, _image(name), "synthetic map", source=source)


def _pointing() -> dict[str, Array]:
    """RA, dec and ψ in degrees."""
    scan = _recipe()["scan"]
    row, step = np.indices((scan["rows"], scan["samples_in_row"]), float)
    # Each row starts at another phase, so that samples do not line up from row to row.
    along = ((step + row * 0.618 % 1) / scan["samples_in_row"] - 0.5) * (-1) ** row
    across = (row + step / scan["samples_in_row"]) / scan["rows"] - 0.5
    angle = np.radians(np.add.outer(scan["directions"], scan["drift"] * across))
    offset = np.radians(scan["width"]) * phasors(-angle) * (along + 1j * across)
    west, north = offset.real, offset.imag
    centre = np.radians(scan["dec"])
    towards = np.cos(centre) - north * np.sin(centre)
    ra = np.arctan2(-west, towards)
    dec = np.arctan2(np.sin(centre) + north * np.cos(centre), np.hypot(west, towards))
    psi = angle + ra * np.sin(centre)
    return {"ra": scan["ra"] + np.degrees(ra).ravel(), "dec": np.degrees(dec).ravel(), "psi": np.degrees(psi).ravel()}


def scan(source: str, options: ScanOptions) -> Log:
    if source != _SCAN:
        raise InputError(f"this is not a scan log. The example's is {_SCAN}.")
    arrays = _pointing()
    table = ArrayTable("", "synthetic log", tuple(Column(name, "deg") for name in arrays), arrays)
    return open_log(source, table, options)


def _write_maps(study: Study, folder: Path, others: tuple[str, ...]) -> Study:
    """Write each map as a file, and return the study that names them. `others` are to be written later."""
    from astropy.io import fits

    paths = {entry.name: folder / f"{entry.name}.fits" for entry in study.read()}
    with about(folder):
        if present := [path.name for path in (*paths.values(), *(folder / name for name in others)) if path.exists()]:
            raise InputError(f"it already holds {present[0]}, which is not overwritten. Choose another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"the folder cannot be made ({error.strerror}). Choose another.") from None
    for name, path in paths.items():
        image = _image(name)
        pixel, middle = round(image.matrix[0, 0] / ARCMIN, 9) / 60, image.origin[0] + 1
        header = fits.Header({"OBJECT": "synthetic beam", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
        header.update(CUNIT1="deg", CUNIT2="deg", CDELT1=-pixel, CDELT2=pixel)
        header.update(CRPIX1=middle, CRPIX2=middle, CRVAL1=0.0, CRVAL2=0.0)
        with files.replacing(path) as scratch:
            fits.writeto(scratch, image.values, header)
    return study.with_each_map(lambda entry: replace(entry, source=str(paths[entry.name])))


def write_season(folder: Path) -> Study:
    return _write_maps(season_study(), folder.absolute(), ("study.toml",))


def write_example(folder: Path) -> Study:
    """Write the beams and the log as files, and return the study that names them."""
    from astropy.table import Table

    study, log = _write_maps(example_study(), folder.absolute(), ("scan.fits", "study.toml")), folder / "scan.fits"
    with files.replacing(log) as scratch:
        Table(_pointing(), units=["deg"] * 3, meta={"OBJECT": "synthetic scan"}).write(scratch, format="fits")
    return replace(study, scans=(ScanInput(str(log.absolute())),))
