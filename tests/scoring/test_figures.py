"""Figures for a paper: one interval for each, by patient if asked, in tables that fit a page."""

import csv
import html
import io
import json
import re

import numpy as np
import pytest
import yaml
from scipy.stats import bootstrap

from sled_dask import Settings, __version__, run_job
from sled_dask.scoring.groups import grouped
from sled_dask.scoring.intervals import MOST_RESAMPLED, estimate_of
from sled_dask.scoring.metrics import metrics_of
from sled_dask.store.rows import METADATA
from tests.helpers import IDS, ROOT, A, B, rows_in, write, write_table


def test_the_interval_is_scipys_bootstrap_in_any_order():
    values = np.random.default_rng(0).beta(6, 2, 80)
    theirs = bootstrap([values], np.mean, method="percentile", random_state=0).confidence_interval
    assert estimate_of(values)[1:] == pytest.approx(theirs, abs=0.003)
    assert estimate_of(values[::-1]) == pytest.approx(estimate_of(values), abs=1e-12)
    assert f"{estimate_of([0.5])}" == f"{estimate_of([0.4, 0.6], ['p', 'p'])}" == "50.0"


@pytest.mark.parametrize("patients", [100, MOST_RESAMPLED + 1])
def test_copies_of_a_patients_image_add_no_certainty(patients):
    values = np.random.default_rng(0).beta(6, 2, patients)
    together = estimate_of(values.repeat(4), np.arange(patients).repeat(4))
    assert together == pytest.approx(estimate_of(values))
    assert together.high - together.low == pytest.approx(
        3.92 * values.std() / patients**0.5, rel=0.06
    )


@pytest.fixture
def clinic(tmp_path):
    """The table of 30 patients with four images each, of which one's truth is damaged."""
    rows = []
    for number, hits in enumerate(np.random.default_rng(0).integers(20, 99, 30).repeat(4).tolist()):
        row = {
            "image_id": f"i{number}",
            "source": f"/in/{number}.png",
            "truth_source": f"t{number}",
        }
        counts = {"true_positives": hits, "false_positives": 0, "false_negatives": 100 - hits}
        scores = {
            "status": "ok",
            "confidence": 0.9,
            **counts,
            **metrics_of(hits, 0, 100 - hits, 999),
        }
        cells = {"patient": f"P{number // 4}", "age": f"{20 + 2 * (number // 4)}"}
        rows.append(row | (scores if number else {"status": "failed"}) | {METADATA: cells})
    write_table(tmp_path / "clinic", rows, ["patient", "age"])
    return tmp_path / "clinic"


@pytest.mark.parametrize("flags", [(), ("--group", "patient")])
def test_report_and_compare_give_one_figure_one_interval(clinic, sled, flags):
    (row,) = csv.DictReader(io.StringIO(sled("compare", clinic, "--format", "csv", *flags)))
    sled("report", clinic, *flags)
    sled("report", clinic)  # A rebuilt report keeps its patients.
    page = (clinic / "report.html").read_text()
    for name, key in (("Dice", "DI"), ("Jaccard", "JA")):
        shown = re.search(rf"</b>{name}<br>\(([\d.]+) to ([\d.]+)\)", page).groups()
        assert list(map(float, shown)) == pytest.approx(
            [float(row[f"{key} {end}"]) for end in ("low", "high")], abs=0.051
        )
    low, high = float(row["JA low"]), float(row["JA high"])
    assert (
        (high - low > 13)
        == bool(flags)
        == ("30 values of patient" in sled("compare", clinic, *flags))
    )
    assert row["Pooled JA"] and "of the 119 whose pixels" in sled("compare", clinic)


def test_tables_for_reading_are_spelt_out_narrow_and_binned(clinic, sled):
    said = sled("report", clinic, "--by", "age")
    assert "Thresholded Jaccard" in said and not re.search(r"\b(JA|DI|TJA)\b", said)
    assert [line.split("  ")[0] for line in said.splitlines()[2:8]] == [
        f"{n} to <{n + 10}" for n in range(20, 80, 10)
    ]
    latex = sled("compare", clinic, "--by", "age", "--format", "latex")
    assert max(line.count("&") for line in latex.splitlines()) == 5 and "70 to" in latex
    assert sled("compare", clinic, "--by", "age", "--format", "csv").count("\n") == 32


def test_few_numbers_and_ids_are_not_binned():
    assert list(grouped(["10", "9", "(none)", "100"])) == ["9", "10", "100", "(none)"]
    assert len(grouped([f"{n:03}" for n in range(30)])) == 30
    assert list(grouped([f"{n / 100}" for n in range(30)] + ["NA"]))[-2:] == ["0.25 to <0.3", "NA"]


def test_compare_names_the_images_and_settings_that_differ(
    rerun, archive, out, tmp_path, client, sled
):
    run_job(archive, tmp_path / "other", settings=Settings(hair="none"), limit=4, client=client)
    said = sled("compare", out, tmp_path / "other")
    assert f"same truth (1): {IDS[4]}" in said and "Extended SLED, hair none  " in said


def test_the_report_ends_with_a_methods_paragraph(person, out, sled):
    person.decide(A, "accepted")
    person.draw(B, (120, 160), 10, 20, 90, 70)
    sled("report", out)
    methods = html.unescape((out / "report.html").read_text().partition('id="methods">')[2])
    jaccard = 100 * np.mean([row["jaccard"] for row in rows_in(out).values()])
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == __version__
    for words in (
        "in 5 images by our extended SLED",
        f"in sled-dask {__version__}",
        "reviewed 2 images: 1 accepted, 1 corrected",
        f"Jaccard of {jaccard:.1f} (",
        citation["references"][0]["title"],
    ):
        assert words in methods


def test_tables_as_data_sets_ship_them(rerun, archive, out, tmp_path, command):
    paths = [f"images/{name}.png" for name in IDS]
    rows = ["case_id,skin,image_1_path,image_2_path,image_3_path", f"-1,II,{','.join(paths[:3])}"]
    write(archive / "cases.csv", "\n".join([*rows, f"2,V,{paths[3]},{paths[4]},"]))
    lines = (
        json.dumps({"file_name": path, "dx": n % 2, "more": None}) for n, path in enumerate(paths)
    )
    write(archive / "metadata.jsonl", "\n".join(lines))
    job = ("run", archive, "--out", out, "--by", "skin")
    assert f"give --metadata {archive}/cases.csv" in command(*job, status=2)
    for _ in range(2):  # A resumed run joins alike.
        command(*job, "--metadata", archive / "cases.csv", "--metadata", archive / "metadata.jsonl")
        cells = [(row["skin"], row["dx"]) for row in rows_in(out).values()]
        assert cells == [("II", "0"), ("II", "1"), ("II", "0"), ("V", "1"), ("V", "0")]
