"""`sled run`: from flags and a job file to one job, or to a sweep of them on one cluster."""

import os
import re
from dataclasses import asdict, fields, replace
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.options import Option, built, checked_number, options_of
from sled_dask.api.jobs import run_job
from sled_dask.api.keywords import OnePath, path_of, paths_of
from sled_dask.cli.job_file import FILE_SETTINGS, read_job_file
from sled_dask.cluster.options import ClusterOptions
from sled_dask.io.names import unique_ids
from sled_dask.labels.options import LabelOptions
from sled_dask.method.settings import Settings, check_model_is_used, chosen_settings
from sled_dask.pipeline.job import Job

if TYPE_CHECKING:
    from sled_dask.scoring.summary import Totals


def run(
    *,
    job: OnePath | None = None,
    dry_run: bool = False,
    write_manifest: OnePath | None = None,
    dataset: str | None = None,
    base_url: str | None = None,
    performance_report: OnePath | None = None,
    allow_failed: int | None = None,
    json: bool | None = None,
    **flags: Annotated[Any, run_job],
) -> bool:
    """Outline the lesions in images, zip, tar, HDF5, Parquet or NumPy files.

    Without inputs it runs on a synthetic sample. Exit status: 0 all done, 1 some failed or stopped
    early, 2 wrong usage, 130 interrupted.

    Parameters
    ----------
    job : path, optional
        A TOML file of options. Flags overrule it.
    dry_run : bool
        Only print the plan and the job script.
    write_manifest : path, optional
        Only write the pairs as found to this CSV, to edit and run.
    dataset : str, optional
        An ISIC set to download, such as isic2018-test. Of several, as in A,B, each gets a folder.
    base_url : str, optional
        Another address to download it from.
    performance_report : path, optional
        Save Dask's performance report to this file.
    allow_failed : int, optional
        Exit with 0 if the run is complete, and at most N images have failed.
    json : bool, optional
        Print the summary alone on standard output, as a line of JSON.

    Returns
    -------
    bool
        Whether more images have failed than are allowed.
    """
    flags |= {"dataset": dataset, "base_url": base_url, "performance_report": performance_report}
    values = _over_job_file(flags | {"allow_failed": allow_failed, "json": json}, job)
    allowed = checked_number("allow_failed", values.get("allow_failed", 0), int, 0)
    display = Display(stderr=values.get("json", False))
    for note in values.get("notes", []):
        display.say(note)
    cluster = built(ClusterOptions, values)
    if cluster.cluster in ("auto", "allocation") and os.environ.get("SLURM_PROCID", "0") != "0":
        display.say("This is not the step's first task. That one runs the job, on all the nodes.")
        return False
    each = [values]
    if len(sets := values.get("dataset", "").split(",")) > 1:
        out = path_of(values.get("out", "results"))
        each = [values | {"dataset": name.strip(), "out": out / name.strip()} for name in sets]
    results = [end for one in each for end in _run(one, dry_run, write_manifest, display).items()]
    for out, totals in results if values.get("json") else ():
        print(dumps({"out": str(out), **asdict(totals)}))
    return any(totals.failed > allowed for _, totals in results)


