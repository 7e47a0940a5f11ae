"""The table of options, from which the command line, the Python interface, study files and the app are all driven.

The first half holds the converters. Each takes a value as a user gave it (text from the command line, or a Python or
TOML value) and `what`, the option's name for error messages. It returns the value that the study stores.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from ..beam.band_settings import split_passband
from ..beam.corrections import BASELINES, CENTRES, SWEEPS
from ..beam.passband import RESPONSES, parse_top_hat
from ..beam.source_spectra import COMPONENTS
from ..core import units
from ..core.errors import InputError
from ..formalism.orientations import UNIFORM
from ..formalism.polarised.differentials import PARAMETERS, DifferentialParameter
from ..formats.beams.part import NO_WEIGHT_FILE
from .record import ALL_CHANNELS, MAP_WEIGHTS


def text(value: Any, what: str) -> str:
    """Any value as text. The items of a list are joined with commas, and a quantity keeps its unit."""
    if isinstance(value, Mapping | bool):
        raise InputError(f"{what} should be text, not {value!r}.")
    return ",".join(map(units.as_text, _split_items(value))) if _is_collection(value) else units.as_text(value)


def lower_case_text(value: Any, what: str) -> str:
    """Text for an option whose choices are not case-sensitive."""
    return text(value, what).lower()


def path(value: Any, what: str) -> str:
    """An absolute path. The file need not exist."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{what} should be the path of a file, not {value!r}.")
    return os.path.abspath(value)


def _map_weight(value: Any, what: str) -> str:
    """One of MAP_WEIGHTS, or else the path of a mask."""
    if isinstance(value, str) and value.strip().lower() in MAP_WEIGHTS:
        return value.strip().lower()
    return path(value, what)


def _weight_file(value: Any, what: str) -> str:
    """A path, or the word that turns off the search for a weight file."""
    return NO_WEIGHT_FILE if isinstance(value, str) and value.strip().lower() == NO_WEIGHT_FILE else path(value, what)


def names_a_file(value: str) -> bool:
    """Whether the value of --passband is a file that exists, perhaps followed by the name of a band in it."""
    return os.path.isfile(split_passband(value)[0])


def _passband(value: Any, what: str) -> str:
    """A top hat as it was typed, or an absolute path."""
    given = os.fspath(value) if isinstance(value, os.PathLike) else text(value, what)
    return given if parse_top_hat(given) else path(given, what)


def _channel(value: Any, what: str) -> str:
    """One name, or two joined by a comma. A name may hold spaces."""
    names = value if _is_collection(value) else text(value, what).split(",")
    joined = ",".join(text(name, what).strip() for name in names)
    return ALL_CHANNELS if joined.lower() == ALL_CHANNELS else joined


def _beam_frame(value: Any, what: str) -> str:
    """Accepts "focal plane", "focal_plane" and "polarization" as well as the stored spellings."""
    return re.sub("[ _]", "-", lower_case_text(value, what)).replace("z", "s")


def _size_text(value: Any, what: str) -> str:
    """A width and a height, as in "10x5deg"."""
    return "x".join(map(units.as_text, value)) if _is_collection(value) else text(value, what)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _split_items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r"\s*[,:]\s*|\s+", value.strip())
    return list(value) if _is_collection(value) else [value]


def number(value: Any, what: str) -> float:
    """One float. True and False are refused."""
    try:
        if isinstance(value, bool):
            raise TypeError
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} {value!r} is not a number. Separate several with commas, as in 1,2.5.") from None


def whole_number(value: Any, what: str) -> int:
    """One integer, which may be written as 3000, 3000.0 or 3e3."""
    if not (parsed := number(value, what)).is_integer():
        raise InputError(f"{what} {value!r} is not a whole number. Give one such as 3000.")
    return int(parsed)


