"""A Study, which holds inputs and settings, and its cached evaluation."""
