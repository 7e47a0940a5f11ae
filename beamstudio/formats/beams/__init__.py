"""Beam files. `recognise` lists the formats."""
