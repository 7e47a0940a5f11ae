"""What lies outside a map's main lobe: troughs, bowls, wings, a baseline, second sources, and noise.

Each is told only if it stands clear of the map's own noise, with its effect on C_ℓ.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..beam.corrections import LINES, Disc, Radii, disc_text, radii_text
from ..core.arrays import Array, median
from ..core.notes import Effect, ErrorSource, Note, Remedy
from ..core.units import percent, show_angle
from . import wing
from .map_corrections import Regions, RingMeans, default_ring
from .noise import NoiseMap

TROUGH = ErrorSource("negative filter residuals along the scan direction", Effect.SOLID_ANGLE)
BOWL = ErrorSource("negative filter residuals around the main lobe", Effect.SOLID_ANGLE)
WINGS = ErrorSource("beam wings that extend beyond the map", Effect.SOLID_ANGLE)
TIGHT_TAPER = ErrorSource("a taper that cuts into the beam", Effect.SOLID_ANGLE)
BASELINE = ErrorSource("the map's baseline", Effect.SOLID_ANGLE)
SECOND_SOURCE = ErrorSource("a second source in the map")
STRIPES = ErrorSource("stripes in the map", Effect.MAP_NOISE)
CORRELATED_NOISE = ErrorSource("correlated noise in the map", Effect.MAP_NOISE)
NOISY_INTEGRAL = ErrorSource("noise in the beam's solid angle", Effect.MAP_NOISE)
DIFFERING_MAPS = ErrorSource("differences between the maps of a stack", Effect.MAP_NOISE)
_SMALLEST, _SURE = 1.5e-3, 4.0


def cost_of_excess(share: float) -> float:
    """The error in B², once ℓ has resolved it, of something broad or far that makes up this share of the integral."""
    return float(abs((1 - share) ** 2 - 1))


def _cost_of_loss(share: float) -> float:
    """The same, if the true integral is larger than the map's by this share."""
    return cost_of_excess(-share)


def _round_ell(ell: float) -> int:
    return max(int(float(f"{ell:.2g}")), 1)


