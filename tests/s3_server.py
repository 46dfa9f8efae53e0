"""An S3 server that does as it is told, for what real services do and SeaweedFS does not.

It counts what it is asked and what it sends. Any web client can read from it too.
"""

import hashlib
import re
import threading
from functools import lru_cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

CREDENTIALS = "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"


class S3Server(ThreadingHTTPServer):
    """One bucket. Like AWS under a policy for `team/*`, it never admits that a key is missing."""

    request_queue_size = 256

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.environment = dict.fromkeys(CREDENTIALS, "test-secret") | {
            "AWS_ENDPOINT_URL": self.url
        }
        self.environment["AWS_DEFAULT_REGION"] = "test"
        self.lock = threading.Lock()
        self.reset()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def reset(self):
        self.objects = {}
        self.uploads = {}  # the parts of those that are under way, by key and number
        self.failures = []  # the next answers, as (status, code)
        self.is_busy = lambda number: False  # for a request's number; then it answers 503
        self.locked = set()
        self.allowed = "team/"
        self.is_public = False
        self.conditions = "honoured"
        self.page = 3  # names in a listing
        self.forget_counts()

    def handle_error(self, *_):
        pass  # a client that is killed

    def __exit__(self, *error):
        self.shutdown()
        super().__exit__(*error)

    def forget_counts(self):
        self.requests = []  # (method, key)
        self.moved = 0  # bytes, in both directions

    def hold(self, folder, prefix="team/set"):
        """Returns the copy's URL by scheme. A web client needs the bucket to be public."""
        self.is_public = True
        for file in filter(Path.is_file, Path(folder).rglob("*")):
            self.objects[f"{prefix}/{file.relative_to(folder)}"] = file.read_bytes()
        return {"s3": f"s3://bucket/{prefix}", "http": f"{self.url}/bucket/{prefix}"}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        server = self.server
        address = urlsplit(self.path)
        key = unquote(address.path).partition("/")[2].partition("/")[2]
        query = dict(parse_qsl(address.query, keep_blank_values=True))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        is_listing = self.command == "GET" and not key
        with server.lock:
            server.requests.append(("LIST", query["prefix"]) if is_listing else (self.command, key))
            server.moved += len(body)
            number = len(server.requests)
        if "x-amz-trailer" in self.headers:  # as Ceph and Google's store are reported to answer
            self.close_connection = True
            return self.fail(400, "InvalidArgument")
        if server.failures:
            return self.fail(*server.failures.pop(0))
        if server.is_busy(number):
            return self.fail(503, "SlowDown")
        may_be_anonymous = server.is_public and self.command in ("GET", "HEAD")
        if not ("Authorization" in self.headers or may_be_anonymous):
            return self.fail(403, "AccessDenied")
        if not (query.get("prefix", "") if is_listing else key).startswith(server.allowed):
            return self.fail(403, "AccessDenied")
        if is_listing:
            return self.send(200, listing(server.objects, query, server.page))
        if {"uploads", "uploadId"} & query.keys():
            return self.multipart(key, query, body)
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

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def multipart(self, key, query, body):
        uploads = self.server.uploads
        if "uploads" in query:
            uploads[key] = {}
        elif self.command == "PUT":
            uploads[key][int(query["partNumber"])] = body
        elif self.command == "POST":
            numbers = map(int, re.findall(rb"<PartNumber>(\d+)", body))
            self.server.objects[key] = b"".join(map(uploads.pop(key).get, numbers))
        else:
            del uploads[key]
        return self.send(200, b"<Result><UploadId>1</UploadId></Result>", etag(body))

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
        with self.server.lock:
            self.server.moved += len(body) * (self.command != "HEAD")
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("ETag", tag)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass


@lru_cache(64)
def etag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


def listing(objects, query, most):
    prefix = query.get("prefix", "")
    entries = {}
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
    end = first + min(int(query.get("max-keys", most)), most)
    more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{end}</NextContinuationToken>"
    page = "".join(list(entries.values())[first:end]) + more * (end < len(entries))
    return f"<ListBucketResult>{page}</ListBucketResult>".encode()
