"""Notes on how far a detector's harmonics reach, and on corrections that could do nothing."""

from collections.abc import Iterator

from ..core.multipoles import multipole
from ..core.notes import Note, Remedy
from .corrections import Corrections
from .image import Image
from .response import Response, sampling_limit


def _limits(response: Response, lmax: int) -> Iterator[Note]:
    ell, cause = response.trust
    if ell < lmax:
        further = Remedy("--taper and --subtract-noise push this further.", taper=..., subtract_noise=True)
        if response.corrections.subtract_noise:
            further = Remedy("A tighter --taper pushes this further.", taper=...)
        elif response.corrections.taper:
            further = Remedy("--subtract-noise pushes this further.", subtract_noise=True)
        text = f"the beam can be trusted up to ℓ = {ell:.0f}, a limit set by its {cause}."
        yield Note(f"limited by {cause}", text, further if cause == "noise" else Remedy(), ell=int(ell))
    if (last := float(multipole(response.limit))) < lmax - 1e-6:
        why = "the map's Nyquist limit" if isinstance(response.measured.beam.shape, Image) else "the input's limit"
        why = why if response.limit == sampling_limit(response.measured) else "where the disc hides the beam"
        text = f"past ℓ = {last:.0f}, {why}, the curves follow the fitted Gaussian's fall-off."
        yield Note("extrapolated", text, ell=int(last))


def _idle(response: Response) -> Iterator[Note]:
    wanted = response.corrections
    if not wanted.time_constant and (wanted.sweep, wanted.sweep_angle) != (Corrections.sweep, Corrections.sweep_angle):
        yield Note("idle sweep", "the sweep has no effect without --time-constant.", Remedy(time_constant=...), size=0)
    if not isinstance(response.measured.beam.shape, Image):
        for option, what in (("remove_map_pixel", "map pixel"), ("subtract_noise", "noise floor")):
            if getattr(wanted, option):
                text = f"this kind of beam has no {what} to remove."
                yield Note("nothing to remove", text, Remedy("", **{option: None}), size=0)


def response_notes(response: Response, lmax: int) -> list[Note]:
    return [*response.measured.notes, *_limits(response, lmax), *_idle(response)]
