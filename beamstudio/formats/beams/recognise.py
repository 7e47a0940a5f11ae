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

import numpy as np

from ...beam.image import Image
from ...beam.model import BeamData
from ...beam.stokes import Stokes, StokesMaps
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
from ..windows.published import ROLES as WINDOW_ROLES
from ..windows.published import has_special_layout
from ..windows.recognition import is_labelled_as_window
from . import (
    array_map,
    beamfits,
    blm,
    far_field,
    fits_image,
    grasp,
    healpix_map,
    levels,
    point_table,
    profile,
    published,
)
from .frequencies import channel_of, with_channels, with_keywords
from .part import BeamOptions, BeamPart, LoadedBeam
from .polarisation import LEAKAGE, UNSUPPORTED, Unused, stokes_parameter, unobserved_pixels
from .provenance import provenance_of
from .weight_files import FileWeights, read_weight_file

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


def _with_table_keywords(part: BeamPart, hdus: Any) -> BeamPart:
    index = 0 if isinstance(part.stored_in, str | int) else part.stored_in.meta.get("hdu", 0)
    return with_keywords(part, [hdus[index].header, hdus[0].header])


def _fits_parts(path: Path, hdus: Any) -> list[BeamPart]:
    """The beams in a FITS file. If it has maps, a beam in one of its tables is read only if it is asked for."""
    for index, hdu in enumerate(hdus):
        if hdu.is_image and hdu.header.get("BITPIX") == 8 and len(hdu.shape) == 1:
            leave_part(index, "text")
    if not (maps := beamfits.parts(hdus) or fits_image.parts(hdus)):
        return [_with_table_keywords(part, hdus) for part in _table_parts(fits_tables(path, hdus))]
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
        if any(column.role in WINDOW_ROLES for column in columns):
            if not all(column.role in WINDOW_ROLES for column in columns):
                raise InputError(f"a window function has only the roles {listing(WINDOW_ROLES)}.", "beam_column")
            yield published.parts(path, open_tables(path), columns)
        elif columns:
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


def _with_windows(path: Path, parts: list[BeamPart], options: BeamOptions) -> list[BeamPart]:
    """The parts; or, if they are none or only of a generic kind, any published windows that the file holds.

    A window or a passband would pass for a radial profile or an array. Assigned columns overrule that. So does a unit
    of angle, for a window with no header.
    """
    if options.columns or not all(part.kind in ("radial profile", "array") for part in parts):
        return parts
    tables = open_tables(path)
    if has_special_layout(path, tables):
        return published.parts(path, tables, ())
    refuse_unsupported(path, tables)
    if parts and (options.unit or parts[0].kind == "array"):
        return parts
    return published.parts(path, tables, ()) or parts


def _with_cubes_labelled(parts: list[BeamPart], options: BeamOptions) -> list[BeamPart]:
    """Take the planes of unlabelled cubes for T, Q and U: if --stokes says so, or if they look like a planet's."""
    labelled, companions = [], set[str]()
    for part in parts:
        if part.labelled_as and part.may_be_stokes and (options.stokes or part.may_be_stokes() is LEAKAGE):
            companions.update(part.next_planes)
            part = replace(part.labelled_as(part, options.stokes != "response"), may_be_stokes=None)
        labelled.append(replace(part, secondary=True) if part.name in companions else part)
    return labelled


def _ask_if_stokes_cube(parts: list[BeamPart]) -> None:
    """Raise a `Question` if the file is one cube whose planes look like I, Q and U, and so not like detectors."""
    first = parts[0]
    if not (first.may_be_stokes and len(parts) == 1 + len(first.next_planes) and first.may_be_stokes()):
        return
    names = [part.name for part in parts]
    raise Question(
        f"it holds {len(parts)} planes: {listing(names)}. They look like I, Q and U, but the file does not say so.",
        f"Give --hdu {first.name} for the temperature beam. To use Q and U too, give --stokes response, or write a "
        "FITS cube with CTYPE3 = 'STOKES'. If the planes are detectors, give --hdu all.",
        "hdu",
        names,
    )


def _is_source(part: BeamPart, options: BeamOptions) -> bool:
    """Whether the part is a planet's T, with Q and U beside it."""
    return bool(part.is_source and part.is_source(options) and part.offers_stokes(options))


def _check_options_apply(part: BeamPart, loaded: LoadedBeam, options: BeamOptions) -> None:
    if options.weight_hdu and getattr(loaded.shape, "weights", None) is None:
        cause = f"weights can be read only for FITS images and arrays, and this is a {part.kind}."
        raise InputError(f"{cause} Leave --weight-hdu out.", "weight_hdu")
    if options.stokes and not (part.is_source or (part.stokes and options.stokes == "response")):
        cause = f"this {part.kind} has no Q and U that can be read as those of a {options.stokes}."
        raise InputError(f"{cause} Leave --stokes out, or write T, Q and U as three FITS images.", "stokes")


def _options_of_map(options: BeamOptions) -> BeamOptions:
    """With a weight file, --weight-hdu names a part of that file and not of the map's."""
    return replace(options, weight_hdu=None) if options.weight_path else options


