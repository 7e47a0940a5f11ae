"""The error budget: every known systematic error of a window, in one list.

The warnings, the accuracy limit, the budget plot and the report all come from that list. `records.py` defines an entry
and how entries add up.

To add a systematic error, write a function from `Evidence` to `SystematicError`s in the module for its subject, and add
it to `SOURCES` in `assembly.py`. A problem that is found while an input is read or measured needs neither: give its
`Note` an `ErrorSource` and a size (see `core/notes.py`), and it enters the budget by itself.
"""
