"""`sled compare` and `sled report`: show the figures of finished runs."""

from sled_dask._util.display import Display
from sled_dask._util.errors import SledError
from sled_dask.commands.options import CompareOptions, ReportOptions
from sled_dask.decisions.review import Review, review_lines
from sled_dask.io.layout import REPORT, TABLE
from sled_dask.report.page import write_report
from sled_dask.results.run import StoredRun
from sled_dask.scoring.compare import compare
from sled_dask.scoring.tables import formatted


def compare_runs(options: CompareOptions, display: Display) -> None:
    """Print the runs' figures side by side."""
    outs = [out.parent if out.name == TABLE else out for out in options.outs]
    names = [out.resolve().name for out in outs]
    if len(set(names)) < len(names):
        names = [str(out) for out in outs]
    comparison = compare(dict(zip(names, outs, strict=True)), options.by, options.group)
    tables = [comparison.for_programs()] if options.format == "csv" else comparison.for_reading()
    display.say(formatted(tables, options.format).rstrip("\n"))


def rebuild_report(options: ReportOptions, display: Display) -> None:
    """Write a run's report again, with its review as it now stands."""
    run = StoredRun.open(options.out)
    if (unfinished := run.why_unfinished()) and not (run.out / TABLE).exists():
        raise SledError(f"{options.out} has no table to report on yet. {unfinished}")
    progress = Review(run).progress()
    figures = write_report(run, progress, by=options.by, group=options.group)
    display.say("\n".join([*review_lines(progress), f"{figures}Report: {options.out / REPORT}"]))
