"""Lets a widget skip its work when what it shows has not changed."""


class LastSeen:
    """Remembers the values from which something was last drawn.

    Every step of a slider replaces the study, but leaves most of its fields as they were. Tuples compare their items by
    identity first, so checking 1,000 unchanged detectors is nearly free, whereas looking into each of them is not.
    """

    def __init__(self) -> None:
        self._values: tuple[object, ...] | None = None

    def changed(self, *values: object) -> bool:
        """Record these values, and return whether they differ from the last."""
        changed, self._values = values != self._values, values
        return changed
