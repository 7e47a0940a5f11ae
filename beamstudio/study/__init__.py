"""The frozen record of inputs and settings: its options, its TOML, and building one from files."""
