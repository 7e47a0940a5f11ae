"""Leakage that Δr leaves out because of a setting: the centring of each beam, and an ℓ_max inside the range of r."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import show_angle
from ...formalism.relative_errors import worst_case_error
from ...study.record import Study
from ..cache import Pending, aside, mark_provisional, stage
from ..inputs.detectors import Beams
from ..polarised.exact.joined import exact_leakage, exact_model
from ..polarised.interpolation import matrix_nodes
from ..polarised.leakage import MIN_BB_WINDOW, PolarisedResult, delta_r_from_nodes
from ..polarised.matrix import make_instrument, matrix_at_nodes
from ..polarised.pair_offsets import PairOffset, pair_offsets
from ..window.channel import Channel
from .records import Category, Evidence, SystematicError
from .spurious_bb import notable_delta_r

PAIR_OFFSETS = ErrorSource("the offset within pairs that centring removed")
UNRELATED_ORIGINS = ErrorSource("pairs whose beams have unrelated origins")
SHORT_R_RANGE = ErrorSource("a range of r that is cut short")

_pair_offsets = stage(pair_offsets)


@stage
def _centred_by_pair(beams: Beams) -> Beams:
    return tuple(beam if beam.corrections.centre else beam.with_corrections(centre="pair") for beam in beams)


def _keeping_offsets(channel: Channel) -> Channel:
    def changed(study: Study) -> Study:
        return replace(study, beams=_centred_by_pair(study.beams))

    return replace(channel, study=changed(channel.study), whole_study=changed(channel.whole_study))


def _with_offsets_kept(evidence: Evidence, polarisation: PolarisedResult) -> tuple[float, Array]:
    """What `--centre pair` would give: Δr, and the fractional change of the temperature window at the result's ℓ."""
    pair = replace(evidence.pair, channels=tuple(map(_keeping_offsets, evidence.pair.channels)))
    differentials, highest_ell = polarisation.channel_differentials, polarisation.highest_ell
    live, exact = not polarisation.has_every_multipole, None
    instrument = make_instrument(pair, local=bool(polarisation.instrument.local))[0]
    if polarisation.exact:
        model = exact_model(pair, instrument, polarisation.context, live=live)[0]
        if not (model and (exact := exact_leakage(model, differentials, live=live))):
            raise Pending
    kept, removed = (
        matrix_at_nodes(each, differentials, highest_ell) for each in (instrument, polarisation.instrument)
    )
    change = worst_case_error(removed["w_tt_tt"], kept["w_tt_tt"])
    delta_r = delta_r_from_nodes(kept, highest_ell, polarisation.context, exact) or 0.0
    return delta_r, np.interp(evidence.result.ell**2.0, matrix_nodes(highest_ell).ell ** 2.0, change)


def _about_pairs(channel: Channel, offsets: list[PairOffset], note: Note) -> Note:
    """The note, beginning with the largest of a channel's offsets."""
    beams, largest = channel.study.beams, max(offsets, key=lambda pair: abs(pair.offset))
    others = f" (the largest offset of {len(offsets)} pairs)" if len(offsets) > 1 else ""
    text = (
        f"the beams of the pair {beams[largest.first].name} and {beams[largest.second].name} are "
        f"{show_angle(abs(largest.offset))} apart in their files{others}, {note.text}"
    )
    return channel.as_its_own([replace(note, text=text)])[0]


def _unrelated_origins(channel: Channel, offsets: list[PairOffset]) -> SystematicError:
    text = (
        "which is more than their FWHM. Their origins are taken as unrelated, and each is centred on its own fit. Δr "
        "therefore leaves out any differential pointing."
    )
    remedy = Remedy("Give --centre fit to accept that, and try a value with --diff-pointing.", centre="fit")
    note = _about_pairs(channel, offsets, Note(UNRELATED_ORIGINS, text, remedy, size=0))
    error = SystematicError.from_warning(note, Category.LEAKAGE)
    return replace(error, missing_delta_r=math.inf, missing_from="differential pointing")


def removed_pair_offsets(evidence: Evidence) -> Iterator[SystematicError]:
    """If the centring is not stated: what the differential pointing that it removes would do to Δr and the window."""
    if not (polarisation := evidence.polarisation):
        return
    removed = []
    for channel, polarised in zip(evidence.pair.channels, polarisation.instrument.channels, strict=True):
        arguments = channel.study.beams, channel.detectors, polarised.polarimeters.paired_detectors
        unstated, by_pair = _pair_offsets(*arguments, None), _pair_offsets(*arguments, "pair")
        if unrelated := [pair for pair in (*unstated, *by_pair) if not pair.is_plausible]:
            yield _unrelated_origins(channel, unrelated)
        if offsets := [pair for pair in unstated if pair.is_plausible and pair.is_significant]:
            removed.append((channel, offsets))
    if not removed:
        return
    try:
        with aside("offsets within pairs", inherits=True):
            delta_r, window_error = _with_offsets_kept(evidence, polarisation)
    except Pending:
        mark_provisional()
        return
    now = polarisation.delta_r or 0.0
    text = (
        "and centring each on its own fit removes that offset. If it is differential pointing, it changes Δr by "
        f"{delta_r - now:+.2g}, to {delta_r:.2g}."
    )
    words = "If the files of a pair share an origin, give --centre pair. If they do not, give --centre fit."
    note = Note(PAIR_OFFSETS, text, Remedy(words, centre="pair"), size=0)
    crosses_requirement = abs(now) < evidence.pair.first.study.r_target <= abs(delta_r)
    is_notable = crosses_requirement or abs(delta_r - now) > notable_delta_r(evidence, now)
    yield SystematicError(
        PAIR_OFFSETS.name,
        Category.INPUT,
        window_error,
        note.remedy,
        tuple(_about_pairs(channel, offsets, note) for channel, offsets in removed if is_notable),
        missing_delta_r=max(abs(delta_r) - abs(now), 0.0),
        missing_from="the offset that centring removed from the pairs",
    )


def shortened_r_range(evidence: Evidence) -> Iterator[SystematicError]:
    """Δr is not the one that was asked for if ℓ_max, or the sky's spectrum, ends where the beam still has signal."""
    polarisation = evidence.polarisation
    if not polarisation or polarisation.delta_r is None:
        return
    context, (low, high) = polarisation.context, evidence.pair.first.study.r_range[0]
    first, last = context.r_range
    ends_early = last < high and abs(np.interp(last, polarisation.ell, polarisation.matrix["w_bb_bb"])) > MIN_BB_WINDOW
    if not (ends_early or first > low):
        return
    # polarised/sky.py warns of a spectrum that is too short.
    error = SystematicError(
        SHORT_R_RANGE.name, Category.LEAKAGE, None, Remedy("Give a longer --spectrum.", spectrum=...)
    )
    if ends_early and last == context.lmax:
        text = (
            f"ℓ_max = {last} cuts the range of r short, from ℓ = {low}–{high} to {first}–{last}. Δr and the "
            "requirements are for that part alone, and can be very different over the whole range."
        )
        remedy = Remedy(f"Give --lmax {high} or more, or --r-range {low}-{last}.", lmax=high)
        error = SystematicError.from_warning(Note(SHORT_R_RANGE, text, remedy, size=0), Category.LEAKAGE)
    yield replace(error, missing_delta_r=math.inf, missing_from=f"the rest of ℓ = {low}–{high}")
