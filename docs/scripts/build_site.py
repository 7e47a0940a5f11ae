"""Build the manual as a site, in build/manual or a given folder. Any warning fails the build."""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[2]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build/manual")
    folder = parser.parse_args().folder
    # Sphinx repeats no warning for a page that it has cached, so every build starts with an empty cache.
    with TemporaryDirectory() as cache:
        flags = ["--fail-on-warning", "--quiet", "--write-all", "--conf-dir", str(ROOT / "docs")]
        status = build_main([*flags, "--doctree-dir", cache, str(ROOT), str(folder)])
    print("The manual has the faults above." if status else f"The manual is at {folder / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
