"""Simulates a user: clicks, drags, key presses and file drops on the real widgets."""

from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QAction, QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QDialog, QFileDialog, QLineEdit, QSlider, QStyle, QWidget

from beamstudio.gui.controls.fold import folds_around

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class Driver:
    """Operates one main window. Controls are found by accessible name or text, and most actions wait for results."""

    def __init__(self, qtbot, window, monkeypatch):
        self.qtbot, self.window, self.document, self._monkeypatch = qtbot, window, window.document, monkeypatch

    @property
    def study(self):
        return self.document.study

    @property
    def result(self):
        return self.document.frame.evaluation.result

    def settle(self):
        """Wait until background work, and any that its results start, has finished."""
        for _ in range(2):
            self.qtbot.waitUntil(lambda: not self.document.is_busy, timeout=60_000)
            QApplication.processEvents()
        return self

    def warnings(self):
        footer = self.window.footer
        footer.show_warnings.click()
        texts = [text.text() for text, _ in footer.warnings.rows if not text.isHidden()]
        footer.show_warnings.click()
        return texts

    def named(self, name):
        """The visible widget with this accessible name. If it is folded away, its heading is clicked first."""
        matches = [w for w in self.window.findChildren(QWidget) if w.accessibleName() == name]
        if not any(w.isVisible() for w in matches):
            for fold in (fold for w in matches for fold in folds_around(w)):
                QTest.mouseClick(fold, LEFT)
            QApplication.processEvents()
        return next(w for w in matches if w.isVisible())

    def page(self, name):
        bar = self.window.tabs.tabBar()
        QTest.mouseClick(
            bar, LEFT, pos=bar.tabRect([bar.tabText(at) for at in range(bar.count())].index(name)).center()
        )
        self.settle()
        return self.window.page(name)

    def click(self, text, within=None):
        """Click the button with this text. One on the current page is preferred to one elsewhere in the window."""
        homes = [within] if within else [self.window.tabs, self.window]
        buttons = [button for home in homes for button in home.findChildren(QAbstractButton)]
        button = next(b for b in buttons if b.text().replace("&", "") == text and b.isVisible())
        QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))
        self.settle()

    def keys(self, name, text):
        """Replace a field's text without committing it."""
        field = self.named(name)
        field.setFocus()
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        return field

    def edit_cell(self, table, row, column, text):
        QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(row, column)).center())
        QTest.keyClick(table, text[0])
        editor = next(candidate for candidate in table.findChildren(QLineEdit) if candidate.isVisible())
        QTest.keyClicks(editor, text[1:])
        return editor

    def at(self, plot, x, y):
        """The pixel of a plot's widget at these data coordinates."""
        return plot.view.mapFromScene(plot.box.mapViewToScene(QPointF(x, y)))

    def sweep(self, plot, *points):
        """Drag the mouse through points given in a plot's data coordinates."""
        first, *rest = (self.at(plot, *point) for point in points)
        self.move(plot.view.viewport(), first)
        QTest.mousePress(plot.view.viewport(), LEFT, pos=first)
        for point in rest:
            self.move(plot.view.viewport(), point, LEFT)
        QTest.mouseRelease(plot.view.viewport(), LEFT, pos=rest[-1])
        self.settle()

    def scroll(self, plot, x, y, clicks, modifiers=PLAIN):
        where, widget = QPointF(self.at(plot, x, y)), plot.view.viewport()
        event = QWheelEvent(
            where,
            widget.mapToGlobal(where),
            QPoint(),
            QPoint(0, 120 * clicks),
            Qt.MouseButton.NoButton,
            modifiers,
            Qt.ScrollPhase.NoScrollPhase,
            False,
        )
        QApplication.sendEvent(widget, event)

    def type(self, name, text):
        """Replace a field's text, and commit it with Enter."""
        field = self.keys(name, text)
        QTest.keyClick(field, Qt.Key.Key_Return)
        field.clearFocus()
        self.settle()

    def choose(self, name, text):
        """Pick the first entry of a drop-down list that starts with `text`."""
        box = self.named(name)
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(text, Qt.MatchFlag.MatchStartsWith), 0))
        QTest.keyClick(box.view(), Qt.Key.Key_Return)
        self.settle()

    def press(self, keys):
        self.window.activateWindow()
        self.qtbot.waitUntil(self.window.isActiveWindow)
        QTest.keySequence(self.window, QKeySequence(keys))
        self.settle()

    def menu(self, text):
        actions = self.window.findChildren(QAction)
        next(action for action in actions if action.text().replace("&", "").startswith(text)).trigger()
        self.settle()

    def move(self, widget, point, buttons=Qt.MouseButton.NoButton):
        # pyqtgraph drops moves that come faster than a hand could make them.
        self.qtbot.wait(15)
        where = QPointF(point)
        QApplication.sendEvent(
            widget,
            QMouseEvent(
                QMouseEvent.Type.MouseMove, where, widget.mapToGlobal(where), Qt.MouseButton.NoButton, buttons, PLAIN
            ),
        )

    def drag(self, widget, start, step, steps=3):
        """Yields after each move, with the button still down."""
        self.move(widget, start)
        QTest.mousePress(widget, LEFT, pos=start)
        for count in range(1, steps + 1):
            self.move(widget, start + step * count, LEFT)
            yield
        QTest.mouseRelease(widget, LEFT, pos=start + step * steps)
        self.settle()

    def drag_slider(self, name, step=15):
        self.named(name)
        slider = self.window.findChild(QSlider, name)
        x = QStyle.sliderPositionFromValue(0, slider.maximum(), slider.value(), slider.width() - 14) + 7
        return self.drag(slider, QPoint(x, slider.height() // 2), QPoint(step, 0))

    def drop(self, *paths):
        mime = QMimeData()
        mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        QApplication.sendEvent(
            self.window, QDragEnterEvent(QPoint(600, 20), Qt.DropAction.CopyAction, mime, LEFT, PLAIN)
        )
        QApplication.sendEvent(self.window, QDropEvent(QPointF(600, 20), Qt.DropAction.CopyAction, mime, LEFT, PLAIN))
        self.settle()

    def will_pick(self, path, *more):
        """Set the files that the system's file dialogs will return."""
        for name, answer in (
            ("getSaveFileName", str(path)),
            ("getOpenFileName", str(path)),
            ("getOpenFileNames", [str(file) for file in (path, *more)]),
        ):
            self._monkeypatch.setattr(QFileDialog, name, lambda *_, answer=answer: (answer, ""))

    def dialog(self):
        return next(dialog for dialog in self.window.findChildren(QDialog) if dialog.isVisible())

    def export(self, path):
        self.will_pick(path)
        self.click("Export…")
        self.click("Choose file…", self.dialog())
