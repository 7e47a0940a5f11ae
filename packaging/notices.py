"""The licences of everything that the bundle carries."""

import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

PREFACE = """\
This bundle of beamstudio carries the software below, each part under its own licence.

ducc0 is under the GNU GPL, version 2 or later; its source is at https://gitlab.mpcdf.mpg.de/mtr/ducc.
Whoever passes this bundle on must meet that licence's terms.

Qt and PySide6 are under the GNU LGPL, version 3; their source is at https://download.qt.io.
They are shared libraries in the bundle's _internal folder, and can be replaced there.
"""
_GNU_TEXTS = ("GPL-2", "GPL-3", "LGPL-2.1", "LGPL-3")


def _section(title: str, texts: Iterable[str]) -> str:
    return f"\n{'=' * 78}\n{title}\n{'=' * 78}\n" + "\n".join(texts)


def _read(path: Path) -> str:
    return path.read_text("utf-8", errors="replace")


def _package(name: str) -> str:
    found = metadata.distribution(name)
    named = [
        file
        for file in found.files or ()
        if re.match(r"(?i)licen[cs]e|copying|notice", file.name) and file.suffix != ".pyc"
    ]
    texts = [_read(path) for file in named if (path := Path(str(file.locate()))).is_file()]
    stated = found.metadata.get("License-Expression") or found.metadata.get("License") or "See the package's home page."
    return _section(f"{name} {found.version}", texts or [stated])


def _system(binaries: Iterable[str]) -> list[str]:
    """Libraries of the build machine, with the notices that a Debian system keeps for them."""
    names = sorted({Path(path).name for path in binaries if path.startswith(("/lib", "/usr/lib"))})
    if not (names and shutil.which("dpkg")):
        return [_section("System libraries", names)] * bool(names)
    owners = subprocess.run(["dpkg", "-S", *names], capture_output=True, text=True, check=False).stdout
    notices = (Path("/usr/share/doc", name, "copyright") for name in sorted(set(re.findall(r"(?m)^[\w.+-]+", owners))))
    gnu = (Path("/usr/share/common-licenses", name) for name in _GNU_TEXTS)
    return [
        _section(p.parent.name if p.name == "copyright" else p.name, [_read(p)]) for p in (*notices, *gnu) if p.exists()
    ]


def notices(modules: Iterable[str], binaries: Iterable[str]) -> str:
    """`modules` are the bundle's module names, and `binaries` the paths from which its libraries came."""
    owners = metadata.packages_distributions()
    names = {name for module in modules for name in owners.get(re.split(r"[./\\]", module)[0], [])} - {"beamstudio"}
    python = [
        path
        for path in (Path(sysconfig.get_path("stdlib"), "LICENSE.txt"), Path(sys.base_prefix, "LICENSE.txt"))
        if path.exists()
    ]
    sections = [
        _section(f"Python {sys.version.split()[0]}", map(_read, python[:1])),
        *map(_package, sorted(names, key=str.lower)),
    ]
    return PREFACE + "".join([*sections, *_system(binaries)])