def _file_weights(path: Path, part: BeamPart, shape: object, options: BeamOptions) -> FileWeights | None:
    if not options.weight_path:
        return None
    # Other formats may reorder their pixels as they are read.
    if not (isinstance(shape, Image) and part.kind in (fits_image.IMAGE_KIND, "FITS cube", "array")):
        cause = f"a weight file can be read only for FITS images and plain arrays, and this is a {part.kind}."
        raise InputError(f"{cause} Leave --weight-file out.", "weight_file")
    return read_weight_file(Path(options.weight_path), path, shape.values.shape, options.weight_hdu)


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
    stamp: tuple[int, ...] = files.stamp(path)
    if options.weight_path:
        stamp += files.stamp(options.weight_path)
    with_weight_file, options = options, _options_of_map(options)
    assignments = [column.value for column in options.columns]
    with accounting(path, "beam") as account, beam_parts(path, assignments) as parts:
        if not (parts := with_channels(_with_windows(path, parts, options))):
            raise NoBeamError("no beam was found in it.")
        if len(parts) > 1 and options.weight_hdu:
            parts = [part for part in parts if not _is_weight_map(part, options.weight_hdu)] or parts
        parts = _with_cubes_labelled(parts, options)
        has_several = sum(not part.secondary for part in parts) > 1
        beams, chosen = [], _select(parts, wanted)
        for part in progress.track("Reading the beams", chosen):
            with errors_about(f"{path}, {part.name}" if len(parts) > 1 else path):
                loaded = part.load(options).in_viewer_frame(options)
                _check_options_apply(part, loaded, options)
            shape, is_source = loaded.shape, _is_source(part, options)
            if is_source and isinstance(shape, Image):
                assume("Q and U are the leakage in the map of an unpolarised source, and pixels of 0 were not observed")
                shape = replace(shape, values=np.where(unobserved_pixels(shape.values), np.nan, shape.values))
            if weights := _file_weights(path, part, shape, with_weight_file):
                assert isinstance(shape, Image)
                shape = shape.with_weights(weights.planes[0])
            assume(*loaded.assumed)
            name = part.name if part.secondary or has_several else files.stem(path)
            sha256 = files.checksum(path)
            beams.append(
                BeamData(
                    name,
                    shape,
                    part.kind,
                    tuple(loaded.notes),
                    loaded.picture,
                    str(path.absolute()),
                    part.name or None,
                    sha256,
                    stamp,
                    loaded.assumed,
                    is_source=is_source,
                    weights=weights.reading if weights else None,
                    weights_sha256=files.checksum(weights.reading.source) if weights else None,
                    channel=channel_of(path, part, is_one_of_several=has_several),
                    frequency=part.frequency,
                    has_passband=part.has_passband,
                    beam_index=loaded.beam_index,
                    provenance=provenance_of(path, part),
                )
            )
        if not chosen:
            return []
        _account_for_parts(parts, chosen, options, by_name=None not in wanted)
        reading = _with_remedy(published.with_remedies_for_a_beam(account.reading()), chosen[0])
        return [replace(beam, reading=reading) for beam in beams]


def read_stokes(path: Path, wanted: Sequence[str | None], options: BeamOptions) -> list[Stokes | None]:
    """The polarised response of each beam that `read_beams` would return, or None where the file has none."""
    options = _options_of_map(options)
    with beam_parts(path, [column.value for column in options.columns]) as parts:
        responses = (
            part.stokes(options)
            if part.stokes and part.offers_stokes(options) and not _is_source(part, options)
            else None
            for part in _select(_with_cubes_labelled(_with_windows(path, parts, options), options), wanted)
        )
        return [response.in_viewer_frame(options) if response else None for response in responses]


def read_source_q_and_u(path: Path, name: str | None, options: BeamOptions, t: Image) -> tuple[Image, Image]:
    """The Q and U of a planet's map, in the viewer's convention, each with its own weights where those are known.

    `t` is the part `name` as `read_beams` gave it. Q and U have its grid and units, and are blank wherever it is.
    """
    of_map = replace(_options_of_map(options), stokes="source")
    with beam_parts(path) as parts:
        (part,) = _select(_with_cubes_labelled(parts, of_map), [name])
        loaded = part.stokes(of_map) if part.stokes else None
    stokes = loaded.in_viewer_frame(of_map) if loaded else None
    assert isinstance(stokes, StokesMaps)
    file_weights, images = _file_weights(path, part, t, options), []
    for index, (plus, sign) in enumerate(zip(stokes.plus, stokes.signs, strict=True), 1):
        image = replace(t, values=2 * sign * (plus.image().values - t.values))
        weights = file_weights.planes[index] if file_weights else plus.image().weights
        images.append(image if weights is None else image.with_weights(weights))
    q, u = images
    if not (np.nan_to_num(q.values).any() or np.nan_to_num(u.values).any()):
        return q, u
    # A map maker that cannot separate Q from U in a pixel may still solve for its T.
    unsolved = unobserved_pixels(np.hypot(q.values, u.values))
    return replace(q, values=np.where(unsolved, np.nan, q.values)), replace(
        u, values=np.where(unsolved, np.nan, u.values)
    )
