"""Passbands from files: ACT's HDF5, Planck's RIMOs, SACC tracers, and any table of response against frequency.

==============  ===================================================================
reader.py       `read_passband`: picks a band, and settles which response it holds
layouts.py      the bands that each kind of file holds. Add a new layout here.
columns.py      which columns are the spectral axis and the responses; their units
samples.py      from rows to increasing frequencies: repeats, gaps and far tails
names.py        matching a channel's name to those of bands or tracers
recognition.py  whether a file that was given with no option is a passband
==============  ===================================================================
"""
