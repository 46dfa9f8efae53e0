"""Derives training targets and masks from each image's chain of distortions."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.faults import FAULT_OF, FAULTS, OF_CAMERAS

from .splits import MEMBER, are_references


class Chains(NamedTuple):
    """Boolean arrays with one row for each image."""

    causes: np.ndarray  # a column for each fault, and a last one for any other damage
    from_camera: np.ndarray
    mixes_tone: np.ndarray  # an exposure or colour fault is combined with other distortions
    is_digital: np.ndarray  # neither a camera's faults, nor exposure or colour


class SeverityBounds(NamedTuple):
    """What is known of each image's faults, whose severities run from 0 to 1."""

    least: np.ndarray  # a column for each fault
    most: np.ndarray
    overall: np.ndarray  # one column: the least that they are together


def read_chains(labels: pa.Table) -> Chains:
    chains = labels["distortions"].combine_chunks()
    rows = pc.list_parent_indices(chains).to_numpy()
    steps = chains.flatten().dictionary_encode()
    names = steps.dictionary.to_pylist()
    codes = steps.indices.to_numpy()

    def having(wanted: list[bool], counts: np.ndarray | bool = True) -> np.ndarray:
        return np.bincount(rows, np.array(wanted, bool)[codes] & counts, len(chains)) > 0

    # Every photograph has faint grain and mild JPEG, so these count only if nothing else does.
    is_faint = np.zeros(len(rows), bool)
    if "parameters" in labels.column_names:
        amounts = pc.list_flatten(labels["parameters"]).to_numpy()
        step = np.array(names)[codes]
        is_faint = ((step == "grain") & (amounts <= 1.5)) | ((step == "jpeg") & (amounts >= 70))
    to_blame = ~is_faint | (np.bincount(rows, ~is_faint)[rows] == 0)
    causes = {
        fault: having([FAULT_OF.get(name) == fault for name in names], to_blame)
        for fault in (*FAULTS, None)
    }
    from_camera = having([name in OF_CAMERAS for name in names])
    has_tone = causes["exposure"] | causes["colour"]
    is_mixed = np.bincount(rows, minlength=len(chains)) > 1
    columns = np.column_stack(list(causes.values()))
    return Chains(columns, from_camera, has_tone & is_mixed, ~(from_camera | has_tone))


def has_faults(labels: pa.Table) -> bool:
    """Whether they are a dataset's labels, and some of its distortions cause known faults."""
    return "levels" in labels.column_names and bool(read_chains(labels).causes[:, :-1].any())


def are_undamaged(labels: pa.Table) -> np.ndarray:
    return are_references(labels) | (labels["sqb"].to_numpy() == 100)


def damage_done(labels: pa.Table) -> np.ndarray:
    """The share of its reference's quality that each image has lost."""
    return (1 - labels["sqb"].to_numpy() / 100 / _reference_quality(labels)).clip(min=0)


def severity_bounds(labels: pa.Table) -> SeverityBounds:
    """A lone fault is as severe as its damage. Several share that, in a way that nobody knows.

    A reference's own faults are unknown too: it may have any, up to the quality that it lacks.
    """
    all_causes = read_chains(labels).causes
    causes, has_other = np.split(all_causes, [len(FAULTS)], axis=1)
    is_lone = all_causes.sum(1, keepdims=True) == 1
    damage = damage_done(labels)[:, None]
    quality = labels["sqb"].to_numpy()[:, None] / 100
    most = 1 - np.where(causes, quality, _reference_quality(labels)[:, None])
    return SeverityBounds(causes * is_lone * damage, most, ~has_other * damage)


def _reference_quality(labels: pa.Table) -> np.ndarray:
    """For each image, from 0 to 1: the label of its reference's own row, or 1 if there is none."""
    references = labels["reference"].combine_chunks().dictionary_encode().indices.to_numpy()
    if MEMBER in labels.column_names:  # another dataset may take the same photograph as pristine
        pairs = labels[MEMBER].to_numpy() * len(labels) + references
        _, references = np.unique(pairs, return_inverse=True)
    is_own = are_references(labels)
    quality = np.ones(len(labels))
    quality[references[is_own]] = labels["sqb"].to_numpy()[is_own] / 100
    return quality[references].clip(min=0.01)
