"""Finding the shapes among files that are no pictures, and naming the forms that are not read."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.inputs.truth.shapes import coco, labelme
from sled_dask.io.location import Location

#: So much of a file tells its form.
HEAD_BYTES = 4096
SAMPLE = 25
COCO, LABELME, YOLO, EMPTY = "COCO", "labelme", "YOLO polygons", "empty"
YOLO_BOXES = "YOLO boxes"
_NUMBER = r"[ \t]+[-+.\deE]+"
#: By the file's ending, and then in order: each form, and what its head shows.
_FORMS = {
    "txt": {
        EMPTY: r"\A\s*\Z",
        YOLO: rf"(?m)^\s*\d+(\.0)?({_NUMBER}){{6}}",
        YOLO_BOXES: rf"\A\s*\d+(\.0)?({_NUMBER}){{4,5}}\s",
    },
    "json": {
        "Label Studio's own JSON": r'"(polygonlabels|brushlabels|from_name)"',
        "VIA's own JSON": r'"(shape_attributes|_via_\w+)"',
        "GeoJSON": r'"(FeatureCollection|geometry)"',
        "Supervisely's own JSON": r'"geometryType"',
        "COCO results without their images": r'\A\s*\[\s*\{[^}]*"image_id"',
        LABELME: r'"(shapes|imageData|imagePath)"\s*:',
        COCO: r'"(images|annotations|categories|licenses)"\s*:\s*\[',
    },
    "geojson": {"GeoJSON": ""},
    "xml": {"CVAT's own XML": r"<annotations\b", "Pascal VOC boxes": r"<annotation\b"},
    "csv": {
        "run lengths in a table": r"(?i)\A.*\b(encoded_?pixels|rle\w*)\b",
        "boxes in a table": r"(?i)\A.*\b(x_?min|bbox\w*)\b",
    },
}
_CONVERT = "Convert them to masks, or to COCO, YOLO or labelme."
_BOXES = "Boxes alone are no truth for a segmentation."


def find_shapes(
    files: Iterable[Location], notes: list[str], with_boxes: bool = False
) -> list[Location]:
    """A location for each image's shapes."""
    forms = defaultdict(list)
    for file in files:
        forms[_form_of(file)].append(file)
    forms.pop("", None)
    empty = forms.pop(EMPTY, [])
    if not with_boxes and _are_boxes(forms[LABELME]):
        forms["labelme boxes"] = forms.pop(LABELME)
    shapes = forms.pop(LABELME, [])
    # Then an empty file says "no lesion", and in a truth a box fails its row.
    if YOLO in forms or (with_boxes and YOLO_BOXES in forms):
        shapes += forms.pop(YOLO, []) + forms.pop(YOLO_BOXES, []) + empty
    for file in forms.pop(COCO, []):
        try:
            shapes += coco.entries(file, with_boxes)
        except ImageError as error:
            notes.append(f"Not read as COCO: {file}: {error}.")
    for form, unread in forms.items():
        advice = _BOXES if "boxes" in form and not with_boxes else _CONVERT
        notes.append(f"Not read, as {form} ({len(unread):,}): {some(unread, 1)}. {advice}")
    return shapes


def _form_of(file: Location) -> str:
    forms = _FORMS.get(file.name.lower().rpartition(".")[2], {})
    try:
        head = _head(file) if forms else ""
    except (OSError, ImageError, zipfile.BadZipFile):
        return ""
    return next((form for form, sign in forms.items() if re.search(sign, head)), "")


def _head(file: Location) -> str:
    """Its ASCII, whatever the encoding."""
    if not file.size():
        return ""
    with file.open() as content:
        text = content.read(HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    return text.replace("\r", "\n") + "\n"


def _are_boxes(files: Sequence[Location]) -> bool:
    verdicts = set()
    for file in sample_evenly(files, SAMPLE):
        with suppress(ImageError):  # Its row will name the cause.
            verdicts.add(labelme.has_only_boxes(file))
    return True in verdicts and False not in verdicts
