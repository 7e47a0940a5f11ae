"""From planet maps to a measured beam: baselines, wings, stacks, noise and diagnostics.

A model or a simulated beam takes the same route, and skips the steps that need a map.
"""
