"""Systematic errors from converting the beams to another source's spectrum. See docs/theory/chromatic-beams.md."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array
from ...core.multipoles import wavenumber
from ...core.notes import ErrorSource, Note, Remedy
from ...core.units import percent
from ...formalism.mixture import WeightFractions
from ...formalism.relative_errors import worst_case_error
from ...planets.response import Response
from ..cache import slow_stage, stage
from ..inputs.detectors import Detectors
from .records import Category, Evidence, SystematicError

UNLIKE_PASSBANDS = ErrorSource("differences between the passbands within a channel")
CONVERSION = ErrorSource("the conversion of the beam to another spectrum")

_MULTIPOLES = 96
"""Both errors rise smoothly with ℓ, and are interpolated between this many."""
_MORE_ITERATIONS = 16
"""The series converges slowly at a kink, such as the end of an Airy beam's window. With this many more terms, the
change covers the true error in tests/evaluation/budget/test_chromatic_errors.py; with 8 it does not.
"""

_Windows = tuple[Array, Array, Array]
"""Some multipoles; and at each, a window as it is exported and as it would be without the approximation."""


@stage
def _has_converted_beams(detectors: Detectors) -> bool:
    """Without any, the slow stages below are not called, so that new weights can be drawn at once."""
    return any(each.chromaticity and each.chromaticity.changes_the_beam for each in detectors.responses)


def _weights_by_beam(detectors: Detectors, weight_fractions: WeightFractions) -> dict[Response, float]:
    """The total weight fraction of each distinct beam that is converted."""
    weights: dict[Response, float] = {}
    for response, zeta in zip(detectors.responses, weight_fractions.zeta, strict=True):
        if zeta and response.chromaticity and response.chromaticity.changes_the_beam:
            weights[response] = weights.get(response, 0) + zeta
    return weights


@slow_stage
def _with_colour_factors(detectors: Detectors, weight_fractions: WeightFractions) -> _Windows | None:
    """(Σ ζ b_0)², and the same with each ζ multiplied by its detector's response to the component."""
    weights = _weights_by_beam(detectors, weight_fractions)
    factors = np.array([response.chromaticity.colour_factor for response in weights if response.chromaticity])
    if len(set(factors)) < 2:
        return None
    ell, zeta = np.linspace(0, detectors.lmax, _MULTIPOLES), np.array(list(weights.values()))
    beams = np.array([response(wavenumber(ell))[0].real for response in weights])
    return ell, np.average(beams, 0, zeta) ** 2, np.average(beams, 0, zeta * factors) ** 2


@slow_stage
def _with_longer_series(detectors: Detectors, weight_fractions: WeightFractions) -> _Windows | None:
    """B² of the converted beam with the most weight, and the same with more terms of the conversion's series."""
    if not (weights := _weights_by_beam(detectors, weight_fractions)):
        return None
    response = max(weights, key=weights.__getitem__)
    band = response.chromaticity
    assert band
    longer = replace(response, chromaticity=replace(band, iterations=band.iterations + _MORE_ITERATIONS))
    ell = np.linspace(0, detectors.lmax, _MULTIPOLES)
    return ell, azimuthal.power(response(wavenumber(ell))), azimuthal.power(longer(wavenumber(ell)))


def _size(evidence: Evidence, windows: Callable[[Detectors, WeightFractions], _Windows | None]) -> Array | None:
    """The bias in C_ℓ, or None if no channel has any. Each channel of a cross-spectrum gives half of its own."""
    pair, result = evidence.pair, evidence.result
    if not any(pair.each(lambda channel: _has_converted_beams(channel.detectors))):
        return None
    by_channel = filter(None, pair.each(lambda channel: windows(channel.detectors, channel.weight_fractions)))
    sizes = [np.interp(result.ell, ell, worst_case_error(exported, better)) for ell, exported, better in by_channel]
    return np.sum(sizes, axis=0) / len(pair.channels) if sizes else None


def unlike_passbands(evidence: Evidence) -> Iterator[SystematicError]:
    """Detectors keep their weights for the CMB, although a foreground is brighter in some passbands than in others."""
    if evidence.pair.first.study.component == "cmb" or (size := _size(evidence, _with_colour_factors)) is None:
        return
    result, warnings = evidence.result, []
    remedy = Remedy("A SACC file allows for that: use --format sacc.")
    if (start := result.last_within_tolerance(np.where(result.has_signal, size, 0))) is not None:
        largest = float(size[result.has_signal].max())
        text = (
            "this foreground is brighter in some detectors' passbands than in others', but they keep their weights for "
            f"the CMB. The window is off by over the tolerance above ℓ = {start}, and by up to {percent(largest)}."
        )
        warnings.append(Note(UNLIKE_PASSBANDS, text, remedy, largest, start))
    yield SystematicError(UNLIKE_PASSBANDS.name, Category.APPROXIMATION, size, remedy, tuple(warnings))


def conversion(evidence: Evidence) -> Iterator[SystematicError]:
    """The series that undoes the measurement's band average is cut short, which matters at a kink of the window."""
    if (size := _size(evidence, _with_longer_series)) is not None:
        remedy = Remedy("A beam that is known at one frequency needs no series: see --measured-on.")
        yield SystematicError(CONVERSION.name, Category.APPROXIMATION, size, remedy)
