"""What is shown of the leakage that a planet's T, Q and U maps measure: its radial maps, and γ with its 1σ band."""

from dataclasses import dataclass

import numpy as np

from ..beam.image import Image
from ..core.arrays import Array
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.leakage_beams import leakage_beams, measured_leakages
from .panels import Band, Line, Panel

_POINTS = 300
"""About one for every two screen pixels of a plot."""
_MIN_POWER = 1e-2
"""γ is a ratio to the beam, and is drawn only while B² exceeds this. Further on, its noise would set the scale."""


@dataclass(frozen=True, eq=False)
class LeakageView:
    """The measured leakage of a study, as plain arrays.

    Attributes
    ----------
    name
        The detector whose maps these are.
    q_radial, u_radial
        Q_r and U_r over T's peak, with shape (row, column), y upwards, on a square of half-width `radius` radians.
        Positive Q_r is radial polarisation, and positive U_r is 45° counter-clockwise from it.
    gamma_te, gamma_tb, gamma_te_error, gamma_tb_error
        The whole study's leakage beams and their 1σ errors, at the multipoles `ell`.
    """

    name: str
    q_radial: Array
    u_radial: Array
    radius: float
    ell: Array
    gamma_te: Array
    gamma_tb: Array
    gamma_te_error: Array
    gamma_tb_error: Array

    def images(self) -> dict[str, Image]:
        """Q_r and U_r in percent of T's peak, by title."""
        pixel = 2 * self.radius / (len(self.q_radial) - 1)
        return {
            "Radial Q": Image.square(100 * self.q_radial, pixel),
            "Radial U": Image.square(100 * self.u_radial, pixel),
        }

    @property
    def largest_percent(self) -> float:
        """The end of a colour scale that serves both images."""
        return 100 * float(np.abs([self.q_radial, self.u_radial]).max()) or 1.0

    def panel(self) -> Panel:
        """Both leakage beams in percent, each with its 1σ band."""
        curves = (
            ("T → E", 100 * self.gamma_te, 100 * self.gamma_te_error, "main"),
            ("T → B", 100 * self.gamma_tb, 100 * self.gamma_tb_error, "second"),
        )
        lines = [Line(label, gamma, colour) for label, gamma, _, colour in curves]
        bands = [
            Band(f"{label[-1]} ±1σ", gamma - error, gamma + error, colour) for label, gamma, error, colour in curves
        ]
        return Panel("Leakage beams γ_{ℓ} (%)", lines, errors=bands)


def leakage_view(evaluation: Evaluation, detector: int = 0) -> LeakageView | None:
    """None unless the study is polarised and some beam is a planet's T, Q and U.

    The maps are those of the study's `detector` if it has any, and otherwise those of the first that does.
    """
    polarisation, channel = evaluation.polarisation, evaluation.pair.second
    if not (polarisation and (leakages := measured_leakages(polarisation))):
        return None
    by_response = {leakage.intensity: leakage.measured for leakage in leakages.values()}
    indices = [index for index, response in enumerate(channel.detectors.responses) if response in by_response]
    index = detector if detector in indices else indices[0]
    measured = by_response[channel.detectors.responses[index]]

    result = evaluation.result
    last = min(result.lmax, int(result.ell[result.columns["b2_ms"] > _MIN_POWER].max(initial=0)))
    ell = np.unique(np.linspace(2, max(last, 3), _POINTS).round())
    e, b = leakage_beams(polarisation, ell).values()
    q_radial, u_radial = measured.radial_maps
    name = channel.study.beams[index].name
    return LeakageView(name, q_radial, u_radial, measured.view_radius, ell, e.gamma, b.gamma, e.sigma, b.sigma)
