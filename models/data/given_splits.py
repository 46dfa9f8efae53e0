"""Reads the splits from the `split` column of a table of ratings."""

from collections import defaultdict

from factory.basics.progress import Progress
from factory.basics.text import counted
from factory.dataset.splits import assign_splits
from factory.rated.databases import RatedDatabase
from factory.recipes.schema import SplitShares

_SPELLINGS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "val", "valid", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_WITHOUT_VALIDATION = SplitShares(train=0.8, validation=0.2, test=0)


def given_splits(database: RatedDatabase, progress: Progress) -> list[str] | None:
    """Each image's split ("" if it is left out), or None if the table names no splits."""
    images = database.images
    splits = [_SPELLINGS.get(image.split.casefold(), "") for image in images]
    unknown = [image.split for image, split in zip(images, splits, strict=True) if not split]
    if not any(splits):
        if any(unknown):
            progress.note(f"warning: {database.name}: `split` is ignored, since it names no split")
        return None
    if unknown:
        progress.note(
            f"warning: {database.name}: left out {counted(len(unknown), 'image')} whose `split` "
            f"is not train, validation or test, such as {unknown[0]!r}"
        )
    _warn_of_shared_references(database, splits, progress)
    if "validation" in splits:
        return splits
    numbers = {
        content: str(n) for n, content in enumerate(dict.fromkeys(i.content for i in images))
    }
    names = [numbers[image.content] for image in images]
    training = {name for name, split in zip(names, splits, strict=True) if split == "train"}
    drawn = assign_splits(sorted(training), _WITHOUT_VALIDATION, 0, {})
    progress.note(f"{database.name}: names no validation images; a fifth of `train` serves")
    return [
        drawn[name] if split == "train" else split
        for name, split in zip(names, splits, strict=True)
    ]


def _warn_of_shared_references(
    database: RatedDatabase, splits: list[str], progress: Progress
) -> None:
    by_content = defaultdict(set)
    for image, split in zip(database.images, splits, strict=True):
        if split:
            by_content[image.reference or image.content].add(split)
    shared = [content for content, own in by_content.items() if len(own) > 1]
    if shared:
        progress.note(
            f"warning: {database.name}: two splits share {counted(len(shared), 'reference')}, such "
            f"as {shared[0]}, which flatters the figures"
        )
