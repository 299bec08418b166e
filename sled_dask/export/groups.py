"""The images that must stay in one part: those of a patient or a lesion, and copies."""

import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sled_dask.dataset.copies import copy_groups, linked
from sled_dask.export.columns import Columns
from sled_dask.export.dealing import ById
from sled_dask.io.names import fold
from sled_dask.store.run import StoredRun

_PATIENT = r"(patient(en)?|paciente|subject|subj|participant|person|pat|pt)"
_ID = r"(u?id(entifier)?|no|nr|num(m?er|ber)?|code|key|hash|name|#)"
#: Against a heading's words. Without "id", a column of cases or lesions may hold diagnoses.
_HEADING = re.compile(
    rf"(.* )?({_PATIENT}|case|lesion) ?{_ID}( .*)?|((anon|pseudo)\w* )?({_PATIENT}|mrn|pid)"
    rf"|{_ID} {_PATIENT}"
)
_FOLDER = re.compile(rf"({_PATIENT}|case|lesion|p)[-_ #]*(id[-_ ]*)?0*(?P<number>\d+)(?![^\W_]).*")
_NUMBER = re.compile(r"0*(\d+)(\.0+)?")
#: Each image's fingerprint, and the digest of its DICOM file's patient.
Identities = Mapping[str, Mapping[str, str | None]]


class Groups(NamedTuple):
    of: dict[str, str]  #: each image's, by the id of its first
    links: dict[str, dict[str, str]]  #: by their source: each image's patient, lesion or the like
    identities: Identities  #: of the images whose rows have none


def groups_of(columns: Columns, named: Iterable[str], identities: Identities) -> Groups:
    """Group a run's images, also by the `named` columns."""
    run = columns.run
    headings = dict.fromkeys([*filter(names_patients, columns.headings), *named])
    links = {name: _normalised(columns.ids(name)) for name in headings}
    dicom = columns.cells("patient_digest")
    dicom |= {image: one for image, own in identities.items() if (one := own["patient_digest"])}
    if len(set(dicom.values())) > 1:  # Some tools anonymise all patients to one id.
        links["DICOM's PatientID"] = dicom
    if folders := _patients_by_folder(run):
        links["patients' folders"] = folders
    groups = joined(list(run.images), [*links.values(), _copies(run, identities)])
    return Groups(groups, links, identities)


def traces_of(run: StoredRun, groups: Groups) -> Iterator[tuple[str, str]]:
    """Yield each image's id and its trace, by which its kin are known after it has left the run.

    A trace is the fingerprint, and then a digest of each link, with spaces between.
    """
    for row in run.table.rows(("image_id", "fingerprint")):
        image = row["image_id"]
        links = (f"{name}={cells[image]}" for name, cells in groups.links.items() if image in cells)
        digests = (hashlib.sha256(link.encode(errors="replace")).hexdigest()[:16] for link in links)
        yield image, " ".join([groups.identities.get(image, row)["fingerprint"] or "", *digests])


def links_in(traces: Sequence[tuple[str, str]]) -> list[set[str]]:
    """List all that each file's name and trace link it by. Kin have a link in common."""
    names = [name for name, _ in traces]
    places = list(map(str, range(len(names))))
    copies = copy_groups(places, names, [trace.partition(" ")[0] for _, trace in traces])
    return [
        {*trace.split(" ")[1:], copy or place}
        for place, copy, (_, trace) in zip(places, copies, traces, strict=True)
    ]


def names_patients(heading: str) -> bool:
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    return bool(_HEADING.fullmatch(" ".join(re.findall(r"[^\W_]+|#", spaced))))


def joined(images: Sequence[str], links: Iterable[ById]) -> dict[str, str]:
    """Group the images that have the same value in any of the `links`."""

    def pairs(values: ById) -> np.ndarray:
        firsts: dict[str, int] = {}
        own = (at for at, image in enumerate(images) if image in values)
        each = ((at, firsts.setdefault(values[images[at]], at)) for at in own)
        return np.fromiter(each, (int, 2)).T

    groups = linked(len(images), map(pairs, links)).tolist()
    names: dict[int, str] = {}
    for image, group in zip(images, groups, strict=True):
        names[group] = min(names.get(group, image), image)
    return dict(zip(images, map(names.__getitem__, groups), strict=True))


def _normalised(cells: ById) -> dict[str, str]:
    """Read `1001`, `1001.0` and `01001` alike, since spreadsheets turn one into another."""
    names = {
        cell: number[1] if (number := _NUMBER.fullmatch(cell)) else cell
        for cell in set(cells.values())
    }
    return {image: names[cell] for image, cell in cells.items()}


def folders_below(run: StoredRun) -> dict[str, tuple[str, ...]]:
    """List each photograph's folders, below the one that holds them all."""
    folders = {name: sys.intern(image.photo.folder) for name, image in run.images.items()}
    distinct = set(folders.values())
    start = len(os.path.commonpath(distinct)) if distinct else 0
    below = {folder: tuple(filter(None, folder[start:].split("/"))) for folder in distinct}
    return {name: below[folder] for name, folder in folders.items()}


def _patients_by_folder(run: StoredRun) -> dict[str, str]:
    patients = {}
    for image, folders in folders_below(run).items():
        if found := next(filter(None, (_FOLDER.fullmatch(fold(name)) for name in folders)), None):
            patients[image] = found["number"]
    return patients


def _copies(run: StoredRun, identities: Identities) -> dict[str, str]:
    """Read the groups of copies, or find them where the table is not of all fingerprints."""
    images = run.images
    groups = [image.copy_group for image in images.values()]
    if identities:
        rows = run.table.rows(("image_id", "fingerprint"))
        fingerprints = (identities.get(row["image_id"], row)["fingerprint"] for row in rows)
        groups = copy_groups(list(images), (one.source for one in images.values()), fingerprints)
    return {image: group for image, group in zip(images, groups, strict=True) if group}
