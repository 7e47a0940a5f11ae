"""The stages from a pair of channels to its temperature window function."""
