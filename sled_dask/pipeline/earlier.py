"""The terms on which a job may go on in a folder that holds an earlier run."""

from typing import Any, NamedTuple

from sled_dask.errors import UsageError
from sled_dask.method.settings import SETTING_NAMES, Settings
from sled_dask.outputs.folder import earlier_run
from sled_dask.pipeline.job import Job


class Terms(NamedTuple):
    settings: Settings
    defaults: dict[str, Any]  #: those of the release that began the folder
    block_size: int | None = None  #: of the results to keep, if there are any
    note: str = ""  #: for the user, if `settings` are not what a new folder would get


def terms_for(job: Job) -> Terms:
    """A command keeps the meaning that it had when the folder was begun, whatever our defaults.

    Changes nothing. Raises `UsageError` where going on would mix results of different settings.
    """
    earlier = earlier_run(job.out)
    if job.overwrite or not earlier:
        return Terms(job.settings, Settings().to_dict())
    if unknown := earlier["settings"].keys() - set(SETTING_NAMES):
        raise UsageError(f"{job.out} has the setting {min(unknown)!r}; upgrade sled-dask")
    stored, defaults = Settings(**earlier["settings"]), earlier["defaults"]
    if stored == job.settings:
        return Terms(job.settings, defaults, earlier["block_size"])
    meant = Settings(**{name: defaults[name] for name in SETTING_NAMES} | job.chosen)
    if stored != meant:
        raise UsageError(
            f"{job.out} holds results of other settings: {_changes(stored, meant)}. Choose "
            "another --out, or replace them with --overwrite."
        )
    note = (
        f"The defaults have changed since {job.out} was begun, so it keeps its stored settings; "
        "--overwrite starts again with the new defaults."
    )
    return Terms(meant, defaults, earlier["block_size"], note)


def _changes(before: Settings, now: Settings) -> str:
    old, new = before.to_dict(), now.to_dict()
    return "; ".join(
        f"{key} was {old[key]}, is now {new[key]}" for key in old if old[key] != new[key]
    )
