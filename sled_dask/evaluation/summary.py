"""A run in a few numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

from sled_dask.evaluation.metrics import scores_of
from sled_dask.outputs.table import METRICS, Row, needs_review


@dataclass(frozen=True, kw_only=True)
class Summary:
    """How a job ended. `run.json` holds the same under "summary"."""

    images: int  #: asked for
    ok: int
    failed: int
    reused: int  #: whose masks an earlier run had finished
    needs_review: int  #: doubtful or failed
    with_truth: int
    metrics: dict[str, float]  #: means over the images with truth, where a failed one counts as 0


def summarise(rows: Sequence[Row], images: int, reused: int = 0) -> Summary:
    scores = scores_of(rows)
    ok = sum(row["status"] == "ok" for row in rows)
    return Summary(
        images=images,
        ok=ok,
        failed=len(rows) - ok,
        reused=reused,
        needs_review=sum(map(needs_review, rows)),
        with_truth=len(scores),
        metrics=dict(zip(METRICS, scores.mean(axis=0).tolist(), strict=True))
        if len(scores)
        else {},
    )
