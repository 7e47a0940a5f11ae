"""The exact leakage spectra of a study: the cells that they are computed on, and their join to the beam matrix's."""
