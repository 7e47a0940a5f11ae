"""The formalism for maps of T, Q and U: the beam matrix, differential parameters and leakage spectra."""
