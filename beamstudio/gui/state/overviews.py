"""Keeps an evaluation of every channel, computed in the background."""

from PySide6.QtCore import QObject, Signal

from ...core.errors import InputError
from ...evaluation.cache import Cache
from ...evaluation.channel_overview import ChannelOverview, channel_overviews
from ...evaluation.inputs.channels import enabled_channels
from ...study.record import Study
from .document import DISPLAY_MULTIPOLES, Document

_LANE = "channels"


def overview_names(study: Study) -> list[str | None]:
    """The channels that are shown side by side. With fewer than two it is the study's one map, which None may name."""
    names = enabled_channels(study.beams)
    return [*names] if len(names) > 1 else [study.channel if study.channel in names else None]


class Overviews(QObject):
    """The latest result for each channel, or the reason why it has none.

    Each channel has a cache of its own, which starts as a copy of the document's. So the channels do not evict each
    other's results, or those on display.
    """

    changed = Signal()

    def __init__(self, parent: QObject, document: Document) -> None:
        super().__init__(parent)
        self._document = document
        self.results: dict[str | None, ChannelOverview | InputError] = {}
        self._caches: dict[str | None, Cache] = {}
        self._requested: Study | None = None
        self._evaluated: Study | None = None
        document.reloaded.connect(self._forget)
        document.view_restored.connect(self._forget)
        document.worker.cancelled.connect(lambda _: self.changed.emit())
        document.worker.busy_changed.connect(lambda _: self.changed.emit())

    @property
    def is_current(self) -> bool:
        """Whether `results` are those of the document's study."""
        return self._evaluated is self._document.study

    def _forget(self) -> None:
        self._document.worker.drop(_LANE)
        self.results, self._caches, self._requested, self._evaluated = {}, {}, None, None

    def request(self) -> None:
        """Bring the results up to date. This waits for the document's own curves, whose stages it reuses."""
        document, study = self._document, self._document.study
        if study is self._requested or not document.is_current or document.is_dragging:
            return
        self._requested = study
        self._caches = caches = {
            name: self._caches.get(name) or document.cache.copy() for name in overview_names(study)
        }

        def done(results: dict[str | None, ChannelOverview | InputError]) -> None:
            self.results, self._evaluated = results, study
            self.changed.emit()

        document.worker.submit(
            _LANE, lambda: channel_overviews(study, caches, DISPLAY_MULTIPOLES), done, document.error_raised.emit
        )
