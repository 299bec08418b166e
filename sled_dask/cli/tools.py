"""The commands other than `run`. Each imports only what it needs, and returns the exit status."""

from argparse import Namespace
from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, SledError, UsageError
from sled_dask.cli.options import check_model_is_used, settings_from
from sled_dask.io.layout import TABLE
from sled_dask.outputs.table import table_rows


def evaluate(arguments: Namespace) -> int:
    from sled_dask.cli.messages import summary_lines
    from sled_dask.evaluation.evaluate import evaluate as score_masks
    from sled_dask.evaluation.summary import Tally

    out = arguments.out or Path(
        f"{arguments.predictions.resolve().name.removesuffix('.zip')}-scores"
    )
    values = arguments.truth_values or ()
    rows, notes = score_masks(
        arguments.predictions,
        arguments.truth,
        out,
        values,
        arguments.resize,
        bool(arguments.distances),
    )
    summary = (tally := Tally(rows)).summary()
    Display().say("\n".join([*notes, *summary_lines(summary, tally), f"Table: {out / TABLE}"]))
    return int(summary.failed > 0)


def compare(arguments: Namespace) -> int:
    from sled_dask.evaluation.compare import compare as compare_runs

    outs = [out.parent if out.name == TABLE else out for out in arguments.outs]
    names = [out.resolve().name for out in outs]
    if len(set(names)) < len(names):
        names = [str(out) for out in outs]
    table = compare_runs(dict(zip(names, outs, strict=True)), arguments.by).table()
    Display().say(getattr(table, arguments.format)().rstrip("\n"))
    return 0


def report(arguments: Namespace) -> int:
    from sled_dask.cli.messages import review_lines
    from sled_dask.evaluation.groups import group_table
    from sled_dask.report.page import write_report
    from sled_dask.review.state import Review

    review = Review(arguments.out.absolute())
    if (unfinished := review.unfinished()) and not (arguments.out / TABLE).exists():
        raise SledError(f"{arguments.out} has no table to report on yet. {unfinished}")
    progress = review.progress()
    page = write_report(arguments.out, progress, by=arguments.by)
    groups = group_table(table_rows(arguments.out), arguments.by).text() if arguments.by else ""
    Display().say("\n".join([*review_lines(progress), f"{groups}Report: {page}"]))
    return 0


def explain(arguments: Namespace) -> int:
    from sled_dask._util.messages import printable
    from sled_dask.inputs.datasets.synthetic import synthetic_lesion
    from sled_dask.io.decoding import photo_for
    from sled_dask.io.location import Location
    from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels
    from sled_dask.report.explain import explain as draw
    from sled_dask.report.figures import save_figure

    display = Display()
    check_model_is_used([vars(arguments)])
    settings = settings_from(vars(arguments))
    if arguments.image is None:
        name = "synthetic"
        title = "A synthetic picture, not skin"
        pixels = synthetic_lesion(1)[0]
    else:
        location = Location.parse(arguments.image)
        if not Path(location.path).exists():
            raise UsageError(f"{location.path}: no such file")
        name = location.stem
        title = printable(location.stem)
        pixels = photo_for(location, settings).pixels
    out = arguments.out or Path(f"{name}_explained.png")
    if arguments.image and out.resolve() == Path(arguments.image).resolve():
        raise UsageError(f"{out}: the figure would replace the image; choose another --out")
    compile_kernels(announce=lambda: display.say(COMPILING_NOTICE))
    try:
        save_figure(draw(pixels, settings, title), out, display.say)
    except ImageError as error:
        raise ImageError(f"{arguments.image}: {error}") from error
    display.say(f"Figure: {out}")
    return 0


def fetch(arguments: Namespace) -> int:
    display = Display()
    images, masks = download(arguments.dataset, arguments.base_url, display)
    display.say(
        f"Images: {images}\nTruth:  {masks}\nUse them with: sled run --dataset {arguments.dataset}"
    )
    return 0


def download(name: str, base_url: str | None, display: Display) -> tuple[Path, Path]:
    from sled_dask.inputs.datasets.fetch import dataset_paths
    from sled_dask.inputs.datasets.fetch import fetch as fetch_dataset

    paths = dataset_paths(name)
    if all(path.exists() for path in paths):
        return paths
    display.say(f"Downloading {name} into {paths[0].parent}")
    with display.meter("MB") as show:
        return fetch_dataset(
            name, base_url, lambda file, have, size: show(have / 1e6, size and size / 1e6, file)
        )
