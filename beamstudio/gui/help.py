"""What each plot shows and how to read it, and where each option's control is."""

import re

from ..core.notes import Note
from ..study.options import owned_by

HELP = {
    "beam": "The beam over its peak, with contours at 90, 50, 10 and 1%. The average beam is the weighted mean of all "
    "detectors as the scan turns them: the rounder it is, the less the scan's details matter.",
    "window": "B²_ℓ, the power that the beam lets through. If every pixel has the same mix of detectors, any "
    "scan gives a curve within the band, between the square "
    "of the mean and the mean of the square. The solid line is the effective curve. Grey shading marks ℓ past "
    "which the beam maps cannot be trusted.",
    "ratio": "The curves above over the midpoint of the bounds. The band is the most that any scan could bias C_ℓ if "
    "you used the midpoint. With a pinned curve or a published window, this shows our curve over that one, and "
    "the band shows what other scans would give.",
    "asymmetry": "ϖ_ℓ is 0 for a round beam, and tends to 1 where the beam's power lies in a few directions. "
    "W_ℓ is the same for all detectors together: using the midpoint costs about W²/2 in C_ℓ.",
    "pixel window": "Π²_ℓ, the power left after averaging over a map pixel. It multiplies B²_ℓ in the export unless it "
    "is switched off. Apply it once only: here, or in your pipeline.",
    "size error": "The change in the map's C_ℓ if the true beam is larger or smaller by ε. The dashed line is the "
    "estimate for a Gaussian beam, which holds only at low ℓ. With Errors on, this shows each source's 1σ error.",
    "data": "The beam map after its corrections. Drag the cross to move the centre, and the handles on the rings to "
    "set the baseline, the taper and the wing. “Drag to” makes a new ring, or a disc to leave out. "
    "Scroll to zoom; double-click to reset.",
    "model": "The elliptical Gaussian that fits best, or another detector moved onto the same centre.",
    "residual": "Data minus model, as a percentage of the peak. Two lobes mean an offset, "
    "three coma, four astigmatism.",
    "profile": "The mean of the beam around each ring, in dB, with its scatter in azimuth. A level floor far out is a "
    "baseline or noise; a wide band is asymmetry.",
    "orders": "The share of B²_ℓ in each |m|. An offset shows as m = 1, ellipticity as 2, coma as 1 and 3, and struts "
    "as their number. When all orders rise together, noise is taking over.",
    "detector window": "B²_ℓ of this detector alone, which follows its corrections. The dashed line is the floor that "
    "the map's noise adds.",
    "maps": "Each map's own B²_ℓ over that of the other maps. Noise in a map's solid angle shifts its whole curve; "
    "a change of focus bends it. Outliers are red.",
    "one map": "The selected map as it is stacked: less its baseline, on its own centre, and over its fitted peak.",
    "map less the rest": "The selected map minus the mean of the others. A ring means another focus; lines, stripes.",
    "gallery": "The detectors on one scale; of very many, those around the selected one. Click one to select it.",
    "focal plane": "Each detector at its offset from the boresight, as the sky is seen. Those that share a place are "
    "set a little apart. Click one, or draw around several, to select them.",
    "widths": "How many detectors have each FWHM. Outliers, 4σ from the median, are red. Drag to select a range.",
    "axis ratios": "The same for the axis ratio. Outliers are red. Drag across a range to select it.",
    "cut": "The image's values along the line that was drawn on it.",
    "false BB": "The BB that the beams and the scan make of a sky with none, once BB's own window is divided out; "
    "beside that of lensing, and of tensors at the target r. r is fitted over the shaded ℓ.",
    "matrix": "One element of the beam matrix: what a spectrum of the sky adds to a spectrum of the map. It has no "
    "pixel window. γ is ACT's leakage, E → E + γT.",
    "separation": "How well each cell tells Q from U: 1 where polarisation is seen evenly at all angles, and 0 where "
    "one combination is not seen at all. Cells under 0.01 are left out.",
    "leakage": "The false BB of simulated skies of T and E, observed sample by sample, beside that which the patch's "
    "beam matrix predicts.",
    "hits": "The hits in each cell over their mean; or the weight that your estimator gives it. "
    "Ragged or split footprints are what the pair average tests.",
    "cross-linking": "1 − |⟨exp 2iβ⟩| in each cell: 0 where every hit has one orientation, "
    "1 where ellipticity cancels. Where this is low but f(β) is wide, the local window differs from the average.",
    "orientations": "f(β), the share of the weight at each orientation, in bins of 5°. The bins are for display only.",
    "offsets": "Where hits fall within their pixels, over the mean. If this is not even, take Π² from the hits.",
    "percent": "How much this window biases each band's power, with what the small patch does taken out. "
    "A window passes only if every band is shown to lie within the tolerance.",
    "bias": "The mean difference between band powers through the real beams and through a round beam with this window, "
    "in units of one sky's error bar. The paper asks for ±0.1. This includes what the small patch itself does.",
    "spectrum": "The mean recovered spectrum, with the error bars of one sky, against the spectrum that was put in.",
    "map": "The first simulated map, through the real beams, with noise.",
    "difference": "That map minus the same sky and noise through the round beam. It need not be small: only its effect "
    "on the band powers must be.",
}

