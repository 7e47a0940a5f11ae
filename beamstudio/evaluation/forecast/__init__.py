"""What the errors of a window do to cosmological parameters. Start reading at `parameters.py`."""
