"""Reading and writing files, with one module for each file format.

A file is recognised by its content, gzipped or not. `identify.py` decides what a file is for (a beam, a scan, a window
function and so on) when the user has not said.

To add a format, write its reader or writer and register it in the one file named here:

===================  ==================================================  ==========================================
new format           register it in                                      what to write
===================  ==================================================  ==========================================
beam                 `beams/recognise.py`                                a function that returns a list of
                                                                         `BeamPart`; see `beams/__init__.py`
kind of table        `open_tables` in `tables/readers.py`; a binary      a class that follows the `Table` protocol
                     one also needs its signature in `files.py`          of `tables/table.py`
scan                 `scans/readers.py`                                  see `scans/__init__.py`
published window     `windows/published.py`, usually only as one more    `read_reference` returns a `Reference`
                     column name
export               `present/export.py`                                 a function ``(path, Export) -> None`` in
                                                                         `windows/`
===================  ==================================================  ==========================================

Masks (`mask.py`), sky spectra (`spectrum.py`), focal planes (`focal_plane.py`) and detector tables
(`detector_table.py`) have one module each. `files.py` and `fitsfile.py` serve all readers.

Every reader returns angles in radians. It raises `InputError` for a file that it cannot use, and `Question` where an
option would settle the matter. The formats are listed for users in docs/reference/beam-files.md.
"""
