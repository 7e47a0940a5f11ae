"""The names of the exported curves, in the order in which they are written. docs/reference/exports.md defines each."""

COLUMNS = (
    *("window2", "b2_eff", "pixel2"),
    *("b2_sm", "b2_ms", "b2_mid", "b2_average"),
    *("ioa", "ioca", "dcl_plus", "dcl_minus"),
)
"""Those that every export has."""
EXTRA_COLUMNS = ("b2_local", "b2_joint", "b2_pairs", "sigma_pairs")
"""Those that follow the detectors' own columns, where they were computed."""
ADDED_COLUMNS = ("b2_apart", "b2_error")
"""Those that release 1.0 lacked. A detector may already have such a name, and then these gain a suffix."""
