"""Finding the data files that ship with the program."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def resource(name: str) -> Path:
    """The path of a file in the resources folder.

    That folder is inside the package in a wheel or an app bundle, and next to it in a clone of the repository.
    """
    installed = _PACKAGE / "resources" / name
    return installed if installed.exists() else _PACKAGE.parent / "resources" / name
