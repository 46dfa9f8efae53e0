"""Writes the two files that end a run: the model, and then its validation and test results."""

import math
from typing import Any

import numpy as np

from factory.statistics.correlation import kendall, pearson, spearman
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic
from factory.storage.documents import serialise

from ..files.model_file import ModelMetadata
from ..files.scale import to_scale
from ..files.tensor_files import write_tensors
from ..networks.base import Network
from ..settings import Calibration
from .job import TrainingJob
from .run_folder import Results


def write_model(
    job: TrainingJob, model: Network[Any], raw: np.ndarray, sample: np.ndarray
) -> Logistic:
    """Fits the mapping to 0–100 on the validation `sample`'s `raw` scores, and saves the model."""
    mapping = fit_scale(raw, job.splits.validation.quality[sample], job.settings.calibration)
    data = {"location": str(job.source.location), **job.run.data}
    data |= {"init": job.run.init} if job.run.init else {}
    description = ModelMetadata(
        architecture=job.run.architecture, settings=job.run.settings, data=data, mapping=mapping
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
    test = job.splits.test
    results = Results(
        best_epoch=best_epoch,
        validation=_figures(to_scale(raw_validation, mapping), job.splits.validation.quality),
        test=_figures(to_scale(raw_test, mapping), test.quality) if len(test) else None,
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


def _figures(scores: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    return {
        "n": len(labels),
        "srcc": spearman(scores, labels),
        "plcc": pearson(scores, labels),
        "krcc": kendall(scores, labels),
        "rmse": math.sqrt(np.mean((scores - labels) ** 2)),
    }
