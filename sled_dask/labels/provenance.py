"""What the formats are given to write, and what that says of an outline when it comes back."""

import hashlib
import json
from typing import Any, NamedTuple

import msgspec

SOFTWARE = "sled-dask"
#: The origins of an outline that a person has seen.
ACCEPTED = "accepted"
CORRECTED = "corrected"


class Provenance(msgspec.Struct, omit_defaults=True):
    """One exported outline's origin."""

    origin: str = ""
    photograph: str = ""  #: its digest, by which an import finds it under any name
    copy: str = ""  #: the digest of the exported photograph, which has lost its metadata
    outline: str = ""  #: the `digest_of` the outline as it was written
    maker: str = ""  #: the program that proposed it

    def checked(self, outline: Any) -> "Returned":
        photographs = tuple(filter(None, (self.photograph, self.copy)))
        return Returned(self.origin, photographs, self.outline == digest_of(outline))


class Returned(NamedTuple):
    """What a label that comes back says of itself. All is empty unless we exported it."""

    origin: str = ""  #: at the time of the export
    photographs: tuple[str, ...] = ()  #: the digests of the files that it is for
    is_unedited: bool = False


def digest_of(outline: Any) -> str:
    """Digest the values that a format keeps of an outline, however a JSON file was indented."""
    return hashlib.sha256(json.dumps(outline, sort_keys=True).encode()).hexdigest()[:16]


def provenance_of(example: "Exported", outline: Any) -> dict[str, str]:
    digests = example.photo_digest, example.copy_digest, digest_of(outline)
    return msgspec.to_builtins(Provenance(example.origin or "", *digests, example.maker))


def provenance_in(keys: Any) -> Provenance:
    """Read what `provenance_of` wrote. Whatever another tool has made of it says nothing."""
    try:
        return msgspec.convert(keys, Provenance)
    except msgspec.ValidationError:
        return Provenance()


class Exported(NamedTuple):
    """One image of a set that is written with its photographs."""

    name: str
    part: str  #: "" if the set is not split
    class_name: str
    origin: str | None
    photo_digest: str
    copy_digest: str
    outline: Any  #: as the format has prepared it on a worker
    file_name: str
    photo: bytes
    maker: str = ""


class SetDescription(NamedTuple):
    classes: list[str]
    parts: list[str]
    made_by: dict[str, Any]  #: the release and the settings
