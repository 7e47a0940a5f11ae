"""Write docs/reference/python.md from the public docstrings, and options.md from the commands' parsers.

Run it after changing a public docstring, a signature, an option, or the title of a page that they link to. A test
fails while either page is out of date.
"""

import argparse
import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import beamstudio as bs
from beamstudio.api import types
from beamstudio.cli.parser import COMMANDS, app_parser, command_parser
from beamstudio.formalism.polarised.differentials import PARAMETERS
from beamstudio.study.options import OPTIONS

REFERENCE = Path(__file__).resolve().parents[1] / "reference"
WIDTH = 120
SIGNATURE_WIDTH = 88
"""Code does not wrap in a browser, so a signature is kept to the width of the site's column."""
NOTICE = "<!-- Written by docs/scripts/reference.py. Edit the docstrings and help texts, and run it again. -->"

PYTHON_INTRODUCTION = """
This page describes every public function and class. Import them with `import beamstudio as bs`; `help()` shows the
same text. For an example that puts them together, see [Commands and Python](../interface.md#python).

The keywords mirror the [options](options.md), with underscores for dashes. The classes `Beam`, `Scan` and `Curves` can
be imported for type annotations, but only the functions below make their instances. `bs.__version__` is the version.
"""
PYTHON_TOPICS = {
    "Beams": ("read_beam", "beam_from_array", "gaussian_beam", "Beam"),
    "Scans": ("read_scan", "Scan"),
    "The window function": ("effective_window", "Curves"),
    "Forecasts and simulated maps": ("forecast", "simulate"),
}

OPTIONS_INTRODUCTION = """
This page lists every option of the `beamstudio` command, with its keyword in [Python](python.md) and its key in a
[study file](../guides/studies.md). `beamstudio COMMAND --help` prints the same descriptions.

The options in the first sections serve the app, `export`, `verify`, `forecast` and `simulate` alike, and overrule a
study's settings. The last section has [each command's own](#each-commands-own-options). A quantity needs its unit, as
in `5arcmin`, except for `--angles` and `--pol-angles`, which are in degrees. The value shown after an option is an
example, and not its default.

A keyword belongs to `effective_window` unless another function is named, and `forecast` and `simulate` take those too.
A study key goes at the top of the file unless a table is named.
"""
# Each topic has its guide, and what it lists: options by name, or "owner:…" for the rest of an owner's options.
OPTION_TOPICS = {
    "The window function": ("guides/methods.md", "owner:study"),
    "Accuracy and errors": ("guides/accuracy.md", "tolerance epsilon bands errors reference reference_column"),
    "The scan": ("guides/focal-planes.md", "scan duration angles angle_weights scan_speed f_knee f_cutoff"),
    "Detectors and focal planes": (
        "reference/detector-files.md",
        "focal_plane beam_frame places detector_table detector_column owner:detectors",
    ),
    "Corrections to a beam": ("guides/planet-maps.md", "stack owner:corrections"),
    "Polarisation": ("guides/polarisation.md", "polarised hwp spectrum r_range owner:polarimeters"),
    "Differential parameters": (
        "guides/requirements.md",
        " ".join(parameter.option for parameter in PARAMETERS) + " r_target deproject",
    ),
    "Channels and passbands": ("guides/channels.md", "channel component owner:band"),
    "The survey of a forecast": ("guides/forecast.md", "fsky noise_level ell_range"),
    "Reading beam files": ("reference/beam-files.md", "hdu owner:beam"),
    "Reading scan logs": ("reference/scan-files.md", "owner:scan"),
}
TOPIC_REMARKS = {
    "Corrections to a beam": "All are off by default.",
    "Channels and passbands": "Apart from `--channel` and `--component`, each also takes `CHANNEL=VALUE`, which gives "
    "one channel its own value and may be repeated. In Python, give a dictionary by channel.",
    "The survey of a forecast": "These do not change the window.",
}
# The keywords and study keys that do not follow from the table of options or from a signature.
OTHER_KEYWORDS = {"scan_hdu": "`hdu` of `read_scan`", "scan_unit": "`unit` of `read_scan`"}
OTHER_STUDY_KEYS = {
    "scan": "`source` under `[[scans]]`",
    "hdu": "`hdu` under `[[beams]]`",
    "reference": "`references`",
    "reference_column": "`columns` in an entry of `references`",
}
STUDY_TABLES = {"study": "", "opening": "", "scan": " under `[[scans]]`"}
"""Where each owner's keys go in a study file. Those of the other owners go under [[beams]]."""
COMMAND_KEYWORDS = {
    "export": {"output": "`path` of `Curves.write`", "format": "`format` of `Curves.write`"}
    | {"into": "`into` of `Curves.write`"},
    "simulate": {name: f"`{name}` of `simulate`" for name in ("output", "sky", "seed", "mmax")},
}
TABLE_OPTIONS = {option.name: option for option in OPTIONS}


