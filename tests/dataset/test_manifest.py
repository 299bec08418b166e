import os

import numpy as np
import pytest

from sled_dask import UsageError
from tests.helpers import encoded, metadata_of, touch, write
from tests.internals import discover

PLAIN = 'image,truth,id,diagnosis\nimg/é.jpg,gt/one.png,p1,"naevus, benign"\nimg/b.jpg,,,=1+1\n'
SEMICOLONS = PLAIN.replace(",", ";").replace("naevus;", "naevus,")
FORMS = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
    "classic mac": PLAIN.replace("\n", "\r").encode("mac_roman"),
    "semicolons": f"sep=;\n{SEMICOLONS}".encode(),
    "tabs": SEMICOLONS.replace(";", "\t").encode(),
    "header case": PLAIN.replace("image,truth,id", " Image , TRUTH,ID").encode(),
    "path case": PLAIN.replace("img/b.jpg", "IMG/b.JPG").encode(),
    "blank rows": PLAIN.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Study 7, images,,\nImage\n\n{PLAIN}".encode(),
    "total": f"{PLAIN}Total,,2,\n".encode(),
    "total in another column": f"{PLAIN},,Total: 2,\n".encode(),
    "no extensions": PLAIN.replace(".jpg", "").encode(),
    "from pandas": "".join(f"{n or ''},{line}\n" for n, line in enumerate(PLAIN.splitlines()))
    .replace("image", "img")
    .encode(),
    "short row and NA": PLAIN.replace("b.jpg,,", "b.jpg,NA,").encode(),
}


@pytest.fixture
def manifest(tmp_path):
    return touch(tmp_path, "img/é.jpg", "img/b.jpg", "gt/one.png") / "list.csv"


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_reads_the_same(manifest, form):
    manifest.write_bytes(FORMS[form])
    found = discover([manifest])
    assert [
        (case.image_id, case.photo.path, case.truth and case.truth.stem) for case in found.cases
    ] == [
        ("p1", str(manifest.parent / "img/é.jpg"), "one"),
        ("b", str(manifest.parent / "img/b.jpg"), None),
    ]
    assert metadata_of(found) == {"diagnosis": ["naevus, benign", "=1+1"]}


def test_the_code_page_is_named(manifest):
    name = "пигмент"
    touch(manifest.parent, f"{name}.jpg")
    manifest.write_bytes(f"image\n{name}.jpg\n".encode("cp1251"))
    found = discover([manifest])
    assert found.cases[0].image_id == name
    assert "cp1251" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("picture\nimg/b.jpg", "no column is headed 'image'"),
        ("image\n", "lists no images"),
        (f"image,note\nimg/b.jpg,{'a' * 200}\0", "line 2: it holds a NUL byte"),
        ("image\nnowhere.jpg", "none of its images exist"),
        ("image,id\nimg/b.jpg,1\n,2", "line 3: the image cell is empty"),
        ("image,id\nimg/b.jpg,1,2", "line 2: more cells than headings"),
        ('image,note\nimg/b.jpg,"open\nimg/é.jpg,x', "line 2: a quote is never closed"),
        ('image,note\nimg/b.jpg,"a" b\nimg/b.jpg,"open\nx,y', "line 3: a quote is never closed"),
        ('image,note\nimg/b.jpg,"open\nimg/é.jpg,"x', "line 2: a quote is never closed"),
        ("image,dx\nISIC_1,nv", "have no extension"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_line(manifest, text, cause):
    manifest.write_text(text)
    with pytest.raises(UsageError, match=f"list.csv.*{cause}"):
        discover([manifest])


def test_a_stray_byte_in_utf8_is_not_passed_over_in_silence(manifest):
    manifest.write_bytes("image,note\nimg/é.jpg,né\nimg/b.jpg,".encode() + b"\xe9\n")
    assert "is not Unicode" in " ".join(discover([manifest]).notes)


def test_a_row_is_no_header_and_a_cell_may_be_long(manifest):
    manifest.write_text(f",image,source\n0,img/é.jpg,{'1 ' * 99_000}\n1,img/b.jpg,file\n")
    assert len(discover([manifest]).cases) == 2


def test_the_truth_column_is_known_by_what_it_holds(manifest):
    (manifest.parent / "gt/one.png").write_bytes(encoded(np.eye(9, dtype=bool)))
    manifest.write_text("image,ground_truth,seg\nimg/b.jpg,melanoma,gt/one.png\n")
    found = discover([manifest])
    assert (found.cases[0].truth.name, metadata_of(found)) == (
        "one.png",
        {"ground_truth": ["melanoma"]},
    )
    assert "'ground_truth' holds no files" in " ".join(found.notes)


def test_each_folder_is_listed_once_for_letter_case(manifest, monkeypatch):
    manifest.write_text("image\n" + "IMG/B.JPG\n" * 50)
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    assert discover([manifest]).cases[-1].photo.name == "b.jpg"
    assert len(listed) <= 3


def test_a_huge_manifest_is_refused_unread(manifest):
    with manifest.open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(UsageError, match="limit of 1 GB"):
        discover([manifest])


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Müller_1", "Søren 2", "José_3"], "cp1252"),
        (["Dvořák_1", "Čech 2"], "cp1250"),
        (["a", "b"], "ascii"),
    ],
)
def test_a_few_names_tell_the_code_page(tmp_path, names, encoding):
    touch(tmp_path, *(f"{name}.jpg" for name in names))
    write(tmp_path / "list.csv", "\n".join(["image", *names]).encode(encoding))
    found = discover([tmp_path / "list.csv"])
    assert [case.image_id for case in found.cases] == names
    assert ("not Unicode" in " ".join(found.notes)) == (encoding != "ascii")
