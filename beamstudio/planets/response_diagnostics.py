"""Warnings about a detector's transform: where its input runs out of signal, B² > 1, and corrections with no effect."""

from collections.abc import Iterator

import numpy as np

from ..beam import azimuthal
from ..beam.corrections import Corrections
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.polar import PolarBeam
from ..beam.published import PublishedBeam
from ..beam.sphere import SphericalModes
from ..core.multipoles import multipole, wavenumber
from ..core.notes import Effect, Note, Remedy
from ..core.units import DEGREE, percent, show_angle
from .diagnostics import NOISE_NOTE_SIGMA
from .error_sources import FLAT_SKY_MODEL, NEGATIVE_REGION, OUTER_PROFILE
from .response import (
    MAX_ALIAS_FRACTION,
    MAX_NOISE_FRACTION,
    MAX_SUBTRACTED_NOISE_FRACTION,
    LimitCause,
    Response,
    sampling_limit,
)

LMAX_LIMITING_EFFECTS = (Effect.SOLID_ANGLE, Effect.EXCESS_POWER, Effect.MAP_NOISE)
"""The effects that lower the exported `trusted_lmax`."""

_ELL_ROUNDING = 1e-6
"""Converting an input's last multipole to k and back must not make it seem to end before ℓ_max."""
_EXCESS_ONSET_DIVISOR = 4
"""B² > 1 counts from the multipole of its maximum over this. A judgement: a rise as ℓ² is still small there."""
_MAX_JITTER_PER_FWHM = 0.5
"""A Gaussian's σ is 0.42 FWHM, so a larger rms jitter blurs the sky more than the beam does."""

_WIDE_MODEL_FWHM = 2 * DEGREE
"""Narrower models are not compared with the sphere. The difference is of order σ², which is 2 × 10⁻⁴ here."""
_COMPARISON_RADIUS = 3
"""In FWHM. A Gaussian has fallen to 10⁻¹¹ there."""
_COMPARISON_RADII = 200
"""About 28 samples for each σ."""
_COMPARISON_AZIMUTHS = 64
"""Resolves azimuthal modes up to m = 31."""
_COMPARISON_MIN_POWER = 1e-3
"""The comparison covers the multipoles with B² above this, as the error modes do."""
_COMPARISON_K_SIGMA = 2.7
"""A Gaussian's B² has just passed that floor at this kσ."""
_COMPARISON_EXTRA_MULTIPOLES = 3
"""So that even the widest model is compared up to the quadrupole."""


def _noise_limit_remedy(corrections: Corrections) -> Remedy:
    if corrections.subtract_noise:
        return Remedy("Lower the floor with a tighter --taper.", taper=...)
    if corrections.taper:
        return Remedy("Remove the floor with --subtract-noise.", subtract_noise=True)
    return Remedy("Lower the floor with --taper and --subtract-noise.", taper=..., subtract_noise=True)


def _what_happens_at_limit(response: Response, cause: LimitCause) -> str:
    if cause is LimitCause.NOISE:
        fraction = MAX_SUBTRACTED_NOISE_FRACTION if response.corrections.subtract_noise else MAX_NOISE_FRACTION
        return f"the map's noise floor exceeds {fraction:.0%} of the beam's B²"
    if cause is LimitCause.DISC:
        return "the source's disc suppresses the signal too much to be divided out"
    if isinstance(response.measured.shape, SphericalModes):
        return "the input has no more multipoles"
    return f"aliasing from the input's sampling exceeds {MAX_ALIAS_FRACTION:.1%} of the beam's transform"


def _limit_notes(response: Response, lmax: int) -> Iterator[Note]:
    """These say what happens to the input at high ℓ. The accuracy of the window is for the error budget to state."""
    ell, cause = response.signal_limit
    if ell < lmax:
        text = f"above ℓ = {ell:.0f}, {_what_happens_at_limit(response, cause)}."
        remedy = _noise_limit_remedy(response.corrections) if cause is LimitCause.NOISE else Remedy()
        yield Note(f"limited by {cause}", text, remedy, 0, int(ell))
    last_ell = float(multipole(response.extrapolation_start))
    if last_ell < lmax - _ELL_ROUNDING:
        if response.extrapolation_start != sampling_limit(response.measured):
            reason = "where the disc hides the beam"
        elif isinstance(response.measured.beam.shape, Image):
            reason = "the map's Nyquist limit"
        else:
            reason = "the input's limit"
        is_published = isinstance(response.measured.shape, PublishedBeam)
        how = (
            "ln B is continued as a straight line"
            if is_published
            else "the curves follow the fitted Gaussian's fall-off"
        )
        text = f"above ℓ = {last_ell:.0f}, {reason}, {how}."
        yield Note("extrapolated", text, size=0, ell=int(last_ell))


