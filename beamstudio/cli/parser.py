"""The command line's parser and its `--help` text. Options that a study stores come from study/options.py."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._version import __version__
from ..core.errors import InputError
from ..study import options

COMMANDS = {
    "export": ("FILE... -o OUT", "write the window function"),
    "info": ("FILE [--json]", "describe a file's contents and how they would be read"),
    "example": ("DIR", "write the example's beams, scan log and study.toml"),
    "reduce": ("LOG... -o OUT", "summarise scan logs once, for use with --scan"),
    "verify": ("FILE... -o OUT", "test the window against a simulated observation"),
    "forecast": ("FILE... -o OUT", "forecast the shifts of cosmological parameters (one channel, no foregrounds)"),
    "simulate": ("FILE... -o OUT", "make the observed and residual T, Q, U maps of a sky"),
}
_GROUP_TITLES = {
    "study": "window function",
    "detectors": "detector weights",
    "polarimeters": "detector polarisation",
    "beam": "reading beams",
    "opening": "stacks and focal planes",
    "corrections": "beam corrections, all off by default",
    "band": "passbands; CHANNEL=VALUE gives one channel its own, and may be repeated",
    "scan": "reading scan logs",
}
_FILE_HELP = (
    "a beam, a published B_ℓ, a study (.toml), or a Gaussian model of a given FWHM, such as gauss:10arcmin or "
    "gauss:20x5arcmin@30deg; none is needed if a focal plane gives the beam widths"
)


class _ArgumentParser(argparse.ArgumentParser):
    """Reports a usage error as an InputError, so that it is printed as one line like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _add_option(group: argparse._ArgumentGroup, option: options.Option) -> None:
    text = option.help.replace("%", "%%")
    if option.convert is options.flag:
        spellings = [option.flag, "--polarized"] if option.name == "polarised" else [option.flag]
        # The default is None, not False, so that an absent switch leaves a saved study's setting alone.
        group.add_argument(*spellings, action="store_true", default=None, help=text)
        if option.name == "hwp":
            text = "assume no HWP, even if the observation or the saved study has one"
            group.add_argument("--no-hwp", dest="hwp", action="store_false", default=None, help=text)
    else:
        action = "append" if option.convert is options.text_entries or option.owner == "band" else "store"
        # argparse reserves square brackets for optional arguments.
        metavar = option.metavar.replace("[", "(").replace("]", ")")
        group.add_argument(option.flag, action=action, metavar=metavar, help=text)


def _add_options(parser: argparse.ArgumentParser, owners: Sequence[str], only: Sequence[str] = ()) -> None:
    """Add a group for each owner's options. `only` restricts them by name, except those for reading scan logs."""
    for owner in owners:
        group = parser.add_argument_group(_GROUP_TITLES[owner])
        for option in options.owned_by(owner):
            if not only or owner == "scan" or option.name in only:
                _add_option(group, option)
        if owner == "beam":
            text = "the HDU or other part of a file to read, by name or number; or all"
            group.add_argument("--hdu", metavar="NAME", help=text)
        if owner == "detectors":
            text = "a table of detector names, with their weights or their NETs and times"
            group.add_argument("--detector-table", metavar="FILE", help=text)
            text = (
                "the column of the detector table or focal plane that holds name, weight, net, time, pol_angle, "
                "pol_efficiency, x, y, fwhm, channel or flag; ROLE=none says that there is none; repeatable"
            )
            group.add_argument("--detector-column", action="append", metavar="net=NAME", help=text)


def _add_reference_column(parser: argparse.ArgumentParser) -> None:
    text = (
        "the column of a published window that holds B_ℓ, as NAME or TABLE/NAME; or b2=NAME for B², ell=NAME, "
        "error=NAME or fractional_error=NAME; repeatable"
    )
    parser.add_argument("--reference-column", action="append", metavar="NAME", help=text)


def _add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help=_FILE_HELP)
    parser.add_argument(
        "--scan",
        action="append",
        metavar="LOG",
        help="the pointing: a scan log, schedule, observation, moment map or scan summary; a folder or pattern of "
        "them; or a scan strategy such as satellite:litebird; repeatable",
    )
    parser.add_argument(
        "--reference", action="append", metavar="FILE", help="a published window to compare with; repeatable"
    )
    _add_reference_column(parser)
    _add_options(parser, list(_GROUP_TITLES))


def _add_verify_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a table of the bias λ in each band power (.ecsv, .csv or .fits), or a plot (.png, .svg or .pdf)",
    )
    group = parser.add_argument_group("the simulation")
    group.add_argument("--patch", metavar="N", help="the side of the simulated patch, in pixels; by default 48")
    group.add_argument("--skies", metavar="N", help="the number of sky realisations; by default 200")
    group.add_argument("--seed", metavar="N", help="the random seed; by default 0")
    group.add_argument(
        "--noise", metavar="UK", help="the white noise per pixel, in µK; by default it equals the signal where B² = 0.1"
    )
    group.add_argument(
        "--exact",
        action="store_true",
        default=None,
        help="add the bias from the exact pixel covariance; with correlated noise, add the average pixel beam",
    )
    _add_study_arguments(parser)