_IN_COLUMNS = ("column", "select", "site", "orientation", "convention", "boresight_sign")
_BY_PAGE = {
    "": {
        "lmax": "Highest multipole value",
        "pixel": "Pixel size value",
        "method": "Method",
        "pixel_window": "Pixel window",
        "angles": "Orientation preset",
        "epsilon": "Beam size error value",
        "errors": "Errors",
        "polarised": "Polarised",
    },
    "Beam": {option.name: option.title for option in owned_by("corrections")}
    | {"axes": "Axes", "invert": "Invert", "weight_hdu": "Weight map", "normalisation": "Normalisation"},
    "Scan": {
        "cell": "Local cells",
        "places": "Focal-plane places",
        "map_weight": "Map weight",
        "cross": "Cross with",
        "footprint": "Pair footprint",
        "scan_speed": "Scan speed",
        "f_knee": "Noise knee",
        "f_cutoff": "Filter cut-off",
        **dict.fromkeys(_IN_COLUMNS, "Columns"),
    },
    "Verify": {name: name.capitalize() for name in ("patch", "skies", "seed", "noise")},
    "Detectors": {"beam_frame": "Beams are drawn"},
    "Maps": {"drop": "Maps of the stack"},
    "Polarisation": {
        "hwp": "Half-wave plate",
        "diff_pointing": "Pointing value",
        "r_range": "Range for r",
        "r_target": "Target r",
        "pol_angles": "Polarisation angle",
        "pol_efficiency": "Efficiency",
    },
}
CONTROLS = {option: (name, page) for page, names in _BY_PAGE.items() for option, name in names.items()}
"""For each option, its control's accessible name and its page. One with no page is in the sidebar."""
_NAMES = {
    "lmax": "ℓ max",
    "pol_angles": "Angle γ",
    "hwp": "its tick box",
    "angles": "Orientation",
    "scan": "File ▸ Open Scan Log",
    "stack": "File ▸ Stack Maps",
    "focal_plane": "File ▸ Open a Focal Plane",
    "reference": "View ▸ Compare with a Published Window",
    "reference_column": "View ▸ Choose Its Column",
    "normalise_at": "Export ▸ Normalise at ℓ",
    "format": "the export",
    "detector_table": "Edit ▸ Load Weights",
    "hdu": "the part to read",
    "scan_hdu": "the table to read",
    "unit": "the unit",
    "scale": "the pixel's size",
    "values": "the values",
    "mmax": "number of orders",
}
_WORDS = "rows|columns|constant|plane|fit|centroid|local|hits|uniform|joint|off|blm|power|db|polarisation|all|levels"
_FLAG = re.compile(rf"( )?--([a-z][a-z-]*[a-z])(?: (-?\d[\w.,@-]*\w|\d|\w+=[^\s,;]*\w|(?:{_WORDS})\b))?")
_ENDS_IN_A_FLAG = re.compile(f"{_FLAG.pattern}$")


def _named(match: re.Match[str]) -> str:
    option, follows = match[2].replace("-", "_"), _ENDS_IN_A_FLAG.search(match.string[: match.start()])
    name = _NAMES.get(option) or CONTROLS.get(option, (option.replace("_", " "), ""))[0].removesuffix(" value")
    return (" and" if follows and match[1] else "") + (match[1] or "") + name + (f" “{match[3]}”" if match[3] else "")


def without_flags(text: str) -> str:
    return _FLAG.sub(_named, text).replace("; in a study, with enabled = false", "")


def control_of(note: Note) -> str | None:
    return next((option for option in note.remedy.options if option in CONTROLS), None)


def in_app_words(note: Note) -> str:
    """Remedies are written for the command line. Here each option is called as its control is."""
    return without_flags(str(note))
