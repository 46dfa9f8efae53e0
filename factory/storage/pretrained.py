"""Other people's pretrained weights, checked by their hash and read without torch.

They come from the folder that an environment variable names, or else from the Hugging Face Hub, on
first use.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import platformdirs

from factory.basics.errors import FactoryError, MissingFile, StorageError
from factory.basics.locks import in_turn
from factory.basics.progress import SILENT, Progress
from factory.storage import Location, failures, redact

_FILE = "model.safetensors"
_DTYPES = {"F32": "<f4", "I64": "<i8"}
_PIECE = 1 << 24  # bytes of one request
_LONGEST_HEADER = 1 << 20
_RETRY_SECONDS = 15  # short, so that a machine without internet fails quickly
_LOCK_SECONDS = 600

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Pretrained:
    """The tensors of a repository's file whose names have the `prefix`. No others are fetched."""

    title: str
    variable: str  # it names a folder with a copy of the file
    repository: str
    revision: str
    sha256: str  # of the tensors, in the order of their names
    prefix: str = ""

    def named_folder(self) -> str | None:
        """The folder that the variable names, made absolute for use on workers."""
        folder = os.environ.get(self.variable)
        return Location.of(folder).url if folder else None

    def find(self) -> Location | None:
        """The file, if it needs no fetching."""
        if folder := self.named_folder():
            place = Location.of(folder)
            file = place if place.name.endswith(".safetensors") else place / _FILE
            if not file.exists():
                copy = f"{self.variable} names a copy of {self.repository}"
                raise MissingFile(f"{file}: no such file; {copy}")
            return file
        if self.cache_file().exists():
            return Location.of(self.cache_file())
        from huggingface_hub import try_to_load_from_cache

        found = try_to_load_from_cache(self.repository, _FILE, revision=self.revision)
        return Location.of(found) if isinstance(found, str) else None

    def locate(self, progress: Progress = SILENT) -> Location:
        """Finds the file, or downloads it. A lock lets only one process on a machine do so."""
        if file := self.find():
            return file
        cached = self.cache_file()
        try:
            cached.parent.mkdir(parents=True, exist_ok=True)
            with in_turn(Path(f"{cached}.lock"), f"fetch {self.title}", _LOCK_SECONDS):
                if not cached.exists():
                    self._fetch(Location.of(cached), progress)
        except (OSError, StorageError) as error:
            raise StorageError(
                f"cannot fetch {self.title} from the Hugging Face Hub ({redact(str(error))}); "
                f"without internet, set {self.variable} to a folder with the {_FILE} of "
                f"{self.repository}"
            ) from None
        return Location.of(cached)

    def cache_file(self) -> Path:
        root = os.environ.get("IQA_FACTORY_CACHE") or platformdirs.user_cache_dir("iqa-factory")
        return Path(root, self.repository.rpartition("/")[2], _FILE)

    def load(self) -> Weights:
        """Reads the tensors, by their names without the prefix, and checks their hash."""
        file = self.locate()
        weights = file.read_with(self._read)
        if _digest(weights) != self.sha256:
            is_named = self.named_folder()
            remedy = f"copy {self.repository} again" if is_named else "delete it, to fetch it again"
            raise FactoryError(f"{file}: is not the {self.title} that we need; {remedy}")
        return weights

    def _read(self, stream: IO[bytes]) -> Weights:
        """Returns no tensors if the file is damaged."""
        try:
            length = min(int.from_bytes(stream.read(8), "little"), _LONGEST_HEADER)
            weights = {}
            for name, facts in self._wanted(stream.read(length)).items():
                first, end = facts["data_offsets"]
                stream.seek(8 + length + first)
                values = np.frombuffer(stream.read(end - first), _DTYPES[facts["dtype"]])
                weights[name.removeprefix(self.prefix)] = values.reshape(facts["shape"])
        except (ValueError, KeyError, TypeError, AttributeError):
            return {}
        return weights

    def _wanted(self, header: bytes) -> dict[str, Any]:
        """The header's entries for our tensors, in the order in which they are stored."""
        entries = json.loads(header)
        entries.pop("__metadata__", None)
        tensors = [pair for pair in entries.items() if pair[0].startswith(self.prefix)]
        return dict(sorted(tensors, key=lambda pair: pair[1]["data_offsets"]))

    def _fetch(self, target: Location, progress: Progress) -> None:
        """Downloads our tensors, one byte range of the Hub's file, as a safetensors file."""
        length = int.from_bytes(self._request(0, 8), "little")
        try:
            wanted = self._wanted(self._request(8, min(length, _LONGEST_HEADER)))
            offsets = [offset for facts in wanted.values() for offset in facts["data_offsets"]]
            first = min(offsets)
            end = max(offsets)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise StorageError("what it sent is not the model") from None
        for facts in wanted.values():
            facts["data_offsets"] = [offset - first for offset in facts["data_offsets"]]
        header = json.dumps(wanted).encode()
        with target.writing() as stream:
            stream.write(len(header).to_bytes(8, "little") + header)
            stream.writelines(self._pieces(8 + length + first, end - first, progress))
            stream.seek(0)
            if _digest(self._read(stream)) != self.sha256:
                raise StorageError("what it sent has the wrong hash")

    def _pieces(self, start: int, size: int, progress: Progress) -> Iterator[bytes]:
        with progress.stage(f"Fetching {self.title}", size >> 20, "MB") as advance:
            for done in range(0, size, _PIECE):
                piece = self._request(start + done, min(_PIECE, size - done))
                advance(len(piece) >> 20)
                yield piece

    def _request(self, offset: int, size: int) -> bytes:
        from factory.storage import hub_downloads  # the client is slow to import
        from factory.storage.hub_client import huggingface_hub

        url = huggingface_hub.hf_hub_url(self.repository, _FILE, revision=self.revision)

        def get() -> bytes:
            with hub_downloads.read(url, offset, size, streams=True) as answer:
                if answer.status_code != 206:
                    raise StorageError("the server cannot send part of a file")
                return answer.content

        return failures.retried(get, url.partition(f"/{self.repository}")[0], _RETRY_SECONDS)


def _digest(weights: Weights) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(weights[name].data)
    return digest.hexdigest()


# The image tower of SigLIP (Zhai and others, 2023; Apache-2.0), which is under half of its file.
SIGLIP = Pretrained(
    title="SigLIP",
    variable="IQA_FACTORY_SIGLIP",
    repository="google/siglip-base-patch16-224",
    revision="7fd15f0689c79d79e38b1c2e2e2370a7bf2761ed",
    sha256="89850951e5b57d1446b847d41cc1bbb5290aa0cf75d58d6df26b9ad3245cb632",
    prefix="vision_model.",
)
# ResNet-18, trained on ImageNet by Wightman and others (2021; Apache-2.0).
RESNET18 = Pretrained(
    title="ResNet-18",
    variable="IQA_FACTORY_RESNET18",
    repository="timm/resnet18.a1_in1k",
    revision="491b427b45c94c7fb0e78b5474cc919aff584bbf",
    sha256="48f015017d47375f5744b2b33d8f9dba3c2551d3e6b0728bf9cad99a0ee5cc0a",
)
ALL = (SIGLIP, RESNET18)


def named_folders() -> dict[str, str]:
    """By variable, for `use_folders` on a worker."""
    return {each.variable: folder for each in ALL if (folder := each.named_folder())}


def use_folders(folders: dict[str, str]) -> None:
    """The driver's choice holds, unless the node names a copy of its own."""
    for variable, folder in folders.items():
        os.environ.setdefault(variable, folder)
