"""Methods side by side, as the records that `evaluate --json` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from factory.evaluation import significance
from factory.evaluation.agreement import Agreement, bootstrap, measure
from factory.labels.rated_scores import ScoredDatabase
from factory.metrics.catalogue import sign_of

Record = dict[str, Any]
ALL = "all"
AVERAGE = "weighted average"


def compare_methods(scored: ScoredDatabase, methods: Sequence[str]) -> list[Record]:
    """Returns each method's record for the whole database, then for each type of distortion."""
    database = scored.database
    opinions = np.array([rated.opinion for rated in database.images])
    contents = [rated.content for rated in database.images]
    scores = {m: scored.scores[m] * sign_of(m) for m in methods}
    whole = {method: measure(scores[method], opinions) for method in methods}
    residuals = {method: whole[method].predicted - opinions for method in methods}

    records = []
    for method, agreement in whole.items():
        srcc_interval, plcc_interval = bootstrap(
            scores[method], agreement.predicted, opinions, contents
        )
        records.append(
            as_record(database.name, method, ALL, agreement)
            | {
                "listed": database.listed,
                "srcc_interval": srcc_interval,
                "plcc_interval": plcc_interval,
                "kurtosis": significance.kurtosis(residuals[method]),
                "gaussian": significance.looks_gaussian(residuals[method]),
                "f_test": {
                    rival: significance.f_test(residuals[method], residuals[rival])
                    for rival in methods
                    if rival != method
                },
            }
        )
    kinds = np.array([rated.distortion for rated in database.images])
    for kind in sorted(set(kinds.tolist()) - {""}):
        subset = f"{kind} (type)" if kind == ALL else kind
        for method in methods:
            agreement = measure(scores[method][kinds == kind], opinions[kinds == kind])
            records.append(as_record(database.name, method, subset, agreement))
    return records


def weighted_averages(records: Sequence[Record]) -> list[Record]:
    """Averages each method's correlations over its databases, if several, weighted by size."""
    averages = []
    for method in dict.fromkeys(record["method"] for record in records):
        own = [r for r in records if r["method"] == method and r["subset"] == ALL]
        sizes = [record["n"] for record in own]
        if own[1:]:
            means = {
                name: float(np.average([record[name] for record in own], weights=sizes))
                for name in ("srcc", "plcc", "krcc")
            }
            heading = {"database": AVERAGE, "method": method, "subset": ALL, "n": sum(sizes)}
            averages.append({**heading, **means, "rmse": None})  # the scales differ
    return averages


def as_record(database: str, method: str, subset: str, agreement: Agreement) -> Record:
    figures = {name: value for name, value in vars(agreement).items() if name != "predicted"}
    return {"database": database, "method": method, "subset": subset, **figures}
