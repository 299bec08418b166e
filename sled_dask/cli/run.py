"""`sled run`: from flags and a job file to one job, or to a sweep of them on one cluster."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.options import built
from sled_dask.cli.job_file import FILE_SETTINGS, read_job_file
from sled_dask.cluster.options import ClusterOptions
from sled_dask.commands.fetch import download
from sled_dask.commands.options import RunMode, RunOptions
from sled_dask.commands.run import dry_run, list_in_manifest, run_jobs
from sled_dask.discover.fetch import dataset_paths
from sled_dask.io.names import unique_ids
from sled_dask.method.baselines import why_unavailable
from sled_dask.method.settings import Settings, check_model_is_used, chosen_settings
from sled_dask.pipeline.execution import find_cases
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.resume import (
    earlier_run,
)


def run(flags: dict[str, Any], display: Display) -> int:
    """Turn the parsed flags and any job file into jobs, and do with them what was asked."""
    mode = built(RunMode, flags)
    values = _over_job_file(flags, mode.job, display)
    cluster = built(ClusterOptions, values)
    options = built(RunOptions, values)
    if cluster.cluster in ("auto", "allocation") and os.environ.get("SLURM_PROCID", "0") != "0":
        display.say("This is not the step's first task. That one runs the job, on all the nodes.")
        return 0
    sweep = [values | changes for changes in values.get("sweep", [{}])]
    check_model_is_used(sweep)
    job = _job(sweep[0])
    variants = _available_variants(values, display)
    chosen = {name: chosen_settings(values | changes) for name, changes in variants.items()}
    if name := options.dataset:
        if mode.dry_run and not all(path.exists() for path in dataset_paths(name)):
            display.say(
                f"{name} would be downloaded first. For a full plan, run: sled fetch {name}"
            )
            return 0
        images, masks = download(name, options.base_url, display)
        job = replace(job, inputs=(*job.inputs, images), truth=(*job.truth, masks))
    jobs = [
        replace(job, out=job.out / name, settings=Settings(**chosen[name])) for name in chosen
    ] or [job]
    if mode.write_manifest:
        return list_in_manifest(jobs[0], mode.write_manifest, display)
    if mode.dry_run:
        return dry_run(job, jobs, cluster, display)
    found = find_cases(job, display, earlier_run(jobs[0]))
    failed = run_jobs(job.out, jobs, found, cluster, options.performance_report, display)
    if variants:
        from sled_dask.report.figures import conclude_sweep

        conclude_sweep(job.out, variants, any(case.truth for case in found.cases), display.say)
    return int(failed)


def _over_job_file(flags: dict[str, Any], path: Path | None, display: Display) -> dict[str, Any]:
    """Lay the flags that were given over a job file's values."""
    values = read_job_file(path) if path else {}
    for note in values.get("notes", []):
        display.say(note)
    flags = {name: value for name, value in flags.items() if value not in (None, [])}
    if {"inputs", "dataset"} & flags.keys():  # Other images replace the file's, and their truth.
        for name in ("inputs", "dataset", "truth"):
            values.pop(name, None)
    return values | flags


def _job(values: dict[str, Any]) -> Job:
    has_input = values.get("inputs") or "dataset" in values
    if "truth" in values and not has_input:
        raise UsageError("there is a truth but no input; name the images too")
    defaults = {} if has_input else {"out": Path("results-demo")}
    return replace(built(Job, defaults | values), settings=Settings(**chosen_settings(values)))


def _available_variants(values: dict[str, Any], display: Display) -> dict[str, dict[str, Any]]:
    """Name a sweep's variants, without those whose method needs an extra that is not installed."""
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
