"""Anchors are human-rated images that are ranked with a dataset, to tie its labels to opinions.

Their table has the columns `database`, `image` and `opinion` (higher is better), and one for each
metric.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from factory.basics.errors import FactoryError, StorageError
from factory.basics.progress import Progress
from factory.basics.text import storable
from factory.dataset import layout, tables
from factory.dataset.manifest import AnchorAgreement, Manifest
from factory.labels.rated_scores import score_database
from factory.rated.databases import RatedDatabase
from factory.statistics.correlation import pearson, spearman
from factory.storage import Location


def score_anchors(
    databases: Sequence[RatedDatabase], metrics: Sequence[str], progress: Progress
) -> pa.Table | None:
    pieces = []
    for database in databases:
        scored = score_database(database, metrics, {}, progress)
        rated = scored.database.images
        if scored.unreadable:
            raise FactoryError(
                f"{database.name}: {scored.unreadable} of its images cannot be scored"
            )
        if len(rated) < database.listed:
            progress.note(f"{database.name}: using {len(rated)} of {database.listed} images")
        columns = {
            "database": [database.name] * len(rated),
            "image": [storable(image.image.name) for image in rated],
            "opinion": [image.opinion for image in rated],
        }
        pieces.append(pa.table(columns | scored.scores))
    return pa.concat_tables(pieces) if pieces else None


def stored_anchors(root: Location, manifest: Manifest | None) -> pa.Table | None:
    if manifest is None or layout.ANCHORS not in manifest.files:
        return None
    try:
        table = tables.read_whole(root, layout.ANCHORS, manifest.revision)
    except StorageError:
        raise
    except FactoryError:
        raise FactoryError(
            f"{root / layout.ANCHORS}: missing or damaged; run `fuse --anchor` again"
        ) from None
    return table.drop_columns("sqb").replace_schema_metadata()


def first_database(anchors: pa.Table) -> tuple[str, np.ndarray]:
    """Returns the name and opinions of the first anchor database, whose rows lead the table."""
    databases = anchors["database"].to_numpy()
    return databases[0], anchors["opinion"].to_numpy()[databases == databases[0]]


def agreements(anchors: pa.Table, sqb: np.ndarray) -> list[AnchorAgreement]:
    """Correlates the anchors' labels with their opinions (SRCC and PLCC), for each database."""
    databases = anchors["database"].to_numpy()
    opinions = anchors["opinion"].to_numpy()
    results = []
    for name in dict.fromkeys(databases):
        pair = sqb[databases == name], opinions[databases == name]
        srcc, plcc = (None if np.isnan(r) else r for r in (spearman(*pair), pearson(*pair)))
        results.append(AnchorAgreement(database=name, n=len(pair[0]), srcc=srcc, plcc=plcc))
    return results
