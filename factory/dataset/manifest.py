"""`dataset.json`: what a dataset holds. Writing it is what commits a change."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, NonNegativeInt

from factory.basics.errors import FactoryError, MissingFile
from factory.dataset import layout
from factory.recipes.schema import Fusion, Recipe
from factory.storage import Digest, Location
from factory.storage.documents import Versioned, read_document, unwritten_default

SPLITS = ("train", "validation", "test")


def stays_inside(path: str) -> str:
    """Returns the path, or raises `ValueError` if it could lead outside the dataset."""
    parts = path.split("/")
    if {"", ".", ".."} & set(parts) or any(character in path for character in "\\:\0?#%"):
        raise ValueError(f"the path {path!r} is not a plain path inside the dataset")
    return path


InnerPath = Annotated[str, AfterValidator(stays_inside)]


class StoredRecipe(Versioned):
    format_version: int = 2
    recipe: Recipe


class FileRecord(BaseModel):
    size: NonNegativeInt
    sha256: str

    @classmethod
    def of(cls, digest: Digest) -> "FileRecord":
        return cls(size=digest.size, sha256=digest.sha256)


class Reference(BaseModel):
    """A pristine image. `id` is the checksum of its pixels, and `source` names its photograph."""

    id: InnerPath
    source: str
    width: int
    height: int
    scaled_from: tuple[int, int] | None = None  # width and height, if it was scaled down
    spatial_information: float
    colourfulness: float
    sharpness: float | None = unwritten_default(None)
    images: int = 0


class Skipped(BaseModel):
    """A photograph that was skipped or that failed, and why."""

    source: str
    cause: str


class AnchorAgreement(BaseModel):
    """How well the labels correlate with the opinions of one anchor database."""

    database: str
    n: int
    srcc: float | None
    plcc: float | None


class LabelScale(BaseModel):
    """How `sqb` was computed."""

    fusion: Fusion
    k: float | None  # this and the logistic are for the rules that rank
    fitted_to: str  # "level scale", or the first anchor's name
    logistic: tuple[float, float, float, float, float] | None
    anchors: list[AnchorAgreement] = []
    # For the consensus rule.
    curves: dict[str, tuple[float, float]] | None = unwritten_default(None)

    @property
    def name(self) -> str:
        return "consensus" if self.curves else "SQB"


class Publication(BaseModel):
    """The settings with which a dataset was published."""

    format: Literal["webdataset", "parquet"]
    shard_size: int
    licence: str | None = None
    credit: str | None = None
    source: str  # the revision of the dataset that was published


class Manifest(Versioned):
    format_version: int = 2  # a dataset that uses no feature of version 2 is written as 1
    revision: InnerPath  # changes whenever the tables do
    recipe: Recipe
    images: int
    metrics: list[str]
    label_scale: LabelScale
    libraries: dict[str, str]
    splits: dict[str, list[str]]
    references: list[Reference]
    skipped: list[Skipped] = []
    failed: list[Skipped] = []
    publication: Publication | None = None
    files: dict[InnerPath, FileRecord]

    @property
    def added_metrics(self) -> list[str]:
        return [name for name in self.metrics if name not in self.recipe.scored_metrics]

    def published_shards(self, split: str) -> list[str]:
        return sorted(path for path in self.files if path.startswith(f"{layout.DATA}/{split}-"))

    def require_built(self, root: Location) -> None:
        """Raises if this is a publication, and not a dataset as `build` wrote it."""
        if self.publication:
            raise FactoryError(
                f"{root}: is a publication, and this needs the dataset as it was built"
            )


def is_dataset(root: Location) -> bool:
    """Whether the folder holds a dataset, finished or not."""
    root.check_reachable()
    if root.is_local and root.kind() != "directory":
        return False
    with suppress(MissingFile):  # other programs write files of this name too
        if b'"format_version"' in (root / layout.MANIFEST).read(0, 256):  # it is the first key
            return True
    return _has_begun(root)


def _has_begun(root: Location) -> bool:
    """A build that ends before it has stored its recipe leaves only its lease or its logs."""
    if (root / layout.RECIPE).exists():
        return True
    has_state = not root.is_web and (root / layout.STATE).exists()
    return has_state and [entry.name for entry in root.page().entries] == [layout.STATE]


def read_manifest(root: Location) -> Manifest:
    root.check_reachable()
    if manifest := read_document(Manifest, root / layout.MANIFEST):
        return manifest
    if _has_begun(root):
        raise FactoryError(f"{root}: the build has not finished; run it again to resume")
    raise FactoryError(f"{root}: not a dataset: there is no {layout.MANIFEST}")
