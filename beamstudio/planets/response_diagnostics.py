"""Notes on how far a detector's harmonics reach, and on corrections that could do nothing."""

from collections.abc import Iterator

import numpy as np

from ..beam import azimuthal
from ..beam.corrections import Corrections
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..beam.polar import PolarBeam
from ..core.multipoles import multipole, wavenumber
from ..core.notes import Effect, ErrorSource, Note, Remedy
from ..core.units import DEGREE, percent, show_angle
from .response import Response, sampling_limit

OVER_ONE = ErrorSource("a negative region of the beam map", Effect.EXCESS_POWER)
MAP_EFFECTS = (Effect.SOLID_ANGLE, Effect.EXCESS_POWER, Effect.MAP_NOISE)
"""The effects that lower the exported `trusted_lmax`."""


def _limits(response: Response, lmax: int) -> Iterator[Note]:
    ell, cause = response.trust
    if ell < lmax:
        further = Remedy("--taper and --subtract-noise push this further.", taper=..., subtract_noise=True)
        if response.corrections.subtract_noise:
            further = Remedy("A tighter --taper pushes this further.", taper=...)
        elif response.corrections.taper:
            further = Remedy("--subtract-noise pushes this further.", subtract_noise=True)
        text = f"past ℓ = {ell:.0f} the beam is lost to its {cause}, whatever the tolerance."
        yield Note(f"limited by {cause}", text, further if cause == "noise" else Remedy(), 0, int(ell))
    if (last := float(multipole(response.limit))) < lmax - 1e-6:
        why = "the map's Nyquist limit" if isinstance(response.measured.beam.shape, Image) else "the input's limit"
        why = why if response.limit == sampling_limit(response.measured) else "where the disc hides the beam"
        text = f"past ℓ = {last:.0f}, {why}, the curves follow the fitted Gaussian's fall-off."
        yield Note("extrapolated", text, size=0, ell=int(last))


def _idle(response: Response) -> Iterator[Note]:
    wanted = response.corrections
    if not wanted.time_constant and (wanted.sweep, wanted.sweep_angle) != (Corrections.sweep, Corrections.sweep_angle):
        yield Note("idle sweep", "the sweep has no effect without --time-constant.", Remedy(time_constant=...), size=0)
    if not isinstance(response.measured.beam.shape, Image):
        for option, what in (("remove_map_pixel", "map pixel"), ("subtract_noise", "noise floor")):
            if getattr(wanted, option):
                text = f"this kind of beam has no {what} to remove."
                yield Note("nothing to remove", text, Remedy("", **{option: None}), size=0)


def _wide_jitter(response: Response) -> Iterator[Note]:
    jitter, fwhm = response.corrections.jitter, response.measured.fit.fwhm
    if jitter and jitter.value > fwhm / 2:
        text = f"a jitter of {show_angle(jitter.value)} blurs the sky more than this {show_angle(fwhm)} beam does."
        yield Note("wide jitter", text, Remedy("Check the unit of --jitter.", jitter=...), size=0)


def _flat_model(response: Response) -> Iterator[Note]:
    model = response.measured.shape
    if not isinstance(model, Gaussian) or model.major < 2 * DEGREE:
        return
    theta, phi = np.linspace(0, min(3 * model.major, np.pi), 200), np.linspace(0, 2 * np.pi, 64, endpoint=False)
    ell = np.arange(int(2.7 / np.sqrt(np.prod(model.sigmas))) + 3)
    on_the_sphere = PolarBeam(theta, model(np.outer(theta, np.cos(phi)), np.outer(theta, np.sin(phi)))).multipoles(
        ell[-1]
    )
    flat = azimuthal.power(model.harmonics(wavenumber(ell)))
    size = float(np.abs(azimuthal.power(on_the_sphere.b) / flat - 1)[flat > 1e-3].max())
    text = (
        "a model takes the flat sky's closed form, as healpy.gauss_beam does. One so wide differs by up to "
        f"{percent(size)} from the same profile on the sphere."
    )
    yield Note("wide model", text, Remedy("To use that, give the profile as a file."), size, minor=True)


def _over_one(response: Response) -> Iterator[Note]:
    excess, ell = response.excess
    if excess and not any(note.effect is Effect.SOLID_ANGLE for note in response.measured.notes):
        text = f"B² reaches {1 + excess:.4g} at ℓ = {ell:.0f}. A beam that is nowhere negative cannot pass 1."
        remedy = Remedy("Check the map's baseline, and any filter that it has been through.", baseline=...)
        yield Note(OVER_ONE, text, remedy, excess, int(ell / 4))


def doubts_by_multipole(response: Response) -> list[tuple[float, float]]:
    """Each ℓ from which a detector alone is in doubt, with the error in C_ℓ: by its sampling, noise or a map's
    fault.
    """
    notes = (note for note in (*response.measured.notes, *_over_one(response)) if note.effect in MAP_EFFECTS)
    return [
        (response.trust[0], np.inf),
        *((n.ell, (n.size or 0) / (2 if n.effect is Effect.MAP_NOISE else 1)) for n in notes),
    ]


def trusted_to(response: Response, tolerance: float) -> float:
    return min(ell for ell, size in doubts_by_multipole(response) if size > tolerance)


def response_notes(response: Response, lmax: int) -> list[Note]:
    return [
        *response.measured.notes,
        *_flat_model(response),
        *_over_one(response),
        *_idle(response),
        *_wide_jitter(response),
        *_limits(response, lmax),
    ]