def wrapped(text: str, first: str = "", rest: str = "", width: int = WIDTH) -> str:
    """A paragraph filled to the page's width, with these prefixes on its first line and on the rest."""
    words = " ".join(text.split())
    return textwrap.fill(
        words, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def link(page: str) -> str:
    """A link from docs/reference to a page, which is given by its path inside docs and named by its title."""
    title = (REFERENCE.parent / page).read_text("utf-8").partition("\n")[0].removeprefix("# ")
    target = page.removeprefix("reference/") if page.startswith("reference/") else f"../{page}"
    return f"[{title}]({target})"


def prose(text: str, first: str = "", rest: str = "") -> str:
    """A docstring's paragraph as Markdown, with links to the pages that it names."""
    return wrapped(re.sub(r"docs/([\w/-]+\.md)", lambda match: link(match[1]), text), first, rest)


def docstring_blocks(text: str, annotations: dict[str, str]) -> Iterator[str]:
    """The paragraphs, doctests and definition lists of one section of a docstring in the NumPy layout."""
    for block in filter(None, text.strip("\n").split("\n\n")):
        if block.startswith(">>>"):
            yield f"```pycon\n{block}\n```"
        elif re.match(r".+\n    \S", block):
            entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", block, re.MULTILINE)
            yield "\n".join(definition(terms.split(", "), meaning, annotations) for terms, meaning in entries)
        else:
            yield prose(block)


def definition(names: list[str], meaning: str, annotations: dict[str, str]) -> str:
    """One item of a list. Parameters are given their type, if they share one."""
    terms = ", ".join(f"**`{name}`**" for name in names).replace(" or list of ", "`** or a list of **`")
    (annotation, *others) = {annotations.get(name, "") for name in names}
    typed = f"{terms} (`{annotation}`)" if annotation and not others else terms
    return prose(f"{typed}: {meaning}", "- ", "  ")


def docstring(member: Any, annotations: dict[str, str]) -> Iterator[str]:
    summary, *sections = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(member) or "", flags=re.MULTILINE)
    yield from docstring_blocks(summary, {})
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        yield from docstring_blocks(text, annotations if title == "Parameters" else {})


