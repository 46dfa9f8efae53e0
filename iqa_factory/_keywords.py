"""The keywords of the overloaded functions. `make docs` writes this file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from iqa_factory._arguments import Place, Places
from iqa_factory._settings import TrainingSettings

if TYPE_CHECKING:
    from iqa_factory._model import AnyModel


class BuildKeywords(TypedDict, total=False):
    recipe: Place | None
    outputs: Places | None
    strip_suffix: str
    sample: int | None
    max_side: int | None
    store: Literal["images", "recipes"] | None
    workers: int | None
    no_gpu: bool
    repair: bool
    plugin: Places | None


class CompareKeywords(TypedDict, total=False):
    metric: Places | None
    channel: Literal["rgb", "y"]
    crop: int
    mod_crop: int
    as_stored: bool
    strip_suffix: str
    chroma_table: Place | None
    out: Place | None
    map: Place | None
    plugin: Places | None


class ScoreKeywords(TypedDict, total=False):
    model: "AnyModel | None"
    max_side: int | None
    map: Place | None
    no_gpu: bool
    report: Place | None
    column: str | None
    suffix: str | None
    workers: int | None
    from_list: Place | None
    keep: str | Iterable[str] | None
    plugin: Places | None


class TrainKeywords(TrainingSettings, total=False):
    model: str | None
    preset: Literal["paper", "fast"] | None
    workers: int | None
    readers: int | None
    init: "AnyModel | None"
    shares: Sequence[float] | None
    cache: Place | None
    no_gpu: bool
    direction: Literal["higher", "lower"] | None
    images: Place | None
    column: Mapping[str, str] | None
    plugin: Places | None
    set: Mapping[str, Any] | None
    on_result: Callable[[str], None] | None
