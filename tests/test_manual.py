import re
import shlex
from pathlib import Path

import pytest

from beamstudio.study.options import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml|csv \S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning:beamstudio")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_the_examples_run(cli, page):
    text, names = page.read_text("utf-8"), {}
    if "beamstudio example demo" not in text:
        cli("example", "demo")
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(code, names)
        elif language.startswith("csv"):
            Path(language.split()[1]).write_text(code)
        elif language == "toml":
            Path("page.toml").write_text(code)
            assert cli("export", "page.toml", "-o", "page.fits").out
        else:
            for line in code.replace("\\\n", "").splitlines():
                assert cli(*shlex.split(line)[1:]).out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text("utf-8").lower()


def test_every_option_is_in_the_manual():
    text = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [option.flag for option in OPTIONS if f"`{option.flag}" not in text] == []


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^    (.*pytest.*)$", PAGES[0].read_text("utf-8"), re.MULTILINE)[1]
    assert command in (ROOT / ".ci/run").read_text()
