"""What all pages share."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from ...evaluation.cache import running
from ..state.document import Document


def why_empty(document: Document) -> str:
    if document.study.beams:
        return "There are no curves yet. The line at the foot of the window says why."
    return "No beam is open. Drop a beam's file here, or add a Gaussian from the File menu."


class Page(QWidget):
    """A page draws only while it is on show."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        document.frame_changed.connect(self.redraw)
        document.view_changed.connect(self.redraw)

    def draw(self) -> None:
        raise NotImplementedError

    def redraw(self) -> None:
        if self.isVisible():
            with running(self.document.run):
                self.draw()

    def showEvent(self, event: QShowEvent) -> None:
        self.redraw()

    def selected(self) -> int:
        """The selected detector, within the frame on show, which may be a step behind the study."""
        frame = self.document.frame
        return min(self.document.selected, len(frame.evaluation.study.beams) - 1) if frame else 0
