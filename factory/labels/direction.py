"""Warns when a rated database's direction (higher or lower is better) seems to be wrong."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.labels.rated_scores import score_database
from factory.rated.databases import RatedDatabase
from factory.statistics.correlation import spearman

_SUSPICIOUS = -0.5
_SAMPLE = 48


def warn_if_reversed(
    database: RatedDatabase, scores: Mapping[str, np.ndarray], progress: Progress
) -> None:
    """Warns once if any method's scores correlate strongly against the opinion scores.

    Higher is better in all of them.
    """
    opinions = np.array([rated.opinion for rated in database.images])
    for method, values in scores.items():
        srcc = spearman(values, opinions)
        if len(opinions) > 4 and srcc < _SUSPICIOUS:
            progress.note(
                f"warning: {database.name}: {method} correlates the wrong way (SRCC {srcc:.2f}); "
                "if the scores' direction is misnamed, write TABLE:higher or TABLE:lower"
            )
            return


def check_direction(database: RatedDatabase, progress: Progress) -> None:
    """Checks the direction against PSNR, on a sample of the images that have references."""
    paired = [rated for rated in database.images if rated.reference]
    sample = replace(database, images=paired[:: len(paired) // _SAMPLE + 1])
    try:
        scored = score_database(sample, ["psnr"], {})
    except FactoryError:  # the error is reported later, when the images are really needed
        return
    warn_if_reversed(scored.database, scored.scores, progress)
