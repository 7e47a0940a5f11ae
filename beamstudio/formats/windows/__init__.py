"""Files of window functions: beamstudio's exports, and published windows to compare with.

`export.py` defines the record that every writer takes. The writers are `fits.py` (HEALPix beam files and b_ℓm),
`text.py` (ECSV, CSV and ACT's text) and `polarised.py` (Planck's beam matrix and ACT's leakage). A new one is
registered in `present/export.py`. `published.py` reads window functions.

Throughout, B_ℓ is an amplitude and B²_ℓ multiplies a power spectrum. Every export states which of the two it holds.
"""
