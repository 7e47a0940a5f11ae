"""Sphinx's settings for the manual. Build it with `python docs/scripts/build_site.py`.

The source folder is the repository's root, so that the README and CONTRIBUTING.md are pages too, and every relative
link means the same in the site as on GitHub. Sphinx reads the source of beamstudio, but never imports it.
"""

import runpy
import sys
from pathlib import Path

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS / "site"))

project = "beamstudio"
release = runpy.run_path(str(DOCS.parent / "beamstudio/_version.py"))["__version__"]
language = "en"

extensions = ["myst_parser", "manual_navigation", "manual_maths", "manual_links"]
root_doc = "docs/index"
source_suffix = {".md": "markdown"}
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/**/*.md"]
exclude_patterns = [".*", "build", "dist"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
myst_heading_slug_func = "manual_links.github_anchor"
highlight_language = "none"
# Smart quotes would turn the -- of an option into a dash.
smartquotes = False

html_theme = "furo"
html_title = f"beamstudio {release}"
html_math_renderer = "manual_maths"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
templates_path = ["site/templates"]
html_additional_pages = {"index": "redirect.html"}
html_copy_source = False
html_show_copyright = False
html_use_index = False
