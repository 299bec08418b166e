"""`Summary`: what `run_job` and `evaluate` return."""

import functools
from pathlib import Path

from sled_dask._util.errors import UsageError
from sled_dask.api.run import Run, html_table, open_run
from sled_dask.scoring.summary import Totals


class Summary(Totals):
    """The final counts and scores of a job or an evaluation. In Jupyter it shows as a table.

    Attributes
    ----------
    images : int
        The images that were asked for.
    ok, failed : int
        Those that are done, and those that could not be read or scored.
    reused : int
        Those whose masks an earlier run had finished.
    needs_review : int
        The doubtful and the failed.
    with_truth : int
        Those that the figures are of.
    metrics : dict of float
        Means from 0 to 1, such as ``metrics["jaccard"]``. A failed image counts as 0.
    pooled : dict of float
        Dice and Jaccard of all pixels together.
    distances : dict of float
        The means of HD95 and ASSD in pixels, if they were asked for.
    is_agreement : bool
        Whether the truth is a program's and unreviewed, so that the scores are no accuracy.
    absent : int
        The images that earlier runs in the folder have outlined, and whose ids this job lacks.
    """

    _out: Path | None = None

    @functools.cached_property
    def run(self) -> Run:
        """The output folder, which is opened on first use."""
        if self._out is None:
            raise UsageError("this summary is of no job, so it has no run")
        return open_run(self._out)

    def __repr__(self) -> str:
        counts = f"{self.ok:,} of {self.images:,} done, {self.failed:,} failed"
        what = "agreement (Jaccard)" if self.is_agreement else "Jaccard"
        jaccard = f", mean {what} {self.metrics['jaccard']:.3f}" if self.metrics else ""
        return f"<Summary: {counts}, {self.needs_review:,} to review{jaccard}>"

    def _repr_html_(self) -> str:
        counts = {name: f"{n:,}" for name, n in vars(self).items() if type(n) is int}
        means = {name: f"{mean:.3f}" for name, mean in (self.metrics | self.distances).items()}
        return html_table(
            "Summary, with agreement" if self.is_agreement else "Summary", counts | means
        )
