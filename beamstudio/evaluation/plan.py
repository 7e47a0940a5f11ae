"""All that the curves need, for any ℓ."""

from dataclasses import dataclass

from ..core.arrays import Array
from ..core.notes import Note, Remedy
from ..formalism.local import Neighbours, Products
from ..formalism.mixture import Shares
from ..formalism.orientations import Orientations
from ..formalism.pixel_window import JointShifts, PixelWindow
from ..scan.pixel import Pixel
from ..scan.summary import ScanSummary
from ..study.record import Study
from . import pairing, pixelling, scanning, weighting
from .detectors import Detectors, beam_notes, detectors
from .stages import Run


@dataclass(frozen=True)
class Survey:
    """The beams and how they were used. This alone sets every B², so it is the key of the stages that follow.

    `between` pairs its cells with those of the survey that it is `crossed` with.
    """

    detectors: Detectors
    shares: Shares
    orientations: Orientations
    neighbours: Neighbours | None
    shifts: JointShifts | None
    crossed: "Survey | None" = None
    between: Products | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """`shares` go with the orientations, and `log_shares` with the log. The `other` is that of a cross."""

    study: Study
    survey: Survey
    log_shares: Shares
    pixel_window: PixelWindow
    notes: tuple[Note, ...]
    other: "Plan | None" = None

    @property
    def detectors(self) -> Detectors:
        return self.survey.detectors

    @property
    def shares(self) -> Shares:
        return self.survey.shares

    @property
    def summary(self) -> ScanSummary | None:
        return self.survey.orientations.summary

    def moments(self, orders: int) -> Array:
        return self.survey.orientations.moments(orders)


def make_plan(study: Study, run: Run, *, live: bool, cell: Pixel | None = None) -> Plan:
    beams = detectors(study, live=live)
    summary, scan_notes = scanning.summary_of(study, beams, pictures=live, cell=cell)
    stale = run.provisional
    log_shares, share_notes = weighting.shares_of(study.beams, summary)
    shares = log_shares
    if summary and study.angles is not None:
        shares = weighting.on_one_scan(log_shares)
        text = "the angles given by hand take the place of the log's orientations."
        scan_notes.append(Note("angles over a log", text, Remedy(angles=None, angle_weights=None), size=0))
    neighbours, pair_notes = pairing.neighbours_of(study, summary, beams, shares)
    pixel_window, shifts, pixel_notes = pixelling.pixel_window(study, summary, log_shares, beams.lmax, stale=stale)
    survey = Survey(beams, shares, Orientations(study.angles, study.angle_weights, summary), neighbours, shifts)
    notes = (*beam_notes(study.beams, beams), *scan_notes, *share_notes, *pair_notes, *pixel_notes)
    return Plan(study, survey, log_shares, pixel_window, notes)
