"""`beamstudio simulate`: the map that a study's instrument would make of a given sky. See docs/guides/simulate.md."""
