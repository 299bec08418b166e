import pandas as pd
import pytest

from sled_dask import UsageError
from tests.helpers import metadata_of, rows_in, touch
from tests.internals import discover

HAM = "lesion_id,image_id,dx\nHAM_1,ISIC_0000001,bcc\nHAM_2,ISIC_0000000,<nv>\nHAM_3,ISIC_9,mel\n"


@pytest.mark.parametrize(
    "place", ["HAM10000_metadata", "images/metadata.csv", "elsewhere/ISIC_2019_Metadata.csv"]
)
def test_official_tables_join_unasked(tmp_path, place):
    touch(tmp_path, "images/ISIC_0000000.jpg", "images/ISIC_0000001.jpg", "images/b.jpg", place)
    (tmp_path / place).write_text(HAM.replace("image_id", "image"))
    found = discover([tmp_path / "images", *[tmp_path / place] * ("elsewhere" in place)])
    assert metadata_of(found)["dx"] == ["<nv>", "bcc", None]


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_any_table_joins_by_the_column_that_holds_the_ids(tmp_path, name):
    touch(tmp_path, "i/0.jpg", "i/1.jpg")
    table = pd.DataFrame({"count": [0, 1], "file": ["x/1.JPG", "x/0.JPG"], "site": ["arm", "leg"]})
    getattr(table, f"to_{name[2:]}")(tmp_path / name)
    assert metadata_of(discover([tmp_path / "i"], metadata=[tmp_path / name]))["site"] == [
        "leg",
        "arm",
    ]


@pytest.mark.parametrize(
    ("text", "cause"), [("id,dx\nz,nv\n", "no column holds"), ("id,dx\na,nv\na,mel\n", "two rows")]
)
def test_a_table_that_cannot_be_joined_is_refused(tmp_path, text, cause):
    (touch(tmp_path, "i/a.jpg") / "t.csv").write_text(text)
    with pytest.raises(UsageError, match=f"t.csv: .*{cause}"):
        discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])


def test_by_gives_each_groups_figures_in_run_report_and_compare(archive, out, client, sled):
    (archive / "metadata.csv").write_text(HAM)
    command = ("run", archive, "--out", out, "--cluster", client.scheduler.address)
    assert "did you mean 'dx'" in sled(*command, "--by", "dxx", status=2)
    said = sled(*command, "--by", "dx")
    jaccard = 100 * rows_in(out)["ISIC_0000001"]["jaccard"]
    for text in (said, sled("report", out, "--by", "dx")):
        assert f"{jaccard:.1f}" in next(
            line for line in text.splitlines() if line.startswith("bcc")
        )
    assert ">&lt;nv&gt;</td>" in (out / "report.html").read_text()
    lines = sled("compare", out, "--by", "dx").splitlines()
    assert f"{jaccard:.2f}" in next(line for line in lines if "bcc (1)" in line)


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        ("1 2 3", "id,filename,dx\n1,3.jpg,c\n2,1.jpg,a\n3,2.jpg,b", "a b c"),
        ("a b", "Lesion,group,dx\na,case,a\nb,control,b", "a b"),
        ("anna/1 ben/1", "path,dx\nben/1.jpg,b\nanna/1.jpg,a", "a b"),
        ("anna/1 ben/1", "path,dx\nanna/1.jpg,a", "a None"),
        ("val/1 val/2", "path,dx\nval/1.jpg,a\ntrain/2.jpg,b", "a None"),
        ("anna/1 ben/1 ben/2", "image,dx\n1.jpg,a\n2.jpg,b", "None None b"),
        ("099 100", "patient,image_id,dx\nP1,99,a\n#N/A,100,b", "a b"),
        ("a b", 'image,dx,note\na.jpg,a,"raised\nsee also b.jpg"\nb.jpg,b,', "a b"),
    ],
)
def test_each_image_gets_its_own_row_or_is_named(tmp_path, names, text, expected):
    touch(tmp_path, *(f"i/{name}.jpg" for name in names.split()))
    (tmp_path / "t.csv").write_text(text)
    found = discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])
    assert " ".join(map(str, metadata_of(found)["dx"])) == expected
    assert ("Without a row" in found.notes[-1]) == ("None" in expected)


def test_no_table_joins_by_age(tmp_path):
    touch(tmp_path, "i/45.jpg", "i/50.jpg")
    (tmp_path / "t.csv").write_text("image_id,dx,age\nISIC_0000001,mel,45\nISIC_0000002,nv,50\n")
    assert not metadata_of(discover([tmp_path / "i"]))
    with pytest.raises(UsageError, match="no column holds"):
        discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])


@pytest.mark.parametrize(
    ("first", "ending"), [("before", ".jpg"), ("No.", ""), ("ID", ""), ("previous_image", "")]
)
def test_two_columns_that_fit_and_disagree_are_both_named(tmp_path, first, ending):
    touch(tmp_path, "i/1.jpg", "i/2.jpg")
    rows = f"1{ending},2{ending},b\n2{ending},1{ending},a\n"
    second = "next_image" if "image" in first else "Aufnahme"
    (tmp_path / "t.csv").write_text(f"{first},{second},dx\n{rows}")
    with pytest.raises(UsageError, match=f"both '{first}' and '{second}'"):
        discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])
    (tmp_path / "t.csv").write_text(f"{first},image,dx\n{rows}")
    assert metadata_of(discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"]))["dx"] == [
        "a",
        "b",
    ]


def test_a_table_joins_through_the_column_of_another(tmp_path):
    touch(tmp_path, "i/ISIC_0000001.jpg", "i/ISIC_0000002.jpg", "i/ISIC_0000003.jpg")
    (tmp_path / "MILK10k_GroundTruth.csv").write_text("lesion_id,MEL\nIL_0000001,0\nIL_0000002,1\n")
    rows = (f"IL_000000{lesion},ISIC_000000{n}\n" for n, lesion in enumerate("221", 1))
    (tmp_path / "MILK10k_Metadata.csv").write_text("lesion_id,isic_id\n" + "".join(rows))
    found = discover([tmp_path])
    assert metadata_of(found)["MEL"] == ["1", "1", "0"]
    assert "Passed over" not in " ".join(found.notes)


def test_by_ignores_letter_case_and_keeps_a_group_on_one_line(archive, out, client, sled):
    (archive / "t.csv").write_text('IMAGE,DX\nISIC_0000001,"naevus\n(atypical)"\n')
    sled(
        "run",
        archive,
        "--out",
        out,
        "--metadata",
        archive / "t.csv",
        "--by",
        "dx",
        "--cluster",
        client.scheduler.address,
    )
    assert "naevus (atypical) (1) |" in sled("compare", out, "--by", "dx", "--format", "markdown")
    assert "no such column" in sled("report", out, "--by", "site", status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_large_table_is_joined_like_a_small_one(tmp_path, monkeypatch, encoding):
    numbers = range(3, 3000, 250)
    touch(tmp_path, *(f"i/ISIC_{n:07}.jpg" for n in numbers))
    rows = (f'ISIC_{n:07},{n / 7:.5f},"mélanome,\r\n{n}"\r\n' for n in reversed(range(3000)))
    (tmp_path / "t.csv").write_bytes(f"isic_id,area,dx\r\n{''.join(rows)}".encode(encoding))
    monkeypatch.setattr("sled_dask.io.text.EXAMINED", 1000)
    assert metadata_of(discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])) == {
        "area": [f"{n / 7:.5f}" for n in numbers],
        "dx": [f"mélanome,\n{n}" for n in numbers],
    }
