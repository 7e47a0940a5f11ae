"""The formalism: asymmetry, bounds, averages, pixel windows, size error and advice."""
