"""Reads many byte ranges in few requests, by merging ranges that are close together."""

from collections.abc import Sequence
from typing import NamedTuple

from factory.storage.location import Location
from factory.storage.prefetching import prefetched

_LONGEST_GAP = 1 << 14  # covers the headers and labels between two images of a shard
_REQUESTS_AT_ONCE = 8


class Span(NamedTuple):
    """A byte range of a file."""

    file: Location
    offset: int
    size: int

    @property
    def end(self) -> int:
        return self.offset + self.size

    def read(self) -> bytes:
        return self.file.read(self.offset, self.size)


def read_spans(spans: Sequence[Span]) -> list[bytes]:
    """Returns each span's bytes, in order. A span that runs past its file's end is cut short."""
    requests = _joined(spans)
    if len(requests) == 1 or all(request.file.is_local for request in requests):
        answers = list(map(Span.read, requests))
    else:
        answers = list(prefetched(Span.read, requests, _REQUESTS_AT_ONCE, ahead=len(requests)))
    contents = {}
    for (request, members), answer in zip(requests.items(), answers, strict=True):
        for span in members:
            contents[span] = answer[span.offset - request.offset : span.end - request.offset]
    return [contents[span] for span in spans]


def _joined(spans: Sequence[Span]) -> dict[Span, list[Span]]:
    """The requests to make, each with the spans that it covers."""
    requests: dict[Span, list[Span]] = {}
    last = None
    for span in sorted(set(spans), key=lambda span: (span.file.url, span.offset)):
        if last and last.file == span.file and span.offset <= last.end + _LONGEST_GAP:
            members = requests.pop(last)
            last = last._replace(size=max(last.end, span.end) - last.offset)
        else:
            members = []
            last = span
        members.append(span)
        requests[last] = members
    return requests
