"""A Sphinx extension that makes links work in the site as they do on GitHub.

A link to a text file of the repository leads to a highlighted copy of it. If the link's text is a Python name in
backticks, it leads to that definition, and it is a warning if the file has none.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, get_lexer_by_name
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util import logging
from sphinx.util.osutil import relative_uri

logger = logging.getLogger(__name__)

_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".sh": "sh", ".txt": "text", "": "sh"}
"""The highlighting of each kind of file that gets a page. Any other file is offered as a download."""
_PYTHON_NAME = re.compile(r"([^\W\d][\w.]*)(?:\(.*\))?")
_linked_files: set[str] = set()


def github_anchor(heading: str) -> str:
    """The anchor that GitHub gives a heading. It keeps letters such as ℓ, but not superscripts or punctuation."""
    kept = (c for c in heading.strip().lower() if c in " -_" or unicodedata.category(c).startswith(("L", "M", "Nd")))
    return "".join(kept).replace(" ", "-")


def _definitions(body: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, int]]:
    for statement in body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield prefix + statement.name, statement.lineno
        if isinstance(statement, ast.ClassDef):
            yield from _definitions(statement.body, f"{prefix}{statement.name}.")
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            yield from ((prefix + target.id, statement.lineno) for target in targets if isinstance(target, ast.Name))


@cache
def _definition_lines(path: Path) -> dict[str, int]:
    """The line of each function, class and constant. A method is listed as `Class.method`, and by its own name."""
    lines = dict(_definitions(ast.parse(path.read_text("utf-8")).body))
    return {name.rpartition(".")[2]: line for name, line in lines.items()} | lines


def _anchor(link: nodes.Element, path: Path) -> str:
    """The anchor of the definition that a link names, or nothing if its text is not a Python name."""
    code = link.next_node(nodes.literal)
    name = _PYTHON_NAME.fullmatch(code.astext()) if code else None
    if path.suffix != ".py" or not name or name[1] == path.name:
        return ""
    if line := _definition_lines(path).get(name[1]):
        return f"#line-{line}"
    logger.warning("%s is not defined in %s", name[1], link["reftarget"], location=link)
    return ""


class _RepositoryLinks(SphinxTransform):
    """Replaces the downloads that MyST makes of links to files, and warns of what would need the network."""

    default_priority = 700

    def apply(self, **_: Any) -> None:
        for link in list(self.document.findall(addnodes.download_reference)):
            relative, absolute = self.env.relfn2path(link["reftarget"], self.env.docname)
            path = Path(absolute)
            if relative.startswith(".."):
                logger.warning("%s is outside the repository", link["reftarget"], location=link)
            elif path.suffix in _LANGUAGES and path.is_file():
                _linked_files.add(relative)
                uri = relative_uri(f"{self.env.docname}.html", f"source/{relative}.html") + _anchor(link, path)
                link.replace_self(nodes.reference("", "", *link.children, internal=True, refuri=uri))
        for image in self.document.findall(nodes.image):
            if "//" in image["uri"]:
                logger.warning("the image %s would be fetched from the network", image["uri"], location=image)


def _source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    formatter = HtmlFormatter(linespans="line", linenos="inline")
    for relative in sorted(_linked_files):
        path = Path(app.srcdir, relative)
        lexer = get_lexer_by_name(_LANGUAGES[path.suffix], stripnl=False)
        listing = highlight(path.read_text("utf-8"), lexer, formatter)
        body = f'<section class="source-file"><h1>{escape(relative)}</h1>{listing}</section>'
        yield f"source/{relative}", {"title": escape(relative), "body": body}, "page.html"


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_transform(_RepositoryLinks)
    app.connect("html-collect-pages", _source_pages)
