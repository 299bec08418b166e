"""The settings with which a job may go on in a folder that holds an earlier run."""

from dataclasses import replace
from typing import Any, NamedTuple

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask.method.settings import SETTING_NAMES, Settings
from sled_dask.outputs.folder import stored_run
from sled_dask.pipeline.job import Job


class FolderSettings(NamedTuple):
    settings: Settings
    defaults: dict[str, Any]  #: those of the release that began the folder
    block_size: int | None = None  #: of the results to keep, if there are any
    note: str = ""  #: for the user, if `settings` are not what a new folder would get


def folder_settings(job: Job) -> FolderSettings:
    """A command keeps the meaning that it had when the folder was begun, whatever our defaults.

    Changes nothing. Raises `UsageError` where going on would mix results of different settings.
    """
    run = stored_run(job.out)
    if job.overwrite or not run:
        return FolderSettings(job.settings, Settings().to_dict())
    if unknown := run["settings"].keys() - set(SETTING_NAMES):
        raise UsageError(f"{job.out} has the setting {min(unknown)!r}; upgrade sled-dask")
    stored = Settings(**run["settings"])
    defaults = run["defaults"]
    if stored == job.settings:
        return FolderSettings(job.settings, defaults, run["block_size"])
    meant = Settings(**{name: defaults[name] for name in SETTING_NAMES} | job.chosen)
    if stored != meant:
        raise UsageError(
            f"{job.out} holds results of other settings: {_changes(stored, meant)}. Give "
            "those settings to resume, choose another --out, or replace them with --overwrite."
        )
    note = (
        f"The defaults have changed since {job.out} was begun, so it keeps its stored settings; "
        "--overwrite starts again with the new defaults."
    )
    return FolderSettings(meant, defaults, run["block_size"], note)


def under_folder_settings(job: Job, display: Display) -> tuple[Job, FolderSettings]:
    """The job as it will be run in its output folder."""
    stored = folder_settings(job)
    if stored.note:
        display.say(stored.note)
    return replace(job, chosen=stored.settings.to_dict()), stored


def _changes(before: Settings, now: Settings) -> str:
    old, new = before.to_dict(), now.to_dict()
    return "; ".join(
        f"{key} was {_shown(old[key])}, is now {_shown(new[key])}"
        for key in old
        if old[key] != new[key]
    )


def _shown(value: object) -> object:
    return "not given" if value == "" else value
