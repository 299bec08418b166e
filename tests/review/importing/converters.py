"""Send our export through another tool's converters, and trim one outline on the way.

It runs in those tools' own environment: converters.py ROUTE EXPORT IMAGES WORK NAME
"""

import json
import shutil
import sys
from pathlib import Path


def through_label_studio(route, export, images, work, name):
    from label_studio_sdk.converter import Converter
    from label_studio_sdk.converter.imports.coco import convert_coco_to_ls

    convert_coco_to_ls(str(export), str(work / "tasks.json"), image_root_url=f"{images}/")
    tasks = json.loads((work / "tasks.json").read_text())
    for number, task in enumerate(tasks):
        task["id"] = number
        task["annotations"][0] |= {"id": number, "completed_by": 1}
        is_chosen = Path(task["data"]["image"]).stem == name
        for result in task["annotations"][0]["result"] if is_chosen else ():
            points = result["value"].get("points", [])
            middle = sum(x for x, _ in points) / max(len(points), 1)
            points[:] = [[min(x, middle), y] for x, y in points]
    (work / "tasks.json").write_text(json.dumps(tasks))
    config = (work / "tasks.label_config.xml").read_text()
    converter = Converter(config[config.index("<View") :], str(work), download_resources=False)
    converter.convert(str(work / "tasks.json"), str(work / "back"), route, is_dir=False)


def through_datumaro(route, export, images, work, name):
    import datumaro as dm
    import numpy as np

    shutil.copytree(images, work / "set/images/default")
    (work / "set/annotations").mkdir()
    shutil.copy(export, work / "set/annotations/instances_default.json")
    dataset = dm.Dataset.import_from(str(work / "set"), "coco_instances")
    dataset.export(str(work / "cvat"), "datumaro", save_media=True)
    dataset = dm.Dataset.import_from(str(work / "cvat"), "datumaro")
    item = dataset.get(name, "default")
    (shape, *_) = item.annotations
    if isinstance(shape, dm.Polygon):
        points = np.reshape(shape.points, (-1, 2))
        points[:, 0] = points[:, 0].clip(None, points[:, 0].mean())
        trimmed = shape.wrap(points=points.ravel().tolist())
    else:
        mask = shape.image.astype(bool)
        mask[:, round(np.argwhere(mask)[:, 1].mean()) :] = False
        trimmed = dm.Mask(mask, label=shape.label)
    dataset.put(item.wrap(annotations=[trimmed]))
    if route == "voc_segmentation":
        dataset.transform("polygons_to_masks")
    options = {"voc_segmentation": {"label_map": "source"}}.get(route, {})
    kind, _, mode = route.partition(" as ")
    options |= {"segmentation_mode": mode} if mode else {}
    dataset.export(str(work / "back"), kind, **options)


if __name__ == "__main__":
    route, *paths, name = sys.argv[1:]
    through = through_label_studio if route.isupper() else through_datumaro
    through(route, *map(Path, paths), name)
