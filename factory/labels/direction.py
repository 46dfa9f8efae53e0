"""Notices a table whose scores point the other way than it says."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.labels.rated_scores import score_database
from factory.metrics.catalogue import sign_of
from factory.rated.databases import RatedDatabase
from factory.statistics.correlation import spearman

_SUSPICIOUS = -0.5
_SAMPLE = 48


def warn_if_reversed(
    database: RatedDatabase, scores: Mapping[str, np.ndarray], progress: Progress
) -> None:
    opinions = np.array([rated.opinion for rated in database.images])
    for method, values in scores.items():
        srcc = spearman(values, opinions) * sign_of(method)
        if len(opinions) > 4 and srcc < _SUSPICIOUS:
            progress.note(
                f"warning: {database.name}: {method} correlates the wrong way (SRCC {srcc:.2f}); "
                "if the scores' direction is misnamed, write TABLE:higher or TABLE:lower"
            )
            return


def check_direction(database: RatedDatabase, progress: Progress) -> None:
    """By PSNR on some of the images that have references."""
    paired = [rated for rated in database.images if rated.reference]
    sample = replace(database, images=paired[:: len(paired) // _SAMPLE + 1])
    try:
        scored = score_database(sample, ["psnr"], {})
    except FactoryError:  # whatever needs these images will say so
        return
    warn_if_reversed(scored.database, scored.scores, progress)
