"""Reads and writes JSON documents, each of which carries a format version."""

import json
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from factory.basics.errors import FactoryError, MissingFile
from factory.basics.version import VERSION
from factory.storage import Location, redact


def _without_secrets(place: str) -> str:
    if redact(place) != place:
        raise ValueError("this URL is stored with the result, so it may hold no credentials")
    return place


StoredUrl = Annotated[str, AfterValidator(_without_secrets)]  # a path or URL


def unwritten_default(value: Any) -> Any:
    """Declares a field that is not serialised while it has its default value.

    Use it for a key added to an existing format, so that older datasets keep their revision hash.
    """
    return Field(value, exclude_if=lambda given: given == value)


class Versioned(BaseModel):
    """The base of stored documents. Each gives its latest `format_version` as the default."""

    format_version: int = 1
    written_by: str | None = unwritten_default(None)  # the release; unknown before 0.2.0

    def stamped(self) -> Self:
        """Returns a copy with `written_by` set. Call it last, so no revision hash covers it."""
        return self.model_copy(update={"written_by": VERSION})


Document = TypeVar("Document", bound=Versioned)


def parse(kind: type[Document], content: bytes, origin: Location) -> Document:
    """Validates JSON as a `kind`, and refuses a format version newer than this release reads."""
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
    """Reads and validates a document. Returns None if the file is missing."""
    try:
        return parse(kind, location.read(), location)
    except MissingFile:
        return None


def serialise(document: BaseModel) -> bytes:
    stored = document.stamped() if isinstance(document, Versioned) else document
    return stored.model_dump_json(indent=1).encode() + b"\n"
