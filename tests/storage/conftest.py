"""An S3 server that does as it is told, for what real services do and SeaweedFS does not."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

import pytest

from factory.storage import s3

PAGE = 3  # names in a listing


class Handler(BaseHTTPRequestHandler):
    """One bucket. Like AWS under a policy for `team/*`, it never admits that a key is missing."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        server, address = self.server, urlsplit(self.path)
        key, query = (
            unquote(address.path).partition("/")[2].partition("/")[2],
            dict(parse_qsl(address.query)),
        )
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        is_listing = self.command == "GET" and not key
        if "X-Amz-Signature" in query:
            server.signed.append(key)
            if server.refuses_signed:
                return self.fail(server.refuses_signed, "Refused")
        if server.failures:
            return self.fail(*server.failures.pop(0))
        if not (query.get("prefix", "") if is_listing else key).startswith(server.allowed):
            return self.fail(403, "AccessDenied")
        if is_listing:
            return self.send(200, listing(server.objects, query))
        if self.command == "PUT":
            return self.put(key, body)
        if self.command == "DELETE":
            server.objects.pop(key, None)
            return self.send(204)
        if key not in server.objects or key in server.locked:
            return self.fail(403, "AccessDenied")
        content = server.objects[key]
        first, _, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").partition("-")
        status = 206 if first != "0" or last else 200
        return self.send(status, content[int(first) : int(last or len(content)) + 1], etag(content))

    do_GET = do_HEAD = do_PUT = do_DELETE = answer

    def put(self, key, body):
        if "If-None-Match" in self.headers:
            if self.server.conditions == "rejected":
                return self.fail(501, "NotImplemented")
            if self.server.conditions == "honoured" and key in self.server.objects:
                return self.fail(412, "PreconditionFailed")
        self.server.objects[key] = body
        return self.send(200, tag=etag(body))

    def fail(self, status, code):
        self.send(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def send(self, status, body=b"", tag='""'):
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("ETag", tag)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass


def etag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


def listing(objects, query):
    prefix, entries = query.get("prefix", ""), {}
    for key, content in sorted(objects.copy().items()):
        folder, slash, _ = key.removeprefix(prefix).partition("/")
        if key.startswith(prefix) and slash and "delimiter" in query:
            entries[folder, "/"] = (
                f"<CommonPrefixes><Prefix>{escape(prefix + folder)}/</Prefix></CommonPrefixes>"
            )
        elif key.startswith(prefix):
            facts = f"<Size>{len(content)}</Size><ETag>{etag(content)}</ETag>"
            entries[key] = f"<Contents><Key>{escape(key)}</Key>{facts}</Contents>"
    first = int(query.get("continuation-token", 0))
    end = first + min(int(query.get("max-keys", PAGE)), PAGE)
    more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{end}</NextContinuationToken>"
    page = "".join(list(entries.values())[first:end]) + more * (end < len(entries))
    return f"<ListBucketResult>{page}</ListBucketResult>".encode()


@pytest.fixture
def bucket(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.objects, server.failures, server.locked = {}, [], set()
        server.allowed, server.conditions = "team/", "honoured"
        server.signed, server.refuses_signed = [], None
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION"):
            monkeypatch.setenv(name, "test")
        forget_clients()
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()
        forget_clients()


def forget_clients():
    type(s3._filesystem(0)).clear_instance_cache()
    s3._filesystem.cache_clear()
    s3._signed_reads.cache_clear()
