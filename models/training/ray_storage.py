"""Routes Ray Train's own bookkeeping files through the same storage layer as the run's files."""

import io
from typing import Any

from pyarrow import BufferReader, PythonFile
from pyarrow.fs import FileInfo, FileType, FSSpecHandler, PyFileSystem

from factory.storage import Location
from factory.storage.location import backend_of
from factory.storage.remote import RemoteFile


def storage_options(folder: Location) -> dict[str, Any]:
    """The arguments that make `ray.train.RunConfig` keep its files in `folder`."""
    backend = backend_of(folder.url)
    if not isinstance(backend, RemoteFile):
        return {"storage_path": folder.url}
    handler = _BelowOneFolder(backend, folder)
    return {"storage_path": backend.path, "storage_filesystem": PyFileSystem(handler)}


class _BelowOneFolder(FSSpecHandler):
    """Unlike the stock handler, this retries, creates no bucket and lists nothing above the run."""

    def __init__(self, backend: RemoteFile, folder: Location) -> None:
        super().__init__(backend.filesystem)
        self._path = backend.path
        self._folder = folder

    def create_dir(self, path: str, recursive: bool) -> None:
        pass

    def get_file_info(self, paths: list[str]) -> list[FileInfo]:
        kinds = {"file": FileType.File, "directory": FileType.Directory, None: FileType.NotFound}
        return [FileInfo(path, kinds[self._location(path).kind()]) for path in paths]

    def open_input_stream(self, path: str) -> BufferReader:
        return BufferReader(self._location(path).read())

    def open_output_stream(self, path: str, metadata: Any) -> PythonFile:
        return PythonFile(_WrittenOnClose(self._location(path)), mode="w")

    def _location(self, path: str) -> Location:
        return self._folder / path.removeprefix(self._path).strip("/")


class _WrittenOnClose(io.BytesIO):
    def __init__(self, file: Location) -> None:
        self._file = file

    def close(self) -> None:
        if not self.closed:
            content = self.getvalue()
            super().close()
            self._file.write(content)
