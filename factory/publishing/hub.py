"""Publishes to a dataset repository on the Hugging Face Hub.

The workers upload the shards' bytes, and the driver commits many shards at a time. There is no
lease, since each of its heartbeats would be a commit. Two jobs with the same request write the
same bytes, and the first commit records the request, so that any other is refused.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import Progress
from factory.cluster import preflight
from factory.dataset import layout
from factory.dataset.manifest import Manifest
from factory.publishing.card import CARD
from factory.publishing.destinations import REQUEST, Fill, ShardRecord, marker_path
from factory.storage import Location, failures, hub, hub_client, temporary
from factory.storage.documents import serialise
from factory.storage.hub_client import huggingface_hub

_SHARDS_A_COMMIT = 40  # with their markers, under the hundred files that the Hub advises
_LONGEST_UNCOMMITTED = 600  # seconds
_OF_A_NEW_REPOSITORY = (".gitattributes", CARD)


def create_repository(root: Location) -> None:
    """Creates a public repository if there is none. An existing private one stays private."""
    place = hub.HubPath.of(root.url)
    if place.path:
        raise UsageError(f"{root}: a publication takes a whole repository: hf://datasets/USER/NAME")
    _call(root, "create_repo", repo_id=place.repository, repo_type="dataset", exist_ok=True)


class HubDestination:
    """A `Destination` that collects uploaded shards, and commits them in batches."""

    def __init__(self, root: Location, staging: Location) -> None:
        self.root = root
        self.staging = staging
        self.put_shard = partial(_upload_shard, root)
        self._uncommitted: list[Any] = []
        self._committed_at = time.monotonic()

    def begin(self, source: Location, progress: Progress) -> None:
        preflight.check_nodes(source, progress, also=partial(_check_token, self.root))

    def record(self, receipt: list[Any] | None) -> None:
        self._uncommitted += [receipt] if receipt else []
        is_late = time.monotonic() > self._committed_at + _LONGEST_UNCOMMITTED
        if len(self._uncommitted) >= _SHARDS_A_COMMIT or (is_late and self._uncommitted):
            additions = [addition for pair in self._uncommitted for addition in pair]
            self._commit("Add shards", [*additions, self._staged(REQUEST)])

    def finish(self, manifest: Manifest) -> None:
        """Adds the remaining files and the manifest, and deletes the markers, in one commit."""
        of_shards = f"{layout.DATA}/", f"{layout.REFERENCES}/"
        own = [path for path in manifest.files if not path.startswith(of_shards)]
        operations = [shard for shard, _ in self._uncommitted]
        operations += map(self._staged, [*own, layout.MANIFEST])
        if (self.root / REQUEST).exists():
            operations.append(huggingface_hub.CommitOperationDelete(f"{layout.STATE}/"))
        self._commit("Publish the dataset", operations)

    def _staged(self, path: str) -> Any:
        return huggingface_hub.CommitOperationAdd(path, (self.staging / path).url)

    def _commit(self, message: str, operations: list[Any]) -> None:
        options = hub.HubPath.of(self.root.url).options
        _call(self.root, "create_commit", operations=operations, commit_message=message, **options)
        self._uncommitted = []
        self._committed_at = time.monotonic()


@contextmanager
def repository_at(root: Location, is_new: bool) -> Iterator[HubDestination]:
    """Yields a repository as a destination, with a temporary local folder for staging."""
    names = [entry.name for entry in root.entries()] if is_new else []
    if strangers := [name for name in names if name not in _OF_A_NEW_REPOSITORY]:
        raise FactoryError(
            f"{root}: is not empty, and is not a publication (it holds {strangers[0]})"
        )
    with temporary.folder() as staging:
        yield HubDestination(root, Location.of(staging))


def _upload_shard(root: Location, path: str, fill: Fill) -> tuple[ShardRecord, list[Any]]:
    """Uploads a shard without committing. The receipt is the operations that the commit needs."""
    addition: Callable[..., Any] = huggingface_hub.CommitOperationAdd
    with temporary.folder() as folder:
        spool = Location.of(folder) / "shard"
        with spool.writing() as stream:
            written = fill(stream)
        shard = addition(path, spool.url)
        _call(root, "preupload_lfs_files", additions=[shard], **hub.HubPath.of(root.url).options)
        # A small file is not pre-uploaded, and must go in the commit itself.
        if shard.path_or_fileobj:
            shard = addition(path, Path(spool.url).read_bytes())
    return written, [shard, addition(marker_path(path), serialise(written))]


def _check_token(root: Location) -> None:
    _call(root, "whoami")


def _call(root: Location, method: str, **options: Any) -> None:
    """Calls an `HfApi` method with our retries, since the library does not retry commits."""

    def call() -> None:
        try:
            with hub_client.api() as api:
                getattr(api, method)(**options)
        except json.JSONDecodeError:  # the library parses an error page before checking the status
            raise ConnectionError("the Hub's answer is not JSON") from None

    utilities = huggingface_hub.utils
    had_bars = not utilities.are_progress_bars_disabled()
    utilities.disable_progress_bars()
    try:
        failures.retried(call, root, None)
    finally:
        if had_bars:
            utilities.enable_progress_bars()
