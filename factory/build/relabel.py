"""Changes a finished dataset's labels, without rendering anything."""

from collections.abc import Sequence

from factory.dataset.anchors import score_anchors
from factory.dataset.commit import Contents, commit
from factory.dataset.manifest import Manifest, read_manifest
from factory.evaluation.databases import RatedDatabase
from factory.lease import exclusive
from factory.progress import SILENT, Progress
from factory.storage import Location


def relabel(
    root: Location, anchors: Sequence[RatedDatabase], progress: Progress = SILENT
) -> Manifest:
    read_manifest(root)  # before the lease, which would write into a folder that is not ours
    with exclusive(root, progress):
        previous = read_manifest(root)
        contents = Contents(
            previous.recipe,
            [reference.id for reference in previous.references],
            previous.label_scale.fusion,
            anchors=score_anchors(anchors, previous.metrics, progress),
            skipped=previous.skipped,
            failed=previous.failed,
        )
        return commit(root, contents, previous, progress)
