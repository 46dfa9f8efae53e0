"""Methods side by side, as the records that `evaluate --json` prints."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from factory.evaluation import significance
from factory.evaluation.agreement import Agreement, bootstrap, measure
from factory.evaluation.subsets import ALL, Subsets, pooled
from factory.rated.databases import RatedDatabase

Record = dict[str, Any]
Scores = Mapping[str, np.ndarray]  # by method, with higher being better
AVERAGE = "weighted average"


def compare_methods(database: RatedDatabase, scores: Scores, subsets: Subsets) -> list[Record]:
    """Each method's records: for the whole, for each subset, and for each type of distortion."""
    records: list[Record] = []
    for subset, chosen in pooled(subsets, database).items():
        records += _with_tests(database, scores, subset, chosen)
    opinions = np.array([rated.opinion for rated in database.images])
    kinds = np.array([rated.distortion for rated in database.images])
    for kind in sorted(set(kinds.tolist()) - {""}):
        subset = f"{kind} (type)" if kind in (ALL, *subsets) else kind
        for method, own in scores.items():
            agreement = measure(own[kinds == kind], opinions[kinds == kind])
            records.append(as_record(database.name, method, subset, agreement))
    return records


def _with_tests(
    database: RatedDatabase, scores: Scores, subset: str, chosen: np.ndarray
) -> Iterator[Record]:
    images = [database.images[number] for number in np.flatnonzero(chosen)]
    opinions = np.array([rated.opinion for rated in images])
    contents = [rated.content for rated in images]
    agreements = {method: measure(own[chosen], opinions) for method, own in scores.items()}
    residuals = {method: own.predicted - opinions for method, own in agreements.items()}
    for method, agreement in agreements.items():
        srcc_interval, plcc_interval = bootstrap(
            scores[method][chosen], agreement.predicted, opinions, contents
        )
        listed = {"listed": database.listed} if subset == ALL else {}
        yield as_record(database.name, method, subset, agreement) | {
            **listed,
            "srcc_interval": srcc_interval,
            "plcc_interval": plcc_interval,
            "kurtosis": significance.kurtosis(residuals[method]),
            "gaussian": significance.looks_gaussian(residuals[method]),
            "f_test": {
                rival: significance.f_test(residuals[method], residuals[rival])
                for rival in scores
                if rival != method
            },
        }


def weighted_averages(records: Sequence[Record], subset: str = ALL) -> list[Record]:
    """Averages each method's correlations over its databases, if several, weighted by size."""
    averages = []
    for method in dict.fromkeys(record["method"] for record in records):
        own = [r for r in records if r["method"] == method and r["subset"] == subset]
        sizes = [record["n"] for record in own]
        if own[1:]:
            means = {
                name: float(np.average([record[name] for record in own], weights=sizes))
                for name in ("srcc", "plcc", "krcc")
            }
            heading = {"database": AVERAGE, "method": method, "subset": subset, "n": sum(sizes)}
            averages.append({**heading, **means, "rmse": None})  # the scales differ
    return averages


def as_record(database: str, method: str, subset: str, agreement: Agreement) -> Record:
    figures = {name: value for name, value in vars(agreement).items() if name != "predicted"}
    return {"database": database, "method": method, "subset": subset, **figures}
