"""A beam: its map, Gaussian fit, corrections and ring harmonics."""
