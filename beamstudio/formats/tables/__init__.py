"""Tables from any file container, behind one interface.

Scan logs, focal planes, beam profiles and published windows all arrive as tables. Their readers see only the `Table`
protocol in table.py: named columns with units, header keywords, and rows that are read one *row range* at a time, so
that memory does not grow with the length of the file.

=================  ==========================================================================
readers.py         `open_tables`: picks the reader for a file. Start here.
table.py           the `Table` protocol, and helpers that find and read columns
names.py           the one matcher of column names
fits.py            FITS binary tables, ASCII tables and narrow images
text.py            CSV, whitespace text, ECSV and IPAC; layout.py detects delimiter and header
arrays.py          NPY, NPZ and HDF5; stores.py locates and reads their arrays
parquet.py         Parquet
assignments.py     the user's `role=name` options, for columns with unfamiliar names
=================  ==========================================================================

To add a container
------------------
1. Write a module in this folder with a function from a path to a list of tables. parquet.py is the shortest example.
   If the whole file fits in memory, return an `ArrayTable` and write no class.
2. Add that function to `_READERS` in tables/readers.py, under a name for the container.
3. Make `container_format` in formats/files.py return that name, by adding the file's first bytes to its list of
signatures.

Scan logs, focal planes and windows can then be read from the new container. Beams have their own dispatch by
container, in the formats/beams package.
"""
