"""Say which release and settings made a run's masks, for exports, the report and comparisons."""

import json
from pathlib import Path
from typing import Any

from sled_dask import __version__
from sled_dask.labels.provenance import SOFTWARE
from sled_dask.method.settings import Settings
from sled_dask.store.record import RunRecord
from sled_dask.store.run import StoredRun


def public_settings(record: RunRecord) -> dict[str, Any]:
    """List a run's settings with its models' names in place of their paths."""
    files = {
        key: Path(record.settings[key]).name
        for key in ("model", "learned")
        if record.settings.get(key)
    }
    return record.settings | files


def releases_of(run: StoredRun) -> list[str]:
    """List the releases that drew a run's masks. A resumed run may have several."""
    return sorted({row["version"] for row in run.rows(("version", "confidence"))} - {None})


def made_by(run: StoredRun) -> dict[str, Any]:
    return {
        "software": SOFTWARE,
        "version": __version__,
        "masks_made_by": releases_of(run),
        "settings": public_settings(run.record),
    }


def settings_in_words(settings: dict[str, Any]) -> str:
    """Name the settings that are not this release's defaults."""
    if not settings:
        return "settings that were not recorded"
    usual = json.loads(json.dumps(Settings().to_dict()))
    changed = [f"{key} = {value}" for key, value in settings.items() if value != usual.get(key)]
    defaults = f"the default settings of release {__version__}"
    return f"{defaults}, but for {'; '.join(changed)}" if changed else defaults
