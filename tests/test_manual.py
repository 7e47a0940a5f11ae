"""The manual's examples run, and its generated pages are current. Building the site checks anchors and formulae."""

import doctest
import re
import runpy

import pytest

import beamstudio
from tests.manual_examples import DOCS, ROOT, has_examples, run_examples

README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
CODE_OR_MATHS = re.compile(r"^```.*?^```|^\$\$.*?\$\$|`[^`]+`|\$[^$\n]+\$", re.MULTILINE | re.DOTALL)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.filterwarnings("error::UserWarning:beamstudio")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if has_examples(page) and page.parent != DOCS / "tutorials"], ids=page_name
)
def test_the_examples_run(cli, page):
    """The tutorials are run by test_tutorials.py, which also checks their results."""
    run_examples(cli, page)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_examples_of_the_curves_properties_run():
    """tests/cli/test_python_interface.py runs the Python reference's other examples."""
    runner = doctest.DocTestRunner(verbose=False)
    for name, member in vars(beamstudio.Curves).items():
        if isinstance(member, property):
            runner.run(doctest.DocTestParser().get_doctest(member.__doc__, {}, name, None, None))
    assert runner.tries and not runner.failures


def test_links_name_files_as_github_needs():
    """Sphinx would also accept a page without its .md, or a bare label."""
    missing = [
        (page_name(page), target)
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", CODE_OR_MATHS.sub(" ", page.read_text("utf-8")))
        if not (page.parent / target).exists()
    ]
    assert missing == []


def test_the_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(DOCS / "scripts/reference.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "Run python docs/scripts/reference.py"


def test_the_citation_gives_this_version():
    assert f"\nversion: {beamstudio.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^    (.*pytest.*)$", README.read_text("utf-8"), re.MULTILINE)[1]
    assert command in (ROOT / ".ci/run").read_text()


def test_the_source_names_only_pages_that_exist():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "beamstudio").rglob("*.py"))
    assert [page for page in set(re.findall(r"docs/[\w/-]+\.md", sources)) if not (ROOT / page).exists()] == []
