"""The options and keywords of 1.0 and 2.0. These lists never lose an entry."""


def _words(text):
    return frozenset(text.split())


_STUDY = _words("""
    --angle-error --angle-weights --angles --axes --bands --baseline --baseline-ring --beam-column --beam-frame
    --boresight-sign --cell --centre --column --convention --cross --detector-column --detector-table
    --diff-ellipticity --diff-gain --diff-pointing --diff-width --disc --disc-error --duration --epsilon --errors
    --exclude --f-cutoff --f-knee --focal-plane --footprint --hdu --hwp --invert --jitter --jitter-error --lmax
    --map-weight --method --net --normalisation --normalise-at --orientation --pixel --pixel-window --places
    --pol-angles --pol-efficiency --polarised --polarized --r-range --r-target --reference --reference-column
    --remove-map-pixel --scale --scan --scan-hdu --scan-speed --scan-unit --select --site --spectrum --stack
    --subtract-noise --sweep --sweep-angle --taper --time --time-constant --time-constant-error --tolerance --unit
    --values --weight-hdu --weights --wing
""")
_INFO = _words("""
    --axes --baseline --baseline-ring --beam-column --boresight-sign --centre --column --convention --disc
    --disc-error --duration --exclude --focal-plane --hdu --invert --jitter --jitter-error --json --normalisation
    --orientation --reference-column --remove-map-pixel --scale --scan-hdu --scan-speed --scan-unit --select --site
    --stack --subtract-noise --sweep --sweep-angle --taper --time-constant --time-constant-error --unit --values
    --weight-hdu --wing
""")
_REDUCE = _words("""
    --boresight-sign --cell --column --convention --detector-column --duration --focal-plane --hdu --method --mmax
    --orientation --output --pixel --places --scan-hdu --scan-unit --scheduler --select --site --unit
""")
OPTIONS = {
    "": _STUDY | {"--version"},
    "export": _STUDY | {"--advice", "--format", "--output", "--per-detector"},
    "info": _INFO,
    "example": {"--season"},
    "reduce": _REDUCE,
    "verify": _STUDY | {"--exact", "--noise", "--output", "--patch", "--seed", "--skies"},
}
"""Of each command. The app's command has no name."""

_READING = _words("""
    hdu scale unit values invert weight_hdu axes normalisation beam_column
""")
_CORRECTIONS = _words("""
    centre baseline baseline_ring taper wing exclude disc remove_map_pixel jitter time_constant sweep sweep_angle
    subtract_noise jitter_error disc_error time_constant_error
""")
_LOGS = _words("""
    column select convention orientation site boresight_sign duration
""")
_WINDOW = _words("""
    angles angle_weights pixel pixel_window epsilon lmax method tolerance map_weight cross errors polarised hwp
    diff_gain diff_width diff_ellipticity diff_pointing angle_error spectrum r_range r_target beam_frame cell places
    footprint scan_speed f_knee f_cutoff bands normalise_at focal_plane stack weights net time pol_angles
    pol_efficiency detector_table detector_column polarized
""")
KEYWORDS = {
    "read_beam": _READING | _CORRECTIONS | {"path", "name", "stack"},
    "beam_from_array": _CORRECTIONS | {"image", "scale", "name", "values", "invert", "weights"},
    "gaussian_beam": _READING | _CORRECTIONS | {"fwhm", "fwhm_minor", "angle", "name", "stack"},
    "read_scan": _LOGS | {"path", "hdu", "unit"},
    "effective_window": _READING | _CORRECTIONS | _LOGS | _WINDOW | {"beams", "scan"},
}
