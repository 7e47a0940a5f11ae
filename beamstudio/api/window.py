"""Computing the effective window function from Python."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import EllipsisType
from typing import Any

from ..evaluation.evaluate import evaluate
from ..formats.scans.options import SCAN_ONLY_OPTIONS
from ..study import inputs, options
from ..study.build import build_study, split_studies, with_options
from ..study.focal_planes import with_focal_plane_from_scans
from ..study.record import ScanInput, Study
from ..study.stacks import with_channels_stacked
from .arguments import as_list, given_options, suggests_keywords
from .curves import Curves
from .scans import read_scan
from .types import (
    Assignments,
    Beam,
    ByChannel,
    FilePath,
    Fraction,
    MultipoleRanges,
    Numbers,
    Scan,
    SeveralWithUnit,
    WithUnit,
)

_BEAM_READING_KEYWORDS = ("hdu", *(option.name for option in options.owned_by("beam")))
_CALLER_STACK_LEVEL = 3
"""Attributes a warning to the user's line: past `effective_window` and the wrapper of `suggests_keywords`."""


@suggests_keywords
def effective_window(
    beams: Beam | FilePath | Iterable[Beam | FilePath] | None = None,
    *,
    scan: Scan | FilePath | Iterable[Scan | FilePath] | None = None,
    angles: Numbers | None = None,
    angle_weights: Numbers | None = None,
    weights: Numbers | None = None,
    net: Numbers | None = None,
    time: Numbers | None = None,
    detector_table: FilePath | None = None,
    detector_column: Assignments | None = None,
    focal_plane: FilePath | None = None,
    beam_frame: str | None = None,
    places: int | None = None,
    stack: bool | None = None,
    pixel: WithUnit | None = None,
    pixel_window: str | None = None,
    lmax: int | None = None,
    method: str | None = None,
    map_weight: FilePath | None = None,
    cross: FilePath | None = None,
    cell: WithUnit | None = None,
    footprint: SeveralWithUnit | None = None,
    scan_speed: WithUnit | None = None,
    f_knee: WithUnit | None = None,
    f_cutoff: WithUnit | None = None,
    normalise_at: int | None = None,
    epsilon: Fraction | None = None,
    bands: MultipoleRanges | None = None,
    tolerance: Fraction | None = None,
    errors: bool | None = None,
    polarised: bool | None = None,
    polarized: bool | None = None,
    hwp: bool | None = None,
    pol_angles: Numbers | None = None,
    pol_efficiency: Numbers | None = None,
    diff_gain: Fraction | None = None,
    diff_width: Fraction | None = None,
    diff_ellipticity: Fraction | None = None,
    diff_pointing: WithUnit | None = None,
    angle_error: WithUnit | None = None,
    deproject: str | Iterable[str] | None = None,
    spectrum: FilePath | None = None,
    r_range: MultipoleRanges | None = None,
    r_target: float | None = None,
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
    channel: str | tuple[str, str] | None = None,
    component: str | None = None,
    passband: ByChannel[FilePath] | None = None,
    passband_response: ByChannel[str] | None = None,
    beam_index: ByChannel[float] | None = None,
    measured_on: ByChannel[str | float] | None = None,
    beam_index_error: ByChannel[float] | None = None,
    band_centre_error: ByChannel[WithUnit] | None = None,
    hdu: str | int | EllipsisType | None = ...,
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
    column: Assignments | None = None,
    select: Assignments | None = None,
    convention: str | None = None,
    orientation: str | None = None,
    site: SeveralWithUnit | None = None,
    boresight_sign: str | None = None,
    duration: WithUnit | None = None,
) -> Curves:
    """Compute the effective window function of a map made with these beams and this scan.

    The window relates the map's power spectrum to the sky's: C_ℓ^map = B²_ℓ,eff Π²_ℓ C_ℓ^sky. Here B²_ℓ,eff
    describes the asymmetric beams as the scan orients them, and Π²_ℓ is the pixel window: Wu et al. (2001), eqs. 5-10
    and 8-10. For the methods see docs/guides/methods.md, and for the beam matrix docs/guides/polarisation.md.

    A keyword that is omitted, or None, keeps the saved study's setting or else the default given below. False turns
    a switch off, even if the study has it on. Values that have a unit are strings such as "5arcmin", or astropy
    quantities. Fractions are written as 0.05 or "5%".

    Parameters
    ----------
    beams
        One or more detectors, each a `Beam`, a file or a model such as "gauss:10arcmin"; or the path of a saved study.
        Beams that are listed with a study, before or after it, are added to its own. None is needed if a focal plane
        gives the beam widths.
    scan
        One or more sources of pointing, each a `Scan` or anything that `read_scan` opens. They replace a study's own.
    angles
        The orientation distribution f(β), as a list of angles in degrees or "uniform". It overrides the scan's.
    angle_weights
        The relative weight of each of `angles`. By default they are equal.
    weights
        Each detector's relative weight in the map, which is normalised to ζ. By default the weights come from the
        scan log, or are equal.
    net, time
        Each detector's NET and observing time, in any units, in place of `weights`: ζ ∝ time/NET², as in
        Wu et al. (2001), eq. 3-8.
    detector_table
        A table of detector names, with their weights or their NETs and times.
    detector_column
        Which columns of that table, or of the focal plane's, have which role, as in {"net": "NET_uK"}.
    focal_plane
        A table of the detectors' offsets from the boresight, their polarisation angles and, optionally, their widths.
    beam_frame
        What +y of each beam map is aligned with: the "focal-plane" frame (the default), or the detector's
        "polarisation" direction.
    places
        The largest number of focal-plane offsets whose pointing is computed separately, from 8 to 1000. Nearby
        detectors then share pointing. The default is 48, or every offset if the scan logs are short.
    stack
        Co-add all the beams, and all the parts of their files, as repeated maps of one beam.
    pixel
        The map's pixel: "5arcmin", "healpix:2048", "car:0.5arcmin", "car:0.5arcmin@-40deg" or "none" (the default).
    pixel_window
        The model of Π²: "tophat" (the default), "hits" for the samples' true offsets within the pixels, or "off".
    lmax
        The highest multipole. By default it is where B² has fallen to 10⁻⁴, and at least 3 nside − 1 for HEALPix.
    method
        How B²_eff is computed: "mid", "average", "local", "joint", "pairs", or one of the bounds "ms" and "sm". The
        default, "auto", takes the first of "local", "average" and "mid" that the inputs allow.
    map_weight
        How your power-spectrum estimator weights the pixels: "hits" (the default), "uniform", or the path of a mask.
    cross
        A second saved study. `b2_eff`, `window2` and the beam-size error then describe the cross-spectrum between
        the two maps.
    cell
        The sky cells between which the local window is computed, written like `pixel`. The default is the map's pixel.
    footprint
        Also compute the average over all pixel pairs of a rectangle such as "10x10deg", or of the scan log's area
        ("log").
    scan_speed
        The scan speed on the sky, as in "1deg/s". Time constants and correlated noise need it.
    f_knee, f_cutoff
        The knee frequency of the 1/f noise, and the frequency above which the noise rises or is filtered out.
    normalise_at
        The multipole at which the window is 1. `window2` and every `b2_` and `w_` column are scaled. The default is 0.
    epsilon
        The fractional error ε in the beam's size, from 0 (the default) to 0.5: Wu et al. (2001), eq. 7-1.
    bands
        Ranges of ℓ over which the effect of ε is averaged, as in "36-110,111-185".
    tolerance
        The fractional error in C_ℓ that the accuracy summary and the warnings allow. The default is 1%.
    errors
        Add the window's 1σ error, `b2_error`, and its error modes, `mode_1`, `mode_2` and so on. Giving the error of a
        correction here turns this on.
    polarised, polarized
        Treat the map as one of T, Q and U, and add the beam matrix and the leakage spectra. If both spellings are
        given, `polarized` is used.
    hwp
        Assume an ideal, continuously rotating half-wave plate. False turns off that of an observation or a study.
    pol_angles
        Each detector's polarisation angle γ, in degrees. A beam with no angle represents a matched orthogonal pair.
    pol_efficiency
        Each detector's polarisation efficiency ρ, or one value for all.
    diff_gain, diff_width
        The differential gain and beam width within each detector pair, as fractions of the pair's mean.
    diff_ellipticity
        The differential ellipticity and its direction, as in "1%@45deg". The default direction is 45°.
    diff_pointing
        The differential pointing and its direction, as in "5arcsec@0deg". The default direction is 0°.
    angle_error
        The polarisation angle error, true minus assumed, common to all detectors.
    deproject
        The modes to fit and remove from each pair's difference: "all", or any of "gain", "pointing", "width" and
        "ellipticity". `Curves.deprojection` has the coefficients.
    spectrum
        The sky's C_ℓ for the leakage spectra, as CAMB or CLASS text or healpy FITS. The default is lensed ΛCDM.
    r_range
        The range of ℓ over which spurious B modes are fitted for the bias on r. The default is "20-200".
    r_target
        The bias on r that sets the requirement on each differential parameter. The default is 0.001.
    centre, baseline, baseline_ring, taper, wing, exclude
        Corrections to the beam map. See `read_beam`.
    disc, remove_map_pixel, point_sampled, jitter, time_constant, sweep, sweep_angle
        Corrections to the beam transform. See `read_beam`.
    subtract_noise, jitter_error, disc_error, time_constant_error
        Noise-bias subtraction, and the 1σ errors of three corrections. See `read_beam`.
    corrections, filter_order, filter_mask, filter_angle
        "auto", to choose the corrections of each map or stack; and the map maker's filter. See `read_beam`.
    channel
        The channel whose window is wanted, or a pair such as ("f090", "f150") for their cross-spectrum. By default all
        the detectors make one map, with a warning if they are of several channels.
    component
        The sky component whose window is wanted: "cmb" (the default), "dust", "cib", "radio" or "tsz".
    passband
        A measured passband, as "FILE" or "FILE:NAME"; or a top hat such as "90GHz,25%". This and the next five
        keywords may also be dictionaries, with a value for each channel.
    passband_response
        Whether that file holds the response per unit "intensity" (the default), or to a Rayleigh–Jeans source ("rj").
    beam_index
        α, where the beam's solid angle goes as ν^−α across the band. The default is 2, as for diffraction.
    measured_on
        The source that the beam is for: "cmb" (the default), "rj", "uranus", the index of a planet's T(ν), "mono" for
        the band's centre, or one frequency such as "95GHz".
    beam_index_error, band_centre_error
        The 1σ errors of α, and of the band's centre, as in "1GHz". They turn on `errors`.
    hdu, scale, unit, values, invert, weight_hdu, weight_file, stokes, axes, normalisation, beam_column
        How to read the beams that are given as paths; see `read_beam`. `unit` also applies to `focal_plane`, and to
        scans that are given as paths. With `stack`, an omitted `hdu` reads every part of each file, and None reads only
        the default part.
    column, select, convention, orientation, site, boresight_sign, duration
        How to read the scans that are given as paths; see `read_scan`.

    Returns
    -------
    Curves
        The window and the related curves, for each ℓ from 0 to `lmax`.

    Raises
    ------
    ValueError
        If an input cannot be read, or an option's value is not valid.
    TypeError
        If a keyword is not known, or says how to read a path when no path is given.

    Warns
    -----
    UserWarning
        Once for each entry of `Curves.warnings`.

    Examples
    --------
    A symmetric Gaussian beam has B²_ℓ = exp(−ℓ(ℓ+1)σ²):

    >>> import beamstudio as bs
    >>> curves = bs.effective_window(bs.gaussian_beam("10arcmin"), lmax=1000)
    >>> print(f"{curves.window2[1000]:.3f}")
    0.217

    An elliptical beam seen at two orientations lies between the bounds of Wu et al. (2001), eq. 4-20:

    >>> curves = bs.effective_window("gauss:20x5arcmin", angles=[0, 90], pixel="5arcmin", lmax=1000)
    >>> bool(curves.b2_sm[1000] < curves.b2_eff[1000] < curves.b2_ms[1000])
    True
    >>> curves.write("window.fits")
    """
    given = given_options(locals(), excluding=("beams", "scan", "hdu"))
    if hdu is not ...:
        given["hdu"] = hdu
    curves = Curves(evaluate(study_from(as_list(beams), as_list(scan), given)))
    for warning in curves.warnings:
        warnings.warn(warning, stacklevel=_CALLER_STACK_LEVEL)
    return curves


