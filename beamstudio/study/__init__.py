"""The study: an immutable record of all inputs and settings, built from files and options, and saved as TOML."""
