import html

import numpy as np
import pytest
from scipy.stats import binomtest

from sled_dask import Settings
from sled_dask.review.sample import sample_of
from sled_dask.scoring.intervals import estimate_of
from sled_dask.store.run import StoredRun
from tests.helpers import jaccard, pixels
from tests.internals import Review, store_size
from tests.person import Person

IDS = [f"ISIC_{number:07}" for number in range(2000)]


def test_a_sample_is_even_repeatable_and_holds_every_smaller_one(tmp_path):
    store_size(tmp_path, 50)
    small = sample_of(tmp_path, IDS)
    store_size(tmp_path, 400)
    large = sample_of(tmp_path, IDS[::-1])
    assert large[:50] == small
    quarters = np.bincount([IDS.index(image_id) // 500 for image_id in large])
    assert quarters == pytest.approx([100] * 4, abs=25)


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_a_share_has_the_clopper_pearson_interval(hits):
    expected = binomtest(hits, 50).proportion_ci()
    assert estimate_of(np.arange(50) < hits)[1:] == pytest.approx(expected, abs=1e-9)


@pytest.mark.long
def test_the_interval_holds_the_mean_of_a_skewed_run():
    rng = np.random.default_rng(0)
    run = np.where(rng.random(5000) < 0.85, 1, rng.beta(2, 2, 5000))
    figures = [estimate_of(rng.choice(run, 30, replace=False)) for _ in range(200)]
    assert np.mean([low <= run.mean() <= high for _, low, high in figures]) >= 0.95
    assert np.mean([high - low for _, low, high in figures]) < 0.2


def test_the_estimate_waits_for_the_whole_sample_and_counts_no_other(rerun, out, sled):
    store_size(out, 3)
    person = Person(out)
    a, b, c = person.session.review.sample
    person.decide(min(set(IDS[:5]) - {a, b, c}), "no lesion")
    person.decide(a, "accepted")
    person.decide(b, "unusable")
    assert "Of the sample, 1." in sled("report", out)
    assert Review(StoredRun(out)).estimate() is None
    drawn = person.draw(c, (120, 160), 10, 10, 90, 70)
    mean = (1 + jaccard(drawn, pixels(out / f"masks/{c}_segmentation.png") > 0)) / 2
    page = person.progress()["estimate"]
    assert "less 1 unusable" in page and f"reviewed outlines: {100 * mean:.1f} %" in page
    assert page in sled("report", out)
    assert all(
        line.strip() in html.unescape((out / "report.html").read_text())
        for line in page.splitlines()
    )
    assert "50.0 % (" in page and "need no change" in page


def test_the_estimate_says_when_an_earlier_run_was_the_one_reviewed(rerun, person, out):
    store_size(out, 2)
    for image_id in Review(StoredRun(out)).sample:
        person.decide(image_id, "accepted")
    assert "need no change" in Review(StoredRun(out)).estimate()
    rerun(settings=Settings(round_outline=False), overwrite=True)
    said = Review(StoredRun(out)).estimate()
    assert "accepted for 2 images" in said and "need no change" not in said
