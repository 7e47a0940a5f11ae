"""The stages from a Study to its curves, and their cache."""
