"""The names of the exported curves, in the order in which they are written."""

COLUMNS = (
    "window2",
    "b2_eff",
    "pixel2",
    "b2_sm",
    "b2_ms",
    "b2_mid",
    "b2_average",
    "ioa",
    "ioca",
    "dcl_plus",
    "dcl_minus",
)
EXTRA_COLUMNS = ("b2_local", "b2_joint", "b2_pairs", "sigma_pairs")
ADDED_COLUMNS = ("b2_apart", "b2_error")
"""Those that the first release lacked. They give way to a detector that has their name."""
