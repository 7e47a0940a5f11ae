"""What each plot shows and how to read it, and where each option's control is."""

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
    "gallery": "Every detector on one scale, in the table's original order. Click one to select it.",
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

_PLACES = {
    "on the Beam page": (*(option.name for option in owned_by("corrections")), "axes", "invert", "weight_hdu"),
    "on the Maps page": ("drop",),
    "on the Scan page": ("cell", "map_weight", "cross", "footprint", "f_knee", "f_cutoff"),
    "on the Beam or the Scan page": ("scan_speed",),
    "under Columns… on the Scan page": ("column", "select", "site", "orientation", "convention", "boresight_sign"),
    "in the View menu": ("reference_column",),
    "on the Verify page": ("patch", "skies", "seed", "noise"),
    "in the sidebar": ("lmax", "method", "pixel", "pixel_window", "angles", "epsilon"),
}


def in_app_terms(note: Note) -> str:
    """Remedies name the command line's options. This adds where the app keeps them."""
    places = [place for place, own in _PLACES.items() if set(own).intersection(note.remedy.options)]
    return f"{note} (Here: {'; '.join(places)}.)" if places else str(note)
