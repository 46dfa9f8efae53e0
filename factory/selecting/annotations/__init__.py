"""Filters the files that describe many images, so that a selection still loads as a dataset."""

from fnmatch import fnmatchcase

from factory.selecting.annotations import coco, imagefolder, yolo
from factory.selecting.annotations.base import Filter

_FILTERS: dict[str, Filter] = {
    "metadata.jsonl": imagefolder.filter_json_lines,
    "metadata.csv": imagefolder.filter_csv,
    "metadata.parquet": imagefolder.filter_parquet,
    "classes.txt": yolo.copy_class_names,
    "*.names": yolo.copy_class_names,
    "*.yaml": yolo.move_description,
    "*.yml": yolo.move_description,
    "*.txt": yolo.filter_list,
    "*.json": coco.filter_file,
}


def filter_for(name: str) -> Filter | None:
    return next((each for glob, each in _FILTERS.items() if fnmatchcase(name.lower(), glob)), None)
