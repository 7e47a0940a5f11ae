"""Recognise a beam file by its content, and read the parts that the user wants."""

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
from ...core.errors import InputError, Question, about, listing
from .. import files
from ..fitsfile import open_fits
from ..tables.assigned import Assignment, with_roles
from ..tables.fits import fits_tables
from ..tables.recognise import open_tables
from ..tables.stores import open_groups
from ..tables.table import Table
from ..windows.published import names_a_window
from . import array_map, beamfits, blm, far_field, fits_image, grasp, healpix_map, levels, point_table, profile
from .part import BeamOptions, Part

# The first format that claims a table reads it.
TABLE_FORMATS: tuple[Callable[[Table], list[Part]], ...] = (
    levels.parts,
    blm.parts,
    healpix_map.parts,
    far_field.parts,
    array_map.text_parts,
    point_table.parts,
    profile.parts,
)


def _table_parts(tables: list[Table]) -> list[Part]:
    accepted: list[Part] = []
    for table in tables:
        if names_a_window(table):
            continue
        parts = next((parts for claim in TABLE_FORMATS if (parts := claim(table))), [])
        # The tables after a temperature b_ℓm are its polarisation.
        if parts and not (parts[0].kind == "b_ℓm" and any(part.kind == "b_ℓm" for part in accepted)):
            several = len(parts) > 1
            for number, part in enumerate(parts):
                name = f"{table.name}:{part.name}" if several and len(tables) > 1 else part.name
                accepted.append(
                    replace(part, name=name, aliases=(str(number if several else table.meta.get("hdu", 0)),))
                )
    spherical = [table for table in tables if blm.parts(table)]
    if len(spherical) >= 3:
        accepted = [
            replace(p, stokes=partial(blm.load_stokes, spherical[:3])) if p.kind == "b_ℓm" else p for p in accepted
        ]
    return accepted


def _distinct(parts: list[Part]) -> list[Part]:
    if len(parts) > limits.DETECTORS:
        raise InputError(f"it holds {len(parts):,} beams, and the limit is {limits.DETECTORS:,}. Split it.")
    counts = Counter(part.name for part in parts)
    return [
        p if counts[p.name] == 1 else replace(p, name=f"{p.name}{(p.aliases or [at])[0]}") for at, p in enumerate(parts)
    ]


@contextmanager
def beam_parts(path: Path, columns: Sequence[Assignment] = ()) -> Iterator[list[Part]]:
    """The beams in a file, none if it holds something else. They can be loaded while this is open."""
    with about(path):
        kind = files.container(path)
        if columns:
            yield _distinct(_table_parts(with_roles(open_tables(path), columns, "beam_column")))
        elif kind == "fits":
            with open_fits(path) as hdus:
                yield _distinct(beamfits.parts(hdus) or fits_image.parts(hdus) or _table_parts(fits_tables(path, hdus)))
        elif kind == "text" and grasp.is_grasp(files.head_text(path)):
            yield grasp.parts(files.read_text(path))
        else:
            maps = [] if kind in ("text", "parquet") else array_map.parts(open_groups(path))
            yield _distinct(maps or _table_parts(open_tables(path)))


def _chosen(parts: list[Part], wanted: Sequence[str | None]) -> list[Part]:
    primary = [part for part in parts if not part.secondary]
    names = [part.name for part in primary]
    lookup = {alias: part for part in parts for alias in part.aliases} | {p.name.casefold(): p for p in parts}
    chosen = []
    for name in wanted:
        if name is None and len(primary) > 1:
            raise Question(
                f"it holds {len(primary)} beams: {listing(names)}.",
                "Choose one with --hdu NAME, or take them all as detectors with --hdu all.",
                "hdu",
                names,
            )
        if name is None or name == "all":
            chosen += primary
        elif name.casefold() in lookup:
            chosen.append(lookup[name.casefold()])
        else:
            raise Question(f"it has no beam {name!r}.", f"Give --hdu one of: {listing(names)}; or all.", "hdu", names)
    return chosen


class NoBeam(InputError):
    """The file holds something else. `identify.py` can say what."""


def read_beams(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[BeamData]:
    """The parts named in `wanted`: "all" is every part, and None the only one."""
    stamp = files.stamp(path)
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        if not parts:
            raise NoBeam("no beam was found in it.")
        weights = (options.weight_hdu or "").casefold()
        if len(parts) > 1 and weights:
            components = [
                part
                for part in parts
                if weights
                not in {*re.split("[:/]", part.name.casefold()), *part.aliases[:1] * (part.kind == "FITS image")}
            ]
            parts = components or parts
        beams, several = [], sum(not part.secondary for part in parts) > 1
        for part in progress.tracked("Reading the beams", _chosen(parts, wanted)):
            with about(f"{path}, {part.name}" if len(parts) > 1 else path):
                loaded = part.load(options).for_the_viewer(options)
                if options.weight_hdu and getattr(loaded.shape, "weights", None) is None:
                    cause = f"weights are read beside FITS images and arrays, and this is a {part.kind}."
                    raise InputError(f"{cause} Leave --weight-hdu out.", "weight_hdu")
            name = part.name if part.secondary or several else files.stem(path)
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
    """The polarisation of each of these parts, where the file has it."""
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        loaded = (part.stokes(options) if part.stokes else None for part in _chosen(parts, wanted))
        return [component.for_the_viewer(options) if component else None for component in loaded]
