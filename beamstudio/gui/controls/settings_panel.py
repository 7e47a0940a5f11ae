"""The sidebar's settings: map pixel, beam-size error, tolerance, ℓ_max and method."""

import re

from PySide6.QtWidgets import QWidget

from ...core import limits
from ...evaluation.setting_ranges import SettingRanges, nearest_pixel
from ...formalism.methods import AUTO, METHODS
from ...scan.pixel import Pixel
from ...study import options
from ..state.document import Document
from .fields import percentage
from .fold import Fold
from .sliders import SliderField
from .widgets import Choice, Switch, column, label, option_tip, row

_PIXEL_KINDS = {"none": "No pixel", "square": "Square", "healpix": "HEALPix", "car": "CAR"}
_NSIDES = {str(2**exponent) for exponent in range(4, limits.NSIDE.bit_length())}
_PIXEL_WINDOWS = {"tophat": "Π² top-hat", "hits": "Π² from hits", "off": "Π² excluded"}
_EPSILON_LIMITS = (0, 0.2)
_TOLERANCE_LIMITS = (1e-4, 0.2)
"""The ends of the two sliders. Wider ranges make dragging coarser. Values beyond them can still be typed."""


def _percent(text: str | None, what: str, default: float) -> float:
    return default if text is None else percentage(text, what)