def numbers(value: Any, what: str) -> tuple[float, ...]:
    """One or more floats, from a list or from text such as "1,2.5". Quantities are converted to the first's unit."""
    return tuple(number(getattr(item, "value", item), what) for item in _split_items(_in_one_unit(value)))


def _in_one_unit(value: Any) -> Any:
    """Quantities in the unit of the first, since only their ratios matter."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "unit"):
        return [item.to(value[0].unit) for item in value]
    return value


def degrees(value: Any, what: str) -> tuple[float, ...] | str:
    """One or more angles in degrees, or "uniform". A number with no unit is taken to be in degrees."""
    if isinstance(value, str) and value.strip().lower() == UNIFORM:
        return UNIFORM
    texts = [units.as_text(item) for item in _split_items(value)]
    return tuple(
        float(item) if re.fullmatch(units.NUMBER, item) else units.angle(item, what, positive=False) / units.DEGREE
        for item in texts
    )


def bands(value: Any, what: str) -> tuple[tuple[int, int], ...]:
    """Ranges of ℓ as (low, high) pairs, from such pairs or from text such as "36-110,111-185"."""
    items = value.split(",") if isinstance(value, str) else _split_items(value)
    pairs = [re.split("[-–:]", item) if isinstance(item, str) else _split_items(item) for item in items]
    if any(len(limits) != 2 for limits in pairs):
        raise InputError(f"{what} {value!r} should be ranges of ℓ, as in 36-110,111-185.")
    return tuple((whole_number(low, what), whole_number(high, what)) for low, high in pairs)


def band_text(value: Iterable[tuple[int, int]]) -> str:
    """Ranges of ℓ as the text that `bands` reads."""
    return ",".join(f"{low}-{high}" for low, high in value)


def flag(value: Any, what: str) -> bool:
    """A switch, which must be True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{what} should be true or false, not {value!r}.")
    return value


def text_entries(value: Any, what: str) -> tuple[str, ...]:
    """The entries of a repeatable option, as text. A mapping gives one "key=value" entry for each item."""
    if isinstance(value, Mapping):
        return tuple(f"{key}={text(item, what)}" for key, item in value.items())
    return tuple(text(item, what) for item in (value if _is_collection(value) else [value]))


@dataclass(frozen=True)
class Option:
    """One option, as every front end sees it.

    Attributes
    ----------
    name
        The Python keyword. With dashes for underscores, it is the command-line flag.
    owner
        What the option sets. "study", "beam", "corrections", "band" and "scan" set a field of `Study`, `BeamOptions`,
        `Corrections`, `BandSettings` and `ScanOptions`. "detectors" (weights) and "polarimeters" (γ and ρ) give a value
        for each `BeamInput`. "opening" options act while the study is built, and are not stored.
    convert
        Turns the user's value into the stored one.
    metavar, help
        The example value and the description in `--help`. The description is also the app's tooltip.
    other_field
        The name of the record's field, if it differs from `name`.
    title, choices
        For a correction, the label of its control in the app and the entries of its drop-down list.
    """

    name: str
    owner: str
    convert: Callable[[Any, str], Any]
    metavar: str
    help: str
    other_field: str = ""
    title: str = ""
    choices: tuple[str, ...] = ()

    @property
    def field(self) -> str:
        """The record's field that stores the option, which is also its key in a study file."""
        return self.other_field or self.name

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _differential_option(parameter: DifferentialParameter) -> Option:
    """A plain fraction is stored as a number. One with a unit or a direction is stored as it was typed."""
    convert = units.fraction if parameter.is_plain_fraction else text
    return Option(parameter.option, "study", convert, parameter.example, parameter.help)


