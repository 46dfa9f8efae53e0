"""Writes the two files that end a run: the model, and then its validation and test results."""

import math
from typing import Any

import numpy as np

from factory.statistics.correlation import kendall, pearson, spearman
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic
from factory.storage.documents import serialise

from ..catalogue import ARCHITECTURES
from ..data.combined import members_of
from ..data.splits import MEMBER, Split
from ..files.model_file import ModelMetadata
from ..files.scale import to_scale
from ..files.tensor_files import write_tensors
from ..networks.base import Network
from ..settings import Calibration
from .job import TrainingJob
from .run_folder import DatasetResults, Results


def write_model(
    job: TrainingJob, model: Network[Any], raw: np.ndarray, labels: np.ndarray
) -> Logistic:
    """Fits the mapping to 0–100 on a sample's `raw` scores and `labels`, and saves the model."""
    mapping = fit_scale(raw, labels, job.settings.calibration)
    data = {"location": " + ".join(str(m.location) for m in members_of(job.source)), **job.run.data}
    data |= {"init": job.run.init} if job.run.init else {}
    description = ModelMetadata(
        architecture=job.run.architecture,
        from_plugin=ARCHITECTURES[job.run.architecture].is_from_plugin,
        settings=job.run.settings,
        data=data,
        mapping=mapping,
    )
    job.lease.check()
    write_tensors(job.folder.model, model.state_dict(), description)
    return mapping


def write_results(
    job: TrainingJob,
    best_epoch: int,
    mapping: Logistic,
    raw_validation: np.ndarray,
    raw_test: np.ndarray,
) -> None:
    """Writes the validation and test results, which marks the run as finished."""
    validation = job.splits.validation, to_scale(raw_validation, mapping)
    test = job.splits.test, to_scale(raw_test, mapping)
    members = members_of(job.source)
    results = Results(
        best_epoch=best_epoch,
        validation=_figures(*validation) or {},
        test=_figures(*test),
        datasets=[
            DatasetResults(
                dataset=str(member.location),
                validation=_figures(*validation, number),
                test=_figures(*test, number),
            )
            for number, member in enumerate(members if members[1:] else ())
        ],
    )
    job.lease.check()
    job.folder.results.write(serialise(results))


def fit_scale(raw: np.ndarray, labels: np.ndarray, calibration: Calibration) -> Logistic:
    """Fits the logistic that maps raw scores to the labels' scale.

    Fitting each score to its own label gives the least error, but shrinks the scores towards their
    mean. `quantiles` fits sorted scores to sorted labels instead, which keeps the spread.
    """
    if calibration == "quantiles":
        raw = np.sort(raw)
        labels = np.sort(labels)
    return fit_logistic(raw, labels, increasing=True)


def _figures(data: Split, scores: np.ndarray, member: int | None = None) -> dict[str, Any] | None:
    own = slice(None) if member is None else data.labels[MEMBER].to_numpy() == member
    labels = data.quality[own]
    scores = scores[own]
    if not len(labels):
        return None
    return {
        "n": len(labels),
        "srcc": spearman(scores, labels),
        "plcc": pearson(scores, labels),
        "krcc": kendall(scores, labels),
        "rmse": math.sqrt(np.mean((scores - labels) ** 2)),
    }
