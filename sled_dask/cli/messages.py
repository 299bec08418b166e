"""What the commands say when they end."""

from sled_dask._util.messages import counted
from sled_dask.evaluation.metrics import HEADINGS
from sled_dask.evaluation.summary import Summary, Tally, further_scores, reading_notes
from sled_dask.review.state import Progress

FAILURES_SHOWN = 5


def review_lines(review: Progress | None) -> list[str]:
    if not (review and review.has_begun):
        return []
    states = ", ".join(f"{count:,} {state}" for state, count in sorted(review.states.items()))
    left = f"Of the flagged, {review.flagged_left:,} still to do."
    if review.sample_left:
        left += f" Of the sample, {review.sample_left:,}."
    return [f"Review: {states}. {left}", *filter(None, [review.estimate]), *review.warnings]


def draft_lines(marked: int) -> list[str]:
    line = f"Marked or changed, but not decided: {marked:,}. They wait under 'marked' on the page."
    return [line] if marked else []


def summary_lines(summary: Summary, tally: Tally, review: Progress | None = None) -> list[str]:
    """Once a review has begun, its own line says how many of the flagged are left."""
    flagged = 0 if review and review.has_begun else summary.needs_review
    counts = f"{summary.ok:,} of {summary.images:,} done"
    counts += (
        f" ({counted(summary.reused, 'mask')} kept from an earlier run)" if summary.reused else ""
    )
    counts += f", {summary.failed:,} failed"
    counts += f", {flagged:,} flagged for review." if flagged else "."
    lines = [counts, *(f"  failed: {row['error']}" for row in tally.failures[:FAILURES_SHOWN])]
    if summary.failed > FAILURES_SHOWN:
        lines.append(f"  and {summary.failed - FAILURES_SHOWN:,} more, in the table's error column")
    lines += reading_notes(tally)
    if summary.metrics:
        lines.append(f"Means over the {summary.with_truth:,} with truth, in percent:")
        lines.append(
            "  "
            + "  ".join(
                f"{HEADINGS[name]} {100 * value:.1f}" for name, value in summary.metrics.items()
            )
        )
    return lines + further_scores(tally)
