"""Finding the planet maps of a folder, among the weights and other products that a map maker writes beside them."""

import os
import re
from pathlib import Path

from ...core import progress
from ...core.errors import InputError
from .. import files
from ..fitsfile import open_fits
from .fits_image import AUXILIARY_MAP_NAME, has_maps
from .weight_files import FITS_SUFFIX, MAP_FOLDER

_INTERMEDIATE_PRODUCT = re.compile(r".*_(BINNED|WMAP|RHS|DIV)")
"""The upper-case names of a map maker's weighted sums and normal matrices."""


def _may_be_a_map(path: str) -> bool:
    """A damaged file counts, so that it is reported when the maps are read."""
    name = files.stem(path).upper()
    if AUXILIARY_MAP_NAME.fullmatch(name) or _INTERMEDIATE_PRODUCT.fullmatch(name):
        return False
    try:
        with open_fits(Path(path)) as hdus:
            return has_maps(hdus)
    except InputError:
        return True


def planet_maps_in(folder: str) -> list[str]:
    """The sorted FITS images of a folder, or of its subfolder `map` if it has one. It is empty for any other path.

    Files named like weights, hits or masks are left out. So is a `_stack` map beside the `_solved` maps that it was
    made from, which would count them twice.
    """
    if os.path.isdir(subfolder := os.path.join(folder, MAP_FOLDER)):
        folder = subfolder
    try:
        names = sorted(name for name in os.listdir(folder) if FITS_SUFFIX.search(name) and not name.startswith("."))
    except OSError:
        return []
    if any(files.stem(name).endswith("_solved") for name in names):
        names = [name for name in names if not files.stem(name).endswith("_stack")]
    paths = [os.path.join(folder, name) for name in names]
    return [path for path in progress.track("Recognising the files", paths) if _may_be_a_map(path)]
