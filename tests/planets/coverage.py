"""The true error of B² over its quoted σ, for simulated planet maps."""

import numpy as np

from tests.planets.telescope import Optics, observe, true_b2
from tests.support import evaluated

WHITE = {"white": 3e-4}
WING = {"wing": "5,15arcmin", "baseline": "constant"}
DESTRIPED = WING | {"baseline": "rows"}
CASES = {
    "white": (WHITE, {}, WING),
    "striped": (WHITE | {"striped": 1e-3}, {}, WING),
    "1/f, destriped": (WHITE | {"1/f": 1e-3}, {}, DESTRIPED),
    "drifting rows, destriped": (WHITE | {"drifting": 1e-3}, {}, DESTRIPED),
    "atmosphere, uneven depth": (WHITE | {"atmosphere": 5e-4}, {"depth": 9}, WING),
    "drifting oblique lines, cubic filter": (
        WHITE | {"drifting": 1e-3},
        {"angle": 55, "scan_filter": (3, 8)},
        {"wing": "5,15arcmin", "filter_order": 3, "filter_angle": "55deg"},
    ),
}
"""The noise levels, how the maps are observed, and their corrections."""


def coverage(case, maps, realisations):
    """The rms of error over σ at ℓ = 2000, for a stack of this many maps."""
    (levels, observing, corrections), generator, ratios = CASES[case], np.random.default_rng(7), []
    for _ in range(realisations):
        beams = [observe(Optics(), generator, levels, size=81, pixel=0.5, **observing) for _ in range(maps)]
        result = evaluated(beams, stack=maps > 1, angles="uniform", lmax=2000, errors=True, **corrections).result
        ratios.append((result.at("b2_eff", 2000) - true_b2(Optics(), (2000,))[0]) / result.at("b2_error", 2000))
    return float(np.sqrt(np.mean(np.square(ratios))))
