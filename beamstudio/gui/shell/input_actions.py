"""Adding and inspecting inputs, for the sidebar's list of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtWidgets import QWidget

from ...core.reading import Reading
from ...formats.beams import part
from ...study.input_list import InputKind, ListedInput
from ...study.inputs import with_reading_options
from ...study.options import convert_options
from ...study.record import Study, is_file
from ..controls.file_choice import choose_file
from ..dialogs.inspector import BeamOptionsForm, InspectorDialog
from ..state.document import Document
from .file_actions import FileActions

_COLUMNS_TIP = "Say which column holds which quantity, and in what unit"
_ONLY_IN_TABLES = set(part.ROLES) - {"value"}


class InputActions:
    """The commands behind the list of inputs. `reveal` moves the focus to the control of an option."""

    def __init__(self, shell: QWidget, document: Document, files: FileActions, reveal: Callable[[str], None]) -> None:
        self._shell, self._document, self._files, self._reveal = shell, document, files, reveal

    def additions(self) -> dict[str, Callable[[], Any]]:
        """The entries of the Add menu, with their commands."""
        files, choose = self._files, partial(choose_file, self._shell, self._document)
        return {
            "Beam Files…": files.choose_beams,
            "Planet Maps of One Beam…": files.choose_stack,
            "Gaussian Beam…": files.add_model,
            "Scan Files…": files.choose_scan_logs,
            "Folder of Observations…": files.choose_folder,
            "Satellite Scan Strategy…": files.add_strategy,
            "Focal Plane…": files.choose_focal_plane,
            "Detector Table…": files.choose_weights,
            "Passband Files…": files.choose_passbands,
            "Mask…": partial(choose, "map_weight", "Map weight"),
            "Input Spectrum…": partial(choose, "spectrum", "Input spectrum"),
            "Published Window…": files.choose_references,
            "Study for a Cross-Spectrum…": partial(choose, "cross", "Cross-spectrum"),
        }

    def inspect(self, entry: ListedInput) -> None:
        """Show how an input was read, with the means to correct it."""
        document, study = self._document, self._document.study
        sources = set(entry.sources)
        maps = [each for at in entry.indices for each in study.beams[at].map_inputs] if _is_beam(entry) else []
        sources |= {path for each in maps if (path := each.options.weight_path)}
        known = [*(document.frame.evaluation.readings if document.frame else ())]
        known += [each.reading for each in study.tracked if each.reading and each.reading not in known]
        readings = [reading for reading in known if reading.source in sources]
        first_file = next((each for each in maps if is_file(each.source)), None)
        form = BeamOptionsForm(first_file.options) if first_file else None
        title, actions = f"{entry.kind}: {entry.name}", self._actions(entry, readings)
        InspectorDialog(
            self._shell, title, readings, _remark(entry), actions, form, partial(self._reread, entry)
        ).open()

    def _reread(self, entry: ListedInput, changes: dict[str, Any]) -> None:
        def edited(study: Study) -> Study:
            for index in entry.indices:
                if is_file(study.beams[index].map_inputs[0].source):
                    study = with_reading_options(study, index, **changes)
            return study

        self._files.opener.revise("Correct the reading", edited)

    def _actions(self, entry: ListedInput, readings: list[Reading]) -> dict[str, tuple[str, Callable[[], Any]]]:
        """The buttons that lead to where this input's roles and conventions are set."""
        opener, accept, source = self._files.opener, self._files.accept, entry.sources[0]
        if entry.kind is InputKind.PASSBAND:
            return {"Band settings": ("Go to this band's response", partial(self._reveal, "passband_response"))}
        if entry.kind is InputKind.CROSS:
            return {"Open this study": ("Open it in place of this one", partial(self._files.open, [source]))}
        if not is_file(source):
            return {}
        if _is_beam(entry) and any(used.role in _ONLY_IN_TABLES for each in readings for used in each.used):

            def assign(beam_column: tuple[str, ...], **_: Any) -> None:
                self._reread(entry, convert_options("beam", {"beam_column": beam_column}))

            return {"Columns…": (_COLUMNS_TIP, partial(opener.edit_beam_columns, source, assign))}
        if len(entry.sources) > 1:
            return {}
        if entry.kind is InputKind.SCAN:
            tip = f"{_COLUMNS_TIP}, and the convention of the angle ψ"
            return {"Columns and convention…": (tip, partial(opener.edit_columns, entry.indices[0], accept))}
        if entry.kind is InputKind.REFERENCE:
            return {"Columns…": (_COLUMNS_TIP, partial(opener.edit_reference, source, accept))}
        if entry.kind in (InputKind.FOCAL_PLANE, InputKind.DETECTOR_TABLE):
            option = entry.kind.name.lower()
            return {"Columns…": (_COLUMNS_TIP, partial(opener.edit_detector_columns, source, option, accept))}
        return {}


def _is_beam(entry: ListedInput) -> bool:
    return entry.kind is InputKind.BEAM


def _remark(entry: ListedInput) -> str:
    """Why an input has no reading."""
    source = entry.sources[0]
    if source.startswith("example:"):
        return "This is synthetic data, generated by beamstudio. No file was read."
    if entry.kind is InputKind.CROSS:
        return f"{source} is the other map of the cross-spectrum. Open it to inspect its own inputs."
    if not is_file(source) or (entry.kind is InputKind.PASSBAND and entry.name == source):
        return f"{source} is a model, so no file was read."
    return f"{source} has no reading yet, because the result on screen does not use it."
