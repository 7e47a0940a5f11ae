"""The error budget: every known systematic error of the window. Start reading at `assembly.py`."""