def study_from(beams: list[Any], scans: list[Any], given: dict[str, Any]) -> Study:
    """The study that `effective_window` evaluates, from its beams, its scans and the keywords that were `given`."""
    beam_reading = {name: given[name] for name in _BEAM_READING_KEYWORDS if name in given}
    scan_reading = {name: given[name] for name in SCAN_ONLY_OPTIONS if name in given}
    has_scan_paths = not all(isinstance(scan, Scan) for scan in scans)
    if all(isinstance(beam, Beam) for beam in beams):
        used_elsewhere = ["unit"] if given.get("focal_plane") or has_scan_paths else []
        _refuse_unused([name for name in beam_reading if name not in used_elsewhere], "beam", given)
    if not has_scan_paths:
        _refuse_unused(list(scan_reading), "scan", given)
    elif "unit" in given:
        scan_reading["unit"] = given["unit"]
    inputs.check_count(len(beams))

    stack = options.convert_options("opening", given).get("stack")
    if stack:
        beam_reading.setdefault("hdu", "all")
    study = _study_of_beams(beams, beam_reading, stack=bool(stack))
    scan_inputs = _scan_inputs(scans, scan_reading)
    study = replace(study, scans=scan_inputs or study.scans)
    if stack:
        study = with_channels_stacked(study)
    if scan_inputs and not given.get("focal_plane"):
        study = with_focal_plane_from_scans(study)
    return with_options(study, given)


