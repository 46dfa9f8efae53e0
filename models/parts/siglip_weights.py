"""The image tower of SigLIP (Zhai and others, 2023; Apache-2.0), read without torch.

It comes from the folder that `IQA_FACTORY_SIGLIP` names, or else from the Hugging Face Hub, on
first use. The text tower, which is over half of the Hub's file, is not fetched.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import platformdirs

from factory.basics.errors import FactoryError, MissingFile, StorageError
from factory.basics.locks import in_turn
from factory.basics.progress import SILENT, Progress
from factory.storage import Location, failures, redact

VARIABLE = "IQA_FACTORY_SIGLIP"
REPOSITORY = "google/siglip-base-patch16-224"
REVISION = "7fd15f0689c79d79e38b1c2e2e2370a7bf2761ed"
# The hash of the tower's tensors, in the order of their names.
SHA256 = "89850951e5b57d1446b847d41cc1bbb5290aa0cf75d58d6df26b9ad3245cb632"

_FILE = "model.safetensors"
_PREFIX = "vision_model."
_PIECE = 1 << 24  # bytes of one request
_LONGEST_HEADER = 1 << 20
_RETRY_SECONDS = 15  # short, so that a machine without internet fails quickly
_LOCK_SECONDS = 600

Weights = dict[str, np.ndarray]


def named_folder() -> str | None:
    """The folder that the environment variable names, made absolute for use on workers."""
    folder = os.environ.get(VARIABLE)
    return Location.of(folder).url if folder else None


def locate(folder: str | None, progress: Progress = SILENT) -> Location:
    """Finds the weights file, or downloads it. A lock lets only one process on a machine do so."""
    if folder:
        place = Location.of(folder)
        file = place if place.name.endswith(".safetensors") else place / _FILE
        if not file.exists():
            raise MissingFile(f"{file}: no such file; {VARIABLE} names a copy of {REPOSITORY}")
        return file
    cached = cache_file()
    if not cached.exists():
        if whole := _in_the_hubs_cache():
            return Location.of(whole)
        try:
            cached.parent.mkdir(parents=True, exist_ok=True)
            with in_turn(Path(f"{cached}.lock"), "fetch SigLIP", _LOCK_SECONDS):
                if not cached.exists():
                    _fetch(Location.of(cached), progress)
        except (OSError, StorageError) as error:
            raise FactoryError(
                f"cannot fetch SigLIP from the Hugging Face Hub ({redact(str(error))}); "
                f"without internet, set {VARIABLE} to a folder with the {_FILE} of {REPOSITORY}"
            ) from None
    return Location.of(cached)


def cache_file() -> Path:
    root = os.environ.get("IQA_FACTORY_CACHE") or platformdirs.user_cache_dir("iqa-factory")
    return Path(root, REPOSITORY.rpartition("/")[2], _FILE)


def load(folder: str | None) -> Weights:
    """Reads the tower's weights, and checks their hash."""
    file = locate(folder)
    weights = file.read_with(_read_tower)
    if _digest(weights) != SHA256:
        remedy = "delete it, and it is fetched again" if not folder else f"copy {REPOSITORY} again"
        raise FactoryError(f"{file}: is not the SigLIP that the model learnt with; {remedy}")
    return weights


def _read_tower(stream: IO[bytes]) -> Weights:
    """Reads the image tower's tensors, or returns none if the file is damaged."""
    try:
        length = min(int.from_bytes(stream.read(8), "little"), _LONGEST_HEADER)
        weights = {}
        for name, facts in _tower_of(stream.read(length)).items():
            first, end = facts["data_offsets"]
            stream.seek(8 + length + first)
            values = np.frombuffer(stream.read(end - first), "<f4")
            weights[name.removeprefix(_PREFIX)] = values.reshape(facts["shape"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}
    return weights


def _tower_of(header: bytes) -> dict[str, Any]:
    """The header's entries for the image tower's tensors, in the order in which they are stored."""
    tensors = [pair for pair in json.loads(header).items() if pair[0].startswith(_PREFIX)]
    return dict(sorted(tensors, key=lambda pair: pair[1]["data_offsets"]))


def _digest(weights: Weights) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(weights[name].data)
    return digest.hexdigest()


def _in_the_hubs_cache() -> str | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(REPOSITORY, _FILE, revision=REVISION)
    return found if isinstance(found, str) else None


def _fetch(target: Location, progress: Progress) -> None:
    """Downloads only the tower, one byte range of the Hub's file, as a safetensors file."""
    length = int.from_bytes(_request(0, 8), "little")
    try:
        tower = _tower_of(_request(8, min(length, _LONGEST_HEADER)))
        offsets = [offset for facts in tower.values() for offset in facts["data_offsets"]]
        first = min(offsets)
        end = max(offsets)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StorageError("what it sent is not the model") from None
    for facts in tower.values():
        facts["data_offsets"] = [offset - first for offset in facts["data_offsets"]]
    header = json.dumps(tower).encode()
    with target.writing() as stream:
        stream.write(len(header).to_bytes(8, "little") + header)
        stream.writelines(_pieces(8 + length + first, end - first, progress))
        stream.seek(0)
        if _digest(_read_tower(stream)) != SHA256:
            raise StorageError("what it sent has the wrong hash")


def _pieces(start: int, size: int, progress: Progress) -> Iterator[bytes]:
    with progress.stage("Fetching SigLIP", size >> 20, "MB") as advance:
        for done in range(0, size, _PIECE):
            piece = _request(start + done, min(_PIECE, size - done))
            advance(len(piece) >> 20)
            yield piece


def _request(offset: int, size: int) -> bytes:
    from huggingface_hub import constants, get_session, hf_hub_url
    from huggingface_hub.utils import build_hf_headers

    if constants.HF_HUB_OFFLINE:
        raise StorageError("HF_HUB_OFFLINE is set")
    url = hf_hub_url(REPOSITORY, _FILE, revision=REVISION)
    headers = build_hf_headers() | {"Range": f"bytes={offset}-{offset + size - 1}"}

    def get() -> bytes:
        options = {"headers": headers, "follow_redirects": True, "timeout": failures.SILENCE}
        try:
            with get_session().stream("GET", url, **options) as answer:  # type: ignore[arg-type]
                answer.raise_for_status()
                if answer.status_code != 206:
                    raise StorageError("the server cannot send part of a file")
                return answer.read()
        except StorageError:
            raise
        except Exception as error:  # the Hub's client raises many kinds of error
            raise OSError(str(error).partition("\n")[0]) from error

    return failures.retried(get, url.partition(f"/{REPOSITORY}")[0], _RETRY_SECONDS)