def _unused_correction_notes(response: Response) -> Iterator[Note]:
    corrections = response.corrections
    has_sweep = corrections.sweep != Corrections.sweep or bool(
        corrections.sweep_angle and corrections.sweep_angle.value
    )
    if has_sweep and not corrections.time_constant:
        yield Note("idle sweep", "the sweep has no effect without --time-constant.", Remedy(time_constant=...), size=0)
    if not isinstance(response.measured.beam.shape, Image):
        for option, target in (("remove_map_pixel", "map pixel"), ("subtract_noise", "noise floor")):
            if getattr(corrections, option):
                text = f"this kind of beam has no {target} to remove."
                yield Note("nothing to remove", text, Remedy("", **{option: None}), size=0)


def _jitter_notes(response: Response) -> Iterator[Note]:
    jitter, fwhm = response.corrections.jitter, response.measured.fit.fwhm
    if jitter and jitter.value > _MAX_JITTER_PER_FWHM * fwhm:
        text = f"a jitter of {show_angle(jitter.value)} blurs the sky more than this {show_angle(fwhm)} beam does."
        yield Note("wide jitter", text, Remedy("Check the unit of --jitter.", jitter=...), size=0)


def _flat_sky_error(model: Gaussian) -> float:
    """The largest fractional difference in B² between a Gaussian's flat-sky formula and its spherical transform."""
    theta = np.linspace(0, min(_COMPARISON_RADIUS * model.major, np.pi), _COMPARISON_RADII)
    phi = np.linspace(0, 2 * np.pi, _COMPARISON_AZIMUTHS, endpoint=False)
    ell = np.arange(int(_COMPARISON_K_SIGMA / np.sqrt(np.prod(model.sigmas))) + _COMPARISON_EXTRA_MULTIPOLES)
    samples = PolarBeam(theta, model(np.outer(theta, np.cos(phi)), np.outer(theta, np.sin(phi))))
    spherical = azimuthal.power(samples.multipoles(ell[-1]).b)
    flat = azimuthal.power(model.azimuthal_modes(wavenumber(ell)))
    return float(np.abs(spherical / flat - 1)[flat > _COMPARISON_MIN_POWER].max())


def _wide_model_notes(response: Response) -> Iterator[Note]:
    model = response.measured.shape
    if isinstance(model, Gaussian) and model.major >= _WIDE_MODEL_FWHM:
        size = _flat_sky_error(model)
        text = (
            "a Gaussian model uses the flat-sky formula, as healpy.gauss_beam does. For one so wide, B² differs by up "
            f"to {percent(size)} from the same profile on the sphere."
        )
        remedy = Remedy("To transform it on the sphere, give the profile as a file.")
        yield Note(FLAT_SKY_MODEL, text, remedy, size, minor=True)


def _excess_power_notes(response: Response) -> Iterator[Note]:
    """B² > 1, unless a diagnostic of the map has already found the cause. A published beam has no map to correct."""
    if isinstance(response.measured.shape, PublishedBeam):
        return
    excess, ell = response.excess_power
    if excess and not any(
        note.effect is Effect.SOLID_ANGLE and note.kind != OUTER_PROFILE for note in response.measured.notes
    ):
        text = f"B² reaches {1 + excess:.4g} at ℓ = {ell:.0f}. A beam that is nowhere negative cannot exceed 1."
        remedy = Remedy("Check the map's baseline, and any filter that it has been through.", baseline=...)
        yield Note(NEGATIVE_REGION, text, remedy, excess, int(ell / _EXCESS_ONSET_DIVISOR))


def input_error_steps(response: Response) -> list[tuple[float, float]]:
    """The errors of one detector's own input, as pairs: the ℓ at which each starts, and its fractional size in C_ℓ.

    The first is the limit of the signal, with an infinite size. Map noise counts at 1σ.
    """
    steps = [(response.signal_limit.ell, np.inf)]
    for note in (*response.measured.notes, *_excess_power_notes(response)):
        if note.effect in LMAX_LIMITING_EFFECTS:
            size = note.size or 0
            steps.append((note.ell, size / NOISE_NOTE_SIGMA if note.effect is Effect.MAP_NOISE else size))
    return steps


def first_inaccurate_multipole(response: Response, tolerance: float) -> float:
    """The first multipole at which any one of a detector's `input_error_steps` exceeds the tolerance in C_ℓ."""
    return min(ell for ell, size in input_error_steps(response) if size > tolerance)


def response_notes(response: Response, lmax: int) -> list[Note]:
    """Every note about one detector's beam, for curves that run to `lmax`."""
    return [
        *response.measured.notes,
        *_wide_model_notes(response),
        *_excess_power_notes(response),
        *_unused_correction_notes(response),
        *_jitter_notes(response),
        *_limit_notes(response, lmax),
    ]
