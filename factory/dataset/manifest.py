"""`dataset.json`: what a dataset holds. Writing it is what commits a change."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, NonNegativeInt

from factory.basics.errors import FactoryError
from factory.dataset import layout
from factory.dataset.detection import has_begun
from factory.metrics.catalogue import METRICS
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
    format_version: int = 4
    recipe: Recipe


class FileRecord(BaseModel):
    size: NonNegativeInt
    sha256: str

    @classmethod
    def of(cls, digest: Digest) -> "FileRecord":
        return cls(size=digest.size, sha256=digest.sha256)


class ByteRange(BaseModel):
    shard: InnerPath
    offset: NonNegativeInt
    size: NonNegativeInt


class Reference(BaseModel):
    """An undamaged image. `id` is the checksum of its pixels, and `source` names its photograph."""

    id: InnerPath
    source: str
    width: int
    height: int
    scaled_from: tuple[int, int] | None = None  # width and height, if it was scaled down
    spatial_information: float
    colourfulness: float
    sharpness: float | None = unwritten_default(None)
    images: int = 0  # its rows of labels; with a `score`, the reference itself is one of them
    score: float | None = unwritten_default(None)  # from the reference model
    published_at: ByteRange | None = unwritten_default(None)

    def with_score(self, score: float | None) -> "Reference":
        images = self.images - (self.score is not None) + (score is not None)
        return self.model_copy(update={"score": score, "images": images})


class Skipped(BaseModel):
    """A photograph or ready-made output that was skipped or that failed, and why."""

    source: str
    cause: str


class AnchorAgreement(BaseModel):
    """How well the labels correlate with the opinions of one anchor database."""

    database: str
    n: int
    srcc: float | None
    plcc: float | None


class ModelIdentity(BaseModel):
    """All that a blind model's scores depend on."""

    architecture: str
    weights: str  # their hash
    scale: list[float]
    max_side: int


class LabelScale(BaseModel):
    """How `sqb` was computed."""

    fusion: Fusion
    k: float | None  # this and the logistic are for the rules that rank
    fitted_to: str  # "level scale", or the first anchor's name
    logistic: tuple[float, float, float, float, float] | None
    anchors: list[AnchorAgreement] = []
    # For the fixed rules.
    curves: dict[str, tuple[float, float]] | None = unwritten_default(None)
    reference_model: ModelIdentity | None = unwritten_default(None)  # `fusion` has its name

    @property
    def name(self) -> str:
        return self.fusion.rule if self.curves else "SQB"


class Publication(BaseModel):
    """The settings with which a dataset was published."""

    format: Literal["webdataset", "parquet"]
    shard_size: int
    licence: str | None = None
    credit: str | None = None
    source: str  # the revision of the dataset that was published
    references: bool = unwritten_default(False)


class PluginsUsed(BaseModel):
    """What came from a user's code. It names no code to load."""

    distortions: list[str] = []
    metrics: dict[str, Literal["higher", "lower"]] = {}  # which of its scores are better


class Manifest(Versioned):
    format_version: int = 4  # a dataset is written as the oldest that can hold it
    revision: InnerPath  # changes whenever the tables do
    recipe: Recipe
    images: int
    metrics: list[str]
    outputs: list[str] = unwritten_default([])  # the names of the folders of ready-made images
    plugins: PluginsUsed = unwritten_default(PluginsUsed())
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

    @property
    def has_references(self) -> bool:
        return self.publication is None or self.publication.references

    def sign_of(self, metric: str) -> int | None:
        """The metric's `sign`. Before release 0.3.0, that of a plugin was not recorded."""
        if metric in self.plugins.metrics:
            return 1 if self.plugins.metrics[metric] == "higher" else -1
        return METRICS[metric].sign if metric in METRICS else None

    def published_shards(self, split: str, folder: str = layout.DATA) -> list[str]:
        return sorted(path for path in self.files if path.startswith(f"{folder}/{split}-"))

    def require_references(self, root: Location) -> None:
        if not self.has_references:
            raise FactoryError(f"{root}: is a publication that was made without --references")

    def require_built(self, root: Location) -> None:
        """Raises if this is a publication, and not a dataset as `build` wrote it."""
        if self.publication:
            raise FactoryError(
                f"{root}: is a publication, and this needs the dataset as it was built"
            )


def read_manifest(root: Location) -> Manifest:
    root.check_reachable()
    if manifest := read_document(Manifest, root / layout.MANIFEST):
        return manifest
    if has_begun(root):
        raise FactoryError(f"{root}: the build has not finished; run it again to resume")
    raise FactoryError(f"{root}: not a dataset: there is no {layout.MANIFEST}")
