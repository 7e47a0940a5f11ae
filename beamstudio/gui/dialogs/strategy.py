"""A dialog for a satellite's scan strategy: a spin about an axis that precesses around the anti-Sun direction."""

from collections.abc import Callable

from PySide6.QtWidgets import QFormLayout, QLineEdit, QWidget

from ...core import units
from ...core.errors import InputError
from ...scan.strategy import MISSIONS, PREFIX, parse_strategy
from .. import theme
from ..controls.widgets import Choice, label, set_name_and_tip
from ..help import without_flags
from .messages import Dialog

_MISSIONS = {"litebird": "LiteBIRD", "pico": "PICO", "planck": "Planck", "wmap": "WMAP", "": "Custom"}
_FIELDS = {
    "Precession angle α": "From the anti-Sun direction to the spin axis",
    "Boresight angle β": "From the spin axis to the line of sight",
    "Spin period": "As in 20min",
    "Precession period": "As in 192.348min",
    "Duration": "As in 1yr, or 30d",
}


class StrategyDialog(Dialog):
    """Asks for a mission or custom parameters. `add` receives the strategy and its duration in command-line syntax."""

    def __init__(self, parent: QWidget, add: Callable[[str, str], None]) -> None:
        super().__init__(parent, "Add a scan strategy")
        self._mission = Choice("Mission", "Fill in the parameters of a known mission", _MISSIONS, self._choose)
        self._fields = [set_name_and_tip(QLineEdit("1yr"), name, tip) for name, tip in _FIELDS.items()]
        self._text, form = label("", "faint", wrap=True), QFormLayout()
        form.addRow("Mission", self._mission)
        for name, field in zip(_FIELDS, self._fields, strict=True):
            form.addRow(name, field)
            field.textChanged.connect(self._validate)
        self.fill(form, self._text)
        self.setMinimumWidth(460)
        self.accepted.connect(lambda: add(self._strategy_text(), self._fields[4].text().strip()))
        self._choose("litebird")

    def _choose(self, mission: str) -> None:
        for field, text in zip(self._fields, MISSIONS[mission].split(",") if mission else (), strict=False):
            field.setText(text)

    def _strategy_text(self) -> str:
        numbers = ",".join(field.text().replace(" ", "") for field in self._fields[:4])
        return PREFIX + next((name for name, strategy in MISSIONS.items() if strategy == numbers), numbers)

    def _validate(self) -> None:
        self._mission.show_value(name if (name := self._strategy_text().removeprefix(PREFIX)) in MISSIONS else "")
        try:
            strategy = parse_strategy(self._strategy_text(), units.duration(self._fields[4].text(), "the duration"))
        except InputError as error:
            self._text.setText(
                theme.coloured_html(theme.as_sentence(without_flags(str(error))), theme.current().reference)
            )
            self.ok.setEnabled(False)
        else:
            self._text.setText(
                f"The scan has {strategy.duration / strategy.spin_period:,.0f} spins, in ecliptic coordinates."
            )
            self.ok.setEnabled(True)
