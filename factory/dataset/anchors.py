"""Anchors are human-rated images that are ranked with a dataset, to tie its labels to opinions.

Their table has the columns `database`, `image`, `path` (its end) and `opinion` (higher is better),
and one for each metric.
"""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa

from factory.basics.errors import FactoryError, StorageError
from factory.basics.progress import Progress
from factory.basics.text import storable
from factory.dataset import layout, tables
from factory.dataset.manifest import AnchorAgreement, Manifest, read_manifest
from factory.labels.rated_scores import score_database
from factory.rated.databases import RatedDatabase
from factory.rated.score_tables import Row, ScoreTable
from factory.statistics.correlation import pearson, spearman
from factory.storage import Location

_LEAST_DEPTH = 4  # parts of a path; enough to reach the database's own folder in every known layout


def score_anchors(
    databases: Sequence[RatedDatabase], metrics: Sequence[str], progress: Progress
) -> pa.Table | None:
    pieces = []
    paths = [str(rated.image).split("/") for each in databases for rated in each.images]
    shared = list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False)))
    depth = max(max(map(len, paths), default=0) - len(shared), _LEAST_DEPTH)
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
            "path": [storable("/".join(str(each.image).split("/")[-depth:])) for each in rated],
            "opinion": [image.opinion for image in rated],
        }
        pieces.append(pa.table(columns | scored.scores))
    return pa.concat_tables(pieces) if pieces else None


def stored_anchors(root: Location, manifest: Manifest | None) -> pa.Table | None:
    if manifest is None or layout.ANCHORS not in manifest.files:
        return None
    return _read(root, manifest).drop_columns("sqb").replace_schema_metadata()


def labels_of_anchors(root: Location) -> ScoreTable:
    """The labels that the anchors' images got when they were ranked with the dataset."""
    manifest = read_manifest(root)
    table = _read(root, manifest) if layout.ANCHORS in manifest.files else None
    if table is None or "path" not in table.column_names:  # releases before 0.3.0 had none
        raise FactoryError(f"{root}: holds no labels for rated images; run `fuse --anchor` first")
    paths, labels = (table[name].to_pylist() for name in ("path", "sqb"))
    # Two databases may rate the same files.
    rows = enumerate(dict.fromkeys(zip(paths, labels, strict=True)), 1)
    return ScoreTable(root / layout.ANCHORS, [Row(line, *row) for line, row in rows])


def _read(root: Location, manifest: Manifest) -> pa.Table:
    try:
        return tables.read_whole(root, layout.ANCHORS, manifest.revision)
    except StorageError:
        raise
    except FactoryError:
        raise FactoryError(
            f"{root / layout.ANCHORS}: missing or damaged; run `fuse --anchor` again"
        ) from None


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
