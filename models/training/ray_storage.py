"""The folder in which Ray Train keeps its own notes, reached as all of a run's files are."""

from typing import Any

from pyarrow.fs import FileInfo, FileType, FSSpecHandler, PyFileSystem

from factory.storage import Location
from factory.storage.location import backend_of
from factory.storage.remote import RemoteFile


def storage_options(folder: Location) -> dict[str, Any]:
    """For `ray.train.RunConfig`."""
    backend = backend_of(folder.url)
    if not isinstance(backend, RemoteFile):
        return {"storage_path": folder.url}
    handler = _BelowOneFolder(backend, folder)
    return {"storage_path": backend.path, "storage_filesystem": PyFileSystem(handler)}


class _BelowOneFolder(FSSpecHandler):
    """fsspec's own handler would try to create the bucket, and list what lies above the run."""

    def __init__(self, backend: RemoteFile, folder: Location) -> None:
        super().__init__(backend.filesystem)
        self._path, self._folder = backend.path, folder

    def create_dir(self, path: str, recursive: bool) -> None:
        pass

    def get_file_info(self, paths: list[str]) -> list[FileInfo]:
        kinds = {"file": FileType.File, "directory": FileType.Directory, None: FileType.NotFound}
        places = (self._folder / path.removeprefix(self._path).strip("/") for path in paths)
        return [FileInfo(p, kinds[place.kind()]) for p, place in zip(paths, places, strict=True)]
