"""All that the curves need, for any ℓ."""

from dataclasses import dataclass

from ...core.arrays import Array
from ...core.notes import Note, Remedy
from ...formalism.local import NeighbourSums, PairSums
from ...formalism.mixture import WeightFractions
from ...formalism.orientations import Orientations
from ...formalism.pixel_window import JointShifts, PixelWindow
from ...scan.pixel import Pixel
from ...scan.summary import ScanSummary
from ...study.record import Study
from ..cache import Run
from ..inputs import scans, weights
from ..inputs.detectors import Detectors, beam_notes, detectors
from .neighbours import neighbours_of
from .pixel_window import pixel_window_of


@dataclass(frozen=True)
class Survey:
    """The beams and how they were used. This alone sets every B², so it is the key of the stages that follow.

    `between` pairs its cells with those of the survey that it is `crossed` with.
    """

    detectors: Detectors
    weight_fractions: WeightFractions
    orientations: Orientations
    neighbours: NeighbourSums | None
    shifts: JointShifts | None
    crossed: "Survey | None" = None
    between: PairSums | None = None


@dataclass(frozen=True, eq=False)
class Channel:
    """`weight_fractions` go with the orientations, and `scan_weight_fractions` with the log. The `other` is that of a cross."""

    study: Study
    survey: Survey
    scan_weight_fractions: WeightFractions
    pixel_window: PixelWindow
    notes: tuple[Note, ...]
    other: "Channel | None" = None

    @property
    def detectors(self) -> Detectors:
        return self.survey.detectors

    @property
    def weight_fractions(self) -> WeightFractions:
        return self.survey.weight_fractions

    @property
    def summary(self) -> ScanSummary | None:
        return self.survey.orientations.summary

    def moments(self, m_count: int) -> Array:
        return self.survey.orientations.moments(m_count)


def make_channel(study: Study, run: Run, *, live: bool, cell: Pixel | None = None) -> Channel:
    beams = detectors(study, live=live)
    summary, scan_notes = scans.summary_of(study, beams, pictures=live, cell=cell)
    stale = run.provisional
    scan_weight_fractions, share_notes = weights.weight_fractions_of(study.beams, summary)
    weight_fractions = scan_weight_fractions
    if summary and study.angles is not None:
        weight_fractions = weights.on_one_scan(scan_weight_fractions)
        text = "the angles given by hand take the place of the log's orientations."
        scan_notes.append(Note("angles over a log", text, Remedy(angles=None, angle_weights=None), size=0))
    neighbours, pair_notes = neighbours_of(study, summary, beams, weight_fractions)
    pixel_window, shifts, pixel_notes = pixel_window_of(study, summary, scan_weight_fractions, beams.lmax, stale=stale)
    survey = Survey(
        beams, weight_fractions, Orientations(study.angles, study.angle_weights, summary), neighbours, shifts
    )
    notes = (*beam_notes(study.beams, beams), *scan_notes, *share_notes, *pair_notes, *pixel_notes)
    return Channel(study, survey, scan_weight_fractions, pixel_window, notes)
