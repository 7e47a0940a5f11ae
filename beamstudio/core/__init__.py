"""What every layer shares: errors, units, limits, progress and interpolation."""
