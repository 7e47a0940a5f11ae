"""Cards that draw curves and images."""
