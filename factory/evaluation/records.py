"""Each method's figures on a dataset, as the records that `evaluate --json` prints."""

import math

import numpy as np

from factory.evaluation import label_free
from factory.evaluation.agreement import Interval, bootstrap, measure
from factory.evaluation.comparison import Record, as_record
from factory.evaluation.discriminable import fit_mappings, to_quality
from factory.evaluation.ladders import find_ladders
from factory.evaluation.scores import ScoredSplit

_MOST_TO_RESAMPLE = 50_000  # images


def dataset_records(scored: ScoredSplit) -> list[Record]:
    """Returns each method's agreement with the labels, and its D, L and P test results."""
    labels = scored.labels
    sqb = scored.labels["sqb"].to_numpy()
    damage = find_ladders(labels, scored.dataset.manifest.recipe.targets)
    ladders = [rows for own in damage.ladders.values() for rows in own]
    trusted = scored.trusted
    qualities = None if trusted is None else to_quality(trusted, fit_mappings(trusted, sqb))
    pairs = None if qualities is None else label_free.count_clear_pairs(qualities)

    def record(method: str) -> Record:
        scores = scored.scores[method]
        pristine = scored.pristine[method]
        agreement = measure(scores, sqb)
        intervals: tuple[Interval | None, Interval | None] = None, None
        if len(labels) <= _MOST_TO_RESAMPLE:
            intervals = bootstrap(scores, agreement.predicted, sqb, labels["reference"].to_pylist())
        wrong = None if qualities is None else label_free.count_wrong_pairs(qualities, scores)
        return as_record(str(scored.dataset.root), method, scored.split, agreement) | {
            "srcc_interval": intervals[0],
            "plcc_interval": intervals[1],
            "d_test": label_free.d_test(pristine, scores[damage.is_distorted]),
            "l_test": label_free.l_test(scores[rows] for rows in ladders),
            "l_test_by_distortion": {
                name: label_free.l_test(scores[rows] for rows in own)
                for name, own in damage.ladders.items()
            },
            "p_test": 1 - wrong / pairs if pairs and wrong is not None else math.nan,
            "pairs": pairs,
            "wrong_pairs": wrong,
            "median_pristine": float(np.median(pristine)) if len(pristine) else math.nan,
        }

    return [record(method) for method in scored.scores]
