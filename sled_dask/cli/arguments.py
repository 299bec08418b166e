"""The commands and their arguments. Nothing heavy is imported, so that `--help` is quick."""

import argparse
from pathlib import Path

from sled_dask import __version__
from sled_dask.cli.options import (
    BASE_URL,
    BY,
    CLUSTER,
    DISTANCES,
    JOB,
    METHOD,
    REVIEWER,
    TRUTH_VALUES,
    add_flags,
    positive,
)
from sled_dask.inputs.datasets.official import DATASETS

GROUPS = (("the job", JOB), ("the cluster", CLUSTER), ("the method", METHOD))
FORMATS = ("masks", "coco", "coco-polygons", "yolo", "crops", "measurements", "decisions")
BACKBONE = "facebook/dinov2-small"


def parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sled",
        description="Outline skin lesions without training. For research, not diagnosis.",
    )
    parser.add_argument("--version", action="version", version=f"sled-dask {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, about, add_arguments in (
        ("run", "outline the lesions in files, folders, zips or a manifest", _run),
        ("review", "check and mend a run's outlines on a local page", _review),
        ("learn", "learn from reviewed outlines, for a better run of the same archive", _learn),
        ("import", "take another tool's masks, polygons or boxes as corrections", _import),
        ("export", "write the final set, with the corrections, for other tools", _export),
        ("evaluate", "score any tool's masks against the truth", _evaluate),
        ("compare", "set runs side by side, as in the paper's tables", _compare),
        ("report", "rebuild a run's report.html", _report),
        ("explain", "draw why an image gets its outline", _explain),
        ("fetch", "download an official ISIC data set into the cache", _fetch),
    ):
        # Abbreviations would make every new flag a break for somebody's script.
        command = commands.add_parser(
            name, help=about, description=f"{about[0].upper()}{about[1:]}.", allow_abbrev=False
        )
        command.set_defaults(command=name)
        add_arguments(command)
        if name in ("run", "explain"):
            command.add_argument("--help-all", action="help", help="list every flag")
            for title, options in GROUPS if name == "run" else GROUPS[-1:]:
                add_flags(command, title, options, brief="--help-all" not in argv)
    if argv and argv[0] in commands.choices:  # Only this way may paths come between flags.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [INPUT ...] [--out DIR] [--cluster [KIND]] [options]"
    parser.epilog = (
        "Example: sled run images.zip --truth masks.zip --out results. "
        "Exit status: 0 all done, 1 some failed or stopped early, 2 wrong usage, 130 interrupted."
    )
    parser.add_argument(
        "inputs",
        nargs="*",
        type=Path,
        metavar="INPUT",
        help="images, folders, zips or manifests (default: a synthetic sample)",
    )
    parser.add_argument(
        "--job", type=Path, metavar="FILE.toml", help="options from a file; flags win"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="only print the plan and the job script"
    )
    parser.add_argument(
        "--write-manifest",
        type=Path,
        metavar="FILE.csv",
        help="only write the pairs and leftovers as found, to edit and run",
    )


def _add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="a run's output folder")


def _review(parser: argparse.ArgumentParser) -> None:
    _add_out(parser)
    parser.add_argument(
        "--sample",
        type=positive,
        metavar="N",
        help="offer a random sample, from which the whole run's quality is estimated",
    )
    parser.add_argument(
        "--port", type=int, default=0, metavar="N", help="default: the last one, or any free one"
    )
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="answer under this host name too, as behind JupyterHub's proxy; may be repeated",
    )
    add_flags(parser, "the decisions", (REVIEWER,))


def _learn(parser: argparse.ArgumentParser) -> None:
    _add_out(parser)
    parser.add_argument("--to", required=True, type=Path, metavar="FILE", help="the model to write")
    parser.add_argument(
        "--examples",
        type=Path,
        metavar="PATH",
        help="masks or shapes of the run's images, in place of its reviewed outlines",
    )
    parser.add_argument(
        "--backbone",
        default=BACKBONE,
        metavar="NAME|DIR",
        help=f"a DINOv2 on Hugging Face, or its folder (default: {BACKBONE})",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier model")
    add_flags(parser, "the examples", (TRUTH_VALUES,))
    add_flags(parser, "the cluster", CLUSTER)


def _import(parser: argparse.ArgumentParser) -> None:
    _add_out(parser)
    parser.add_argument(
        "path",
        type=Path,
        metavar="PATH",
        help="a file, folder or zip: masks, COCO, YOLO or labelme; or another copy's review/",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="also where a person has decided otherwise"
    )
    add_flags(parser, "the labels", (TRUTH_VALUES, REVIEWER))
    add_flags(parser, "the cluster", CLUSTER)


def _export(parser: argparse.ArgumentParser) -> None:
    _add_out(parser)
    parser.add_argument("--format", required=True, choices=FORMATS)
    parser.add_argument(
        "--to",
        required=True,
        type=Path,
        metavar="PATH",
        help="masks and crops: a folder or .zip; yolo: a folder; coco: .json; "
        "the tables: .parquet or .csv",
    )
    parser.add_argument(
        "--reviewed", action="store_true", help="only what a person accepted or corrected"
    )
    parser.add_argument(
        "--by",
        metavar="COLUMN",
        help="masks and crops: a folder for each value; yolo: keep each value in one part",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier export")
    add_flags(parser, "the cluster", CLUSTER)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "predictions", type=Path, metavar="PREDICTIONS", help="a folder or zip of masks"
    )
    parser.add_argument(
        "--truth", type=Path, action="append", required=True, metavar="PATH", help="the truth masks"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: the predictions' name plus -scores"
    )
    parser.add_argument(
        "--resize", action="store_true", help="scale predictions to their truth's size"
    )
    add_flags(parser, "the truth", (TRUTH_VALUES, DISTANCES))


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "outs",
        nargs="+",
        type=Path,
        metavar="OUT",
        help="output folders; the first is the reference",
    )
    parser.add_argument("--format", choices=("text", "markdown", "csv", "latex"), default="text")
    add_flags(parser, "groups", (BY,))


def _report(parser: argparse.ArgumentParser) -> None:
    _add_out(parser)
    add_flags(parser, "groups", (BY,))


def _explain(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [IMAGE] [--out FILE] [options]"
    parser.add_argument(
        "image",
        nargs="?",
        metavar="IMAGE",
        help="a file or ARCHIVE.zip::MEMBER (default: a synthetic picture)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="PNG, JPEG, PDF or SVG (default: <name>_explained.png)",
    )


def _fetch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="NAME", help=", ".join(DATASETS))
    add_flags(parser, "the source", (BASE_URL,))
