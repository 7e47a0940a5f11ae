"""What every layer shares: errors and warnings, settings, units, coordinate conventions, limits and progress."""
