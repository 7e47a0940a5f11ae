"""Where today's answers differ from the first release's, and why that breaks no program."""

ADDED = {"--axes", "--beam-column", "--boresight-sign", "--detector-column", "--reference-column"}
"""Options that it lacked."""

CORRECTED = (
    # TOAST's boresight angle is subtracted.
    r"info with options/1/data/orientation",
)
"""Places in its answers that were wrong. Each has its right value in another test."""

REWORDED = (
    # Rows that the user chose to drop are no cause for a warning.
    r"not selected",
    # What is already set is not advised.
    r"push this further",
)
"""Lines that it printed, and that are now said otherwise or not at all."""
