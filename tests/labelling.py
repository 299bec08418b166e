"""Labels as other tools write them, for the fixture `archive` and for images of any name."""

import json

import numpy as np
from pycocotools import mask as rle
from skimage.measure import find_contours

from tests.helpers import IDS, write
from tests.internals import synthetic_lesion

WIDTH, HEIGHT = 160, 120
#: The truths of the fixture `archive`.
TRUTHS = {name: synthetic_lesion(number, WIDTH, HEIGHT)[1] for number, name in enumerate(IDS)}
#: Clear of every lesion, and no rectangle.
RULER = np.array([[2, 2], [22, 2], [22, 9], [2, 12]])


def outline_of(mask):
    return max(find_contours(np.pad(mask, 1), 0.5), key=len)[:, ::-1] - 0.5


def left_half(mask):
    return mask & (np.arange(mask.shape[1]) < np.argwhere(mask)[:, 1].mean())


def box_of(corners):
    return [*corners.min(axis=0).tolist(), *np.ptp(corners, axis=0).tolist()]


def rectangle_around(corners):
    left, top, width, height = box_of(corners)
    return np.array([[0, 0], [width, 0], [width, height], [0, height]]) + np.array([left, top])


def packed(mask):
    runs = rle.encode(np.asfortranarray(mask, np.uint8))
    return runs | {"counts": runs["counts"].decode()}


OUTLINES = {name: outline_of(mask) for name, mask in TRUTHS.items()}
HALVES = {name: outline_of(left_half(mask)) for name, mask in TRUTHS.items()}


def write_coco(path, images, classes=("lesion",), **keys):
    """`images` has each name's shapes: corners, or (class number, corners, further keys)."""
    content = {"images": [], "annotations": [], **keys}
    content["categories"] = [{"id": n, "name": name} for n, name in enumerate(classes)]
    for number, (name, shapes) in enumerate(images.items() if isinstance(images, dict) else images):
        image = {"id": number, "file_name": f"{name}.png", "width": WIDTH, "height": HEIGHT}
        content["images"].append(image)
        for kind, corners, more in map(_spelt_out, shapes):
            ids = {"id": len(content["annotations"]), "image_id": number, "category_id": kind}
            shape = {"bbox": box_of(corners), "segmentation": [corners.ravel().tolist()]}
            content["annotations"].append(ids | shape | more)
    write(path / "set.json", json.dumps(content))
    return path / "set.json"


def write_yolo(path, images, classes=("lesion",)):
    for name, shapes in images.items():
        lines = (
            [kind, *(corners / (WIDTH, HEIGHT)).ravel(), *more.values()]
            for kind, corners, more in map(_spelt_out, shapes)
        )
        write(path / f"labels/{name}.txt", "".join(f"{' '.join(map(str, one))}\n" for one in lines))
    write(path / "data.yaml", f"names: {list(classes)}\n")
    return path / "labels"


def write_labelme(path, images, classes=("lesion",)):
    for name, shapes in images.items():
        drawn = [
            {"label": classes[kind], "points": corners.tolist()} | more
            for kind, corners, more in map(_spelt_out, shapes)
        ]
        content = {"shapes": drawn, "imageWidth": WIDTH, "imageHeight": HEIGHT}
        write(path / f"{name}.json", json.dumps(content))
    return path


def _spelt_out(shape):
    return (0, shape, {}) if isinstance(shape, np.ndarray) else (*shape, {})[:3]


WRITERS = {"coco": write_coco, "yolo": write_yolo, "labelme": write_labelme}


def each(outlines, *more, **keys):
    """Give each image its outline, with these keys, and `more` shapes."""
    return {name: [(0, corners, keys), *more] for name, corners in outlines.items()}
