"""Retiring workers before the queue kills them, so that no task takes the blame."""

import re

from sled_dask._util.errors import UsageError

SHORTEST_WALLTIME = 60


def walltime_seconds(text: str, kind: str) -> int:
    """A walltime as the queue system `kind` reads it."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not match or (match[1] and kind != "slurm") or (kind == "lsf" and text.count(":") > 1):
        example = "2:00" if kind == "lsf" else "02:00:00"
        raise UsageError(f"{text!r} is not a walltime for {kind}; two hours are {example}")
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [1] if kind in ("pbs", "sge") and len(parts) == 1 else [60, 1]
    seconds = int(match[1] or 0) * 86400 + sum(
        part * unit for part, unit in zip(parts, units, strict=False)
    )
    if seconds < SHORTEST_WALLTIME:
        raise UsageError(f"a walltime of {text} leaves the workers no time; give at least a minute")
    return seconds


def lifetime_arguments(walltime: int) -> list[str]:
    """The margin pays for start-up and retiring. The stagger is plus or minus: it comes off too."""
    margin = min(max(walltime // 10, 25), 300)
    stagger = margin // 5
    return ["--lifetime", f"{walltime - margin - stagger}s", "--lifetime-stagger", f"{stagger}s"]
