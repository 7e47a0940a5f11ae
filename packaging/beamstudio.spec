# PyInstaller's recipe. Run it through build.py, which draws the icons first.
import sys
from pathlib import Path

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

sys.path.insert(0, SPECPATH)
from notices import notices

root = Path(SPECPATH).parent
analysis = Analysis(
    ["launcher.py"],
    pathex=[str(root)],
    datas=[(str(root / "resources"), "beamstudio/resources"), *collect_data_files("pyqtgraph", subdir="colors")],
    hiddenimports=[*collect_submodules("beamstudio"), "h5py", "matplotlib.backends.backend_svg", "matplotlib.backends.backend_agg"],
    hooksconfig={"matplotlib": {"backends": ["Agg", "pdf", "svg"]}},
    excludes=["dask", "distributed", "healpy", "IPython", "mypy", "numba", "pandas", "pixell", "pytest", "tkinter"],
)
icon = {"win32": "icon.ico", "darwin": "icon.icns"}.get(sys.platform)
icon = icon and str(root / "build" / icon)
program = EXE(PYZ(analysis.pure), analysis.scripts, exclude_binaries=True, name="beamstudio", icon=icon, console=True)
folder = COLLECT(program, analysis.binaries, analysis.datas, name="beamstudio")

text = notices([name for name, *_ in analysis.pure + analysis.binaries], [path for _, path, _ in analysis.binaries])
Path(DISTPATH, "beamstudio", "THIRD-PARTY-NOTICES.txt").write_text(text, encoding="utf-8")
if sys.platform == "darwin":
    BUNDLE(folder, name="beamstudio.app", icon=icon, info_plist={"LSBackgroundOnly": False})
    Path(DISTPATH, "beamstudio.app/Contents/Resources/THIRD-PARTY-NOTICES.txt").write_text(text, encoding="utf-8")