def function_blocks(function: Callable[..., Any], name: str) -> Iterator[str]:
    """A function's signature and docstring. The types are listed with the parameters, as the source spells them."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(node, ast.FunctionDef)
    node.args.args = [argument for argument in node.args.args if argument.arg != "self"]
    annotations = {}
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg) and argument.annotation:
            annotations[argument.arg] = ast.unparse(argument.annotation).removesuffix(" | None")
            argument.annotation = None
    yield "```py\n" + wrapped(f"{name}({ast.unparse(node.args)})", "", "    ", SIGNATURE_WIDTH) + "\n```"
    yield from docstring(function, annotations)


def class_blocks(cls: type) -> Iterator[str]:
    yield from docstring(cls, {})
    for name, member in vars(cls).items():
        if name.startswith("_"):
            continue
        yield f"#### `{cls.__name__}.{name}`"
        yield from docstring(member, {}) if isinstance(member, property) else function_blocks(member, name)


def type_aliases() -> str:
    """A list of the aliases in api/types.py, each with the string that follows it."""
    items = []
    for statement, following in pairwise(ast.parse(inspect.getsource(types)).body):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and isinstance(following, ast.Expr):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            items.append(definition([ast.unparse(target)], ast.literal_eval(following.value), {}))
    return "\n".join(items)


def python_page() -> Iterator[str]:
    unlisted = set(dir(bs)) - {"__version__"} - {name for names in PYTHON_TOPICS.values() for name in names}
    assert not unlisted, f"Add {unlisted} to PYTHON_TOPICS."
    yield from ("# Python reference", NOTICE, PYTHON_INTRODUCTION.strip())
    for topic, names in PYTHON_TOPICS.items():
        yield f"## {topic}"
        for name in names:
            member = getattr(bs, name)
            yield f"### `{name}`"
            yield from class_blocks(member) if inspect.isclass(member) else function_blocks(member, f"bs.{name}")
    yield from ("## Types of the arguments", "These names stand for the values that a parameter accepts.")
    yield type_aliases()


def arguments(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {action.dest: action for action in parser._actions if action.dest not in ("help", "version")}


def keyword(name: str) -> str:
    """The Python keyword of an option that several commands share."""
    if name in inspect.signature(bs.effective_window).parameters:
        return f"`{name}`"
    if name in inspect.signature(bs.forecast).parameters:
        return f"`{name}` of `forecast`"
    return OTHER_KEYWORDS.get(name, "")


def study_key(name: str) -> str:
    if option := TABLE_OPTIONS.get(name):
        return f"`{option.field}`" + STUDY_TABLES.get(option.owner, " under `[[beams]]`")
    return OTHER_STUDY_KEYS.get(name, "")


def sentence(text: str) -> str:
    """A help text as a sentence, with the options that it names set as code. A leading symbol keeps its case."""
    text = re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text.replace("%%", "%"))
    return (text[0].upper() if text[0].isascii() else text[0]) + text[1:] + "."


def option_item(action: argparse.Action, python: str = "", key: str = "") -> str:
    value = "|".join(action.choices) if action.choices else action.metavar
    spellings = [f"{flag} {value}" if value else flag for flag in action.option_strings] or [value]
    names = [" or ".join(f"**`{spelling}`**" for spelling in spellings)]
    names += [f"keyword {python}"] if python else []
    names += [f"study key {key}"] if key else []
    return wrapped(" · ".join(names), "- ", "  ") + "\\\n" + wrapped(sentence(action.help or ""), "  ", "  ")


def topic_members(entries: str) -> Iterator[str]:
    named = {name for _, listed in OPTION_TOPICS.values() for name in listed.split()}
    for entry in entries.split():
        if entry.startswith("owner:"):
            yield from (each.name for each in OPTIONS if entry == f"owner:{each.owner}" and each.name not in named)
        else:
            yield entry


def command_blocks(command: str, shared: dict[str, argparse.Action]) -> Iterator[str]:
    usage, purpose = COMMANDS[command]
    taken = arguments(command_parser(command))
    common = [name for name, action in taken.items() if name in shared and action.help == shared[name].help]
    keywords = COMMAND_KEYWORDS.get(command, {})
    yield from (f"### `{command}`", f"    beamstudio {command} {usage} [options]", sentence(purpose))
    yield "\n".join(option_item(action, keywords.get(name, "")) for name, action in taken.items() if name not in common)
    if len(common) == len(shared):
        yield "It also takes all the options of the sections above."
    elif common:
        flags = ", ".join(f"`{taken[name].option_strings[0]}`" for name in common)
        yield wrapped(f"Of the options above, it also takes {flags}.")


def options_page() -> Iterator[str]:
    shared = arguments(app_parser())
    members = {topic: list(topic_members(entries)) for topic, (_, entries) in OPTION_TOPICS.items()}
    unlisted = shared.keys() - {"files"} - {name for names in members.values() for name in names}
    assert not unlisted, f"Add {unlisted} to OPTION_TOPICS."
    yield from ("# Options", NOTICE, OPTIONS_INTRODUCTION.strip())
    yield from ("## The input files", option_item(shared["files"], "`beams`", "`source` under `[[beams]]`"))
    for topic, (guide, _) in OPTION_TOPICS.items():
        yield from (f"## {topic}", wrapped(f"{TOPIC_REMARKS.get(topic, '')} See {link(guide)}."))
        yield "\n".join(option_item(shared[name], keyword(name), study_key(name)) for name in members[topic])
    yield from ("## Each command's own options", "A study file stores none of these.")
    for command in COMMANDS:
        yield from command_blocks(command, shared)


def pages() -> dict[Path, str]:
    """The text that each generated page should have."""
    blocks = {"python.md": python_page(), "options.md": options_page()}
    return {REFERENCE / name: "\n\n".join(page) + "\n" for name, page in blocks.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
