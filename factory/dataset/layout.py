"""Where a dataset keeps what. All paths are below its root."""

MANIFEST = "dataset.json"
LABELS = "labels.parquet"
LADDERS = "ladders.parquet"
ANCHORS = "anchors.parquet"
REFERENCES = "references"
SHARDS = "shards"

STATE = "state"
RECIPE = f"{STATE}/recipe.json"
SURVEY = f"{STATE}/survey.json"
PARTS = f"{STATE}/parts"
PREVIOUS = f"{STATE}/previous"


def reference_path(reference: str) -> str:
    return f"{REFERENCES}/{reference}.png"


def shard_path(reference: str) -> str:
    return f"{SHARDS}/{reference}.tar"


def part_path(reference: str) -> str:
    return f"{PARTS}/{reference}.parquet"


def previous_path(revision: str, table: str) -> str:
    return f"{PREVIOUS}/{revision}-{table}"


def owner(path: str) -> str | None:
    """The reference that a file was rendered from, or None for a file of the whole dataset."""
    folder, _, name = path.rpartition("/")
    return name.partition(".")[0] if folder in (REFERENCES, SHARDS, PARTS) else None
