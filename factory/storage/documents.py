"""Stored JSON, each kind with a format version from its first release."""

import json
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError

from factory.basics.errors import FactoryError, MissingFile
from factory.basics.version import VERSION
from factory.storage import Location


def unwritten_default(value: Any) -> Any:
    """For a key that is younger than the format: datasets without it keep their revision."""
    return Field(value, exclude_if=lambda given: given == value)


class Versioned(BaseModel):
    """A kind of document states its current version as this field's default."""

    format_version: int = 1
    written_by: str | None = unwritten_default(None)  # the release; unknown before 0.2.0

    def stamped(self) -> Self:
        """As it is stored. The stamp comes last, so that it is part of no revision."""
        return self.model_copy(update={"written_by": VERSION})


Document = TypeVar("Document", bound=Versioned)


def parse(kind: type[Document], content: bytes, origin: Location) -> Document:
    current = kind.model_fields["format_version"].default
    try:
        keys: Any = json.loads(content)
        version = keys["format_version"]
        if version > current:
            raise FactoryError(
                f"{origin}: format version {version} is newer than version {current}, "
                "which this iqa-factory reads; upgrade iqa-factory"
            )
        return kind.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, KeyError, TypeError, RecursionError):
        cause = "it is not JSON with a format_version"
    raise FactoryError(f"{origin}: damaged, or not written by iqa-factory: {cause}")


def read_document(kind: type[Document], location: Location) -> Document | None:
    try:
        return parse(kind, location.read(), location)
    except MissingFile:
        return None


def serialise(document: BaseModel) -> bytes:
    stored = document.stamped() if isinstance(document, Versioned) else document
    return stored.model_dump_json(indent=1).encode() + b"\n"