def _refuse_unused(names: list[str], kind: str, given: dict[str, Any]) -> None:
    """Refuse keywords for reading a "beam" or a "scan", when there is no path to read."""
    for name in names:
        if given[name] is not None:
            raise TypeError(
                f"{name!r} is not a setting here. It applies only to a {kind} that is given as a path. "
                f"Pass it to read_{kind}, or remove it."
            )


def _study_of_beams(beams: list[Any], reading: dict[str, Any], *, stack: bool) -> Study:
    """A saved study is opened first, wherever it is in the list, and the beams are added to it."""
    saved, _ = split_studies([os.fspath(beam) for beam in beams if isinstance(beam, str | os.PathLike)])
    study = build_study([saved], reading) if saved else Study()
    for beam in beams:
        if isinstance(beam, Beam):
            study = replace(study, beams=(*study.beams, beam._input))
        elif isinstance(beam, str | os.PathLike):
            if (source := os.fspath(beam)) != saved:
                study = build_study([source], reading, study, {source: {"stack": stack}})
        else:
            raise TypeError(f"a {type(beam).__name__} is not a beam. Use read_beam, beam_from_array or gaussian_beam.")
    return replace(study, beams=inputs.with_unique_names(study.beams))


def _scan_inputs(scans: list[Any], reading: dict[str, Any]) -> tuple[ScanInput, ...]:
    opened = [scan if isinstance(scan, Scan) else read_scan(scan, **reading) for scan in scans]
    return tuple(entry for scan in opened for entry in scan._inputs)


def window_options(keywords: Mapping[str, Any], caller: Callable[..., Any]) -> dict[str, Any]:
    """The options, other than `scan`, among the keywords of `effective_window` that `caller` was given."""
    known = [*inspect.signature(effective_window).parameters, *inspect.signature(caller).parameters]
    options.check_known(keywords, [name for name in known if name != "keywords"], TypeError)
    given = given_options(keywords, excluding=("scan", "hdu"))
    if keywords.get("hdu", ...) is not ...:
        given["hdu"] = keywords["hdu"]
    return given
