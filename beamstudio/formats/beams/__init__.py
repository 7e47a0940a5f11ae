"""Readers of beam files, with one module for each format.

A file holds one or more *parts*, each of them one beam: an HDU, a plane of a cube, a frequency, a column of profiles.

To add a format:

1. Write a module here with a function ``parts(source)``. `levels.py` is a short example to copy. The function returns
   one `BeamPart` for each beam, or an empty list if the file is in another format. It is tried on files of every kind,
   so it should read as little as it can.

2. Give each part a function ``load(options)`` that returns a `LoadedBeam` (see `part.py`), with:

   - ``shape``, the beam itself: an `Image`, a `PolarBeam`, `BeamSamples` or `SphericalModes`. Angles are in radians. A
     map holds linear
     power with any normalisation and NaN for blanks; `as_power` converts decibels.
   - ``frame``: the `BeamFrame`, from `core/frames.py`, that says where the file's two axes point. Leave the beam along
     those axes, because the caller rotates it.
   - ``assumed`` and ``notes``: what the file left open, and any warnings.

   Say what ``load`` used and left with the functions of `formats/accounting.py`; `columns.py` does so for a table.
   Anything that is not accounted for brings a warning.

   Raise `InputError` for a file that cannot be used, and `Question` where one of the `BeamOptions` would settle the
   matter. Never guess a unit.

3. Register it in `recognise.py`, the only existing source file to edit. If ``source`` is a `Table`, add one line to
   `TABLE_FORMATS`. For FITS images, arrays or a text layout that is not a table, add a case to `beam_parts`.

4. Add a writer to ``BEAMS`` in tests/formats/writers.py, which checks the reader's scale, rotation and handedness
   against all the others, and a row to docs/reference/beam-files.md.
"""
