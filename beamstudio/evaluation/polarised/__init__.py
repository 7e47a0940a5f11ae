"""The stages from a pair of polarised channels to its beam matrix, leakage spectra and requirements."""
