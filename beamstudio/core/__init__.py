"""What every layer shares: errors, notes, settings, units, frames, limits and progress."""
