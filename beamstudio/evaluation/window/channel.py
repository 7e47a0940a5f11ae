"""A channel: a set of detectors that makes one map, with everything about it that does not depend on ℓ."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...core.reading import Reading
from ...formalism.local import NeighbourSums
from ...formalism.mixture import WeightFractions
from ...formalism.orientations import Orientations
from ...formalism.pixel_window import JointOffsets, PixelWindow
from ...scan.pixel import Pixel
from ...scan.summary import ScanSummary
from ...study.channels import chosen_channels
from ...study.record import Study
from ..cache import Run, aside
from ..inputs import scans, weights
from ..inputs.automatic import Choice, with_corrections_chosen, without_advice_taken
from ..inputs.channels import channel_notes, sole_channel, study_of_channel
from ..inputs.detectors import Detectors, band_notes, beam_notes, detectors
from ..inputs.readings import changed_file_notes, channel_readings, unused_part_warnings
from .neighbours import neighbours_of
from .pixel_window import pixel_window_of

T = TypeVar("T")


@dataclass(frozen=True)
class Survey:
    """A channel's beams and how the scan used them.

    This alone sets every B²_ℓ of the channel, so it is the cache key of the stages that compute them.

    Attributes
    ----------
    detectors
        Each detector's azimuthal modes b_m(k), as a function of wavenumber.
    weight_fractions
        ζ_i, each detector's fraction of the map's weight (Wu et al. 2001, eq. 3-8).
    orientations
        The orientation distribution f(β).
    neighbours
        Sums over neighbouring cells of the map, for the local window. None if the scan has no positions.
    shifts
        The samples' offsets within their pixels, for the joint beam and pixel window. None unless that is asked for.
    """

    detectors: Detectors
    weight_fractions: WeightFractions
    orientations: Orientations
    neighbours: NeighbourSums | None
    shifts: JointOffsets | None


@dataclass(frozen=True, eq=False)
class Channel:
    """A set of detectors that makes one map.

    Attributes
    ----------
    name
        For the map of `--cross`, the name of its study's file. It is empty for a study's own channels.
    label
        Its name as a channel, such as "f150". It is empty if the detectors have none, or are of several.
    study, whole_study
        Its inputs and settings: with the detectors of other channels disabled, and as the user has them.
    survey
        Its beams, weights and orientations.
    scan_weight_fractions
        The weights by the scan's own groups of samples. They differ from the survey's only where typed angles replace
        the scan's orientations.
    pixel_window
        Π²_ℓ of its map.
    beam_notes, scan_notes
        What reading and preparing its beams, and its scans and other files, brought to light.
    readings
        What was made of each of its files.
    choices
        The corrections that were chosen automatically. `study` holds them as explicit values.
    """

    name: str
    label: str
    study: Study
    whole_study: Study
    survey: Survey
    scan_weight_fractions: WeightFractions
    pixel_window: PixelWindow
    beam_notes: tuple[Note, ...]
    scan_notes: tuple[Note, ...]
    readings: tuple[Reading, ...]
    choices: tuple[Choice, ...]

    @property
    def detectors(self) -> Detectors:
        return self.survey.detectors

    @property
    def weight_fractions(self) -> WeightFractions:
        return self.survey.weight_fractions

    @property
    def summary(self) -> ScanSummary | None:
        return self.survey.orientations.summary

    @property
    def cell(self) -> Pixel | None:
        """The cells in which the scan was summarised, if it has positions."""
        return self.summary.recipe.cell if self.summary else None

    def as_its_own(self, notes: Iterable[Note]) -> list[Note]:
        """Notes about this channel. Those of another study name it, and their remedies cannot be applied from here."""
        if not self.name:
            return list(notes)
        return [
            replace(note, file=", ".join(filter(None, (self.name, note.file))), remedy=Remedy(note.remedy.words))
            for note in notes
        ]

    def moments(self, m_count: int) -> Array:
        """The moments Σ_t w_t e^(−imβ_t) of the orientation distribution, with shape (group, m)."""
        return self.survey.orientations.moments(m_count)


def channel_cache(index: int) -> AbstractContextManager[Any]:
    """The cache of a pair's first or second channel. Each has its own, so that neither evicts the other's stages."""
    return aside(f"channel {index}") if index else nullcontext()


def per_channel(compute: Callable[..., T], *arguments: Iterable[Any]) -> tuple[T, ...]:
    """As `map`, over sequences with one entry for each channel. Each call runs in its channel's cache."""
    results = []
    for index, channel_arguments in enumerate(zip(*arguments, strict=True)):
        with channel_cache(index):
            results.append(compute(*channel_arguments))
    return tuple(results)


def make_channel(
    study: Study,
    run: Run,
    *,
    live: bool,
    cell: Pixel | None = None,
    name: str = "",
    partner: Channel | None = None,
    with_neighbours: bool = True,
) -> Channel:
    """Read and transform a study's beams, summarise its scans, and weight the two together.

    `live` prepares for the app's sliders, at some cost in time. `cell` overrides the study's choice of cells. The
    result is the first of the study's chosen channels. Given that as `partner`, it is the second, which shares its
    transforms. Without `with_neighbours`, the sums for the local window are skipped.
    """
    request = study.beams
    whole_study, choices = (partner.whole_study, partner.choices) if partner else with_corrections_chosen(study)
    beams = partner.detectors if partner else detectors(whole_study, live=live)
    chosen = chosen_channels(whole_study)
    label = chosen[-1 if partner else 0] if chosen else ""
    study = study_of_channel(whole_study, label)
    summary, scan_notes = scans.summarise_scans(study, beams, keep_pixel_offsets=live or study.polarised, cell=cell)
    summary_is_stale = run.provisional
    scan_fractions, weight_notes = weights.weight_fractions_of(study.beams, summary)
    fractions = scan_fractions
    if summary and study.angles is not None:
        fractions = weights.with_shared_orientations(scan_fractions)
        text = "the angles that you gave replace the scan log's orientations."
        scan_notes.append(
            Note(
                "angles over a log",
                text,
                Remedy("Remove them to use the scan.", angles=None, angle_weights=None),
                size=0,
            )
        )
    neighbours, neighbour_notes = neighbours_of(study, summary, beams, fractions) if with_neighbours else (None, [])
    is_sparse = neighbours is None and study.angles is None
    pixel_window, shifts, pixel_notes = pixel_window_of(
        study, summary, scan_fractions, beams.lmax, stale=summary_is_stale, is_sparse=is_sparse
    )
    readings = channel_readings(study, beams)
    file_notes = [*unused_part_warnings(readings, study.polarised), *changed_file_notes(study)]
    band_warnings = [*channel_notes(whole_study.beams, beams, bool(chosen)), *band_notes(study.beams, beams)]
    orientations = Orientations(study.angles, study.angle_weights, summary)
    return Channel(
        name=name,
        label=label or sole_channel(study.beams),
        study=study,
        whole_study=whole_study,
        survey=Survey(beams, fractions, orientations, neighbours, shifts),
        scan_weight_fractions=scan_fractions,
        pixel_window=pixel_window,
        beam_notes=tuple(without_advice_taken(beam_notes(study.beams, beams), request)),
        scan_notes=(*scan_notes, *weight_notes, *neighbour_notes, *pixel_notes, *file_notes, *band_warnings),
        readings=readings,
        choices=choices,
    )
