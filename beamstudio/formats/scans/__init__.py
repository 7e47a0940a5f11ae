"""Readers of the files that say where a telescope pointed, and how its beams were oriented on the sky.

Every reader converts to one convention. Angles are in radians, and the orientation β is the IAU position angle of
the beam's "up" direction, from north through east. core/frames.py defines each program's convention relative to that.

=========================  ==================================================================
readers.py                 `open_scan`: picks the reader for a file. Start here.
log.py                     scan logs: tables of pointing samples, in any container
options.py                 what the user says about how to read a scan log
roles.py                   which column of a scan log is ψ, RA, the weight and so on
angles.py, times.py        the units of a scan log's angles and times
site.py, diagnostics.py    its observatory's position, and warnings about how it was read
leftovers.py               its unused columns and tables, and whether they could matter
hwp.py                     signs of a half-wave plate in it
toast_schedule.py          TOAST ground schedules
toast_observation.py       TOAST observations in HDF5
litebird_observation.py    litebird_sim observations in HDF5
observations.py            what those two have in common
moment_maps.py             QuickPol's polmoments and litebird_sim's h maps
summary_file.py            beamstudio's own scan summaries
old_summaries.py           the warning for summaries from release 1.0
=========================  ==================================================================

To add a scan format
--------------------
If it is a table with one row for each sample, it needs no reader. Add its column names to `_USUAL_NAMES` in roles.py,
and any new convention for ψ to `CONVENTIONS` in core/frames.py. For a new container of tables, see
formats/tables/__init__.py. Otherwise:

1. Write a module in this folder with two functions of a path. One says whether the file is in the format, and should
   be quick. The other returns a `Source` (scan/samples.py) if the file holds samples, or a `ScanSummary`
   (scan/summary.py) if it holds sums over them. toast_observation.py and moment_maps.py are examples of the two.
   It says what it used and left with formats/accounting.py, and has a field `reading`, which `open_scan` sets.
2. Add one line with those functions to `_DEDICATED_FORMATS` in scans/readers.py.

The command line, the Python interface and the app all recognise files through that list.
"""
