"""Where today's answers differ from the releases', and why that breaks no program."""

ADDED = {"--corrections", "--filter-order", "--filter-mask", "--filter-angle", "--weight-file", "--stokes"}
ADDED |= {"--channel", "--component", "--passband", "--passband-response", "--beam-index", "--measured-on", "--into"}
ADDED |= {"--beam-index-error", "--band-centre-error"}
ADDED |= {"--fsky", "--noise-level", "--ell-range"}
ADDED |= {"--deproject"}
ADDED |= {"--sky", "--all-pixels"}
ADDED |= {"--scheduler"}
ADDED |= {"--point-sampled", "--no-hwp"}
"""Options that 2.0 lacked."""

CORRECTED = (
    # Verify's patch is where the weight is.
    r"verify a log/0/files/out.csv/bias.*",
    # The trusted ℓ counts the noise of the solid angle, and the map's faults.
    r"export: (a planet as it is|noise)/.*/trusted_lmax",
    r"info/0/figures/trusted_lmax",
    # A map's errors come from a fitted noise spectrum, and a small stack's from that and its jackknife together.
    r"(export: (a negative source|a wing|a stack|a stack of parts|a cross of logs)|corrected beams"
    r"|sample: study-1-stack.toml)/.*/(b2_error|mode_\d+|trusted_lmax)",
    # The leakage spectra of a scan include its coupling of multipoles.
    r"(export: (litebird|an observation)|a mismatched pair|sample: summary-1-plane.fits)/.*/(leak_\w+|false_r)",
    # One of these beams has a second source in its wing's annulus, which used to raise the fitted wing.
    r"corrected beams/0/columns/(?!ell|pixel2).*",
)
"""Places in the releases' answers that were wrong. Each has its right value in another test."""

NEARLY = {
    # The local window now carries each beam to its neighbour.
    "export: a schedule": 1e-3,
    # A stack's weights come from its maps' noise, which is measured about a smoother profile.
    "export: a stack of parts/0/files/out.ecsv/columns/io": 5e-3,
    "export: a stack": 1e-4,
    "info/3/data/beams/0/solid_angle_added_by": 0.05,
    "a stack in a cross": 1e-4,
    "info/3": 1e-3,
    "sample: study-1-stack.toml": 1e-4,
    # Differential width no longer changes the response to E and B at ℓ = 1, where the sky has none.
    **{
        f"{table}/columns/w_{sky}_": 1e-4
        for table in (
            "export: width/0/files/out.ecsv",
            "a mismatched pair/0",
            "polarised form: fits/0/files/out.fits/CURVES",
            "polarised form: csv/0/files/out.csv",
        )
        for sky in ("ee", "bb", "te")
    },
    "sample: study-1-polarised.toml/0/files/out.csv/columns/w_": 1e-4,
    **{f"polarised form: wl/0/files/out.fits/{sky}/": 1e-4 for sky in ("EE", "BB", "TE")},
}
"""Cases that have moved slightly, and how far they may."""
