"""The list of beam formats, and the functions that read a beam file in any of them.

Register a new format here, in `TABLE_FORMATS` or in `beam_parts`. The package's docstring says what a reader returns.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...beam.model import BeamData
from ...beam.stokes import Stokes
from ...core import limits, progress
from ...core.errors import InputError, Question, errors_about, listing
from .. import files
from ..fitsfile import open_fits
from ..tables.assignments import Assignment, assign_roles
from ..tables.fits import fits_tables
from ..tables.readers import open_tables
from ..tables.stores import open_groups
from ..tables.table import Table
from ..windows.published import is_labelled_as_window
from . import array_map, beamfits, blm, far_field, fits_image, grasp, healpix_map, levels, point_table, profile
from .part import BeamOptions, BeamPart

TABLE_FORMATS: tuple[Callable[[Table], list[BeamPart]], ...] = (
    levels.parts,
    blm.parts,
    healpix_map.parts,
    far_field.parts,
    array_map.text_parts,
    point_table.parts,
    profile.parts,
)
"""The readers of tables, from the most specific to the most general. The first to return any parts reads the table."""


def _parts_of_table(table: Table) -> list[BeamPart]:
    for list_parts in TABLE_FORMATS:
        if parts := list_parts(table):
            return parts
    return []


def _table_parts(tables: list[Table]) -> list[BeamPart]:
    """The beams in all of a file's tables, each with a number as its alias."""
    all_parts: list[BeamPart] = []
    for table in tables:
        if is_labelled_as_window(table) or not (parts := _parts_of_table(table)):
            continue
        # The b_ℓm tables after the first are its E and B, and not further beams.
        if parts[0].kind == blm.KIND and any(part.kind == blm.KIND for part in all_parts):
            continue
        has_several = len(parts) > 1
        for number, part in enumerate(parts):
            name = f"{table.name}:{part.name}" if has_several and len(tables) > 1 else part.name
            alias = number if has_several else table.meta.get("hdu", 0)
            all_parts.append(replace(part, name=name, aliases=(str(alias),)))
    blm_tables = [table for table in tables if blm.parts(table)]
    if len(blm_tables) < 3:
        return all_parts
    load_stokes = partial(blm.load_stokes, blm_tables[:3])
    return [replace(part, stokes=load_stokes) if part.kind == blm.KIND else part for part in all_parts]


def _with_unique_names(parts: list[BeamPart]) -> list[BeamPart]:
    if len(parts) > limits.DETECTORS:
        raise InputError(f"it holds {len(parts):,} beams, and the limit is {limits.DETECTORS:,}. Split it.")
    counts = Counter(part.name for part in parts)
    renamed = []
    for index, part in enumerate(parts):
        suffix = part.aliases[0] if part.aliases else index
        renamed.append(part if counts[part.name] == 1 else replace(part, name=f"{part.name}{suffix}"))
    return renamed


@contextmanager
def beam_parts(path: Path, columns: Sequence[Assignment] = ()) -> Iterator[list[BeamPart]]:
    """Yield the beams in a file, or an empty list if it holds something else. Load them inside the ``with`` block.

    If `columns` assigns any roles, the file is read as a table with those roles.
    """
    with errors_about(path):
        kind = files.container_format(path)
        if columns:
            yield _with_unique_names(_table_parts(assign_roles(open_tables(path), columns, "beam_column")))
        elif kind == "fits":
            with open_fits(path) as hdus:
                parts = beamfits.parts(hdus) or fits_image.parts(hdus) or _table_parts(fits_tables(path, hdus))
                yield _with_unique_names(parts)
        elif kind == "text" and grasp.is_grasp(files.head_text(path)):
            yield grasp.parts(files.read_text(path))
        else:
            maps = [] if kind in ("text", "parquet") else array_map.parts(open_groups(path))
            yield _with_unique_names(maps or _table_parts(open_tables(path)))


def _select(parts: list[BeamPart], requested: Sequence[str | None]) -> list[BeamPart]:
    primary = [part for part in parts if not part.secondary]
    names = [part.name for part in primary]
    by_alias = {alias: part for part in parts for alias in part.aliases}
    by_name = by_alias | {part.name.casefold(): part for part in parts}
    selected = []
    for name in requested:
        if name is None and len(primary) > 1:
            raise Question(
                f"it holds {len(primary)} beams: {listing(names)}.",
                "Choose one with --hdu NAME, or take them all as detectors with --hdu all.",
                "hdu",
                names,
            )
        if name is None or name == "all":
            selected += primary
        elif name.casefold() in by_name:
            selected.append(by_name[name.casefold()])
        else:
            raise Question(f"it has no beam {name!r}.", f"Give --hdu one of: {listing(names)}; or all.", "hdu", names)
    return selected


def _is_weight_map(part: BeamPart, weight_hdu: str) -> bool:
    """Whether --weight-hdu names this part: by any piece of its name or, for a FITS image, by its HDU's number."""
    labels = re.split("[:/]", part.name.casefold())
    if part.kind == fits_image.IMAGE_KIND:
        labels += part.aliases[:1]
    return weight_hdu.casefold() in labels


class NoBeamError(InputError):
    """The file holds no beam. `identify.explain_missing_beam` can say what it holds instead."""


def read_beams(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[BeamData]:
    """Read beams from a file in any known format, and bring them into the viewer's frame.

    Parameters
    ----------
    wanted
        The names of the parts to read, as --hdu gives them. "all" means every beam, and None the file's only beam.
    options
        What the user says about the file.
    """
    stamp = files.stamp(path)
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        if not parts:
            raise NoBeamError("no beam was found in it.")
        if len(parts) > 1 and options.weight_hdu:
            parts = [part for part in parts if not _is_weight_map(part, options.weight_hdu)] or parts
        has_several = sum(not part.secondary for part in parts) > 1
        beams = []
        for part in progress.track("Reading the beams", _select(parts, wanted)):
            with errors_about(f"{path}, {part.name}" if len(parts) > 1 else path):
                loaded = part.load(options).in_viewer_frame(options)
                if options.weight_hdu and getattr(loaded.shape, "weights", None) is None:
                    cause = f"weights can be read only for FITS images and arrays, and this is a {part.kind}."
                    raise InputError(f"{cause} Leave --weight-hdu out.", "weight_hdu")
            name = part.name if part.secondary or has_several else files.stem(path)
            sha256 = files.checksum(path)
            beams.append(
                BeamData(
                    name,
                    loaded.shape,
                    part.kind,
                    tuple(loaded.notes),
                    loaded.picture,
                    str(path.absolute()),
                    part.name or None,
                    sha256,
                    stamp,
                    loaded.assumed,
                )
            )
        return beams


def read_stokes(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[Stokes | None]:
    """The polarised response of each beam that `read_beams` would return, or None where the file has none."""
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        responses = (part.stokes(options) if part.stokes else None for part in _select(parts, wanted))
        return [response.in_viewer_frame(options) if response else None for response in responses]
