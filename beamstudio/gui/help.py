"""The names of the plots, and the translation of command-line flags into the names of the app's controls.

A plot is identified by its topic: a key under which its zoom is stored in a saved study's [view] table, and by which
`present` looks it up. Topics must therefore never change. Users see `topic_name` instead. The help of each
is in `plots.topics`.
"""

import re

from ..core.notes import Note
from ..study.options import owned_by

SPURIOUS_BB = "false BB"
AZIMUTHAL_MODES = "orders"
QU_CONDITIONING = "separation"
SIZE_ERROR = "size error"
ERROR_BUDGET = "error budget"
MAP_RESIDUAL = "map less the rest"
WINDOW_BIAS = "percent"
_TOPIC_NAMES = {
    SPURIOUS_BB: "spurious B modes",
    AZIMUTHAL_MODES: "azimuthal modes",
    QU_CONDITIONING: "Q-U conditioning",
    SIZE_ERROR: "beam-size error",
    MAP_RESIDUAL: "map residual",
    WINDOW_BIAS: "window bias",
    "matrix": "beam matrix",
    "offsets": "sub-pixel offsets",
}

_SET_IN_COLUMNS_DIALOG = ("column", "select", "site", "orientation", "convention", "boresight_sign")
_CONTROLS_BY_PAGE = {
    "": {
        "lmax": "Highest multipole value",
        "pixel": "Pixel size value",
        "method": "Method",
        "pixel_window": "Pixel window",
        "angles": "Orientation preset",
        "epsilon": "Beam size error value",
        "errors": "Error modes",
        "channel": "Channel",
        "polarised": "Polarised",
    },
    "Beam": {option.name: option.title for option in owned_by("corrections")}
    | {"corrections": "Correct automatically"}
    | {"axes": "Axes", "invert": "Invert", "weight_hdu": "Weight map", "normalisation": "Normalisation"},
    "Scan": {
        "cell": "Local cells",
        "places": "Focal-plane offsets",
        "map_weight": "Map weight",
        "cross": "Cross-spectrum",
        "footprint": "Pair footprint",
        "scan_speed": "Scan speed",
        "f_knee": "Noise knee",
        "f_cutoff": "Filter cut-off",
        **dict.fromkeys(_SET_IN_COLUMNS_DIALOG, "Columns"),
    },
    "Verify": {name: name.capitalize() for name in ("patch", "skies", "seed", "noise")},
    "Simulate": {"mmax": "Highest mode"},
    "Detectors": {"beam_frame": "Beam frame"},
    "Forecast": {"fsky": "Sky fraction", "noise_level": "Noise level", "ell_range": "Range of ℓ"},
    "Channels": {option.name: option.title for option in owned_by("band")} | {"component": "Component"},
    "Maps": {"drop": "Maps of the stack"},
    "Polarisation": {
        "hwp": "Half-wave plate",
        "diff_pointing": "Pointing value",
        "deproject": "Deproject",
        "r_range": "Fit over ℓ",
        "r_target": "Δr requirement",
        "pol_angles": "Polarisation angle",
        "pol_efficiency": "Efficiency",
    },
}
CONTROLS = {option: (name, page) for page, names in _CONTROLS_BY_PAGE.items() for option, name in names.items()}
"""For each option, its control's accessible name and its page. One with no page is in the sidebar."""
_NAMES_IN_MESSAGES = {
    "lmax": "ℓ max",
    "pol_angles": "Angle γ",
    "hwp": "the Half-wave plate checkbox",
    "angles": "Orientation",
    "scan": "File ▸ Open Scan Log",
    "stack": "File ▸ Stack Maps",
    "focal_plane": "File ▸ Open a Focal Plane",
    "reference": "View ▸ Compare with a Published Window",
    "reference_column": "View ▸ Choose the Published Column",
    "normalise_at": "Export ▸ Normalise at ℓ",
    "format": "the export",
    "into": "Export ▸ Into a copy of",
    "detector_table": "Edit ▸ Load Weights",
    "hdu": "the HDU to read",
    "scan_hdu": "the table to read",
    "unit": "the unit",
    "scale": "the pixel size",
    "values": "the values",
    "mmax": "the highest azimuthal mode m",
}
"""What a message calls an option that has no control, or whose control shows a label other than its accessible name."""
_KEYWORD_VALUES = (
    "rows|columns|constant|plane|fit|pair|centroid|local|hits|uniform|joint|off|blm|power|db|polarisation|all|levels"
)
_FLAG = re.compile(rf"( )?--([a-z][a-z-]*[a-z])(?: (-?\d[\w.,@-]*\w|\d|\w+=[^\s,;]*\w|(?:{_KEYWORD_VALUES})\b))?")
"""A flag in a message. Its groups are the space before it, its name, and its value if one follows."""
_ENDS_IN_A_FLAG = re.compile(f"{_FLAG.pattern}$")
_AUTOMATIC_FLAG = re.compile(r"--corrections auto(?:, with no --baseline, --taper or --wing)?")
"""The button takes no value, and itself clears the corrections that it is to choose again."""


def topic_name(topic: str) -> str:
    """What users see a plot called, in accessible names and suggested file names."""
    return _TOPIC_NAMES.get(topic, topic)


def _flag_as_control(match: re.Match[str]) -> str:
    """The replacement for one flag: its control's name and its value in quotes, joined by "and" to a flag before it."""
    space, flag, value = match.groups()
    option = flag.replace("-", "_")
    control = CONTROLS[option][0].removesuffix(" value") if option in CONTROLS else option.replace("_", " ")
    text = _NAMES_IN_MESSAGES.get(option, control)
    if value:
        text += f" “{value}”"
    if not space:
        return text
    follows_a_flag = _ENDS_IN_A_FLAG.search(match.string[: match.start()])
    return f" and {text}" if follows_a_flag else f" {text}"


def without_flags(text: str) -> str:
    """Rewrite a message for the app: "--baseline rows" becomes "Baseline “rows”"."""
    text = text.replace("--channel all", "Export ▸ Every channel and pair")
    return _FLAG.sub(_flag_as_control, _AUTOMATIC_FLAG.sub("--corrections", text))


def control_of(note: Note) -> str | None:
    """The first option in the note's remedy that has a control in the app, if any."""
    return next((option for option in note.remedy.options if option in CONTROLS), None)


def note_text(note: Note) -> str:
    """A note and its remedy as text, with the names of controls in place of command-line flags."""
    return without_flags(str(note))
