"""A simulated reviewer with the page's own tools: the Jaccard after each action."""

import math
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.common import MOST_IMAGES, REPORT_ONLY, TUNING, parser
from benchmarks.simulated import USUAL_ROOM, rough_box
from sled_dask import UsageError, segment
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import photo_for
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import finely_resized, jaccard, radius_of, signed_distance
from sled_dask.method.segment import analyse
from sled_dask.method.settings import Settings
from sled_dask.review.drafts import canvas_shape
from sled_dask.review.page import tools
from sled_dask.review.page.tools import Editor
from sled_dask.scoring.tables import TextTable

#: The tools work in shares of the lesion, so a smaller canvas than the page's only saves time.
CANVAS_SIDE = 600
GOAL = 0.85
MOST_ACTIONS = 8
STEPS = [*range(-5, 0), *range(1, 11)]
#: A key is worth pressing for this gain. Below the second Jaccard, a box is worth drawing.
WORTH_A_KEY = 0.04
WORTH_A_BOX = 0.72
#: The deviation of a click from the true border, as a share of the lesion's radius.
SLIP = 0.03


class Reviewer:
    """It sees what the keys offer before it chooses. A box or click counts even if undone."""

    def __init__(self, case: Case, seed: int) -> None:
        assert case.truth
        truth = read_mask(case.truth)
        canvas = canvas_shape(truth.shape, CANVAS_SIDE)
        self.truth = finely_resized(truth, canvas)
        self.mask = finely_resized(segment(str(case.photo)).mask, canvas)
        pixels = photo_for(case.photo, Settings()).pixels
        self.editor = Editor(canvas, lambda: analyse(pixels, Settings(), canvas))
        self.alternatives = self.editor.alternatives(self.mask)
        self.rng = np.random.default_rng(seed)
        self.has_boxed = False

    def jaccard(self, mask: np.ndarray) -> float:
        return jaccard(mask, self.truth)

    def act(self) -> None:
        now = self.jaccard(self.mask)
        offsets = [self._tried(tools.Offset(steps), self.mask) for steps in STEPS]
        best = max([*offsets, *self.alternatives], key=self.jaccard)
        if self.jaccard(best) < WORTH_A_BOX and not self.has_boxed:
            best = self._box()
        elif self.jaccard(best) < now + WORTH_A_KEY:
            best = self._click()
        self.mask = max(self.mask, best, key=self.jaccard)

    def _box(self) -> np.ndarray:
        self.has_boxed = True
        left, top, right, bottom = rough_box(self.truth, self.rng, USUAL_ROOM)
        box = tools.BoxTool(((left, top), (right - 1, bottom - 1)))
        return self._tried(box, np.zeros_like(self.mask))

    def _click(self) -> np.ndarray:
        """On the true border, where the outline strays furthest from it over some length."""
        contours, _ = cv2.findContours(
            self.truth.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
        )
        border = max(contours, key=len)[:, 0].astype(int)
        errors = signed_distance(self.mask)[border[:, 1], border[:, 0]]
        smooth = gaussian_filter1d(errors, len(border) / 30, mode="wrap")
        x, y = border[np.abs(smooth).argmax()] + self.rng.normal(0, SLIP * radius_of(self.truth), 2)
        return self._tried(tools.Click((x, y)), self.mask)

    def _tried(self, tool: tools.Tool, mask: np.ndarray) -> np.ndarray:
        try:
            return tool.apply(mask, self.editor)
        except UsageError:
            return self.mask


def outcome(seed: int, case: Case) -> list[float]:
    """The Jaccard after 0 to 3 actions, the actions until `GOAL`, and whether it was reached."""
    reviewer = Reviewer(case, seed)
    jaccards = [reviewer.jaccard(reviewer.mask)]
    while len(jaccards) <= 3 or (jaccards[-1] < GOAL and len(jaccards) <= MOST_ACTIONS):
        reviewer.act()
        jaccards.append(reviewer.jaccard(reviewer.mask))
    needed = min(sum(jaccard < GOAL for jaccard in jaccards), MOST_ACTIONS)
    return [*jaccards[:4], needed, jaccards[-1] >= GOAL]


def main() -> None:
    data = parser(__doc__).parse_args().data
    rows = []
    with ProcessPoolExecutor(initializer=use_one_thread) as pool:
        for name in REPORT_ONLY + TUNING:
            cases = discover([data / name]).cases
            cases = cases[:: math.ceil(len(cases) / MOST_IMAGES)]
            means = np.mean(list(pool.map(outcome, range(len(cases)), cases, chunksize=8)), axis=0)
            jaccards = [f"{100 * jaccard:.1f}" for jaccard in means[:4]]
            rows.append([name, str(len(cases)), *jaccards, f"{means[4]:.1f}", f"{means[5]:.0%}"])
    headings = ["Set", "Images", "Unaided", "1 action", "2", "3", f"Actions to {GOAL}", "Reach it"]
    print(TextTable(headings, rows).markdown())


if __name__ == "__main__":
    main()
