"""The list of beam formats, and the functions that read a beam file in any of them.

Register a new format here, in `TABLE_FORMATS` or in `beam_parts`. The package's docstring says what a reader returns.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...beam.model import BeamData
from ...beam.stokes import Stokes
from ...core import limits, progress
from ...core.errors import InputError, Question, errors_about, listing
from ...core.notes import Remedy
from ...core.reading import Reading, Relevance
from .. import files
from ..accounting import accounting, assume, leave_detail, leave_other_columns, leave_part, use_detail
from ..fitsfile import open_fits
from ..tables.assignments import Assignment, assign_roles
from ..tables.fits import fits_tables
from ..tables.readers import open_tables
from ..tables.stores import open_groups
from ..tables.table import Table
from ..unsupported import refuse_unsupported
from ..windows.recognition import is_labelled_as_window
from . import array_map, beamfits, blm, far_field, fits_image, grasp, healpix_map, levels, point_table, profile
from .part import BeamOptions, BeamPart
from .polarisation import LEAKAGE, UNSUPPORTED, Unused, stokes_parameter

TABLE_FORMATS: tuple[Callable[[Table], list[BeamPart]], ...] = (
    levels.parts,
    healpix_map.parts,
    far_field.parts,
    array_map.text_parts,
    point_table.parts,
    profile.parts,
)
"""The readers of tables, from the most specific to the most general. The first to return any parts reads the table.

b_ℓm are not among them, because one beam spans several tables."""
_NOT_CHOSEN = "not chosen"


def _parts_of_table(table: Table) -> list[BeamPart]:
    for list_parts in TABLE_FORMATS:
        if parts := list_parts(table):
            return parts
    return []


def _table_parts(tables: list[Table]) -> list[BeamPart]:
    """The beams in all of a file's tables, each with a number as its alias."""
    all_parts = blm.parts(tables)
    for table in tables:
        if blm.is_blm(table):
            continue
        if is_labelled_as_window(table) or not (parts := _parts_of_table(table)):
            _leave_unless_used(table)
            continue
        has_several = sum(not part.secondary for part in parts) > 1
        for number, part in enumerate(parts):
            name = f"{table.name}:{part.name}" if has_several and len(tables) > 1 else part.name
            alias = number if has_several else table.meta.get("hdu", 0)
            aliases = () if part.secondary else (str(alias),)
            all_parts.append(replace(part, name=name, aliases=aliases, stored_in=table))
    return all_parts


def _leave_unless_used(table: Table) -> None:
    if table.kind.startswith("FITS"):
        leave_part(table.meta["hdu"], "it holds no beam")


def _fits_parts(path: Path, hdus: Any) -> list[BeamPart]:
    """The beams in a FITS file. If it has maps, a beam in one of its tables is read only if it is asked for."""
    for index, hdu in enumerate(hdus):
        if hdu.is_image and hdu.header.get("BITPIX") == 8 and len(hdu.shape) == 1:
            leave_part(index, "text")
    if not (maps := beamfits.parts(hdus) or fits_image.parts(hdus)):
        return _table_parts(fits_tables(path, hdus))
    # A table that cannot be read must not stop the maps from being read. It is reported as not recognised.
    with suppress(InputError):
        return maps + [replace(part, secondary=True) for part in _table_parts(fits_tables(path, hdus))]
    return maps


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
                yield _with_unique_names(_fits_parts(path, hdus))
        elif kind == "text" and grasp.is_grasp(files.head_text(path)):
            yield grasp.parts(files.read_text(path))
        else:
            groups = [] if kind in ("text", "parquet") else open_groups(path)
            maps = blm.array_parts(groups) or array_map.parts(groups)
            yield _with_unique_names(maps or _table_parts(open_tables(path)))


def _ask_if_stokes_cube(parts: list[BeamPart]) -> None:
    """Raise a `Question` if the file is one cube whose planes look like T, Q and U, and so not like detectors."""
    first = parts[0]
    if not (first.may_be_stokes and len(parts) == 1 + len(first.next_planes) and (unused := first.may_be_stokes())):
        return
    names = [part.name for part in parts]
    if unused is LEAKAGE:
        cause = "a planet's T, Q and U maps, since all but the first are faint"
        advice = "beamstudio cannot yet derive T → E and T → B leakage from the others."
    else:
        cause = "I, Q and U, but the file does not say so"
        advice = (
            "To use Q and U too, write a FITS cube with CTYPE3 = 'STOKES', and POLCCONV = 'IAU' or 'COSMO'. "
            "If the planes are detectors, give --hdu all."
        )
    raise Question(
        f"it holds {len(parts)} planes: {listing(names)}. They look like {cause}.",
        f"Give --hdu {first.name} for the temperature beam. {advice}",
        "hdu",
        names,
    )


