"""The paths of a dataset's files, relative to its root."""

MANIFEST = "dataset.json"
LABELS = "labels.parquet"
LADDERS = "ladders.parquet"
ANCHORS = "anchors.parquet"
REFERENCES = "references"
SHARDS = "shards"
DATA = "data"  # a publication's shards

STATE = "state"
RECIPE = f"{STATE}/recipe.json"
SURVEY = f"{STATE}/survey.json"
OUTPUTS = f"{STATE}/outputs.json"  # a cache: the ready-made files that need no second look
PARTS = f"{STATE}/parts"
SCORES = f"{STATE}/scores"  # of the metrics that are computed after the rendering
UNDAMAGED = f"{STATE}/undamaged"  # the references' own rows, with their blind scores
STAGED = f"{STATE}/staged"  # photographs from compressed tars and tables, until they are rendered
PREVIOUS = f"{STATE}/previous"


def reference_path(reference: str) -> str:
    return f"{REFERENCES}/{reference}.png"


def shard_path(reference: str) -> str:
    return f"{SHARDS}/{reference}.tar"


def part_path(reference: str) -> str:
    return f"{PARTS}/{reference}.parquet"


def scores_path(metric: str, reference: str) -> str:
    return f"{SCORES}/{metric}/{reference}.parquet"


def index_path(split: str) -> str:
    """A publication's labels, with each image's place in the shards."""
    return f"index/{split}.parquet"


def previous_path(revision: str, table: str) -> str:
    return f"{PREVIOUS}/{revision}-{table}"


def owner(path: str) -> str | None:
    """The reference that a file was rendered from, or None for a file of the whole dataset."""
    folder, _, name = path.rpartition("/")
    is_owned = folder in (REFERENCES, SHARDS, PARTS) or folder.startswith(SCORES)
    return name.partition(".")[0] if is_owned else None
