"""Opening a folder of planet maps as the maps of one stack."""

import os
from collections.abc import Callable

from ..core import progress
from ..core.errors import InputError, Question, errors_about
from ..formats import files
from ..formats.beams.part import BeamOptions
from ..formats.identify import planet_maps_in
from .inputs import check_count, with_weights_found
from .record import BeamInput, is_file


def is_folder(source: str) -> bool:
    return is_file(source) and os.path.isdir(source)


def folder_name(folder: str) -> str:
    """The name of the stack of a folder's maps."""
    return files.stem(os.path.abspath(folder)) or "stack"


def folder_inputs(folder: str, read: Callable[[str], list[BeamInput]], options: BeamOptions) -> list[BeamInput]:
    """An entry for each map of a folder, which `read` makes from its path.

    A map that cannot be read keeps its place, with no data, so that each evaluation of the stack names it and leaves it
    out. If most cannot be read, the first one's error is raised.
    """
    if not (paths := planet_maps_in(folder)):
        with errors_about(folder):
            raise InputError("there is no FITS map in this folder, or in a subfolder named map. Name the maps' files.")
    check_count(len(paths))
    entries, errors = [], []
    for path in progress.track("Reading the beams", paths):
        try:
            entries += read(path)
        except InputError as error:
            if isinstance(error, Question) and error.option == "scale":
                raise
            errors.append(error)
            if 2 * len(errors) > len(paths):
                raise errors[0] from None
            entries.append(
                BeamInput(os.path.abspath(path), files.stem(path), options=with_weights_found(path, options))
            )
    return entries