def _run(
    values: dict[str, Any], dry_run: bool, write_manifest: OnePath | None, display: Display
) -> "dict[Path, Totals]":
    from sled_dask.dataset.fetch import dataset_paths, download
    from sled_dask.pipeline.jobs import list_in_manifest, run_jobs, show_plan

    cluster = built(ClusterOptions, values)
    sweep = [values | changes for changes in values.get("sweep", [{}])]
    check_model_is_used(sweep)
    whole = _job(sweep[0])
    variants = _available_variants(values, display)
    if name := values.get("dataset"):
        if dry_run and not all(path.exists() for path in dataset_paths(name)):
            display.say(
                f"{name} would be downloaded first. For a full plan, run: sled fetch {name}"
            )
            return {}
        images, masks = download(name, values.get("base_url"), display)
        whole = replace(whole, inputs=(*whole.inputs, images), truth=(*whole.truth, masks))
    jobs = [
        replace(whole, out=whole.out / name, settings=Settings(**chosen_settings(values | changes)))
        for name, changes in variants.items()
    ] or [whole]
    if write_manifest:
        list_in_manifest(jobs[0], path_of(write_manifest), display)
        return {}
    if dry_run:
        show_plan(whole, jobs, cluster, display)
        return {}
    report = values.get("performance_report")
    results = run_jobs(whole.out, jobs, cluster, display, report and path_of(report))
    if variants:
        from sled_dask.report.figures import conclude_sweep

        conclude_sweep(whole.out, variants, any(one.with_truth for one in results), display.say)
    return {job.out: totals for job, totals in zip(jobs, results, strict=True)}


def _over_job_file(flags: dict[str, Any], path: OnePath | None) -> dict[str, Any]:
    """Lay the flags that were given over a job file's values."""
    values = read_job_file(path_of(path), job_file_keys()) if path else {}
    flags = {name: value for name, value in flags.items() if value is not None}
    if {"inputs", "dataset"} & flags.keys():  # Other images replace the file's, and their truth.
        for name in ("inputs", "dataset", "truth"):
            values.pop(name, None)
    return values | flags


def job_file_keys() -> dict[str, Option]:
    modes = ("job", "dry_run", "write_manifest")
    return {name: option for name, option in options_of(run).items() if name not in modes}


def _job(values: dict[str, Any]) -> Job:
    has_input = values.get("inputs") or "dataset" in values
    if "truth" in values and not has_input:
        raise UsageError("there is a truth but no input; name the images too")
    keywords = {spec.name: values[spec.name] for spec in fields(Job) if spec.name in values}
    keywords |= {
        name: paths_of(values.get(name), may_be_urls=True)
        for name in ("inputs", "truth", "metadata")
    }
    keywords["out"] = path_of(values.get("out", "results" if has_input else "results-demo"))
    settings = Settings(**chosen_settings(values))
    return Job(**keywords, settings=settings, labels=built(LabelOptions, values))


def _available_variants(values: dict[str, Any], display: Display) -> dict[str, dict[str, Any]]:
    """Name a sweep's variants, without those whose method needs an extra that is not installed."""
    from sled_dask.method.baselines import why_unavailable

    variants = _by_folder_name(values.get("sweep", []))
    for name, changes in list(variants.items()):
        if (reason := why_unavailable((values | changes).get("method", ""))) and len(variants) > 1:
            display.say(f"Skipping {name}: {reason}")
            del variants[name]
    return variants


def _by_folder_name(sweep: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Give each distinct variant a folder name of its own."""
    variants = [changes for place, changes in enumerate(sweep) if changes not in sweep[:place]]
    files = {changes[key] for changes in variants for key in changes.keys() & FILE_SETTINGS}
    names = [_folder_name(changes, files) for changes in variants]
    repeated = [name for name in names if names.count(name) > 1]
    numbered = iter(unique_ids(repeated))
    unique = (next(numbered) if name in repeated else name for name in names)
    return dict(zip(unique, variants, strict=True))


def _folder_name(changes: dict[str, Any], files: set[str]) -> str:
    shown = changes | {
        key: _short_name(changes[key], files) for key in changes.keys() & FILE_SETTINGS
    }
    return ",".join(
        f"{key}={re.sub(r'[^a-z0-9.]+', '-', str(value).lower()).strip('-')}"
        for key, value in shown.items()
    )


def _short_name(file: str, files: set[str]) -> str:
    """Name a model by its file's stem, after its folder if another model has that stem too."""
    path = Path(file)
    is_shared = sum(Path(other).stem == path.stem for other in files) > 1
    return f"{path.absolute().parent.name}/{path.stem}" if is_shared else path.stem
