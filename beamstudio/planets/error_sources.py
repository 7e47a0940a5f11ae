"""The systematic errors that a beam's input can have, and the size in C_ℓ of those that change its solid angle.

A beam is normalised to unit integral. Flux that is wrongly added or lost far from the main lobe therefore rescales B²
at every multipole that resolves it. Such an error is described as a step: its size, and the ℓ at which it begins.
"""

from ..core.notes import Effect, ErrorSource

SCAN_FILTER_RESIDUALS = ErrorSource("negative filter residuals along the scan direction", Effect.SOLID_ANGLE)
RADIAL_FILTER_RESIDUALS = ErrorSource("negative filter residuals around the main lobe", Effect.SOLID_ANGLE)
WINGS = ErrorSource("beam wings that extend beyond the map", Effect.SOLID_ANGLE)
OUTER_PROFILE = ErrorSource("the beam's profile outside its main lobe", Effect.SOLID_ANGLE)
TIGHT_TAPER = ErrorSource("a taper that cuts into the beam", Effect.SOLID_ANGLE)
BASELINE = ErrorSource("the map's baseline", Effect.SOLID_ANGLE)
NEGATIVE_REGION = ErrorSource("a negative region of the beam map", Effect.EXCESS_POWER)

STRIPES = ErrorSource("stripes in the map", Effect.MAP_NOISE)
CORRELATED_NOISE = ErrorSource("correlated noise in the map", Effect.MAP_NOISE)
NOISY_INTEGRAL = ErrorSource("noise in the beam's solid angle", Effect.MAP_NOISE)
DIFFERING_MAPS = ErrorSource("differences between the maps of a stack", Effect.MAP_NOISE)

SECOND_SOURCE = ErrorSource("a second source in the map")
TILT = ErrorSource("a tilted background in the map")
UNSTATED_FILTER = ErrorSource("a wing that may have been filtered")
OTHER_PROFILES = ErrorSource("other profiles that fit as well as the 1/θ³ wing")
ASSUMED_WING = ErrorSource("the assumption that the wing continues as 1/θ³")
"""Not an entry of the budget. Its notes have a size of 0, and the accuracy summary quotes their curves."""
UNSEEN_WINGS = ErrorSource("beam wings that the map cannot exclude")
INTERPOLATED_BLANKS = ErrorSource("interpolation of blank pixels in the main lobe")
CLIPPED_PEAK = ErrorSource("a clipped peak")
ZEROS = ErrorSource("exact zeros in the main lobe")
STORED_ZEROS = ErrorSource("unobserved pixels that are stored as zeros")
ROTATED_MAPS = ErrorSource("a beam whose ellipse differs between the stack's maps")
HOT_PIXEL = ErrorSource("an isolated bright pixel in the map")
OUTLIER_MAPS = ErrorSource("outlier maps in the stack")
TRUNCATED_BEAM = ErrorSource("a map or file that cuts off the beam")
FLAT_SKY_MODEL = ErrorSource("the flat-sky approximation of a wide model beam")

SMALLEST_FLUX_FRACTION = 1.5e-3
"""The smallest fraction of the solid angle that is diagnosed: 0.3% in C_ℓ, or a third of the default tolerance.

A judgement. A lower value reports faint structure that few analyses would notice.
"""
ONSET_PHASE = 0.5
"""ℓθ at which flux at radius θ begins to drop out of the transform: J₀(0.5) = 0.94."""


def error_from_extra_flux(fraction: float) -> float:
    """Fractional error of B² when this `fraction` f of the map's integral is not part of the beam: |(1 − f)² − 1|."""
    return float(abs((1 - fraction) ** 2 - 1))


def error_from_missing_flux(fraction: float) -> float:
    """Fractional error of B² when the true integral exceeds the map's by this `fraction` f: |(1 + f)² − 1|."""
    return error_from_extra_flux(-fraction)


def onset_multipole(radius: float) -> int:
    """The multipole from which wrong flux at this distance from the centre, in radians, begins to change B²."""
    return int(ONSET_PHASE / radius)


PUBLISHED_ERRORS = ErrorSource("the published beam's errors")
UNKNOWN_NORMALISATION = ErrorSource("the published beam's normalisation at ℓ = 0")
INCLUDED_PIXEL_WINDOW = ErrorSource("a pixel window in the published beam")
SPARSE_WINDOW = ErrorSource("interpolation of the published beam")
