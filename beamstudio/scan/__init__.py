"""Samples in, a small mergeable summary out."""
