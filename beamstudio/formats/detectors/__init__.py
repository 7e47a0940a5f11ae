"""What focal planes (formats/focal_plane.py) and detector tables (formats/detector_table.py) have in common.

================  ==============================================================================
columns.py        which column has which role, by its name or by `--detector-column`
weights.py        weights, NETs and observing times
polarisation.py   polarisation angles and efficiencies, in each program's convention
geometry.py       offsets and beam widths, in each program's convention
flags.py          columns that mark bad detectors
bands.py          each detector's frequency band
unused.py         the remaining columns and tables, and whether they could change the result
================  ==============================================================================
"""
