"""Where today's answers differ from the first release's, and why that breaks no program."""

ADDED = {
    "--axes",
    "--beam-column",
    "--boresight-sign",
    "--detector-column",
    "--reference-column",
    "--map-weight",
    "--cross",
    "--wing",
    "--exclude",
    "--invert",
    "--weight-hdu",
    "--stack",
    "--errors",
    "--jitter-error",
    "--disc-error",
    "--time-constant-error",
    "--season",
    "--polarised",
    "--polarized",
    "--hwp",
    "--diff-gain",
    "--diff-width",
    "--diff-ellipticity",
    "--diff-pointing",
    "--angle-error",
    "--r-range",
    "--r-target",
    "--pol-angles",
    "--pol-efficiency",
    "--beam-frame",
    "--focal-plane",
    "--duration",
    "--normalisation",
    "--places",
}
"""Options that it lacked."""

CORRECTED = (
    # TOAST's boresight angle is subtracted.
    r"info with options/1/data/orientation",
    # Verify's patch is where the weight is.
    r"verify a log/0/files/out.csv/bias.*",
    # The trusted ℓ counts the noise of the solid angle, and the map's faults.
    r"export: (a planet as it is|noise)/.*/trusted_lmax",
)
"""Places in its answers that were wrong. Each has its right value in another test."""

REWORDED = (
    # Only one limit is called the trusted ℓ.
    r"can(not)? be trusted (past|only up to)",
    # Rows that the user chose to drop are no cause for a warning.
    r"not selected",
    # What is already set is not advised.
    r"push this further",
    # A band's size error is weighted by its power.
    r"[Bb]and \d+[-–]\d+: ",
    # Verdicts count every risk, and Verify's is in percent.
    r"A round beam|(passed|flagged|undecided): |The patch is a part of your scan",
    # A map's faults lower its trusted ℓ, and each has its own size and remedy.
    r"trusted_lmax: |can be trusted up to|seems to sit on a baseline|noise in the map's integral",
    # A misplaced centre says what it costs.
    r"that offset counts as asymmetry",
)
"""Lines that it printed, and that are now said otherwise or not at all."""


NEARLY = {"export: a schedule": 1e-3}
"""Cases whose local window now carries each beam to its neighbour, and how far that may move them."""
