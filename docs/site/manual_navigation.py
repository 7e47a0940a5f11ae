"""A Sphinx extension that makes the sidebar from the home page's lists, so that the Markdown needs no directives.

Each `##` heading of the home page is a section of the sidebar. Each list item under it that starts with a link is a
page of that section. Sphinx warns of any page that is left out.
"""

import re

from sphinx.application import Sphinx

_SECTION = re.compile(r"^## (.+)\n((?:(?!## ).*\n)*)", re.MULTILINE)
_LISTED_PAGE = re.compile(r"^(?:-|\d+\.) \[([^\]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)


def _append_toctrees(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname != app.config.root_doc:
        return
    for caption, section in _SECTION.findall(source[0]):
        if entries := [f"{title} <{page}>" for title, page in _LISTED_PAGE.findall(section)]:
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _append_toctrees)
