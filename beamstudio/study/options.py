"""Every option, once: its name, owner, conversion and help. The command line, Python and TOML all read this."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from ..beam.corrections import BASELINES, CENTRES, SWEEPS
from ..core import units
from ..core.errors import InputError
from ..formalism.orientations import UNIFORM
from .record import MAP_WEIGHTS


def text(value: Any, what: str) -> str:
    if isinstance(value, Mapping | bool):
        raise InputError(f"{what} should be text, not {value!r}.")
    return ",".join(map(units.as_text, _items(value))) if _is_many(value) else units.as_text(value)


def word(value: Any, what: str) -> str:
    return text(value, what).lower()


def path(value: Any, what: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{what} should be the path of a file, not {value!r}.")
    return os.path.abspath(value)


def weighting(value: Any, what: str) -> str:
    return (
        value.strip().lower() if isinstance(value, str) and value.strip().lower() in MAP_WEIGHTS else path(value, what)
    )


def _frame(value: Any, what: str) -> str:
    return re.sub("[ _]", "-", word(value, what)).replace("z", "s")


def pair(value: Any, what: str) -> str:
    return "x".join(map(units.as_text, value)) if _is_many(value) else text(value, what)


def _is_many(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r"\s*[,:]\s*|\s+", value.strip())
    return list(value) if _is_many(value) else [value]


def number(value: Any, what: str) -> float:
    try:
        if isinstance(value, bool):
            raise TypeError
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} {value!r} is not a number. Separate several with commas, as in 1,2.5.") from None


def whole(value: Any, what: str) -> int:
    if not (parsed := number(value, what)).is_integer():
        raise InputError(f"{what} {value!r} is not a whole number. Give one such as 3000.")
    return int(parsed)


def numbers(value: Any, what: str) -> tuple[float, ...]:
    return tuple(number(getattr(item, "value", item), what) for item in _items(_in_one_unit(value)))


def _in_one_unit(value: Any) -> Any:
    """Quantities in the unit of the first, since only their ratios matter."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "unit"):
        return [item.to(value[0].unit) for item in value]
    return value


def degrees(value: Any, what: str) -> tuple[float, ...] | str:
    if isinstance(value, str) and value.strip().lower() == UNIFORM:
        return UNIFORM
    texts = [units.as_text(item) for item in _items(value)]
    return tuple(
        float(item) if re.fullmatch(units.NUMBER, item) else units.angle(item, what, positive=False) / units.DEGREE
        for item in texts
    )


def bands(value: Any, what: str) -> tuple[tuple[int, int], ...]:
    items = value.split(",") if isinstance(value, str) else _items(value)
    pairs = [re.split("[-–:]", item) if isinstance(item, str) else _items(item) for item in items]
    if any(len(limits) != 2 for limits in pairs):
        raise InputError(f"{what} {value!r} should be ranges of ℓ, as in 36-110,111-185.")
    return tuple((whole(low, what), whole(high, what)) for low, high in pairs)


