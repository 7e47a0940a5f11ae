"""The two channels whose spectrum is evaluated. An auto-spectrum is the pair (a, a).

The second is another channel of the same study, or the map of the study that `--cross` names.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ...core.errors import InputError, errors_about
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent
from ...formalism.local import PairSums, cross_pair_sums
from ...formalism.methods import AUTO, Need
from ...scan.summary import ScanSummary
from ...study.channels import chosen_channels
from ...study.record import Study
from ...study.toml_file import read_study
from ..cache import File, Run, current_files, slow_stage, stage
from ..inputs.scans import existing_summary_cell
from .channel import Channel, channel_cache, make_channel, per_channel
from .neighbours import MapComposition, layout_of, map_composition_of

T = TypeVar("T")

_PARTNER_SIZE_ERROR = ErrorSource("the second map's larger beam-size error")


@dataclass(frozen=True, eq=False)
class ChannelPair:
    """The maps a and b of a spectrum C_ℓ^(ab).

    Attributes
    ----------
    channels
        The distinct channels: one for an auto-spectrum, and two for a cross-spectrum. Whatever is computed for each
        has the same length, so that its first entry belongs to a and its last to b.
    cross_sums
        Sums over neighbouring cells with one cell in each map, for the local window of a cross-spectrum.
    notes
        What pairing the two brought to light.
    """

    channels: tuple[Channel, ...]
    cross_sums: PairSums | None = None
    notes: tuple[Note, ...] = ()

    @property
    def first(self) -> Channel:
        """The study's own channel. Its settings choose the multipoles, the method and the tolerance."""
        return self.channels[0]

    @property
    def second(self) -> Channel:
        return self.channels[-1]

    @property
    def is_auto(self) -> bool:
        return len(self.channels) == 1

    @property
    def has_orientations(self) -> bool:
        return all(channel.survey.orientations.known for channel in self.channels)

    @property
    def beam_notes(self) -> list[Note]:
        """What measuring the channels' beams brought to light."""
        return [note for channel in self.channels for note in channel.as_its_own(channel.beam_notes)]

    @property
    def scan_notes(self) -> list[Note]:
        """What reading the channels' scans, and pairing them, brought to light."""
        first, *others = (channel.as_its_own(channel.scan_notes) for channel in self.channels)
        # Two channels of one study share its scans, and so their warnings.
        return [*first, *(note for notes in others for note in notes if note not in first), *self.notes]

    def each(self, compute: Callable[..., T], *arguments: Any) -> tuple[T, ...]:
        """`compute(channel, ...)` for each distinct channel. Further arguments have one entry for each."""
        return per_channel(compute, self.channels, *arguments)


def make_channel_pair(study: Study, run: Run, *, live: bool) -> ChannelPair:
    """A study's channel, paired with itself, with its second chosen one, or with the study that `cross` names."""
    has_two = len(chosen_channels(study)) > 1
    if not (study.cross or has_two):
        return ChannelPair((make_channel(study, run, live=live),))
    if (method := study.method.value) and not method.supports_cross_spectra:
        raise InputError(f"{method.title} is not defined for a cross-spectrum. Use another --method.", "method")
    if not study.cross:
        first = make_channel(study, run, live=live)
        with channel_cache(1) as second_run:
            second = make_channel(study, second_run, live=live, cell=first.cell, partner=first)
        cross_sums, notes = _cross_sums(first, second, stale=run.provisional)
        return ChannelPair((first, second), cross_sums, tuple(notes))
    name, saved = Path(study.cross).name, _saved_study(current_files([study.cross])[0])

    # Both maps must have the same cells. Those of a stored scan summary cannot be changed, so they take precedence.
    with errors_about(study.cross), channel_cache(1):
        if len(chosen_channels(saved)) > 1:
            raise InputError("this study is itself of a cross-spectrum. Choose one channel in it.", "cross")
        fixed_cell = existing_summary_cell(saved)
    first = make_channel(study, run, live=live, cell=fixed_cell)
    with errors_about(study.cross), channel_cache(1) as second_run:
        partner = _as_partner(saved, study, first.detectors.lmax)
        second = make_channel(partner, second_run, live=live, cell=first.cell, name=name)

    cross_sums, notes = _cross_sums(first, second, stale=run.provisional)
    if saved.epsilon > study.epsilon:
        text = f"its beam-size error of {percent(saved.epsilon)} is not counted: this study's ε scales both beams."
        remedy = Remedy(f"Give --epsilon {saved.epsilon:g}.", epsilon=saved.epsilon)
        notes.append(Note(_PARTNER_SIZE_ERROR, text, remedy, file=name))
    return ChannelPair((first, second), cross_sums, tuple(notes))


@slow_stage
def _saved_study(file: File) -> Study:
    return read_study(Path(file.source))


@stage
def _as_partner(saved: Study, study: Study, lmax: int) -> Study:
    """The second map's study, on the first's multipoles. It keeps its own pixel and map weights, if it has any."""
    pixel = saved.pixel if saved.pixel.value and study.pixel.value else study.pixel
    if study.pixel_window == "off":
        pixel_window = "off"
    else:
        pixel_window = "hits" if saved.pixel_window == "hits" and pixel.value else "tophat"
    automatic: Any = AUTO
    return replace(
        saved,
        lmax=lmax,
        pixel=pixel,
        pixel_window=pixel_window,
        map_weight=saved.map_weight or study.map_weight or "hits",
        epsilon=study.epsilon,
        polarised=study.polarised,
        component=study.component,
        method=automatic,
        cross=None,
        footprint=None,
        references=(),
    )


def _incompatibility(first: ScanSummary, second: ScanSummary) -> str:
    """Why the cells of two maps cannot be matched; empty if they can."""
    if first.frame != second.frame or len({first.system, second.system} - {""}) > 1:
        return "the two maps' positions are in different coordinates"
    if first.recipe.cell != second.recipe.cell:
        return "the two maps' scan summaries have different cells"
    return ""


@slow_stage
def _sums_between(groups: tuple[tuple[str, ...], ...], first: MapComposition, second: MapComposition) -> PairSums:
    """`groups` is only a cache key: an earlier result for the same groups of samples may be shown meanwhile."""
    layout = layout_of(first.summary, second.summary)
    return cross_pair_sums(first.weighted_maps(layout)[0], second.weighted_maps(layout)[0])


def _cross_sums(first: Channel, second: Channel, *, stale: bool) -> tuple[PairSums | None, list[Note]]:
    if not (first.summary and second.summary and first.survey.neighbours and second.survey.neighbours):
        if first.study.needs(Need.NEIGHBOURS):
            cause = "the local window of a cross-spectrum needs positions in both studies."
            raise InputError(f"{cause} Use another --method.", "method")
        return None, []
    if cause := _incompatibility(first.summary, second.summary):
        text = f"{cause}, so the cross-spectrum's window comes from their average beams."
        remedy = Remedy("Give both scan logs in the same coordinates, or reduce them with the same cells.")
        return None, [Note("no local cross-spectrum", text, remedy, size=0)]
    sums = _sums_between.or_earlier(
        (tuple(first.summary.totals), tuple(second.summary.totals)),
        map_composition_of(first.study, first.summary, first.detectors, first.weight_fractions),
        map_composition_of(second.study, second.summary, second.detectors, second.weight_fractions),
    )
    if not (
        stale or sums.weight_sum(first.weight_fractions.scale_per_group, second.weight_fractions.scale_per_group) > 0
    ):
        raise InputError("the two maps do not overlap, so they have no cross-spectrum. Check their scan logs.", "cross")
    return sums, []
