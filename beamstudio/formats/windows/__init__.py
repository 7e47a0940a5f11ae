"""Window functions: the exports, and the published ones to compare with."""