def band_text(value: Iterable[tuple[int, int]]) -> str:
    return ",".join(f"{low}-{high}" for low, high in value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{what} should be true or false, not {value!r}.")
    return value


def several(value: Any, what: str) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        return tuple(f"{key}={text(item, what)}" for key, item in value.items())
    return tuple(text(item, what) for item in (value if _is_many(value) else [value]))


@dataclass(frozen=True)
class Option:
    """`field` is the attribute of the owner's record. `name` is the keyword, and with dashes the flag.

    The app makes a control for each correction from its `title` and `choices`.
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
        return self.other_field or self.name

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


OPTIONS = (
    Option("angles", "study", degrees, "0,90", "f(β) by hand, in degrees; or 'uniform'"),
    Option("angle_weights", "study", numbers, "1,1", "the weight of each angle"),
    Option("pixel", "study", text, "PIXEL", "5arcmin, healpix:2048, car:0.5arcmin[@-40deg] or none (the default)"),
    Option("pixel_window", "study", word, "SOURCE", "the source of Π²: tophat (the default), hits or off"),
    Option("epsilon", "study", units.fraction, "0.05", "the error in the beam's size; 5% works too"),
    Option("lmax", "study", whole, "N", "the last multipole; by default from the beam"),
    Option("method", "study", word, "METHOD", "auto (the default), mid, average, local, ms, sm, joint or pairs"),
    Option("tolerance", "study", units.fraction, "1%", "the error in C_ℓ that verdicts and warnings allow"),
    Option(
        "map_weight",
        "study",
        weighting,
        "WEIGHT",
        "how your estimator weights the map's pixels: hits (the default), uniform, or a HEALPix or CAR mask",
    ),
    Option("cross", "study", path, "STUDY", "give the window of the cross-spectrum with that study's map"),
    Option("errors", "study", flag, "", "compute the window's error, and its modes"),
    Option("polarised", "study", flag, "", "the map is of T, Q and U: add the beam matrix and the leakage"),
    Option("hwp", "study", flag, "", "there is an ideal, fast half-wave plate"),
    Option("diff_gain", "study", units.fraction, "0.1%", "what if the gains within each pair differed by this"),
    Option("diff_width", "study", units.fraction, "1%", "what if the widths within each pair differed by this"),
    Option("diff_ellipticity", "study", text, "1%@45deg", "the same for ellipticity, along this direction (45deg)"),
    Option("diff_pointing", "study", text, "5arcsec@0deg", "the same for pointing, along this direction (0deg)"),
    Option("angle_error", "study", text, "0.5deg", "what if every polarisation angle were larger by this"),
    Option(
        "spectrum", "study", path, "FILE", "the sky's C_ℓ, as CAMB or CLASS text or healpy FITS; otherwise built in"
    ),
    Option("r_range", "study", bands, "20-200", "the ℓ over which false BB is fitted as a tensor-to-scalar ratio r"),
    Option("r_target", "study", number, "0.001", "the r that each mismatch may mimic"),
    Option(
        "beam_frame",
        "study",
        _frame,
        "FRAME",
        "beams are drawn in the focal-plane's frame (the default), or along their polarisation",
    ),
    Option(
        "focal_plane",
        "opening",
        path,
        "FILE",
        "the detectors' offsets from the boresight, their angles, and perhaps their widths",
    ),
    Option(
        "pol_angles",
        "polarimeters",
        degrees,
        "0,90",
        "γ of each beam, in degrees; with none, a beam is a pair",
        "pol_angle",
    ),
    Option("pol_efficiency", "polarimeters", numbers, "1,0.9", "ρ of each beam, or one for all"),
    Option("stack", "opening", flag, "", "the FILEs, or a file's parts, are maps of one beam"),
    Option("cell", "study", text, "PIXEL", "the cells of the local window, if not the map's pixels"),
    Option("places", "study", whole, "N", "the most places in a focal plane that get pointing of their own"),
    Option("footprint", "study", pair, "10x10deg", "compute the pair average on this rectangle, or on the 'log'"),
    Option("scan_speed", "study", text, "1deg/s", "the speed on the sky, for time constants and coloured noise"),
    Option("f_knee", "study", text, "0.1Hz", "the knee of the 1/f noise"),
    Option("f_cutoff", "study", text, "30Hz", "the frequency above which noise rises or is filtered"),
    Option("bands", "study", bands, "36-110,111-185", "bands of ℓ over which to average the size error"),
    Option("normalise_at", "study", whole, "ELL", "make the exported window 1 at this ℓ, not at 0"),
    Option(
        "weights",
        "detectors",
        numbers,
        "64,64,81,36",
        "ζ of each beam, in order; otherwise from the log, or equal",
        "weight",
    ),
    Option("net", "detectors", numbers, "NET,NET", "each beam's NET, in any one unit; ζ ∝ time/NET²"),
    Option("time", "detectors", numbers, "TIME,TIME", "each beam's observing time, in any one unit"),
    Option("scale", "beam", pair, "1.2arcsec", "a map's pixel, if the file does not say"),
    Option("unit", "beam", text, "deg", "the unit of a table's unlabelled angles"),
    Option("values", "beam", word, "SCALE", "power or db, if the file does not say"),
    Option("invert", "beam", flag, "", "the source is negative"),
    Option("weight_hdu", "beam", text, "NAME", "the part of the file with the map's inverse variance, or hits"),
    Option("axes", "beam", word, "right,up", "where the file's first and second axes point, if not as `info` says"),
    Option("normalisation", "beam", word, "NAME", "of a b_ℓm file's E and B: levels or healpy, if it is in doubt"),
    Option(
        "beam_column",
        "beam",
        several,
        "radius=R:arcsec",
        "map a table's column to radius, x, y, theta, phi or value; repeatable",
        "columns",
    ),
    Option(
        "centre",
        "corrections",
        word,
        "CENTRE",
        "fit (the default), centroid, peak, header, a pixel X,Y (from 1) or an offset X,Yarcmin",
        title="Centre",
        choices=CENTRES,
    ),
    Option(
        "baseline",
        "corrections",
        word,
        "KIND",
        "remove a constant or a plane, fitted in an outer ring; or a line from each of the rows or columns",
        title="Baseline",
        choices=BASELINES,
    ),
    Option(
        "baseline_ring",
        "corrections",
        text,
        "30,40arcmin",
        "that ring's radii; by default the map's outer fifth",
        title="Baseline ring",
    ),
    Option("taper", "corrections", text, "30,40arcmin", "fade the map to zero between these radii", title="Taper"),
    Option("wing", "corrections", text, "5,12arcmin", "fit A/θ³ on this ring, and continue it outwards", title="Wing"),
    Option(
        "exclude",
        "corrections",
        several,
        "12,-3,2arcmin",
        "leave out a disc X,Y,R about the beam's centre; repeatable",
        title="Exclude",
    ),
    Option("disc", "corrections", text, "45arcsec", "remove a source's disc of this diameter", title="Source's disc"),
    Option(
        "remove_map_pixel",
        "corrections",
        flag,
        "",
        "remove the smoothing by the beam map's own pixel",
        title="Remove the map's pixel",
    ),
    Option("jitter", "corrections", text, "10arcsec", "add pointing jitter of this rms on each axis", title="Jitter"),
    Option(
        "time_constant",
        "corrections",
        text,
        "10ms",
        "add a detector time constant; needs --scan-speed",
        title="Time constant",
    ),
    Option(
        "sweep",
        "corrections",
        word,
        "WAY",
        "the scan runs both-ways (the default) or one-way",
        title="Sweep",
        choices=SWEEPS,
    ),
    Option(
        "sweep_angle", "corrections", text, "0deg", "the scan's direction in the beam map, from +y", title="Sweep angle"
    ),
    Option(
        "subtract_noise",
        "corrections",
        flag,
        "",
        "subtract the floor that the map's noise adds to B²",
        title="Subtract the noise floor",
    ),
    Option("jitter_error", "corrections", text, "2arcsec", "the 1σ error of the jitter", title="Jitter ±"),
    Option("disc_error", "corrections", text, "1arcsec", "the 1σ error of the disc", title="Disc ±"),
    Option(
        "time_constant_error", "corrections", text, "1ms", "the 1σ error of the time constant", title="Time constant ±"
    ),
    Option(
        "column",
        "scan",
        several,
        "psi=par_angle",
        "map a column to a role; NAME:deg gives its unit; repeatable",
        "columns",
    ),
    Option("select", "scan", several, "type=SCAN", "keep only rows with this value; repeatable"),
    Option("convention", "scan", word, "NAME", "of ψ: iau (the default), healpix, cosmo, toast, litebird or sotodlib"),
    Option("orientation", "scan", word, "SOURCE", "β from: auto (the default), column, parallactic, motion or fixed"),
    Option("site", "scan", text, "LAT[,LON]deg", "the site, for parallactic angles"),
    Option("boresight_sign", "scan", word, "SIGN", "β is the parallactic angle plus, or minus, the boresight's column"),
    Option("duration", "scan", text, "1yr", "how long a scan law runs; by default a year"),
    Option("scan_hdu", "scan", text, "NAME", "the table to read, in a log that has several", "hdu"),
    Option("scan_unit", "scan", text, "deg", "like --unit, for the logs alone", "unit"),
)


def owned_by(owner: str) -> list[Option]:
    return [option for option in OPTIONS if option.owner == owner]


def converted(owner: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of one owner's record that `values`, keyed by option name, set."""
    if values.get("polarized") is not None:
        values = {**values, "polarised": values["polarized"]}
    given = (option for option in owned_by(owner) if values.get(option.name) is not None)
    return {option.field: option.convert(values[option.name], option.name.replace("_", " ")) for option in given}


def check_known(given: Iterable[str], known: Iterable[str], error: type[Exception] = InputError) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            close = get_close_matches(name, known, 1)
            raise error(
                f"{name!r} is not a setting here. " + (f"Did you mean {close[0]!r}?" if close else "Remove it.")
            )