def _select(parts: list[BeamPart], requested: Sequence[str | None]) -> list[BeamPart]:
    primary = [part for part in parts if not part.secondary]
    names = [part.name for part in primary]
    by_alias = {alias: part for part in parts for alias in part.aliases}
    by_name = by_alias | {part.name.casefold(): part for part in parts}
    selected = []
    for name in requested:
        if name is None and len(primary) > 1:
            _ask_if_stokes_cube(primary)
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


def _item_name(part: BeamPart) -> str:
    return f"part {part.name!r}"


def _account_for_parts(parts: list[BeamPart], chosen: list[BeamPart], options: BeamOptions, *, by_name: bool) -> None:
    """Account for the parts, once the `chosen` ones are loaded. `by_name` says whether --hdu chose them."""
    with_stokes = [part.offers_stokes(options) for part in chosen]
    if any(with_stokes):
        assume(f"Q and U are available for a polarised study{'' if all(with_stokes) else ', for some of the beams'}")
    else:
        assume("Q and U are not available, so a polarised study takes the beam to be co-polar")
    chosen_names, suspects = {part.name for part in chosen}, dict[str, Unused]()
    for part in chosen:
        if len(parts) > 1:
            use_detail(_item_name(part), "a beam")
        if part.may_be_stokes and (unused := part.may_be_stokes()):
            suspects |= dict.fromkeys(part.next_planes, unused)
    for part in parts:
        if part.name in chosen_names or part.secondary:
            continue
        is_q_or_u = stokes_parameter(re.split("[:/]", part.name)[-1]) in ("Q", "U")
        leave_detail(_item_name(part), *suspects.get(part.name, UNSUPPORTED if is_q_or_u else Unused(_NOT_CHOSEN)))
    stores = {id(part.stored_in): part.stored_in for part in parts if not part.secondary}
    for store in stores.values():
        if not isinstance(store, str | int):
            leave_other_columns(store)
    if by_name:
        leave_part("", _NOT_CHOSEN)


def _with_remedy(reading: Reading, chosen: BeamPart) -> Reading:
    """The reading, with advice that applies to a beam's file for whatever no reader recognised."""
    name = chosen.name or chosen.aliases[0]
    remedy = Remedy(
        f"If it is another beam, choose it with --hdu, or save it as a file of its own. Otherwise give --hdu {name!r} "
        "to confirm the present choice.",
        hdu=...,
    )
    unused = (
        entry._replace(remedy=remedy) if entry.relevance is Relevance.ALWAYS and not entry.remedy.changes else entry
        for entry in reading.unused
    )
    return replace(reading, unused=tuple(unused))


def read_beams(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[BeamData]:
    """Read beams from a file in any known format, and bring them into the viewer's frame.

    Parameters
    ----------
    wanted
        The names of the parts to read, as --hdu gives them. "all" means every beam, and None the file's only beam.
    options
        What the user says about the file.

    Returns
    -------
    The beams, which share one `reading` of the file.
    """
    stamp = files.stamp(path)
    assignments = [column.value for column in options.columns]
    with accounting(path, "beam") as account, beam_parts(path, assignments) as parts:
        # A passband would pass for a radial profile or an array. Assigned columns overrule that.
        if parts and not options.columns and all(part.kind in ("radial profile", "array") for part in parts):
            refuse_unsupported(path, open_tables(path))
        if not parts:
            raise NoBeamError("no beam was found in it.")
        if len(parts) > 1 and options.weight_hdu:
            parts = [part for part in parts if not _is_weight_map(part, options.weight_hdu)] or parts
        has_several = sum(not part.secondary for part in parts) > 1
        beams, chosen = [], _select(parts, wanted)
        for part in progress.track("Reading the beams", chosen):
            with errors_about(f"{path}, {part.name}" if len(parts) > 1 else path):
                loaded = part.load(options).in_viewer_frame(options)
                if options.weight_hdu and getattr(loaded.shape, "weights", None) is None:
                    cause = f"weights can be read only for FITS images and arrays, and this is a {part.kind}."
                    raise InputError(f"{cause} Leave --weight-hdu out.", "weight_hdu")
            assume(*loaded.assumed)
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
        if not chosen:
            return []
        _account_for_parts(parts, chosen, options, by_name=None not in wanted)
        reading = _with_remedy(account.reading(), chosen[0])
        return [replace(beam, reading=reading) for beam in beams]


def read_stokes(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[Stokes | None]:
    """The polarised response of each beam that `read_beams` would return, or None where the file has none."""
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        chosen = _select(parts, wanted)
        responses = (part.stokes(options) if part.stokes and part.offers_stokes(options) else None for part in chosen)
        return [response.in_viewer_frame(options) if response else None for response in responses]
