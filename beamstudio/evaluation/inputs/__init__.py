"""The first stages of an evaluation: reading a study's beams, scans and published windows, and weighting detectors."""
