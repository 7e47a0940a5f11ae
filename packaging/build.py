"""Build the desktop bundle into dist/beamstudio, in an environment of its own: python3 packaging/build.py"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILD, RESOURCES, BUNDLE = ROOT / "build", ROOT / "resources", ROOT / "dist/beamstudio"

ICONS = """
import sys
from PIL import Image
from PySide6.QtCore import QSize
from PySide6.QtGui import QImageReader
reader = QImageReader(sys.argv[1])
reader.setScaledSize(QSize(512, 512))
assert reader.read().save("icon.png")
for ending in ("ico", "icns"):
    Image.open("icon.png").save(f"icon.{ending}")
"""


def main() -> None:
    venv.create(BUILD / "venv", with_pip=True)
    python = BUILD / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

    def run(*words: object) -> None:
        subprocess.run([str(word) for word in words], cwd=BUILD, check=True)

    run(python, "-m", "pip", "install", "-q", f"{ROOT}[bundle]")
    run(python, "-c", ICONS, RESOURCES / "icon.svg")
    run(
        python,
        "-m",
        "PyInstaller",
        "--noconfirm",
        "--log-level=WARN",
        "--distpath",
        BUNDLE.parent,
        "--workpath",
        BUILD,
        ROOT / "packaging/beamstudio.spec",
    )
    shutil.copy(RESOURCES / "icon.svg", BUNDLE / "beamstudio.svg")
    if sys.platform == "linux":
        shutil.copy(RESOURCES / "beamstudio.desktop", BUNDLE)
        shutil.copy(ROOT / "packaging/install-desktop-entry.sh", BUNDLE)
    run(BUNDLE / "beamstudio", "export", "gauss:10arcmin", "--pixel", "healpix:512", "-o", "check.fits")
    print(f"Built {BUNDLE}")


if __name__ == "__main__":
    main()
