"""The report to hand to a collaboration, and the plots as one picture."""

from .document import report_pages, write_figure

__all__ = ["report_pages", "write_figure"]
