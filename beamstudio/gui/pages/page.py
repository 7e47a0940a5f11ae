"""The base classes of the pages."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLabel, QWidget

from ...core.errors import InputError
from ...evaluation.cache import running
from ..controls.widgets import label
from ..state.document import Document


def empty_message(document: Document) -> str:
    """The message for a plot that has nothing to show."""
    if document.study.beams:
        return "There are no results yet. See the message at the bottom of the window."
    return "No beam is open. Drop a beam file here, or add a Gaussian from the File menu."


def purpose_line(text: str) -> QLabel:
    """The line at the top of a page, which says what the page is for and what to do next."""
    line = label(text, wrap=True)
    line.setAccessibleName("Purpose of the page")
    line.setAccessibleDescription(text)
    return line


class Page(QWidget):
    """One tab of the app. It redraws when the frame or the view changes, but only while it is visible."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        document.frame_changed.connect(self._redraw_soon)
        document.view_changed.connect(self._redraw_soon)
        document.drawing.due.connect(self.redraw)

    def draw(self) -> None:
        """Fill the page's widgets from the document."""
        raise NotImplementedError

    def redraw(self) -> None:
        if self.isVisible():
            with running(self.document.run):
                self.draw()

    def _redraw_soon(self) -> None:
        if not self.document.postpones_drawing():
            self.redraw()

    def showEvent(self, event: QShowEvent) -> None:
        self._redraw_soon()

    def selected(self) -> int:
        """The displayed detector's index, limited to the current frame's detectors, which may lag the study's."""
        frame = self.document.frame
        return min(self.document.selected, len(frame.evaluation.study.beams) - 1) if frame else 0


class JobPage(Page):
    """A page whose result comes from a background job that the user starts. `_failure` says why the last one failed."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._failure = ""

    def _fail(self, error: Exception) -> None:
        """Show a job's error on the page. Anything but bad input is also reported as a bug."""
        if not isinstance(error, InputError):
            self.document.error_raised.emit(error)
        self._failure = str(error)
        self.redraw()