OPTIONS = (
    Option(
        "angles",
        "study",
        degrees,
        "0,90",
        "the orientation distribution f(β), as angles in degrees or 'uniform'; overrides the scan's",
    ),
    Option("angle_weights", "study", numbers, "1,1", "the relative weight of each orientation; by default equal"),
    Option(
        "pixel",
        "study",
        text,
        "PIXEL",
        "the map's pixel: 5arcmin, healpix:2048, car:0.5arcmin[@-40deg] or none (the default)",
    ),
    Option(
        "pixel_window",
        "study",
        lower_case_text,
        "SOURCE",
        "the model of the pixel window Π²: tophat (the default), hits (the samples' true offsets in the pixels) or off",
    ),
    Option("epsilon", "study", units.fraction, "0.05", "the fractional error ε in the beam's size, as 0.05 or 5%"),
    Option(
        "lmax",
        "study",
        whole_number,
        "N",
        "the highest multipole; by default where B² has fallen to 1e-4, and at least 3 nside − 1 for HEALPix pixels",
    ),
    Option(
        "method",
        "study",
        lower_case_text,
        "METHOD",
        "how the window is computed: auto (the default), mid (the optimal symmetric beam), average (the average beam), "
        "local (neighbouring pixels), joint (with sub-pixel offsets), pairs (all pixel pairs), or a bound, ms or sm",
    ),
    Option(
        "tolerance",
        "study",
        units.fraction,
        "1%",
        "the fractional error in C_ℓ that the accuracy summary and the warnings allow; by default 1%",
    ),
    Option(
        "map_weight",
        "study",
        _map_weight,
        "WEIGHT",
        "how your power-spectrum estimator weights the pixels: hits (the default), uniform, or a HEALPix or CAR mask",
    ),
    Option(
        "cross",
        "study",
        path,
        "STUDY",
        "make the window and the beam-size error those of the cross-spectrum with another study's map",
    ),
    Option("errors", "study", flag, "", "compute the window's 1σ error and its error modes"),
    Option(
        "polarised", "study", flag, "", "treat the map as T, Q and U, and add the beam matrix and the leakage spectra"
    ),
    Option("hwp", "study", flag, "", "assume an ideal, continuously rotating half-wave plate (HWP)"),
    *map(_differential_option, PARAMETERS),
    Option(
        "deproject",
        "study",
        lower_case_text,
        "MODES",
        "fit and remove these modes from each pair's difference: all, or any of gain,pointing,width,ellipticity",
    ),
    Option(
        "spectrum",
        "study",
        path,
        "FILE",
        "the input C_ℓ for the leakage spectra, as CAMB or CLASS text or healpy FITS; by default lensed ΛCDM",
    ),
    Option(
        "r_range",
        "study",
        bands,
        "20-200",
        "the range of ℓ over which spurious B modes are fitted for the bias on r, Δr; by default 20-200",
    ),
    Option(
        "r_target",
        "study",
        number,
        "0.001",
        "the bias on r that sets the requirement on each differential parameter; by default 0.001",
    ),
    Option(
        "fsky",
        "study",
        units.fraction,
        "0.4",
        "for a forecast: the fraction of the sky that is observed; by default 0.4",
    ),
    Option(
        "noise_level",
        "study",
        text,
        "10uK-arcmin",
        "for a forecast: the temperature map's white noise; by default 10uK-arcmin",
    ),
    Option("ell_range", "study", bands, "30-3000", "for a forecast: the range of ℓ that is fitted; by default 30-3000"),
    Option(
        "beam_frame",
        "study",
        _beam_frame,
        "FRAME",
        "what +y of each beam map is aligned with: focal-plane (the default), or the detector's polarisation",
    ),
    Option(
        "focal_plane",
        "opening",
        path,
        "FILE",
        "a table of the detectors' offsets from the boresight, polarisation angles and, optionally, beam widths",
    ),
    Option(
        "pol_angles",
        "polarimeters",
        degrees,
        "0,90",
        "each detector's polarisation angle γ, in degrees; a beam with none represents a matched orthogonal pair",
        "pol_angle",
    ),
    Option(
        "pol_efficiency",
        "polarimeters",
        numbers,
        "1,0.9",
        "each detector's polarisation efficiency ρ, or one value for all",
    ),
    Option(
        "stack",
        "opening",
        flag,
        "",
        "co-add the files, a folder's maps or a file's parts, as repeated maps of one beam",
    ),
    Option(
        "cell",
        "study",
        text,
        "PIXEL",
        "the sky cells between which the local window is computed; by default the map's pixels",
    ),
    Option(
        "places",
        "study",
        whole_number,
        "N",
        "the largest number of focal-plane offsets whose pointing is computed separately; nearby detectors share one",
    ),
    Option(
        "footprint",
        "study",
        _size_text,
        "10x10deg",
        "also average over all pixel pairs of this rectangle; 'log' uses the area that the scan log covers",
    ),
    Option("scan_speed", "study", text, "1deg/s", "the scan speed on the sky, for time constants and correlated noise"),
    Option("f_knee", "study", text, "0.1Hz", "the knee frequency of the 1/f noise"),
    Option("f_cutoff", "study", text, "30Hz", "the frequency above which the noise rises or is filtered out"),
    Option(
        "bands", "study", bands, "36-110,111-185", "bands of ℓ over which to average the effect of the beam-size error"
    ),
    Option(
        "normalise_at",
        "study",
        whole_number,
        "ELL",
        "scale window2 and every b2_ and w_ column so that the window is 1 at this ℓ; by default at ℓ = 0",
    ),
    Option(
        "weights",
        "detectors",
        numbers,
        "64,64,81,36",
        "each detector's relative weight ζ in the map, in order; by default from the scan log, or equal",
        "weight",
    ),
    Option(
        "net",
        "detectors",
        numbers,
        "NET,NET",
        "each detector's noise-equivalent temperature, in any one unit; ζ ∝ time/NET²",
    ),
    Option("time", "detectors", numbers, "TIME,TIME", "each detector's observing time, in any one unit"),
    Option("scale", "beam", _size_text, "1.2arcsec", "the beam map's pixel size, if the file does not give it"),
    Option("unit", "beam", text, "deg", "the unit of a table's angles, if its columns do not give one"),
    Option(
        "values",
        "beam",
        lower_case_text,
        "SCALE",
        "whether the beam's values are linear (power) or in decibels (db), if the file does not say",
    ),
    Option("invert", "beam", flag, "", "change the sign of a map in which the source is negative"),
    Option(
        "weight_hdu", "beam", text, "NAME", "the part of the file that holds the map's inverse variance or hit counts"
    ),
    Option(
        "weight_file",
        "beam",
        _weight_file,
        "FILE",
        "a second file that holds the map's weights, or none; the Simons Observatory's are found without it",
    ),
    Option(
        "stokes",
        "beam",
        lower_case_text,
        "KIND",
        "what three Stokes maps are: an unpolarised planet's T, Q and U (source), or a detector's polarised response",
    ),
    Option(
        "axes",
        "beam",
        lower_case_text,
        "right,up",
        "where the file's first and second axes point, if not as `info` says",
    ),
    Option(
        "normalisation",
        "beam",
        lower_case_text,
        "NAME",
        "the normalisation of E and B in a b_ℓm file, if it is ambiguous: levels or healpy",
    ),
    Option(
        "beam_column",
        "beam",
        text_entries,
        "radius=R:arcsec",
        "the column of a table that holds radius, x, y, theta, phi or value; or for a published window ell, b, b2, "
        "error or fractional_error; repeatable",
        "columns",
    ),
    Option(
        "corrections",
        "corrections",
        lower_case_text,
        "auto",
        "choose the baseline, destriping, wing or taper, and outlier maps together, and report each choice",
    ),
    Option(
        "centre",
        "corrections",
        lower_case_text,
        "CENTRE",
        "the beam's centre: fit (the default), centroid, peak, header, pair (as fit, but keeping the offset within "
        "each polarised pair), a pixel X,Y (from 1) or an offset X,Yarcmin",
        title="Centre",
        choices=CENTRES,
    ),
    Option(
        "baseline",
        "corrections",
        lower_case_text,
        "KIND",
        "subtract a constant or a plane fitted in an outer annulus, or destripe by rows or columns",
        title="Baseline",
        choices=BASELINES,
    ),
    Option(
        "baseline_ring",
        "corrections",
        text,
        "30,40arcmin",
        "the radii of the annulus in which the baseline is fitted; by default the map's outer fifth",
        title="Baseline ring",
    ),
    Option("taper", "corrections", text, "30,40arcmin", "apodise the map to zero between these radii", title="Taper"),
    Option(
        "wing",
        "corrections",
        text,
        "5,12arcmin",
        "fit a wing A/θ³ between these radii, and extrapolate it outwards",
        title="Wing",
    ),
    Option(
        "exclude",
        "corrections",
        text_entries,
        "12,-3,2arcmin",
        "mask a disc of radius R at offset X,Y from the beam's centre, given as X,Y,R; repeatable",
        title="Exclude",
    ),
    Option(
        "filter_order",
        "corrections",
        whole_number,
        "3",
        "undo the map maker's filter, which removed a polynomial of this order from each scan line",
        title="Filter order",
    ),
    Option(
        "filter_mask",
        "corrections",
        text,
        "8arcmin",
        "the radius about the source outside which the map maker fitted its filter",
        title="Filter mask",
    ),
    Option(
        "filter_angle",
        "corrections",
        text,
        "90deg",
        "the direction of the filtered scan lines, counter-clockwise from +y; by default the map's rows",
        title="Filter direction",
    ),
    Option(
        "disc",
        "corrections",
        text,
        "45arcsec",
        "deconvolve a uniform source, such as a planet, of this diameter; 0 states a point source",
        title="Source diameter",
    ),
    Option(
        "remove_map_pixel",
        "corrections",
        flag,
        "",
        "deconvolve the pixel window of the beam map itself",
        title="Deconvolve map pixel",
    ),
    Option(
        "point_sampled",
        "corrections",
        flag,
        "",
        "state that the beam map is sampled at its pixels' centres and not binned, so it has no pixel window",
        title="Map is point-sampled",
    ),
    Option(
        "jitter",
        "corrections",
        text,
        "10arcsec",
        "convolve with Gaussian pointing jitter of this rms on each axis",
        title="Jitter",
    ),
    Option(
        "time_constant",
        "corrections",
        text,
        "10ms",
        "convolve with this detector time constant; needs --scan-speed",
        title="Time constant",
    ),
    Option(
        "sweep",
        "corrections",
        lower_case_text,
        "WAY",
        "whether the telescope scans both-ways (the default) or one-way, for the time constant",
        title="Sweep",
        choices=SWEEPS,
    ),
    Option(
        "sweep_angle",
        "corrections",
        text,
        "0deg",
        "the scan direction in the beam map, counter-clockwise from +y",
        title="Scan direction",
    ),
    Option(
        "subtract_noise",
        "corrections",
        flag,
        "",
        "subtract the bias that the map's white noise adds to B²",
        title="Subtract noise bias",
    ),
    Option(
        "jitter_error",
        "corrections",
        text,
        "2arcsec",
        "the 1σ error of the pointing jitter; turns on --errors",
        title="Jitter ±",
    ),
    Option(
        "disc_error",
        "corrections",
        text,
        "1arcsec",
        "the 1σ error of the source's diameter; turns on --errors",
        title="Diameter ±",
    ),
    Option(
        "time_constant_error",
        "corrections",
        text,
        "1ms",
        "the 1σ error of the time constant; turns on --errors",
        title="Time constant ±",
    ),
    Option(
        "channel",
        "study",
        _channel,
        "f150",
        "the channel to export; two, as in f090,f150, for their cross-spectrum; or all, for a file for each pair",
    ),
    Option(
        "component",
        "study",
        lower_case_text,
        "NAME",
        "the sky component whose window is exported: cmb (the default), dust, cib, radio or tsz",
        title="Component",
        choices=tuple(COMPONENTS),
    ),
    Option(
        "passband",
        "band",
        _passband,
        "FILE",
        "a measured passband, as FILE or FILE:NAME; or a top hat, as in 90GHz,25%",
        title="Passband",
    ),
    Option(
        "passband_response",
        "band",
        lower_case_text,
        "intensity",
        "whether the file holds the response per unit intensity (the default), or to a Rayleigh–Jeans source (rj)",
        title="Response",
        choices=RESPONSES,
    ),
    Option(
        "beam_index",
        "band",
        number,
        "1.8",
        "α, where the beam's solid angle goes as ν^−α across the band; by default 2, as for diffraction",
        title="Beam index α",
    ),
    Option(
        "measured_on",
        "band",
        lower_case_text,
        "uranus",
        "the source that the beam is for: cmb (the default), rj, uranus, the index of a planet's T(ν) such as -0.4, "
        "mono, or one frequency such as 95GHz",
        title="Measured on",
        choices=("cmb", "rj", "uranus", "mono"),
    ),
    Option("beam_index_error", "band", number, "0.1", "the 1σ error of α; turns on --errors", title="Beam index ±"),
    Option(
        "band_centre_error",
        "band",
        text,
        "1GHz",
        "the 1σ error of the band's centre; turns on --errors",
        title="Band centre ±",
    ),
    Option(
        "column",
        "scan",
        text_entries,
        "psi=par_angle",
        "the scan log's column for a role such as psi, ra or dec; NAME:deg also gives its unit; repeatable",
        "columns",
    ),
    Option("select", "scan", text_entries, "type=SCAN", "keep only rows with this value; repeatable"),
    Option(
        "convention",
        "scan",
        lower_case_text,
        "NAME",
        "the convention of the angle ψ: iau (the default), healpix, cosmo, toast, litebird or sotodlib",
    ),
    Option(
        "orientation",
        "scan",
        lower_case_text,
        "SOURCE",
        "the source of the beam's orientation β: auto (the default), column, parallactic, motion or fixed",
    ),
    Option("site", "scan", text, "LAT[,LON]deg", "the telescope's latitude and east longitude, for parallactic angles"),
    Option(
        "boresight_sign",
        "scan",
        lower_case_text,
        "SIGN",
        "whether β is the parallactic angle plus or minus the boresight rotation; by default from the column's name",
    ),
    Option("duration", "scan", text, "1yr", "how long a scan strategy runs; by default a year"),
    Option("scan_hdu", "scan", text, "NAME", "the table to read, in a scan log that has several", "hdu"),
    Option(
        "scan_unit", "scan", text, "deg", "the unit of a scan log's angles, like --unit but for scan logs alone", "unit"
    ),
)


def owned_by(owner: str) -> list[Option]:
    """The options with this `Option.owner`, in the table's order."""
    return [option for option in OPTIONS if option.owner == owner]


def convert_options(owner: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Convert one owner's options into keyword arguments for its record.

    `values` is keyed by option name, and the result by field name. Options that are absent or None are left out.
    """
    if values.get("polarized") is not None:
        values = {**values, "polarised": values["polarized"]}
    given = (option for option in owned_by(owner) if values.get(option.name) is not None)
    return {option.field: option.convert(values[option.name], option.name.replace("_", " ")) for option in given}


def check_known(given: Iterable[str], known: Iterable[str], error: type[Exception] = InputError) -> None:
    """Raise `error` for the first name in `given` that is not `known`, suggesting the closest known name."""
    known = list(known)
    for name in given:
        if name not in known:
            close = get_close_matches(name, known, 1)
            raise error(
                f"{name!r} is not a setting here. " + (f"Did you mean {close[0]!r}?" if close else "Remove it.")
            )
