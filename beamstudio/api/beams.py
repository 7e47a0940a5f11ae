"""Making a `Beam` from a file, an array or a Gaussian model."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..beam import model
from ..beam.image import Image
from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..core.frames import VIEWER
from ..formats.beams.part import BeamOptions, LoadedBeam
from ..formats.beams.weights import attach_weights
from ..study import inputs, options
from ..study.build import build_study, with_options
from ..study.folders import is_folder
from ..study.record import BeamInput, Study
from ..study.stacks import stack_of
from .arguments import as_list, given_options, suggests_keywords
from .types import Assignments, Beam, FilePath, Numbers, SeveralWithUnit, WithUnit


@suggests_keywords
def read_beam(
    path: FilePath | Beam | Iterable[FilePath | Beam],
    *,
    hdu: str | int | None = None,
    name: str | None = None,
    stack: bool = False,
    scale: SeveralWithUnit | None = None,
    unit: str | None = None,
    values: str | None = None,
    invert: bool | None = None,
    weight_hdu: str | int | None = None,
    weight_file: FilePath | None = None,
    stokes: str | None = None,
    axes: str | None = None,
    normalisation: str | None = None,
    beam_column: Assignments | None = None,
    centre: Numbers | None = None,
    baseline: str | None = None,
    baseline_ring: SeveralWithUnit | None = None,
    taper: SeveralWithUnit | None = None,
    wing: SeveralWithUnit | None = None,
    exclude: str | Iterable[SeveralWithUnit] | None = None,
    disc: WithUnit | None = None,
    remove_map_pixel: bool | None = None,
    point_sampled: bool | None = None,
    jitter: WithUnit | None = None,
    time_constant: WithUnit | None = None,
    sweep: str | None = None,
    sweep_angle: WithUnit | None = None,
    subtract_noise: bool | None = None,
    jitter_error: WithUnit | None = None,
    disc_error: WithUnit | None = None,
    time_constant_error: WithUnit | None = None,
    corrections: str | None = None,
    filter_order: int | None = None,
    filter_mask: WithUnit | None = None,
    filter_angle: WithUnit | None = None,
) -> Beam | list[Beam]:
    """Read a beam from a file.

    The file may hold a map, a radial profile, a table of samples or b_ℓm; see docs/reference/beam-files.md. Blank
    pixels are interpolated, and `effective_window` warns of them. Corrections are off by default; see
    docs/guides/planet-maps.md. Angles, and other values that have a unit, are strings such as "45arcsec" or astropy
    quantities.

    Parameters
    ----------
    path
        The file, or a model such as "gauss:10arcmin". With `stack`, it may be a folder, or a list of files or beams.
    hdu
        The HDU or other part of the file to read, by name or number. "all" reads every beam in the file.
    name
        The detector's name. By default it comes from the file or the HDU.
    stack
        Co-add the file's parts, or the listed files or beams, as repeated maps of one beam.
    scale
        The map's pixel size, if the file does not give it. For oblong pixels give two, as in "1x2arcsec".
    unit
        The unit of a table's angles, if its columns do not give one: "deg", "rad", "arcmin" or "arcsec".
    values
        Whether the values are linear ("power") or in decibels ("db"), if the file does not say.
    invert
        Change the sign of a map in which the source is negative.
    weight_hdu
        The part of the file that holds the map's inverse variance or hit counts.
    weight_file
        A second file that holds them, or "none". The Simons Observatory's are found beside the map without it.
    stokes
        What three Stokes maps are: an unpolarised planet's T, Q and U ("source"), or a detector's "response". By
        default they are a source if Q and U are faint. See docs/guides/leakage-beams.md.
    axes
        Where the file's first and second axes point, as in "up,right". `beamstudio info` shows the default.
    normalisation
        The normalisation of E and B in a b_ℓm file, if it is ambiguous: "levels" or "healpy".
    beam_column
        Which columns of a table hold radius, x, y, theta, phi or value, as in {"radius": "R:arcsec"}.
    centre
        The beam's centre: "fit" (the default), "centroid", "peak", "header", a pixel "X,Y" counted from 1, or an
        offset "X,Yarcmin". "pair" is as "fit", but a polarised study keeps the offset within each detector pair.
    baseline
        Subtract a "constant" or a "plane" fitted in an outer annulus, or destripe by "rows" or "columns".
    baseline_ring
        The inner and outer radii of that annulus, as in "30,40arcmin". By default it is the map's outer fifth.
        Given without `baseline`, it implies "constant".
    taper
        Apodise the map to zero between these two radii, with a raised cosine.
    wing
        Fit a wing A/θ³ between these two radii, and extrapolate it beyond the map.
    exclude
        One or more discs to mask, each as "X,Y,Rarcmin" relative to the beam's centre.
    disc
        Deconvolve a uniformly bright source, such as a planet, of this diameter. 0 states a point source.
    remove_map_pixel
        Deconvolve the pixel window of the beam map itself.
    point_sampled
        State that the map is sampled at its pixels' centres, and not binned. For an observed map with neither this nor
        `remove_map_pixel`, the pixel window counts in the error budget.
    jitter
        Convolve with Gaussian pointing jitter of this rms on each axis.
    time_constant
        Convolve with this detector time constant, as in "10ms". `effective_window` then needs `scan_speed`.
    sweep
        Whether the telescope scans "both-ways" (the default) or "one-way", for the time constant.
    sweep_angle
        The scan direction in the beam map, counter-clockwise from +y. The default is 0.
    subtract_noise
        Subtract the bias that the map's white noise adds to B²_ℓ.
    jitter_error, disc_error, time_constant_error
        The 1σ errors of those three corrections, for `effective_window(..., errors=True)`.
    corrections
        "auto" chooses the baseline, destriping, wing or taper, and a stack's outlier maps together. Any of them that
        you give is kept. `Curves.corrections` says what was chosen.
    filter_order, filter_mask, filter_angle
        Undo the map maker's filter. It removed a polynomial of this order from each scan line, fitted outside this
        radius. The lines run at this angle, counter-clockwise from +y; by default they are the map's rows. Each map of
        a stack keeps its own filter and `disc`.

    Returns
    -------
    Beam or list of Beam
        A list if `hdu` is "all" and `stack` is false.

    Raises
    ------
    ValueError
        If the file cannot be read as a beam, or an option's value is not valid.
    TypeError
        If a keyword is not known.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.io import fits
    >>> import beamstudio as bs
    >>> y, x = np.indices((101, 101)) - 50
    >>> fits.writeto("mars.fits", np.exp(-(x**2 + y**2) / 150))
    >>> bs.read_beam("mars.fits", scale="0.5arcmin", taper="20,25arcmin").name
    'mars'
    """
    given = given_options(locals(), excluding=("path", "hdu", "name", "stack"))
    reading = BeamOptions(**options.convert_options("beam", given))
    if stack:
        return _read_stack(as_list(path), "all" if hdu is None else hdu, name, given)
    entries = inputs.beam_inputs(os.fspath(cast(FilePath, path)), [None if hdu is None else str(hdu)], reading)
    beams = [_detached_beam(entry, name, given) for entry in entries]
    return beams if hdu == "all" else beams[0]


@suggests_keywords
def beam_from_array(
    image: ArrayLike,
    scale: SeveralWithUnit,
    *,
    name: str = "beam",
    values: str | None = None,
    invert: bool = False,
    weights: ArrayLike | None = None,
    centre: Numbers | None = None,
    baseline: str | None = None,
    baseline_ring: SeveralWithUnit | None = None,
    taper: SeveralWithUnit | None = None,
    wing: SeveralWithUnit | None = None,
    exclude: str | Iterable[SeveralWithUnit] | None = None,
    disc: WithUnit | None = None,
    remove_map_pixel: bool | None = None,
    point_sampled: bool | None = None,
    jitter: WithUnit | None = None,
    time_constant: WithUnit | None = None,
    sweep: str | None = None,
    sweep_angle: WithUnit | None = None,
    subtract_noise: bool | None = None,
    jitter_error: WithUnit | None = None,
    disc_error: WithUnit | None = None,
    time_constant_error: WithUnit | None = None,
    corrections: str | None = None,
    filter_order: int | None = None,
    filter_mask: WithUnit | None = None,
    filter_angle: WithUnit | None = None,
) -> Beam:
    """Make a beam from a map in memory.

    Parameters
    ----------
    image
        The beam's power response, with shape (y, x) and any normalisation. y increases upwards and x to the right, as
        in `imshow(image, origin="lower")`. NaN and masked pixels are blank, and are interpolated.
    scale
        The pixel size, as in "0.5arcmin" or an astropy quantity. For oblong pixels give two, x first.
    name
        The detector's name.
    values
        "power" (the default) or "db". An astropy quantity in dB is recognised.
    invert
        Change the sign of a map in which the source is negative.
    weights
        Each pixel's inverse variance or hit count, with the shape of `image`.
    centre, baseline, baseline_ring, taper, wing, exclude
        Corrections to the beam map. See `read_beam`.
    disc, remove_map_pixel, point_sampled, jitter, time_constant, sweep, sweep_angle
        Corrections to the beam transform. See `read_beam`.
    subtract_noise, jitter_error, disc_error, time_constant_error, corrections, filter_order, filter_mask, filter_angle
        Noise-bias subtraction, the 1σ errors of three corrections, automatic corrections, and the map maker's filter.
        See `read_beam`.

    Returns
    -------
    Beam

    Raises
    ------
    ValueError
        If the array is not a real two-dimensional map, or an option's value is not valid.
    TypeError
        If a keyword is not known.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import beamstudio as bs
    >>> y, x = np.indices((101, 101)) - 50
    >>> bs.beam_from_array(np.exp(-(x**2 + y**2) / 150), 0.5 * u.arcmin, name="f150")
    <Beam 'f150' from array:101x101>
    """
    given = given_options(locals(), excluding=("image", "scale", "name", "values", "invert", "weights"))
    if not values:
        values = "db" if str(getattr(image, "unit", "")).startswith("dB") else None
    reading = BeamOptions(**options.convert_options("beam", {"scale": scale, "values": values, "invert": invert}))
    with errors_about(f"the array {name!r}"):
        power = _linear_power(image, reading)
    if not reading.scale:
        raise InputError("an array needs the size of its pixel. Give a scale, as in 1.2arcsec.")
    beam_map = replace(Image.square(power, 1.0), matrix=np.diag(reading.scale.value))
    if weights is not None:
        with errors_about(f"the array {name!r}"):
            beam_map = cast(
                Image, attach_weights(LoadedBeam(beam_map, VIEWER), "weights", np.asarray(weights, float)).shape
            )
    digest = hashlib.sha256(np.ascontiguousarray(power).data).hexdigest()
    beam = model.BeamData(name, beam_map, "array", source=f"array:{power.shape[1]}x{power.shape[0]}", sha256=digest)
    return _detached_beam(inputs.as_input(beam, reading), name, given)


@suggests_keywords
def gaussian_beam(
    fwhm: WithUnit,
    fwhm_minor: WithUnit | None = None,
    angle: WithUnit = "0deg",
    *,
    name: str | None = None,
    centre: Numbers | None = None,
    baseline: str | None = None,
    baseline_ring: SeveralWithUnit | None = None,
    taper: SeveralWithUnit | None = None,
    wing: SeveralWithUnit | None = None,
    exclude: str | Iterable[SeveralWithUnit] | None = None,
    disc: WithUnit | None = None,
    remove_map_pixel: bool | None = None,
    point_sampled: bool | None = None,
    jitter: WithUnit | None = None,
    time_constant: WithUnit | None = None,
    sweep: str | None = None,
    sweep_angle: WithUnit | None = None,
    subtract_noise: bool | None = None,
    jitter_error: WithUnit | None = None,
    disc_error: WithUnit | None = None,
    time_constant_error: WithUnit | None = None,
    corrections: str | None = None,
    filter_order: int | None = None,
    filter_mask: WithUnit | None = None,
    filter_angle: WithUnit | None = None,
    hdu: str | int | None = None,
    stack: bool = False,
    scale: SeveralWithUnit | None = None,
    unit: str | None = None,
    values: str | None = None,
    invert: bool | None = None,
    weight_hdu: str | int | None = None,
    weight_file: FilePath | None = None,
    stokes: str | None = None,
    axes: str | None = None,
    normalisation: str | None = None,
    beam_column: Assignments | None = None,
) -> Beam:
    """Make an elliptical Gaussian beam, whose transform is computed analytically on the flat sky.

    Parameters
    ----------
    fwhm
        The full width at half maximum along the major axis, as in "10arcmin" or an astropy quantity.
    fwhm_minor
        The same along the minor axis. By default the beam is circularly symmetric.
    angle
        The direction of the major axis, counter-clockwise from +y.
    name
        The detector's name.
    centre, baseline, baseline_ring, taper, wing, exclude
        Corrections to the beam map. See `read_beam`.
    disc, remove_map_pixel, point_sampled, jitter, time_constant, sweep, sweep_angle
        Corrections to the beam transform. See `read_beam`.
    subtract_noise, jitter_error, disc_error, time_constant_error, corrections, filter_order, filter_mask, filter_angle
        Noise-bias subtraction, the 1σ errors of three corrections, automatic corrections, and the map maker's filter.
        See `read_beam`.
    hdu, stack, scale, unit, values, invert, weight_hdu, weight_file, stokes, axes, normalisation, beam_column
        Passed to `read_beam`, so that one set of keywords can serve both functions. A model needs none of them.

    Returns
    -------
    Beam

    Raises
    ------
    ValueError
        If a width or the angle has no unit, or an option's value is not valid.
    TypeError
        If a keyword is not known.

    Examples
    --------
    >>> import beamstudio as bs
    >>> beam = bs.gaussian_beam("11arcmin", "9arcmin", angle="30deg", name="f090", jitter="10arcsec")
    >>> beam.name
    'f090'
    """
    given = given_options(locals(), excluding=("fwhm", "fwhm_minor", "angle"))
    # Checked here so that the message names the FWHM, not the model string that is built from it.
    units.angle(units.as_text(fwhm), "FWHM")
    widths = "x".join(units.as_text(width) for width in (fwhm, fwhm_minor) if width is not None)
    return cast(Beam, read_beam(f"gauss:{widths}@{units.as_text(angle)}", **given))


def _linear_power(image: Any, reading: BeamOptions) -> Array:
    """The array as linear power, with NaN in its masked pixels."""
    if np.iscomplexobj(image):
        raise InputError("it is complex, like a field. Give the power, abs(image)**2.")
    model.check_size(np.shape(image))
    masked: Any = np.ma.asarray(getattr(image, "value", image), float)
    return model.as_power(np.ma.filled(masked, np.nan), reading.scale_of_values())


def _read_stack(sources: list[Any], hdu: str | int, name: str | None, given: dict[str, Any]) -> Beam:
    maps: list[Beam] = []
    for source in sources:
        if not isinstance(source, Beam) and is_folder(folder := os.fspath(source)):
            stack = build_study([folder], {**given, "hdu": hdu, "stack": True}).beams[0].with_each_map(_detached)
            maps.append(Beam(stack))
            name = name or (stack.name if len(sources) == 1 else None)
            continue
        maps += as_list(source if isinstance(source, Beam) else read_beam(source, hdu=hdu, **given))
    return _with_corrections(stack_of([beam._input for beam in maps], name), given)


def _detached(entry: BeamInput) -> BeamInput:
    """The entry with no file stamp, so that its data are kept even if the file changes or is deleted."""
    return replace(entry, data=replace(entry.data, stamp=None)) if entry.data else entry


def _detached_beam(entry: BeamInput, name: str | None, given: dict[str, Any]) -> Beam:
    return _with_corrections(replace(_detached(entry), name=name or entry.name), given)


def _with_corrections(entry: BeamInput, given: dict[str, Any]) -> Beam:
    return Beam(with_options(Study((entry,)), given).beams[0])
