"""One module for each file format, and the step that recognises a file."""
