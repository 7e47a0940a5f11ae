"""What TOAST's and litebird_sim's observations have in common: a boresight's pointing, a focal plane, and flags.

Both programs store pointing as unit quaternions (x, y, z, w) that rotate the boresight's frame onto the sky, with the
z axis along the line of sight. toast_observation.py and litebird_observation.py describe the files.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.notes import Note
from ...core.reading import Reading
from ...scan.focal_plane import FocalPlane, pointing_from_vectors
from ...scan.samples import Samples
from ..tables.stores import open_hdf5

SAMPLES_INSPECTED = 1000
"""How many consecutive samples show the sampling interval, or the speed of the scan.

A judgement: enough for a median to ignore gaps, and cheap to read from each of many files.
"""
_MAX_RANGE_SAMPLES = 1 << 17
"""A memory budget for one row range: its 3 × 3 rotation matrices take 9 MiB."""
_MAX_RANGE_FLAGS = 1 << 25
"""A memory budget for one row range: 32 MiB of flags, at one byte for each detector and sample."""
_QUATERNION_NORM_ERROR = 1e-3
"""A quaternion whose norm is further than this from 1 is missing pointing. Rounding errors are far smaller."""

SampleReader = Callable[[Any, slice], Samples]
"""Reads one row range from an open HDF5 file. Each sample's weight is its duration in seconds."""


@dataclass(frozen=True, eq=False)
class Observation:
    """One observation in an HDF5 file, as a `Source` of samples.

    Attributes
    ----------
    name
        The file's absolute path.
    kind
        The format, as it is shown to the user.
    plane
        The focal plane of the detectors that were observing.
    system
        HEALPix's letter for the coordinate system. It is empty if unknown.
    has_flags
        Whether detectors may have flags of their own, and so use different samples.
    assumed
        The conventions that the reader assumed, in words for the user.
    reading
        What was made of the whole file. `open_scan` fills it in.
    """

    name: str
    kind: str
    sample_count: int
    reader: SampleReader
    plane: FocalPlane
    system: str
    has_flags: bool
    assumed: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    frame: str | None = "sky"
    is_schedule: bool = False
    reading: Reading | None = None

    @cached_property
    def noise_weights(self) -> dict[str, float]:
        """1/NET² by case-folded detector name. It is empty unless every detector has a NET.

        A detector's NET changes between observations, so it weights the samples and not only the beam.
        """
        nets = {detector.name.casefold(): detector.net for detector in self.plane.detectors}
        return {name: net**-2 for name, net in nets.items() if net} if all(nets.values()) else {}

    @property
    def weighting(self) -> str:
        """What the samples are weighted by, in words for a message."""
        return "duration over NET²" if self.noise_weights else "duration"

    @property
    def keeps_detectors_apart(self) -> bool:
        """Whether detectors at one focal-plane offset may weight the samples differently, by their flags or NETs."""
        return self.has_flags or len(set(self.noise_weights.values())) > 1

    def row_ranges(self) -> Sequence[slice]:
        """Slices of the samples, for `read`."""
        return sample_ranges(self.sample_count, min(_MAX_RANGE_SAMPLES, _MAX_RANGE_FLAGS // len(self.plane.detectors)))

    def read(self, row_range: slice) -> Samples:
        """The unflagged samples in one row range, weighted by duration / NET²."""
        with open_hdf5(Path(self.name), self.kind) as file:
            return _apply_noise_weights(self.reader(file, row_range), self.noise_weights)

    def read_timed(self, row_range: slice) -> tuple[Samples, Array]:
        """The same samples weighted by duration alone, and the running total of those durations in seconds."""
        with open_hdf5(Path(self.name), self.kind) as file:
            samples = self.reader(file, row_range)
        return samples, np.cumsum(samples.weight)

    def describe(self) -> dict[str, Any]:
        """How the observation is read, for `beamstudio info`."""
        return {
            "format": self.kind,
            "half_wave_plate": self.plane.hwp,
            "assumed": list(self.assumed),
            "focal_plane": f"{len(self.plane.detectors)} detectors",
        }


def sample_ranges(sample_count: int, length: int = _MAX_RANGE_SAMPLES) -> list[slice]:
    """Consecutive slices of at most `length` samples, which cover them all."""
    return [slice(start, min(start + length, sample_count)) for start in range(0, sample_count, length)]


def _has_pointing(quaternions: Array) -> Array:
    return np.asarray(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _QUATERNION_NORM_ERROR)


def median_scan_speed(quaternions: Array, interval: float) -> float:
    """The line of sight's speed in radians per second, from quaternions that are `interval` seconds apart."""
    from scipy.spatial.transform import Rotation

    quaternions = quaternions[_has_pointing(quaternions)]
    if len(quaternions) < 2:
        return 0.0
    steps = np.diff(Rotation.from_quat(quaternions).apply([0, 0, 1]), axis=0)
    return float(np.median(np.linalg.norm(steps, axis=1))) / interval


def _apply_noise_weights(samples: Samples, noise_weights: dict[str, float]) -> Samples:
    """Multiply weights that are durations by 1/NET², and total each detector's unflagged time and time / NET².

    Boresight samples serve every detector. They get the mean 1/NET², with each detector's ratio to it in `gains`.
    """
    scale: Any
    if samples.detector is None:
        exposure = {name: float(samples.weight @ usable) for name, usable in (samples.usable or {}).items()}
        scale = np.mean(list(noise_weights.values())) if noise_weights else 1.0
        samples = replace(samples, gains={name: float(weight / scale) for name, weight in noise_weights.items()})
    else:
        names = [name.casefold() for name in samples.names]
        seconds = np.bincount(samples.detector, samples.weight, len(names))
        exposure = dict(zip(names, seconds.tolist(), strict=True))
        scale = np.array([noise_weights.get(name, 1.0) for name in names])[samples.detector]
    sensitivity = {name: time * noise_weights[name] for name, time in exposure.items() if name in noise_weights}
    return replace(samples, weight=samples.weight * scale, exposure=exposure, sensitivity=sensitivity)


def boresight_samples(
    quaternions: Array, is_flagged: Array, usable: dict[str, Array], interval: float, *, x_axis_is_up: bool
) -> Samples:
    """The boresight's longitude, latitude and orientation β, for the samples that are unflagged and have pointing.

    Parameters
    ----------
    quaternions
        Rotations from the boresight's frame to the sky, with shape (sample, 4) in the order x, y, z, w.
    is_flagged
        A mask of the samples that no detector may use.
    usable
        By case-folded detector name, a mask of the samples that pass that detector's own flags.
    interval
        The time between samples in seconds, which becomes their weight.
    x_axis_is_up
        Whether β is the position angle of the frame's +x axis. Otherwise it is that of −x.
    """
    from scipy.spatial.transform import Rotation

    has_pointing = _has_pointing(quaternions)
    is_kept = has_pointing & ~is_flagged
    counts = {"flagged": int(is_flagged.sum()), "with no pointing": int((~has_pointing & ~is_flagged).sum())}
    dropped = Counter({reason: count for reason, count in counts.items() if count})
    # The frame's axes on the sky, with shape (axis, component, sample).
    axes = Rotation.from_quat(quaternions[is_kept]).as_matrix().T if is_kept.any() else np.zeros((3, 3, 0))
    lon, lat, beta = pointing_from_vectors(axes[2], axes[0] if x_axis_is_up else -axes[0])
    usable = {name: mask[is_kept] for name, mask in usable.items()}
    return Samples(beta, np.full(len(beta), interval), lon, lat, dropped=dropped, usable=usable)
