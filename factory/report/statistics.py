"""The numbers behind the report, from one pass over the labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.dataset import layout, tables
from factory.dataset.reader import DatasetReader
from factory.dataset.stores import Row
from factory.statistics.ranks import average_ranks

SAMPLE = 200_000
_MOST_BOXES = 32
_DISAGREEMENTS = 8


class BoxPlot(NamedTuple):
    name: str
    images: int
    quantiles: np.ndarray  # least, the quartiles, greatest

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "BoxPlot":
        return cls(name, len(values), np.percentile(values, (0, 25, 50, 75, 100)))


class Disagreement(NamedTuple):
    """An image that the fused metrics rank very differently."""

    row: Row
    percentiles: dict[str, float]  # by metric; 100 is best


@dataclass(frozen=True)
class DatasetStatistics:
    histogram: np.ndarray  # a count for each whole label
    chains: list[BoxPlot]
    beside_anchors: list[BoxPlot]
    compared: list[str]
    agreement: np.ndarray  # SRCC between the compared columns
    disagreements: list[Disagreement]


def summarise(dataset: DatasetReader) -> DatasetStatistics:
    manifest = dataset.manifest
    signs = {name: sign for name in manifest.metrics if (sign := manifest.sign_of(name))}
    metrics = list(signs)
    labels = dataset.labels(columns=["sqb", "distortions", *metrics])
    sqb = labels["sqb"].to_numpy()
    goodness = {m: labels[m].to_numpy() * signs[m] for m in metrics}
    sample = np.random.default_rng(0).permutation(len(sqb))[:SAMPLE]
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant column has no correlation
        ranks = [average_ranks(column[sample]) for column in (*goodness.values(), sqb)]
        agreement = np.corrcoef(ranks) if sample[1:].size else np.full((len(ranks),) * 2, np.nan)
    fused = {
        name: goodness[name] for name in manifest.label_scale.fusion.metrics if name in goodness
    }
    return DatasetStatistics(
        histogram=np.histogram(sqb, 100, (0, 100))[0],
        chains=_chain_boxes(labels["distortions"], sqb),
        beside_anchors=[BoxPlot.of("this dataset", sqb), *_anchor_boxes(dataset)],
        compared=[*metrics, "sqb"],
        agreement=agreement,
        disagreements=_disagreements(dataset, fused) if len(fused) > 1 else [],
    )


def _chain_boxes(distortions: pa.ChunkedArray, sqb: np.ndarray) -> list[BoxPlot]:
    chains = pc.binary_join(distortions, " → ")
    if len(chains.unique()) > _MOST_BOXES:  # drawn chains are too many to show one by one
        lengths = pc.list_value_length(distortions)
        by_length = pc.binary_join_element_wise("any", lengths.cast(pa.string()), "steps", " ")
        chains = pc.if_else(pc.equal(lengths, 1), chains, by_length)
    chains = pc.if_else(pc.equal(pc.list_value_length(distortions), 0), "undamaged", chains)
    encoded = chains.combine_chunks().dictionary_encode()
    codes = encoded.indices.to_numpy()
    boxes = [
        BoxPlot.of(name, sqb[codes == n]) for n, name in enumerate(encoded.dictionary.to_pylist())
    ]
    return sorted(boxes, key=lambda box: (box.name.count(" "), box.name))


def _anchor_boxes(dataset: DatasetReader) -> list[BoxPlot]:
    if layout.ANCHORS not in dataset.manifest.files:
        return []
    anchors = tables.read_whole(dataset.root, layout.ANCHORS, dataset.manifest.revision)
    names = anchors["database"].to_numpy()
    sqb = anchors["sqb"].to_numpy()
    return [
        BoxPlot.of("/".join(name.split("/")[-2:]), sqb[names == name])
        for name in dict.fromkeys(names)
    ]


def _disagreements(dataset: DatasetReader, goodness: dict[str, np.ndarray]) -> list[Disagreement]:
    """Finds the images on whose rank the metrics disagree most, at most one per reference."""
    ranks = np.array([average_ranks(column) / len(column) * 100 for column in goodness.values()])
    spread = np.ptp(ranks, axis=0)
    ends = np.cumsum([reference.images for reference in dataset.manifest.references])
    worst = [
        start + int(spread[start:end].argmax())
        for start, end in zip([0, *ends], ends, strict=False)
    ]
    chosen = sorted(worst, key=lambda index: -spread[index])[:_DISAGREEMENTS]
    rows = tables.read_table(
        dataset.root,
        layout.LABELS,
        dataset.manifest.revision,
        lambda file: tables.rows_at(file, chosen),
    )
    return [
        Disagreement(row, dict(zip(goodness, ranks[:, index].tolist(), strict=True)))
        for row, index in zip(rows, chosen, strict=True)
    ]
