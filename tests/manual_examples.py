"""Running the fenced examples of a page of the manual."""

import re
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
EXAMPLE = re.compile(r"^```(sh|python|toml|csv \S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUOTATION = re.compile(r"(?:^> .*\n)+", re.MULTILINE)


def has_examples(page: Path) -> bool:
    return EXAMPLE.search(page.read_text("utf-8")) is not None


def run_examples(cli, page: Path, *, with_demo: bool = True) -> None:
    """Run a page's examples in order, through the `cli` fixture, and check that they print all that the page quotes.

    `beamstudio example demo` is run first, unless the page runs it or `with_demo` is false.
    """
    examples, names, printed = EXAMPLE.findall(page.read_text("utf-8")), {}, []

    def run(*words):
        result = cli(*words)
        assert result.out
        printed.append(result.err + result.out)

    if with_demo and not any("beamstudio example demo" in code for _, code in examples):
        cli("example", "demo")
    for language, code in examples:
        if language == "python":
            with redirect_stdout(StringIO()) as output:
                exec(code, names)
            printed.append(output.getvalue())
        elif language.startswith("csv"):
            Path(language.split()[1]).write_text(code, "utf-8")
        elif language == "toml":
            Path("page.toml").write_text(code, "utf-8")
            run("export", "page.toml", "-o", "page.fits")
        else:
            for line in code.replace("\\\n", "").splitlines():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "beamstudio", f"{page.name}: an sh block holds only beamstudio commands"
                    run(*words[1:])
    everything = " ".join(" ".join(printed).split())
    for quotation in QUOTATION.findall(page.read_text("utf-8")):
        assert " ".join(quotation.replace("> ", "").split()) in everything
