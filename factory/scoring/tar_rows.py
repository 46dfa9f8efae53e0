"""Completes a tar's rows once all of it is read, since a sample's members may not be adjacent."""

from collections import Counter, defaultdict
from typing import Any

from factory.collection.sidecars import owner_among, stem_of
from factory.collection.sources import PassedOver
from factory.collection.tars import role_of, split_name
from factory.scoring.results import ScoreRow


def complete_tar_rows(rows: list[ScoreRow], others: list[PassedOver]) -> None:
    """Adds the sidecars' columns, and gives images that share a key their full member names."""
    images_of_key = Counter(row["image"] for row in rows)
    samples: dict[int, list[ScoreRow]] = defaultdict(list)
    others_of: dict[int, list[PassedOver]] = defaultdict(list)
    for row in rows:
        samples[row["group"]].append(row)
        if images_of_key[row["image"]] > 1:
            row["image"] = row["member"].removeprefix("./")
    for other in others:
        others_of[other.group].append(other)
    for group, images in samples.items():
        _complete_sample(images, others_of[group])


def _complete_sample(images: list[ScoreRow], others: list[PassedOver]) -> None:
    """Sets `kept` and `stands_alone` on the rows of the images that share one key.

    Images stand alone if they share the key only by chance, as `x_0.25.jpg` and `x_0.75.jpg` do, or
    if each has its own caption. A member such as `x_0.json` joins them into one sample.
    """
    key, _ = split_name(images[0]["member"])
    stems = {stem_of(row["member"]) for row in images}
    columns: dict[str, dict[str, Any]] = defaultdict(dict)  # by stem; the key's are shared
    for other in others:
        columns[owner_among(stems, other.member) or key].update(other.columns)
    is_one_sample = key in stems or key in columns
    roles = Counter(_role(row) for row in images)
    for row in images:
        stem = stem_of(row["member"])
        row["kept"] = columns.get(key, {}) | columns.get(stem, {})
        row["stands_alone"] = not is_one_sample and (roles[_role(row)] > 1 or stem in columns)


def _role(row: ScoreRow) -> str:
    return role_of(stem_of(split_name(row["member"])[1]))
