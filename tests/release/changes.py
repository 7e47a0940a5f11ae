"""Where today's answers differ from the releases', and why that breaks no program."""

ADDED = {"--corrections", "--filter-order", "--filter-mask", "--filter-angle", "--weight-file", "--stokes"}
"""Options that 2.0 lacked."""

CORRECTED = (
    # Verify's patch is where the weight is.
    r"verify a log/0/files/out.csv/bias.*",
    # The trusted ℓ counts the noise of the solid angle, and the map's faults.
    r"export: (a planet as it is|noise)/.*/trusted_lmax",
    r"info/0/figures/trusted_lmax",
)
"""Places in 1.0's answers that were wrong. Each has its right value in another test."""

NEARLY = {"export: a schedule": 1e-3}
"""Cases of 1.0 whose local window now carries each beam to its neighbour, and how far that may move them."""