def _add_forecast_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a table with a row for each parameter (.ecsv, .csv, .fits or .txt); without it, the table is only printed"
    parser.add_argument("-o", "--output", metavar="OUT", help=text)
    _add_study_arguments(parser)


def _add_simulate_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a HEALPix FITS file of T, Q, U and their residuals from an ideal symmetric beam, with their spectra"
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help=text)
    group = parser.add_argument_group("the simulation")
    text = "a HEALPix map or a_ℓm, in FITS; by default, a realisation of --spectrum or of the CMB"
    group.add_argument("--sky", metavar="SKY", help=text)
    group.add_argument("--seed", metavar="N", help="the random seed of that realisation; by default 0")
    text = "the beams' highest azimuthal mode m, from 2 to 126; by default what the sky needs, up to 32"
    group.add_argument("--mmax", metavar="M", help=text)
    _add_study_arguments(parser)


def _add_export_arguments(parser: argparse.ArgumentParser) -> None:
    from ..present.export import FORMS

    text = "the output file, whose extension sets the format: .fits, .txt, .ecsv, .csv, .toml, .pdf, .png or .svg"
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help=text)
    text = (
        "the format, whatever the extension; blm is the average beam's b_ℓm, wl a beam matrix in Planck's layout, "
        "leakage the leakage beams in ACT's, and sacc every channel's beam and passband as tracers"
    )
    parser.add_argument("--format", choices=list(FORMS), help=text)
    parser.add_argument("--into", metavar="FILE", help="write a copy of this SACC file, with the tracers put in")
    parser.add_argument("--per-detector", action="store_true", help="also write one file for each detector")
    parser.add_argument("--advice", action="store_true", help="also print the accuracy summary and recommendations")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="measure the beam maps on this Dask cluster")
    _add_study_arguments(parser)


def _add_info_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="any input: a beam, scan log, focal plane, window or study")
    parser.add_argument("--json", action="store_true", help="print the description as JSON")
    _add_reference_column(parser)
    text = "the column of a focal plane or detector table for a role; repeatable"
    parser.add_argument("--detector-column", action="append", metavar="net=NAME", help=text)
    _add_options(parser, ["beam", "opening", "corrections", "scan"])
    parser.add_argument("--scan-speed", metavar="1deg/s", help="the scan speed on the sky, for --time-constant")


def _add_example_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder to write to; no file in it is overwritten")
    parser.add_argument("--season", action="store_true", help="write a synthetic season of planet maps instead")
    text = "write a synthetic season of T, Q and U maps in two channels, with their passbands, instead"
    parser.add_argument("--polarised", "--polarized", action="store_true", help=text)


def _add_reduce_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a scan log, a schedule or an earlier scan summary")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the scan summary to write, as FITS")
    parser.add_argument("--mmax", metavar="M", help="the highest azimuthal mode m kept in each cell; by default 32")
    text = "keep every pixel's moments (up to 1 GiB), for simulate and the exact spectra, and not a sample of them"
    parser.add_argument("--all-pixels", action="store_true", help=text)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on local cores")
    text = "the column of the focal-plane table that has this role; repeatable"
    parser.add_argument("--detector-column", action="append", metavar="x=NAME:deg", help=text)
    _add_options(
        parser, ["study", "opening", "beam", "scan"], only=["pixel", "cell", "places", "method", "focal_plane", "unit"]
    )


_ADD_ARGUMENTS = {
    "export": _add_export_arguments,
    "info": _add_info_arguments,
    "example": _add_example_arguments,
    "reduce": _add_reduce_arguments,
    "verify": _add_verify_arguments,
    "forecast": _add_forecast_arguments,
    "simulate": _add_simulate_arguments,
}


def app_parser() -> argparse.ArgumentParser:
    """The parser of `beamstudio` with no command, which opens the app."""
    lines = [f"  beamstudio {name} {usage}".ljust(40) + text for name, (usage, text) in COMMANDS.items()]
    parser = _ArgumentParser(
        prog="beamstudio",
        usage="beamstudio [FILE...] [options]",
        description="\n".join(["Open the app. With no file, it shows the example. The other commands:", "", *lines]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"beamstudio {__version__}")
    _add_study_arguments(parser)
    return parser


def command_parser(command: str) -> argparse.ArgumentParser:
    """The parser of one of `COMMANDS`."""
    usage, text = COMMANDS[command]
    parser = _ArgumentParser(
        prog=f"beamstudio {command}",
        usage=f"beamstudio {command} {usage} [options]",
        description=text,
        allow_abbrev=False,
    )
    _ADD_ARGUMENTS[command](parser)
    return parser


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes a value such as -22.9deg or -45,45 for an option, unless it is joined to its flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(argv: Sequence[str] | None) -> tuple[str | None, argparse.Namespace]:
    """The command's name, or None for the app, and its arguments. `argv` defaults to the process's own."""
    words = list(sys.argv[1:] if argv is None else argv)
    command = words.pop(0) if words and words[0] in COMMANDS else None
    parser = command_parser(command) if command else app_parser()
    return command, parser.parse_intermixed_args(_join_negative_values(words))