class SettingsPanel(QWidget):
    """Controls for the settings that apply on every page. The pixel and ℓ_max sliders scale with the beam's width."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, edit = document, document.edit
        self._ranges = SettingRanges()
        self.kind = Choice("Pixel kind", option_tip("pixel"), _PIXEL_KINDS, self._set_kind)
        self.source = Choice(
            "Pixel window",
            option_tip("pixel_window"),
            _PIXEL_WINDOWS,
            lambda value: edit("Pixel window", pixel_window=value),
        )
        self.pixel = SliderField(
            document,
            "Pixel size",
            "Pixel size",
            option_tip("pixel")
            + ". A green bar marks the sizes for which white-noise weights remain valid with your correlated noise.",
            self._slide_pixel,
            self._type_pixel,
            "none",
        )
        self.epsilon = SliderField(
            document,
            "Beam size error",
            "Beam size error ε",
            "The uncertainty in the beam's size, as a percentage. On the command line: --epsilon",
            lambda value: edit("Beam size error", epsilon=round(value, 4)),
            lambda text: edit("Beam size error", epsilon=_percent(text, "ε", 0.0)),
        )
        self.tolerance = SliderField(
            document,
            "Tolerance",
            "Tolerance",
            "The error in C_ℓ that the accuracy summary allows, as a percentage. On the command line: --tolerance",
            lambda value: edit("Tolerance", tolerance=float(f"{value:.2g}")),
            lambda text: edit("Tolerance", tolerance=_percent(text, "tolerance", 0.01)),
        )
        self.lmax = SliderField(
            document,
            "Highest multipole",
            "ℓ max",
            option_tip("lmax") + ". Clear the field to use the default.",
            lambda value: edit("ℓ max", lmax=int(float(f"{value:.2g}"))),
            lambda text: edit("ℓ max", lmax=options.whole_number(text, "ℓ max") if text else None),
        )
        methods = {AUTO: "auto: the best available"}
        methods |= {name: f"{name}: {method.title.removeprefix('the ')}" for name, method in METHODS.items()}
        self.method = Choice("Method", option_tip("method"), methods, lambda value: edit("Method", method=value))
        for percent in (self.epsilon, self.tolerance):
            percent.field.mark_as_percentage()
        for main in (self.pixel, self.epsilon):
            main.title.setObjectName("heading")
        self.more = Fold(
            document,
            "Tolerance, ℓ max and method",
            "Show the settings whose defaults suit most studies",
            column(self.tolerance, self.lmax, row(label("Method"), (self.method, 1)), spacing=5),
        )
        self.setLayout(
            column(
                self.pixel,
                row((self.kind, 1), (self.source, 1)),
                self.epsilon,
                row(
                    Switch(document, "errors", "Error modes"),
                    Switch(document, "polarised", "Polarised"),
                    None,
                    spacing=14,
                ),
                self.more,
                self.more.body,
                spacing=6,
            )
        )
        document.study_changed.connect(self._sync)
        document.frame_changed.connect(self._sync_beams)
        self._detectors: object = None
        self._sync()

    def show_temperature_controls(self, shown: bool) -> None:
        """Show or hide the settings that concern only the temperature window."""
        for control in (self.epsilon, self.tolerance):
            control.setVisible(shown)
        self.more.set_title("Tolerance, ℓ max and method" if shown else "ℓ max and method")

    def _pixel(self) -> Pixel | None:
        return self._document.study.pixel.value

    def _set_pixel(self, kind: str, size: float) -> None:
        """Set a pixel of this kind and `size` in radians, rounded to a power-of-two nside or to three digits."""
        current, pixel = self._pixel(), nearest_pixel(kind, size)
        _, separator, declination = self._document.study.pixel.partition("@")
        text = str(pixel) + (separator + declination if current and kind == current.kind else "")
        self._document.edit("Pixel size", pixel="none" if kind == "none" else text)

    def _set_kind(self, kind: str) -> None:
        pixel = self._pixel()
        self._set_pixel(kind, pixel.size if pixel else self._ranges.suggested_pixel)

    def _type_pixel(self, text: str | None) -> None:
        """Set the pixel from text. It may be a bare nside; and a bare size with CAR chosen keeps that kind.

        Only powers of two from 16 count as an nside, so "5" is reported as a size that lacks its unit.
        """
        kind = self.kind.value
        if text and (nside := re.fullmatch(r"(?i)(?:healpix\s*)?n_?side\s*[=:]?\s*(\d+)", text.strip())):
            text = f"healpix:{nside[1]}"
        elif text in _NSIDES:
            text = f"healpix:{text}"
        elif text and (kind == "car" and text[0] in "0123456789."):
            text = f"car:{text}"
        self._document.edit("Pixel size", pixel=text or "none")

    def _slide_pixel(self, size: float) -> None:
        pixel = self._pixel()
        self._set_pixel(pixel.kind if pixel else "square", size)

    def _sync_beams(self) -> None:
        """Rescale the sliders when the beams change."""
        frame = self._document.frame
        if frame is None:
            self._detectors = None
            self.lmax.field.setPlaceholderText("auto")
        elif frame.evaluation.channel.detectors is not self._detectors:
            self._detectors = detectors = frame.evaluation.channel.detectors
            self._ranges = SettingRanges.of(frame.evaluation)
            self.lmax.field.setPlaceholderText(f"auto: {detectors.lmax}")
            self._sync()

    def _sync(self) -> None:
        study, pixel, ranges = self._document.study, self._pixel(), self._ranges
        self.kind.show_value(pixel.kind if pixel else "none")
        self.source.show_value(study.pixel_window)
        self.source.setEnabled(pixel is not None or study.pixel_window == "hits")
        self.method.show_value(study.method)
        self.pixel.show_value(pixel.size if pixel else 0, study.pixel if pixel else "", ranges.pixel)
        self.epsilon.show_value(study.epsilon, f"{100 * study.epsilon:.6g}%", _EPSILON_LIMITS)
        self.tolerance.show_value(study.tolerance, f"{100 * study.tolerance:.6g}%", _TOLERANCE_LIMITS)
        self.lmax.show_value(study.lmax or ranges.auto_lmax, str(study.lmax or ""), ranges.lmax)
        noise, marks = study.coloured_noise(), None
        if noise:
            marks = tuple(
                map(self.pixel.fraction_of, (noise.pixel_range[0], noise.suggested_pixel, noise.pixel_range[1]))
            )
        if marks != self.pixel.slider.marks:
            self.pixel.slider.marks = marks
            self.pixel.slider.update()
