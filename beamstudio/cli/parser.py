"""The commands and their options."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._version import __version__
from ..core.errors import InputError
from ..present.export import FORMS
from ..study import options

COMMANDS = {
    "export": ("FILE... -o OUT", "write the window function"),
    "info": ("FILE [--json]", "say what a file holds and how it would be read"),
    "example": ("DIR", "write the example's beams, scan log and study.toml"),
    "reduce": ("LOG... -o OUT", "summarise scan logs once, for use with --scan"),
    "verify": ("FILE... -o OUT", "test the window against a simulated observation"),
}
_GROUPS = {
    "study": "the window",
    "detectors": "the detectors' weights",
    "polarimeters": "the detectors' polarisation",
    "beam": "reading beams",
    "opening": "stacks and focal planes",
    "corrections": "corrections, all off by default",
    "scan": "reading scan logs",
}
_FILE = "a beam, a study (.toml), or a model such as gauss:10arcmin or gauss:20x5arcmin@30deg"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _add_options(parser: argparse.ArgumentParser, owners: Sequence[str], only: Sequence[str] = ()) -> None:
    for owner in owners:
        group = parser.add_argument_group(_GROUPS[owner])
        for option in options.owned_by(owner):
            if only and owner != "scan" and option.name not in only:
                continue
            text = option.help.replace("%", "%%")
            if option.convert is options.flag:
                spellings = [option.flag, *["--polarized"] * (option.name == "polarised")]
                group.add_argument(*spellings, action="store_true", default=None, help=text)
            else:
                action = "append" if option.convert is options.several else "store"
                group.add_argument(
                    option.flag, action=action, metavar=option.metavar.replace("[", "(").replace("]", ")"), help=text
                )
        if owner == "beam":
            group.add_argument("--hdu", metavar="NAME", help="the part of a file to read, by name or number; or all")
        if owner == "detectors":
            group.add_argument(
                "--detector-table", metavar="FILE", help="a table of names, with weights or NETs and times"
            )
            group.add_argument(
                "--detector-column",
                action="append",
                metavar="net=NAME",
                help="map its column to name, weight, net, time, pol_angle, pol_efficiency, x, y or fwhm",
            )


def _add_reference_column(parser: argparse.ArgumentParser) -> None:
    text = "the column of a reference that holds B; or b2=NAME for B², and ell=NAME; repeatable"
    parser.add_argument("--reference-column", action="append", metavar="NAME", help=text)


def _add_study(parser: argparse.ArgumentParser, count: str) -> None:
    parser.add_argument("files", nargs=count, metavar="FILE", help=_FILE)
    parser.add_argument(
        "--scan",
        action="append",
        metavar="LOG",
        help="a log, schedule, observation, moment map or summary; a folder or pattern of them; or satellite:litebird",
    )
    parser.add_argument(
        "--reference", action="append", metavar="FILE", help="a published window to compare with; repeatable"
    )
    _add_reference_column(parser)
    _add_options(parser, list(_GROUPS))


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="λ in each band: .ecsv, .csv or .fits; or a plot: .png, .svg or .pdf",
    )
    group = parser.add_argument_group("the simulation")
    group.add_argument("--patch", metavar="N", help="pixels along a side of the patch (48)")
    group.add_argument("--skies", metavar="N", help="how many skies to simulate (200)")
    group.add_argument("--seed", metavar="N", help="the seed of the random numbers (0)")
    group.add_argument(
        "--noise", metavar="UK", help="white noise in a pixel, in µK; by default it equals the signal where B² = 0.1"
    )
    group.add_argument(
        "--exact",
        action="store_true",
        default=None,
        help="add the bias from the exact pixel covariance; with coloured noise, the average pixel beam",
    )
    _add_study(parser, "*")


def _parser(command: str | None) -> argparse.ArgumentParser:
    if command is None:
        lines = [f"  beamstudio {name} {usage}".ljust(40) + text for name, (usage, text) in COMMANDS.items()]
        parser = _Parser(
            prog="beamstudio",
            usage="beamstudio [FILE...] [options]",
            description="\n".join(["Open the app; with no file, on the example. The other commands:", "", *lines]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.add_argument("--version", action="version", version=f"beamstudio {__version__}")
        _add_study(parser, "*")
        return parser
    usage, text = COMMANDS[command]
    parser = _Parser(
        prog=f"beamstudio {command}",
        usage=f"beamstudio {command} {usage} [options]",
        description=text,
        allow_abbrev=False,
    )
    if command == "export":
        parser.add_argument(
            "-o",
            "--output",
            required=True,
            metavar="OUT",
            help="its ending picks the form: .fits, .txt, .ecsv, .csv, .toml, .pdf, .png or .svg",
        )
        parser.add_argument(
            "--format",
            choices=list(FORMS),
            help="whatever the ending; blm is the average beam's b_ℓm, wl Planck's beam matrix, leakage ACT's text",
        )
        parser.add_argument("--per-detector", action="store_true", help="also write one file for each detector")
        parser.add_argument("--advice", action="store_true", help="also print the verdict and the advice")
        _add_study(parser, "*")
    elif command == "info":
        parser.add_argument("file", metavar="FILE")
        parser.add_argument("--json", action="store_true", help="print JSON")
        _add_reference_column(parser)
        _add_options(parser, ["beam", "opening", "corrections", "scan"])
        parser.add_argument("--scan-speed", metavar="1deg/s", help="for --time-constant")
    elif command == "example":
        parser.add_argument("folder", metavar="DIR")
        parser.add_argument("--season", action="store_true", help="write a synthetic season of planet maps instead")
    elif command == "reduce":
        parser.add_argument("logs", nargs="+", metavar="LOG", help="a scan log, a schedule or an earlier summary")
        parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the summary, in FITS")
        parser.add_argument("--mmax", metavar="M", help="the highest order kept in each cell (32)")
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on local cores")
        parser.add_argument(
            "--detector-column", action="append", metavar="x=NAME:deg", help="a column of the focal plane"
        )
        _add_options(
            parser,
            ["study", "opening", "beam", "scan"],
            only=["pixel", "cell", "places", "method", "focal_plane", "unit"],
        )
    else:
        _add_verify(parser)
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """argparse takes a value such as -22.9deg or -45,45 for an option, unless it is joined to its flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(argv: Sequence[str] | None) -> tuple[str | None, argparse.Namespace]:
    words = list(sys.argv[1:] if argv is None else argv)
    command = words.pop(0) if words and words[0] in COMMANDS else None
    return command, _parser(command).parse_intermixed_args(_joined(words))
