"""Derives training targets and masks from each image's chain of distortions."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from factory.distortions.faults import FAULT_OF, FAULTS, OF_CAMERAS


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
    is_reference = pc.list_value_length(labels["distortions"]).to_numpy() == 0
    return is_reference | (labels["sqb"].to_numpy() == 100)


def severity_bounds(labels: pa.Table) -> SeverityBounds:
    """A lone fault is as severe as its damage. Several share that, in a way that nobody knows.

    A reference's own faults are unknown too, so an undamaged one may have any, up to what it lacks.
    """
    quality = labels["sqb"].to_numpy() / 100
    is_undamaged = are_undamaged(labels)
    references = labels["reference"].combine_chunks().dictionary_encode().indices.to_numpy()
    of_reference = np.ones(len(labels))
    of_reference[references[is_undamaged]] = quality[is_undamaged]
    damage = (1 - quality / of_reference[references].clip(min=0.01)).clip(min=0)[:, None]
    all_causes = read_chains(labels).causes
    causes, has_other = np.split(all_causes, [len(FAULTS)], axis=1)
    is_lone = all_causes.sum(1, keepdims=True) == 1
    most = (causes | is_undamaged[:, None]) * (1 - quality[:, None])
    return SeverityBounds(causes * is_lone * damage, most, ~has_other * damage)