class Diagnosis:
    """`integral` is the corrected beam's, with any wing."""

    def __init__(self, noise: NoiseMap, integral: float) -> None:
        self.noise, self.fit, self.regions = noise, noise.fit, noise.regions
        self.total = integral / noise.image.pixel_area
        self.radius = noise.cleaning.radius
        self.reach = min(noise.image.margin(0, 0), float(self.radius[noise.weight > 0].max()))

    @cached_property
    def _edge(self) -> Array:
        radii = self.radius[self.noise.outside]
        return np.asarray(self.noise.outside & (self.radius >= np.partition(radii, -len(radii) // 4)[-len(radii) // 4]))

    @cached_property
    def _level(self) -> float:
        return median(self.noise.levelled[self._edge])

    @cached_property
    def _whole_lines(self) -> NoiseMap:
        """Lines fitted in a near ring leave the stripes beyond it, which a trial that fits all the lines never sees."""
        if self.regions.baseline not in LINES or self.regions.wing or not self.regions.taper:
            return self.noise
        return replace(self.noise, regions=Regions(self.regions.baseline, default_ring(self.reach)))

    def _in_sigmas(self, kernel: Array, noise: NoiseMap | None = None) -> tuple[float, float]:
        """Σ kernel · map, and its error."""
        variance = (noise or self.noise).covariance(kernel[None])[0, 0]
        return float(np.vdot(kernel, self.noise.image.values)), float(np.sqrt(variance))

    @cached_property
    def _lobe(self) -> Array:
        return self.fit(self.noise.cleaning.x, self.noise.cleaning.y)

    @property
    def _lines_ring(self) -> Radii | None:
        return None if self.regions.wing else default_ring(self.reach)

    def _trough_along(self, kind: str) -> Note | None:
        """Lines through the source lie below zero, and below the other lines at the same radius."""
        noise, axis = self.noise, 1 if kind == "rows" else 0
        source = self._lobe.sum(axis=axis) / self._lobe.sum(axis=axis).max()
        crossed = (self._lobe.max(axis=1, keepdims=True) > 0.1 * self.fit.peak) | (
            self._lobe.max(axis=0, keepdims=True) > 0.1 * self.fit.peak
        )
        weight = noise.weight * noise.outside
        totals, values = weight.sum(axis=axis), noise.levelled - self._level
        others = (source < 0.01) & (totals > 0.3 * totals.max())
        if np.count_nonzero(others) < 8 or not (norm := source**2 @ totals):
            return None
        sums = np.sum(weight * (values - RingMeans(self.radius, weight * ~crossed, noise.step)(values)), axis=axis)
        depth = max(source @ sums, source @ np.sum(weight * values, axis=axis)) / norm
        elsewhere = np.convolve(sums * others, source[source > 0.01], "same")[others] / norm
        lost = -depth * float(np.sum(noise.integral_kernel * np.expand_dims(source, axis))) / self.total
        if not (depth < -5 * np.sqrt(np.mean(elsewhere**2)) and abs(lost) > _SMALLEST):
            return None
        if self.regions.baseline not in LINES:
            lost = self._change(replace(self.regions, baseline=kind, ring=self.regions.ring or self._lines_ring))[0]
        text = (
            f"a trough runs along the {kind} through the source, as a filter on the scan leaves. It is "
            f"{-depth / self.fit.peak:.1e} of the peak deep, and puts B² off by {percent(_cost_of_loss(lost))} or more."
        )
        remedy = Remedy(f"Undo it with --baseline {kind}.", baseline=kind)
        if self.regions.baseline in LINES:
            ell = _round_ell(1 / self.fit.major)
            words = (
                f"Lines cannot undo this one. Filter the scan less, or trust only ℓ over {ell} and --normalise-at it."
            )
            remedy = Remedy(words, normalise_at=...)
        return Note(TROUGH, text, remedy, _cost_of_loss(lost), int(0.5 / self.reach))

    @cached_property
    def trough(self) -> Note | None:
        return max(filter(None, map(self._trough_along, LINES)), key=lambda note: note.size or 0, default=None)

    def bowl(self) -> Note | None:
        """A beam that is nowhere negative gains flux with every ring."""
        noise, values = self.noise, self.noise.levelled - self._level
        counted = noise.cleaning.gate * ~noise.cleaning.excluded
        index = noise.rings.index.ravel()
        enclosed = np.cumsum(np.bincount(index, (values * counted).ravel()))
        top = int(enclosed[: int(0.7 * self.reach / noise.step) + 1].argmax())
        beyond = counted * (noise.rings.index > top)
        if not (lost := enclosed[top] - enclosed[-1]) > 2 * _SMALLEST * abs(self.total):
            return None
        kernel = beyond - self._edge * beyond.sum() / self._edge.sum()
        if lost < 5 * self._in_sigmas(kernel)[1]:
            return None
        profile = RingMeans(self.radius, noise.weight, noise.step).means(values)
        deepest = top + int(profile[top : int(self.reach / noise.step) + 2].argmin())
        if -profile[deepest] < 3 * noise.correlated:
            return None
        under_the_beam = -profile[deepest] * np.count_nonzero(noise.rings.index <= top)
        size = _cost_of_loss((lost + under_the_beam) / self.total)
        ell = _round_ell(4.5 / ((deepest + 0.5) * noise.step))
        text = (
            f"the source sits in a bowl, deepest at {show_angle((deepest + 0.5) * noise.step, 2)}, as a "
            "high-pass filter "
            f"leaves. B² is too high by {percent(size)} or more, and the map alone cannot undo that."
        )
        words = f"Divide out the filter's transfer function; or use --normalise-at {ell}, and only the ℓ past that."
        return Note(BOWL, text, Remedy(words, normalise_at=ell), size, int(0.5 / self.reach))

    @cached_property
    def _wing_ring(self) -> Radii | None:
        """None, if the map is too small to tell wings from a baseline."""
        outer = min(max(self.reach, 0.6 * float(self.radius[self.noise.outside].max())), 15 * self.fit.major)
        inner = max(3.2 * self.fit.major, outer / 3)
        return (inner, outer) if outer > 1.7 * inner else None

    @cached_property
    def _wing_trial(self) -> tuple[Regions, float, float] | None:
        """A fit of wing and baseline together; and the wing's height, with its error."""
        if not (ring := self.regions.wing or self._wing_ring):
            return None
        baseline = self.regions.baseline if self.regions.baseline in LINES else "constant"
        regions = Regions(baseline, None, None, ring, (*self.regions.discs, *(disc for disc, _ in self._sources)))
        return regions, *self._in_sigmas(self.noise.cleaning_for(regions).height_kernel(), self._whole_lines)

    def _change(self, regions: Regions) -> tuple[float, float]:
        """What other corrections would add to the integral, with its error, as shares of it."""
        kernel = self.noise.cleaning_for(regions).kernels(np.zeros(1), self.noise.image.pixel_area)[0]
        change, error = self._in_sigmas(kernel - self.noise.integral_kernel)
        return change / self.total, error / abs(self.total)

    def _reaches_out(self, regions: Regions, height: float) -> bool:
        """Whether the ring's outer part agrees. A shoulder or a sidelobe at its inner edge is no wing."""
        assert regions.wing
        inner, outer = regions.wing
        further = replace(regions, wing=(1.3 * inner, outer))
        other, error = self._in_sigmas(self.noise.cleaning_for(further).height_kernel(), self._whole_lines)
        return bool((other + 2 * error) * 1.3**3 > 0.4 * height)

    @cached_property
    def wings(self) -> Note | None:
        if self.regions.wing or not self._wing_trial:
            return None
        regions, height, error = self._wing_trial
        assert regions.wing
        in_model = height * wing.transform(np.zeros(1), regions.wing)[0] / self.noise.image.pixel_area / self.total
        if not (height > _SURE * error and in_model > _SMALLEST and self._reaches_out(regions, height)):
            return None
        missing, _ = self._change(replace(regions, discs=self.regions.discs))
        alone, doubt = self._change(replace(regions, discs=self.regions.discs, baseline="none"))
        offset = self.regions.baseline == "none" and abs(missing - alone) > max(_SMALLEST, doubt)
        size = _cost_of_loss(missing if offset or self.regions.baseline != "none" else alone)
        text = (
            "the beam has wings that fall as 1/θ³, and run off the map"
            + (", over a baseline" if offset else "")
            + f". As it is treated now, B² is off by {percent(size)}."
        )
        ring = radii_text(*regions.wing)
        changes = {"wing": ring, "taper": None, "baseline_ring": None} | ({"baseline": "constant"} if offset else {})
        words = f"Continue them with --wing {ring}" + " --baseline constant" * offset
        words += ", in place of the taper." if self.regions.taper else "."
        return Note(WINGS, text, Remedy(words, **changes), size, int(0.2 / self.reach), minor=size < 3e-3)

    def _cut_by(self, taper: Radii) -> tuple[float, Regions] | None:
        """The share of the integral that a taper surely cuts off; and a wider one that keeps it."""
        inner, outer = (1.7 * radius for radius in taper)
        if 1.2 * outer > self.reach:
            return None
        baseline = self.regions.baseline if self.regions.baseline in LINES else "constant"
        wider = Regions(baseline, (outer, min(1.6 * outer, self.reach)), (inner, outer), None, self.regions.discs)
        kernels = [
            self.noise.cleaning_for(trial).kernels(np.zeros(1), self.noise.image.pixel_area)[0]
            for trial in (wider, replace(wider, taper=taper))
        ]
        lost, error = self._in_sigmas(kernels[0] - kernels[1], self._whole_lines)
        sure = lost > max(_SURE * error, _SMALLEST * self.total)
        near = any(np.hypot(disc.x, disc.y) - disc.radius < outer for disc, _ in self._sources)
        return (lost / self.total, wider) if sure and not near else None

    def tight_taper(self) -> Note | None:
        if self.regions.wing or not (self.regions.taper and (cut := self._cut_by(self.regions.taper))):
            return None
        lost, wider = cut
        assert wider.taper and wider.ring
        text = f"the beam goes on past the taper, which puts B² too high by {percent(_cost_of_loss(lost))} or more."
        changes = {"taper": radii_text(*wider.taper)}
        changes |= {"baseline_ring": radii_text(*wider.ring)} if self.regions.baseline != "none" else {}
        remedy = Remedy(f"Unless that is meant, widen it to --taper {changes['taper']}.", **changes)
        return Note(TIGHT_TAPER, text, remedy, _cost_of_loss(lost), int(0.5 / wider.taper[1]), minor=True)

    def baseline(self) -> Note | None:
        noise, regions, level = self.noise, self.regions, self._level
        if regions.baseline != "none" and (regions.taper or regions.wing):
            return None
        if regions.wing:
            lacking, error = self._change(replace(regions, baseline="constant"))
            share, sure = -lacking, abs(lacking) > 3 * error
        else:
            share = level * float(noise.cleaning.gate.sum()) / abs(self.total)
            sure = abs(level) > 5 * noise.white / np.sqrt(np.count_nonzero(self._edge))
        if not (sure and abs(share) > 2 * _SMALLEST):
            return None
        text = (
            f"the map seems to sit on a baseline of {level / self.fit.peak:.1e} of its peak, which makes up "
            f"{percent(abs(share))} of its integral."
        )
        remedy = Remedy("It is too level to be wings: use --baseline constant.", baseline="constant")
        if self.striped and regions.baseline not in LINES:
            remedy = Remedy(f"Its stripes hide what that is: use --baseline {self.striped}.", baseline=self.striped)
        elif regions.baseline != "none":
            remedy = Remedy("The ring's level differs from the map's edge: move --baseline-ring.", baseline_ring=...)
        elif regions.wing or level < 0:
            remedy = Remedy("Use --baseline constant.", baseline="constant")
        elif not self._rules_out_wings(level):
            words = "This map is too small or noisy to tell it from true wings. If it is none, use --baseline constant."
            remedy = Remedy(words, baseline="constant")
        return Note(BASELINE, text, remedy, cost_of_excess(share), int(0.5 / self.reach))

    def _rules_out_wings(self, level: float) -> bool:
        if not self._wing_trial:
            return False
        regions, height, error = self._wing_trial
        assert regions.wing
        return bool((height + 2 * error) * median(wing.profile(self.radius[self._edge], regions.wing)) < level / 2)

    @cached_property
    def _sources(self) -> list[tuple[Disc, float]]:
        """Up to three compact peaks that tower over all else outside the lobe, each with its flux."""
        from scipy.ndimage import uniform_filter

        noise, x, y = self.noise, self.noise.cleaning.x, self.noise.cleaning.y
        smooth = uniform_filter(noise.residual, 3)
        floor = 7 * 1.4826 * median(np.abs(smooth[noise.outside]))
        peaks: list[tuple[Disc, float]] = []
        while len(peaks) < 4 and smooth.max() > floor:
            at = np.unravel_index(smooth.argmax(), smooth.shape)
            distance = np.hypot(x - x[at], y - y[at])
            near, around = distance < 1.6 * self.fit.major, noise.outside & (distance < 2.4 * self.fit.major)
            background = noise.levelled[around & ~near] if np.any(around & ~near) else np.zeros(1)
            above = (noise.levelled - self._lobe - median(background)) * (near & noise.outside)
            if not (flux := float(above.sum())) > 0 or np.std(background) > 0.2 * above.max():
                break
            core = np.maximum(above - above.max() / 4, 0)
            radius = min(1.6 * self.fit.major, float(self.radius[at]) - 1.2 * self.fit.major)
            disc = Disc(float(np.average(x, weights=core)), float(np.average(y, weights=core)), radius)
            peaks.append((disc, flux))
            smooth = np.where(distance < 2.4 * self.fit.major, 0, smooth)
        return [peak for peak in peaks if len(peaks) < 4 and peak[0].radius > 0.7 * self.fit.major]

    def sources(self) -> list[Note]:
        notes = []
        for disc, flux in self._sources:
            distance = float(np.hypot(disc.x, disc.y))
            share = flux * float(self.regions.gate(np.array(distance))) / self.total
            if share > _SMALLEST:
                text = f"a second source, {show_angle(distance)} away, holds {percent(share)} of the map's integral."
                words = f"Unless it is a sidelobe, leave it out with --exclude {disc_text(disc)}."
                remedy = Remedy(words, exclude=disc_text(disc))
                notes.append(Note(SECOND_SOURCE, text, remedy, cost_of_excess(share), int(0.5 / distance)))
        return notes

    @cached_property
    def striped(self) -> str | None:
        """The lines whose means scatter far more than the other lines', and more than their pixels explain."""
        residual, quiet = self.noise.residual * self.noise.quiet, self.noise.quiet
        excess = {}
        for kind, axis in zip(LINES, (1, 0), strict=True):
            counts = quiet.sum(axis=axis)
            scaled = residual.sum(axis=axis)[counts > 3] / np.sqrt(counts[counts > 3])
            # Differences between neighbours leave out the smooth background, which is red noise and not stripes.
            excess[kind] = median(np.diff(scaled) ** 2) if len(scaled) > 8 else 0.0
        loud, calm = sorted(LINES, key=lambda kind: -excess[kind])
        return loud if excess[loud] > 8 * max(excess[calm], self.noise.white**2) else None

    def noisiness(self, error: float, of_a_stack: bool) -> Note:
        """`error` is that of the integral, as a share of it. The note's size is 2σ in C_ℓ."""
        white = np.sqrt(self.noise.white_variance(self.noise.integral_kernel)) / abs(self.total)
        effect = f"leaves B² uncertain by {percent(2 * error)} at all but the lowest ℓ."
        changes: dict[str, str] = {}
        if (
            of_a_stack
            and error > 2.5 * self._in_sigmas(self.noise.integral_kernel)[1] / abs(self.total)
            and not self.striped
        ):
            text = f"the maps differ by more than their noise, which {effect}"
            return Note(DIFFERING_MAPS, text, Remedy(), 4 * error, int(0.5 / self.reach), minor=True)
        if self.striped and self.regions.baseline not in LINES:
            kind, text = STRIPES, f"the map has stripes along its {self.striped}, and their noise {effect}"
            changes["baseline"] = self.striped
        elif error > 2.5 * white:
            kind, text = CORRELATED_NOISE, f"the map has a red background, such as atmosphere, which {effect}"
            changes |= {"baseline": "constant"} if self.regions.baseline == "none" else {}
        else:
            kind, text = NOISY_INTEGRAL, f"the noise in the map's integral {effect}"
        # Stripes hide wings, so no taper is offered until they are out.
        fade = 1.8 * self.fit.major, 2.4 * self.fit.major
        has_room = min(self.regions.taper or (np.inf,)) > 1.25 * fade[0] and self.reach > 1.3 * fade[1]
        if has_room and not (kind is STRIPES or self.regions.wing or self.wings or self._cut_by(fade)):
            changes["taper"] = radii_text(*fade)
            if changes.get("baseline", self.regions.baseline) != "none":
                changes["baseline_ring"] = radii_text(fade[1], min(1.6 * fade[1], self.reach))
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in changes.items())
        words = (
            f"If the beam ends within {show_angle(fade[0], 2)}, use {flags}." if "taper" in changes else f"Use {flags}."
        )
        remedy = Remedy(words, **changes) if changes else Remedy("Only more maps lower that, with --stack.")
        return Note(kind, text, remedy, 4 * error, int(0.5 / self.reach), minor=True)

    def notes(self, error: float, *, of_a_stack: bool) -> list[Note]:
        """A trough explains a low ring, and a bowl or wings explain a level at the edge."""
        broad = self.trough or self.bowl() or self.wings or self.tight_taper() or self.baseline()
        return [
            *filter(None, [broad]),
            *self.sources(),
            *([self.noisiness(error, of_a_stack)] if error > 2.5e-5 and not self.trough else []),
        ]
