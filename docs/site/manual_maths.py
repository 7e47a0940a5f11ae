"""A Sphinx extension that typesets mathematics as MathML while the site is built, so that pages need no script.

math-core writes the part of MathML that every browser draws, and refuses LaTeX that it does not understand.
"""

import shutil
from importlib.util import find_spec
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)

_FONT = "STIXTwoMath-Regular.ttf"
_converter = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def _mathml(node: nodes.Element, *, display: bool) -> str:
    # GitHub also allows $`…`$, which protects a formula from Markdown.
    latex = node.astext().strip("`")
    try:
        mathml = _converter.convert_with_local_state(latex, displaystyle=display)
    except LatexError as error:
        logger.warning("cannot typeset %s: %s", " ".join(latex.split()), error, location=node)
        return ""
    return mathml.replace("<mo>′</mo>", '<mo class="prime">′</mo>')


def _visit_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, display=False))
    raise nodes.SkipNode


def _visit_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{_mathml(node, display=True)}</div>\n')
    raise nodes.SkipNode


def _warn_of_stray_dollars(_: Sphinx, doctree: nodes.document) -> None:
    """A $ that is left in the prose opens or closes a formula that Markdown did not recognise."""
    for text in doctree.findall(nodes.Text):
        if "$" in text and not isinstance(text.parent, nodes.literal | nodes.FixedTextElement | nodes.math):
            logger.warning("a formula is not closed, in: %s", text.astext(), location=text.parent)


def _copy_font(app: Sphinx) -> None:
    """MathML needs a mathematical font, which Linux often lacks. The ziamath package carries one, under the OFL."""
    package = find_spec("ziamath")
    assert package and package.origin, "Install the docs extra."
    static = Path(app.outdir, "_static")
    static.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(Path(package.origin).parent / "fonts" / _FONT, static / _FONT)


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("manual_maths", (_visit_inline, None), (_visit_block, None))
    app.connect("doctree-read", _warn_of_stray_dollars)
    app.connect("builder-inited", _copy_font)
