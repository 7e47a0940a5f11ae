"""The help text of each plot, and the translation of command-line flags into the names of the app's controls.

A plot is identified by its topic: a key under which its zoom is stored in a saved study's [view] table, and by which
`present` looks it up. Topics must therefore never change. Users see `topic_name` instead.
"""

import re

from ..core.notes import Note
from ..study.options import owned_by

SPURIOUS_BB = "false BB"
AZIMUTHAL_MODES = "orders"
QU_CONDITIONING = "separation"
SIZE_ERROR = "size error"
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

SIMULATED_MAPS = {
    f"{kind} {stokes}": f"{text} It is in Mollweide's projection, with east to the left, and U has the COSMO sign."
    for kind, text in (
        ("observed", "The map that binning this scan's samples gives, with no noise."),
        ("residual", "The observed map, minus the sky as seen with the map's mean symmetric co-polar beam."),
    )
    for stokes in "TQU"
}
HELP = {
    "error budget": "TEMP",
    "beam": "The beam, normalised to its peak, with contours at 90, 50, 10 and 1%. The average beam is the weighted "
    "mean over all detectors and scan orientations. The closer it is to circular symmetry, the less the window "
    "depends on the scan strategy.",
    "window": "The beam window function B²_ℓ. The solid line is the effective window. The band lies between the "
    "squared azimuthal mean and the azimuthal mean square of the beam transform. It bounds the window of any scan, "
    "provided that every pixel has the same mix of detectors. A dashed vertical line marks the ℓ up to which all "
    "known systematic errors together stay within the tolerance.",
    "ratio": "The difference of the curves above from the optimal symmetric beam of Wu et al. (2001). The band is the "
    "largest bias in C_ℓ that any scan could cause if you used that symmetric beam. If a curve is pinned or a "
    "published window is open, the plot compares this study's window with it, and the band shows the range for other "
    "scans. A dashed vertical line marks the ℓ up to which all known systematic errors together stay within the "
    "tolerance.",
    "asymmetry": "The index of asymmetry ϖ_ℓ is 0 for a circularly symmetric beam. It tends to 1 where the beam's "
    "power is concentrated in a few directions. W_ℓ is the index for all detectors combined. Using the optimal "
    "symmetric beam biases C_ℓ by at most about W²/2.",
    "pixel window": "The pixel window Π²_ℓ is the fraction of power that remains after averaging over a map pixel. "
    "The export is B²_ℓ times Π²_ℓ, unless you exclude it. Apply it only once: either here or in your pipeline.",
    SIZE_ERROR: "The fractional change in the map's C_ℓ if the true beam is larger or smaller by the fraction ε. The "
    "dashed curve is the approximation for a Gaussian beam, which is valid only at low ℓ. With Errors on, the plot "
    "shows the error budget instead: the largest systematic errors and their total, "
    "against the tolerance.",
    "data": "The beam map after its corrections. Drag the crosshair to move the centre. Drag the handles on the rings "
    "to set the annuli for the baseline, the taper and the wing fit. Use “Drag to” to draw a new annulus or to mask a "
    "disc. Solid circles outline the sidelobes that the wing model keeps. Scroll to zoom, and double-click to reset.",
    "model": "The best-fitting elliptical Gaussian, or another detector's beam shifted to the same centre.",
    "residual": "Data minus model, as a percentage of the peak. A dipole indicates a pointing offset, a three-lobed "
    "pattern coma, and a quadrupole astigmatism.",
    "profile": "The azimuthally averaged beam profile in dB, with its azimuthal scatter. A flat floor at large radius "
    "indicates a baseline offset or noise. A wide band indicates asymmetry. Each shaded range of radii is a "
    "sidelobe that the wing model keeps, and the legend gives its fraction of the solid angle.",
    AZIMUTHAL_MODES: "The fraction of B²_ℓ in each azimuthal mode |m|. A pointing offset appears at m = 1, "
    "ellipticity at m = 2, and coma at m = 1 and 3. N support struts appear at m = N. Where all modes rise together, "
    "the map's noise dominates.",
    "detector window": "B²_ℓ of the selected detector alone, after its corrections. The dashed curve is the noise "
    "floor from its beam map.",
    "maps": "Each planet map's B²_ℓ relative to that of the other maps in the stack. An error in a map's solid angle "
    "shifts its whole curve, and a change of focus bends it. Outliers are red.",
    "one map": "The selected map as it enters the stack: baseline-subtracted, recentred, and normalised to its fitted "
    "peak.",
    MAP_RESIDUAL: "The selected map minus the mean of the other maps. A ring indicates a change of focus, and "
    "straight lines indicate striping.",
    "gallery": "The detectors' beams on a common scale. With many detectors, only the group that contains the "
    "selected one is shown. Click a beam to select it.",
    "focal plane": "Each detector at its offset from the boresight, as projected on the sky. Detectors with the same "
    "offset are drawn slightly apart. Click one to select it, or drag a loop around several.",
    "widths": "The distribution of the detectors' FWHM. Outliers, more than 4σ from the median, are red. Drag across "
    "a range to select its detectors.",
    "axis ratios": "The distribution of the detectors' axis ratios. Outliers, more than 4σ from the median, are red. "
    "Drag across a range to select its detectors.",
    "cut": "The image's values along the line that you drew on it.",
    SPURIOUS_BB: "The spurious B-mode spectrum that the beams and the scan produce from a sky with no B modes, "
    "divided by the BB window. Lensing B modes, and tensor B modes at the Δr requirement, are shown for comparison. "
    "The bias Δr is fitted over the shaded range of ℓ.",
    "matrix": "One element of the beam matrix: the contribution of an input spectrum to an observed spectrum. The "
    "pixel window is not included. γ is the leakage beam in ACT's convention, E → E + γT.",
    QU_CONDITIONING: "How well the polarisation angles in each cell separate Q from U: the weight of the "
    "worst-measured combination of the two, relative to that for evenly spread angles. Like a reciprocal condition "
    "number, it is 1 for evenly spread angles, and 0 if one combination is never measured. Cells below 0.01 are "
    "excluded.",
    "leakage": "The spurious B modes in simulated observations of skies with only T and E, compared with the "
    "prediction from the beam matrix of the same patch.",
    "hits": "The hit count in each cell, or the weight that your power-spectrum estimator gives the cell, relative to "
    "the mean. The pair average tests the effect of an irregular or disconnected footprint.",
    "cross-linking": "1 − |⟨exp 2iβ⟩| in each cell. It is 0 where all hits have the same orientation, and 1 where "
    "beam ellipticity averages out. If it is low although f(β) is broad, the local window (computed from each cell's "
    "own orientations) differs from the window of the average beam.",
    "orientations": "The orientation distribution f(β): the fraction of the weight at each beam orientation β. The 5° "
    "bins are for display only.",
    "offsets": "The distribution of hits within a map pixel, relative to its mean. If it is not uniform, choose “Π² "
    "from hits” in the sidebar.",
    WINDOW_BIAS: "The bias that this window causes in each band power, after removing the bias due to the small "
    "patch. The window passes only if every band is shown to lie within the tolerance.",
    "bias": "λ is the mean difference between band powers observed with the real beams and with a symmetric beam that "
    "has this window, in units of the error bar of one sky. Wu et al. (2001) use ±0.1 as the criterion. λ includes "
    "the bias due to the small patch.",
    "spectrum": "The mean recovered spectrum, with the error bars of one sky, compared with the input spectrum.",
    "map": "The first simulated map, observed with the real beams and including noise.",
    "difference": "That map minus a map of the same sky and noise observed with the symmetric beam. The difference "
    "need not be small, as long as its effect on the band powers is.",
    "channel windows": "The effective beam window B²_ℓ of each channel's auto-spectrum, without the pixel window. All "
    "are computed up to the same ℓ max.",
    "passband": "The response per unit intensity τ(ν), with a peak of 1. The dashed curve is the beam's FWHM at each "
    "frequency, over that of the beam as you gave it. It goes as ν^(−α/2).",
    "foreground windows": "B²_ℓ of the channel's average beam for each foreground's spectrum, over that for the CMB, "
    "minus 1. A source that is brighter at high frequency sees a narrower beam. The curves end where B²_ℓ falls below "
    "0.001. The thermal SZ effect is left out near its null, at 217 GHz.",
    "leakage beams": "The fractions of T that appear as E and as B, with their 1σ errors. They come from the "
    "circularly symmetric part of the planet's radial Q and U, so they do not depend on the scan.",
    "radial Q": "The planet's polarisation along the radius (positive) or across it (negative), in percent of the "
    "peak of T. Its mean around each ring is the leakage into E.",
    "radial U": "The planet's polarisation at 45° counter-clockwise (positive) or clockwise (negative) from the "
    "radius, in percent of the peak of T. Its mean around each ring is the leakage into B.",
    "parameter shifts": "How far the best fit of each cosmological parameter moves from the truth, in units of its σ, "
    "for each way in which an analysis could get the beam wrong. It is a linear Fisher forecast for one channel with "
    "no foregrounds, and only indicative beyond about 3σ.",
    "error growth": "How much each parameter's σ grows when the likelihood marginalises over the window's error modes: "
    "that of the beam size error ε and, with Errors on, those of the beam maps and their corrections.",
    **SIMULATED_MAPS,
    "observed spectra": "D_ℓ = ℓ(ℓ+1)C_ℓ/2π of the observed map, with the beam left in and the map's weights "
    "decoupled. Negative values, which a cut sky can give, are not drawn.",
    "residual spectra": "D_ℓ of the residual map. Δr is fitted to its BB, divided by the ideal beam's B²_ℓ.",
}
"""The text behind each plot's ? button, by topic."""

_SET_IN_COLUMNS_DIALOG = ("column", "select", "site", "orientation", "convention", "boresight_sign")
_CONTROLS_BY_PAGE = {
    "": {
        "lmax": "Highest multipole value",
        "pixel": "Pixel size value",
        "method": "Method",
        "pixel_window": "Pixel window",
        "angles": "Orientation preset",
        "epsilon": "Beam size error value",
        "errors": "Errors",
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
        "r_range": "Range for Δr",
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
    "rows|columns|constant|plane|fit|centroid|local|hits|uniform|joint|off|blm|power|db|polarisation|all|levels"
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
